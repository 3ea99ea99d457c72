"""ecf_sim: match the data's characteristic function (chf) to that of H simulated blocks."""

import numpy as np
from numpy.typing import ArrayLike

from simsweep.core.result import Result
from simsweep.timeseries.estimators.ecf import hermite
from simsweep.timeseries.estimators.ecf.hermite_slopes import MAX_NORMAL_BLOCK_LENGTH, build_normal_expansion
from simsweep.timeseries.estimators.ecf.objectives import QuadratureRule, double_sum_objective
from simsweep.timeseries.estimators.ecf.points import PointMasses
from simsweep.timeseries.estimators.ecf.problem import EcfProblem
from simsweep.timeseries.estimators.ecf.std_errors import ecf_result
from simsweep.timeseries.estimators.options import EcfSimOptions
from simsweep.timeseries.models.family import Family
from simsweep.timeseries.numerics.box import Theta
from simsweep.timeseries.numerics.newton import Minimum, gauss_newton

_MAX_DISTINCT_BLOCKS = 1472  # with more distinct blocks, quadrature is quicker than the double sums
# A family without a start cannot show how often its blocks repeat. Up to this H, it gets the double sums.
_MAX_BLOCKS_WITHOUT_START = 6000


def fit(data: ArrayLike, rng: np.random.Generator, family: Family, options: EcfSimOptions) -> Result:
    """Minimise Q(θ) = ∫ |φ_n(t) - φ_H(t, θ)|² w(t) dt.

    φ_n is the chf of the data's blocks, φ_H that of the blocks simulated at θ, and w the weight.
    """
    problem = EcfProblem(data, rng, family, options)
    return ecf_result(problem, _minimize(problem, options))


def _minimize(problem: EcfProblem, options: EcfSimOptions) -> Minimum:
    """Minimise the quickest form of Q that suits the data: double sums, Hermite expansion or quadrature."""
    smooth = not problem.integer_valued
    if options.exact_sums or (problem.integer_valued and _has_few_distinct_blocks(problem)):
        return problem.minimize(double_sum_objective(problem), smooth=smooth)
    if smooth and problem.weight == "gaussian" and (found := _minimize_expansion(problem, options)):
        return found
    return QuadratureRule(problem).match_simulated()


def _minimize_expansion(problem: EcfProblem, options: EcfSimOptions) -> Minimum | None:
    """Minimise the Hermite expansion of Q. Return None if it would need too many terms.

    The expansion must reach as far as the simulated blocks do, and under long memory they spread much wider
    than the data. So for a Gaussian family it is built on the model's covariance, and built again if the
    search ends where that is much larger.
    """
    family = problem.family
    if family.kind != "gaussian":
        plan = hermite.plan_expansion(problem.covariance, problem.scale)
        return _minimize_by_differences(problem, problem.centre, plan, None)
    assert family.moments
    theta = problem.starts[0]
    has_slopes = problem.block_length <= MAX_NORMAL_BLOCK_LENGTH and not options.one_path
    for _ in range(4):
        covariance = family.moments(theta, problem.block_length)[1]
        plan = hermite.plan_expansion(covariance, problem.scale)
        found = _minimize_with_known_slopes(problem, plan, theta) if has_slopes else None
        if (found := found or _minimize_by_differences(problem, 0.0, plan, theta)) is None:
            return None
        theta = found.theta
        if family.moments(theta, 1)[1][0, 0] < 1.25 * covariance[0, 0]:
            break
    return found


def _minimize_by_differences(
    problem: EcfProblem, centre: float, plan: hermite.ExpansionPlan, start: Theta | None
) -> Minimum | None:
    """Minimise one expansion of Q, with slopes by finite differences. None if it needs too many terms."""
    if (expansion := hermite.build_expansion(centre, plan)) is None:
        return None
    observed = expansion.means(problem.blocks)
    return problem.least_squares(lambda theta: expansion.means(problem.simulate(theta)) - observed, start)


def _minimize_with_known_slopes(
    problem: EcfProblem, plan: hermite.ExpansionPlan, start: Theta
) -> Minimum | None:
    """Minimise one expansion of Q for normal blocks, whose slopes are known.

    Return None if it needs too many terms, or if ten Gauss-Newton steps are not enough.
    """
    if (expansion := build_normal_expansion(plan, problem.noise[0])) is None:
        return None
    observed, moments, length = expansion.means(problem.blocks), problem.family.moments, problem.block_length
    assert moments
    found = gauss_newton(
        lambda theta: expansion.means_at(moments(theta, length)[1]) - observed,
        start,
        problem.box,
        lambda nearby: expansion.changes([moments(theta, length)[1] for theta in nearby]),
    )
    return found if found.converged else None


def _has_few_distinct_blocks(problem: EcfProblem) -> bool:
    """Whether the data, and the blocks simulated at the start, repeat enough for the double sums."""
    samples = [problem.blocks]
    if problem.family.start:
        samples.append(problem.simulate(problem.starts[0]))
    elif (
        isinstance(problem.options, EcfSimOptions)
        and problem.options.simulated_blocks > _MAX_BLOCKS_WITHOUT_START
    ):
        return False
    return all(
        blocks.shape[1] <= _MAX_DISTINCT_BLOCKS
        or PointMasses(blocks.shape, problem.centre, integer_valued=True).load_blocks(blocks)
        <= _MAX_DISTINCT_BLOCKS
        for blocks in samples
    )
