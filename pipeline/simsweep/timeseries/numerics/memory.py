"""Working space for kernels."""

import ctypes
import math

import numpy as np
from numpy.typing import DTypeLike

from simsweep.core.arrays import Array

_CACHE_LINE = 64  # bytes


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = float) -> Array:
    """Zeros that start on a cache line. A vector that straddles two lines takes twice as long to load."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    address = ctypes.addressof(ctypes.c_char.from_buffer(memory.data))
    return np.ndarray(shape, dtype, memory, offset=-address % _CACHE_LINE)


def round_up(size: int, multiple: int) -> int:
    return -(-size // multiple) * multiple
