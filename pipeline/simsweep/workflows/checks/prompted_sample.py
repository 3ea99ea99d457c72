"""The sample of stored fits that a run computes again after a change, or before it adds to the store."""

from collections.abc import Iterator
from itertools import chain, zip_longest
from typing import NamedTuple

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.batch import FitIndex
from simsweep.execute.engine import Engine
from simsweep.plan.pieces import pieces_for_fits
from simsweep.plan.plan import Plan
from simsweep.store.zarr_store.snapshot import Snapshot
from simsweep.workflows.checks.blame import may_differ_rarely
from simsweep.workflows.checks.comparison import Comparison, compare_with_store, compute_again, pair_of
from simsweep.workflows.checks.refusals import raise_if_refused_or_malformed
from simsweep.workflows.checks.routine_sample import choose_routine_sample
from simsweep.workflows.checks.samples import sample_in_rounds, unusual_fits


class _SampleSize(NamedTuple):
    #: For each pair. The first round has one fit in each of these scenarios, whatever that costs.
    max_scenarios: int
    #: The further rounds, if time allows, as a fraction of the replications.
    fraction: float
    min_rounds: int


#: For fits whose own code was edited, for the others if an input may have changed, and with no such reason.
_SAMPLE_AFTER_EDIT = _SampleSize(max_scenarios=200, fraction=0.25, min_rounds=30)
_SAMPLE_AFTER_CHANGED_INPUT = _SampleSize(max_scenarios=200, fraction=0.05, min_rounds=3)
_SAMPLE_BEFORE_ADDING = _SampleSize(max_scenarios=3, fraction=0.0, min_rounds=1)
_MAX_ROUNDS = 500
_MAX_SCENARIOS_FOR_UNUSUAL_FITS = 20
#: The time for the rounds after the first. They are skipped if the first took over a minute.
_FURTHER_SECONDS = 3.0
_MAX_FIRST_ROUND_SECONDS = 60.0


def compare_prompted_sample(
    plan: Plan, checkable: Array, inputs_may_differ: bool, store: Snapshot, engine: Engine
) -> Comparison:
    """Compare a sample of the fits that ``checkable`` flags by (row, column), on the run's own workers."""
    first_round, further = _choose_sample(plan, checkable, inputs_may_differ, store)
    engine.start_local_processes(len(first_round))
    outcomes = list(compute_again(engine, plan, pieces_for_fits(plan, first_round)))
    for outcome in outcomes:  # every one of these fits was well formed when it was stored
        raise_if_refused_or_malformed(outcome)
    comparison = compare_with_store(plan, store, outcomes, Comparison())

    # A pair that already differs needs no further fits.
    done = set(first_round)
    settled = {m.pair(plan) for m in comparison.mismatches if not may_differ_rarely(plan, m)}
    further = [fit for fit in further if fit not in done and pair_of(plan, fit) not in settled]
    if further and comparison.seconds < _MAX_FIRST_ROUND_SECONDS:
        further_outcomes = compute_again(engine, plan, pieces_for_fits(plan, further), _FURTHER_SECONDS)
        compare_with_store(plan, store, further_outcomes, comparison)
    return comparison


def _choose_sample(
    plan: Plan, checkable: Array, inputs_may_differ: bool, store: Snapshot
) -> tuple[list[FitIndex], list[FitIndex]]:
    """Return the first round of fits to compute again, and further fits in the order in which to try them."""
    edited = np.zeros_like(checkable)
    for change in plan.changes:
        edited |= checkable & change.affected_fits(plan.manifest)
    in_study, replications = np.ix_(plan.rows, plan.columns), int(plan.usable[checkable].max())
    edited, others = edited[in_study], (checkable & ~edited)[in_study]

    def sample(eligible: Array, size: _SampleSize) -> Iterator[list[FitIndex]]:
        rounds = min(max(int(size.fraction * replications), size.min_rounds), _MAX_ROUNDS)
        return sample_in_rounds(plan, eligible, size.max_scenarios, rounds)

    of_edited = sample(edited, _SAMPLE_AFTER_EDIT)
    of_others = sample(others, _SAMPLE_AFTER_CHANGED_INPUT if inputs_may_differ else _SAMPLE_BEFORE_ADDING)
    rounds = ([*one, *other] for one, other in zip_longest(of_edited, of_others, fillvalue=()))
    first_round = next(rounds, [])
    unusual = unusual_fits(
        plan, store, edited | (others & inputs_may_differ), _MAX_SCENARIOS_FOR_UNUSUAL_FITS
    )
    routine = choose_routine_sample(plan, store, checkable).affordable
    return first_round, [*unusual, *routine, *chain.from_iterable(rounds)]
