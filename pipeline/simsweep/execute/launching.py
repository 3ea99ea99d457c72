"""Start fit processes: each as a new Python, or on Linux as forks of one that has imported the libraries."""

import json
import os
import select
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Protocol

from simsweep.core import system
from simsweep.core.installation import PACKAGE_FOLDER

_THREADED_LIBRARIES = ("OMP", "OPENBLAS", "GOTO", "MKL", "BLIS", "NUMBA", "NUMEXPR", "RAYON")
_THREAD_COUNT_VARIABLES = [
    *(f"{library}_NUM_THREADS" for library in _THREADED_LIBRARIES),
    *("VECLIB_MAXIMUM_THREADS", "POLARS_MAX_THREADS", "LOKY_MAX_CPU_COUNT"),
]
#: The packages that are slow to import, and safe to fork once imported. A fork server imports no others.
_PRELOADED_PACKAGES = {
    *("numpy", "scipy", "pandas", "patsy", "statsmodels", "sklearn", "lifelines", "numba", "simsweep")
}
_MAX_PRELOADED_MODULES = 500  # in one request, which has to fit into one message


class LaunchedProcess(Protocol):
    """A fit process, with the pipes to its standard input and from its standard output."""

    requests: IO[bytes]
    answers: IO[bytes]

    def has_exited(self) -> bool: ...

    def kill(self) -> int:
        """Kill the process and any programs that its fits started, and return its exit status."""


def fit_process_variables(threads: int = 1) -> dict[str, str]:
    """Return the environment variables that are set for a fit process."""
    return dict.fromkeys(_THREAD_COUNT_VARIABLES, str(threads)) | {
        # glibc would hand large arrays back to the system after each fit, and fault them in for the next.
        "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
        "MALLOC_TRIM_THRESHOLD_": str(128 << 20),
        # A fixed hash seed gives sets of strings the same order in every process.
        "PYTHONHASHSEED": "0",
        "MPLBACKEND": "agg",
    }


def _python_command(module: str, *arguments: object) -> list[str]:
    """Return the command that calls `main` of a module in fitting/process/.

    Garbage collection is off at first, since it would slow the imports by a fifth.
    """
    start = f"import gc, sys; gc.disable(); sys.path.append({str(PACKAGE_FOLDER.parent)!r})"
    return [
        sys.executable,
        "-P",
        "-c",
        f"{start}; from simsweep.fitting.process.{module} import main; main(*{arguments!r})",
    ]


class SpawnedProcess:
    def __init__(self, marker_file: str, threads: int) -> None:
        self._process = subprocess.Popen(
            _python_command("main", marker_file, os.getpid()),
            env=os.environ | fit_process_variables(threads),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            **system.detached_process_options(),
        )
        assert self._process.stdin and self._process.stdout
        self.requests, self.answers = self._process.stdin, self._process.stdout

    def has_exited(self) -> bool:
        return self._process.poll() is not None

    def kill(self) -> int:
        if self._process.returncode is None:
            system.kill_with_children(self._process.pid)
        return self._process.wait()


class ForkServer:
    """The driver's end of fitting/process/fork_server.py."""

    def __init__(self) -> None:
        self._channel, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self._environment = _comparable_environment()
        with theirs:
            self._process = subprocess.Popen(
                _python_command("fork_server", theirs.fileno()),
                env=os.environ | fit_process_variables(),
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=2,
                start_new_session=True,
            )

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def is_usable(self) -> bool:
        """Whether the server is alive, and the environment variables are still those it started with."""
        return self.is_alive() and self._environment == _comparable_environment()

    def preload(self, modules: Iterable[str]) -> None:
        """Have the server import these modules now, so that its forks need not."""
        safe = [name for name in modules if name.partition(".")[0] in _PRELOADED_PACKAGES]
        self.send(safe[:_MAX_PRELOADED_MODULES])

    def send(self, content: object, pipes: Iterable[int] = ()) -> None:
        with suppress(OSError):  # if it has died, its forks appear to have died too
            socket.send_fds(self._channel, [json.dumps(content).encode()], list(pipes))

    def close(self) -> None:
        self._channel.close()
        self._process.kill()
        self._process.wait()


class ForkedProcess:
    def __init__(self, server: ForkServer, marker_file: str) -> None:
        (its_input, requests), (answers, its_output) = os.pipe(), os.pipe()
        self._status_pipe, its_status = os.pipe()
        server.send(marker_file, [its_input, its_output, its_status])
        for descriptor in (its_input, its_output, its_status):
            os.close(descriptor)
        self.requests: IO[bytes] = os.fdopen(requests, "wb")
        self.answers: IO[bytes] = os.fdopen(answers, "rb")
        #: The "pid" and "exit" status once the status pipe has given them, and whether it was "killed".
        self._status: dict[str, int] = {}
        self._lock = threading.Lock()

    def has_exited(self) -> bool:
        self._read_status(wait=False)
        return "exit" in self._status

    def kill(self) -> int:
        self._read_status(wait=False)
        if "pid" not in self._status:  # it has not been forked yet, and will end when it finds no input
            self._read_status(wait=False, give_up=True)
        elif not self._status.get("killed"):
            self._status["killed"] = True
            system.kill_with_children(self._status["pid"])
        self._read_status(wait=True)
        return self._status["exit"]

    def _read_status(self, wait: bool, give_up: bool = False) -> None:
        """Read the status pipe. ``wait`` waits for the exit, and ``give_up`` closes the pipe unread."""
        with self._lock:
            while self._status_pipe >= 0:
                poller = select.poll()
                poller.register(self._status_pipe)
                if not (give_up or poller.poll(None if wait else 0)):
                    return
                words = [] if give_up else os.read(self._status_pipe, 100).split()
                self._status |= {k.decode(): int(v) for k, v in zip(words[::2], words[1::2], strict=True)}
                if not words or "exit" in self._status:
                    self._status.setdefault("exit", -signal.SIGKILL)  # it died with the fork server
                    os.close(self._status_pipe)
                    self._status_pipe = -1


_STARTED_EARLY: list[ForkServer] = []


@contextmanager
def early_fork_server() -> Iterator[ForkServer | None]:
    """Start the fork server of a run whose spec is still to be read, where the system can fork.

    The server can then import the libraries of the user's files at the same time as this process does.
    """
    server = None
    if system.LINUX:
        with suppress(OSError):
            _STARTED_EARLY.append(server := ForkServer())
    try:
        yield server
    finally:
        while _STARTED_EARLY:
            _STARTED_EARLY.pop().close()


def take_fork_server() -> ForkServer:
    """Return the server that `early_fork_server` started, if it is still usable, or else a new one."""
    while _STARTED_EARLY:
        if (server := _STARTED_EARLY.pop()).is_usable():
            return server
        server.close()
    return ForkServer()


def _comparable_environment() -> dict[str, str]:
    """Return the environment, less the KMP variables, which scikit-learn sets wherever it is imported."""
    return {name: value for name, value in os.environ.items() if not name.startswith("KMP_")}
