"""Mark a few data sets of each scenario, so that the driver can see whether they repeat."""

import pickle
from collections import Counter
from hashlib import blake2b
from time import monotonic

import numpy as np

from simsweep.core import seeds
from simsweep.core.batch import DataSetDigest

_PER_SCENARIO, _MOST = 12, 2000
_MOST_SECONDS = 0.05


class DataMarker:
    def __init__(self) -> None:
        self._marked: Counter[int] = Counter()
        self._total, self._seconds = 0, 0.0

    def wants(self, scenario: int) -> bool:
        affordable = self._total < _PER_SCENARIO or (self._total < _MOST and self._seconds < _MOST_SECONDS)
        return affordable and self._marked[scenario] < _PER_SCENARIO

    def mark(
        self, scenario: int, replication: int, data: object, rng: np.random.Generator, stream: bytes
    ) -> list[DataSetDigest]:
        """``rng`` is the generator as the model left it, and ``stream`` made it."""
        began = monotonic()
        self._marked[scenario] += 1
        self._total += 1
        try:
            digest = blake2b(pickle.dumps(data), digest_size=8).hexdigest()
            continuous = len(_fractions(data)) >= 8
        except Exception:
            return []
        used_rng = rng.bit_generator.state != seeds.generator(stream).bit_generator.state
        self._seconds += monotonic() - began
        return [DataSetDigest(scenario, replication, digest, continuous, used_rng)]


def _fractions(data: object, depth: int = 0) -> set[float]:
    """Distinct numbers that are not whole, among the first few of each array."""
    if isinstance(data, dict | tuple | list) or hasattr(data, "columns"):
        parts = [part for _, part in data.items()] if hasattr(data, "items") else list(data)  # type: ignore[call-overload]
        return set().union(*(_fractions(part, depth + 1) for part in parts[:32] if depth < 3))
    values = np.asarray(data).flat[:32] if isinstance(data, float) or hasattr(data, "dtype") else np.empty(0)
    return {x for x in values.tolist() if isinstance(x, float) and x % 1 > 0}
