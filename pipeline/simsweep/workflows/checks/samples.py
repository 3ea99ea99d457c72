"""Choose stored fits to compute again.

``eligible`` flags, by (scenario, estimator) of the study, where to choose from. ``max_scenarios`` limits the
scenarios that are used for each pair of a model and an estimator.
"""

from collections.abc import Iterator

import numpy as np

from simsweep.core.arrays import Array, evenly_spaced
from simsweep.core.batch import FitIndex
from simsweep.core.result import Status
from simsweep.plan.plan import Plan
from simsweep.store.zarr_store.snapshot import Snapshot

_MAX_ESTIMATES_SEARCHED = 1 << 21  # per estimator, for its unusual fits
#: Warnings that begin alike, over this many characters, are of one kind.
_WARNING_KIND_LENGTH = 30
_MAX_WARNING_KINDS = 5


def sample_in_rounds(
    plan: Plan, eligible: Array, max_scenarios: int, rounds: int
) -> Iterator[list[FitIndex]]:
    """Yield rounds of stored fits that did not fail. A round has one replication of each chosen scenario.

    The first round has their first replications, the second their last, and the rest are random.
    """
    chosen = _choose_scenarios(plan, eligible, max_scenarios)
    replications: dict[tuple[int, int], list[int]] = {}
    for s in np.flatnonzero(chosen.any(axis=1)).tolist():
        for e, done in zip(np.flatnonzero(chosen[s]).tolist(), _usable_fits(plan, s)[chosen[s]], strict=True):
            stored = np.flatnonzero(done)
            middle = stored[1:-1]
            if rounds > 2:  # with one seed per scenario, so that its estimators share their data sets
                middle = np.random.default_rng(s).choice(middle, min(rounds - 2, middle.size), replace=False)
            ends = [*stored[:1].tolist(), *stored[1:][-1:].tolist()]
            replications[s, e] = [*ends, *middle[:rounds].tolist()][:rounds]
    for k in range(rounds):
        if this_round := [(s, found[k], e) for (s, e), found in replications.items() if k < len(found)]:
            yield this_round


def unusual_fits(plan: Plan, store: Snapshot, eligible: Array, max_scenarios: int) -> list[FitIndex]:
    """Return the fits where a rare branch may show: extreme ones, and the first of each status or warning."""
    chosen, found = _choose_scenarios(plan, eligible, max_scenarios), []
    for e in np.flatnonzero(chosen.any(axis=0)).tolist():
        indices = np.flatnonzero(chosen[:, e])
        affordable = _MAX_ESTIMATES_SEARCHED // (indices.size * max(len(store.manifest.parameters), 8))
        width = max(min(affordable, store.manifest.replications), 1)
        place = (
            np.repeat(plan.rows[indices], width),
            int(plan.columns[e]),
            np.tile(np.arange(width), indices.size),
        )
        statuses = store.values("status", *place).reshape(indices.size, width)
        estimates = store.values("estimate", *place).reshape(indices.size, width, -1)
        messages = store.values("message", *place).reshape(indices.size, width)
        for s, status, estimate, texts in zip(indices.tolist(), statuses, estimates, messages, strict=True):
            kinds = [(status == kind) for kind in (Status.OK, Status.NOT_CONVERGED, Status.FAILED)]
            replications = {int(flags.argmax()) for flags in kinds if flags.any()}
            warned = np.flatnonzero((status == Status.OK) & (texts != ""))[::-1].tolist()
            by_kind = {texts[r][:_WARNING_KIND_LENGTH]: r for r in warned}
            replications.update(sorted(by_kind.values())[:_MAX_WARNING_KINDS])
            estimate[status == Status.PENDING] = np.nan
            for values in estimate.T[~np.isnan(estimate).all(axis=0)][:3]:
                replications |= {int(np.nanargmin(values)), int(np.nanargmax(values))}
            found += [(s, r, e) for r in sorted(replications)]
    return found


def _choose_scenarios(plan: Plan, eligible: Array, max_scenarios: int) -> Array:
    """Return ``eligible`` thinned out to evenly spaced scenarios for each pair."""
    chosen = np.zeros_like(eligible)
    for model in range(len(plan.study.models)):
        own = eligible & (plan.study.model_numbers == model)[:, None]
        for e in np.flatnonzero(own.any(axis=0)).tolist():
            chosen[evenly_spaced(np.flatnonzero(own[:, e]), max_scenarios), e] = True
    return chosen


def _usable_fits(plan: Plan, scenario: int) -> Array:
    """Flag a scenario's stored fits that did not fail, by (estimator of the study, replication)."""
    row = int(plan.rows[scenario])
    place = slice(row, row + 1), len(plan.manifest.estimators), slice(0, plan.manifest.replications)
    return (plan.statuses.done.at(*place) & ~plan.statuses.failed.at(*place))[0, plan.columns]
