"""Digest a few data sets of each scenario, so that the driver can see whether they repeat."""

import pickle
from collections import Counter
from hashlib import blake2b
from time import monotonic

import numpy as np

from simsweep.core import seeds
from simsweep.core.batch import DataSetDigest

_DIGESTS_PER_SCENARIO = 12
#: After the first scenario's digests, a process stops at either of these limits.
_MAX_DIGESTS = 2000
_MAX_SECONDS = 0.05
#: Data with this many distinct fractional numbers cannot come up twice by chance.
_MIN_FRACTIONS_IF_CONTINUOUS = 8


class DataSetDigester:
    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()
        self._total, self._seconds = 0, 0.0

    def wants(self, scenario: int) -> bool:
        """Whether the scenario's next data set should be digested."""
        within_limits = self._total < _MAX_DIGESTS and self._seconds < _MAX_SECONDS
        affordable = self._total < _DIGESTS_PER_SCENARIO or within_limits
        return affordable and self._counts[scenario] < _DIGESTS_PER_SCENARIO

    def digest(
        self, scenario: int, replication: int, data: object, rng: np.random.Generator, stream: bytes
    ) -> list[DataSetDigest]:
        """Return the data's digest in a list, which is empty for data that cannot be pickled.

        ``rng`` is the generator as the model left it, and ``stream`` is the stream that seeded it.
        """
        began = monotonic()
        self._counts[scenario] += 1
        self._total += 1
        try:
            digest = blake2b(pickle.dumps(data), digest_size=8).hexdigest()
            continuous = len(_fractional_numbers(data)) >= _MIN_FRACTIONS_IF_CONTINUOUS
        except Exception:
            return []
        used_rng = rng.bit_generator.state != seeds.generator(stream).bit_generator.state
        self._seconds += monotonic() - began
        return [DataSetDigest(scenario, replication, digest, continuous, used_rng)]


def _fractional_numbers(data: object, depth: int = 0) -> set[float]:
    """Return the distinct numbers that are not whole, among the first few of each array."""
    if isinstance(data, dict | tuple | list) or hasattr(data, "columns"):
        parts = [part for _, part in data.items()] if hasattr(data, "items") else list(data)  # type: ignore[call-overload]
        return set().union(*(_fractional_numbers(part, depth + 1) for part in parts[:32] if depth < 3))
    values = np.asarray(data).flat[:32] if isinstance(data, float) or hasattr(data, "dtype") else np.empty(0)
    return {x for x in values.tolist() if isinstance(x, float) and x % 1 > 0}
