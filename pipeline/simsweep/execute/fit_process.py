"""One fit process, as its supervisor sees it."""

import math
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
from simsweep.core.inputs import Input
from simsweep.core.result import Status
from simsweep.execute.launching import ForkedProcess, ForkServer, LaunchedProcess, SpawnedProcess
from simsweep.fitting import marker
from simsweep.fitting.returns.row import FitRow, timed_out_row

_END_OF_ANSWERS = object()


class ProcessStoppedError(Exception):
    """A fit process died or overran. ``fit`` is the call that it was in, if any, and ``failure`` its row."""

    def __init__(self, fit: FitIndex | None, stack_size: int, failure: FitRow) -> None:
        self.fit, self.stack_size, self.failure = fit, stack_size, failure


class FitProcess:
    def __init__(self, program: bytes, threads: int, server: ForkServer | None) -> None:
        self.name, self.threads, self._ready = uuid.uuid4().hex, threads, False
        #: The digests of all the inputs that it has reported.
        self.input_digests: dict[Input, str] = {}
        self._resources = ExitStack()
        file, path = self._resources.enter_context(system.shared_temporary_file(marker.MARKER_BYTES))
        self._marker = marker.as_marker(mmap.mmap(file.fileno(), marker.MARKER_BYTES))
        self._process: LaunchedProcess = (
            ForkedProcess(server, path) if server else SpawnedProcess(path, threads)
        )
        self._answers: queue.SimpleQueue[object] = queue.SimpleQueue()
        threading.Thread(target=self._listen, args=(program,), daemon=True).start()

    def _listen(self, program: bytes) -> None:
        """Wait for the greeting, send the program, and then queue each answer. This runs in a thread."""
        with self._process.answers as answers, suppress(Exception):  # `receive` tells how it died
            while (line := answers.readline()) and not line.endswith(marker.GREETING):
                pass
            self._resources.close()
            self.send(program)
            while True:
                self._answers.put(pickle.load(answers))
        self._answers.put(_END_OF_ANSWERS)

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

    def receive(self, timeout: float | None, deadline: float = math.inf) -> Any:
        """Return the process's next message.

        Raises ProcessStoppedError if the process dies, or if a call lasts longer than ``timeout``.
        Raises TimeoutError, and ends the process, if the `monotonic` clock passes ``deadline``.
        """
        has_exited = False
        while True:
            try:
                message = self._answers.get(timeout=min(0.25, timeout or 1))
            except queue.Empty:
                if has_exited:  # its own children may hold the pipe open
                    raise self._crash_error() from None
                if monotonic() > deadline:
                    self.kill()
                    raise TimeoutError from None
                has_exited = self._process.has_exited()
                self._kill_if_overdue(timeout)
                continue
            if message is _END_OF_ANSWERS:
                raise self._crash_error()
            return message

    def _kill_if_overdue(self, timeout: float | None) -> None:
        started, call = self._marker[marker.STARTED], self._current_call()
        if (
            timeout
            and started
            and monotonic() - started > timeout
            and started == self._marker[marker.STARTED]
        ):
            self.kill()
            raise ProcessStoppedError(*call, timed_out_row(timeout))

    def _crash_error(self) -> ProcessStoppedError:
        status = self.kill()
        fit, size = self._current_call()
        crash = FitRow(Status.CRASHED, f"the process {system.describe_exit(status)}")
        return ProcessStoppedError(fit if self._marker[marker.STARTED] else None, size, crash)

    def _current_call(self) -> tuple[FitIndex, int]:
        scenario, replication, estimator, size = map(int, self._marker[marker.SCENARIO :])
        return (scenario, replication, estimator), size

    def kill(self) -> int:
        status = self._process.kill()
        with suppress(OSError):
            self._process.requests.close()
        self._resources.close()
        return status
