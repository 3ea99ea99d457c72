"""Nelder and Mead's search inside a box, for objectives that are step functions."""

import math
from collections.abc import Callable

from simsweep.numerics.box import Box, Theta
from simsweep.numerics.newton import Minimum


def nelder_mead(objective: Callable[[Theta], float], start: Theta, box: Box, tolerance: float) -> Minimum:
    """Stop when the simplex is within ``tolerance`` times each axis's step, and return the best point seen.

    A vertex may leave the box: it is valued at the nearest point inside, plus a penalty. Clipping it
    instead would flatten the simplex against the bound for good. Plain lists keep a step to microseconds.
    """
    bounds = [(axis.lower, axis.upper) for axis in box.axes]
    best = (math.inf, box.clip(start))

    def vertex(point: list[float]) -> tuple[float, list[float]]:
        nonlocal best
        inside = [lo if x < lo else hi if x > hi else x for x, (lo, hi) in zip(point, bounds, strict=True)]
        value = objective(inside)
        if value < best[0]:
            best = (value, inside)
        if inside != point:
            value += 0.01 * abs(value) * sum(abs(point[i] - inside[i]) / box.axes[i].step for i in box.free)
        return (math.inf if math.isnan(value) else value), point

    def along(origin: list[float], target: list[float], share: float) -> tuple[float, list[float]]:
        return vertex([a + share * (b - a) for a, b in zip(origin, target, strict=True)])

    first = best[1]
    simplex = [vertex(first)]
    for i in box.free:
        axis, moved = box.axes[i], list(first)
        moved[i] += axis.step if first[i] + axis.step <= axis.upper else -axis.step
        simplex.append(vertex(moved))
    limits = [(i, tolerance * box.axes[i].step) for i in box.free]

    for _ in range(300 * len(box.free)):
        simplex.sort()
        (low, lowest), (high, highest) = simplex[0], simplex[-1]
        if all(abs(point[i] - lowest[i]) <= limit for _, point in simplex for i, limit in limits):
            return Minimum(best[1], math.isfinite(low))
        centre = [sum(xs) / len(xs) for xs in zip(*[point for _, point in simplex[:-1]], strict=True)]
        reflected = along(centre, highest, -1)
        if reflected[0] < low:
            simplex[-1] = min(reflected, along(centre, highest, -2))
        elif reflected[0] < simplex[-2][0]:
            simplex[-1] = reflected
        else:
            contracted = along(centre, highest, -0.5 if reflected[0] < high else 0.5)
            if contracted[0] < min(reflected[0], high):
                simplex[-1] = contracted
            else:
                simplex[1:] = [along(lowest, point, 0.5) for _, point in simplex[1:]]
    return Minimum(best[1], False)
