"""The type of a NumPy array in annotations, and a way to take a sample of an array."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

#: An array of any dtype and shape. Where its axes matter, the docstring gives them.
Array: TypeAlias = NDArray[Any]


def evenly_spaced(values: Array, max_count: int) -> Array:
    """Return up to ``max_count`` of the values, at evenly spaced positions from the first to the last."""
    return values[np.unique(np.linspace(0, values.size - 1, min(max_count, values.size)).astype(int))]
