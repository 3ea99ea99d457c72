"""Find the state of each part of a job array, from the queue and from the part's file."""

from dataclasses import dataclass
from enum import StrEnum

from simsweep.core.errors import InputError
from simsweep.execute.clusters.arrays.record import StudySplit, SubmittedJob
from simsweep.execute.clusters.job_records import belongs_to_job
from simsweep.execute.clusters.queues import QUEUES
from simsweep.execute.clusters.queues.queue import QueueEntry
from simsweep.store.parts.file import part_progress


class PartState(StrEnum):
    """The state of a part. The values are the words that `status` prints."""

    QUEUED = "queued"
    RUNNING = "running"
    DONE = "done"
    #: Incomplete, and no task in the queue is for it.
    LOST = "lost"


@dataclass(frozen=True)
class SavedPart:
    """The contents of a part's file. The defaults stand for a part that has no file yet."""

    fits: int = 0
    complete: bool = False
    damaged: bool = False


@dataclass(frozen=True)
class JobsInQueue:
    """A split's jobs that have not ended."""

    #: The tasks, by the number of the part that each computes.
    tasks: dict[int, QueueEntry]
    merges: list[QueueEntry]

    def array_ids(self) -> list[str]:
        return list(dict.fromkeys(entry.job for entry in self.tasks.values()))

    def job_ids(self) -> list[str]:
        """Return all ids, with the merge jobs first, so that cancelling the tasks does not start a merge."""
        return [entry.job for entry in self.merges] + self.array_ids()


def ask_queue(split: StudySplit) -> JobsInQueue:
    """Return the split's jobs that have not ended, and fill in any ids that its record lacks.

    Call this before reading the parts, because tasks end meanwhile. Raises QueueError if the queue does not
    answer.
    """
    found = JobsInQueue({}, [])
    if not split.jobs:
        return found
    entries = QUEUES[split.kind].entries([job.id for job in split.jobs if job.id])
    for job in split.jobs:
        for entry in entries:
            if not belongs_to_job(entry, job.name, job.id):
                continue
            job.id = entry.job
            if job.parts:
                found.tasks.update(dict.fromkeys(_parts_of(job, entry), entry))
            else:
                found.merges.append(entry)
    return found


def _parts_of(job: SubmittedJob, entry: QueueEntry) -> list[int]:
    """Return the parts that an entry computes. An entry without an index stands for the whole job."""
    return job.parts if entry.task is None else job.parts[entry.task - 1 : entry.task]


def read_saved_parts(split: StudySplit) -> dict[int, SavedPart]:
    saved, folder = {}, split.folder
    for part in range(1, split.parts + 1):
        saved[part] = SavedPart()
        if folder.part(part).exists():
            try:
                found = part_progress(folder.part(part))
                saved[part] = SavedPart(found.done, found.complete)
            except InputError:
                saved[part] = SavedPart(damaged=True)
    return saved


def parts_by_state(in_queue: JobsInQueue, saved: dict[int, SavedPart]) -> dict[PartState, list[int]]:
    states: dict[PartState, list[int]] = {state: [] for state in PartState}
    for part in saved:
        if saved[part].complete:
            state = PartState.DONE
        elif part in in_queue.tasks:
            state = PartState.RUNNING if in_queue.tasks[part].running else PartState.QUEUED
        else:
            state = PartState.LOST
        states[state].append(part)
    return states


def consecutive_ranges(numbers: list[int]) -> list[tuple[int, int]]:
    """Return the first and last of each run of consecutive numbers: [(1, 3), (7, 7)] for [1, 2, 3, 7]."""
    runs: list[tuple[int, int]] = []
    for number in numbers:
        if runs and runs[-1][1] == number - 1:
            runs[-1] = runs[-1][0], number
        else:
            runs.append((number, number))
    return runs
