"""exp, sin and cos without calls or branches, so that loops over them vectorise on any CPU."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic, overload

from simsweep.numerics.jit import inline

_EXP = tuple(1 / math.factorial(k) for k in range(11, -1, -1))
_LOG2 = math.log(2)
_EXPONENT_IN_LOW_BITS = 2.0**52 + 1023
_EXP_SINGLE = tuple(map(np.float32, _EXP[-7:]))


@intrinsic
def _low_bits_to_exponent(context: Any, value: Any) -> Any:
    integer, mantissa = (types.int32, 23) if value == types.float32 else (types.int64, 52)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], context.get_value_type(integer))
        return builder.bitcast(builder.shl(bits, bits.type(mantissa)), arguments[0].type)

    return value(value), generate


@inline
def exp(x: float) -> float:
    """e^x = 2^k e^r with |r| <= log(2) / 2, to a relative 1e-13. x is clipped to [-700, 700]."""
    x = -700.0 if x < -700.0 else x
    x = 700.0 if x > 700.0 else x
    k = np.rint(x * (1 / _LOG2))
    r = x - k * _LOG2
    total = _EXP[0]
    for i in range(1, len(_EXP)):
        total = total * r + _EXP[i]
    return total * _low_bits_to_exponent(k + _EXPONENT_IN_LOW_BITS)  # type: ignore[call-arg]


@inline
def exp_single(x: Any) -> Any:
    """The same in single precision, to a relative 3e-7 + 5e-8 |x|. x is clipped to [-80, 80]."""
    single = np.float32
    x = single(-80) if x < single(-80) else x
    x = single(80) if x > single(80) else x
    k = np.rint(x * single(1 / _LOG2))
    r = x - k * single(_LOG2)
    total = _EXP_SINGLE[0]
    for i in range(1, len(_EXP_SINGLE)):
        total = total * r + _EXP_SINGLE[i]
    return total * _low_bits_to_exponent(k + single(2**23 + 127))  # type: ignore[call-arg]


def cos_sin(angle: float) -> tuple[float, float]:
    """The cosine and the sine. Compiled code gets the version below, in the precision of its argument."""
    return math.cos(angle), math.sin(angle)


@overload(cos_sin, jit_options={"forceinline": True, "fastmath": {"contract"}})
def _compiled_cos_sin(angle: Any) -> Callable[..., Any]:
    real, terms = (np.float32, 6) if angle == types.float32 else (np.float64, 10)
    powers = range(terms - 1, -1, -1)
    sine = tuple(real((-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1)) for k in powers)
    cosine = tuple(real((-1) ** k * math.pi ** (2 * k) / math.factorial(2 * k)) for k in powers)
    per_turn, one, two = real(0.5 / math.pi), real(1), real(2)

    def by_half_angle(angle: Any) -> Any:
        turns = angle * per_turn
        turns -= np.rint(turns)
        square = turns * turns
        s, c = sine[0], cosine[0]
        for k in range(1, terms):
            s = s * square + sine[k]
            c = c * square + cosine[k]
        s *= turns
        return one - two * s * s, two * s * c

    return by_half_angle
