"""Notice randomness that escapes the seed: fits that cannot be repeated, and data sets that repeat."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from simsweep.core.arrays import evenly_spaced
from simsweep.core.batch import BatchOutcome, DataSetDigest, FitIndex, Piece
from simsweep.core.errors import listing
from simsweep.core.result import Status
from simsweep.core.values import Factors, show_all
from simsweep.execute.engine import Engine
from simsweep.plan.pieces import pieces_for_fits
from simsweep.plan.plan import Plan
from simsweep.store.cautions import Caution, CautionKind
from simsweep.store.zarr_store.snapshot import Snapshot
from simsweep.study.checked import CheckedStudy
from simsweep.workflows.checks.comparison import (
    Comparison,
    Mismatch,
    Pair,
    compare_with_store,
    compute_again,
    fresh_fits_agree,
)
from simsweep.workflows.checks.refusals import shared_call_cautions

_MAX_REPEATS_PER_PAIR = 6
#: Repeating more than one fit per pair may take this fraction of the run's CPU time, or these seconds.
_BUDGET_FRACTION = 0.005
_MIN_BUDGET_SECONDS = 0.1
_MAX_DATA_DIGESTS = 20_000
_DEPENDS_ON_BATCH = "a replication's result depends on the others in its vectorized call"


class _FitToRepeat(NamedTuple):
    fit: FitIndex
    #: The fit process that computed it, which must not be the one to repeat it.
    process: str
    seconds: float


class ReproducibilityCheck:
    """Collects a few fits and the digests of data sets during a run, and tests them at its end."""

    def __init__(self, study: CheckedStudy) -> None:
        self._study = study
        self._candidates: dict[Pair, list[_FitToRepeat]] = defaultdict(list)
        self._data_digests: dict[int, dict[int, DataSetDigest]] = defaultdict(dict)
        self._digest_count = 0

    def collect(self, outcome: BatchOutcome) -> None:
        for digest in outcome.data_set_digests if self._digest_count < _MAX_DATA_DIGESTS else ():
            self._data_digests[digest.scenario][digest.replication] = digest
            self._digest_count += 1
        for fits in outcome.fits:
            if "status" not in fits.values:  # stored fits that were only scored
                continue
            usable = np.flatnonzero(fits.values["status"] < Status.FAILED)
            models = self._study.model_numbers[fits.scenario[usable]]
            for model in np.unique(models).tolist():
                k, candidates = usable[models == model][-1], self._candidates[model, fits.estimator]
                fit = int(fits.scenario[k]), int(fits.replication[k]), fits.estimator
                candidates.append(_FitToRepeat(fit, outcome.process, float(fits.values["seconds"][k])))
                if len(candidates) > 4 * _MAX_REPEATS_PER_PAIR:
                    del candidates[1::2]

    def find_cautions(self, plan: Plan, store: Snapshot, engine: Engine, cpu_seconds: float) -> list[Caution]:
        """Repeat some fits in other processes. Return any cautions on fits, data sets and scores."""
        pieces = self._pieces_to_repeat(plan, cpu_seconds)
        outcomes = list(compute_again(engine, plan, pieces)) if pieces else []
        comparison = compare_with_store(plan, store, outcomes, Comparison())
        scores = [_score_caution(plan, name) for name in sorted(comparison.differing_scores)]
        stacked = [mismatch for mismatch in comparison.mismatches if _is_vectorized(plan, mismatch)]
        differ_each_time = set(irreproducible_mismatches(plan, stacked, comparison, engine))
        batch_bound = {m.pair(plan): m for m in stacked if m not in differ_each_time}
        erratic = [mismatch for mismatch in comparison.mismatches if mismatch.pair(plan) not in batch_bound]
        fits = [
            *_cautions_by_model(plan, erratic, comparison, may_depend_on_batch=False),
            *(_batch_caution(plan, mismatch) for mismatch in batch_bound.values()),
        ]
        known = {caution.subject for caution in store.manifest.cautions}
        shared = {
            c.subject: c for each in outcomes for c in shared_call_cautions(each) if c.subject not in known
        }
        return [*fits, *shared.values(), *self._repeated_data_cautions(), *scores]

    def _pieces_to_repeat(self, plan: Plan, cpu_seconds: float) -> list[Piece]:
        """Choose one fit for each pair, and more while they are within the pair's share of the budget."""
        budget = max(_BUDGET_FRACTION * cpu_seconds, _MIN_BUDGET_SECONDS) / max(len(self._candidates), 1)
        by_process: dict[str, list[FitIndex]] = defaultdict(list)
        for candidates in self._candidates.values():
            spent = 0.0
            for k in evenly_spaced(np.arange(len(candidates)), _MAX_REPEATS_PER_PAIR)[::-1].tolist():
                fit, process, seconds = candidates[k]
                if not spent or spent + seconds < budget:
                    by_process[process].append(fit)
                    spent += seconds + 1e-9
        return [
            piece._replace(process_to_avoid=process)
            for process, fits in by_process.items()
            if process  # a fit that took its whole worker down has none
            for piece in pieces_for_fits(plan, fits)
        ]

    def _repeated_data_cautions(self) -> list[Caution]:
        cautions: dict[str, Caution] = {}
        for index, by_replication in self._data_digests.items():
            scenario = self._study.scenarios[index]
            model = self._study.model_of(scenario).name
            if caution := repeated_data_caution(list(by_replication.values()), model, scenario.shown):
                cautions.setdefault(model, caution)
        return list(cautions.values())


def repeated_data_caution(digests: list[DataSetDigest], model: str, factors: Factors) -> Caution | None:
    """Return a caution if one scenario's replications have the same data more often than chance explains."""
    commonest, times = Counter(data.digest for data in digests).most_common(1)[0]
    same = [data for data in digests if data.digest == commonest]
    # Counts or a resample can repeat by chance, though not if nothing was drawn from `rng`.
    always = times == len(digests) >= 8 and (same[0].continuous or not same[0].used_rng)
    if not (always or (times > 1 and same[0].continuous and not same[0].used_rng)):
        return None
    text = (
        f"The model {model} gives the same data in different replications"
        f" ({listing(sorted(data.replication for data in same), 3)} at {show_all(factors)}), so the Monte"
        " Carlo errors may be far too small. The likely cause is a seed that it sets itself, as with"
        " np.random.seed(1) or default_rng(1). Draw only from its first argument, `rng`."
    )
    return Caution(CautionKind.REPEATED_DATA, text, model=model)


def not_reproducible_cautions(
    plan: Plan, mismatches: Iterable[Mismatch], comparison: Comparison
) -> list[Caution]:
    """Return one caution per model, for fits that came out differently with nothing changed.

    Nothing is computed here, so for a vectorized estimator the caution names its batches as a cause too.
    """
    return _cautions_by_model(plan, mismatches, comparison, may_depend_on_batch=True)


def _cautions_by_model(
    plan: Plan, mismatches: Iterable[Mismatch], comparison: Comparison, may_depend_on_batch: bool
) -> list[Caution]:
    study, by_model = plan.study, defaultdict(list)
    for mismatch in mismatches:
        is_stacked = may_depend_on_batch and _is_vectorized(plan, mismatch)
        by_model[int(study.model_numbers[mismatch.scenario]), is_stacked].append(mismatch)
    cautions = []
    for (model, is_stacked), found in by_model.items():
        estimators = sorted({mismatch.estimator for mismatch in found})
        names, model_name = [study.estimators[e].name for e in estimators], study.models[model].name
        model_is_reproducible = any(m == model and e not in estimators for m, e in comparison.same_data)
        culprit = "the estimator" if model_is_reproducible else f"the model {model_name} or the estimator"
        cause = f"Either {_DEPENDS_ON_BATCH}, or" if is_stacked else "The likely cause is that"
        text = (
            f"The fits of {listing(names, 4)} cannot be reproduced: computed again in another process,"
            f" {found[0].describe(plan)}. {cause} {culprit} draws from a generator that the seed does not"
            " reach, uses the clock, or keeps something from one call to the next. Draw only from `rng`, and"
            " pass it to libraries, as in random_state=rng."
        )
        cautions.append(Caution(CautionKind.NOT_REPRODUCIBLE, text, names, model_name))
    return cautions


def _is_vectorized(plan: Plan, mismatch: Mismatch) -> bool:
    return plan.study.estimators[mismatch.estimator].calling.vectorized


def irreproducible_mismatches(
    plan: Plan, mismatches: list[Mismatch], comparison: Comparison, engine: Engine
) -> list[Mismatch]:
    """Return the mismatches of pairs whose fits come out differently every time.

    To find those pairs, a few of each pair's mismatches are computed once more, alone and in another process.
    """
    by_pair = defaultdict(list)
    for mismatch in mismatches:
        by_pair[mismatch.pair(plan)].append(mismatch)
    again = [m for found in by_pair.values() for m in found[:3] if m.fit in comparison.fresh]
    pieces = [
        pieces_for_fits(plan, [m.fit])[0]._replace(process_to_avoid=m.process)
        for m in sorted(again, key=lambda m: m.process)
    ]
    irreproducible: set[Pair] = set()
    for outcome in compute_again(engine, plan, pieces) if pieces else ():
        for fits in outcome.fits:
            for k, (s, r) in enumerate(zip(fits.scenario.tolist(), fits.replication.tolist(), strict=True)):
                if not fresh_fits_agree(fits.take(slice(k, k + 1)), comparison.fresh[s, r, fits.estimator]):
                    irreproducible.add((plan.study.model_numbers[s], fits.estimator))
    return [mismatch for pair in irreproducible for mismatch in by_pair[pair]]


def _batch_caution(plan: Plan, mismatch: Mismatch) -> Caution:
    name = plan.study.estimators[mismatch.estimator].name
    text = (
        f"The fits of {name} cannot be reproduced, since {_DEPENDS_ON_BATCH}: computed again alone,"
        f" {mismatch.describe(plan)}. Let the function decide everything for each replication separately, or"
        " remove vectorized: true."
    )
    model = plan.study.model_of(plan.study.scenarios[mismatch.scenario])
    return Caution(CautionKind.NOT_REPRODUCIBLE, text, [name], model.name)


def _score_caution(plan: Plan, name: str) -> Caution:
    """A score has no argument `rng`, but the global streams are seeded for it."""
    score = next(score for score in plan.study.scores if score.name == name)
    stacked = [e for e in plan.study.estimators if e.calling.vectorized and score.applies_to(e.name, e.group)]
    text = (
        f"The score {name} came out differently when it was computed again. It may use the clock, keep"
        " something from one call to the next, or draw from a generator that the seed does not reach. Let it"
        " draw only from np.random.default_rng(), which is seeded for each fit."
    )
    if stacked and score.takes("fitted"):
        text += (
            f" Or it reads other replications from `fitted`: let {stacked[0].group}, which is vectorized,"
            " return a list with one fitted object for each replication."
        )
    return Caution(CautionKind.SCORE_NOT_REPRODUCIBLE, text, score=name)
