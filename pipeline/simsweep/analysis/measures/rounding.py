"""Comparisons in which numbers that differ only by rounding, or by single precision, count as equal."""

import numpy as np

from simsweep.core.arrays import Array

#: The relative error of a few operations in single precision, and in double precision.
_SINGLE_ERROR = 5e-7
_DOUBLE_ERROR = 1e-15
#: The step between the numbers just below 1 in single precision. 1 − x is a multiple of it.
_STEP_BELOW_ONE = 2.0**-24
#: Rounding explains no more than these shares of a test's level and of an interval's width.
_MAX_SHARE_OF_LEVEL = 1e-3
_MAX_SHARE_OF_WIDTH = 1e-4
#: A difference of two numbers that are equal but for rounding has no more significant bits than this.
_MAX_BITS_OF_RESIDUE = 8
_LEVEL_DIGITS = 6


def is_at_most(p_value: Array, level: Array | float) -> Array:
    """Whether each p-value is at or below the level. 1 − 19/20 is at 0.05, in either precision."""
    p_value, level = np.broadcast_arrays(p_value, level)
    found = p_value <= level * (1 + _SINGLE_ERROR)
    # The error of 1 − x does not shrink with the result, so at a small level it is more than the above.
    near = ~found & (p_value <= level * (1 + _MAX_SHARE_OF_LEVEL))
    if near.any():
        p_near = p_value[near]
        found[near] = (p_near - level[near] <= 2 * _STEP_BELOW_ONE) & (p_near % _STEP_BELOW_ONE == 0)
    return found


def interval_holds(lower: Array, upper: Array, value: Array | float) -> Array:
    """Whether lower ≤ value ≤ upper, where an end that misses the value only by rounding holds it."""
    found = np.asarray((lower <= value) & (value <= upper))
    reach = _SINGLE_ERROR * np.where(value == 0, 1, np.abs(value))
    with np.errstate(invalid="ignore"):
        near = ~found & (lower <= value + reach) & (value - reach <= upper)
    if near.any():
        found[near] = _ends_at(*(np.broadcast_to(x, near.shape)[near] for x in (lower, upper, value)))
    return found


def _ends_at(lower: Array, upper: Array, value: Array) -> Array:
    """Whether each interval that nearly holds its value misses it only by rounding.

    A small relative gap is not enough, since an interval around a large value may be narrower still.
    """
    end, width = np.where(lower > value, lower, upper), upper - lower
    gap = np.abs(end - value)
    with np.errstate(over="ignore"):
        is_same = (gap <= _DOUBLE_ERROR * np.abs(value)) | (end == value.astype(np.float32))
    is_negligible = np.isfinite(width) & (gap <= _MAX_SHARE_OF_WIDTH * width)
    # 0.1 + 0.2 − 0.3 is meant as 0. exp(−50), the end of an interval on the log scale, is not.
    is_residue = np.ldexp(np.frexp(end)[0], _MAX_BITS_OF_RESIDUE) % 1 == 0
    is_small = gap <= np.maximum(_SINGLE_ERROR * width, _DOUBLE_ERROR)
    return np.where(value == 0, is_residue & is_small, is_same | is_negligible)


def tidy_levels(levels: Array) -> Array:
    """Return levels of tests or intervals without their rounding errors: 0.95 for 0.949999988."""
    with np.errstate(all="ignore"):
        scale = 10.0 ** (_LEVEL_DIGITS - np.ceil(np.log10(levels)))
        short = np.rint(levels * scale) / scale
    return np.where((np.abs(short - levels) <= _STEP_BELOW_ONE * levels) & (short < 1), short, levels)


def are_equal(one: Array | float, other: Array | float) -> Array:
    """Whether two levels, or a truth and a null value, are equal but for rounding. NaN equals nothing."""
    return np.isclose(one, other, rtol=_SINGLE_ERROR, atol=_DOUBLE_ERROR)
