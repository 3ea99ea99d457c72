"""The type of a NumPy array in annotations, whose axes the docstrings give, and a way to sample one."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def evenly_spaced(values: Array, most: int) -> Array:
    """Up to ``most`` of the values, evenly spaced, with the first and the last."""
    return values[np.unique(np.linspace(0, values.size - 1, min(most, values.size)).astype(int))]
