"""Treat SIGTERM and SIGHUP as Ctrl-C, and hold all three back during a write or a clean-up."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from simsweep.core.system import signals_named


class Interrupts:
    def __init__(self, *more_signals: str) -> None:
        self._signals = "SIGINT", "SIGTERM", "SIGHUP", *more_signals
        self._depth = self._waiting = 0
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> "Interrupts":
        if threading.current_thread() is threading.main_thread():
            for number in signals_named(*self._signals):
                if not (number.name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):  # nohup
                    self._previous[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *error: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler or signal.SIG_DFL)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        self._waiting += 1
        if not self._depth or self._waiting > 2:  # a third signal is not held back
            self._waiting = 0
            raise KeyboardInterrupt

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Hold an interrupt back until the outermost such block ends."""
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1
        if self._waiting and not self._depth:
            self._waiting = 0
            raise KeyboardInterrupt
