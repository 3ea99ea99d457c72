"""Newton and Gauss-Newton steps inside a box, for smooth objectives of a few parameters.

A fit here takes about a millisecond, which is less than the overhead of SciPy's optimisers. For the same
reason, points are plain lists of the box's coordinates. The tests hold the results against SciPy's.
"""

# ruff: noqa: B905 (a keyword doubles the time of zip, and these lists all have one length)

import math
from collections.abc import Callable
from operator import mul
from typing import NamedTuple, TypeAlias

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.numerics.box import Box, Theta

#: A search ends with a step this short, in the box's coordinates. The error that remains is far smaller.
STEP_TOLERANCE = 5e-4

Point: TypeAlias = list[float]
Matrix: TypeAlias = list[list[float]]


class Minimum(NamedTuple):
    """The parameters at which a search ended, and whether it converged there."""

    theta: list[float]
    converged: bool


def minimize(objective: Callable[[Theta], float], start: Theta, box: Box, max_steps: int = 100) -> Minimum:
    """Minimise the objective by Newton's method, with derivatives by finite differences."""

    def objective_at(point: Point) -> float:
        return float(objective(box.theta(point)))

    return _iterate_newton(
        objective_at,
        lambda point, value: _gradient_and_hessian(objective_at, point, value, box),
        start,
        box,
        max_steps,
    )


def least_squares(residuals: Callable[[Theta], Array], start: Theta, box: Box) -> Minimum:
    """Minimise r'r for the residuals r(θ) by Gauss-Newton, and then by Newton's method if that is slow.

    Gauss-Newton is slow where the residuals at the minimum are large.
    """

    def sum_of_squares(theta: Theta) -> float:
        values = residuals(theta)
        return float(values.dot(values))

    found = gauss_newton(residuals, start, box)
    return found if found.converged else minimize(sum_of_squares, found.theta, box)


def gauss_newton(
    residuals: Callable[[Theta], Array],
    start: Theta,
    box: Box,
    changes: Callable[[list[Theta]], Array] | None = None,
) -> Minimum:
    """Minimise r'r for the residuals r(θ), in at most ten Gauss-Newton steps.

    With J the Jacobian of r, the gradient is 2 J'r, and the Hessian is taken as 2 J'J. J comes from forward
    differences. ``changes`` can supply them more cheaply: given some values of θ near the one that
    ``residuals`` saw last, it returns one row r(θ) - r(last) for each.
    """
    latest = np.empty(0)

    def sum_of_squares(point: Point) -> float:
        nonlocal latest
        latest = residuals(box.theta(point))
        return float(latest.dot(latest))

    def linearise(point: Point, value: float) -> tuple[Point, Matrix]:
        steps = [1e-6 if x + 1e-6 <= upper else -1e-6 for x, (_, upper) in zip(point, box.ranges)]
        nearby: list[Theta] = [box.theta(_shifted(point, i, step)) for i, step in enumerate(steps)]
        moves = changes(nearby) if changes else np.array([residuals(theta) - latest for theta in nearby])
        jacobian = moves / np.array(steps)[:, None]
        twice = jacobian + jacobian
        return twice.dot(latest).tolist(), twice.dot(jacobian.T).tolist()

    return _iterate_newton(sum_of_squares, linearise, start, box, max_steps=10)


def _iterate_newton(
    objective: Callable[[Point], float],
    derivatives: Callable[[Point, float], tuple[Point, Matrix]],
    start: Theta,
    box: Box,
    max_steps: int,
) -> Minimum:
    """Take Newton steps, each cut to a quarter until it lowers the objective.

    ``derivatives(point, value)`` returns the gradient and the Hessian. It is always called at the point that
    ``objective`` saw last.
    """
    point = box.coordinates(box.clip(start)).tolist()
    value = objective(point)
    for _ in range(max_steps):
        gradient, hessian = derivatives(point, value)
        if not math.isfinite(value + sum(gradient) + sum(map(sum, hessian))) or not any(map(any, hessian)):
            break
        step = _step_within_bounds(point, gradient, hessian, box)
        size = max(map(abs, step))
        if size < STEP_TOLERANCE:
            return Minimum(box.clip(box.theta([x + change for x, change in zip(point, step)])), True)
        if not math.isfinite(size):
            break
        fraction = 1 / max(size, 1.0)
        while True:
            trial = _clip_to_box([x + fraction * change for x, change in zip(point, step)], box, margin=0.0)
            if (trial_value := objective(trial)) < value:
                point, value = trial, trial_value
                break
            fraction /= 4
            if fraction * size < 1e-7:  # flat to rounding error, or at the edge of the model's domain
                return Minimum(box.clip(box.theta(point)), math.isfinite(trial_value))
    return Minimum(box.clip(box.theta(point)), False)


def _step_within_bounds(point: Point, gradient: Point, hessian: Matrix, box: Box) -> Point:
    """Return the Newton step, with no change in any coordinate that it would push through its bound."""
    # The direction in which each coordinate would leave the box: 1, -1, or 0 if it is on no bound.
    outward = [
        1 if x >= upper - 1e-9 else -1 if x <= lower + 1e-9 else 0
        for x, (lower, upper) in zip(point, box.ranges)
    ]
    if not any(outward):
        return _newton_step(hessian, gradient)
    free = [i for i in range(len(point)) if outward[i] * gradient[i] >= 0]
    while free:
        changes = _newton_step([[hessian[i][j] for j in free] for i in free], [gradient[i] for i in free])
        step = dict(zip(free, changes))
        free = [i for i in free if not outward[i] * step[i] > 0]
        if len(free) == len(step):
            return [step.get(i, 0.0) for i in range(len(point))]
    return [0.0] * len(point)


def _newton_step(hessian: Matrix, gradient: Point) -> Point:
    """Return -|H|⁻¹ g, for the gradient g and the Hessian H.

    |H| is H with its eigenvalues made positive, so that the step always goes downhill.
    """
    values, vectors = _eigen(hessian)
    ridge = 1e-10 * max(map(abs, values)) + 1e-300
    lengths = [
        -sum(map(mul, vector, gradient)) / (abs(value) + ridge) for value, vector in zip(values, vectors)
    ]
    return [sum(map(mul, lengths, entries)) for entries in zip(*vectors)]


def _eigen(matrix: Matrix) -> tuple[Point, Matrix]:
    """Return the eigenvalues of a symmetric matrix, and its eigenvectors as rows."""
    if len(matrix) != 2:
        values, vectors = np.linalg.eigh(matrix)
        return values.tolist(), vectors.T.tolist()
    (a, _), (b, d) = matrix  # one rotation makes it diagonal
    angle = 0.5 * math.atan2(2 * b, a - d)
    c, s = math.cos(angle), math.sin(angle)
    return [a * c * c + 2 * b * c * s + d * s * s, a * s * s - 2 * b * c * s + d * c * c], [[c, s], [-s, c]]


def _gradient_and_hessian(
    objective: Callable[[Point], float], point: Point, value: float, box: Box
) -> tuple[Point, Matrix]:
    """Return the gradient and the Hessian by finite differences. ``value`` is the objective at the point.

    Near a bound, the differences are taken around a centre further in, and the gradient is extrapolated.
    """
    h, places = 1e-4, range(len(point))
    centre = _clip_to_box(point, box, margin=h)
    if centre != point:
        value = objective(centre)
    above = [_shifted(centre, i, h) for i in places]
    up = list(map(objective, above))
    down = [objective(_shifted(centre, i, -h)) for i in places]
    hessian = [[0.0] * len(point) for _ in places]
    for i in places:
        hessian[i][i] = (up[i] - 2 * value + down[i]) / h**2
        for j in range(i):
            hessian[i][j] = hessian[j][i] = (
                objective(_shifted(above[i], j, h)) - up[i] - up[j] + value
            ) / h**2
    offset = [x - middle for x, middle in zip(point, centre)]
    return [(up[i] - down[i]) / (2 * h) + sum(map(mul, hessian[i], offset)) for i in places], hessian


def _shifted(point: Point, place: int, change: float) -> Point:
    moved = point.copy()
    moved[place] += change
    return moved


def _clip_to_box(point: Point, box: Box, margin: float) -> Point:
    return [min(max(x, lower + margin), upper - margin) for x, (lower, upper) in zip(point, box.ranges)]
