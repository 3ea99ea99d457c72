"""Stop a part in good time: before its walltime, or when the batch system gives warning."""

import _thread
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType

from simsweep.core.errors import InputError
from simsweep.execute.clusters.config import BatchSystemConfig
from simsweep.workflows.running.interrupts import Interrupts


def seconds_to_work(walltime: str | float | None) -> float | None:
    """Return for how many seconds from now a part may compute and still save, or None without a limit.

    The limit is the earlier of ``walltime`` and the end of the Slurm job that this process runs in.
    """
    limits = []
    if walltime is not None:
        try:
            text = walltime if isinstance(walltime, str) else f"{walltime:f}s"
            limits.append(BatchSystemConfig.model_validate({"walltime": text}).walltime)
        except (TypeError, ValueError):
            raise InputError(
                f"The walltime {walltime} is not a clear length of time. Write it as 01:30:00, 90m or 2h."
            ) from None
    with suppress(KeyError, ValueError):
        # A time in the past was inherited from another job, or this one has been given longer.
        if (left := int(os.environ["SLURM_JOB_END_TIME"]) - time.time()) > 0:
            limits.append(left)
    if not limits:
        return None
    return min(limits) - BatchSystemConfig.model_construct(walltime=min(limits)).walltime_margin()


class PartInterrupts(Interrupts):
    """Interrupts a part shortly before its walltime, and on a warning from the batch system.

    Slurm, SGE and LSF warn with SIGUSR1 and SIGUSR2.
    """

    def __init__(self, walltime: str | float | None) -> None:
        super().__init__("SIGUSR1", "SIGUSR2")
        seconds = seconds_to_work(walltime)
        self._deadline = None if seconds is None else time.monotonic() + seconds
        self._is_armed = False
        #: The words that complete "The part was stopped ...", or None for Ctrl-C.
        self.cause: str | None = None
        if threading.current_thread() is not threading.main_thread():
            if walltime is not None:
                raise InputError("A walltime can be kept only in the main thread. Run the part there.")
            self._deadline = None

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if number == signal.SIGINT:
            super()._handle(number, frame)
        elif self.cause is None:  # a batch system may repeat itself, and that must not break off the save
            is_due = self._deadline is not None and time.monotonic() >= self._deadline
            self.cause = "before its walltime" if is_due else f"by {signal.Signals(number).name}"
            if self._is_armed:
                super()._handle(number, frame)

    @contextmanager
    def armed(self) -> Iterator[None]:
        """Let the walltime and the batch system's signals raise KeyboardInterrupt, within this block only."""
        timer = None
        try:
            self._is_armed = True
            if self.cause:
                raise KeyboardInterrupt
            if self._deadline is not None:
                seconds = min(max(self._deadline - time.monotonic(), 0) + 0.02, threading.TIMEOUT_MAX)
                timer = threading.Timer(seconds, _thread.interrupt_main, [signal.SIGTERM])
                timer.start()
            yield
        finally:
            self._is_armed = False
            if timer:
                timer.cancel()
                timer.join()
