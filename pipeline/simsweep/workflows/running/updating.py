"""A run from start to end: plan, try each function, compute, check and report."""

from dataclasses import replace

from simsweep.core.errors import count, listing
from simsweep.core.times import duration
from simsweep.plan.plan import Plan
from simsweep.plan.shares import PartNumber
from simsweep.store.earlier_code import describe_earlier_fits
from simsweep.study.checked import CheckedStudy
from simsweep.workflows.checks.refusals import marking_spoiled_fits
from simsweep.workflows.checks.unseen_changes import advice_on_depends, with_inputs_edited_meanwhile
from simsweep.workflows.running.computing import (
    apply_plan_to_store,
    compute_pending_fits,
    try_each_function,
    warn_if_session_differs,
)
from simsweep.workflows.running.planning import plan_run
from simsweep.workflows.running.progress import Progress
from simsweep.workflows.running.provenance import describe_run
from simsweep.workflows.running.recorder import OutcomeRecorder
from simsweep.workflows.running.session import RunOptions, RunSession

_SLOW_RUN_SECONDS = 5.0  # a longer run says where its time went


def update_store(
    study: CheckedStudy, session: RunSession, choices: RunOptions, part: PartNumber | None = None
) -> Plan:
    """Compute the study's fits that the store lacks. Return the last plan, which has no work left.

    ``part`` is for messages and the run's record. It is ``choices.share`` that limits the fits.
    """
    with marking_spoiled_fits(study, session.writer):
        return _update(study, session, choices, part)


def _update(study: CheckedStudy, session: RunSession, choices: RunOptions, part: PartNumber | None) -> Plan:
    writer, engine, progress = session.writer, session.engine, session.progress
    plan = plan_run(study, writer.store, choices, engine)
    if not plan.has_work:
        apply_plan_to_store(plan, session)
        settle_and_warn(plan, session)
        if part is None:
            progress.tell(describe_complete(plan, writer.location.name))
        return plan

    progress.tell(_describe_work(plan, writer.location.name, part))
    recorder = OutcomeRecorder(plan, writer, session.interrupts, progress)
    trial = try_each_function(plan, session)
    record = describe_run(study, writer.location, engine.cluster.kind)
    runs = (*plan.manifest.runs, record | {"parts": part.n} if part else record)
    manifest = recorder.amend_manifest(replace(plan.manifest, runs=runs).extended_for(trial.fits), trial)
    apply_plan_to_store(replace(plan, manifest=manifest), session)
    if choices.redo:
        progress.tell(
            "If this run is interrupted, carry on without --redo, which would start these fits afresh."
        )
    recorder.costs.record(trial)
    if engine.is_local:  # the nodes of a cluster may have another CPU, so there they do every fit
        recorder.record(trial)
    warn_if_session_differs(plan, session, trial)
    start_up = progress.elapsed()

    try:
        plan = compute_pending_fits(plan, session, recorder, choices.keep_going)
    finally:
        recorder.write()
    cautions = recorder.reproducibility.find_cautions(
        plan, writer.store, engine, recorder.costs.total_seconds
    )
    with session.interrupts.deferred():
        writer.commit(writer.manifest.with_cautions(cautions))
    settle_and_warn(plan, session)
    _report_end(recorder, [caution.text for caution in cautions], progress, start_up)
    return plan


def settle_and_warn(plan: Plan, session: RunSession) -> None:
    """Record what the run has learnt of the study's inputs, and warn of the fits that remain in doubt."""
    writer = session.writer
    statuses = writer.store.statuses() if plan.stale.any() else plan.statuses
    plan = plan.after_writing(writer.manifest, statuses)
    manifest = with_inputs_edited_meanwhile(plan, session.engine.used_inputs)
    if advice := advice_on_depends(replace(plan, manifest=manifest), writer.store):
        assert manifest.evidence
        manifest = replace(manifest, evidence=replace(manifest.evidence, has_advised_depends=True))
    with session.interrupts.deferred():
        writer.commit(manifest)
    for text in filter(None, [*plan.warnings, *describe_earlier_fits(manifest.earlier_code), advice]):
        session.progress.warn(text)


def describe_complete(plan: Plan, store: str) -> str:
    text = f"{plan.study.name} is complete: all {_describe_planned(plan)} are in {store}."
    if plan.too_slow_to_sample:
        text += (
            f" Those of {listing(plan.too_slow_to_sample, 5)} are too slow to check by computing one again."
        )
    return text


def _describe_planned(plan: Plan) -> str:
    return count(int(plan.manifest.planned.sum()), "fit")


def _describe_work(plan: Plan, store: str, part: PartNumber | None) -> str:
    fits, scores = int(plan.pending_counts.fits.sum()), int(plan.pending_counts.scores.sum())
    scoring = f", and {count(scores, 'stored fit')} to score" if scores else ""
    name = f"{plan.study.name}, part {part}" if part else plan.study.name
    return f"{name}: {fits:,} of {_describe_planned(plan)} to do{scoring}, into {store}"


def _report_end(recorder: OutcomeRecorder, warnings: list[str], progress: Progress, start_up: float) -> None:
    progress.close()
    seconds, failures = progress.elapsed(), recorder.failures
    for text in [*warnings, *map(failures.explain, failures.always_failing(min_failures=1))]:
        progress.warn(text)
    failed = int(failures.counts.sum())
    outcome = f", of which {failed:,} failed: `simsweep status` says why." if failed else "."
    progress.tell(f"Finished {count(recorder.fit_count, 'fit')} in {duration(seconds)}{outcome}")
    if seconds > _SLOW_RUN_SECONDS:
        progress.tell(recorder.describe_time_spent(seconds, start_up))
