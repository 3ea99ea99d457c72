"""Run users' functions in the user's own process, unseen, and leave that process as it was.

`load_program` puts back the modules, the random streams, the warning filters and libraries' settings. This
module sees to the rest.
"""

import io
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any

from simsweep.core import system
from simsweep.fitting.isolation.environment import variables_put_back


@contextmanager
def session_left_untouched() -> Iterator[None]:
    """Hide what is printed or logged, and put back the working folder, the environment and `sys.path`."""
    folder, path = os.getcwd(), list(sys.path)
    pyplot = sys.modules.get("matplotlib.pyplot")
    figures = set(pyplot.get_fignums()) if pyplot else set()
    try:
        with variables_put_back(), _logging_off(), _output_hidden():
            yield
    finally:
        os.chdir(folder)
        sys.path[:] = path
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            for figure in set(pyplot.get_fignums()) - figures:
                pyplot.close(figure)


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Raise TimeoutError after so long, even if the block catches it. That needs the process's alarm."""
    is_main_thread = threading.current_thread() is threading.main_thread()
    if not (system.POSIX and is_main_thread) or signal.getitimer(signal.ITIMER_REAL)[0]:
        yield
        return
    alarms = []

    def interrupt(*_: object) -> None:
        alarms.append(True)
        raise TimeoutError

    before = signal.signal(signal.SIGALRM, interrupt)
    signal.setitimer(signal.ITIMER_REAL, seconds, 0.1)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before or signal.SIG_DFL)
    if alarms:
        raise TimeoutError


@contextmanager
def _logging_off() -> Iterator[None]:
    root = logging.getLogger()
    handlers, level, disabled = list(root.handlers), root.level, root.manager.disable
    logging.disable()
    try:
        yield
    finally:
        root.handlers[:] = handlers
        root.setLevel(level)
        logging.disable(disabled)


@contextmanager
def _output_hidden() -> Iterator[None]:
    """Hide Python's output, and that of compiled code and of other programs."""
    with ExitStack() as undo, open(os.devnull, "w") as nowhere:
        _flush_output()
        for descriptor in (1, 2):
            with suppress(OSError):
                undo.callback(os.close, saved := os.dup(descriptor))
                undo.callback(os.dup2, saved, descriptor)
                os.dup2(nowhere.fileno(), descriptor)
        undo.callback(_flush_output)
        for redirect, stream in ((redirect_stdout, sys.stdout), (redirect_stderr, sys.stderr)):
            muted: Any = _MutedStream(stream)
            undo.callback(muted.unmute)
            undo.enter_context(redirect(muted))
        yield


def _flush_output() -> None:
    for stream in (sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()  # type: ignore[union-attr]


class _MutedStream:
    """Stands for an output stream. A library that is imported meanwhile may keep it, so it can be unmuted."""

    def __init__(self, stream: Any) -> None:
        self._stream, self._target = stream, io.TextIOWrapper(io.BytesIO(), "utf-8", "replace")

    def unmute(self) -> None:
        self._target = self._stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream if name == "fileno" else self._target, name)
