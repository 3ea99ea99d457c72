"""What models with a latent Gaussian AR(1) share: eta_t = beta + alpha_t, and (beta, phi, sigma).

Integrals over the latent path use an even grid. For smooth, Gaussian-like integrands its error falls as
exp(-2π² / (spacing² × precision)), so the spacing follows the precision, continuously in the parameters.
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
from simsweep.timeseries.models.family import Autoregression, Length, Positive
from simsweep.timeseries.models.kernels import forward_filter, transition_matrix
from simsweep.timeseries.numerics.box import Axis, Theta

PARAMETERS = ("beta", "phi", "sigma")
_REACH = 7.0  # stationary standard deviations that the grid covers on each side
_MOST_POINTS = 2001


class Factors(Schema):
    n: Length
    beta: Annotated[float, Field(ge=-30, le=30)]
    phi: Autoregression
    sigma: Positive


def path(rng: np.random.Generator, n: int, beta: float, phi: float, sigma: float) -> Array:
    return beta + ar1.generate(rng, n, phi, sigma)


def axes(level: float, resolution: float, step: float) -> list[Axis]:
    """``level`` is near beta, and ``resolution`` is the smallest sigma worth telling from zero."""
    return [
        Axis(level - 12, level + 3, step),
        Axis(-0.999, 0.999, 0.2, "tanh"),
        Axis(resolution, 5.0, step, "log"),
    ]


def start(log_mean: float, variance: float, lag_one: float) -> Theta:
    """Match log E exp(eta), and the latent variance and lag-one covariance."""
    phi = min(max(lag_one / variance, -0.9), 0.9)
    return [log_mean - variance / 2, phi, math.sqrt(variance * (1 - phi**2))]


def grid(theta: Theta, sharpness: float) -> tuple[Array, Array, Array]:
    """Values of eta, their stationary probabilities and the transition matrix.

    ``sharpness`` bounds the precision with which one observation locates eta.
    """
    beta, phi, sigma = theta
    sd = sigma / math.sqrt(1 - phi**2)
    precision = (1 + phi**2) / (1 - phi**2) + sd**2 * sharpness
    spacing = max(1.1 / math.sqrt(precision + 1), 2 * _REACH / _MOST_POINTS)
    z = spacing * np.arange(-int(_REACH / spacing), int(_REACH / spacing) + 1)
    stationary = np.exp(-0.5 * z**2)
    return np.clip(beta + sd * z, -300, 300), stationary / stationary.sum(), transition_matrix(z, phi)


@dataclass(frozen=True)
class Observations:
    """Data whose log density given eta is linear × eta + curved × exp(sign × eta) + constant."""

    linear: Array
    curved: Array
    constant: Array
    sign: float
    sharpness: float

    def likelihood(self) -> Callable[[Theta], float]:
        """The exact log-likelihood, by a forward filter on the grid."""

        def log_likelihood(theta: Theta) -> float:
            eta, stationary, transition = grid(theta, self.sharpness)
            bend = np.exp(self.sign * eta)
            return forward_filter(self.linear, self.curved, self.constant, eta, bend, stationary, transition)

        return log_likelihood

    def pair_likelihood(self) -> Callable[[Theta], Array]:
        """log p(x_t, x_{t+1}) for each t. Equal observations share their integrals."""
        distinct, index = np.unique([self.linear, self.curved, self.constant], axis=1, return_inverse=True)
        index = index.ravel()

        def terms(theta: Theta) -> Array:
            eta, stationary, transition = grid(theta, self.sharpness)
            density = np.exp(distinct.T @ np.array([eta, np.exp(self.sign * eta), np.ones(eta.size)]))
            joint = (density * stationary) @ transition @ density.T
            return np.log(joint[index[:-1], index[1:]] + 1e-300)

        return terms
