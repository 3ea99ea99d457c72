"""Estimate how much work is left, to decide how many jobs it is worth.

The first fits in a process also pay for imports and compiling. Taken at face value, they make a study of a
tenth of a second look like one of ten minutes.
"""

import math

from simsweep.execute.batches import BatchSupply, FitCosts
from simsweep.execute.pool import ProcessPool

_TIMING_SECONDS = 0.5  # how long each of the two timing runs fits
_MAX_FIT_SECONDS = 10.0  # a timing run gives up on a slower fit
_WARM_UP_SECONDS = 10.0  # the workers' own timings count from this long after their first answer


class WorkLeft:
    def __init__(self) -> None:
        self._warm_seconds_per_fit: float | None = None
        self._workers_warm_at = math.inf

    def time_warm_fits(self, batches: BatchSupply, pool: ProcessPool) -> None:
        """Run the next batch twice on this machine, and time the second run. The batch stays pending."""
        if self._warm_seconds_per_fit is not None or self._workers_warm_at < math.inf:
            return
        if batch := batches.take(1):
            batches.put_back(batch)
            if (
                pool.run(batch, _TIMING_SECONDS, _MAX_FIT_SECONDS).done
                and (warm := pool.run(batch, _TIMING_SECONDS, _MAX_FIT_SECONDS)).done
            ):
                self._warm_seconds_per_fit = sum(seconds for _, _, seconds in warm.costs) / warm.done
            pool.end_idle_processes()

    def note_answer(self, now: float) -> None:
        self._workers_warm_at = min(self._workers_warm_at, now + _WARM_UP_SECONDS)

    def estimate_seconds(self, costs: FitCosts, now: float) -> float:
        """Return the CPU seconds left: by the local timing at first, and later by the workers' ``costs``."""
        if self._warm_seconds_per_fit is None or now >= self._workers_warm_at:
            return costs.seconds_left()
        return self._warm_seconds_per_fit * int(costs.fits_left.sum())
