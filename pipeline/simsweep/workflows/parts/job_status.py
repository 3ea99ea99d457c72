"""Describe a store's jobs in a batch system, for `status`."""

import os

from simsweep.core.errors import count, listing
from simsweep.execute.clusters.arrays.record import StudySplit
from simsweep.execute.clusters.arrays.state import (
    JobsInQueue,
    PartState,
    SavedPart,
    ask_queue,
    consecutive_ranges,
    parts_by_state,
    read_saved_parts,
)
from simsweep.execute.clusters.job_records import WorkerJobs, describe_left_behind
from simsweep.execute.clusters.queues import QUEUES
from simsweep.execute.clusters.queues.queue import QueueError, log_tail
from simsweep.store.zarr_store.location import locate
from simsweep.store.zarr_store.lock import is_running

_LOG_LINES = 6


def describe_jobs(store: str | os.PathLike[str]) -> str:
    """Return the lines on a store's jobs, or "" if none is on record. The store need not exist."""
    store = os.fspath(store)
    lines = _describe_split(split) if (split := StudySplit.read(store)) and split.jobs else []
    if WorkerJobs.read(store) and not is_running(locate(store)):
        lines += describe_left_behind(store)
    return "".join(f"{line}\n" for line in lines)


def name_parts(parts: list[int]) -> str:
    """Return the parts in words, as in "parts 1-3, 7"."""
    words = [str(first) if first == last else f"{first}-{last}" for first, last in consecutive_ranges(parts)]
    return f"part{'s' if len(parts) > 1 else ''} {listing(words, 8)}"


def _describe_split(split: StudySplit) -> list[str]:
    queue = QUEUES[split.kind]
    title = f"Job array on {queue.title}, {count(split.parts, 'task')}"
    if split.folder.finished.exists():
        return [f"{title}: all done and merged."]
    try:
        in_queue = ask_queue(split)
    except QueueError as error:
        done = sum(part.complete for part in read_saved_parts(split).values())
        return [f"{title}: {done:,} done. The queue cannot be asked about the rest: {error}."]
    saved = read_saved_parts(split)
    states, fits = parts_by_state(in_queue, saved), sum(part.fits for part in saved.values())
    lines = [
        f"{title}: {', '.join(f'{len(parts):,} {state}' for state, parts in states.items())}.",
        f"The parts in {split.folder.path} hold {count(fits, 'fit')}.",
    ]
    if queued := states[PartState.QUEUED]:
        entry = in_queue.tasks[queued[0]]
        lines.append(f"The first queued task, of job {entry.job}, is {queue.describe_state(entry)}.")
    if lost := states[PartState.LOST]:
        lines += _describe_lost(split, lost, saved)
    return lines + _describe_merge(split, in_queue, bool(lost))


def _describe_lost(split: StudySplit, lost: list[int], saved: dict[int, SavedPart]) -> list[str]:
    lines = [f"Lost: {name_parts(lost)}. `simsweep submit` sends what is missing again."]
    if damaged := [part for part in lost if saved[part].damaged]:
        lines.append(f"Damaged, and to be computed afresh: {name_parts(damaged)}.")
    job = next((job for job in reversed(split.jobs) if job.id and lost[0] in job.parts), None)
    if job and job.id:
        index = job.parts.index(lost[0]) + 1 if len(job.parts) > 1 else None
        lines += [f"The log of part {lost[0]} ends:", log_tail(job.logs, job.id, index, _LOG_LINES)]
    return lines


def _describe_merge(split: StudySplit, in_queue: JobsInQueue, any_lost: bool) -> list[str]:
    if in_queue.merges:
        entry = in_queue.merges[-1]
        return [f"The merge job, {entry.job}, is {'running' if entry.running else 'queued'}."]
    lines = [] if any_lost else ["No merge job is in the queue. `simsweep submit` sends one."]
    last = split.jobs[-1]
    if last.id and not last.parts:
        lines += ["The log of the last merge job ends:", log_tail(last.logs, last.id, lines=_LOG_LINES)]
    return lines
