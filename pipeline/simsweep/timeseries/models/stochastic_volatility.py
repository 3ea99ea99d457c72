"""Stochastic volatility: X_t = exp(eta_t / 2) Z_t, with standard normal Z.

eta_t = beta + alpha_t is the latent Gaussian AR(1) of latent.py.
"""

import math
from collections.abc import Callable

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.models import latent
from simsweep.timeseries.models.family import Family, Model, Simulator
from simsweep.timeseries.models.kernels import autoregression
from simsweep.timeseries.numerics.box import Theta


def generate(rng: np.random.Generator, n: int, beta: float, phi: float, sigma: float) -> Array:
    return np.exp(latent.path(rng, n, beta, phi, sigma) / 2) * rng.standard_normal(n)


def moments(theta: Theta, length: int) -> tuple[Array, Array]:
    """Return a block's mean, 0, and its covariance matrix, exp(beta + var(alpha) / 2) I."""
    variance = math.exp(theta[0] + min(theta[2] ** 2 / (1 - theta[1] ** 2), 100.0) / 2)
    return np.zeros(length), variance * np.eye(length)


def _start(x: Array) -> Theta:
    """Return the moment estimate, which solves these equations at the sample's moments.

    E X² = (π / 2) (E|X|)² exp(var(alpha) / 4)
    E|X_t X_{t+1}| = (E|X|)² exp(cov(alpha_t, alpha_{t+1}) / 4)
    """
    size = np.abs(x) / np.abs(x).mean()
    variance = max(4 * math.log(2 / math.pi * float(size @ size) / x.size), 0.05)
    lag_one = 4 * math.log(max(float(size[1:] @ size[:-1]) / (x.size - 1), 0.05))
    return latent.start(math.log(x @ x / x.size), variance, lag_one)


def _simulator(noise: Array) -> Simulator:
    return lambda theta: np.exp(np.minimum(autoregression(noise[0], *theta), 100.0) / 2) * noise[1]


def _likelihood(x: Array) -> Callable[[Theta], float]:
    """Return the log-likelihood as a function of θ, from log p(x | eta) = -(eta + x² e^-eta + log 2π) / 2."""
    ones = np.ones(x.size)
    constant = -math.log(2 * math.pi) / 2 * ones
    density = latent.ObservationDensity(
        -ones / 2, -(x**2) / 2, constant, sign=-1.0, observation_precision=6.0
    )
    return density.likelihood()


MODEL = Model(
    "Returns whose log variance is a Gaussian AR(1)",
    latent.LatentFactors,
    generate,
    Family(
        "stochastic_volatility",
        latent.PARAMETERS,
        "scale",
        lambda x: latent.axes(math.log(x @ x / x.size), 0.01, 0.1),
        _start,
        _simulator,
        sources=2,
        dependence="phi",
        moments=moments,
        likelihood=_likelihood,
    ),
)
