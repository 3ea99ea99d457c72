"""The recursion of GARCH(1,1) for the conditional variance s_t².

It starts at the unconditional variance, omega / (1 - alpha - beta).
"""

import math

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.numerics.jit import kernel


@kernel("f8[:, ::1](f8[:, ::1], i8, f8, f8, f8)")
def garch_paths(noise: Array, burn_in: int, omega: float, alpha: float, beta: float) -> Array:
    """Return one path for each column z of the noise, without its first ``burn_in`` steps.

    x_t = s_t z_t, and s²_{t+1} = omega + (alpha z_t² + beta) s_t².
    """
    steps, paths = noise.shape
    x = np.empty((steps - burn_in, paths))
    variance = np.full(paths, omega / (1 - alpha - beta))
    for t in range(steps):
        z = noise[t]
        if t >= burn_in:
            now = x[t - burn_in]
            for j in range(paths):
                now[j] = math.sqrt(variance[j]) * z[j]
        for j in range(paths):
            variance[j] = omega + (alpha * z[j] * z[j] + beta) * variance[j]
    return x


@kernel("f8(f8[::1], f8, f8, f8)")
def garch_log_likelihood(x: Array, omega: float, alpha: float, beta: float) -> float:
    """Return -Σ_t (log(2π s_t²) + x_t² / s_t²) / 2, with s²_{t+1} = omega + alpha x_t² + beta s_t²."""
    variance, total = omega / (1 - alpha - beta), 0.0
    for t in range(x.size):
        square = x[t] * x[t]
        total += math.log(2 * math.pi * variance) + square / variance
        variance = omega + alpha * square + beta * variance
    return -total / 2
