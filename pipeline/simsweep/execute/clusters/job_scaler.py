"""Keep as many worker jobs in a batch system as the work left is worth.

Dask's adaptive scaling sees only the window of batches, not the work behind it. It waits for ever for a job
that died before its worker connected, and it takes any failure of the submit command as final.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from time import monotonic, sleep

from simsweep.core.errors import IncompleteError, count
from simsweep.execute.clusters.job_records import WorkerJobs
from simsweep.execute.clusters.queues import QUEUES
from simsweep.execute.clusters.queues.queue import (
    QueueEntry,
    QueueError,
    QueueErrorKind,
    log_tail,
    new_job_name,
)

_MAX_DEATHS = 3  # in a row, of jobs whose worker never connected
_MAX_REFUSALS = 3  # in a row, while the run has no job
_MAX_SECONDS_WITHOUT_JOB = 900.0  # while the queue is busy or full
_MAX_RETRY_SECONDS = 120.0
_MAX_SUBMITTING_SECONDS = 2.0  # in one adjustment, since the number of jobs wanted may change meanwhile


class JobScaler:
    """Submits and cancels worker jobs, and keeps the record of them beside the store.

    A job and its worker have the same name. ``submit`` sends the job with a given name, and returns its id.
    """

    def __init__(
        self,
        kind: str,
        study: str,
        store: str | None,
        logs: str,
        submit: Callable[[str], str],
        tell: Callable[[str], None],
    ) -> None:
        self.why_no_worker = "jobs are being submitted."
        self._queue, self._study, self._store, self._logs = QUEUES[kind], study, store, logs
        self._submit, self._tell = submit, tell
        earlier = [record for record in WorkerJobs.read(store) if record.kind == kind] if store else []
        self._record = earlier[0] if earlier else WorkerJobs(kind)
        self._waiting: list[str] = []  # submitted, and the worker has not connected yet
        self._working: list[str] = []
        self._unwanted = set(self._record.ids)  # to be cancelled, until the queue no longer has them
        self._deaths = self._failures = self._refusals = 0
        self._began = self._last_had_job = monotonic()
        self._next_poll = self._next_submit = 0.0

    def adjust(self, wanted: int, busy: Mapping[str, bool]) -> None:
        """Submit or cancel jobs to approach the ``wanted`` number.

        ``busy`` tells for each connected worker, by name, whether it has a batch.
        """
        self._update_workers(busy)
        self._drop_spare_jobs(wanted, busy)
        if (self._waiting or self._unwanted) and monotonic() >= self._next_poll:
            # Poll less often as the run goes on, to spare the batch system.
            self._next_poll = monotonic() + min(2 + (monotonic() - self._began) / 10, 30)
            with suppress(QueueError):  # a later poll will do
                self._poll_queue()
        deadline = monotonic() + _MAX_SUBMITTING_SECONDS
        while self._job_count() < wanted and self._next_submit <= monotonic() < deadline:
            self._submit_job()
        if self._job_count():
            self._last_had_job = monotonic()

    def close(self) -> None:
        """Cancel every job. Those that cannot be cancelled stay on record for the next run."""
        for pause in (1, 2, 0):
            try:
                if self._record.ids:
                    self._record.cancel_all()
                break
            except QueueError as error:
                if not pause:
                    self._tell(
                        f"Up to {count(len(self._record.ids), 'job')} could not be cancelled: {error}."
                        " `simsweep cancel` or the next run tries again."
                    )
                sleep(pause)
        self._save_record()

    def _job_count(self) -> int:
        return len(self._waiting) + len(self._working)

    def _save_record(self) -> None:
        if self._store:
            self._record.save(self._store)

    def _update_workers(self, busy: Mapping[str, bool]) -> None:
        """Track which workers have connected or gone. Ignore those whose jobs are being cancelled."""
        self._unwanted.update(name for name in self._working if name not in busy)
        self._working = [name for name in self._working + self._waiting if name in busy]
        self._waiting = [name for name in self._waiting if name not in busy]
        if self._working:
            self._deaths = 0

    def _drop_spare_jobs(self, wanted: int, busy: Mapping[str, bool]) -> None:
        """Mark the jobs beyond the ``wanted`` number for cancelling.

        A waiting job keeps its place in the queue until the work has halved. A worker goes only if it is
        idle.
        """
        spare: list[str] = []
        if self._job_count() > 2 * wanted:
            spare += reversed(self._waiting)
        if sum(busy[name] for name in self._working) >= wanted:
            spare += [name for name in self._working if not busy[name]]
        for name in spare[: max(self._job_count() - wanted, 0)]:
            (self._working if name in busy else self._waiting).remove(name)
            self._unwanted.add(name)

    def _poll_queue(self) -> None:
        """Find the jobs that ended before their worker connected, and cancel the unwanted ones."""
        entries = self._record.entries_in_queue()
        ended = [name for name in self._waiting if name not in entries]
        self._waiting = [name for name in self._waiting if name in entries]
        if self._waiting and not self._working:
            self._explain_wait(entries[self._waiting[0]])
        for name in ended:
            self._note_death(self._record.ids.pop(name))
        for name in self._unwanted - set(entries):
            self._unwanted.remove(name)
            del self._record.ids[name]
        self._save_record()
        if self._unwanted:
            self._queue.cancel([entries[name].job for name in self._unwanted])

    def _explain_wait(self, entry: QueueEntry) -> None:
        self.why_no_worker = f"job {entry.job} is {self._queue.describe_state(entry)}."
        if entry.running:
            self.why_no_worker += f" Its log: {log_tail(self._logs, entry.job, lines=1).strip()}"

    def _note_death(self, job: str | None) -> None:
        if job is None:  # its submission got no answer, and it turns out not to have been taken
            return
        self._deaths += 1
        self.why_no_worker = (
            f"job {job} ended before its worker came. The end of its log:\n{log_tail(self._logs, job)}"
        )
        if self._deaths >= _MAX_DEATHS and not self._working:
            raise IncompleteError(
                f"{self._deaths} jobs in a row have died: {self.why_no_worker}\n"
                "Check `setup`, `python` and `interface` in the cluster file."
            )

    def _submit_job(self) -> None:
        name = new_job_name(self._study)
        self._record.ids[name] = None
        self._save_record()
        try:
            self._record.ids[name] = self._submit(name)
        except QueueError as error:
            self._unwanted.add(name)  # in case it was taken after all
            self._back_off(error)
        else:
            self._waiting.append(name)
            self._failures = self._refusals = 0
            self._save_record()

    def _back_off(self, error: QueueError) -> None:
        """Put off the next submission by 1, 2, 4, ... seconds. Give up only if the run has no job at all."""
        self._next_submit = monotonic() + min(2 ** min(self._failures, 10), _MAX_RETRY_SECONDS)
        self._failures += 1
        self._refusals = self._refusals + 1 if error.kind is QueueErrorKind.REFUSED else 0
        what = {
            QueueErrorKind.BUSY: "is not answering",
            QueueErrorKind.FULL: "takes no more jobs for now",
            QueueErrorKind.REFUSED: "refused the job",
        }
        message = f"{self._queue.title} {what[error.kind]}: {error}."
        if self._job_count():
            if self._failures == 1:
                self._tell(
                    f"{message} The run goes on with {count(self._job_count(), 'job')}, and tries again."
                )
            return
        self.why_no_worker = f"{message} Trying again."
        if self._refusals >= _MAX_REFUSALS:
            raise IncompleteError(f"{message}\n`simsweep plan` prints its script.")
        if monotonic() - self._last_had_job > _MAX_SECONDS_WITHOUT_JOB:
            raise IncompleteError(f"{message}\nRun the same command again later.")
