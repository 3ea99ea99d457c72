"""GARCH(1,1) as a user's model: X_t = s_t Z_t, with s_t² = omega + alpha X_{t-1}² + beta s_{t-1}²."""

import numba
import numpy as np

from simsweep import BlockModel


@numba.njit  # optional: it makes the loop over one long path quick
def simulate(noise, omega, alpha, beta):
    x = np.full(noise.T.shape, np.nan)
    if alpha + beta < 0.999:  # NaN tells the search that there is no stationary variance here
        variance = np.full(len(noise), omega / (1 - alpha - beta))
        for t in range(noise.shape[1]):
            for path in range(len(noise)):
                x[t, path] = np.sqrt(variance[path]) * noise[path, t]
                variance[path] = omega + alpha * x[t, path] ** 2 + beta * variance[path]
    return x.T


def moments(length, omega, alpha, beta):
    return 0, omega / max(1 - alpha - beta, 0.001) * np.eye(length)


def start(data):
    """A middling persistence, with the variance of the data."""
    return {"omega": 0.3 * data.var(), "alpha": 0.15, "beta": 0.55}


garch = BlockModel(
    simulate,
    bounds={"omega": (1e-4, 10), "alpha": (0, 0.9), "beta": (0, 0.98)},
    burn_in=100,
    start=start,
    moments=moments,
)
