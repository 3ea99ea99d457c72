"""A damped Gauss-Newton step that stays inside the bounds, and inside the region where a model is defined."""

from collections.abc import Callable

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.numerics.box import Box

_BISECTIONS = 10
_NEAREST = 1e-6  # of the way to a bound


def damped_step(
    point: Array, slopes: Array, residuals: Array, damping: float, box: Box, edge: Array | None
) -> Array:
    """The step s that minimises |residuals - slopes's|² + damping |s / ranges|².

    If ``edge`` is given, the model ends at the plane edge's = 1, and the step stops a little short of that.
    """
    ranges = box.upper - box.lower
    curvature, gradient = slopes @ slopes.T + np.diag(damping / ranges**2), slopes @ residuals
    step = _inside_bounds(curvature, gradient, box.lower - point, box.upper - point)
    if edge is not None and edge @ step > 0.8:
        penalty = 1e4 / (edge @ np.linalg.solve(curvature, edge)) * max(edge @ step, 1)
        curvature, gradient = curvature + penalty * np.outer(edge, edge), gradient + penalty * 0.8 * edge
        step = _inside_bounds(curvature, gradient, box.lower - point, box.upper - point)
    return step


def _inside_bounds(curvature: Array, gradient: Array, lower: Array, upper: Array) -> Array:
    """Solve curvature s = gradient. Hold the coordinate that meets its bound first, and solve again."""
    step, free = np.linalg.solve(curvature, gradient), np.ones(gradient.size, bool)
    while (outside := (step < lower) | (step > upper)).any():
        allowed = np.clip(step, lower, upper)
        first = np.flatnonzero(outside)[np.argmin(allowed[outside] / step[outside])]
        step[first], free[first] = allowed[first], False
        pull = gradient[free] - curvature[np.ix_(free, ~free)] @ step[~free]
        step[free] = np.linalg.solve(curvature[np.ix_(free, free)], pull)
    return step


def nearest_edge(point: Array, defined: Callable[[Array], bool], box: Box) -> Array:
    """a, such that the model ends near the plane a's = 1 of steps s from the point, as at alpha + beta = 1.

    1 / a_j is the way along axis j to where the simulator fails. It is found by bisection of its logarithm.
    """
    edge = np.zeros(point.size)
    for j, axis in enumerate(np.eye(point.size)):
        for way in (box.lower[j] - point[j], box.upper[j] - point[j]):
            if way == 0 or defined(point + way * axis):
                continue
            inside, outside = _NEAREST, 1.0
            for _ in range(_BISECTIONS):
                middle = np.sqrt(inside * outside)
                inside, outside = (
                    (middle, outside) if defined(point + middle * way * axis) else (inside, middle)
                )
            edge[j] = max(edge[j], 1 / (inside * way), key=abs)
    return edge
