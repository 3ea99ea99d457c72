"""Notice randomness that escapes the seed: fits that cannot be repeated, and data sets that repeat."""

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from simsweep.core.arrays import evenly_spaced
from simsweep.core.batch import BatchOutcome, DataSetDigest, FitIndex
from simsweep.core.errors import listing
from simsweep.core.result import Status
from simsweep.core.values import Factors, show_all
from simsweep.execute.engine import Engine
from simsweep.plan.pieces import pieces_for_fits
from simsweep.plan.plan import Plan
from simsweep.store.cautions import Caution, CautionKind
from simsweep.store.zarr_store.snapshot import Snapshot
from simsweep.study.checked import CheckedStudy
from simsweep.workflows.checks.comparison import Comparison, Mismatch, compare, compute

_PER_PAIR = 6  # fits that are repeated for each pair of a model and an estimator, where that is cheap
_SHARE_OF_THE_RUN, _ALWAYS_AFFORDABLE = 0.005, 0.1
_MOST_MARKS = 20_000


class Witnesses:
    """Remembers a few fits of a run, with the processes that computed them, and marks of its data sets."""

    def __init__(self, study: CheckedStudy) -> None:
        self._study = study
        self._fits: dict[tuple[int, int], list[tuple[FitIndex, str, float]]] = defaultdict(list)
        self._marks: dict[int, dict[int, DataSetDigest]] = defaultdict(dict)
        self._marks_held = 0

    def note(self, outcome: BatchOutcome) -> None:
        for mark in outcome.data_marks if self._marks_held < _MOST_MARKS else ():
            self._marks[mark.scenario][mark.replication] = mark
            self._marks_held += 1
        for fits in outcome.fits:
            if "status" not in fits.values:
                continue
            usable = np.flatnonzero(fits.values["status"] < Status.FAILED)
            models = self._study.model_numbers[fits.scenario[usable]]
            for model in np.unique(models).tolist():
                k, held = usable[models == model][-1], self._fits[model, fits.estimator]
                cell = int(fits.scenario[k]), int(fits.replication[k]), fits.estimator
                held.append((cell, outcome.process, float(fits.values["seconds"][k])))
                if len(held) > 4 * _PER_PAIR:
                    del held[1::2]

    def cautions(self, plan: Plan, store: Snapshot, engine: Engine, cpu_seconds: float) -> list[Caution]:
        """Repeat some of the fits in other processes: one per pair, and more while that costs little."""
        budget = max(_SHARE_OF_THE_RUN * cpu_seconds, _ALWAYS_AFFORDABLE) / max(len(self._fits), 1)
        by_process: dict[str, list[FitIndex]] = defaultdict(list)
        for held in self._fits.values():
            spent = 0.0
            for k in evenly_spaced(np.arange(len(held)), _PER_PAIR)[::-1].tolist():
                cell, process, seconds = held[k]
                if not spent or spent + seconds < budget:
                    by_process[process].append(cell)
                    spent += seconds + 1e-9
        pieces = [
            piece._replace(avoid=process)
            for process, cells in by_process.items()
            if process  # a fit that took its whole worker down has none
            for piece in pieces_for_fits(plan, cells)
        ]
        comparison = compare(plan, store, compute(engine, plan, pieces) if pieces else (), Comparison())
        scores = [
            Caution(
                CautionKind.SCORE_NOT_REPRODUCIBLE,
                f"The score {name} came out differently when it was computed again. Let it draw"
                " random numbers"
                " only from an argument `rng`.",
                score=name,
            )
            for name in sorted(comparison.other_scores)
        ]
        return [*irreproducible(plan, comparison.mismatches, comparison), *self._repeated_data(), *scores]

    def _repeated_data(self) -> list[Caution]:
        cautions: dict[str, Caution] = {}
        for index, by_replication in self._marks.items():
            scenario = self._study.scenarios[index]
            model = self._study.model_of(scenario).name
            if caution := repeated_data(list(by_replication.values()), model, scenario.shown):
                cautions.setdefault(model, caution)
        return list(cautions.values())


def repeated_data(marks: list[DataSetDigest], model: str, factors: Factors) -> Caution | None:
    """From the marks of different replications of one scenario."""
    digest, times = Counter(mark.digest for mark in marks).most_common(1)[0]
    same = [mark for mark in marks if mark.digest == digest]
    # Counts or a resample can repeat by chance, though not if nothing was drawn from `rng`.
    always = times == len(marks) >= 8 and (same[0].continuous or not same[0].used_rng)
    if not (always or (times > 1 and same[0].continuous and not same[0].used_rng)):
        return None
    text = (
        f"The model {model} gives the same data in different replications"
        f" ({listing(sorted(mark.replication for mark in same), 3)} at {show_all(factors)}), so the Monte"
        " Carlo errors may be far too small. The likely cause is a seed that it sets itself, as with"
        " np.random.seed(1) or default_rng(1). Draw only from its first argument, `rng`."
    )
    return Caution(CautionKind.REPEATED_DATA, text, model=model)


def irreproducible(plan: Plan, mismatches: Iterable[Mismatch], comparison: Comparison) -> list[Caution]:
    """One caution per model, for fits that came out differently with nothing changed."""
    study, by_model = plan.study, defaultdict(list)
    for mismatch in mismatches:
        by_model[int(study.model_numbers[mismatch.scenario])].append(mismatch)
    cautions = []
    for model, found in by_model.items():
        estimators = sorted({mismatch.estimator for mismatch in found})
        names, model_name = [study.estimators[e].name for e in estimators], study.models[model].name
        model_is_sound = any(m == model and e not in estimators for m, e in comparison.same_data)
        culprit = "the estimator" if model_is_sound else f"the model {model_name} or the estimator"
        text = (
            f"The fits of {listing(names, 4)} cannot be reproduced: computed again in another process,"
            f" {found[0].describe(plan)}. The likely cause is that {culprit} draws from a generator"
            " that the seed"
            " does not reach, uses the clock, or keeps something from one call to the next. Draw only from"
            " `rng`, and pass it to libraries, as in random_state=rng."
        )
        cautions.append(Caution(CautionKind.NOT_REPRODUCIBLE, text, names, model_name))
    return cautions
