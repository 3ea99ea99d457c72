"""Where a parabola through nearby points meets the target, with Fieller's interval."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from simsweep.core.arrays import Array
from simsweep.workflows.solving.search.goal import Goal, Point

_Z = 1.959964  # for 95%


class Root(NamedTuple):
    """Positions on the span's scale. The ends are infinite if the slope could be 0."""

    centre: float
    lower: float
    upper: float


def local_root(points: Sequence[Point], goal: Goal, direction: int) -> Root | None:
    """Of a parabola, or of a line where the points cannot fix a parabola's slope."""
    root = _root(points, goal, direction, 2) if len(points) > 2 else None
    return root if root and math.isfinite(root.lower) else _root(points, goal, direction, 1)


def _root(points: Sequence[Point], goal: Goal, direction: int, degree: int) -> Root | None:
    """By least squares, weighted by replications. None if no root has a slope of this direction.

    The weights leave out the points' own errors, which would bias the fit: a low RMSE, say, comes with a low
    error.
    """
    roots_of_weights = np.sqrt([point.replications for point in points])
    positions = np.array([goal.span.position(point.at) for point in points])
    gaps = np.array([point.figure - goal.target for point in points])
    errors = np.array([point.error for point in points])
    middle, unit = float(np.average(positions, weights=roots_of_weights**2)), float(np.ptp(positions))
    design = np.vander((positions - middle) / unit, degree + 1, increasing=True)
    to_coefficients = np.linalg.pinv(design * roots_of_weights[:, None]) * roots_of_weights
    curve = Polynomial(to_coefficients @ gaps)
    roots = [
        float(x.real)
        for x in curve.roots().astype(complex)
        if not x.imag and direction * curve.deriv()(x.real) > 0
    ]
    if not roots:
        return None
    (root,) = roots
    covariance = np.diag(errors**2) * _lack_of_fit(gaps - design @ curve.coef, errors, degree)
    if goal.shared_error:  # how much is shared is not known, so allow for all of it
        covariance += np.outer(errors, errors)
    to_tangent = np.array([[1, root, root**2], [0, 1, 2 * root]])[:, : degree + 1] @ to_coefficients
    offsets = 0.0, *_fieller(float(curve.deriv()(root)), to_tangent @ covariance @ to_tangent.T)
    return Root(*(float(middle + unit * (root + offset)) for offset in offsets))


def _fieller(slope: float, covariance: Array) -> tuple[float, float]:
    """The ends of {x: (b x)² ≤ z² var(a + b x)}, for a line a + b x whose estimated height a is 0."""
    (of_height, of_both), (_, of_slope) = _Z**2 * covariance
    if (square := slope**2 - of_slope) <= 0:
        return -math.inf, math.inf
    reach = math.sqrt(max(of_both**2 + square * of_height, 0))
    return (of_both - reach) / square, (of_both + reach) / square


def _lack_of_fit(residuals: Array, errors: Array, degree: int) -> float:
    """χ² over its degrees of freedom where the points are plainly off the curve, and otherwise 1."""
    freedom = residuals.size - degree - 1
    if freedom < 1 or not errors.all():
        return 1.0
    chi_square = float(np.sum((residuals / errors) ** 2))
    return chi_square / freedom if chi_square > freedom + 5 * math.sqrt(2 * freedom) + 7 else 1.0
