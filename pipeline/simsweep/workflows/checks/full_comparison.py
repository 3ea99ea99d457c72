"""Compute all the stored fits of some models and estimators again, where that takes under half a minute."""

from collections.abc import Iterable, Iterator

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.batch import BatchOutcome, Piece
from simsweep.core.result import Status
from simsweep.execute.batches import BatchSupply, FitCosts
from simsweep.execute.engine import Engine
from simsweep.plan.pieces import pieces_of
from simsweep.plan.plan import Plan
from simsweep.store.zarr_store.snapshot import Snapshot
from simsweep.workflows.checks.comparison import Comparison, compare_with_store
from simsweep.workflows.checks.refusals import raise_if_refused

#: The CPU time that the fits may take, by their stored times.
_MAX_STORED_SECONDS = 30.0
#: The least that computing and comparing one fit costs.
_MIN_SECONDS_PER_FIT = 5e-6
#: The store has no times for models, and the code may have become slower. So the comparison is given up
#: once it has taken this much CPU time, or is on course to.
_MAX_SECONDS = 50.0
_MIN_SECONDS_FOR_FORECAST = 5.0


def compare_all_affordable(
    plan: Plan, store: Snapshot, engine: Engine, wanted: Array, comparison: Comparison
) -> None:
    """Add to ``comparison`` the fits that ``wanted`` flags by (row, column), quickest pairs first."""
    chosen, seconds = _affordable_pairs(plan, store, wanted)
    fits = int(plan.counts[chosen][:, : Status.TIMED_OUT].sum())
    pieces = list(_pieces_not_yet_compared(plan, store, chosen, comparison))
    if pieces and comparison.seconds < _MAX_SECONDS:
        costs = FitCosts(len(plan.study.scenarios))
        for piece in pieces:
            costs.fits_left[piece.scenario] += piece.size
        outcomes = _within_the_time(engine, BatchSupply(pieces, costs), fits, seconds)
        compare_with_store(plan, store, outcomes, comparison)


def _affordable_pairs(plan: Plan, store: Snapshot, wanted: Array) -> tuple[Array, float]:
    """Return the flags of the pairs that fit into the time together, and the seconds that they took."""
    model_of_row = np.where(plan.scenario_at < 0, -1, plan.study.model_numbers[plan.scenario_at])
    pairs = {}
    for model in range(len(plan.study.models)):
        own = wanted & (model_of_row == model)[:, None]
        for column in np.flatnonzero(own.any(axis=0)).tolist():
            rows = np.flatnonzero(own[:, column])
            seconds = _MIN_SECONDS_PER_FIT * int(plan.counts[rows, column].sum())
            if seconds <= _MAX_STORED_SECONDS:
                finished = store.read("status", rows, column, slice(None)) <= Status.FAILED
                seconds += float(np.nansum(store.read("seconds", rows, column, slice(None))[finished]))
            pairs[model, column] = seconds, rows
    chosen, total = np.zeros_like(wanted), 0.0
    for (_, column), (seconds, rows) in sorted(pairs.items(), key=lambda pair: pair[1][0]):
        if total + seconds <= _MAX_STORED_SECONDS:
            chosen[rows, column] = True
            total += seconds
    return chosen, total


def _pieces_not_yet_compared(
    plan: Plan, store: Snapshot, chosen: Array, comparison: Comparison
) -> Iterator[Piece]:
    """Yield pieces for the chosen fits, but for those that timed out or crashed, and so have no result."""
    stored = len(store.manifest.scenarios), len(store.manifest.estimators)
    for rows, replications in plan.slabs(store.manifest.replications):
        if not chosen[rows].any():
            continue
        flags = np.zeros((*chosen[rows].shape, replications.stop - replications.start), dtype=bool)
        status = store.read("status", slice(rows.start, min(rows.stop, stored[0])), slice(None), replications)
        flags[: len(status), : stored[1]] = (status != Status.PENDING) & (status <= Status.FAILED)
        flags = (flags & chosen[rows, :, None])[:, plan.columns]
        for e, scenarios, numbers in comparison.computed:
            at_row, at = plan.rows[scenarios] - rows.start, numbers - replications.start
            inside = (at_row >= 0) & (at_row < flags.shape[0]) & (at >= 0) & (at < flags.shape[2])
            flags[at_row[inside], e, at[inside]] = False
        yield from pieces_of(plan, flags, rows, replications)


def _within_the_time(
    engine: Engine, batches: BatchSupply, fits: int, stored_seconds: float
) -> Iterable[BatchOutcome]:
    costs, in_estimators = batches.costs, 0.0
    for outcome in filter(None, engine.outcomes(batches)):
        raise_if_refused(outcome)
        in_estimators += sum(float(np.nansum(group.values["seconds"])) for group in outcome.fits)
        forecast = stored_seconds + fits * (costs.total_seconds - in_estimators) / max(costs.total_fits, 1)
        has_a_basis = costs.total_seconds > _MIN_SECONDS_FOR_FORECAST and costs.total_fits > 1
        if costs.total_seconds > _MAX_SECONDS or (has_a_basis and forecast > _MAX_SECONDS):
            batches.stop()
        yield outcome
