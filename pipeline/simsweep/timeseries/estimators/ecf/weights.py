"""The weights w: densities on frequencies, each the law of a scaled standard normal vector Z.

E is standard exponential and N standard normal. The transform is w~(x) = ∫ exp(i <t, x>) w(t) dt.

| weight   | law           | transform w~ at x     |
| gaussian | Z             | exp(-|x|² / 2)        |
| laplace  | sqrt(E) Z / π | 1 / (1 + |x|² / 2π²)  |
| cauchy   | Z / |N|       | exp(-|x|)             |
"""

from functools import lru_cache

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.numerics.imports import scipy_module
from simsweep.timeseries.numerics.sobol import sobol

WEIGHTS = ("gaussian", "laplace", "cauchy")


@lru_cache(32)
def quadrature_nodes(weight: str, length: int, count: int) -> Array:
    """Return evenly spread draws from the weight, one per row and none at 0. Every fit gets the same ones."""
    special = scipy_module("special")
    u = sobol(count, length + 2, np.random.default_rng(0))
    # The length of Z takes a coordinate of its own, because the integrand varies most with it.
    direction = special.ndtri(u[:, 2:])
    radius = np.sqrt(2 * special.gammaincinv(length / 2, u[:, 0]))
    if weight == "laplace":
        radius *= np.sqrt(-np.log(u[:, 1])) / np.pi
    elif weight == "cauchy":
        radius /= special.ndtri((1 + u[:, 1]) / 2)
    return direction * (radius / np.linalg.norm(direction, axis=1))[:, None]
