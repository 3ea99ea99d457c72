"""Choose stored fits to compute again."""

from collections.abc import Iterator

import numpy as np

from simsweep.core.arrays import Array, evenly_spaced
from simsweep.core.batch import FitIndex
from simsweep.core.result import Status
from simsweep.plan.plan import Plan
from simsweep.store.zarr_store.snapshot import Snapshot

_NUMBERS_SEARCHED = 1 << 21  # per estimator, for its unusual fits


def in_rounds(plan: Plan, cells: Array, scenarios: int, rounds: int) -> Iterator[list[FitIndex]]:
    """Stored fits among the cells, which are by (scenario, estimator) of the study.

    Each round has one replication in each of up to so many scenarios per pair of a model and an estimator.
    The first has their first replications, the second their last, and the rest are spread at random.
    """
    chosen = _spread_over_models(plan, cells, scenarios)
    replications: dict[tuple[int, int], list[int]] = {}
    for s in np.flatnonzero(chosen.any(axis=1)).tolist():
        for e, done in zip(np.flatnonzero(chosen[s]).tolist(), _done(plan, s)[chosen[s]], strict=True):
            stored = np.flatnonzero(done)
            middle = stored[1:-1]
            if rounds > 2:  # with one seed per scenario, so that its estimators share their data sets
                middle = np.random.default_rng(s).choice(middle, min(rounds - 2, middle.size), replace=False)
            ends = [*stored[:1].tolist(), *stored[1:][-1:].tolist()]
            replications[s, e] = [*ends, *middle[:rounds].tolist()][:rounds]
    for k in range(rounds):
        if this_round := [(s, found[k], e) for (s, e), found in replications.items() if k < len(found)]:
            yield this_round


def unusual(plan: Plan, store: Snapshot, cells: Array, scenarios: int) -> list[FitIndex]:
    """The extreme estimates, and the first fit of each status. An edit to a rare branch shows there."""
    chosen, found = _spread_over_models(plan, cells, scenarios), []
    for e in np.flatnonzero(chosen.any(axis=0)).tolist():
        indices = np.flatnonzero(chosen[:, e])
        room = _NUMBERS_SEARCHED // (indices.size * max(len(store.manifest.parameters), 8))
        width = max(min(room, store.manifest.replications), 1)
        place = (
            np.repeat(plan.rows[indices], width),
            int(plan.columns[e]),
            np.tile(np.arange(width), indices.size),
        )
        statuses = store.values("status", *place).reshape(indices.size, width)
        estimates = store.values("estimate", *place).reshape(indices.size, width, -1)
        for s, status, estimate in zip(indices.tolist(), statuses, estimates, strict=True):
            kinds = [(status == kind) for kind in (Status.OK, Status.NOT_CONVERGED, Status.FAILED)]
            replications = {int(flags.argmax()) for flags in kinds if flags.any()}
            estimate[status == Status.PENDING] = np.nan
            for values in estimate.T[~np.isnan(estimate).all(axis=0)][:3]:
                replications |= {int(np.nanargmin(values)), int(np.nanargmax(values))}
            found += [(s, r, e) for r in sorted(replications)]
    return found


def _spread_over_models(plan: Plan, cells: Array, scenarios: int) -> Array:
    chosen = np.zeros_like(cells)
    for model in range(len(plan.study.models)):
        own = cells & (plan.study.model_numbers == model)[:, None]
        for e in np.flatnonzero(own.any(axis=0)).tolist():
            chosen[evenly_spaced(np.flatnonzero(own[:, e]), scenarios), e] = True
    return chosen


def _done(plan: Plan, scenario: int) -> Array:
    """(estimator of the study, replication): the stored fits that did not fail."""
    row = int(plan.rows[scenario])
    place = slice(row, row + 1), len(plan.manifest.estimators), slice(0, plan.manifest.replications)
    return (plan.statuses.done.at(*place) & ~plan.statuses.failed.at(*place))[0, plan.columns]
