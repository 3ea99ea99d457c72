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
    """The empirical law of blocks of this shape, less that of ``others`` if they are given.

    The points are the blocks less ``centre``. Counts repeat, so with ``counts`` equal blocks are merged into
    one point, and the sums are in single precision.

    ``place(blocks)`` fills the same memory again and again, and returns the number of points. The sums
    take that number first.
    """

    place: Callable[[Array], int]

    def __init__(
        self, shape: tuple[int, int], centre: float, counts: bool, others: Array | None = None
    ) -> None:
        length, count = shape
        others = np.empty((length, 0)) if others is None else others
        total = count + others.shape[1]
        room = round_up(total, kernels.LANES) + kernels.LANES
        memory = aligned_zeros((length + 2, room), np.float32 if counts else np.float64)
        self.points, self.masses, self._work = memory[:length], memory[-2], memory[-1]
        self.centre, self.counts = centre, counts
        if counts:
            side = int(max(2 * total, 4096) ** (1 / length))  # of a cube with about two cells per block
            work = np.zeros(side**length + total, np.int64), np.empty((2, room), np.uint32)
            self.place = partial(
                kernels.merge.compiled(), self.points, self.masses, *work, side, centre, others
            )
        else:
            self.points[:, count:total] = others - centre
            self.masses[:count], self.masses[count:total] = 1 / count, -1 / max(others.shape[1], 1)
            self.place = partial(_centre_into, self.points[:, :count], centre, total)

    def double_sum(self, weight: str, scale: float) -> Callable[[int], float]:
        """Σ_j Σ_k m_j m_k w~((x_j - x_k) / scale), where w~ is the weight's transform."""
        points, masses, general = self.points, self.masses, _DOUBLE_SUMS[weight]

        def in_double_precision(size: int) -> float:
            used = round_up(size, kernels.LANES)
            return general(points[:, :used].astype(float), masses[:used].astype(float), scale, size)

        if self.counts and weight != "laplace":
            return in_double_precision
        if self.counts and len(points) == 3:
            of_counts = kernels.laplace_double_sum_of_counts.compiled()

            def quickly_if_accurate(size: int) -> float:
                value = of_counts(points, masses, self._work, scale, size)
                return general(points, masses, scale, size) if math.isnan(value) else value

            return quickly_if_accurate
        return partial(general, points, masses, scale)

    def chf(
        self, nodes: Array, factors: Array, corrected: Array, target: Array, values: Array
    ) -> Callable[[int, Array, Array], float]:
        """Fill ``values`` with factor × Σ_j m_j exp(i <t, x_j>) at each node t, and give |values - target|².

        The function also takes the exact mean and covariance of a block, for the control variates at the
        ``corrected`` nodes.
        """
        dtype = self.points.dtype
        own, turns = (self.points, self.masses, self._work), (nodes / (2 * np.pi)).astype(dtype)
        return partial(
            kernels.chf.compiled(dtype), *own, turns, factors, corrected, self.centre, target, values
        )


def _centre_into(points: Array, centre: float, size: int, blocks: Array) -> int:
    np.subtract(blocks, centre, out=points)
    return size
