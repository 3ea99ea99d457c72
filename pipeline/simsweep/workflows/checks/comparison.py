"""Compute stored fits again, and compare the fresh values with the stored ones."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from time import monotonic
from typing import NamedTuple, TypeAlias

import numpy as np

from simsweep.core.agreement import agree_in_single_precision, numbers_agree
from simsweep.core.arrays import Array
from simsweep.core.batch import BatchOutcome, FitIndex, Piece
from simsweep.core.fields import FIELDS, PARAMETER_DIMENSIONS
from simsweep.core.fits import Fits, concatenate_fits
from simsweep.core.result import Status
from simsweep.core.values import show_all
from simsweep.execute.batches import BatchSupply, FitCosts
from simsweep.execute.engine import Engine
from simsweep.plan.plan import Plan
from simsweep.store.cautions import Caution
from simsweep.store.manifest import label_set_id
from simsweep.store.zarr_store.snapshot import Snapshot
from simsweep.workflows.checks.refusals import raise_if_refused, shared_call_cautions

#: A model and an estimator, by their positions in the study.
Pair: TypeAlias = tuple[int, int]

# Fits of release 1.1 lack `bound_reported`, and are no less valid for that.
_NOT_RESULTS = ("seconds", "status", "element_labels", "scored", "bound_reported")
_NUMERIC_FIELDS = [name for name in FIELDS if name not in _NOT_RESULTS and FIELDS[name].dtype != "str"]
_MAX_BUFFERED_BYTES = 16 << 20  # of fresh fits, which are compared many at a time
_MAX_FRESH_FITS_KEPT = 20_000


def pair_of(plan: Plan, fit: FitIndex) -> Pair:
    return int(plan.study.model_numbers[fit[0]]), fit[2]


class Mismatch(NamedTuple):
    """A stored fit that came out differently. Its scenario and estimator are positions in the study."""

    scenario: int
    replication: int
    estimator: int
    #: The difference in words, as in "was ok and is failed".
    difference: str
    #: Whether the stored fit had failed.
    had_failed: bool
    #: The process that computed it this time.
    process: str
    #: Its error, if it has failed this time.
    error: str = ""

    @property
    def fit(self) -> FitIndex:
        return self.scenario, self.replication, self.estimator

    def pair(self, plan: Plan) -> Pair:
        return pair_of(plan, self.fit)

    def describe(self, plan: Plan) -> str:
        place = filter(
            None, [show_all(plan.study.scenarios[self.scenario].shown), f"replication {self.replication}"]
        )
        error = f" ({self.error})" if self.error else ""
        return f"{plan.study.estimators[self.estimator].name} at {', '.join(place)} {self.difference}{error}"


@dataclass
class Comparison:
    """The findings so far from computing stored fits again."""

    #: The number of fits compared.
    compared: Counter[Pair] = field(default_factory=Counter)
    #: The number of usable fits that came out the same.
    confirmed: Counter[Pair] = field(default_factory=Counter)
    #: The number that came out the same bit for bit.
    identical: int = 0
    mismatches: list[Mismatch] = field(default_factory=list)
    #: The fresh values of the fits that came out differently.
    fresh: dict[FitIndex, Fits] = field(default_factory=dict)
    #: The pairs with a fit that agrees in fractional numbers, which shows that its data are unchanged.
    same_data: set[Pair] = field(default_factory=set)
    #: The scores that differ where their fits agree.
    differing_scores: set[str] = field(default_factory=set)
    #: Every fit that was computed: an estimator, with arrays of scenarios and of replications.
    computed: list[tuple[int, Array, Array]] = field(default_factory=list)
    #: The findings on `together` and `vectorized` calls that came up on the way.
    cautions: list[Caution] = field(default_factory=list)
    #: The CPU time that it has taken.
    seconds: float = 0.0

    @property
    def total(self) -> int:
        return self.compared.total()

    def count_differing(self, plan: Plan) -> Counter[Pair]:
        """Count the usable fits that came out differently."""
        return Counter(mismatch.pair(plan) for mismatch in self.mismatches if not mismatch.had_failed)


def compute_again(
    engine: Engine, plan: Plan, pieces: Iterable[Piece], seconds: float | None = None
) -> Iterator[BatchOutcome]:
    """Yield the outcomes of the pieces, or of as many as start within ``seconds``. Nothing is stored."""
    batches = BatchSupply(pieces, FitCosts(len(plan.study.scenarios)))
    deadline = monotonic() + (seconds or np.inf)
    for outcome in engine.outcomes(batches):
        if monotonic() > deadline:
            batches.stop()
        if outcome:
            raise_if_refused(outcome)
            yield outcome


def compare_with_store(
    plan: Plan, store: Snapshot, outcomes: Iterable[BatchOutcome], comparison: Comparison
) -> Comparison:
    """Add to ``comparison`` how these outcomes differ from the stored fits, and return it."""
    buffered: dict[str, list[Fits]] = {}

    def compare_buffered() -> None:
        while buffered:
            process, groups = buffered.popitem()
            for fits in concatenate_fits(groups):
                _compare_fits(plan, store, fits, process, comparison)

    for outcome in outcomes:
        buffered.setdefault(outcome.process, []).extend(outcome.fits)
        comparison.cautions += shared_call_cautions(outcome)
        comparison.seconds += sum(seconds for *_, seconds in outcome.costs)
        if sum(fits.bytes for groups in buffered.values() for fits in groups) > _MAX_BUFFERED_BYTES:
            compare_buffered()
    compare_buffered()
    return comparison


def fresh_fits_agree(one: Fits, other: Fits) -> bool:
    """Whether two fresh computations of a single fit agree."""
    return (one.parameters, one.values.keys() - {"message"}) == (
        other.parameters,
        other.values.keys() - {"message"},
    ) and all(
        numbers_agree(one.values[k], other.values[k]).all()
        for k in [*_NUMERIC_FIELDS, "status"]
        if k in one.values
    )


def _compare_fits(plan: Plan, store: Snapshot, fits: Fits, process: str, comparison: Comparison) -> None:
    """Compare fresh fits of one estimator with the stored ones: first status, then labels, then numbers."""
    study, stored = plan.study, plan.renumbered_for_store(fits)
    place = stored.scenario, stored.estimator, stored.replication
    was, now = store.values("status", *place), fits.values["status"]
    # A time-out or a crash says more of the machine than of the fit.
    counted = (was != Status.PENDING) & (np.maximum(was, now) <= Status.FAILED)
    models, estimator = study.model_numbers[fits.scenario], study.estimators[fits.estimator]
    differences = {
        k: f"was {Status(was[k]).label} and is {Status(now[k]).label}"
        for k in np.flatnonzero(was != now).tolist()
    }
    identical, score_differs = was == now, np.zeros((len(fits), 0), dtype=bool)
    labels = store.values("element_labels", *place)
    for k in np.flatnonzero((labels != 0) & (labels != label_set_id(fits.labels))).tolist():
        differences.setdefault(k, "has other labels on its vectors")
    for name in _NUMERIC_FIELDS:
        # Release 1.0 did not keep the later fields, so their absence from its stores is not a mismatch.
        if name not in store.manifest.fields and (
            name not in fits.values or not (store.manifest.evidence or plan.changes)
        ):
            continue
        names, old, new = _aligned_values(store, fits, name, store.values(name, *place))
        differs = ~estimator.function.tolerance.agree(old, new)
        if estimator.calling.vectorized:  # a matrix product rounds in another way for another number of rows
            differs &= ~agree_in_single_precision(old, new)
        if name == "score_value":
            _, was_scored, is_scored = _aligned_values(store, fits, "scored", store.values("scored", *place))
            score_differs = differs & (was_scored > 0) & (is_scored > 0)
            score_differs &= ~np.isin(names, list(plan.stale_scores))
            score_names = names
            continue
        identical &= ((old == new) | (np.isnan(old) & np.isnan(new))).all(axis=1)
        for k in np.flatnonzero(differs.any(axis=1) & (now < Status.FAILED)).tolist():
            p = int(differs[k].argmax())
            what = " of ".join(filter(None, [name.replace("_", " "), names[p]]))
            differences.setdefault(k, f"had the {what} {old[k, p]:.8g} and has {new[k, p]:.8g}")
    agrees = counted & ~np.isin(np.arange(len(fits)), list(differences))
    for counter, flags in (
        (comparison.compared, counted),
        (comparison.confirmed, agrees & (was < Status.FAILED)),
    ):
        counter.update(
            {(m, fits.estimator): n for m, n in enumerate(np.bincount(models[flags]).tolist()) if n}
        )
    comparison.computed.append((fits.estimator, fits.scenario, fits.replication))
    comparison.identical += int((identical & agrees).sum())
    comparison.differing_scores |= {score_names[k] for k in np.flatnonzero(score_differs[agrees].any(axis=0))}
    if "estimate" in fits.values:
        # Whole numbers, halves and the like can agree by chance on other data.
        fractional = (np.nan_to_num(fits.values["estimate"], posinf=0, neginf=0) * 1024 % 1 != 0).any(axis=1)
        comparison.same_data |= {(model, fits.estimator) for model in models[agrees & fractional].tolist()}
    for k, difference in differences.items():
        if counted[k]:
            index = int(fits.scenario[k]), int(fits.replication[k]), fits.estimator
            error = str(fits.values["message"][k]) if now[k] == Status.FAILED else ""
            had_failed = bool(was[k] == Status.FAILED)
            comparison.mismatches.append(Mismatch(*index, difference, had_failed, process, error))
            if len(comparison.fresh) < _MAX_FRESH_FITS_KEPT:
                comparison.fresh[index] = fits.take(slice(k, k + 1))


def _aligned_values(store: Snapshot, fits: Fits, name: str, old: Array) -> tuple[list[str], Array, Array]:
    """Return the labels of a field's columns, and its stored and its fresh values, matched by label."""
    field_type, stored_labels = FIELDS[name], store.manifest.labels_along(FIELDS[name])
    if stored_labels is None:
        new = fits.values.get(name, np.full(len(fits), field_type.fill))
        return [""], old.astype(float)[:, None], new.astype(float)[:, None]
    fresh_labels = fits.parameters if field_type.dimensions == PARAMETER_DIMENSIONS else fits.scores
    places = {label: p for p, label in enumerate(dict.fromkeys([*stored_labels, *fresh_labels]))}
    both = np.full((2, len(fits), len(places)), field_type.fill, dtype=float)
    both[0, :, : len(stored_labels)] = old
    if name in fits.values:
        both[1][:, [places[label] for label in fresh_labels]] = fits.values[name]
    return list(places), both[0], both[1]
