"""Record which jobs were submitted for a store, in small files in a folder beside it.

Each job is recorded under its name before it is submitted, so a kill or a lost answer cannot hide one.
"""

import json
import os
import re
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import asdict, dataclass, field

from simsweep.core.errors import count, listing
from simsweep.execute.clusters.queues import QUEUES
from simsweep.execute.clusters.queues.queue import QueueEntry, QueueError
from simsweep.store.zarr_store.location import Folder

_WORKER_JOBS_FILE = "workers-{}.json"


def jobs_folder(store: str) -> Folder:
    """Return the folder for a store's job records: results/NAME.zarr.jobs for results/NAME.zarr.

    For a store on S3, the folder is under ./results.
    """
    if "://" in store:
        return Folder(os.path.join("results", re.sub(r"[^\w.-]+", "_", store.rstrip("/")) + ".jobs"))
    beside = Folder(store).path
    name = os.path.normpath(store) if os.path.basename(os.path.normpath(store)) == beside.name else beside
    return Folder(f"{name}.jobs")


def belongs_to_job(entry: QueueEntry, name: str, job: str | None) -> bool:
    """Whether the entry is of the job with this name or id. A user's directive may have renamed the job."""
    return entry.name == name or (entry.job == job and not entry.name.startswith("simsweep-"))


@dataclass
class WorkerJobs:
    """The jobs that Dask drivers have submitted for one store, and have not yet seen to end."""

    kind: str
    #: Each job's id by its name, or None while that is not known.
    ids: dict[str, str | None] = field(default_factory=dict)

    @classmethod
    def read(cls, store: str) -> list["WorkerJobs"]:
        """Return the store's readable records, one for each kind of batch system."""
        records = []
        for path in sorted(jobs_folder(store).path.glob(_WORKER_JOBS_FILE.format("*"))):
            with suppress(OSError, ValueError, TypeError):
                records.append(cls(**json.loads(path.read_bytes())))
        return records

    def save(self, store: str) -> None:
        """Write the record, or delete it if it has no jobs. A run goes on even if that fails."""
        folder, key = jobs_folder(store), _WORKER_JOBS_FILE.format(self.kind)
        with suppress(OSError):
            if self.ids:
                folder.write(key, json.dumps(asdict(self)).encode())
            else:
                folder.delete(key)
                folder.path.rmdir()

    def entries_in_queue(self) -> dict[str, QueueEntry]:
        """Return the jobs that have not ended, by name. Raises QueueError if the queue cannot be asked."""
        names = {job: name for name, job in self.ids.items() if job}
        found = {}
        for entry in QUEUES[self.kind].entries(names):
            name = entry.name if entry.name in self.ids else names.get(entry.job)
            if name and belongs_to_job(entry, name, self.ids[name]):
                found[name] = entry
        return found

    def cancel_all(self) -> list[str]:
        """Cancel the jobs that are still in the queue, and return their ids."""
        jobs = [entry.job for entry in self.entries_in_queue().values()]
        if jobs:
            QUEUES[self.kind].cancel(jobs)
        self.ids.clear()
        return jobs


def cancel_left_behind(store: str, tell: Callable[[str], None]) -> int:
    """Cancel the jobs of a driver that was killed, and count them. No driver may be writing the store."""
    cancelled = 0
    for record in WorkerJobs.read(store):
        try:
            jobs = record.cancel_all()
        except QueueError as error:
            tell(f"An earlier run may have left jobs in the queue, and they could not be cancelled: {error}.")
            continue
        record.save(store)
        cancelled += len(jobs)
        if jobs:
            tell(f"Cancelled {_count_and_list(jobs)} that an earlier run had left in the queue.")
    return cancelled


def describe_left_behind(store: str) -> list[str]:
    """Return the lines of `status` on jobs that an ended run left. No driver may be writing the store."""
    lines = []
    for record in WorkerJobs.read(store):
        try:
            if jobs := [entry.job for entry in record.entries_in_queue().values()]:
                lines.append(
                    f"A run that has ended left {_count_and_list(jobs)} in the queue."
                    " `simsweep cancel` or the next run removes them."
                )
        except QueueError as error:
            lines.append(f"A run may have left jobs in the queue, which cannot be asked: {error}.")
    return lines


def _count_and_list(jobs: Collection[str]) -> str:
    return f"{count(len(jobs), 'job')} ({listing(jobs, 6)})"
