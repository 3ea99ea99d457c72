"""Send the missing parts of a split, and the job that merges them."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from time import sleep

from simsweep.execute.clusters.arrays.record import StudySplit, SubmittedJob
from simsweep.execute.clusters.arrays.scripts import array_script
from simsweep.execute.clusters.arrays.state import JobsInQueue, ask_queue
from simsweep.execute.clusters.config import BatchSystemConfig
from simsweep.execute.clusters.queues import QUEUES
from simsweep.execute.clusters.queues.queue import QueueError, QueueErrorKind, new_job_name

_RETRY_SECONDS = (1, 2, 4, 8, 16)  # the pauses between attempts, while the batch system is busy

#: A function that submits a job to start after the jobs with the given ids, and returns its id.
SendJob = Callable[[SubmittedJob, Sequence[str]], str]


def send_missing(
    config: BatchSystemConfig, study: str, missing: list[int], in_queue: JobsInQueue, send: SendJob
) -> None:
    """Send the ``missing`` parts in as many arrays as the site's limit calls for, and then the merge job.

    A batch system caps the running tasks of one array only. So where several arrays together could pass
    `max_jobs`, each waits for those before it.
    """
    limit = config.array_limit or QUEUES[config.kind].array_limit()
    logs = os.path.abspath(config.logs)
    arrays, tasks = in_queue.array_ids(), len(in_queue.tasks)
    for start in range(0, len(missing), limit):
        parts = missing[start : start + limit]
        tasks += len(parts)
        arrays.append(
            send(
                SubmittedJob(new_job_name(study), parts, logs),
                list(arrays) if tasks > config.max_jobs else [],
            )
        )
    merges = [entry.job for entry in in_queue.merges]
    send(SubmittedJob(new_job_name(f"merge-{study}"), [], logs), arrays + merges)


def submit_job(
    config: BatchSystemConfig,
    split: StudySplit,
    job: SubmittedJob,
    after: Sequence[str],
    tell: Callable[[str], None],
) -> str:
    """Put the job in the queue exactly once, however many attempts that takes, and return its id.

    Raises QueueError if the batch system does not take the job. ``tell`` shows the user a message.
    """
    queue = QUEUES[config.kind]
    split.jobs.append(job)
    split.save()
    while not job.id:
        try:
            job.id = queue.submit(array_script(config, split, job, after))
        except QueueError as error:
            if error.kind is QueueErrorKind.BUSY:
                tell(f"{queue.title} is not answering: {error}. Trying again.")
                _retry_while_busy(config, split, job, after)
            elif len(waited_for := _still_queued(split, after)) < len(after):
                after = waited_for  # some systems refuse to wait for a job that has ended
            else:
                split.jobs.remove(job)
                split.save()
                raise
    split.save()
    return job.id


def _retry_while_busy(
    config: BatchSystemConfig, split: StudySplit, job: SubmittedJob, after: Sequence[str]
) -> None:
    """Submit the job again after each pause, unless it turns out that an unanswered attempt was taken."""
    for pause in _RETRY_SECONDS:
        sleep(pause)
        try:
            live = ask_queue(split).job_ids()  # this fills in the id of a job that it finds by name
            script = array_script(config, split, job, [other for other in after if other in live])
            job.id = job.id or QUEUES[config.kind].submit(script)
            return
        except QueueError as error:
            if error.kind is not QueueErrorKind.BUSY or pause == _RETRY_SECONDS[-1]:
                raise


def _still_queued(split: StudySplit, jobs: Sequence[str]) -> Sequence[str]:
    """Return the ``jobs`` that have not ended, or all of them if the queue cannot be asked."""
    with suppress(QueueError):
        live = ask_queue(split).job_ids() if jobs else []
        return [job for job in jobs if job in live]
    return jobs
