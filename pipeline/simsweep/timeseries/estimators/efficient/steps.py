"""A damped Gauss-Newton step that stays inside the bounds, and inside the region where a model is defined."""

from collections.abc import Callable

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.numerics.box import Box

_BISECTIONS = 10
_MIN_EDGE_DISTANCE = 1e-6  # as a share of the distance to a bound


def damped_step(
    point: Array, slopes: Array, residuals: Array, damping: float, box: Box, edge: Array | None
) -> Array:
    """Return the step s within the bounds that minimises |residuals - slopesᵀ s|² + damping |s / ranges|².

    ``ranges`` are the upper bounds less the lower. If ``edge`` is given, the model ends at the plane <edge,
    s> = 1, and the step stops a little short of that.
    """
    ranges = box.upper - box.lower
    curvature, gradient = slopes @ slopes.T + np.diag(damping / ranges**2), slopes @ residuals
    step = _solve_within_bounds(curvature, gradient, box.lower - point, box.upper - point)
    if edge is not None and edge @ step > 0.8:
        penalty = 1e4 / (edge @ np.linalg.solve(curvature, edge)) * max(edge @ step, 1)
        curvature, gradient = curvature + penalty * np.outer(edge, edge), gradient + penalty * 0.8 * edge
        step = _solve_within_bounds(curvature, gradient, box.lower - point, box.upper - point)
    return step


def _solve_within_bounds(curvature: Array, gradient: Array, lower: Array, upper: Array) -> Array:
    """Solve curvature s = gradient for a step s between ``lower`` and ``upper``.

    The coordinate that meets its bound first is held there, and the rest are solved again.
    """
    step, free = np.linalg.solve(curvature, gradient), np.ones(gradient.size, bool)
    while (outside := (step < lower) | (step > upper)).any():
        allowed = np.clip(step, lower, upper)
        first = np.flatnonzero(outside)[np.argmin(allowed[outside] / step[outside])]
        step[first], free[first] = allowed[first], False
        pull = gradient[free] - curvature[np.ix_(free, ~free)] @ step[~free]
        step[free] = np.linalg.solve(curvature[np.ix_(free, free)], pull)
    return step


def nearest_edge(point: Array, is_defined: Callable[[Array], bool], box: Box) -> Array:
    """Return a vector a such that the model ends near the steps s from the point with <a, s> = 1.

    An example of such an edge is alpha + beta = 1 in GARCH. 1 / a_j is the signed distance along axis j to
    where the simulator fails. It is found by bisection of its logarithm.
    """
    edge = np.zeros(point.size)
    for j, axis in enumerate(np.eye(point.size)):
        for to_bound in (box.lower[j] - point[j], box.upper[j] - point[j]):
            if to_bound == 0 or is_defined(point + to_bound * axis):
                continue
            inside, outside = _MIN_EDGE_DISTANCE, 1.0
            for _ in range(_BISECTIONS):
                middle = np.sqrt(inside * outside)
                inside, outside = (
                    (middle, outside) if is_defined(point + middle * to_bound * axis) else (inside, middle)
                )
            edge[j] = max(edge[j], 1 / (inside * to_bound), key=abs)
    return edge
