"""Poisson counts by inversion of fixed uniforms, at rates that change from call to call.

For a fixed u = Φ(z), the quantile is a step function of the rate λ. It steps from k to k + 1 where
P(X <= k) = Q(k + 1, λ) = u, with Q the regularised upper incomplete gamma function. The first steps of each
z are tabulated once, so that a small count takes only a few comparisons.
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
    """θ to Poisson-AR paths. noise[0] drives the log rates, and Φ(noise[1]) are the uniforms to invert."""
    shocks, z = np.ascontiguousarray(noise[0]), noise[1].ravel()
    groups = z.size // kernels.LANES
    steps = aligned_zeros((2, groups, kernels.PAGE * kernels.LANES), np.int16)
    kernels.tabulate_steps(z, _step_polynomials(), steps)
    uniform, levels = np.zeros(z.size), aligned_zeros((z.size,), np.int16)
    work = uniform, levels, np.empty(groups + 1 + z.size, np.uint32), np.empty((2, kernels.LANES))
    fill, shape = partial(kernels.fill_counts.compiled(), shocks, z, steps, *work), shocks.shape

    def simulate(theta: Theta) -> Array:
        counts = np.empty(shape)
        fill(counts, counts.ravel(), theta[0], theta[1], theta[2])
        return counts

    return simulate


def step(k: Array, z: Array) -> Array:
    """The log rate at which the quantile at Φ(z) passes k: log Q⁻¹(k + 1, Φ(z))."""
    special = scipy_module("special")
    return np.log(special.gammainccinv(k + 1, special.ndtr(z)))


@cache
def _step_polynomials() -> Array:
    """Row k gives step k in the table's units, as the polynomial in z through Chebyshev's points."""
    size = kernels.DEGREE + 1
    z = kernels.REACH * np.cos(np.pi * (np.arange(size) + 0.5) / size)
    levels = (step(np.arange(2 * kernels.PAGE), z[:, None]) - kernels.ORIGIN) * kernels.UNITS
    return np.ascontiguousarray(np.linalg.solve(np.vander(z), levels).T, np.float32)
