"""The few stored fits that every run computes again, in case of a change that no checksum shows."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.batch import FitIndex
from simsweep.execute.engine import Engine
from simsweep.plan.pieces import pieces_for_fits
from simsweep.plan.plan import Plan
from simsweep.store.zarr_store.snapshot import Snapshot
from simsweep.workflows.checks.blame import data_agree
from simsweep.workflows.checks.comparison import Comparison, Pair, compare_with_store, compute_again, pair_of
from simsweep.workflows.checks.evidence import ChangedInputs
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


def compare_routine_sample(
    plan: Plan, checkable: Array, store: Snapshot, engine: Engine
) -> tuple[Plan, Comparison]:
    """Compare the fits of about a second. The plan that is returned says what went unchecked."""
    sample = choose_routine_sample(plan, store, checkable)
    comparison = _compare_on_this_machine(plan, store, engine, sample.affordable)
    if not plan.has_work and (failed := [mismatch for mismatch in comparison.mismatches if mismatch.error]):
        # This machine may merely lack a program or a file, which is no reason to refuse a finished study.
        warning = (
            f"Some stored fits could not be checked, since they fail here: {failed[0].describe(plan)}. If the"
            " cause is an edit, `--redo` replaces them."
        )
        plan = replace(plan, warnings=(*plan.warnings, warning))
        comparison.mismatches = [mismatch for mismatch in comparison.mismatches if not mismatch.error]

    differing = comparison.count_differing(plan)
    if (differing or comparison.differing_scores) and not engine.is_local:  # the cluster has the last word
        outcomes = compute_again(engine, plan, pieces_for_fits(plan, sample.affordable))
        comparison = compare_with_store(plan, store, outcomes, Comparison())
        differing = comparison.count_differing(plan)
    # Blaming a model would put its slow estimators out of date too, so each of those first gets one fit.
    suspects = {
        model for model, _ in differing if not data_agree(model, differing, comparison, ChangedInputs())
    }
    unsampled = {pair: fit for pair, fit in sample.quickest.items() if not comparison.compared[pair]}
    if one_of_each := [fit for pair, fit in unsampled.items() if pair[0] in suspects]:
        compare_with_store(
            plan, store, compute_again(engine, plan, pieces_for_fits(plan, one_of_each)), comparison
        )
    too_slow = sorted({pair[1] for pair in unsampled if not comparison.compared[pair]})
    return replace(
        plan, too_slow_to_sample=tuple(plan.study.estimators[e].name for e in too_slow)
    ), comparison


def _compare_on_this_machine(plan: Plan, store: Snapshot, engine: Engine, fits: list[FitIndex]) -> Comparison:
    """Compute as many of these fits as the time allows, without starting any job on a cluster."""
    if not fits:
        return Comparison()
    outcome = engine.run_locally(pieces_for_fits(plan, fits), _LAST_START_SECONDS, None, _ABANDON_SECONDS)
    raise_if_refused_or_malformed(outcome)
    return compare_with_store(plan, store, [outcome], Comparison())
