"""Run batches on this process's own pool of fit processes."""

from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager

from simsweep.core.batch import BatchOutcome, Piece
from simsweep.core.errors import count
from simsweep.execute.batches import BatchSupply, batch_budget
from simsweep.execute.executor import ExecutorSetup
from simsweep.execute.pool import ProcessPool


@contextmanager
def open_pool_executor(assignment: ExecutorSetup, pool: ProcessPool) -> Iterator["PoolExecutor"]:
    slots = assignment.cluster.max_workers() or 1
    if assignment.fits:
        assignment.tell(f"Running on {count(min(slots, assignment.fits), 'local worker')}.")
    threads = ThreadPoolExecutor(slots, "simsweep")
    try:
        yield PoolExecutor(pool, threads, slots)
    finally:
        pool.close()
        threads.shutdown(cancel_futures=True)


class PoolExecutor:
    """An `Executor` with one thread per slot. Each thread only waits for its fit process."""

    def __init__(self, pool: ProcessPool, threads: ThreadPoolExecutor, slots: int) -> None:
        self._pool, self._threads, self.slots = pool, threads, slots

    def outcomes(self, batches: BatchSupply) -> Iterator[BatchOutcome | None]:
        running: dict[Future[BatchOutcome], list[Piece]] = {}
        finished: list[BatchOutcome | None] = []
        while True:
            # The next batches go out before the caller writes, so that no worker waits for that.
            while len(running) < 2 * self.slots and (batch := batches.take(self.slots)):
                running[self._threads.submit(self._pool.run, batch, batch_budget(self.slots))] = batch
            yield from finished
            if not running:
                return
            done = wait(running, timeout=0.2, return_when=FIRST_COMPLETED).done
            for future in done:
                batches.finish(running.pop(future), future.result())
            finished = [future.result() for future in done] or [None]
