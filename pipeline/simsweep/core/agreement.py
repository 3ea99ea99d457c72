"""Decide whether two computations of one fit give the same numbers."""

from dataclasses import dataclass

import numpy as np

from simsweep.core.arrays import Array

#: Rounding differs between CPUs and versions of a library, and an iterative method magnifies it.
_ROUNDING_ERROR = 1e-6
#: A sum in single precision that comes out near zero has lost most of its seven digits.
_SINGLE_PRECISION_ERROR = 1e-3
_NOISE_AROUND_ZERO = 1e-13
_MAX_RELATIVE_ERROR_NEAR_ZERO = 0.05


def numbers_agree(one: Array, other: Array, relative: float = _ROUNDING_ERROR) -> Array:
    """Compare two arrays element by element, within a relative error. NaN equals NaN."""
    with np.errstate(all="ignore"):
        return np.isclose(one, other, rtol=relative, atol=_NOISE_AROUND_ZERO, equal_nan=True)


def agree_in_single_precision(one: Array, other: Array) -> Array:
    """Flag the pairs of numbers that are both in single precision, and agree as far as that goes."""
    with np.errstate(all="ignore"):
        is_single = (one.astype(np.float32) == one) & (other.astype(np.float32) == other)
        is_round = (one * 1024 % 1 == 0) & (other * 1024 % 1 == 0)  # counts are exact in any precision
    return is_single & ~is_round & numbers_agree(one, other, _SINGLE_PRECISION_ERROR)


@dataclass(frozen=True)
class Tolerance:
    """How closely two results of one function must agree. The default allows only for rounding."""

    relative: float = _ROUNDING_ERROR
    #: The error of a numerical search does not shrink with an estimate that falls near zero. A difference
    #: below this passes too, provided that it is within 5%, so that data on a tiny scale hide no change.
    absolute: float = 0.0
    #: Whether a minority of the fits may differ altogether without showing that the function has changed.
    #: On another CPU, a search over a step function now and then takes another turn.
    allows_rare_differences: bool = False

    def agree(self, one: Array, other: Array) -> Array:
        """Compare two arrays element by element."""
        agree = numbers_agree(one, other, self.relative)
        if self.absolute:
            with np.errstate(all="ignore"):
                is_small = np.abs(one - other) < self.absolute
            agree |= is_small & numbers_agree(one, other, _MAX_RELATIVE_ERROR_NEAR_ZERO)
        return agree
