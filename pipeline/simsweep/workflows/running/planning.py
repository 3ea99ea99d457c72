"""Plan a run against its store: read the statuses, gather the evidence, and decide on what has changed."""

from dataclasses import replace
from time import monotonic

from simsweep.core.errors import listing
from simsweep.core.times import timestamp
from simsweep.execute.engine import Engine
from simsweep.plan.decisions import redo_fits
from simsweep.plan.plan import Plan, make_plan
from simsweep.plan.stopping import advance_checkpoints
from simsweep.store.zarr_store.snapshot import Snapshot
from simsweep.study.checked import CheckedStudy
from simsweep.workflows.checks.evidence import find_changed_inputs, gather_evidence, newly_declared_inputs
from simsweep.workflows.checks.recheck import decide_certain_changes, recheck_stored_fits
from simsweep.workflows.running.session import RunOptions
from simsweep.workflows.running.truths import MAX_TRUTHS_CHECKED_PER_BLOCK, with_truths

_MAX_ROUTINE_TRUTH_SECONDS = 2.0


def plan_run(study: CheckedStudy, store: Snapshot, choices: RunOptions, engine: Engine | None) -> Plan:
    """Return the plan, and write nothing. Raise InputError for a change that the user has to decide on.

    Without an engine, no stored fit is computed again, and edits that a sample might clear stay in the plan's
    ``changes``.
    """
    plan = make_plan(study, store.manifest, store.statuses(), choices.retry_failed, choices.share)
    evidence = gather_evidence(study, store.manifest)
    changed_inputs = find_changed_inputs(study, store.manifest, evidence)
    plan = replace(plan, manifest=replace(plan.manifest, evidence=evidence))
    plan = redo_fits(plan, choices.redo, timestamp())
    plan = decide_certain_changes(plan, changed_inputs, choices.on_change, store)
    if has_changed := bool(changed_inputs or choices.redo):
        plan = with_truths(plan, check_stored=True, thoroughly=True)
    else:
        plan = _with_timed_truths(plan, check_stored=not evidence.has_slow_truths)
    plan = advance_checkpoints(plan, store.read)
    if not plan.counts.any():
        return plan
    if unknown := [
        key for key in newly_declared_inputs(study, store.manifest) if key not in changed_inputs.inputs
    ]:
        warning = (
            f"`depends` now names {listing(unknown, 5)}, of which the store has no record. If the stored fits"
            " were computed before a change there, `--redo` replaces them."
        )
        plan = replace(plan, warnings=(*plan.warnings, warning))
    if engine is None:
        notice = f"Since the last run, {changed_inputs} changed. A run checks whether stored fits differ."
        return replace(plan, notices=(*plan.notices, notice)) if changed_inputs else plan
    checked = recheck_stored_fits(plan, changed_inputs, choices.on_change, store, engine)
    if (checked.stale == plan.stale).all() and (checked.retry == plan.retry).all():
        if checked.stale_scores == plan.stale_scores:
            return checked
    elif not has_changed:  # a change that no digest shows may affect the truths too
        checked = with_truths(checked, check_stored=True, thoroughly=True)
    return advance_checkpoints(checked, store.read, restart=True)


def _with_timed_truths(plan: Plan, check_stored: bool) -> Plan:
    """Return the plan with its truths. Its evidence notes if they are too slow for every run to check."""
    began, had_truths = monotonic(), [record.truth_key for record in plan.manifest.scenarios]
    plan = with_truths(plan, check_stored=check_stored)
    if not any(block.truth.computed for block in plan.study.blocks):
        return plan
    new = sum(
        record.truth_key != key for record, key in zip(plan.manifest.scenarios, had_truths, strict=True)
    )
    checked = MAX_TRUTHS_CHECKED_PER_BLOCK * len(plan.study.blocks)
    if (monotonic() - began) * checked / max(new, checked) < _MAX_ROUTINE_TRUTH_SECONDS:
        return plan
    assert plan.manifest.evidence
    evidence = replace(plan.manifest.evidence, has_slow_truths=True)
    return replace(plan, manifest=replace(plan.manifest, evidence=evidence))
