"""Plan a run against its store: read the statuses, gather the evidence, and settle what has changed."""

from dataclasses import replace

from simsweep.execute.engine import Engine
from simsweep.plan.plan import Plan, make_plan
from simsweep.plan.stopping import advance_checkpoints
from simsweep.store.zarr_store.snapshot import Snapshot
from simsweep.study.checked import CheckedStudy
from simsweep.workflows.checks.evidence import find_changed_inputs, gather_evidence
from simsweep.workflows.checks.recheck import recheck, settle_certain_changes
from simsweep.workflows.running.session import Choices
from simsweep.workflows.running.truths import with_truths


def plan_run(study: CheckedStudy, store: Snapshot, choices: Choices, engine: Engine | None) -> Plan:
    """Nothing is written. Raises InputError for a change that the user has to decide on.

    Without an engine, no stored fit is computed again, and edits that a sample might clear stay in the plan's
    ``changes``.
    """
    plan = make_plan(study, store.manifest, store.statuses(), choices.retry_failed, choices.share)
    evidence = gather_evidence(study, store.manifest.evidence)
    signs = find_changed_inputs(store.manifest.evidence, evidence)
    plan = replace(plan, manifest=replace(plan.manifest, evidence=evidence))
    plan = settle_certain_changes(plan, signs, choices.on_change, store)
    plan = with_truths(plan, doubted=bool(signs) or store.manifest.evidence is None)
    plan = advance_checkpoints(plan, store.read)
    if engine is None or (checked := recheck(plan, signs, choices.on_change, store, engine)) is plan:
        return plan
    if (checked.stale != plan.stale).any():  # a change that left no sign may have touched the truth too
        checked = with_truths(checked, doubted=True)
    return advance_checkpoints(checked, store.read, afresh=True)
