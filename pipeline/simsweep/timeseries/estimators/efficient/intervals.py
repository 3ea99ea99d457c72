"""Intervals that allow for a standard error that itself changes with the parameters.

An estimate of phi near 1 has a small standard error, and a lower true phi would have a larger one. So
estimate ± 1.96 standard errors covers too seldom, as it does for the exact MLE in short series.
"""

import math
from statistics import NormalDist

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.estimators.efficient.scoring import Solution
from simsweep.timeseries.estimators.efficient.simulations import Sample, usable
from simsweep.timeseries.numerics.box import Box
from simsweep.timeseries.numerics.imports import scipy_module

_REACH = 1.5  # standard errors
_STEEPEST = 1.0
_FEWEST_DEGREES = 4.0


def normal_intervals(point: Array, covariance: Array, box: Box, level: float) -> Array:
    """(parameters, 2), inside the bounds: θ ± z se."""
    reach = NormalDist().inv_cdf((1 + level) / 2) * np.sqrt(np.diag(covariance))
    return np.clip([point - reach, point + reach], box.lower, box.upper).T


def intervals(solution: Solution, covariance: Array, sample: Sample, box: Box, level: float) -> Array:
    """(parameters, 2), inside the bounds: θ + se (exp(± γ t) - 1) / γ.

    With γ the slope of se along the parameter itself, this is the usual interval on the scale that makes se
    constant. Half the measured slope is used, since all of it covers too often. On the side where se shrinks,
    that is cut to a third, since estimates tend to be biased away from that side. What else moves log se,
    with variance v, gives the t quantile its 1 / 2v degrees of freedom (Satterthwaite's rule).
    """
    special = scipy_module("special")
    errors = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(errors, errors))
    loadings = vectors * np.sqrt(np.maximum(values, 0))
    gradients = np.array(
        [_change_of_log_errors(solution, errors * axis, sample, box) for axis in loadings.T]
    ).T
    own = (gradients * loadings).sum(axis=1)
    other = np.maximum((gradients**2).sum(axis=1) - own**2, 1e-6)
    t = special.stdtrit(np.maximum(0.5 / other, _FEWEST_DEGREES), (1 + level) / 2)
    own = np.clip(own / 2, -_STEEPEST, _STEEPEST)
    ends = []
    for sign in (-1, 1):
        growth = sign * own * t
        ends.append(solution.point + sign * errors * t * special.exprel(np.maximum(growth, growth / 3)))
    return np.clip(ends, box.lower, box.upper).T


def _change_of_log_errors(solution: Solution, direction: Array, sample: Sample, box: Box) -> Array:
    """The slope of each log se per unit of ``direction``. It is zero where it cannot be measured."""
    ends = []
    for sign in (-1, 1):
        room = np.where(sign * direction > 0, box.upper - solution.point, solution.point - box.lower)
        way = sign * min(_REACH, 0.6 * float((room / (np.abs(direction) + 1e-300)).min()))
        for tried in (way, way / 3, 0.0):
            if (found := _log_errors(solution, solution.point + tried * direction, sample, box)) is not None:
                ends.append((tried, found))
                break
    if len(ends) < 2 or ends[1][0] - ends[0][0] < 0.3:
        return np.zeros(direction.size)
    (low, below), (high, above) = ends
    return (above - below) / (high - low)


def _log_errors(solution: Solution, point: Array, sample: Sample, box: Box) -> Array | None:
    """log se, were the truth at the point: (A D)⁻¹ A Σ A' (A D)'⁻¹, with A = D'W held as at the estimate."""
    widths = solution.slopes.widths
    steps = np.diag(np.where(point + widths <= box.upper, widths, -widths))
    centre, *moved = sample.at([box.theta(at) for at in (point, *(point + steps))])
    projection = solution.weight.whitener @ solution.slopes.whitened.T * widths
    changes = [usable(values - centre) for values in moved]
    rows = usable(centre)
    if rows is None or any(change is None for change in changes):
        return None
    slopes = np.array([change.mean(axis=0) for change in changes if change is not None]) @ projection
    errors = (rows @ projection @ np.linalg.pinv(slopes)).std(axis=0)
    return np.log(errors + math.ulp(1.0))
