"""Run batches in fit processes, and turn their crashes and overruns into results.

Neither the driver nor Dask's own processes ever run a fit. So a segfault kills no worker, a long call starves
no heartbeat, and a fit can be stopped without touching its neighbours, on any kind of cluster.
"""

import platform
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from simsweep.core.batch import BatchOutcome, FitIndex, Piece, count_fits, split_pieces
from simsweep.core.errors import IncompleteError
from simsweep.core.fits import concatenate_fits
from simsweep.core.installation import version_of
from simsweep.core.result import Status
from simsweep.core.system import LINUX
from simsweep.execute.fit_process import FitProcess, Stopped
from simsweep.execute.launching import ForkServer, take_template
from simsweep.fitting.returns.row import FitRow

_MOST_UNEXPLAINED_DEATHS = 4


def environment() -> dict[str, str]:
    """What can change the last digits of a result."""
    return {"machine": platform.machine()} | {name: version_of(name) for name in ("numpy", "scipy", "numba")}


class ProcessPool:
    """The fit processes of one run in this process: one for each batch that runs at a time."""

    def __init__(
        self, program: bytes, timeout: float | None, cores: int = 1, preload: list[str] | None = None
    ) -> None:
        """With ``preload``, processes are forked where possible, after those modules are imported."""
        self._preload = preload if LINUX else None
        self._template: ForkServer | None = None
        self.program, self.timeout = program, timeout
        self._idle: list[FitProcess] = []
        self._all: set[FitProcess] = set()
        self._cores = self._free_cores = cores
        self._changed, self._turn = threading.Condition(), threading.Lock()
        self._closed = False

    def start(self, count: int, threads: int = 1) -> None:
        """Have this many processes, so that they import while the caller does something else."""
        with self._changed:
            while len(self._all) < count:
                self._idle.insert(0, self._new(threads))

    def release(self) -> None:
        """End the processes that are idle."""
        with self._changed:
            while self._idle:
                self._all.discard(process := self._idle.pop())
                process.kill()

    def close(self) -> None:
        with self._changed:
            self._closed = True
        for process in list(self._all):
            process.kill()
        if self._template:
            self._template.close()

    def run(self, pieces: list[Piece], budget: float, patience: float | None = None) -> BatchOutcome:
        """Fit for about ``budget`` seconds. The pieces agree in `threads` and `avoid`.

        With ``patience``, give up on a call that takes longer, and leave its fit undone.
        """
        with self._using_cores(pieces[0].threads):
            outcome = self._run(pieces, budget, min(filter(None, [self.timeout, patience]), default=None))
        outcome.fits, outcome.environment = concatenate_fits(outcome.fits), environment()
        return outcome

    def _run(self, pieces: list[Piece], budget: float, limit: float | None) -> BatchOutcome:
        outcome, verdicts, unexplained = BatchOutcome(), dict[FitIndex, FitRow | None](), 0
        while outcome.done < count_fits(pieces):
            process = self._take(pieces[0])
            outcome.process = process.name
            try:
                process.wait_until_ready()
                process.send((split_pieces(pieces, outcome.done)[1], 0.0 if verdicts else budget, verdicts))
                while (part := process.receive(limit)) is not None:
                    outcome.extend(part)
            except Stopped as stopped:
                self._all.discard(process)
                if stopped.cell is None:
                    if (unexplained := unexplained + 1) == _MOST_UNEXPLAINED_DEATHS:
                        raise IncompleteError(
                            f"Fit processes on {socket.gethostname()} keep dying outside any fit:"
                            f" {stopped.verdict.message}."
                            " Check that the study's files can be imported there, and the memory."
                        ) from None
                elif stopped.verdict.status == Status.TIMED_OUT and limit != self.timeout:
                    break
                elif stopped.size > 1:  # the replications of a vectorized call are now tried one by one
                    verdicts.setdefault(stopped.cell, None)
                else:
                    # One crash may be someone's `kill`, or a neighbour's appetite. Twice, it is the fit.
                    certain = stopped.verdict.status == Status.TIMED_OUT or stopped.cell in verdicts
                    verdicts[stopped.cell] = stopped.verdict if certain else None
            else:
                with self._changed:
                    self._idle.append(process)
                break
        return outcome

    def _take(self, piece: Piece) -> FitProcess:
        with self._changed:
            for process in reversed(self._idle):
                if process.threads == piece.threads and process.name != piece.avoid:
                    self._idle.remove(process)
                    return process
            for process in [process for process in self._idle if process.threads != piece.threads][:1]:
                self._idle.remove(process)  # its place goes to one with the right number of threads
                self._all.discard(process)
                process.kill()
            return self._new(piece.threads)

    def _new(self, threads: int) -> FitProcess:
        if self._closed:
            raise IncompleteError("The run has ended.")
        if self._preload is not None and threads == 1 and not (self._template and self._template.is_alive()):
            self._template = take_template()
            self._template.preload(self._preload)
        self._all.add(process := FitProcess(self.program, threads, self._template if threads == 1 else None))
        return process

    @contextmanager
    def _using_cores(self, threads: int) -> Iterator[None]:
        """Wait, in turn, until that many cores are free."""
        cores = min(threads, self._cores)
        with self._turn, self._changed:
            self._changed.wait_for(lambda: self._free_cores >= cores)
            self._free_cores -= cores
        try:
            yield
        finally:
            with self._changed:
                self._free_cores += cores
                self._changed.notify_all()
