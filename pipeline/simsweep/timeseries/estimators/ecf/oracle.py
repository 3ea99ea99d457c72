"""ecf_oracle: match the data's characteristic function (chf) to the model's exact one."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from simsweep.core.result import Result
from simsweep.timeseries.estimators.ecf.kernels import LANES, normal_distance
from simsweep.timeseries.estimators.ecf.objectives import QuadratureRule
from simsweep.timeseries.estimators.ecf.problem import EcfProblem
from simsweep.timeseries.estimators.ecf.std_errors import ecf_result
from simsweep.timeseries.estimators.options import EcfOptions
from simsweep.timeseries.models.family import Family
from simsweep.timeseries.numerics.box import Theta


def fit(data: ArrayLike, rng: np.random.Generator, family: Family, options: EcfOptions) -> Result:
    """Minimise Q(θ) = ∫ |φ_n(t) - φ(t, θ)|² w(t) dt.

    φ_n is the chf of the data's blocks, φ that of the model, and w the weight.
    """
    problem = EcfProblem(data, rng, family, options)
    if family.kind == "gaussian" and problem.weight == "gaussian":
        return ecf_result(problem, problem.minimize(closed_form_objective(problem), smooth=True))
    rule = QuadratureRule(problem)
    found = problem.least_squares(lambda theta: rule.exact(theta) - rule.observed)
    return ecf_result(problem, found, rule)


def closed_form_objective(problem: EcfProblem) -> Callable[[Theta], float]:
    """Return Q(θ) for normal blocks under the Gaussian weight, less the term that does not depend on θ.

    That is det(I + 2Γ)^-½ - 2 det(I + Γ)^-½ mean_j exp(-X_j'(I + Γ)⁻¹ X_j / 2), where Γ = Γ(θ) is the
    covariance matrix of a block, and X_j are the data's blocks. Both are in units of the weight's scale.
    """
    moments, scale, length = problem.family.moments, problem.scale, problem.block_length
    assert moments
    blocks = problem.blocks / scale
    factor, work = np.empty((length, length)), np.empty((length, LANES))
    return lambda theta: normal_distance(
        blocks, moments((theta[0], theta[1] / scale), length)[1], factor, work
    )
