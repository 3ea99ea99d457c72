"""Simulated series whose noise is fixed, so that their features are a function of the parameters alone."""

from collections.abc import Iterator

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.errors import InputError
from simsweep.timeseries.estimators.efficient.features import FeatureMap
from simsweep.timeseries.models.family import Family, Simulator
from simsweep.timeseries.numerics.box import Theta

_MAX_SERIES_PER_CALL = 280
_MAX_NUMBERS_PER_CALL = 2_000_000
_MAX_NUMBERS_KEPT = 8_000_000  # a larger sample draws its noise again, from the same seeds, at each use


class SimulatedSample:
    """``count`` simulated series of length ``n``, whose features can be computed at any parameters."""

    def __init__(
        self, family: Family, features: FeatureMap, n: int, count: int, rng: np.random.Generator
    ) -> None:
        self._family, self._features, self._steps = family, features, family.burn_in + n
        numbers = family.sources * self._steps
        per_call = max(1, min(_MAX_SERIES_PER_CALL, _MAX_NUMBERS_PER_CALL // numbers))
        self._sizes = [min(per_call, count - first) for first in range(0, count, per_call)]
        self._seeds = rng.integers(2**63, size=len(self._sizes)).tolist()
        self._kept = list(self._simulators()) if count * numbers <= _MAX_NUMBERS_KEPT else None
        #: The latest error that the simulator raised, to quote if it works nowhere.
        self.error: Exception | None = None

    def _simulators(self) -> Iterator[Simulator]:
        for seed, size in zip(self._seeds, self._sizes, strict=True):
            noise = np.random.default_rng(seed).standard_normal((self._family.sources, self._steps, size))
            yield self._family.simulator(noise)

    def __call__(self, theta: Theta) -> Array:
        """Return the features, of shape (series, features). A series that the model cannot give has NaN."""
        return self.at([theta])[0]

    def at(self, thetas: list[Theta]) -> list[Array]:
        """Return the features at each of several values of the parameters, in one pass over the noise."""
        values = np.empty((len(thetas), sum(self._sizes), len(self._features.table)))
        first = 0
        for simulate, size in zip(self._kept or self._simulators(), self._sizes, strict=True):
            for k, theta in enumerate(thetas):
                values[k, first : first + size] = self._features_of(simulate, theta, size)
            first += size
        return list(values)

    def _features_of(self, simulate: Simulator, theta: Theta, size: int) -> Array:
        try:
            series = simulate(theta)
        except InputError:
            raise
        except (ArithmeticError, ValueError) as error:  # how math.sqrt or a Cholesky factor rejects θ
            self.error = error
            return np.full((size, len(self._features.table)), np.nan)
        return self._features(series)


def finite_rows(values: Array) -> Array | None:
    """Return the rows without NaN. If those are 70% or fewer, the model is not defined here: return None."""
    finite = np.isfinite(values[:, 0])
    if finite.all():
        return values
    return values[finite] if finite.mean() > 0.7 else None


def block_bootstrap(x: Array, count: int, rng: np.random.Generator) -> Array:
    """Return ``count`` series as columns, each joined from random stretches of x taken as a circle."""
    length = round(1.5 * np.sqrt(x.size))
    starts = rng.integers(x.size, size=(-(-x.size // length), 1, count))
    return x[(starts + np.arange(length)[:, None]).reshape(-1, count)[: x.size] % x.size]
