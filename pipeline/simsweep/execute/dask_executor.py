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
from simsweep.execute.batches import Batches, batch_budget
from simsweep.execute.clusters.turnover import Turnover
from simsweep.execute.clusters.workers import Workers
from simsweep.execute.executor import Assignment
from simsweep.execute.pool import ProcessPool
from simsweep.execute.work_left import WorkLeft
from simsweep.execute.worker import Answer
from simsweep.fitting.collector import Ledger
from simsweep.fitting.returns.reader import FitRow

# The scheduler unpickles every task, and it may lack simsweep. So a task is `eval` of one of these.
_RUN_BATCH = "__import__('importlib').import_module('simsweep.execute.worker').run_batch(*arguments)"
_END_RUN = "__import__('importlib').import_module('simsweep.execute.worker').end_run(run)"

_SMALL_PROGRAM = 20_000  # bytes; a larger one is sent only to workers that ask for it


@contextlib.contextmanager
def on_dask(assignment: Assignment, pool: ProcessPool) -> Iterator["DaskExecutor"]:
    """Start or reach the cluster. A local one passes its batches to ``pool``."""
    cluster, run = assignment.cluster, uuid.uuid4().hex
    with clusters.connect(
        cluster, assignment.study, assignment.fits, assignment.tell, store=assignment.store or None
    ) as workers:
        executor = DaskExecutor(workers, run, pool)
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
    def __init__(self, workers: Workers, run: str, pool: ProcessPool) -> None:
        self.slots = 0
        self._workers, self._client, self._run, self._pool = workers, workers.client, run, pool
        self._suspects: list[list[Piece]] = []
        self._in_flight: dict[str, tuple[Future, list[Piece]]] = {}
        self._answers: queue.SimpleQueue[tuple[str, Answer | BaseException]] = queue.SimpleQueue()
        self._alone = False
        self._turnover = Turnover(workers.lifetime)
        self._work_left = WorkLeft()

    def outcomes(self, batches: Batches) -> Iterator[BatchOutcome | None]:
        self._batches, self._looked_at = batches, -math.inf
        if self._workers.is_elastic:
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

    def _look_at_workers(self) -> None:
        try:
            threads = self._client.nthreads(callback_timeout=60)
        except Exception as error:
            raise _lost(error) from None
        self.slots, self._looked_at = sum(threads.values()), monotonic()
        self._turnover.note_workers(threads, self._looked_at)
        if self._turnover.is_endless():
            raise IncompleteError(
                "A fit takes longer than a worker lives: workers keep ending before any fit does."
                f" {self._workers.advice_on_lifetime()}, or give the spec a shorter `timeout`."
                " Finished fits are saved."
            )
        costs = self._batches.costs
        self._workers.tend(self.slots, int(costs.left.sum()), self._work_left.seconds(costs, monotonic()))

    def _refill(self) -> None:
        if monotonic() - self._looked_at > (0.5 if self.slots < 100 else 2.0):
            self._look_at_workers()
        if self._suspects:
            if not self._in_flight:
                self._alone = True
                self._submit([self._suspects.pop()])
            return
        batches: list[list[Piece]] = []
        while len(self._in_flight) + len(batches) < 2 * max(self.slots, 1) and (
            batch := self._batches.take(self.slots)
        ):
            batches.append(batch)
        if batches and not (self._alone and self._in_flight):
            self._alone = False
            self._submit(batches)
        else:
            self._batches.put_back([piece for batch in batches for piece in batch])

    def _submit(self, batches: list[list[Piece]], with_program: bool = False) -> None:
        program = self._pool.program if with_program or len(self._pool.program) < _SMALL_PROGRAM else None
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
            raise _lost(error) from None
        for key, future, batch in zip(keys, futures, batches, strict=True):
            self._in_flight[key] = future, batch
            assert self._client.loop
            self._client.loop.add_callback(self._await, key, future)

    async def _await(self, key: str, future: Future) -> None:
        """On the client's own loop: fetching a result can wait for a worker, and the driver must not."""
        try:
            self._answers.put((key, await self._client.gather(future, asynchronous=True)))
        except BaseException as error:
            self._answers.put((key, error))

    def _receive(self, key: str, answer: Answer | BaseException) -> BatchOutcome | None:
        future, batch = self._in_flight.pop(key)
        future.release()
        self._turnover.note_answer()
        self._work_left.note_answer(monotonic())
        if isinstance(answer, KilledWorker):
            return self._narrow_down(batch)
        if isinstance(answer, ImportError):
            raise IncompleteError(
                f"A worker was refused: {describe_error(answer)}. Install {worker.identity()} on every worker."
            )
        if isinstance(answer, BaseException):
            raise _lost(answer)
        kind, content = answer
        if kind == "error":
            raise IncompleteError(content)
        if kind == "program":
            self._submit([batch], with_program=True)
            return None
        assert isinstance(content, bytes)
        outcome = pickle.loads(content)
        self._batches.finish(batch, outcome)
        return outcome

    def _narrow_down(self, batch: list[Piece]) -> BatchOutcome | None:
        """Whole workers died, as when a queue kills a job for its memory. Dask blames every batch on them.

        So the batch runs again with nothing beside it, and is halved until one fit is left.
        """
        if not self._alone or count_fits(batch) > 1:
            self._suspects += (
                reversed(split_pieces(batch, count_fits(batch) // 2)) if self._alone else [batch]
            )
            return None
        piece, ledger = batch[0], Ledger()
        row = FitRow(Status.CRASHED, "its whole worker died, each time that it ran")
        ledger.add(piece.scenario, piece.first, piece.estimators[0], math.nan, row)
        outcome = BatchOutcome(
            1, ledger.take(), [(piece.scenario, 1, self._batches.costs.of(piece.scenario))]
        )
        self._batches.finish(batch, outcome)
        return outcome


def _lost(error: BaseException) -> IncompleteError:
    return IncompleteError(
        f"The Dask cluster failed ({describe_error(error)}). Check it, and run the same command again."
    )
