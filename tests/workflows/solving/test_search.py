"""The search behind `solve`, with figures drawn from known distributions in place of the engine."""

import math

import numpy as np
import pytest
from scipy import stats

from benchmarks.solving import bisect, covers, problems, rejections, search
from simsweep.workflows.solving.search.goal import CurvePoint, FactorRange, SearchGoal, make_point
from simsweep.workflows.solving.search.local_fit import local_root

PROBLEMS = problems()


def once(goal, draw, seed=0):
    return search(goal, draw, np.random.default_rng(seed))


def spent(points):
    return sum(point.replications for point in points)


def noisy(mean, sd=1):
    return lambda rng, at, count: rng.normal(mean(at), sd, count)


@pytest.mark.parametrize("seeds", [40, pytest.param(600, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_interval_covers_and_is_as_narrow_as_asked(name, seeds):
    goal, draw, truth = PROBLEMS[name]
    answers = [once(goal, draw, seed)[0] for seed in range(seeds)]
    assert np.mean([covers(a, truth) for a in answers]) > 0.95 - 3 * math.sqrt(0.95 * 0.05 / seeds)
    closed = [a for a in answers if a.finding == "solved" and None not in (a.lower, a.upper)]
    assert len(closed) > 0.7 * seeds
    assert all(a.lower <= a.value <= a.upper for a in closed)
    assert all(a.upper - a.lower <= 0.0401 * max(a.upper, 0.5) + goal.span.step for a in closed)


def test_bisection_is_less_accurate_with_twice_the_fits():
    goal, draw, truth = PROBLEMS["n for 80% power at d = 0.5"]
    runs = [once(goal, draw, seed) for seed in range(150)]
    per_step = int(2 * np.mean([spent(points) for _, points in runs]) / 9)
    theirs = [bisect(per_step, np.random.default_rng(seed))[0] for seed in range(1000)]
    assert truth == 64
    assert np.mean([(a.value - 64) ** 2 for a, _ in runs]) < np.mean((np.array(theirs) - 64) ** 2)
    near = np.mean([spent(p for p in points if 54 <= p.at <= 74) / spent(points) for _, points in runs])
    assert near > 0.75


def test_the_interval_of_a_line_is_fiellers():
    points = [CurvePoint(0, -1, 0.2, 100, 100), CurvePoint(1, 2, 0.3, 100, 100)]
    root = local_root(points, SearchGoal(FactorRange(0, 1), 0), 1)
    assert root.centre == pytest.approx(1 / 3)
    for x in (root.lower, root.upper):
        assert abs(3 * x - 1) / math.hypot(0.2 * (1 - x), 0.3 * x) == pytest.approx(stats.norm.ppf(0.975))
    assert local_root(points, SearchGoal(FactorRange(0, 1), 0), -1) is None
    assert local_root(points, SearchGoal(FactorRange(0, 1), 0, shared_error=True), 1).upper > root.upper


def test_a_parabola_has_no_bias_from_curvature():
    points = [CurvePoint(x, x**2, 0.01, 100, 100) for x in (1, 2, 2.5)]
    assert local_root(points, SearchGoal(FactorRange(1, 2.5), 2), 1).centre == pytest.approx(2**0.5)


def test_a_share_of_one_still_has_an_error():
    assert (1 - 0.99) / make_point(5, 1.0, 0.0, 64, 64, 0.99).std_error == pytest.approx(1.134, abs=0.001)
    assert make_point(5, 0.5, 0.3, 64, 64, 0.99).std_error == 0.3


@pytest.mark.parametrize("target", [-5, 5])
def test_a_target_out_of_reach_costs_little(target):
    answer, points = once(SearchGoal(FactorRange(0, 1), target), noisy(lambda x: x))
    assert (answer.finding, answer.value, answer.lower, answer.upper) == ("out_of_reach", None, None, None)
    assert spent(points) < 1000


def test_a_target_just_outside_gives_no_closed_interval_inside():
    answers = [once(SearchGoal(FactorRange(0, 1), 1.05), noisy(lambda x: x), seed)[0] for seed in range(20)]
    assert all(answer.upper is None for answer in answers)
    assert sum(answer.finding == "out_of_reach" for answer in answers) >= 17


def test_a_measure_that_stays_on_the_target_is_undecided():
    answer, points = once(
        SearchGoal(FactorRange(10, 500, 1), 0.05, max_replications=9000), rejections(lambda n: 0.05)
    )
    assert (answer.finding, answer.value) == ("undecided", None)
    assert spent(points) <= 9000


def test_two_crossings_give_no_value():
    answer, _ = once(SearchGoal(FactorRange(-2, 2), 1), noisy(lambda x: x**2, 0.5))
    assert (answer.finding, answer.value) == ("not_monotone", None)


def test_a_small_budget_gives_a_wide_interval_and_says_so():
    goal, draw, truth = PROBLEMS["n for an MSE of 0.003"]
    runs = [once(SearchGoal(goal.span, goal.target, max_replications=2000), draw, seed) for seed in range(40)]
    assert {answer.finding for answer, _ in runs} == {"imprecise"}
    assert max(spent(points) for _, points in runs) <= 2000
    assert sum(covers(answer, truth) for answer, _ in runs) >= 34


@pytest.mark.parametrize(
    ("span", "target", "expected"),
    [
        (FactorRange(1, 1000, 1), 50, 8),
        (FactorRange(1, 1000, 1), 49, 7),
        (FactorRange(2, 1000, 2), 70, 10),
        (FactorRange(0, 9), 2, 2**0.5),
    ],
)
def test_a_measure_without_noise(span, target, expected):
    answer, _ = once(SearchGoal(span, target), lambda rng, at, count: np.full(count, float(at) ** 2))
    assert answer.lower <= expected <= answer.upper
    assert answer.value == pytest.approx(expected, rel=1e-3)


def test_values_without_a_figure_matter_only_where_the_answer_could_be():
    draw = noisy(lambda x: math.nan if x < 0.1 else x, 0.1)
    assert covers(once(SearchGoal(FactorRange(0, 1), 0.6), draw)[0], 0.6)
    assert once(SearchGoal(FactorRange(0, 1), 0.05), draw)[0].finding == "no_figure"


@pytest.mark.parametrize("seed", range(60))
def test_any_curve_ends_within_its_budget_on_allowed_values(seed):
    rng = np.random.default_rng(seed)
    step, heights, sd = [0, 1, 5][seed % 3], rng.normal(size=6), rng.choice([0, 0.01, 1, 10])
    span = FactorRange(5, int(rng.choice([10, 20, 5000])), step)
    heights = np.sort(heights) if seed % 2 else heights
    draw = noisy(lambda x: np.interp(x, np.linspace(span.low, span.high, 6), heights), sd)
    answer, points = once(SearchGoal(span, 0, max_replications=20_000), draw, seed)
    assert spent(points) <= 20_000
    assert all(span.low <= p.at <= span.high and (not step or p.at % step == 0) for p in points)
    assert answer.value is None or span.low <= answer.value <= span.high
