"""The shared parts of models in which observation t depends on a latent Gaussian AR(1), eta_t.

eta_t = beta + alpha_t, and alpha_t = phi alpha_{t-1} + sigma Z_t with standard normal Z.

Integrals over the latent path use an evenly spaced grid. For a smooth integrand that is close to a normal
density of some precision (1 / variance), the error falls as exp(-2π² / (spacing² × precision)). So the
spacing follows the precision, continuously in the parameters.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from simsweep.core.arrays import Array
from simsweep.core.problems import Schema
from simsweep.timeseries.models import ar1
from simsweep.timeseries.models.family import ArCoefficient, Positive, SeriesLength
from simsweep.timeseries.models.kernels import forward_filter, transition_matrix
from simsweep.timeseries.numerics.box import Axis, Theta

PARAMETERS = ("beta", "phi", "sigma")
_GRID_HALF_WIDTH = 7.0  # in stationary standard deviations of eta
_MAX_GRID_POINTS = 2001


class LatentFactors(Schema):
    n: SeriesLength
    beta: Annotated[float, Field(ge=-30, le=30)]
    phi: ArCoefficient
    sigma: Positive


def path(rng: np.random.Generator, n: int, beta: float, phi: float, sigma: float) -> Array:
    """Draw eta_1, ..., eta_n."""
    return beta + ar1.generate(rng, n, phi, sigma)


def axes(level: float, min_sigma: float, step: float) -> list[Axis]:
    """Return the bounds of (beta, phi, sigma).

    ``level`` is a rough value of beta, ``min_sigma`` is the smallest sigma worth telling from zero, and
    ``step`` is the `Axis.step` of beta and of sigma.
    """
    return [
        Axis(level - 12, level + 3, step),
        Axis(-0.999, 0.999, 0.2, "tanh"),
        Axis(min_sigma, 5.0, step, "log"),
    ]


def start(log_mean: float, variance: float, lag_one: float) -> Theta:
    """Return the θ at which log E exp(eta), and eta's variance and lag-one covariance, have these values."""
    phi = min(max(lag_one / variance, -0.9), 0.9)
    return [log_mean - variance / 2, phi, math.sqrt(variance * (1 - phi**2))]


def grid(theta: Theta, observation_precision: float) -> tuple[Array, Array, Array]:
    """Return the grid of values of eta, their stationary probabilities and the transition matrix.

    ``observation_precision`` is an upper bound on the precision with which one observation locates eta.
    """
    beta, phi, sigma = theta
    sd = sigma / math.sqrt(1 - phi**2)
    precision = (1 + phi**2) / (1 - phi**2) + sd**2 * observation_precision
    spacing = max(1.1 / math.sqrt(precision + 1), 2 * _GRID_HALF_WIDTH / _MAX_GRID_POINTS)
    z = spacing * np.arange(-int(_GRID_HALF_WIDTH / spacing), int(_GRID_HALF_WIDTH / spacing) + 1)
    stationary = np.exp(-0.5 * z**2)
    return np.clip(beta + sd * z, -300, 300), stationary / stationary.sum(), transition_matrix(z, phi)


@dataclass(frozen=True)
class ObservationDensity:
    """The density of each observation x_t given eta_t, from which the likelihoods follow.

    log p(x_t | eta) = linear_t eta + exponential_t exp(sign × eta) + constant_t
    """

    linear: Array
    exponential: Array
    constant: Array
    sign: float
    #: An upper bound on the precision with which one observation locates eta.
    observation_precision: float

    def likelihood(self) -> Callable[[Theta], float]:
        """Return the exact log-likelihood as a function of θ. It runs a forward filter on the grid."""

        def log_likelihood(theta: Theta) -> float:
            eta, stationary, transition = grid(theta, self.observation_precision)
            exp_term = np.exp(self.sign * eta)
            return forward_filter(
                self.linear, self.exponential, self.constant, eta, exp_term, stationary, transition
            )

        return log_likelihood

    def pair_likelihood(self) -> Callable[[Theta], Array]:
        """Return log p(x_t, x_{t+1}) for each t, as a function of θ. Equal observations share integrals."""
        distinct, index = np.unique(
            [self.linear, self.exponential, self.constant], axis=1, return_inverse=True
        )
        index = index.ravel()

        def terms(theta: Theta) -> Array:
            eta, stationary, transition = grid(theta, self.observation_precision)
            density = np.exp(distinct.T @ np.array([eta, np.exp(self.sign * eta), np.ones(eta.size)]))
            joint = (density * stationary) @ transition @ density.T
            return np.log(joint[index[:-1], index[1:]] + 1e-300)

        return terms
