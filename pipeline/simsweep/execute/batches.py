"""Cut pending pieces into batches, each sized from measured cost."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from time import monotonic

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.batch import BatchOutcome, Piece, split_pieces

_BATCH_SECONDS = 1.5  # the usual length, and so about the most work that a killed worker loses
_MIN_BATCH_SECONDS = 0.05
_MAX_BATCHES_PER_SECOND = 100  # well within what the driver sustains: see docs/performance.md
_MAX_FITS = 100_000  # in one batch
_MAX_PIECES = 5_000  # in one batch


def batch_seconds(slots: int) -> float:
    """Return how long a batch should take. With many slots it is longer, so that the driver keeps up."""
    return max(_BATCH_SECONDS, slots / _MAX_BATCHES_PER_SECOND)


def batch_budget(slots: int) -> float:
    """Return the seconds after which a batch hands back the fits that it has not done."""
    return 1.5 * batch_seconds(slots)


class FitCosts:
    """Seconds per fit, by scenario, and what they imply for the work that is left."""

    def __init__(self, scenarios: int) -> None:
        #: The number of fits still to do, by scenario.
        self.fits_left = np.zeros(scenarios, dtype=np.int64)
        self._fits, self._seconds = np.zeros(scenarios), np.zeros(scenarios)
        self.total_fits, self.total_seconds = 0, 0.0

    def record(self, outcome: BatchOutcome) -> None:
        for scenario, fits, seconds in outcome.costs:
            self.fits_left[scenario] = max(self.fits_left[scenario] - fits, 0)
            self._fits[scenario] += fits
            self._seconds[scenario] += seconds
            self.total_fits += fits
            self.total_seconds += seconds

    def _mean_seconds(self) -> float:
        return max(self.total_seconds / self.total_fits, 1e-6) if self.total_fits else _BATCH_SECONDS

    def seconds_per_fit(self, scenario: int) -> float:
        """Return the scenario's seconds per fit, or the mean of all scenarios if it has not been timed."""
        if not self._fits[scenario]:
            return self._mean_seconds()
        return max(self._seconds[scenario] / self._fits[scenario], 1e-6)

    def seconds_left(self) -> float:
        each: Array = np.full(self._fits.size, self._mean_seconds())
        np.divide(self._seconds, self._fits, out=each, where=self._fits > 0)
        return float(each @ self.fits_left)


class BatchSupply:
    """The pending work. An executor takes batches from here, and reports the outcome of each."""

    def __init__(self, pieces: Iterable[Piece], costs: FitCosts) -> None:
        self.costs = costs
        self._pieces: Iterator[Piece] = iter(pieces)
        self._returned: deque[Piece] = deque()
        self._stopped = False
        self._seconds_left, self._estimated_at = math.inf, -math.inf

    def take(self, slots: int) -> list[Piece]:
        """Return the next batch for an executor that runs ``slots`` at a time, or [] if no work is left."""
        if monotonic() - self._estimated_at > 0.5:
            self._seconds_left, self._estimated_at = self.costs.seconds_left(), monotonic()
        # Batches shrink towards the end, so that workers finish together. They start small, while the
        # costs rest on few fits.
        seconds = min(batch_seconds(slots), max(self._seconds_left / (4 * max(slots, 1)), _MIN_BATCH_SECONDS))
        room = min(_MAX_FITS, 8 * self.costs.total_fits + 1)
        batch: list[Piece] = []
        while seconds > 0 and room > 0 and len(batch) < _MAX_PIECES and not self._stopped:
            if (piece := self._returned.popleft() if self._returned else next(self._pieces, None)) is None:
                break
            if batch and _batch_key(piece) != _batch_key(batch[0]):
                self._returned.appendleft(piece)
                break
            cost, width = self.costs.seconds_per_fit(piece.scenario), len(piece.estimators)
            stop = piece.first + max(int(min(seconds / cost, room)) // width, 1)
            if stop < piece.stop:
                self._returned.appendleft(piece._replace(first=stop))
                piece, room = piece._replace(stop=stop), 0
            batch.append(piece)
            # Stored fits that are sent to be scored take up room too: 100 bytes count as one fit.
            room -= sum(fits.bytes for groups in (piece.stored or {}).values() for fits in groups) // 100
            seconds, room = seconds - cost * piece.size, room - piece.size
        return batch

    def put_back(self, batch: list[Piece]) -> None:
        self._returned.extendleft(reversed(batch))

    def finish(self, batch: list[Piece], outcome: BatchOutcome) -> None:
        """Record a batch's costs, and put back the fits that its outcome does not cover."""
        self.put_back(split_pieces(batch, outcome.done)[1])
        self.costs.record(outcome)
        self._seconds_left -= sum(seconds for _, _, seconds in outcome.costs)

    def stop(self) -> None:
        """Hand out nothing more. What was not sent stays pending in the store."""
        self._stopped = True


def _batch_key(piece: Piece) -> tuple[int, str, bool]:
    """Return the properties in which the pieces of one batch must agree."""
    return piece.threads, piece.process_to_avoid, piece.stored is None
