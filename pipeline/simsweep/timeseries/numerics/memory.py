"""Working space for kernels."""

import ctypes
import math

import numpy as np
from numpy.typing import DTypeLike

from simsweep.core.arrays import Array

_CACHE_LINE_BYTES = 64


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = float) -> Array:
    """Return zeros that start on a cache line. A vector that straddles two takes twice as long to load."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE_BYTES, np.uint8)
    address = ctypes.addressof(ctypes.c_char.from_buffer(memory.data))
    return np.ndarray(shape, dtype, memory, offset=-address % _CACHE_LINE_BYTES)


def round_up(size: int, multiple: int) -> int:
    return -(-size // multiple) * multiple
