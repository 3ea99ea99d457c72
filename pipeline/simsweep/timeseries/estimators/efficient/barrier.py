"""A gentle push away from the bounds, for the early stages of the search.

Near a bound a model often degenerates: at sigma = 0, phi has no effect. A rough search that strays there
finds no slope to bring it back. The last stage has no barrier, so the estimate can still end on a bound.
"""

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.numerics.box import Axis, Box


class Barrier:
    """P = -2 Σ log((θ - low)(high - θ)), where low and high lie just outside each parameter's bounds."""

    def __init__(self, axes: list[Axis], box: Box) -> None:
        """``axes`` are the free parameters' own, and ``box`` gives the coordinates of the points."""
        self._low, self._high = np.array([_limits(axis) for axis in axes]).T
        self._box = box

    def _values(self, point: Array) -> Array:
        return np.array(self._box.theta(point))[self._box.free]

    def penalty(self, point: Array) -> float:
        theta = self._values(point)
        return -2 * float(np.log((theta - self._low) * (self._high - theta)).sum())

    def as_features(self, point: Array) -> tuple[Array, Array]:
        """Slopes and residuals, one per parameter, whose sum of squares has P's gradient and curvature."""
        theta = self._values(point)
        below, above = 1 / (theta - self._low), 1 / (self._high - theta)
        nudge = 1e-7 * (self._box.upper - self._box.lower)
        size = np.hypot(below, above)
        return np.diag(size * (self._values(point + nudge) - theta) / nudge), (below - above) / size


def _limits(axis: Axis) -> tuple[float, float]:
    margin = (axis.upper - axis.lower) / 200
    if axis.shape == "tanh":
        return -axis.unit, axis.unit
    return 0.0 if axis.shape == "log" else axis.lower - margin, axis.upper + margin
