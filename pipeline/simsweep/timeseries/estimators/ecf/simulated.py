"""ecf_sim: the model's chf is the mean over H simulated blocks."""

import numpy as np
from numpy.typing import ArrayLike

from simsweep.core.result import Result
from simsweep.timeseries.estimators.ecf import hermite
from simsweep.timeseries.estimators.ecf.hermite_slopes import LONGEST_BLOCK, normal_expansion
from simsweep.timeseries.estimators.ecf.objectives import NodeRule, double_sums
from simsweep.timeseries.estimators.ecf.points import PointMasses
from simsweep.timeseries.estimators.ecf.problem import Problem
from simsweep.timeseries.estimators.ecf.std_errors import result
from simsweep.timeseries.estimators.options import SimOptions
from simsweep.timeseries.models.family import Family
from simsweep.timeseries.numerics.box import Theta
from simsweep.timeseries.numerics.newton import Minimum, gauss_newton

_MOST_DISTINCT = 1472  # beyond this many distinct blocks, nodes are quicker than double sums
_MOST_UNSEEN = 6000  # simulated blocks that are taken to be few, where no start shows how they repeat


def fit(data: ArrayLike, rng: np.random.Generator, family: Family, options: SimOptions) -> Result:
    """Minimise Q_{n,H}(θ) = ∫ |φ_n(t) - φ_H(t, θ)|² w(t) dt."""
    problem = Problem(data, rng, family, options)
    return result(problem, _search(problem, options))


def _search(problem: Problem, options: SimOptions) -> Minimum:
    """By the quickest form of Q that suits the data: double sums, the expansion, or a sum over nodes."""
    smooth = not problem.counts
    if options.exact_sums or (problem.counts and _few_distinct(problem)):
        return problem.minimize(double_sums(problem), smooth=smooth)
    if smooth and problem.weight == "gaussian" and (found := _by_expansion(problem, options)):
        return found
    return NodeRule(problem).match_simulated()


def _by_expansion(problem: Problem, options: SimOptions) -> Minimum | None:
    """The expansion must reach as far as the simulated blocks do.

    Under long memory they spread much wider than the data. So for a Gaussian family it is built on the
    model's covariance, and built again if the search ends where that is much larger.
    """
    family = problem.family
    if family.kind != "gaussian":
        return _on_blocks(problem, problem.centre, hermite.plan_for(problem.covariance, problem.scale), None)
    assert family.moments
    theta, has_slopes = problem.starts[0], problem.length <= LONGEST_BLOCK and not options.one_path
    for _ in range(4):
        covariance = family.moments(theta, problem.length)[1]
        plan = hermite.plan_for(covariance, problem.scale)
        found = _on_noise(problem, plan, theta) if has_slopes else None
        if (found := found or _on_blocks(problem, 0.0, plan, theta)) is None:
            return None
        theta = found.theta
        if family.moments(theta, 1)[1][0, 0] < 1.25 * covariance[0, 0]:
            break
    return found


def _on_blocks(problem: Problem, centre: float, plan: hermite.Plan, start: Theta | None) -> Minimum | None:
    """None if the expansion needs too many terms."""
    if (series := hermite.expansion(centre, plan)) is None:
        return None
    observed = series.means(problem.blocks)
    return problem.least_squares(lambda theta: series.means(problem.simulate(theta)) - observed, start)


def _on_noise(problem: Problem, plan: hermite.Plan, start: Theta) -> Minimum | None:
    """`_on_blocks` for normal blocks, in less time. None also if its first ten steps are not enough."""
    if (series := normal_expansion(plan, problem.noise[0])) is None:
        return None
    observed, moments, length = series.means(problem.blocks), problem.family.moments, problem.length
    assert moments
    found = gauss_newton(
        lambda theta: series.means_at(moments(theta, length)[1]) - observed,
        start,
        problem.box,
        lambda nearby: series.changes([moments(theta, length)[1] for theta in nearby]),
    )
    return found if found.converged else None


def _few_distinct(problem: Problem) -> bool:
    """Whether the data, and the blocks simulated at the start, repeat enough for the double sums."""
    samples = [problem.blocks]
    if problem.family.start:
        samples.append(problem.simulate(problem.starts[0]))
    elif isinstance(problem.options, SimOptions) and problem.options.simulated_blocks > _MOST_UNSEEN:
        return False
    return all(
        blocks.shape[1] <= _MOST_DISTINCT
        or PointMasses(blocks.shape, problem.centre, counts=True).place(blocks) <= _MOST_DISTINCT
        for blocks in samples
    )
