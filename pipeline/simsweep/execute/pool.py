"""Run batches in fit processes, and turn their crashes and overruns into results.

Neither the driver nor Dask's own processes ever run a fit. So a segfault kills no worker, a long call starves
no heartbeat, and a fit can be stopped without touching its neighbours, on any kind of cluster.
"""

import math
import platform
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

from simsweep.core.batch import BatchOutcome, FitIndex, Piece, count_fits, split_pieces
from simsweep.core.errors import IncompleteError
from simsweep.core.fits import concatenate_fits
from simsweep.core.installation import version_of
from simsweep.core.result import Status
from simsweep.core.system import LINUX
from simsweep.execute.fit_process import FitProcess, ProcessStoppedError
from simsweep.execute.launching import ForkServer, take_fork_server
from simsweep.fitting.returns.row import FitRow

_MAX_DEATHS_OUTSIDE_FITS = 4


def numerical_environment() -> dict[str, str]:
    """Return the kind of CPU and the library versions, which can change the last digits of a result."""
    return {"machine": platform.machine()} | {name: version_of(name) for name in ("numpy", "scipy", "numba")}


class ProcessPool:
    """The fit processes that this process supervises for one run: one for each batch that runs at a time."""

    def __init__(
        self, program: bytes, timeout: float | None, cores: int = 1, preload: list[str] | None = None
    ) -> None:
        """With ``preload``, processes are forked where possible, after those modules are imported."""
        self._preload = preload if LINUX else None
        self._fork_server: ForkServer | None = None
        self.program, self.timeout = program, timeout
        self._idle: list[FitProcess] = []
        self._all: set[FitProcess] = set()
        self._cores = self._free_cores = cores
        self._condition, self._turn = threading.Condition(), threading.Lock()
        self._closed = False

    def start(self, count: int, threads: int = 1) -> None:
        """Start processes until there are this many. They import while the caller does something else."""
        with self._condition:
            while len(self._all) < count:
                self._idle.insert(0, self._start_process(threads))

    def end_idle_processes(self) -> None:
        """End the processes that are idle."""
        with self._condition:
            while self._idle:
                self._all.discard(process := self._idle.pop())
                process.kill()

    def close(self) -> None:
        with self._condition:
            self._closed = True
        for process in list(self._all):
            process.kill()
        if self._fork_server:
            self._fork_server.close()

    def run(
        self, pieces: list[Piece], budget: float, patience: float | None = None, max_seconds: float = math.inf
    ) -> BatchOutcome:
        """Fit for about ``budget`` seconds. The pieces must agree in `threads` and `process_to_avoid`.

        A call that takes over ``patience`` seconds is abandoned, and its fit is left undone. After
        ``max_seconds``, anything is abandoned, also a setup or a compilation.
        """
        with self._using_cores(pieces[0].threads):
            limit = min(filter(None, [self.timeout, patience]), default=None)
            outcome = self._run(pieces, budget, limit, max_seconds)
        outcome.fits, outcome.environment = concatenate_fits(outcome.fits), numerical_environment()
        return outcome

    def _run(
        self, pieces: list[Piece], budget: float, limit: float | None, max_seconds: float
    ) -> BatchOutcome:
        """Run the pieces, in a new process after each crash or call that takes over ``limit`` seconds."""
        outcome, deaths_outside_fits = BatchOutcome(), 0
        # The row that each fit that crashed or overran gets, or None while it is to be tried again.
        earlier_failures: dict[FitIndex, FitRow | None] = {}
        while outcome.done < count_fits(pieces):
            process = self._take_process(pieces[0])
            outcome.process = process.name
            try:
                process.wait_until_ready()
                remaining = split_pieces(pieces, outcome.done)[1]
                process.send((remaining, 0.0 if earlier_failures else budget, earlier_failures))
                deadline = monotonic() + max_seconds
                while (part := process.receive(limit, deadline)) is not None:
                    outcome.extend(part)
                    process.input_digests |= part.inputs.digests
                # Outcomes may arrive in any order, so each must show which inputs its fits may rest on.
                outcome.inputs.digests |= process.input_digests
            except TimeoutError:
                self._all.discard(process)
                break
            except ProcessStoppedError as stopped:
                self._all.discard(process)
                outcome.lost_a_process = True
                if stopped.fit is None:
                    deaths_outside_fits += 1
                    if deaths_outside_fits == _MAX_DEATHS_OUTSIDE_FITS:
                        raise IncompleteError(
                            f"Fit processes on {socket.gethostname()} keep dying outside any fit:"
                            f" {stopped.failure.message}."
                            " Check that the study's files can be imported there, and the memory."
                        ) from None
                elif stopped.failure.status == Status.TIMED_OUT and limit != self.timeout:
                    break  # the caller's patience ran out, not the study's time-out
                elif stopped.stack_size > 1:  # the replications of a vectorized call are now tried one by one
                    earlier_failures.setdefault(stopped.fit, None)
                else:
                    # One crash may come from a `kill`, or another process's use of memory. Two blame the fit.
                    certain = stopped.failure.status == Status.TIMED_OUT or stopped.fit in earlier_failures
                    earlier_failures[stopped.fit] = stopped.failure if certain else None
            else:
                with self._condition:
                    self._idle.append(process)
                break
        return outcome

    def _take_process(self, piece: Piece) -> FitProcess:
        with self._condition:
            for process in reversed(self._idle):
                if process.threads == piece.threads and process.name != piece.process_to_avoid:
                    self._idle.remove(process)
                    return process
            for process in [process for process in self._idle if process.threads != piece.threads][:1]:
                self._idle.remove(process)  # its place goes to one with the right number of threads
                self._all.discard(process)
                process.kill()
            return self._start_process(piece.threads)

    def _start_process(self, threads: int) -> FitProcess:
        if self._closed:
            raise IncompleteError("The run has ended.")
        is_serving = self._fork_server and self._fork_server.is_alive()
        if self._preload is not None and threads == 1 and not is_serving:
            self._fork_server = take_fork_server()
            self._fork_server.preload(self._preload)
        process = FitProcess(self.program, threads, self._fork_server if threads == 1 else None)
        self._all.add(process)
        return process

    @contextmanager
    def _using_cores(self, threads: int) -> Iterator[None]:
        """Wait, in turn, until that many cores are free."""
        cores = min(threads, self._cores)
        with self._turn, self._condition:
            self._condition.wait_for(lambda: self._free_cores >= cores)
            self._free_cores -= cores
        try:
            yield
        finally:
            with self._condition:
                self._free_cores += cores
                self._condition.notify_all()
