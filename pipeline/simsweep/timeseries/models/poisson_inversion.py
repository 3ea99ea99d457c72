"""Poisson counts by inversion of fixed uniforms, at rates that change from call to call.

Each uniform is u = Φ(z), for a standard normal z and the normal distribution function Φ. At a fixed u, the
Poisson quantile is a step function of the rate λ. Its "step k" is the log rate at which it rises from k to k
+ 1. There P(X <= k) = Q(k + 1, λ) = u, with Q the regularised upper incomplete gamma function. The first
steps of each z are tabulated once, so that a small count takes only a few comparisons.
"""

from functools import cache, partial

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.models import poisson_kernels as kernels
from simsweep.timeseries.models.family import Simulator
from simsweep.timeseries.numerics.box import Theta
from simsweep.timeseries.numerics.imports import scipy_module
from simsweep.timeseries.numerics.memory import aligned_zeros


def count_simulator(noise: Array) -> Simulator:
    """Return the Poisson-AR simulator in which noise[0] drives the log rates and noise[1] holds each z."""
    shocks, z = np.ascontiguousarray(noise[0]), noise[1].ravel()
    groups = z.size // kernels.LANES
    steps = aligned_zeros((2, groups, kernels.STEPS_PER_PAGE * kernels.LANES), np.int16)
    kernels.tabulate_steps(z, _step_polynomials(), steps)
    uniform, levels = np.zeros(z.size), aligned_zeros((z.size,), np.int16)
    work = uniform, levels, np.empty(groups + 1 + z.size, np.uint32), np.empty((2, kernels.LANES))
    fill, shape = partial(kernels.fill_counts.compiled(), shocks, z, steps, *work), shocks.shape

    def simulate(theta: Theta) -> Array:
        counts = np.empty(shape)
        fill(counts, counts.ravel(), theta[0], theta[1], theta[2])
        return counts

    return simulate


def step_log_rate(k: Array, z: Array) -> Array:
    """Return step k of z, the log rate at which the quantile at Φ(z) passes k: log Q⁻¹(k + 1, Φ(z))."""
    special = scipy_module("special")
    return np.log(special.gammainccinv(k + 1, special.ndtr(z)))


@cache
def _step_polynomials() -> Array:
    """Return the coefficients of polynomials in z, of which row k gives step k in the table's units.

    Each polynomial interpolates the exact step at Chebyshev's points.
    """
    size = kernels.POLYNOMIAL_DEGREE + 1
    z = kernels.MAX_Z * np.cos(np.pi * (np.arange(size) + 0.5) / size)
    levels = (
        step_log_rate(np.arange(2 * kernels.STEPS_PER_PAGE), z[:, None]) - kernels.ORIGIN
    ) * kernels.UNITS
    return np.ascontiguousarray(np.linalg.solve(np.vander(z), levels).T, np.float32)
