"""Compiled algebra for matrices so small that a call to LAPACK would cost more than the work."""

import math

from simsweep.core.arrays import Array
from simsweep.timeseries.numerics.jit import inline


@inline
def cholesky(matrix: Array, multiplier: float, ridge: float, factor: Array) -> float:
    """Write the Cholesky factor L into the lower half of ``factor``, and return det L.

    L L' = multiplier × matrix + ridge × I. ``factor`` may be ``matrix`` itself.
    """
    determinant = 1.0
    for a in range(len(factor)):
        for b in range(a + 1):
            value = multiplier * matrix[a, b] + (ridge if a == b else 0.0)
            for c in range(b):
                value -= factor[a, c] * factor[b, c]
            factor[a, b] = math.sqrt(value) if a == b else value / factor[b, b]
        determinant *= factor[a, a]
    return determinant
