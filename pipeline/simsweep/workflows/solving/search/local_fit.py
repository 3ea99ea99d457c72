"""Estimate where a parabola through nearby points meets the target, with Fieller's interval."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from simsweep.core.arrays import Array
from simsweep.workflows.solving.search.goal import CurvePoint, SearchGoal

_Z = 1.959964  # for 95%


class RootEstimate(NamedTuple):
    """The factor's value at which a fitted curve meets the target, with a 95% interval.

    All are on the scale of `FactorRange.to_scale`. The interval's ends are infinite if the slope could be 0.
    """

    centre: float
    lower: float
    upper: float


def local_root(points: Sequence[CurvePoint], goal: SearchGoal, direction: int) -> RootEstimate | None:
    """Return the root of a fitted parabola, or of a line where the points cannot fix a parabola's slope.

    ``direction`` is 1 if the measure rises with the factor, and −1 if it falls.
    """
    root = _polynomial_root(points, goal, direction, 2) if len(points) > 2 else None
    return root if root and math.isfinite(root.lower) else _polynomial_root(points, goal, direction, 1)


def _polynomial_root(
    points: Sequence[CurvePoint], goal: SearchGoal, direction: int, degree: int
) -> RootEstimate | None:
    """Fit a polynomial by least squares, and return its root with a slope of this direction, if it has one.

    The weights are the replications. Weighting by the points' own standard errors would bias the fit: a low
    RMSE, say, comes with a low standard error.
    """
    sqrt_weights = np.sqrt([point.replications for point in points])
    positions = np.array([goal.span.to_scale(point.at) for point in points])
    gaps = np.array([point.estimate - goal.target for point in points])
    errors = np.array([point.std_error for point in points])
    middle, unit = float(np.average(positions, weights=sqrt_weights**2)), float(np.ptp(positions))
    design = np.vander((positions - middle) / unit, degree + 1, increasing=True)
    to_coefficients = np.linalg.pinv(design * sqrt_weights[:, None]) * sqrt_weights
    curve = Polynomial(to_coefficients @ gaps)
    roots = [
        float(x.real)
        for x in curve.roots().astype(complex)
        if not x.imag and direction * curve.deriv()(x.real) > 0
    ]
    if not roots:
        return None
    (root,) = roots
    covariance = np.diag(errors**2) * _overdispersion(gaps - design @ curve.coef, errors, degree)
    if goal.shared_error:  # how much is shared is not known, so allow for all of it
        covariance += np.outer(errors, errors)
    to_tangent = np.array([[1, root, root**2], [0, 1, 2 * root]])[:, : degree + 1] @ to_coefficients
    offsets = 0.0, *_fieller_interval(float(curve.deriv()(root)), to_tangent @ covariance @ to_tangent.T)
    return RootEstimate(*(float(middle + unit * (root + offset)) for offset in offsets))


def _fieller_interval(slope: float, covariance: Array) -> tuple[float, float]:
    """Return the ends of {x: (b x)² ≤ z² var(a + b x)}, for a line a + b x whose estimated height a is 0."""
    (of_height, of_both), (_, of_slope) = _Z**2 * covariance
    if (square := slope**2 - of_slope) <= 0:
        return -math.inf, math.inf
    reach = math.sqrt(max(of_both**2 + square * of_height, 0))
    return (of_both - reach) / square, (of_both + reach) / square


def _overdispersion(residuals: Array, errors: Array, degree: int) -> float:
    """Return χ² over its degrees of freedom if the points are clearly off the curve, and otherwise 1."""
    df = residuals.size - degree - 1
    if df < 1 or not errors.all():
        return 1.0
    chi_square = float(np.sum((residuals / errors) ** 2))
    return chi_square / df if chi_square > df + 5 * math.sqrt(2 * df) + 7 else 1.0
