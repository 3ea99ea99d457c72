"""The few stored fits that every run computes again, in case of a change that no checksum shows."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.batch import FitIndex
from simsweep.execute.engine import Engine
from simsweep.plan.pieces import pieces_for_fits
from simsweep.plan.plan import Plan
from simsweep.store.zarr_store.snapshot import Snapshot
from simsweep.workflows.checks.comparison import Comparison, Pair, compare_with_store, pair_of
from simsweep.workflows.checks.refusals import raise_if_refused_or_malformed
from simsweep.workflows.checks.samples import sample_in_rounds

_MAX_SCENARIOS = 12  # for each pair
_MIN_ROUNDS, _MAX_ROUNDS = 2, 5
#: By the stored times: the limit for one fit of each pair, and the limit up to which others are added.
_FIRST_FITS_SECONDS = 1.5
_FURTHER_FITS_SECONDS = 1.0
#: The store has no times for models, setups and imports. No fit starts after the first of these limits, and
#: a fit that is under way is abandoned after the second.
_LAST_START_SECONDS = 3.0
_ABANDON_SECONDS = 5.0


class RoutineSample(NamedTuple):
    #: The fits that the time allows, with one of each pair first.
    affordable: list[FitIndex]
    #: The quickest candidate of each pair, whether or not the time allows it.
    quickest: dict[Pair, FitIndex]

    def pairs_left_out(self) -> set[Pair]:
        affordable = set(self.affordable)
        return {pair for pair, fit in self.quickest.items() if fit not in affordable}


def choose_routine_sample(plan: Plan, store: Snapshot, checkable: Array) -> RoutineSample:
    """Choose among the fits that ``checkable`` flags by (row, column), by what they cost when stored."""
    eligible = checkable[np.ix_(plan.rows, plan.columns)]
    rounds = int(np.clip(plan.usable[checkable].max(initial=0) // 20, _MIN_ROUNDS, _MAX_ROUNDS))
    candidates = [fit for fits in sample_in_rounds(plan, eligible, _MAX_SCENARIOS, rounds) for fit in fits]
    seconds = _stored_seconds(plan, store, candidates)
    by_cost = sorted(candidates, key=seconds.__getitem__)
    quickest: dict[Pair, FitIndex] = {}
    for fit in by_cost:
        quickest.setdefault(pair_of(plan, fit), fit)
    chosen, spent = dict[FitIndex, None](), 0.0
    for fits, limit in ((quickest.values(), _FIRST_FITS_SECONDS), (candidates, _FURTHER_FITS_SECONDS)):
        for fit in fits:
            if fit not in chosen and spent + seconds[fit] <= limit:
                chosen[fit] = None
                spent += seconds[fit]
    return RoutineSample(list(chosen), quickest)


def _stored_seconds(plan: Plan, store: Snapshot, fits: list[FitIndex]) -> dict[FitIndex, float]:
    by_estimator, seconds = defaultdict(list), dict[FitIndex, float]()
    for fit in fits:
        by_estimator[fit[2]].append(fit)
    for e, own in by_estimator.items():
        scenarios, replications, _ = np.array(own).T
        stored = store.values("seconds", plan.rows[scenarios], int(plan.columns[e]), replications)
        members = [other for other in plan.study.estimators if other.group == plan.study.estimators[e].group]
        share = len(members) if members[0].calling.together else 1  # one member takes the whole call
        seconds |= zip(own, (share * np.nan_to_num(stored)).tolist(), strict=True)
    return seconds


def compare_on_this_machine(plan: Plan, store: Snapshot, engine: Engine, fits: list[FitIndex]) -> Comparison:
    """Compute as many of these fits as the time allows, without starting any job on a cluster."""
    if not fits:
        return Comparison()
    outcome = engine.run_locally(pieces_for_fits(plan, fits), _LAST_START_SECONDS, None, _ABANDON_SECONDS)
    raise_if_refused_or_malformed(outcome)
    return compare_with_store(plan, store, [outcome], Comparison())
