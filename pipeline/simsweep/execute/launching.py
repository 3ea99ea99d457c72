"""Start fit processes: each as a new Python, or on Linux as forks of one that has imported the libraries."""

import json
import os
import select
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Protocol

from simsweep.core import system
from simsweep.core.installation import PACKAGE_FOLDER

_LIBRARIES = ("OMP", "OPENBLAS", "GOTO", "MKL", "BLIS", "NUMBA", "NUMEXPR", "RAYON")
_THREAD_COUNTS = [
    *(f"{library}_NUM_THREADS" for library in _LIBRARIES),
    *("VECLIB_MAXIMUM_THREADS", "POLARS_MAX_THREADS", "LOKY_MAX_CPU_COUNT"),
]
#: The packages that are slow to import, and safe to fork once imported. A fork server imports no others.
_PRELOADED_PACKAGES = {
    *("numpy", "scipy", "pandas", "patsy", "statsmodels", "sklearn", "lifelines", "numba", "simsweep")
}
_MAX_PRELOADED_MODULES = 500  # in one request, which has to fit into one message


class Launched(Protocol):
    """A fit process, with the pipes to its standard input and from its standard output."""

    requests: IO[bytes]
    answers: IO[bytes]

    def has_exited(self) -> bool: ...

    def kill(self) -> int:
        """With any programs that its fits started. Returns its exit status."""


def fit_environment(threads: int = 1) -> dict[str, str]:
    return dict.fromkeys(_THREAD_COUNTS, str(threads)) | {
        # glibc would hand large arrays back to the system after each fit, and fault them in for the next.
        "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
        "MALLOC_TRIM_THRESHOLD_": str(128 << 20),
        # A fixed hash seed gives sets of strings the same order in every process.
        "PYTHONHASHSEED": "0",
        "MPLBACKEND": "agg",
    }


def _python(module: str, *arguments: object) -> list[str]:
    """The command that calls `main` of a module in fitting/.

    The collector would slow the imports by a fifth.
    """
    start = f"import gc, sys; gc.disable(); sys.path.append({str(PACKAGE_FOLDER.parent)!r})"
    return [
        sys.executable,
        "-P",
        "-c",
        f"{start}; from simsweep.fitting.process.{module} import main; main(*{arguments!r})",
    ]


class NewProcess:
    def __init__(self, marker_file: str, threads: int) -> None:
        self._process = subprocess.Popen(
            _python("main", marker_file, os.getpid()),
            env=os.environ | fit_environment(threads),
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
        self._environment = _settings()
        with theirs:
            self._process = subprocess.Popen(
                _python("fork_server", theirs.fileno()),
                env=os.environ | fit_environment(),
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=2,
                start_new_session=True,
            )

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def is_usable(self) -> bool:
        """Not if the user's code has changed the environment since it started."""
        return self.is_alive() and self._environment == _settings()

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
    def __init__(self, template: ForkServer, marker_file: str) -> None:
        (its_input, requests), (answers, its_output), (self._news, its_news) = os.pipe(), os.pipe(), os.pipe()
        template.send(marker_file, [its_input, its_output, its_news])
        for descriptor in (its_input, its_output, its_news):
            os.close(descriptor)
        self.requests: IO[bytes] = os.fdopen(requests, "wb")
        self.answers: IO[bytes] = os.fdopen(answers, "rb")
        self._known: dict[str, int] = {}
        self._lock = threading.Lock()

    def has_exited(self) -> bool:
        self._read_news(wait=False)
        return "exit" in self._known

    def kill(self) -> int:
        self._read_news(wait=False)
        if "pid" not in self._known:  # it has not been forked yet, and will end when it finds no input
            self._read_news(wait=False, give_up=True)
        elif not self._known.get("killed"):
            self._known["killed"] = True
            system.kill_with_children(self._known["pid"])
        self._read_news(wait=True)
        return self._known["exit"]

    def _read_news(self, wait: bool, give_up: bool = False) -> None:
        with self._lock:
            while self._news >= 0:
                poller = select.poll()
                poller.register(self._news)
                if not (give_up or poller.poll(None if wait else 0)):
                    return
                words = [] if give_up else os.read(self._news, 100).split()
                self._known |= {k.decode(): int(v) for k, v in zip(words[::2], words[1::2], strict=True)}
                if not words or "exit" in self._known:
                    self._known.setdefault("exit", -signal.SIGKILL)  # it went down with the template
                    os.close(self._news)
                    self._news = -1


_STARTED_EARLY: list[ForkServer] = []


@contextmanager
def early_fork_server() -> Iterator[Callable[[Iterable[str]], None] | None]:
    """Start the fork server of a run whose spec is still to be read. Yields its `preload`, if there is one.

    It then imports the libraries of the user's files at the same time as this process does.
    """
    server = None
    if system.LINUX:
        with suppress(OSError):
            _STARTED_EARLY.append(server := ForkServer())
    try:
        yield server.preload if server else None
    finally:
        while _STARTED_EARLY:
            _STARTED_EARLY.pop().close()


def take_template() -> ForkServer:
    while _STARTED_EARLY:
        if (template := _STARTED_EARLY.pop()).is_usable():
            return template
        template.close()
    return ForkServer()


def _settings() -> dict[str, str]:
    """scikit-learn sets the KMP variables itself, wherever it is imported."""
    return {name: value for name, value in os.environ.items() if not name.startswith("KMP_")}
