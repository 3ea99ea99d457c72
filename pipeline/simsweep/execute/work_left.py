"""How much work is left, for deciding how many jobs it is worth.

The first fits in a process also pay for imports and compiling. Taken at face value, they make a study of a
tenth of a second look like one of ten minutes.
"""

import math

from simsweep.execute.batches import Batches, Costs
from simsweep.execute.pool import ProcessPool

_BUDGET, _PATIENCE = 0.5, 10.0  # seconds, for timing a batch and for one fit of it
_SETTLING = 10.0  # seconds from the workers' first answer, after which their own timings count


class WorkLeft:
    def __init__(self) -> None:
        self._warm_seconds_per_fit: float | None = None
        self._settled_at = math.inf

    def time_warm_fits(self, batches: Batches, pool: ProcessPool) -> None:
        """Run the next batch here twice, and time the second. The batch stays to be done."""
        if self._warm_seconds_per_fit is not None or self._settled_at < math.inf:
            return
        if batch := batches.take(1):
            batches.put_back(batch)
            if (
                pool.run(batch, _BUDGET, _PATIENCE).done
                and (warm := pool.run(batch, _BUDGET, _PATIENCE)).done
            ):
                self._warm_seconds_per_fit = sum(seconds for _, _, seconds in warm.costs) / warm.done
            pool.release()

    def note_answer(self, now: float) -> None:
        self._settled_at = min(self._settled_at, now + _SETTLING)

    def seconds(self, costs: Costs, now: float) -> float:
        if self._warm_seconds_per_fit is None or now >= self._settled_at:
            return costs.seconds_left()
        return self._warm_seconds_per_fit * int(costs.left.sum())
