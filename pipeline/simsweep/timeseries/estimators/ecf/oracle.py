"""ecf_oracle: the model's chf is known."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from simsweep.core.result import Result
from simsweep.timeseries.estimators.ecf.kernels import LANES, normal_distance
from simsweep.timeseries.estimators.ecf.objectives import NodeRule
from simsweep.timeseries.estimators.ecf.problem import Problem
from simsweep.timeseries.estimators.ecf.std_errors import result
from simsweep.timeseries.estimators.options import EcfOptions
from simsweep.timeseries.models.family import Family
from simsweep.timeseries.numerics.box import Theta


def fit(data: ArrayLike, rng: np.random.Generator, family: Family, options: EcfOptions) -> Result:
    """Minimise Q_n(θ) = ∫ |φ_n(t) - φ(t, θ)|² w(t) dt."""
    problem = Problem(data, rng, family, options)
    if family.kind == "gaussian" and problem.weight == "gaussian":
        return result(problem, problem.minimize(closed_form(problem), smooth=True))
    rule = NodeRule(problem)
    found = problem.least_squares(lambda theta: rule.exact(theta) - rule.observed)
    return result(problem, found, rule)


def closed_form(problem: Problem) -> Callable[[Theta], float]:
    """Q for normal blocks under the Gaussian weight, less the term that does not depend on θ.

    That is det(I + 2Γ)^-½ - 2 det(I + Γ)^-½ mean_j exp(-X_j'(I + Γ)⁻¹ X_j / 2), where Γ = Γ(θ) is the
    covariance of a block, and X_j are the data's blocks.
    """
    moments, scale, length = problem.family.moments, problem.scale, problem.length
    assert moments
    blocks = problem.blocks / scale
    factor, work = np.empty((length, length)), np.empty((length, LANES))
    return lambda theta: normal_distance(
        blocks, moments((theta[0], theta[1] / scale), length)[1], factor, work
    )
