"""Notice that workers come and go while no batch ends.

Dask hands the batch of a retiring worker to another without complaint. So a fit that takes longer than a
worker lives would start again for ever.
"""

from collections.abc import Collection

# Limits on generations in a row that end without an answer. Where the lifetime is not known, wait longer
# than Dask does: it fails a batch at the fourth death of its worker.
_MAX_GENERATIONS = 6
_MAX_FULL_LIFETIMES = 2
_MIN_SHARE_OF_LIFETIME = 0.6  # a generation that ended sooner has died, and not retired


class WorkerTurnover:
    """Counts the generations of workers that have ended since a batch last did.

    A generation is the workers present at one time. It ends when the last of them has gone.
    """

    def __init__(self, lifetime: float | None) -> None:
        self._lifetime = lifetime
        self._generation: set[str] = set()
        self._began, self._without_answer = 0.0, 0

    def note_answer(self) -> None:
        self._generation, self._without_answer = set(), 0

    def note_workers(self, present: Collection[str], now: float) -> None:
        if not self._generation.isdisjoint(present):
            return
        lived = now - self._began
        if self._generation and (self._lifetime is None or lived >= _MIN_SHARE_OF_LIFETIME * self._lifetime):
            self._without_answer += 1
        self._generation, self._began = set(present), now

    def is_stalled(self) -> bool:
        return self._without_answer >= (_MAX_GENERATIONS if self._lifetime is None else _MAX_FULL_LIFETIMES)
