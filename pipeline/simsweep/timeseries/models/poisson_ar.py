"""Poisson-AR(1): given eta, X_t is Poisson with the rate exp(eta_t).

eta_t = beta + alpha_t is the latent Gaussian AR(1) of latent.py.
"""

import math

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.models import latent
from simsweep.timeseries.models.family import Family, Model
from simsweep.timeseries.models.gaussian import toeplitz
from simsweep.timeseries.models.kernels import LANES, multiply_by_poisson_chf
from simsweep.timeseries.models.poisson_inversion import count_simulator
from simsweep.timeseries.numerics.box import Axis, Theta
from simsweep.timeseries.numerics.imports import scipy_module


def generate(rng: np.random.Generator, n: int, beta: float, phi: float, sigma: float) -> Array:
    return rng.poisson(np.exp(latent.path(rng, n, beta, phi, sigma)))


def moments(theta: Theta, length: int) -> tuple[Array, Array]:
    """Return a block's mean m = exp(beta + var(alpha) / 2), and its covariance matrix.

    cov(X_s, X_t) = m² (exp(cov(alpha_s, alpha_t)) - 1), plus m where s = t.
    """
    beta, phi, sigma = theta
    variance = sigma * sigma / (1 - phi * phi)
    # The caps keep them finite at every corner of the bounds.
    mean = math.exp(beta + min(variance, 100.0) / 2)
    covariances = [mean * mean * math.expm1(min(variance * phi**lag, 100.0)) for lag in range(length)]
    covariances[0] += mean
    return np.array([mean] * length), toeplitz(covariances)


def chf(theta: Theta, frequencies: Array) -> Array:
    """Return E Π_k exp(rate_k (e^{i t_k} - 1)) at each frequency t, where k runs over the block.

    The expectation is a sum over the grid of one latent value after another.
    """
    beta, phi, sigma = theta
    high_rate = math.exp(min(beta + 3.5 * sigma / math.sqrt(1 - phi**2), 30))
    # The grid must be finer at high rates: the phase of a factor turns by rate × t radians per unit of eta,
    # until the factor dies out where rate × t² is large.
    eta, stationary, transition = latent.grid(theta, min(4 * high_rate + 16, 2000.0))
    padding = (0, -eta.size % LANES)  # states of probability zero fill the kernel's last vector
    rates, transition = np.pad(np.exp(eta), padding), np.pad(transition, padding)
    state = np.zeros((2 * len(frequencies), rates.size))
    state[::2, : eta.size] = stationary
    for k, t in enumerate(np.ascontiguousarray(frequencies.T)):
        state = state @ transition if k else state
        multiply_by_poisson_chf(state, t, rates)
    return state.sum(axis=1).view(complex)


def _start(x: Array) -> Theta:
    """Return the θ at which `moments` gives about the sample's mean, variance and lag-one covariance."""
    mean = float(x.mean())
    centred = x / mean - 1
    excess = float(centred @ centred) / x.size - 1 / mean
    variance = math.log1p(max(excess, 0.02 / max(mean, 1.0)))
    lag_one = math.log1p(max(float(centred[1:] @ centred[:-1]) / x.size, -0.95))
    return latent.start(math.log(mean), variance, lag_one)


def _axes(x: Array) -> list[Axis]:
    mean = float(x.mean())
    step = 0.1 * min(1.0, 2 * float(x.std()) / mean)  # large counts pin the parameters down more tightly
    return latent.axes(math.log(mean), 0.01 / math.sqrt(max(mean, 1.0)), step)


def _observations(x: Array) -> latent.ObservationDensity:
    """log p(x | eta) = x eta - exp(eta) - log x!."""
    log_factorials = scipy_module("special").gammaln(x + 1)
    return latent.ObservationDensity(x, np.full(x.size, -1.0), -log_factorials, 1.0, float(x.max()) + 4)


MODEL = Model(
    "Poisson counts whose log mean is a Gaussian AR(1)",
    latent.LatentFactors,
    generate,
    Family(
        "poisson_ar",
        latent.PARAMETERS,
        "counts",
        _axes,
        _start,
        count_simulator,
        sources=2,
        dependence="phi",
        moments=moments,
        chf=chf,
        likelihood=lambda x: _observations(x).likelihood(),
        pair_likelihood=lambda x: _observations(x).pair_likelihood(),
    ),
)
