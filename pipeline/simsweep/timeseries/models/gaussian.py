"""Build the family of a zero-mean Gaussian series, whose parameters are one for dependence and sigma."""

import math
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.models.family import Family, Simulator
from simsweep.timeseries.numerics.box import Axis, Theta


def toeplitz(autocovariances: list[float]) -> Array:
    """Return the covariance matrix of a block, Γ_ij = γ(|i - j|), from the autocovariances γ."""
    return np.array(autocovariances)[_lag_matrix(len(autocovariances))]


@cache
def _lag_matrix(length: int) -> Array:
    """Return the matrix of |i - j|."""
    return np.abs(np.subtract.outer(np.arange(length), np.arange(length)))


def gaussian_family(
    name: str,
    dependence: str,
    limit: float,
    *,
    autocovariance: Callable[[float, int], list[float]],
    from_correlation: Callable[[float], float],
    simulator: Callable[[Array], Simulator],
    whiten: Callable[[Array, float], tuple[float, float]],
    long_memory: Callable[[Theta], bool] = lambda theta: False,
) -> Family:
    """Return the family whose parameter named ``dependence`` lies in (-limit, limit).

    With r the value of that parameter, and at sigma = 1:

    - ``autocovariance(r, length)`` returns the autocovariances at the first lags.
    - ``whiten(x, r)`` returns x'Γ⁻¹x and log det Γ, where Γ is the covariance matrix of the series x.
    - ``from_correlation`` maps a lag-one autocorrelation to the r that gives it.
    """

    def axes(x: Array) -> list[Axis]:
        sd = math.sqrt(x @ x / x.size)
        return [
            Axis(0.001 - limit, limit - 0.001, 0.1 * limit, "tanh", limit),
            Axis(1e-4 * sd, 1e2 * sd, 0.1 * sd, "log"),
        ]

    def start(x: Array) -> Theta:
        """Match the sample's variance and lag-one correlation."""
        sum_of_squares = float(x @ x)
        value = min(
            max(from_correlation(float(x[1:] @ x[:-1]) / sum_of_squares), -0.98 * limit), 0.98 * limit
        )
        return [value, math.sqrt(sum_of_squares / x.size / autocovariance(value, 1)[0])]

    def moments(theta: Theta, length: int) -> tuple[Array, Array]:
        variance = theta[1] ** 2
        return np.zeros(length), toeplitz([variance * value for value in autocovariance(theta[0], length)])

    def chf(theta: Theta, frequencies: Array) -> Array:
        """Return exp(-t'Γt / 2) at each frequency t, where Γ is the covariance matrix of a block."""
        covariance = moments(theta, frequencies.shape[1])[1]
        return np.exp(-0.5 * ((frequencies @ covariance) * frequencies).sum(axis=1)).astype(complex)

    def likelihood(x: Array) -> Callable[[Theta], float]:
        whitened = lru_cache(8)(lambda value: whiten(x, value))  # a change of sigma alone costs nothing

        def log_likelihood(theta: Theta) -> float:
            """-(n log 2πσ² + log det Γ + x'Γ⁻¹x / σ²) / 2, with Γ the covariance matrix at σ = 1."""
            quadratic_form, log_determinant = whitened(theta[0])
            variance = theta[1] ** 2
            return -0.5 * (
                x.size * math.log(2 * math.pi * variance) + log_determinant + quadratic_form / variance
            )

        return log_likelihood

    return Family(
        name,
        (dependence, "sigma"),
        "gaussian",
        axes,
        start,
        simulator,
        dependence=dependence,
        long_memory=long_memory,
        moments=moments,
        chf=chf,
        likelihood=likelihood,
    )
