"""Before a run builds on stored fits, find out whether the study as it is now would still give them.

`decide_certain_changes` deals with the changes that no sample can clear. `recheck_stored_fits` then computes
a sample again, and blames any difference on a model or an estimator.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, zip_longest
from typing import NamedTuple

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.batch import FitIndex
from simsweep.core.errors import count, listing
from simsweep.core.times import timestamp
from simsweep.execute.engine import Engine
from simsweep.plan.changes import Change, kept_after_a_change
from simsweep.plan.decisions import OnChange, accept_checked_edits, decide_changes, fits_concerned_by
from simsweep.plan.pieces import pieces_for_fits
from simsweep.plan.plan import Plan
from simsweep.store.cautions import CautionKind
from simsweep.store.zarr_store.snapshot import Snapshot
from simsweep.workflows.checks.comparison import (
    Comparison,
    Mismatch,
    Pair,
    compare_with_store,
    compute_again,
    fresh_fits_agree,
)
from simsweep.workflows.checks.evidence import ChangedInputs, with_file_digests
from simsweep.workflows.checks.refusals import raise_if_refused_or_malformed
from simsweep.workflows.checks.reproducibility import not_reproducible_cautions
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
_ROUTINE_SAMPLE = _SampleSize(max_scenarios=3, fraction=0.0, min_rounds=2)
_MAX_ROUNDS = 500
_MAX_SCENARIOS_FOR_UNUSUAL_FITS = 20
#: The time for the rounds after the first.
_FURTHER_SECONDS_AFTER_CHANGE = 3.0
_FURTHER_SECONDS_ROUTINE = 0.1


def decide_certain_changes(plan: Plan, inputs: ChangedInputs, on_change: OnChange, store: Snapshot) -> Plan:
    """Apply ``on_change`` to the changes that no sample can clear, such as another seed."""
    checkable = _checkable_fits(plan)
    unverifiable = _fits_known_to_differ(plan) & (plan.usable > 0)
    certain = [
        change
        for change in plan.changes
        if on_change == "recompute"
        or not change.only_code
        or unverifiable[affected := change.affected_fits(plan.manifest)].any()
        or not checkable[affected].any()
    ]
    if inputs.files:
        rows = np.flatnonzero((unverifiable & (plan.manifest.planned > 0)).any(axis=1)).tolist()
        for model in dict.fromkeys(plan.manifest.scenarios[row].model for row in rows):
            certain.append(Change("model", model, f"the file {listing(inputs.files, 5)} changed"))
    plan = decide_changes(plan, certain, on_change, store.location.name, timestamp())
    if inputs.code or inputs.files:  # the edit may have fixed an estimator that has always failed
        plan = replace(plan, retry=plan.retry | (plan.usable == 0))
    return plan


def recheck_stored_fits(
    plan: Plan, inputs: ChangedInputs, on_change: OnChange, store: Snapshot, engine: Engine
) -> Plan:
    """Compute a sample of the stored fits again, and apply ``on_change`` to whatever came out differently.

    Without an edit, ``plan`` itself is returned if nothing prompts a check or no fit can be checked.
    """
    checkable, was_planned = _checkable_fits(plan), np.zeros(plan.stale.shape, dtype=bool)
    was_planned[: len(store.manifest.scenarios), : len(store.manifest.estimators)] = (
        store.manifest.planned > 0
    )
    # Fits that had left the study missed the checks of the runs since then.
    rejoins_study = (checkable & ~was_planned).any()
    has_no_evidence = store.manifest.evidence is None
    inputs_may_differ = bool(inputs or has_no_evidence or rejoins_study)
    adds_fits = plan.has_work and not plan.share  # or each of a thousand parts would check the same fits
    if not checkable.any() or not (plan.changes or inputs_may_differ or adds_fits):
        return accept_checked_edits(plan, plan.changes, timestamp()) if plan.changes else plan

    comparison = _compare_sample(plan, checkable, inputs_may_differ, store, engine)
    mismatches = _mismatches_that_show_change(plan, comparison)
    irreproducible = _irreproducible_mismatches(plan, mismatches, comparison, engine)
    excused = {mismatch for mismatch in irreproducible if not _edits_affecting(plan, mismatch)}
    changes = _changes_to_blame(plan, [m for m in mismatches if m not in excused], comparison, inputs)
    why = f"For example, {mismatches[0].describe(plan)}." if mismatches else ""
    if mismatches and has_no_evidence:
        why += " Release 1.0 wrote the store, and did not seed a generator that a module or a script holds."

    manifest = plan.manifest.with_cautions(not_reproducible_cautions(plan, irreproducible, comparison))
    assert manifest.evidence
    manifest = replace(manifest, evidence=with_file_digests(manifest.evidence, comparison.files))
    checked = replace(plan, manifest=manifest, stale_scores=plan.stale_scores | comparison.differing_scores)
    checked = decide_changes(checked, changes, on_change, store.location.name, timestamp(), why)
    if not mismatches:
        checked = replace(checked, notices=(*checked.notices, _agreement_notice(plan, inputs, comparison)))
    return accept_checked_edits(checked, checked.changes, timestamp())


def _fits_known_to_differ(plan: Plan) -> Array:
    """Flag the stored fits that were kept after a change or cannot be reproduced, by (row, column)."""
    flags = kept_after_a_change(plan.manifest)
    for caution in plan.manifest.cautions:
        if caution.kind is CautionKind.NOT_REPRODUCIBLE:
            flags |= fits_concerned_by(plan, caution)
    return flags


def _checkable_fits(plan: Plan) -> Array:
    """Flag the stored fits that the run builds on and that should come out the same, by (row, column)."""
    return (plan.usable > 0) & (plan.manifest.planned > 0) & ~plan.stale & ~_fits_known_to_differ(plan)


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
    of_others = sample(others, _SAMPLE_AFTER_CHANGED_INPUT if inputs_may_differ else _ROUTINE_SAMPLE)
    rounds = ([*one, *other] for one, other in zip_longest(of_edited, of_others, fillvalue=()))
    first_round = next(rounds, [])
    unusual = unusual_fits(
        plan, store, edited | (others & inputs_may_differ), _MAX_SCENARIOS_FOR_UNUSUAL_FITS
    )
    return first_round, [*unusual, *chain.from_iterable(rounds)]


def _compare_sample(
    plan: Plan, checkable: Array, inputs_may_differ: bool, store: Snapshot, engine: Engine
) -> Comparison:
    first_round, further = _choose_sample(plan, checkable, inputs_may_differ, store)
    engine.start_local_processes(len(first_round))
    outcomes = list(compute_again(engine, plan, pieces_for_fits(plan, first_round)))
    for outcome in outcomes:  # every one of these fits was well formed when it was stored
        raise_if_refused_or_malformed(outcome)
    comparison = compare_with_store(plan, store, outcomes, Comparison())

    # A pair that already differs needs no further fits.
    done = set(first_round)
    settled = {m.pair(plan) for m in comparison.mismatches if not _may_differ_rarely(plan, m)}
    further = [f for f in further if f not in done and (plan.study.model_numbers[f[0]], f[2]) not in settled]
    seconds = _FURTHER_SECONDS_AFTER_CHANGE if inputs_may_differ or plan.changes else _FURTHER_SECONDS_ROUTINE
    # Skip further rounds if the first one was slow.
    if sum(cost for outcome in outcomes for *_, cost in outcome.costs) < 20 * seconds:
        further_outcomes = compute_again(engine, plan, pieces_for_fits(plan, further), seconds)
        compare_with_store(plan, store, further_outcomes, comparison)
    return comparison


def _may_differ_rarely(plan: Plan, mismatch: Mismatch) -> bool:
    """Whether the estimator's method may give another result now and then, with nothing changed."""
    return plan.study.estimators[mismatch.estimator].function.tolerance.allows_rare_differences


def _mismatches_that_show_change(plan: Plan, comparison: Comparison) -> list[Mismatch]:
    """Return the mismatches that put stored numbers in doubt, which a fit that had failed does not.

    Where the tolerances of both the method and the model allow rare differences, most of the pair's fits
    must differ.
    """
    found = [mismatch for mismatch in comparison.mismatches if not mismatch.had_failed]
    pairs = [mismatch.pair(plan) for mismatch in found]
    differing = Counter(pairs)
    return [
        mismatch
        for mismatch, pair in zip(found, pairs, strict=True)
        if not _may_differ_rarely(plan, mismatch)
        or not plan.study.models[pair[0]].function.tolerance.allows_rare_differences
        or 2 * differing[pair] > comparison.compared[pair]
    ]


def _irreproducible_mismatches(
    plan: Plan, mismatches: list[Mismatch], comparison: Comparison, engine: Engine
) -> list[Mismatch]:
    """Return the mismatches of pairs whose fits come out differently every time, and so prove no change.

    To find those pairs, a few of each pair's mismatches are computed once more, in another process.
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
    for outcome in compute_again(engine, plan, pieces):
        for fits in outcome.fits:
            for k, (s, r) in enumerate(zip(fits.scenario.tolist(), fits.replication.tolist(), strict=True)):
                if not fresh_fits_agree(fits.take(slice(k, k + 1)), comparison.fresh[s, r, fits.estimator]):
                    irreproducible.add((plan.study.model_numbers[s], fits.estimator))
    return [mismatch for pair in irreproducible for mismatch in by_pair[pair]]


def _edits_affecting(plan: Plan, mismatch: Mismatch) -> list[Change]:
    """Return the plan's undecided changes of this fit's model or estimator."""
    model = plan.study.model_of(plan.study.scenarios[mismatch.scenario])
    subjects = ("model", model.name), ("estimator", plan.study.estimators[mismatch.estimator].name)
    return [change for change in plan.changes if (change.subject, change.name) in subjects]


def _changes_to_blame(
    plan: Plan, mismatches: list[Mismatch], comparison: Comparison, inputs: ChangedInputs
) -> list[Change]:
    """Return the changes that explain the mismatches: the known edits of their models and estimators.

    Where no edit is known, the estimator is blamed if another one shows that the data are unchanged, and
    otherwise the model.
    """
    study, changes = plan.study, dict[Change, None]()
    by_pair = {m.pair(plan): m for m in mismatches}
    cause = f", since {inputs} changed" if inputs else ""
    for (model, estimator), mismatch in by_pair.items():
        if edits := _edits_affecting(plan, mismatch):
            changes |= dict.fromkeys(edits)
        elif any(pair[0] == model and pair not in by_pair for pair in comparison.same_data):
            name = study.estimators[estimator].name
            changes[Change("estimator", name, f"it gives other results than those stored{cause}")] = None
        else:
            names = [study.estimators[e].name for m, e in by_pair if m == model]
            verb = "gives" if len(names) == 1 else "give"
            detail = f"on its data, {listing(names, 5)} {verb} other results than those stored{cause}"
            changes[Change("model", study.models[model].name, detail)] = None
    return list(changes)


def _agreement_notice(plan: Plan, inputs: ChangedInputs, comparison: Comparison) -> str:
    fits = count(comparison.total - len(comparison.mismatches), "stored fit")
    agreed = f"{fits} came out the same when computed again"
    if plan.changes:
        edited = listing([f"the {change.subject} {change.name}" for change in plan.changes], 5)
        return (
            f"The code of {edited} has changed, but {agreed}, so the store is kept."
            " `simsweep verify` checks more."
        )
    return f"Since the last run, {inputs} changed, but {agreed}." if inputs else f"Checked: {agreed}."
