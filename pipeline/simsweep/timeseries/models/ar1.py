"""Gaussian AR(1): X_t = phi X_{t-1} + sigma Z_t, with standard normal Z and a stationary start."""

import math

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.problems import Schema
from simsweep.timeseries.models.family import ArCoefficient, Model, Positive, SeriesLength, Simulator
from simsweep.timeseries.models.gaussian import gaussian_family
from simsweep.timeseries.models.kernels import autoregression


class Ar1Factors(Schema):
    n: SeriesLength
    phi: ArCoefficient
    sigma: Positive = 1.0


def generate(rng: np.random.Generator, n: int, phi: float, sigma: float = 1.0) -> Array:
    return autoregression(rng.standard_normal((n, 1)), 0.0, phi, sigma)[:, 0]


def autocovariance(phi: float, length: int) -> list[float]:
    """Return γ(h) = phi^h / (1 - phi²) at the lags h = 0, ..., length - 1, for sigma = 1."""
    return [phi**lag / (1 - phi**2) for lag in range(length)]


def _simulator(noise: Array) -> Simulator:
    return lambda theta: autoregression(noise[0], 0.0, theta[0], theta[1])


def _whiten(x: Array, phi: float) -> tuple[float, float]:
    """Return x'Γ⁻¹x and log det Γ, where Γ is the covariance matrix of the series x at sigma = 1.

    x'Γ⁻¹x = (1 - phi²) x_1² + Σ_t (x_t - phi x_{t-1})², and log det Γ = -log(1 - phi²).
    """
    errors = x[1:] - phi * x[:-1]
    return float((1 - phi**2) * x[0] ** 2 + errors @ errors), -math.log(1 - phi**2)


MODEL = Model(
    "Gaussian AR(1)",
    Ar1Factors,
    generate,
    gaussian_family(
        "ar1",
        "phi",
        1.0,
        autocovariance=autocovariance,
        from_correlation=lambda correlation: correlation,
        simulator=_simulator,
        whiten=_whiten,
    ),
)
