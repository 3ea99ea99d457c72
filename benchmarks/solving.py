"""How often the interval of `solve` covers, and the fits that it needs against bisection.

The search is the real one. In place of the engine, each figure is drawn from its known distribution.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from benchmarks.measuring import show
from simsweep.workflows.solving.search.goal import (
    CurvePoint,
    FactorRange,
    SearchAnswer,
    SearchGoal,
    make_point,
)
from simsweep.workflows.solving.search.steps import next_step

#: Draws so many replications of a score at one value of the factor.
Sampler = Callable[[np.random.Generator, float, int], np.ndarray]


class Problem(NamedTuple):
    goal: SearchGoal
    draw: Sampler
    answer: float


@cache
def t_power(n: float, d: float) -> float:
    """Of the two-sided test at the 5% level, with n per group."""
    df, shift = 2 * n - 2, d * math.sqrt(n / 2)
    critical = special.stdtrit(df, 0.975)
    return float(stats.nct.sf(critical, df, shift) + stats.nct.sf(critical, df, -shift))


def rejections(power: Callable[[float], float]) -> Sampler:
    return lambda rng, at, count: rng.random(count) < power(at)


def sample_size(d: float, power: float, low: int, high: int) -> Problem:
    answer = next(n for n in range(low, high) if t_power(n, d) >= power)
    return Problem(SearchGoal(FactorRange(low, high, 1), power), rejections(lambda n: t_power(n, d)), answer)


def problems() -> dict[str, Problem]:
    effect = optimize.brentq(lambda d: t_power(20, d) - 0.9, 0, 3)
    return {
        "n for 80% power at d = 0.5": sample_size(0.5, 0.8, 10, 500),
        "the same, from 62 up": sample_size(0.5, 0.8, 62, 500),
        "n for 95% power at d = 0.2": sample_size(0.2, 0.95, 2, 100_000),
        "n for 80% power at d = 2": sample_size(2, 0.8, 2, 50),
        "d for 90% power at n = 20": Problem(
            SearchGoal(FactorRange(0, 3), 0.9), rejections(lambda d: t_power(20, d)), effect
        ),
        "n for an MSE of 0.003": Problem(
            SearchGoal(FactorRange(5, 5000, 1), 0.003),
            lambda rng, n, count: rng.normal(size=count) ** 2 / n,
            334,
        ),
        "a bias of 0, on a curve": Problem(
            SearchGoal(FactorRange(-2, 3), 0),
            lambda rng, x, count: rng.normal(math.exp(x) - 2, 1, count),
            math.log(2),
        ),
        "a jump": Problem(
            SearchGoal(FactorRange(0, 1), 0.5), rejections(lambda x: 0.3 if x < 0.37 else 0.9), 0.37
        ),
    }


def search(
    goal: SearchGoal, draw: Sampler, rng: np.random.Generator
) -> tuple[SearchAnswer, list[CurvePoint]]:
    scores: dict[float, np.ndarray] = {}
    points: dict[float, CurvePoint] = {}
    while not isinstance(step := next_step(points.values(), goal), SearchAnswer):
        for at, count in step.items():
            held = scores.get(at, np.empty(0))
            scores[at] = values = np.append(held, draw(rng, at, count - held.size))
            error = values.std(ddof=1) / math.sqrt(count)
            points[at] = make_point(at, values.mean(), error, count, count, goal.target)
    return step, list(points.values())


def covers(answer: SearchAnswer, truth: float) -> bool:
    if answer.value is None:
        return False
    lower = -math.inf if answer.lower is None else answer.lower
    return lower <= truth <= (math.inf if answer.upper is None else answer.upper)


def bisect(replications: int, rng: np.random.Generator) -> tuple[int, int]:
    """The first problem, with the same replications at each step. Gives the answer and its fits."""
    low, high, fits = 10, 500, 0
    while high - low > 1:
        middle = (low + high) // 2
        is_enough = rng.binomial(replications, t_power(middle, 0.5)) >= 0.8 * replications
        low, high = (low, middle) if is_enough else (middle, high)
        fits += replications
    return high, fits


def main(seeds: int = 1000) -> None:
    found = {}
    for name, (goal, draw, truth) in problems().items():
        runs = [search(goal, draw, np.random.default_rng(seed)) for seed in range(seeds)]
        coverage = np.mean([covers(answer, truth) for answer, _ in runs])
        fits = np.mean([sum(point.replications for point in points) for _, points in runs])
        rmse = math.sqrt(np.mean([(answer.value - truth) ** 2 for answer, _ in runs if answer.value]))
        error = math.sqrt(coverage * (1 - coverage) / seeds)
        show(name, f"covers {coverage:.3f} ({error:.3f}), {fits:,.0f} fits, RMSE {rmse:.2g} at {truth:.3g}")
        found[name] = fits, rmse
    our_fits, our_rmse = next(iter(found.values()))
    for replications in range(1000, 100_000, 250):
        values, fits = np.array([bisect(replications, np.random.default_rng(s)) for s in range(seeds)]).T
        if math.sqrt(np.mean((values - 64) ** 2)) <= our_rmse:
            break
    show(
        "bisection, to the first RMSE", f"{fits.mean():,.0f} fits: {fits.mean() / our_fits:.1f} times as many"
    )
