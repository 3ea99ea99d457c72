"""What the zero-mean Gaussian families share. Their parameters are (dependence, sigma)."""

import math
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.models.family import Family, Simulator
from simsweep.timeseries.numerics.box import Axis, Theta


def toeplitz(autocovariances: list[float]) -> Array:
    """The covariance matrix of a block: Γ_ij = γ(|i - j|)."""
    return np.array(autocovariances)[lags(len(autocovariances))]


@cache
def lags(length: int) -> Array:
    """The matrix of |i - j|."""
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
    """The dependence parameter lies in (-limit, limit).

    At sigma = 1, ``autocovariance`` gives the first lags, and ``whiten`` gives x'Γ⁻¹x and log det Γ.
    ``from_correlation`` inverts the lag-one autocorrelation.
    """

    def axes(x: Array) -> list[Axis]:
        size = math.sqrt(x @ x / x.size)
        return [
            Axis(0.001 - limit, limit - 0.001, 0.1 * limit, "tanh", limit),
            Axis(1e-4 * size, 1e2 * size, 0.1 * size, "log"),
        ]

    def start(x: Array) -> Theta:
        """Match the sample's variance and lag-one correlation."""
        square = float(x @ x)
        value = min(max(from_correlation(float(x[1:] @ x[:-1]) / square), -0.98 * limit), 0.98 * limit)
        return [value, math.sqrt(square / x.size / autocovariance(value, 1)[0])]

    def moments(theta: Theta, length: int) -> tuple[Array, Array]:
        variance = theta[1] ** 2
        return np.zeros(length), toeplitz([variance * value for value in autocovariance(theta[0], length)])

    def chf(theta: Theta, frequencies: Array) -> Array:
        """φ(t, θ) = exp(-t'Γt / 2)."""
        covariance = moments(theta, frequencies.shape[1])[1]
        return np.exp(-0.5 * ((frequencies @ covariance) * frequencies).sum(axis=1)).astype(complex)

    def likelihood(x: Array) -> Callable[[Theta], float]:
        whitened = lru_cache(8)(lambda value: whiten(x, value))  # a change of sigma alone costs nothing

        def log_likelihood(theta: Theta) -> float:
            """-(n log 2πσ² + log det Γ + x'Γ⁻¹x / σ²) / 2, with Γ the covariance matrix at σ = 1."""
            square, log_determinant = whitened(theta[0])
            variance = theta[1] ** 2
            return -0.5 * (x.size * math.log(2 * math.pi * variance) + log_determinant + square / variance)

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
