"""Prepare a submission: find what the store lacks, and decide into how many parts to split it."""

import math
import sys

from simsweep.core.batch import BatchOutcome
from simsweep.core.errors import count
from simsweep.core.result import Status
from simsweep.core.times import duration
from simsweep.execute.clusters.arrays.record import StudySplit
from simsweep.execute.clusters.config import BatchSystemConfig, LocalConfig
from simsweep.plan.plan import Plan
from simsweep.store.zarr_store.location import Folder, Location
from simsweep.store.zarr_store.root import has_arrays, read_root
from simsweep.store.zarr_store.snapshot import open_snapshot
from simsweep.study.checked import CheckedStudy
from simsweep.workflows.parts.frozen_study import freeze_study, has_digest, study_digest
from simsweep.workflows.running.computing import apply_plan_to_store
from simsweep.workflows.running.planning import plan_run
from simsweep.workflows.running.preview import run_pilot
from simsweep.workflows.running.progress import Progress
from simsweep.workflows.running.session import RunOptions, open_session
from simsweep.workflows.running.updating import describe_complete, settle_and_warn

_SLOW_FIT_SECONDS = 10.0  # the least that a fit takes if the pilot gave up on it
_MAX_DEFAULT_TASKS = 10_000  # unless the user asks for more


def tell(text: str) -> None:
    print(text, file=sys.stderr)


def can_resume(split: StudySplit, study: CheckedStudy, config: BatchSystemConfig) -> bool:
    """Whether an earlier split is unfinished, and has the same study, batch system and number of tasks."""
    is_open = bool(split.jobs) and split.folder.study.exists() and not split.folder.finished.exists()
    is_alike = split.kind == config.kind and config.tasks in (None, split.parts)
    return is_open and is_alike and has_digest(study, split.digest)


def plan_and_apply_changes(study: CheckedStudy, place: Location, choices: RunOptions, dry_run: bool) -> Plan:
    """Return the plan, after dealing with stored fits whose seed, options or code have changed.

    That happens before anything is submitted, because the merge job would find out too late. A dry run
    changes nothing.
    """
    if dry_run or not has_arrays(read_root(place)):
        return plan_run(study, open_snapshot(place, study.name), choices, engine=None)
    with open_session(study, place, LocalConfig(workers=1), Progress(True)) as session:
        plan = plan_run(study, session.writer.store, choices, session.engine)
        apply_plan_to_store(plan, session)
        settle_and_warn(plan, session)
    return plan


def report_complete(plan: Plan, store: str, earlier: StudySplit | None) -> None:
    """Say that the store lacks no fit, and mark an earlier split as finished."""
    if earlier and earlier.folder.path.exists():
        earlier.folder.finished.touch()
    tell(describe_complete(plan, store))
    _report_unscored(plan)


def _report_unscored(plan: Plan) -> None:
    if unscored := int(plan.pending_counts.scores.sum()):
        tell(
            f"{count(unscored, 'stored fit')} still lack a score, which needs no new fit."
            " `simsweep run SPEC --workers N` adds it, once no job is in the queue."
        )


def new_split(
    plan: Plan, config: BatchSystemConfig, store: str, earlier: StudySplit | None, dry_run: bool
) -> StudySplit:
    """Estimate the cost with a pilot, choose the number of parts, and save the study for the tasks."""
    study, fits = plan.study, int(plan.pending_counts.fits.sum())
    frozen = freeze_study(study)
    pilot = run_pilot(plan)
    seconds = pilot.costs.seconds_left() if pilot.costs.total_fits else _SLOW_FIT_SECONDS * fits
    about = "about" if pilot.costs.total_fits and not study.precision else "at least"
    tell(f"{study.name}: {count(fits, 'fit')} to do, {about} {duration(seconds)} of CPU time, into {store}")
    _warn_of_failures(pilot.outcome, study)
    _report_unscored(plan)
    parts = config.tasks or _default_task_count(plan, config, seconds)
    split = StudySplit(store, config.kind, earlier.number + 1 if earlier else 1, study_digest(study), parts)
    while split.folder.path.exists():  # its parts are of another study
        split.number += 1
    if not dry_run:
        Folder(str(split.folder.path)).write(split.folder.study.name, frozen)
    return split


def _warn_of_failures(pilot: BatchOutcome, study: CheckedStudy) -> None:
    for e, estimator in enumerate(study.estimators):
        own = [fits.values for fits in pilot.fits if fits.estimator == e]
        if own and all((values["status"] >= Status.FAILED).all() for values in own):
            tell(
                f"Warning: every fit of {estimator.name} failed on this machine: {own[0]['message'][0]}."
                " Unless the nodes differ, cancel the jobs and correct it."
            )


def _default_task_count(plan: Plan, config: BatchSystemConfig, seconds: float) -> int:
    """Return as many tasks as the work is worth, up to `max_jobs`, or more to stay within the walltime."""
    left, precision = plan.pending_counts.fits, plan.study.precision
    needed_for_walltime = math.ceil(seconds / (config.cores * config.walltime / 2))
    if precision:
        seconds *= precision.checkpoints[-1] / precision.checkpoints[0]
        max_useful = int(left.any(axis=1).sum())
    else:
        max_useful = math.ceil(left.max(axis=1).sum() / config.cores)
    return min(
        max(config.jobs_for(int(left.sum()), seconds), needed_for_walltime), max_useful, _MAX_DEFAULT_TASKS
    )
