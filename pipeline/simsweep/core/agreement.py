"""Whether two computations of one fit agree."""

import numpy as np

from simsweep.core.arrays import Array

#: Rounding differs between CPUs and versions of a library, and an iterative method magnifies it.
TOLERANCE = 1e-6
_NOISE_AROUND_ZERO = 1e-13


def numbers_agree(one: Array, other: Array, tolerance: float = TOLERANCE) -> Array:
    """Element by element. NaN equals NaN."""
    with np.errstate(all="ignore"):
        return np.isclose(one, other, rtol=tolerance, atol=_NOISE_AROUND_ZERO, equal_nan=True)


def close_after_search(one: Array, other: Array) -> Array:
    """The same for a built-in method, whose search stops within its own tolerance.

    That error does not shrink with an estimate that happens to fall near zero.
    """
    with np.errstate(all="ignore"):
        return numbers_agree(one, other, 1e-4) | (
            numbers_agree(one, other, 0.05) & (np.abs(one - other) < 2e-6)
        )
