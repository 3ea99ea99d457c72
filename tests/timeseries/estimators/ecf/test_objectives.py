"""Each fast objective against the paper's literal formula."""

import itertools

import numpy as np
import pytest

from benchmarks import literal
from simsweep import control_variates_chf, empirical_chf
from simsweep.timeseries.estimators.ecf import hermite, oracle, weights
from simsweep.timeseries.estimators.ecf.hermite_slopes import build_normal_expansion
from simsweep.timeseries.estimators.ecf.objectives import QuadratureRule, double_sum_objective
from simsweep.timeseries.estimators.ecf.problem import EcfProblem
from simsweep.timeseries.estimators.options import EcfCvOptions
from simsweep.timeseries.models import MODELS

THETA = {"arfima": (0.3, 1.1), "poisson_ar": (-0.613, 0.5, 1.236), "stochastic_volatility": (0.0, 0.8, 0.5)}


def problem_of(name, n=150, **options):
    model, rng = MODELS[name], np.random.default_rng(1)
    return EcfProblem(
        model.generate(rng, n, *THETA[name]),
        rng,
        model.family,
        EcfCvOptions(**{"simulated_blocks": 500} | options),
    )


@pytest.mark.parametrize("name", ["arfima", "poisson_ar"])
@pytest.mark.parametrize("weight", weights.WEIGHTS)
@pytest.mark.parametrize("length", [1, 2, 3, 6])
def test_the_double_sums_are_lemma_5_2(name, weight, length):
    problem = problem_of(name, weight=weight, block_length=length, weight_scale=1.5)
    expected = literal.lemma(
        literal.blocks_of(problem.x, length) / 1.5, problem.simulate(THETA[name]).T / 1.5, weight
    )
    assert double_sum_objective(problem)(THETA[name]) == pytest.approx(
        expected, rel=1e-4 if problem.integer_valued else 1e-9
    )


@pytest.mark.parametrize("scale", [0.05, 1.0, 2.0, 100.0])
@pytest.mark.parametrize("beta", [-2.0, 0.0, 2.0, 4.0, 7.0, 12.0])
def test_single_precision_is_enough_for_counts_of_any_size_under_any_scale(beta, scale):
    model, rng, theta = MODELS["poisson_ar"], np.random.default_rng(4), (beta, 0.5, 0.8)
    options = EcfCvOptions(simulated_blocks=300, weight_scale=scale)
    problem = EcfProblem(model.generate(rng, 150, *theta), rng, model.family, options)
    expected = literal.lemma(problem.blocks.T / scale, problem.simulate(theta).T / scale, "laplace")
    assert double_sum_objective(problem)(theta) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("weight", weights.WEIGHTS)
def test_lemma_5_2_is_the_integral_under_the_weights_law(weight):
    rng = np.random.default_rng(2)
    data, simulated, z = (
        rng.normal(size=(8, 2)),
        1 + 2 * rng.normal(size=(9, 2)),
        rng.normal(size=(200_000, 2)),
    )
    scale = {
        "gaussian": 1,
        "laplace": np.sqrt(rng.exponential(size=(len(z), 1))) / np.pi,
        "cauchy": 1 / np.abs(rng.normal(size=(len(z), 1))),
    }
    for t in (z * scale[weight], weights.quadrature_nodes(weight, 2, 1 << 16)):
        squares = (
            np.abs(np.exp(1j * t @ data.T).mean(axis=1) - np.exp(1j * t @ simulated.T).mean(axis=1)) ** 2
        )
        assert abs(squares.mean() - literal.lemma(data, simulated, weight)) < 4 * squares.std() / np.sqrt(
            len(t)
        )


@pytest.mark.parametrize("length", [1, 2, 3, 4])
def test_the_hermite_expansion_converges_to_lemma_5_2(length):
    problem = problem_of("arfima", block_length=length, weight_scale=1.5)
    expansion = hermite.build_expansion(
        problem.centre, hermite.plan_expansion(problem.covariance, 1.5, min_term_size=1e-7)
    )
    blocks = problem.simulate((0.2, 0.9))
    difference = expansion.means(blocks) - expansion.means(problem.blocks)
    assert difference @ difference == pytest.approx(
        literal.lemma(problem.blocks.T / 1.5, blocks.T / 1.5, "gaussian"), rel=1e-4
    )


@pytest.mark.parametrize("name", ["arfima", "ar1"])
@pytest.mark.parametrize(
    ("length", "sigma"), [(1, 1.0), (2, 1.0), (3, 1.0), (4, 0.7), (3, 0.05), (1, 12.0), (2, 6.0)]
)
def test_the_expansion_of_normal_blocks_has_the_plain_ones_means_and_slopes(name, length, sigma):
    model, rng, theta = MODELS[name], np.random.default_rng(5), np.array([0.3, sigma])
    options = EcfCvOptions(simulated_blocks=500, block_length=length)
    problem = EcfProblem(model.generate(rng, 150, *theta), rng, model.family, options)

    def covariance(at):
        return model.family.moments(at, length)[1]

    def plain_means(at):
        return plain.means(problem.simulate(at))

    plan = hermite.plan_expansion(covariance(theta * 1.1), 1.0)
    plain, fast = hermite.build_expansion(0.0, plan), build_normal_expansion(plan, problem.noise[0])
    steps = np.diag(theta) * 1e-6
    slopes = [(plain_means(theta + step) - plain_means(theta - step)) / 2e-6 for step in steps]
    expected = np.array([plain_means(theta) - plain.means(problem.blocks), *slopes])
    residuals = -fast.means(problem.blocks) + fast.means_at(covariance(theta))
    found = np.array([residuals, *fast.changes([covariance(theta + step) for step in steps]) / 1e-6])
    # Terms of equal size may come in any order. These products are all that a search uses.
    sizes = np.outer(*[np.linalg.norm(expected, axis=1)] * 2)
    np.testing.assert_allclose(found @ found.T / sizes, expected @ expected.T / sizes, atol=2e-4)


@pytest.mark.parametrize("length", [1, 3, 6])
def test_the_oracles_closed_form_is_the_papers_and_is_the_integral(length):
    problem = problem_of("arfima", block_length=length)
    data, covariance = problem.blocks.T, literal.arfima_covariance(0.1, 1.4, length)
    found = oracle.closed_form_objective(problem)((0.1, 1.4)) + literal.mean_within(data, "gaussian")
    assert found == pytest.approx(literal.oracle(data, covariance), rel=1e-9)
    t = np.random.default_rng(3).normal(size=(10_000, length))
    squares = np.abs(empirical_chf(data, t) - np.exp(-0.5 * ((t @ covariance) * t).sum(axis=1))) ** 2
    assert abs(found - squares.mean()) < 4 * squares.std() / 100


@pytest.mark.parametrize("name", THETA)
@pytest.mark.parametrize("weight", weights.WEIGHTS)
@pytest.mark.parametrize("length", [1, 3, 6])
def test_the_control_variates_objective_is_the_papers_regression(name, weight, length):
    problem, theta = problem_of(name, weight=weight, block_length=length, frequencies=64), THETA[name]
    rule = QuadratureRule(problem, threshold=3.0)
    residuals = rule.simulated(theta) - rule.observed
    expected = literal.control_variates(problem.x, rule.nodes, 3.0)(
        problem.simulate(theta).T, *problem.family.moments(theta, length)
    )
    assert residuals @ residuals == pytest.approx(expected, rel=1e-3 if problem.integer_valued else 1e-8)
    assert rule.distance(theta) == pytest.approx(residuals @ residuals, rel=1e-12)


def test_the_public_chf_functions_agree_with_the_kernel_and_control_variates_help():
    problem, theta = problem_of("arfima", weight="laplace", frequencies=32), THETA["arfima"]
    rule, blocks = QuadratureRule(problem, threshold=1e9), problem.simulate(theta).T
    corrected = control_variates_chf(blocks, rule.nodes, *problem.family.moments(theta, 3))
    fast = (
        rule.simulated(theta).view(complex)
        / rule.root_weights
        * np.exp(1j * problem.centre * rule.nodes.sum(axis=1))
    )
    np.testing.assert_allclose(fast, corrected, atol=1e-10)
    exact = problem.family.chf(theta, rule.nodes)
    assert (
        np.median(np.abs(corrected - exact))
        < np.median(np.abs(empirical_chf(blocks, rule.nodes) - exact)) / 3
    )


@pytest.mark.parametrize("name", THETA)
def test_objectives_are_finite_at_every_corner_of_the_bounds(name):
    problem = problem_of(name)
    rule, sums = QuadratureRule(problem, threshold=1.0), double_sum_objective(problem)
    for corner in itertools.product(*((axis.lower, axis.upper) for axis in problem.box.axes)):
        assert np.isfinite([sums(corner), *rule.simulated(corner)]).all(), corner
