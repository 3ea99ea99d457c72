"""Before a run builds on stored fits, find out whether the study as it is now would still give them.

`decide_certain_changes` deals with the changes that no comparison can clear. `recheck_stored_fits` then
computes a sample again. If that agrees, it goes on to all the fits that a change can reach, as far as time
allows, and records the rest as coming from earlier code.
"""

from dataclasses import replace
from functools import reduce

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.errors import count, listing
from simsweep.core.inputs import Input, UsedInputs
from simsweep.core.times import timestamp
from simsweep.execute.engine import Engine
from simsweep.plan.changes import Change, kept_after_a_change
from simsweep.plan.decisions import OnChange, accept_checked_edits, decide_changes, fits_concerned_by
from simsweep.plan.plan import Plan
from simsweep.store.cautions import CautionKind
from simsweep.store.zarr_store.snapshot import Snapshot
from simsweep.workflows.checks.blame import Verdict, judge
from simsweep.workflows.checks.comparison import Comparison, Pair
from simsweep.workflows.checks.earlier_code import (
    fits_of_own_functions,
    fits_reached_by_changes,
    with_earlier_code,
)
from simsweep.workflows.checks.evidence import ChangedInputs, inputs_with_other_content, with_used_inputs
from simsweep.workflows.checks.full_comparison import compare_all_affordable
from simsweep.workflows.checks.prompted_sample import compare_prompted_sample
from simsweep.workflows.checks.reproducibility import not_reproducible_cautions
from simsweep.workflows.checks.routine_sample import compare_routine_sample


def decide_certain_changes(plan: Plan, inputs: ChangedInputs, on_change: OnChange, store: Snapshot) -> Plan:
    """Apply ``on_change`` to the changes that no comparison can clear, such as another seed."""
    checkable = checkable_fits(plan)
    unverifiable = _fits_known_to_differ(plan) & (plan.usable > 0) & ~plan.stale
    certain = [
        change
        for change in plan.changes
        if on_change == "recompute"
        or not change.only_code
        or unverifiable[affected := change.affected_fits(plan.manifest)].any()
        or not checkable[affected].any()
    ]
    if inputs.inputs:
        rows = np.flatnonzero((unverifiable & (plan.manifest.planned > 0)).any(axis=1)).tolist()
        for model in dict.fromkeys(plan.manifest.scenarios[row].model for row in rows):
            certain.append(Change("model", model, f"{listing(inputs.inputs, 5)} changed"))
    plan = decide_changes(plan, certain, on_change, store.location.name, timestamp())
    if inputs.code or inputs.inputs:  # the edit may have fixed an estimator that has always failed
        plan = replace(plan, retry=plan.retry | (plan.usable == 0))
    return plan


def recheck_stored_fits(
    plan: Plan, inputs: ChangedInputs, on_change: OnChange, store: Snapshot, engine: Engine
) -> Plan:
    """Compute stored fits again, and apply ``on_change`` to whatever came out differently."""
    checkable, was_planned = checkable_fits(plan), np.zeros(plan.stale.shape, dtype=bool)
    was_planned[: len(store.manifest.scenarios), : len(store.manifest.estimators)] = (
        store.manifest.planned > 0
    )
    # Fits that had left the study missed the checks of the runs since then.
    returning = np.argwhere((checkable & ~was_planned)[np.ix_(plan.rows, plan.columns)]).tolist()
    rejoining = _fits_of_pairs(plan, {(int(plan.study.model_numbers[s]), e) for s, e in returning})
    inputs_may_differ = bool(inputs or rejoining.any())
    adds_fits = plan.has_work and not plan.share  # or each of a thousand parts would check slow fits
    if not checkable.any():
        comparison = Comparison()
    elif plan.changes or inputs_may_differ or adds_fits:
        comparison = compare_prompted_sample(plan, checkable, inputs_may_differ, store, engine)
    else:
        plan, comparison = compare_routine_sample(plan, checkable, store, engine)

    assert plan.manifest.evidence
    if moved := inputs_with_other_content(plan.manifest.evidence, engine.used_inputs):
        inputs = inputs._replace(inputs=[*inputs.inputs, *moved])
    reached = fits_reached_by_changes(plan, inputs)
    verdict = judge(plan, comparison, inputs, engine)
    if set(verdict.changes) - set(plan.changes) and not inputs._replace(code=()):
        # A change that no checksum explains may have reached any fit.
        reached["something that no checksum shows"] = fits_of_own_functions(plan.manifest)
    if not (verdict.changes and on_change == "stop"):
        wanted = reduce(np.logical_or, reached.values(), rejoining)
        wanted = wanted & checkable & ~_fits_settled_by(plan, verdict)
        known = len(comparison.mismatches)
        compare_all_affordable(plan, store, engine, wanted, comparison)
        if len(comparison.mismatches) > known:
            verdict = judge(plan, comparison, inputs, engine)

    checked = _with_findings(plan, comparison, verdict, inputs, engine.used_inputs, moved)
    checked = decide_changes(
        checked, verdict.changes, on_change, store.location.name, timestamp(), verdict.explanation
    )
    in_doubt = {what: flags & ~_fits_known_to_differ(checked) for what, flags in reached.items()}
    checked = replace(checked, manifest=with_earlier_code(checked, in_doubt, comparison))
    if comparison.confirmed and not (verdict.changes or verdict.irreproducible):
        checked = replace(checked, notices=(*checked.notices, _agreement_notice(plan, inputs, comparison)))
    return accept_checked_edits(checked, checked.changes, timestamp())


def _fits_settled_by(plan: Plan, verdict: Verdict) -> Array:
    """Flag the fits of which the verdict leaves nothing to find out, by (row, column)."""
    flags = np.zeros_like(plan.stale)
    for change in verdict.changes:
        flags |= change.affected_fits(plan.manifest)
    return flags | _fits_of_pairs(plan, {mismatch.pair(plan) for mismatch in verdict.irreproducible})


def _fits_of_pairs(plan: Plan, pairs: set[Pair]) -> Array:
    flags = np.zeros_like(plan.stale)
    for model, estimator in pairs:
        flags[plan.rows[plan.study.model_numbers == model], plan.columns[estimator]] = True
    return flags


def _with_findings(
    plan: Plan,
    comparison: Comparison,
    verdict: Verdict,
    inputs: ChangedInputs,
    used: UsedInputs,
    moved: list[Input],
) -> Plan:
    """Return the plan with the cautions, inputs, stale scores and fits to retry that have come to light."""
    known = {caution.subject for caution in plan.manifest.cautions}
    cautions = [caution for caution in comparison.cautions if caution.subject not in known]
    cautions += not_reproducible_cautions(plan, verdict.irreproducible, comparison)
    manifest = plan.manifest.with_cautions(cautions)
    assert manifest.evidence
    evidence = with_used_inputs(manifest.evidence, used)
    evidence = replace(evidence, inputs=evidence.inputs | {key: used.digests[key] for key in moved})
    erratic = {c.score for c in manifest.cautions if c.kind is CautionKind.SCORE_NOT_REPRODUCIBLE}
    no_longer_failing = {mismatch.pair(plan) for mismatch in comparison.mismatches if mismatch.had_failed}
    scores = sorted(comparison.differing_scores - erratic)
    cause = f", since {inputs} changed" if inputs else ""
    notices = [f"The score {name} gives new values{cause}. They replace the old." for name in scores]
    return replace(
        plan,
        manifest=replace(manifest, evidence=evidence),
        notices=(*plan.notices, *notices),
        stale_scores=plan.stale_scores.union(scores),
        retry=plan.retry | _fits_of_pairs(plan, no_longer_failing),
    )


def _fits_known_to_differ(plan: Plan) -> Array:
    """Flag the stored fits that were kept after a change or cannot be reproduced, by (row, column)."""
    flags = kept_after_a_change(plan.manifest)
    for caution in plan.manifest.cautions:
        if caution.kind is CautionKind.NOT_REPRODUCIBLE:
            flags |= fits_concerned_by(plan, caution)
    return flags


def checkable_fits(plan: Plan) -> Array:
    """Flag the stored fits that the run builds on and that should come out the same, by (row, column)."""
    return (plan.usable > 0) & (plan.manifest.planned > 0) & ~plan.stale & ~_fits_known_to_differ(plan)


def _agreement_notice(plan: Plan, inputs: ChangedInputs, comparison: Comparison) -> str:
    agreed = f"{count(comparison.confirmed.total(), 'stored fit')} came out the same when computed again"
    if plan.changes:
        edits = listing([change.what for change in plan.changes], 3)
        return f"The study has changed, but {agreed}, so the store is kept. Changed: {edits}."
    if inputs := inputs._replace(simsweep=False):  # an upgrade that changes no fit is no news
        return f"Since the last run, {inputs} changed, but {agreed}."
    return f"Checked: {agreed}."
