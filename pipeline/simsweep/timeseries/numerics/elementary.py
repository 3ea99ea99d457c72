"""exp, sin and cos without calls or branches, so that loops over them vectorise on any CPU."""

import math

import numpy as np

from simsweep.timeseries.numerics.jit import inline
from simsweep.timeseries.numerics.vectors import Vector, is_single, power_of_two, rint, where

# The Taylor coefficients of exp, from the highest power.
_EXP = tuple(1 / math.factorial(k) for k in range(11, -1, -1))
_EXP_TERMS_SKIPPED_IN_SINGLE = 4  # single precision needs no power above the seventh
_LOG2 = math.log(2)
# sin(π x) / x and cos(π x) for |x| <= 1/2, as polynomials in x² from the highest power: their Chebyshev
# series, cut where the error falls below the precision.
_SINE = (
    *(-2.1133714397960306e-05, 0.0004659870919775173, -0.007370364352718197, 0.08214587882077487),
    *(-0.5992645288256145, 2.550164039861883, -5.1677127800497855, 3.141592653589793),
)
_COSINE = (
    *(-0.00010041698903468986, 0.0019278705119639252, -0.025806532133815868, 0.2353305883400969),
    *(-1.3352627661841192, 4.0587121263333925, -4.934802200543688, 0.9999999999999982),
)
_SINE_SINGLE = (0.07765766030, -0.5982912856, 2.550077523, -5.167710084, 3.141592640)
_COSINE_SINGLE = (0.2196896111, -1.331876568, 4.058411353, -4.934792831, 0.9999999532)


@inline
def exp(x: float) -> float:
    """Return e^x to a relative 1e-13, as 2^k e^r with |r| <= log(2) / 2. x is clipped to [-700, 700]."""
    x = -700.0 if x < -700.0 else x
    x = 700.0 if x > 700.0 else x
    k = np.rint(x * (1 / _LOG2))
    r = x - k * _LOG2
    total = _EXP[0]
    for i in range(1, len(_EXP)):
        total = total * r + _EXP[i]
    exponent = np.float64(k + (2.0**52 + 1023)).view(np.int64)  # its low bits hold 2^k's exponent
    return total * np.int64(exponent << 52).view(np.float64)


@inline
def vector_exp(x: Vector) -> Vector:
    """Return `exp` of each number of a vector. In single precision, x is clipped to [-87, 87]."""
    limit = 87.0 if is_single(x) else 700.0
    x = where(x < -limit, -limit, where(x > limit, limit, x))
    k = rint(x * (1 / _LOG2))
    r = x - k * _LOG2
    first = _EXP_TERMS_SKIPPED_IN_SINGLE if is_single(x) else 0
    total = r * _EXP[first] + _EXP[first + 1]  # calling `_polynomial` would take longer to compile
    for i in range(first + 2, len(_EXP)):
        total = total * r + _EXP[i]
    return total * power_of_two(k)


@inline
def half_cos_sin(turns: Vector) -> tuple[Vector, Vector]:
    """Return the cosine c and the sine s of half the angle 2π turns, up to a common sign.

    So cos(2π turns) = 1 - 2 s² and sin(2π turns) = 2 s c. Both have the precision of ``turns``.
    """
    x = turns - rint(turns)
    if is_single(x):
        return _polynomial(_COSINE_SINGLE, x * x), x * _polynomial(_SINE_SINGLE, x * x)
    return _polynomial(_COSINE, x * x), x * _polynomial(_SINE, x * x)


@inline
def _polynomial(coefficients: tuple[float, ...], x: Vector) -> Vector:
    """Evaluate a polynomial by Horner's rule. The coefficients start with that of the highest power."""
    rest = iter(coefficients)
    total = x * next(rest) + next(rest)
    for coefficient in rest:
        total = total * x + coefficient
    return total
