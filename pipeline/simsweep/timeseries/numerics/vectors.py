"""Short vectors for the hottest kernels, which the compiler keeps in the CPU's vector registers.

Left to itself, the compiler vectorises only innermost loops, and takes long to compile many versions of
each. With these functions a kernel says what runs side by side. The code stays portable: a vector is split
to fit whatever registers the CPU has.

A vector holds a fixed number of values, its "lanes". It acts like a small NumPy array under + - * / & < > ==,
and a number beside it takes its type. The bodies below say what each function means, and let a kernel run as
plain Python. Compiled code gets the instructions in vector_instructions.py. ``lanes`` must be a constant, and
no bounds are checked.
"""

from typing import TypeAlias

import numpy as np

from simsweep.core.arrays import Array

Vector: TypeAlias = Array


def load(row: Array, first: int, lanes: int) -> Vector:
    """Return row[first : first + lanes] as a vector."""
    return row[first + np.arange(lanes)]


def load_padded(row: Array, first: int, lanes: int) -> Vector:
    """Return row[first : first + lanes] as a vector, with zeros past the end of the row."""
    return np.append(row[first : first + lanes], np.zeros(lanes, row.dtype))[:lanes]


def store(row: Array, first: int, vector: Vector) -> None:
    """Write the vector into the row from ``first`` on, converted to the row's type."""
    row[first + np.arange(vector.size)] = vector


def zeros(row: Array, lanes: int) -> Vector:
    """Return a vector of zeros of the row's type."""
    return np.zeros(lanes, row.dtype)


def register_lanes(row: Array) -> int:
    """Return how many numbers of the row's type fill 256 bits. The compiler takes it as a constant."""
    return 32 // row.itemsize


def convert(vector: Vector, dtype: type[np.number]) -> Vector:
    return vector.astype(dtype)


def where(condition: Vector, yes: Vector | float, no: Vector | float) -> Vector:
    """Choose lane by lane, as ``np.where`` does. At least one of ``yes`` and ``no`` must be a vector."""
    return np.where(condition, yes, no)


def total(vector: Vector) -> float:
    """Return the sum of the lanes, in double precision."""
    return float(vector.sum())


def is_single(vector: Vector) -> bool:
    """Whether the vector is in single precision. The compiler keeps only the branch that is taken."""
    return vector.dtype == np.float32


def lane_bits(condition: Vector) -> int:
    """Return the number whose bit k says whether the condition holds in lane k."""
    return sum(1 << int(lane) for lane in np.flatnonzero(condition))


def lowest_bit(bits: int) -> int:
    """Return the position of the lowest bit that is set."""
    return (bits & -bits).bit_length() - 1


def power_of_two(exponent: Vector) -> Vector:
    """Return 2^k for whole numbers k held as reals. 2^k must be neither subnormal nor infinite."""
    return np.exp2(exponent)


def rint(vector: Vector) -> Vector:
    return np.rint(vector)


def sqrt(vector: Vector) -> Vector:
    return np.sqrt(vector)
