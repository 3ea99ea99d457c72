"""One fit process, as its supervisor sees it."""

import mmap
import pickle
import queue
import socket
import threading
import uuid
from contextlib import ExitStack, suppress
from time import monotonic
from typing import Any

from simsweep.core import system
from simsweep.core.batch import FitIndex
from simsweep.core.errors import IncompleteError
from simsweep.core.result import Status
from simsweep.execute.launching import ForkedProcess, ForkServer, Launched, NewProcess
from simsweep.fitting import marker
from simsweep.fitting.returns.row import FitRow, timed_out_row

_ENDED = object()


class Stopped(Exception):
    """The process died or overran, in ``cell`` if it was in a call. That call had ``size`` replications."""

    def __init__(self, cell: FitIndex | None, size: int, verdict: FitRow) -> None:
        self.cell, self.size, self.verdict = cell, size, verdict


class FitProcess:
    def __init__(self, program: bytes, threads: int, template: ForkServer | None) -> None:
        self.name, self.threads, self._ready = uuid.uuid4().hex, threads, False
        self._resources = ExitStack()
        file, path = self._resources.enter_context(system.shared_temporary_file(marker.MARKER_BYTES))
        self._marker = marker.as_marker(mmap.mmap(file.fileno(), marker.MARKER_BYTES))
        self._process: Launched = ForkedProcess(template, path) if template else NewProcess(path, threads)
        self._answers: queue.SimpleQueue[object] = queue.SimpleQueue()
        threading.Thread(target=self._listen, args=(program,), daemon=True).start()

    def _listen(self, program: bytes) -> None:
        with self._process.answers as answers, suppress(Exception):  # `receive` tells how it died
            while (line := answers.readline()) and not line.endswith(marker.GREETING):
                pass
            self._resources.close()
            self.send(program)
            while True:
                self._answers.put(pickle.load(answers))
        self._answers.put(_ENDED)

    def wait_until_ready(self) -> None:
        if not self._ready and (problem := self.receive(None)):
            raise IncompleteError(
                f"The study's code cannot be loaded on {socket.gethostname()}: {problem}."
                " Install what it needs there, and run the same command again."
            )
        self._ready = True

    def send(self, message: object) -> None:
        with suppress(OSError, ValueError):
            self._process.requests.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
            self._process.requests.flush()

    def receive(self, timeout: float | None) -> Any:
        """The next message.

        Raises Stopped if the process dies, or if a call lasts longer than ``timeout``.
        """
        has_exited = False
        while True:
            try:
                message = self._answers.get(timeout=min(0.25, timeout or 1))
            except queue.Empty:
                if has_exited:  # its own children may hold the pipe open
                    raise self._crash() from None
                has_exited = self._process.has_exited()
                self._check_time(timeout)
                continue
            if message is _ENDED:
                raise self._crash()
            return message

    def _check_time(self, timeout: float | None) -> None:
        started, where = self._marker[marker.STARTED], self._where()
        if (
            timeout
            and started
            and monotonic() - started > timeout
            and started == self._marker[marker.STARTED]
        ):
            self.kill()
            raise Stopped(*where, timed_out_row(timeout))

    def _crash(self) -> Stopped:
        status = self.kill()
        cell, size = self._where()
        crash = FitRow(Status.CRASHED, f"the process {system.describe_exit(status)}")
        return Stopped(cell if self._marker[marker.STARTED] else None, size, crash)

    def _where(self) -> tuple[FitIndex, int]:
        scenario, replication, estimator, size = map(int, self._marker[marker.SCENARIO :])
        return (scenario, replication, estimator), size

    def kill(self) -> int:
        status = self._process.kill()
        with suppress(OSError):
            self._process.requests.close()
        self._resources.close()
        return status
