"""Blocks as points with masses, in the layout that the kernels sum over."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.estimators.ecf import kernels
from simsweep.timeseries.numerics.memory import aligned_zeros, round_up

_DOUBLE_SUMS = {
    "gaussian": kernels.gaussian_double_sum,
    "laplace": kernels.laplace_double_sum,
    "cauchy": kernels.cauchy_double_sum,
}


class PointMasses:
    """The empirical distribution of some blocks, less that of ``others`` if given, as points with masses.

    Point x_j is a block less ``centre``, and m_j is its mass. Counts repeat, so if the blocks are
    ``integer_valued``, equal ones are merged into one point, and the sums are in single precision.

    ``load_blocks(blocks)`` takes blocks of the given ``shape``, overwrites the points with them, and returns
    the number of points. The functions from `double_sum` and `chf` take that number as their first argument.
    """

    load_blocks: Callable[[Array], int]

    def __init__(
        self, shape: tuple[int, int], centre: float, integer_valued: bool, others: Array | None = None
    ) -> None:
        length, count = shape
        others = np.empty((length, 0)) if others is None else others
        total = count + others.shape[1]
        capacity = round_up(total, kernels.LANES) + kernels.LANES
        memory = aligned_zeros((length + 2, capacity), np.float32 if integer_valued else np.float64)
        self.points, self.masses, self._work = memory[:length], memory[-2], memory[-1]
        self.centre, self.integer_valued = centre, integer_valued
        if integer_valued:
            side = int(max(2 * total, 4096) ** (1 / length))  # of a cube with about two cells per block
            work = np.zeros(side**length + total, np.int64), np.empty((2, capacity), np.uint32)
            self.load_blocks = partial(
                kernels.merge_equal_blocks.compiled(), self.points, self.masses, *work, side, centre, others
            )
        else:
            self.points[:, count:total] = others - centre
            self.masses[:count], self.masses[count:total] = 1 / count, -1 / max(others.shape[1], 1)
            self.load_blocks = partial(_centre_into, self.points[:, :count], centre, total)

    def double_sum(self, weight: str, scale: float) -> Callable[[int], float]:
        """Return a function for Σ_j Σ_k m_j m_k w~((x_j - x_k) / scale), with w~ the weight's transform."""
        points, masses, general = self.points, self.masses, _DOUBLE_SUMS[weight]

        def in_double_precision(size: int) -> float:
            used = round_up(size, kernels.LANES)
            return general(points[:, :used].astype(float), masses[:used].astype(float), scale, size)

        if self.integer_valued and weight != "laplace":
            return in_double_precision
        if self.integer_valued and len(points) == 3:
            of_counts = kernels.laplace_double_sum_of_counts.compiled()

            def quickly_if_accurate(size: int) -> float:
                value = of_counts(points, masses, self._work, scale, size)
                return general(points, masses, scale, size) if math.isnan(value) else value

            return quickly_if_accurate
        return partial(general, points, masses, scale)

    def chf(
        self, nodes: Array, factors: Array, corrected: Array, target: Array, values: Array
    ) -> Callable[[int, Array, Array], float]:
        """Return a function that fills ``values`` with factor × Σ_j m_j exp(i <t, x_j>) at each node t.

        The function also takes the exact mean and covariance of a block, for the control variates at the
        ``corrected`` nodes. It returns |values - target|².
        """
        dtype = self.points.dtype
        arrays, turns = (self.points, self.masses, self._work), (nodes / (2 * np.pi)).astype(dtype)
        return partial(
            kernels.chf.compiled(dtype), *arrays, turns, factors, corrected, self.centre, target, values
        )


def _centre_into(points: Array, centre: float, size: int, blocks: Array) -> int:
    np.subtract(blocks, centre, out=points)
    return size
