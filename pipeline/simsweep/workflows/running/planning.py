"""Plan a run against its store: read the statuses, gather the evidence, and decide on what has changed."""

from dataclasses import replace

from simsweep.execute.engine import Engine
from simsweep.plan.plan import Plan, make_plan
from simsweep.plan.stopping import advance_checkpoints
from simsweep.store.zarr_store.snapshot import Snapshot
from simsweep.study.checked import CheckedStudy
from simsweep.workflows.checks.evidence import find_changed_inputs, gather_evidence
from simsweep.workflows.checks.recheck import decide_certain_changes, recheck_stored_fits
from simsweep.workflows.running.session import RunOptions
from simsweep.workflows.running.truths import with_truths


def plan_run(study: CheckedStudy, store: Snapshot, choices: RunOptions, engine: Engine | None) -> Plan:
    """Return the plan, and write nothing. Raise InputError for a change that the user has to decide on.

    Without an engine, no stored fit is computed again, and edits that a sample might clear stay in the plan's
    ``changes``.
    """
    plan = make_plan(study, store.manifest, store.statuses(), choices.retry_failed, choices.share)
    evidence = gather_evidence(study, store.manifest.evidence)
    changed_inputs = find_changed_inputs(store.manifest.evidence, evidence)
    plan = replace(plan, manifest=replace(plan.manifest, evidence=evidence))
    plan = decide_certain_changes(plan, changed_inputs, choices.on_change, store)
    plan = with_truths(plan, check_stored=bool(changed_inputs) or store.manifest.evidence is None)
    plan = advance_checkpoints(plan, store.read)
    if engine is None:
        return plan
    checked = recheck_stored_fits(plan, changed_inputs, choices.on_change, store, engine)
    if checked is plan:
        return plan
    if (checked.stale != plan.stale).any():  # a change that no digest shows may affect the truths too
        checked = with_truths(checked, check_stored=True)
    return advance_checkpoints(checked, store.read, restart=True)
