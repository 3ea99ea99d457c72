"""Scrambled Sobol points.

The points equal those of ``scipy.stats.qmc.Sobol``, bit for bit. Importing SciPy's class takes as long as a
thousand fits, so the few dimensions that most fits need are computed here.
"""

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.numerics.imports import scipy_module

MAX_DIMENSIONS = 21_201  # SciPy has direction numbers for this many
_BITS = 30  # binary digits of each coordinate
# From the second dimension on: a primitive polynomial's coefficients as bits, and the first direction
# numbers. They are from Joe and Kuo (2008), SIAM Journal on Scientific Computing 30(5).
_JOE_KUO = [
    (3, [1]),
    (7, [1, 3]),
    (11, [1, 3, 1]),
    (13, [1, 1, 1]),
    (19, [1, 1, 3, 3]),
    (25, [1, 3, 5, 13]),
    (37, [1, 1, 5, 5, 17]),
    (41, [1, 1, 5, 5, 5]),
    (47, [1, 1, 7, 11, 19]),
    (55, [1, 1, 5, 1, 1]),
    (59, [1, 1, 1, 3, 11]),
]


def sobol(count: int, dimensions: int, rng: np.random.Generator) -> Array:
    """Return ``count`` points, one per row, strictly inside the unit cube."""
    doublings = (count - 1).bit_length()
    if dimensions <= len(_JOE_KUO) + 1:
        points = _scrambled_points(doublings, dimensions, rng.spawn(1)[0])
    else:
        points = scipy_module("stats").qmc.Sobol(dimensions, bits=_BITS, rng=rng).random_base2(doublings)
    return points[:count] + 2.0 ** -(_BITS + 1)


def _scrambled_points(doublings: int, dimensions: int, rng: np.random.Generator) -> Array:
    """Return 2^doublings points in Gray code order, under a random linear scramble and digital shift."""
    places = np.arange(_BITS)
    shift = rng.integers(2, size=(dimensions, _BITS), dtype=np.uint32) @ (1 << places)
    scramble = np.tril(rng.integers(2, size=(dimensions, _BITS, _BITS), dtype=np.uint32))
    scramble[:, places, places] = 1
    digits = (_direction_numbers(dimensions)[:, None, :doublings] >> places[::-1, None]) & 1
    directions = (1 << places[::-1]) @ (scramble @ digits % 2)
    points = shift[None]
    for direction in directions.T:
        points = np.concatenate([points, points[::-1] ^ direction])
    return points * 2.0**-_BITS


def _direction_numbers(dimensions: int) -> Array:
    """Return the direction numbers v_k = m_k / 2^k, times 2^_BITS, with one row per dimension.

    The first m_k are in the table, and Sobol's recurrence gives the rest.
    """
    rows = [[1] * _BITS]
    for polynomial, first in _JOE_KUO[: dimensions - 1]:
        m, degree = list(first), len(first)
        while len(m) < _BITS:
            following = m[-degree]
            for lag in range(1, degree + 1):
                if (polynomial >> (degree - lag)) & 1:
                    following ^= m[-lag] << lag
            m.append(following)
        rows.append(m)
    return np.array(rows) << np.arange(_BITS)[::-1]
