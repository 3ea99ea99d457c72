"""What `status` says of a store's jobs in a batch system."""

import os

from simsweep.core.errors import count, listing
from simsweep.execute.clusters.arrays.record import Split
from simsweep.execute.clusters.arrays.state import (
    InQueue,
    Progress,
    Stage,
    ask_queue,
    parts_by_stage,
    read_progress,
    runs_of,
)
from simsweep.execute.clusters.queues import QUEUES
from simsweep.execute.clusters.queues.queue import QueueError, log_tail
from simsweep.execute.clusters.records import WorkerJobs, describe_left_behind
from simsweep.store.location import locate
from simsweep.store.lock import is_running

_LOG_LINES = 6


def jobs_text(store: str | os.PathLike[str]) -> str:
    """Empty if no job is on record for the store, which need not exist."""
    store = os.fspath(store)
    lines = _describe_split(split) if (split := Split.read(store)) and split.jobs else []
    if WorkerJobs.read(store) and not is_running(locate(store)):
        lines += describe_left_behind(store)
    return "".join(f"{line}\n" for line in lines)


def name_parts(parts: list[int]) -> str:
    """As in "parts 1-3, 7"."""
    words = [str(first) if first == last else f"{first}-{last}" for first, last in runs_of(parts)]
    return f"part{'s' if len(parts) > 1 else ''} {listing(words, 8)}"


def _describe_split(split: Split) -> list[str]:
    queue = QUEUES[split.kind]
    title = f"Job array on {queue.title}, {count(split.parts, 'task')}"
    if split.folder.finished.exists():
        return [f"{title}: all done and merged."]
    try:
        in_queue = ask_queue(split)
    except QueueError as error:
        done = sum(part.complete for part in read_progress(split).values())
        return [f"{title}: {done:,} done. The queue cannot be asked about the rest: {error}."]
    progress = read_progress(split)
    stages, saved = parts_by_stage(in_queue, progress), sum(part.fits for part in progress.values())
    lines = [
        f"{title}: {', '.join(f'{len(parts):,} {stage}' for stage, parts in stages.items())}.",
        f"The parts in {split.folder.path} hold {count(saved, 'fit')}.",
    ]
    if queued := stages[Stage.QUEUED]:
        entry = in_queue.tasks[queued[0]]
        lines.append(f"The first queued task, of job {entry.job}, is {queue.details(entry)}.")
    if lost := stages[Stage.LOST]:
        lines += _describe_lost(split, lost, progress)
    return lines + _describe_merge(split, in_queue, bool(lost))


def _describe_lost(split: Split, lost: list[int], progress: dict[int, Progress]) -> list[str]:
    lines = [f"Lost: {name_parts(lost)}. `simsweep submit` sends what is missing again."]
    if damaged := [part for part in lost if progress[part].damaged]:
        lines.append(f"Damaged, and to be computed afresh: {name_parts(damaged)}.")
    job = next((job for job in reversed(split.jobs) if job.id and lost[0] in job.parts), None)
    if job and job.id:
        index = job.parts.index(lost[0]) + 1 if len(job.parts) > 1 else None
        lines += [f"The log of part {lost[0]} ends:", log_tail(job.logs, job.id, index, _LOG_LINES)]
    return lines


def _describe_merge(split: Split, in_queue: InQueue, any_lost: bool) -> list[str]:
    if in_queue.merges:
        entry = in_queue.merges[-1]
        return [f"The merge job, {entry.job}, is {'running' if entry.running else 'queued'}."]
    lines = [] if any_lost else ["No merge job is in the queue. `simsweep submit` sends one."]
    last = split.jobs[-1]
    if last.id and not last.parts:
        lines += ["The log of the last merge job ends:", log_tail(last.logs, last.id, lines=_LOG_LINES)]
    return lines
