"""Keep a bounded window of batches on a Dask cluster."""

import contextlib
import math
import pickle
import queue
import uuid
from collections.abc import Iterator
from time import monotonic

from distributed import Future, KilledWorker

from simsweep.core.batch import BatchOutcome, Piece, count_fits, split_pieces
from simsweep.core.errors import IncompleteError, describe_error
from simsweep.core.result import Status
from simsweep.execute import clusters, worker
from simsweep.execute.batches import BatchSupply, batch_budget
from simsweep.execute.clusters.running_cluster import RunningCluster
from simsweep.execute.clusters.turnover import WorkerTurnover
from simsweep.execute.executor import ExecutorSetup
from simsweep.execute.pool import ProcessPool
from simsweep.execute.work_left import WorkLeft
from simsweep.execute.worker import WorkerAnswer
from simsweep.fitting.collector import FitCollector
from simsweep.fitting.returns.row import FitRow

# The scheduler unpickles every task, and it may lack simsweep. So a task is `eval` of one of these.
_RUN_BATCH = "__import__('importlib').import_module('simsweep.execute.worker').run_batch(*arguments)"
_END_RUN = "__import__('importlib').import_module('simsweep.execute.worker').end_run(run)"

_MAX_INLINE_PROGRAM_BYTES = 20_000  # a larger program is sent only to workers that ask for it


@contextlib.contextmanager
def open_dask_executor(assignment: ExecutorSetup, pool: ProcessPool) -> Iterator["DaskExecutor"]:
    """Start or reach the cluster, and yield its executor. A local cluster passes its batches to ``pool``."""
    cluster, run = assignment.cluster, uuid.uuid4().hex
    with clusters.connect(
        cluster, assignment.study, assignment.fits, assignment.tell, store=assignment.store or None
    ) as running:
        executor = DaskExecutor(running, run, pool)
        if cluster.kind == "local":
            worker.POOLS[run] = pool
        try:
            yield executor
        finally:  # fit processes end first: a worker waits for its running batches before it closes
            if cluster.kind == "local":
                worker.end_run(run)
            else:
                executor.close()


class DaskExecutor:
    """An `Executor` that keeps two batches per worker thread on the cluster."""

    def __init__(self, cluster: RunningCluster, run: str, pool: ProcessPool) -> None:
        self.slots = 0
        self._cluster, self._client, self._run, self._pool = cluster, cluster.client, run, pool
        #: Batches whose workers died. Each runs again with nothing beside it, while `_is_isolating`.
        self._suspect_batches: list[list[Piece]] = []
        self._in_flight: dict[str, tuple[Future, list[Piece]]] = {}
        self._answers: queue.SimpleQueue[tuple[str, WorkerAnswer | BaseException]] = queue.SimpleQueue()
        self._is_isolating = False
        self._turnover = WorkerTurnover(cluster.lifetime)
        self._work_left = WorkLeft()

    def outcomes(self, batches: BatchSupply) -> Iterator[BatchOutcome | None]:
        self._batches, self._polled_at = batches, -math.inf
        if self._cluster.is_elastic:
            self._work_left.time_warm_fits(batches, self._pool)
        while True:
            self._refill()
            if not self._in_flight:
                return
            try:
                answers = [self._answers.get(timeout=0.2)]
            except queue.Empty:
                yield None
                continue
            while not self._answers.empty():
                answers.append(self._answers.get())
            outcomes = [self._receive(key, answer) for key, answer in answers]
            self._refill()  # before the caller writes, so that no worker waits for that
            yield from outcomes

    def close(self) -> None:
        """Stop what is still running, on a cluster that may outlive the run."""
        with contextlib.suppress(Exception):  # the cluster may be gone, and then so are the processes
            self._client.cancel([future for future, _ in self._in_flight.values()])
            self._client.run(eval, _END_RUN, {"run": self._run}, on_error="ignore", callback_timeout=5)

    def _poll_workers(self) -> None:
        try:
            threads = self._client.nthreads(callback_timeout=60)
        except Exception as error:
            raise _cluster_failed(error) from None
        self.slots, self._polled_at = sum(threads.values()), monotonic()
        self._turnover.note_workers(threads, self._polled_at)
        if self._turnover.is_stalled():
            raise IncompleteError(
                "A fit takes longer than a worker lives: workers keep ending before any fit does."
                f" {self._cluster.advice_on_lifetime()}, or give the spec a shorter `timeout`."
                " Finished fits are saved."
            )
        costs = self._batches.costs
        self._cluster.monitor(
            self.slots, int(costs.fits_left.sum()), self._work_left.estimate_seconds(costs, monotonic())
        )

    def _refill(self) -> None:
        """Submit batches until the window is full, or else the next suspect batch once nothing is running."""
        if monotonic() - self._polled_at > (0.5 if self.slots < 100 else 2.0):
            self._poll_workers()
        if self._suspect_batches:
            if not self._in_flight:
                self._is_isolating = True
                self._submit([self._suspect_batches.pop()])
            return
        batches: list[list[Piece]] = []
        while len(self._in_flight) + len(batches) < 2 * max(self.slots, 1) and (
            batch := self._batches.take(self.slots)
        ):
            batches.append(batch)
        if batches and not (self._is_isolating and self._in_flight):
            self._is_isolating = False
            self._submit(batches)
        else:
            self._batches.put_back([piece for batch in batches for piece in batch])

    def _submit(self, batches: list[list[Piece]], with_program: bool = False) -> None:
        program = (
            self._pool.program
            if with_program or len(self._pool.program) < _MAX_INLINE_PROGRAM_BYTES
            else None
        )
        budget = batch_budget(self.slots)
        scopes = [
            {
                "arguments": [
                    worker.identity(),
                    self._run,
                    program,
                    self._pool.timeout,
                    pickle.dumps((batch, budget)),
                ]
            }
            for batch in batches
        ]
        keys = [f"fits-{uuid.uuid4().hex}" for _ in batches]
        try:
            futures = self._client.map(eval, [_RUN_BATCH] * len(batches), scopes, key=keys)
        except Exception as error:
            raise _cluster_failed(error) from None
        for key, future, batch in zip(keys, futures, batches, strict=True):
            self._in_flight[key] = future, batch
            assert self._client.loop
            self._client.loop.add_callback(self._fetch_answer, key, future)

    async def _fetch_answer(self, key: str, future: Future) -> None:
        """Wait for a batch's answer on the client's event loop, so that the driver never has to wait."""
        try:
            self._answers.put((key, await self._client.gather(future, asynchronous=True)))
        except BaseException as error:
            self._answers.put((key, error))

    def _receive(self, key: str, answer: WorkerAnswer | BaseException) -> BatchOutcome | None:
        """Return a batch's outcome, or None if the batch has to run again."""
        future, batch = self._in_flight.pop(key)
        future.release()
        self._turnover.note_answer()
        self._work_left.note_answer(monotonic())
        if isinstance(answer, KilledWorker):
            return self._isolate_crash(batch)
        if isinstance(answer, ImportError):
            raise IncompleteError(
                f"A worker was refused: {describe_error(answer)}."
                f" Install {worker.identity()} on every worker."
            )
        if isinstance(answer, BaseException):
            raise _cluster_failed(answer)
        if answer[0] == "error":
            raise IncompleteError(answer[1])
        if answer[0] == "program":
            self._submit([batch], with_program=True)
            return None
        outcome = pickle.loads(answer[1])
        self._batches.finish(batch, outcome)
        return outcome

    def _isolate_crash(self, batch: list[Piece]) -> BatchOutcome | None:
        """Narrow a batch whose workers died down to the fit that kills them, and record that fit as crashed.

        When a whole worker dies, as when a queue kills a job for its memory, Dask blames every batch on it.
        So the batch runs again with nothing beside it, and is halved until one fit is left. Until then,
        return None.
        """
        if not self._is_isolating or count_fits(batch) > 1:
            self._suspect_batches += (
                reversed(split_pieces(batch, count_fits(batch) // 2)) if self._is_isolating else [batch]
            )
            return None
        piece, collector = batch[0], FitCollector()
        row = FitRow(Status.CRASHED, "its whole worker died, each time that it ran")
        collector.add_row(piece.scenario, piece.first, piece.estimators[0], math.nan, row)
        outcome = BatchOutcome(
            1, collector.take(), [(piece.scenario, 1, self._batches.costs.seconds_per_fit(piece.scenario))]
        )
        self._batches.finish(batch, outcome)
        return outcome


def _cluster_failed(error: BaseException) -> IncompleteError:
    return IncompleteError(
        f"The Dask cluster failed ({describe_error(error)}). Check it, and run the same command again."
    )
