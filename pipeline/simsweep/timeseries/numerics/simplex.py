"""Nelder and Mead's search inside a box, for objectives that are step functions."""

# ruff: noqa: B905 (a keyword doubles the time of zip, and these lists all have one length)

import math
from collections.abc import Callable
from operator import le
from typing import TypeAlias

from simsweep.timeseries.numerics.box import Box, Theta
from simsweep.timeseries.numerics.newton import Minimum

#: The objective's value, and the point.
Vertex: TypeAlias = tuple[float, list[float]]


def nelder_mead(objective: Callable[[Theta], float], start: Theta, box: Box, tolerance: float) -> Minimum:
    """Minimise the objective, and return the best point seen.

    The search stops when the simplex is narrower than ``tolerance`` times `Axis.step` along each axis.

    A vertex may leave the box: it is valued at the nearest point inside, plus a penalty. Clipping it instead
    would flatten the simplex against the bound for good. Plain lists keep a step to microseconds.
    """
    lowers, uppers = [axis.lower for axis in box.axes], [axis.upper for axis in box.axes]
    places = range(len(box.axes))
    best: Vertex = (math.inf, box.clip(start))

    def vertex(point: list[float]) -> Vertex:
        nonlocal best
        is_inside = all(map(le, lowers, point)) and all(map(le, point, uppers))
        inside = point if is_inside else box.clip(point)
        value = objective(inside)
        if value < best[0]:
            best = (value, inside)
        if not is_inside:
            value += 0.01 * abs(value) * sum(abs(point[i] - inside[i]) / box.axes[i].step for i in box.free)
        return (math.inf if math.isnan(value) else value), point

    def vertex_towards(origin: list[float], target: list[float], fraction: float) -> Vertex:
        return vertex([origin[i] + fraction * (target[i] - origin[i]) for i in places])

    first = best[1]
    simplex = [vertex(first)]
    for i in box.free:
        axis, moved = box.axes[i], list(first)
        moved[i] += axis.step if first[i] + axis.step <= axis.upper else -axis.step
        simplex.append(vertex(moved))
    limits = [(i, tolerance * box.axes[i].step) for i in box.free]

    for _ in range(300 * len(box.free)):
        simplex.sort()
        values, points = zip(*simplex)
        best_value, worst_value, best_point, worst_point = values[0], values[-1], points[0], points[-1]
        if _has_shrunk(points, limits):
            return Minimum(best[1], math.isfinite(best_value))
        centre = [sum(xs) / len(xs) for xs in zip(*points[:-1])]
        reflected = vertex_towards(centre, worst_point, -1.0)
        if reflected[0] < best_value:
            simplex[-1] = min(reflected, vertex_towards(centre, worst_point, -2.0))
        elif reflected[0] < values[-2]:
            simplex[-1] = reflected
        else:
            contracted = vertex_towards(centre, worst_point, -0.5 if reflected[0] < worst_value else 0.5)
            if contracted[0] < min(reflected[0], worst_value):
                simplex[-1] = contracted
            else:
                simplex[1:] = [vertex_towards(best_point, point, 0.5) for point in points[1:]]
    return Minimum(best[1], False)


def _has_shrunk(points: tuple[list[float], ...], limits: list[tuple[int, float]]) -> bool:
    """Whether every point differs from the first by at most the limit, for each (coordinate, limit)."""
    for point in points[1:]:
        for i, limit in limits:
            if abs(point[i] - points[0][i]) > limit:
                return False
    return True
