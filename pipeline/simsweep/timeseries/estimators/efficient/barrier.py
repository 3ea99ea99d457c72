"""A penalty that keeps the early stages of the search away from the bounds.

Near a bound a model often degenerates: at sigma = 0, phi has no effect. A rough search that strays there
finds no slope to bring it back. The last stage has no barrier, so the estimate can still end on a bound.
"""

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.numerics.box import Axis, Box


class LogBarrier:
    """The penalty P = -2 Σ log((θ - low)(high - θ)), summed over the free parameters θ.

    low and high lie just outside each parameter's bounds.
    """

    def __init__(self, axes: list[Axis], box: Box) -> None:
        """``axes`` gives the bounds of the free parameters, and ``box`` the coordinates of the points."""
        self._low, self._high = np.array([_low_and_high(axis) for axis in axes]).T
        self._box = box

    def _parameter_values(self, point: Array) -> Array:
        return np.array(self._box.theta(point))[self._box.free]

    def penalty(self, point: Array) -> float:
        theta = self._parameter_values(point)
        return -2 * float(np.log((theta - self._low) * (self._high - theta)).sum())

    def as_least_squares(self, point: Array) -> tuple[Array, Array]:
        """Return P as least squares: slopes and residuals that have its gradient and its curvature."""
        theta = self._parameter_values(point)
        below, above = 1 / (theta - self._low), 1 / (self._high - theta)
        nudge = 1e-7 * (self._box.upper - self._box.lower)
        size = np.hypot(below, above)
        return np.diag(size * (self._parameter_values(point + nudge) - theta) / nudge), (below - above) / size


def _low_and_high(axis: Axis) -> tuple[float, float]:
    margin = (axis.upper - axis.lower) / 200
    if axis.transform == "tanh":
        return -axis.unit, axis.unit
    return 0.0 if axis.transform == "log" else axis.lower - margin, axis.upper + margin
