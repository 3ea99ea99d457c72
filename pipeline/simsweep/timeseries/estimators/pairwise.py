"""Maximise Σ_t log p(x_t, x_{t+1}): the consecutive pairwise likelihood that the paper calls CPL1."""

import numpy as np
from numpy.typing import ArrayLike

from simsweep.core.arrays import Array
from simsweep.core.result import Result
from simsweep.timeseries.estimators.options import MethodOptions
from simsweep.timeseries.estimators.results import build_result
from simsweep.timeseries.estimators.series_checks import checked_series
from simsweep.timeseries.estimators.variance import hessian, jacobian, long_run_variance, sandwich
from simsweep.timeseries.models.family import Family
from simsweep.timeseries.numerics.box import Box, Theta
from simsweep.timeseries.numerics.newton import minimize


def fit(data: ArrayLike, rng: np.random.Generator, family: Family, options: MethodOptions) -> Result:
    """Maximise the mean of the n terms l_t(θ) = log p(x_t, x_{t+1}).

    The estimates' covariance matrix is A⁻¹ (W / n) A⁻¹, where A is the Hessian of that mean, and W is the
    long-run variance of the scores ∂l_t/∂θ.
    """
    assert family.pair_likelihood and family.start
    x = checked_series(data, family, options)
    terms, box = family.pair_likelihood(x), Box(family.axes(x))

    def objective(theta: Theta) -> float:
        return -float(terms(theta).mean())

    found = minimize(objective, family.start(x), box)

    def covariance(positions: list[int]) -> Array:
        scores = jacobian(terms, found.theta, box, positions, 0.01).T
        bread = hessian(objective, found.theta, box, positions)
        return sandwich(bread, long_run_variance(scores) / len(scores))

    return build_result(family, box, found, covariance if options.std_errors else None)
