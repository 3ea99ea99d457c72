"""Submit a study as a job array, and cancel its jobs."""

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, Literal

from simsweep.core.errors import IncompleteError, InputError, count, listing, require_known
from simsweep.core.problems import Problems
from simsweep.core.values import canonical
from simsweep.execute.clusters.arrays.record import StudySplit, SubmittedJob
from simsweep.execute.clusters.arrays.scripts import array_script
from simsweep.execute.clusters.arrays.sending import send_missing, submit_job
from simsweep.execute.clusters.arrays.state import (
    JobsInQueue,
    PartState,
    ask_queue,
    parts_by_state,
    read_saved_parts,
)
from simsweep.execute.clusters.config import BatchSystemConfig, ClusterSource, read_cluster
from simsweep.execute.clusters.job_records import WorkerJobs, cancel_left_behind, jobs_folder
from simsweep.execute.clusters.queues import QUEUES
from simsweep.execute.clusters.queues.queue import QueueError, QueueErrorKind
from simsweep.files.store_names import store_named_by
from simsweep.store.zarr_store.location import locate
from simsweep.store.zarr_store.lock import StoreLock, is_running
from simsweep.study.spec import StudyLike, resolve
from simsweep.workflows.parts.job_status import name_parts
from simsweep.workflows.parts.splitting import (
    can_resume,
    new_split,
    plan_and_apply_changes,
    report_complete,
    tell,
)
from simsweep.workflows.running.session import RunOptions, locate_store, read_redo


def submit(
    study: StudyLike,
    out: str | os.PathLike[str] | None = None,
    *,
    cluster: str | os.PathLike[str] | dict[str, Any] | None = None,
    replications: int | None = None,
    tasks: int | None = None,
    on_change: Literal["stop", "recompute", "keep"] = "stop",
    redo: str | Sequence[str] | None = None,
    retry_failed: bool = False,
    dry_run: bool = False,
) -> list[str]:
    """Send what a study's store lacks to a batch system as a job array, with a merge job after it.

    It returns without waiting. Called again, it sends only the parts that are neither done nor in the queue.

    Parameters
    ----------
    study
        A `Study`, a dictionary with a spec's keys, or the path of a spec.
    out
        The store. The default is ``results/NAME.zarr``.
    cluster
        A cluster file of kind slurm, sge, pbs or lsf, or its keys. The default is ``./cluster.yaml``.
    replications
        In place of the study's own count or precision.
    tasks
        Into how many tasks the study is split. The default follows from its cost.
    on_change, redo, retry_failed
        As for `run`.
    dry_run
        Print the job scripts. Nothing is submitted or written.

    Returns
    -------
    list of str
        The ids of the jobs that were submitted. The last is the merge job.

    Examples
    --------
    >>> blocks = [{"model": lambda rng, n: rng.normal(size=n), "grid": {"n": [5, 10]}}]
    >>> study = {"name": "means", "seed": 1, "replications": 1000, "scenarios": blocks}
    >>> study["estimators"] = {"mean": lambda data: {"mu": data.mean()}}
    >>> cluster = {"kind": "slurm", "max_jobs": 10, "array_limit": 1000}
    >>> submit(study, cluster=cluster, tasks=20, dry_run=True)  # doctest: +ELLIPSIS
    #!/bin/bash
    ...
    #SBATCH --array=1-20%10
    ...
    []
    """
    require_known(on_change, ("stop", "recompute", "keep"), "on_change")
    config = _read_batch_system(cluster, tasks, dry_run)
    choices = RunOptions(on_change, retry_failed, redo=read_redo(redo))
    checked = resolve(study, replications)
    place = locate_store(checked, out)
    with _one_submit_at_a_time(place.name, dry_run):
        earlier = StudySplit.read(place.name)
        in_queue = _ask_queue(earlier)
        starts_afresh = retry_failed or choices.redo
        split = earlier if earlier and not starts_afresh and can_resume(earlier, checked, config) else None
        if not in_queue.job_ids():
            plan = plan_and_apply_changes(checked, place, choices, dry_run)
            if not plan.pending_counts.fits.any():
                report_complete(plan, place.name, None if dry_run else earlier)
                return []
            split = split or new_split(plan, config, place.name, earlier, dry_run)
        if split is None:
            raise InputError(
                f"{place.name} has jobs in the queue ({listing(in_queue.job_ids(), 6)}) for another version"
                " of the study, or with other options. They compute it as it was submitted. Wait for them, or"
                f" run `simsweep cancel {place.name}`, and then submit again."
            )
        return _send_jobs(config, checked.name, split, in_queue, dry_run)


def cancel(store: str | os.PathLike[str]) -> int:
    """Cancel the jobs that `submit` sent for a store, and any that a killed `run` left in the queue.

    What the tasks have saved is kept, and `submit` carries on from it.

    Parameters
    ----------
    store
        The store, or the path of a spec, which stands for its default store.

    Returns
    -------
    int
        How many tasks and jobs were cancelled.

    Examples
    --------
    >>> cancel("results/never-submitted.zarr")
    0
    """
    store = store_named_by(os.fspath(store))
    split = StudySplit.read(store)
    in_queue = _ask_queue(split)
    if split and in_queue.job_ids():
        try:
            QUEUES[split.kind].cancel(in_queue.job_ids())
        except QueueError as error:
            raise IncompleteError(f"The jobs could not be cancelled: {error}. Try again.") from None
        tell(
            f"Cancelled {count(len(in_queue.tasks), 'task')} and {count(len(in_queue.merges), 'merge job')}."
            " `simsweep submit` carries on from what they saved, and"
            f" `simsweep merge {store} {split.folder.path}` puts that into the store now."
        )
    cancelled = len(in_queue.tasks) + len(in_queue.merges)
    if WorkerJobs.read(store) and is_running(locate(store)):
        tell(f"A run is writing {store}. Interrupt it, and it cancels its own jobs.")
        return cancelled
    cancelled += cancel_left_behind(store, tell)
    if WorkerJobs.read(store):
        raise IncompleteError("Some jobs may still be in the queue. Try again.")
    if not cancelled:
        hint = "" if split else " If you submitted with --out, name that store."
        tell(f"{store} has no jobs in the queue.{hint}")
    return cancelled


def _read_batch_system(source: ClusterSource, tasks: int | None, dry_run: bool) -> BatchSystemConfig:
    """Read the cluster file, which must name a batch system. ``tasks`` overrides the file's own number."""
    config = read_cluster(source)
    if not isinstance(config, BatchSystemConfig):
        raise InputError(
            f"`submit` needs a batch system, and the cluster is of kind {config.kind}. Write `kind: slurm`"
            " (or sge, pbs, lsf) in cluster.yaml, or name such a file with --cluster. Or use `simsweep run`."
        )
    if tasks is not None:
        problems = Problems("The number of tasks")
        problems.check(BatchSystemConfig, {"tasks": canonical(tasks)}, ())
        problems.raise_any()
        config = config.model_copy(update={"tasks": canonical(tasks)})
    if not dry_run:
        QUEUES[config.kind].require_installed("add --dry-run to see the scripts")
    if config.options:
        tell(f"`submit` does not use Dask's `options` ({listing(config.options)}). Use `directives`.")
    return config


@contextmanager
def _one_submit_at_a_time(store: str, dry_run: bool) -> Iterator[None]:
    """Lock the store's job records, because two calls of `submit` at once would both send what is missing."""
    if dry_run:
        yield
        return
    folder = jobs_folder(store)
    is_new = not folder.path.exists()
    try:
        lock = StoreLock(folder, tell)
        try:
            yield
        finally:
            lock.release()
            if is_new and not any(folder.path.glob("*.json")):
                shutil.rmtree(folder.path, ignore_errors=True)  # a refused study leaves nothing behind
    except OSError as error:
        raise InputError(
            f"{error.filename or folder.name} cannot be written: {error.strerror or error}."
            " Check --out, and `logs` in the cluster file."
        ) from None


def _ask_queue(split: StudySplit | None) -> JobsInQueue:
    if split is None or split.folder.finished.exists():
        return JobsInQueue({}, [])
    try:
        return ask_queue(split)
    except QueueError as error:
        raise IncompleteError(
            f"{QUEUES[split.kind].title} does not say which of the study's jobs are in its queue: {error}."
            " Nothing was changed. Try again later, on the cluster's login node."
        ) from None


def _send_jobs(
    config: BatchSystemConfig, study: str, split: StudySplit, in_queue: JobsInQueue, dry_run: bool
) -> list[str]:
    """Submit the parts that are neither done nor in the queue, and a merge job. Return the jobs' ids."""
    saved = read_saved_parts(split)
    missing = parts_by_state(in_queue, saved)[PartState.LOST]
    if not missing and in_queue.merges:
        tell("Every part is done or in the queue, and so is the merge job. Nothing was submitted.")
        return []
    if dry_run:
        send_missing(config, study, missing, in_queue, partial(_print_script, config, split))
        tell(f"This was a dry run. It would submit {count(len(missing), 'task')} and a merge job.")
        return []

    os.makedirs(config.logs, exist_ok=True)
    for part in missing:
        if saved[part].damaged:
            split.folder.set_aside(part)
    queue, is_resubmission, earlier_jobs = QUEUES[config.kind], bool(split.jobs), len(split.jobs)
    try:
        send_missing(config, study, missing, in_queue, partial(submit_job, config, split, tell=tell))
    except QueueError as error:
        raise _submission_error(queue.title, error, split.jobs[earlier_jobs:]) from None
    jobs = [job.id for job in split.jobs[earlier_jobs:] if job.id]
    if missing:
        which = f" for {name_parts(missing)}" if is_resubmission else ""
        tell(
            f"Submitted {count(len(missing), 'task')}{which} to {queue.title}, as job {listing(jobs[:-1])},"
            f" with {count(config.cores, 'core')} each and up to {config.max_jobs:,} at a time."
        )
    tell(
        f"Job {jobs[-1]} merges the parts. Logs: {config.logs}/. To follow it: simsweep status {split.store}"
    )
    return jobs


def _print_script(
    config: BatchSystemConfig, split: StudySplit, job: SubmittedJob, after: Sequence[str]
) -> str:
    """Print a job's script for a dry run, and return a placeholder for its id."""
    print(array_script(config, split, job, after))
    return f"JOB_OF_PART_{job.parts[0]}" if job.parts else ""


def _submission_error(title: str, error: QueueError, sent: list[SubmittedJob]) -> IncompleteError:
    advice = {
        QueueErrorKind.BUSY: "Run the same command again later.",
        QueueErrorKind.FULL: (
            "Submit again once your queue is shorter, or use fewer --tasks with more `cores`."
        ),
        QueueErrorKind.REFUSED: "Check the cluster file: --dry-run prints the scripts.",
    }[error.kind]
    if tasks := sum(len(job.parts) for job in sent if job.id):
        advice += f" It took {count(tasks, 'task')} before that, which a second `submit` will not send again."
    return IncompleteError(f"{title} did not take a job: {error}.\n{advice}")
