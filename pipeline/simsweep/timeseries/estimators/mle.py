"""Exact maximum likelihood, with standard errors from the observed information."""

import numpy as np
from numpy.typing import ArrayLike

from simsweep.core.arrays import Array
from simsweep.core.result import Result
from simsweep.timeseries.estimators.options import MethodOptions
from simsweep.timeseries.estimators.results import build_result
from simsweep.timeseries.estimators.series_checks import checked_series
from simsweep.timeseries.estimators.variance import hessian
from simsweep.timeseries.models.family import Family
from simsweep.timeseries.numerics.box import Box
from simsweep.timeseries.numerics.newton import minimize


def fit(data: ArrayLike, rng: np.random.Generator, family: Family, options: MethodOptions) -> Result:
    """Maximise the log-likelihood l(θ). The estimates' covariance matrix is the inverse of -l''(θ)."""
    assert family.likelihood and family.start
    x = checked_series(data, family, options, default_mean="sample" if family.kind == "gaussian" else 0.0)
    log_likelihood, box = family.likelihood(x), Box(family.axes(x))
    found = minimize(lambda theta: -log_likelihood(theta), family.start(x), box)

    def covariance(positions: list[int]) -> Array:
        return np.linalg.inv(-hessian(log_likelihood, found.theta, box, positions))

    return build_result(family, box, found, covariance if options.std_errors else None)
