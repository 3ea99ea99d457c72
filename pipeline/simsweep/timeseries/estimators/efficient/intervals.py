"""Intervals that allow for a standard error that itself changes with the parameters.

An estimate of phi near 1 has a small standard error, and a lower true phi would have a larger one. So
estimate ± 1.96 standard errors covers too seldom, as it does for the exact MLE in short series.
"""

import math
from statistics import NormalDist

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.estimators.efficient.scoring import StageSolution
from simsweep.timeseries.estimators.efficient.simulations import SimulatedSample, finite_rows
from simsweep.timeseries.numerics.box import Box
from simsweep.timeseries.numerics.imports import scipy_module

_PROBE_DISTANCE = 1.5  # how far from the estimate se is measured again, in standard errors
_MAX_SE_SLOPE = 1.0  # the limit on |γ| in `adjusted_intervals`
_MIN_DEGREES_OF_FREEDOM = 4.0


def normal_intervals(point: Array, covariance: Array, box: Box, level: float) -> Array:
    """Return a row θ ± z se for each parameter, cut to the bounds. z is the level's normal quantile."""
    half_width = NormalDist().inv_cdf((1 + level) / 2) * np.sqrt(np.diag(covariance))
    return np.clip([point - half_width, point + half_width], box.lower, box.upper).T


def adjusted_intervals(
    solution: StageSolution, covariance: Array, sample: SimulatedSample, box: Box, level: float
) -> Array:
    """Return a row θ + se (exp(± γ t) - 1) / γ for each parameter, cut to the bounds.

    θ is the estimate, se its standard error, t a quantile of Student's t, and γ the slope of se along the
    parameter itself. This is the usual interval on the scale that makes se constant. Half the measured slope
    is used, since all of it covers too often. On the side where se shrinks, that is cut to a third, since
    estimates tend to be biased away from that side. The other parameters move log se too. With v the variance
    of that part, t has 1 / 2v degrees of freedom (Satterthwaite's rule).
    """
    special = scipy_module("special")
    errors = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(errors, errors))
    loadings = vectors * np.sqrt(np.maximum(values, 0))
    gradients = np.array(
        [_slopes_of_log_std_errors(solution, errors * axis, sample, box) for axis in loadings.T]
    ).T
    own_slope = (gradients * loadings).sum(axis=1)
    other_variance = np.maximum((gradients**2).sum(axis=1) - own_slope**2, 1e-6)
    t = special.stdtrit(np.maximum(0.5 / other_variance, _MIN_DEGREES_OF_FREEDOM), (1 + level) / 2)
    own_slope = np.clip(own_slope / 2, -_MAX_SE_SLOPE, _MAX_SE_SLOPE)
    ends = []
    for sign in (-1, 1):
        growth = sign * own_slope * t
        ends.append(solution.point + sign * errors * t * special.exprel(np.maximum(growth, growth / 3)))
    return np.clip(ends, box.lower, box.upper).T


def _slopes_of_log_std_errors(
    solution: StageSolution, direction: Array, sample: SimulatedSample, box: Box
) -> Array:
    """Return the slope of each log se per unit of ``direction``, or zeros if it cannot be measured."""
    ends = []
    for sign in (-1, 1):
        room = np.where(sign * direction > 0, box.upper - solution.point, solution.point - box.lower)
        offset = sign * min(_PROBE_DISTANCE, 0.6 * float((room / (np.abs(direction) + 1e-300)).min()))
        for tried in (offset, offset / 3, 0.0):
            found = _log_std_errors(solution, solution.point + tried * direction, sample, box)
            if found is not None:
                ends.append((tried, found))
                break
    if len(ends) < 2 or ends[1][0] - ends[0][0] < 0.3:
        return np.zeros(direction.size)
    (low, below), (high, above) = ends
    return (above - below) / (high - low)


def _log_std_errors(solution: StageSolution, point: Array, sample: SimulatedSample, box: Box) -> Array | None:
    """Return each log se as it would be were the truth at the point, or None if the model fails there.

    The covariance matrix is (A D)⁻¹ A Σ A' (A D)'⁻¹. D holds the slopes of the features' means and Σ their
    covariance matrix, both at the point. A is D'W at the estimate, with W the weight.
    """
    widths = solution.slopes.widths
    steps = np.diag(np.where(point + widths <= box.upper, widths, -widths))
    centre, *moved = sample.at([box.theta(at) for at in (point, *(point + steps))])
    projection = solution.weight.whitener @ solution.slopes.whitened.T * widths
    changes = [finite_rows(values - centre) for values in moved]
    rows = finite_rows(centre)
    if rows is None or any(change is None for change in changes):
        return None
    slopes = np.array([change.mean(axis=0) for change in changes if change is not None]) @ projection
    errors = (rows @ projection @ np.linalg.pinv(slopes)).std(axis=0)
    return np.log(errors + math.ulp(1.0))
