"""GARCH(1,1): X_t = s_t Z_t, with s_t² = omega + alpha X_{t-1}² + beta s_{t-1}² and standard normal Z."""

import math
from collections.abc import Callable
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from simsweep.core.arrays import Array
from simsweep.core.problems import Schema
from simsweep.timeseries.models.family import Family, Model, Positive, SeriesLength, Simulator
from simsweep.timeseries.models.garch_kernels import garch_log_likelihood, garch_paths
from simsweep.timeseries.numerics.box import Axis, Theta

_BURN_IN_STEPS = 200  # for the series that estimators simulate
_MAX_BURN_IN_STEPS = 100_000  # for the data that `generate` draws


class GarchFactors(Schema):
    n: SeriesLength
    omega: Positive
    alpha: Annotated[float, Field(ge=0, lt=1)]
    beta: Annotated[float, Field(ge=0, lt=1)]

    @model_validator(mode="after")
    def _has_a_variance(self) -> Self:
        if self.alpha + self.beta >= 1:
            raise ValueError(
                f"alpha + beta is {self.alpha + self.beta:g}, so the series has no finite variance."
                " Make the sum less than 1."
            )
        return self


def generate(rng: np.random.Generator, n: int, omega: float, alpha: float, beta: float) -> Array:
    """Return a stationary series. The burn-in lasts until the start's weight, (alpha + beta)^t, is e^-20."""
    burn_in = min(math.ceil(20 / (1 - alpha - beta)), _MAX_BURN_IN_STEPS)
    return garch_paths(rng.standard_normal((burn_in + n, 1)), burn_in, omega, alpha, beta)[:, 0]


def moments(theta: Theta, length: int) -> tuple[Array, Array]:
    """Return a block's mean, 0, and its covariance matrix, omega / (1 - alpha - beta) I."""
    omega, alpha, beta = theta
    return np.zeros(length), omega / max(1 - alpha - beta, 1e-12) * np.eye(length)


def _axes(x: Array) -> list[Axis]:
    variance = float(x @ x) / x.size
    return [
        Axis(1e-6 * variance, 10 * variance, 0.05 * variance, "log"),
        Axis(0.0, 0.999, 0.05),
        Axis(0.0, 0.999, 0.05),
    ]


def _start(x: Array) -> Theta:
    """Return typical values of alpha and beta, with the omega that gives the variance of the data."""
    return [0.2 * float(x @ x) / x.size, 0.15, 0.65]


def _simulator(noise: Array) -> Simulator:
    def simulate(theta: Theta) -> Array:
        omega, alpha, beta = theta
        if alpha + beta >= 1:
            return np.full(noise[0, _BURN_IN_STEPS:].shape, np.nan)
        return garch_paths(noise[0], _BURN_IN_STEPS, omega, alpha, beta)

    return simulate


def _likelihood(x: Array) -> Callable[[Theta], float]:
    return lambda theta: garch_log_likelihood(x, *theta) if theta[1] + theta[2] < 1 else -math.inf


MODEL = Model(
    "GARCH(1,1) with Gaussian noise",
    GarchFactors,
    generate,
    Family(
        "garch",
        ("omega", "alpha", "beta"),
        "scale",
        _axes,
        _start,
        _simulator,
        burn_in=_BURN_IN_STEPS,
        dependence="beta",
        moments=moments,
        likelihood=_likelihood,
    ),
)
