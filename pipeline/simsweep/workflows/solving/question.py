"""Check what `solve` is asked, and turn it into one search per estimator and combination of factors."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real

import numpy as np

from simsweep.core.errors import InputError, brief, require_known, suggest
from simsweep.core.measure_kinds import MEASURE_KINDS, measure_names
from simsweep.core.rounding import equal_texts
from simsweep.core.values import canonical, show, show_all
from simsweep.study.estimators import StudyEstimator
from simsweep.workflows.solving.free_factor import FreeFactor, LevelCombination
from simsweep.workflows.solving.search.goal import CurvePoint, FactorRange, SearchAnswer, SearchGoal

#: A range that starts below 2 and is no longer than this is taken for an effect, and not for a count.
_MAX_EFFECT_RANGE = 5
#: A filter is first tried on a grid with this many steps across the range.
_FILTER_GRID_STEPS = 64


@dataclass
class FactorSearch:
    """The state of the search for one estimator, at one combination of the other factors."""

    combination: LevelCombination
    #: The estimator's index in the study.
    estimator: int
    goal: SearchGoal
    #: The measure so far, by value of the factor.
    points: dict[float, CurvePoint] = field(default_factory=dict)
    answer: SearchAnswer | None = None
    #: The parameter whose measure is followed, once that is known.
    parameter: str | None = None


def read_target(target: object, scores: Sequence[str]) -> tuple[str, float]:
    """Return the measure's name, and the value that it is to reach."""
    if isinstance(target, str) and "=" in target:
        target = dict([target.split("=", 1)])
    if not (isinstance(target, Mapping) and len(target) == 1):
        raise InputError(
            f"The target is one measure and its value, as in rejection_rate=0.8, not {brief(target)}."
        )
    ((measure, given),) = target.items()
    measure, value = str(measure).strip(), _finite_number(given, "The target", "rejection_rate=0.8")
    require_known(measure, measure_names(scores), "measure")
    if measure in MEASURE_KINDS and MEASURE_KINDS[measure].share and not 0 < value < 1:
        raise InputError(
            f"{measure} is a share, so its target must lie between 0 and 1, as in {measure}=0.8."
        )
    return measure, value


def read_range(between: object, step: float | None, free: FreeFactor) -> FactorRange:
    """Return the values that the factor may take. Without ``step``, infer whether they are whole."""
    ends = between.split(",") if isinstance(between, str) else np.ravel(np.array(between, object)).tolist()
    if len(ends) != 2:
        raise InputError(f"The range is its two ends, as in 10,500, not {brief(between)}.")
    low, high = sorted(_finite_number(end, "An end of the range", "10,500") for end in ends)
    if step is None:
        whole = free.takes_whole_numbers()
        if whole is None:
            has_decimals = any(not re.fullmatch(r"\s*[-+]?\d+\s*", str(end)) for end in ends)
            whole = not has_decimals and (low >= 2 or high - low > _MAX_EFFECT_RANGE)
        step = 1 if whole else 0
    if (step := _finite_number(step, "The step", "1")) < 0:
        raise InputError(f"The step is 0 for any number, 1 for whole numbers, or another size, not {step}.")
    span = FactorRange(low, high, step)
    if span.round_up(low) >= span.round_down(high):
        raise InputError(
            f"The range from {low} to {high} holds fewer than two values of {free.name}. Widen it."
        )
    return FactorRange(span.round_up(low), span.round_down(high), step)


def read_tolerance(tolerance: object) -> tuple[float, bool]:
    """Return the tolerance's size, and whether that is relative to the answer."""
    relative = isinstance(tolerance, str) and tolerance.strip().endswith("%")
    size = _finite_number(str(tolerance).strip().removesuffix("%"), "The tolerance", "2% or 0.5")
    if size <= 0:
        raise InputError(f"The tolerance must be above 0, as in 2% or 0.5, not {tolerance}.")
    return size / 100 if relative else size, relative


def _finite_number(value: object, what: str, example: str) -> float:
    try:
        if isinstance(value, str | Real) and not isinstance(value, bool) and math.isfinite(float(value)):
            return canonical(float(value))
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{what} must be a finite number, as in {example}, not {brief(value)}.")


def make_searches(free: FreeFactor, goal: SearchGoal, where: Mapping[str, object]) -> Iterator[FactorSearch]:
    """Yield a search for each estimator and combination of the other factors that ``where`` selects."""
    study = free.study
    choices = [
        (combination, e, _where_labels(free, combination, estimator))
        for combination in free.combinations
        for e, estimator in enumerate(study.estimators)
        if study.runs_on_block[combination.scenario.block, e]
    ]
    for key, given in where.items():
        require_known(key, dict.fromkeys(key for *_, names in choices for key in names), "name in `where`")
        wanted = {show(level) for level in (given if isinstance(given, list | tuple) else [given])}
        known = dict.fromkeys(level for *_, names in choices for level in names.get(key, ()))
        equal = {level: equal_texts([level], known) for level in sorted(wanted)}
        for level in (level for level, texts in equal.items() if not texts):
            raise InputError(f"Nothing has {key}={level}. {suggest(level, known)}")
        wanted = {text for texts in equal.values() for text in texts}
        choices = [choice for choice in choices if wanted & set(choice[2].get(key, ()))]
    for combination, e, _ in choices:
        span = _within_filter(free, combination, goal.span)
        for end in (span.low, span.high):
            free.check_value(free.scenario_at(combination.scenario, end))
        yield FactorSearch(combination, e, replace(goal, span=span))


def _where_labels(
    free: FreeFactor, combination: LevelCombination, estimator: StudyEstimator
) -> dict[str, list[str]]:
    """Return, for each key that `where` may have, the values that select this search."""
    scenario = combination.scenario
    names = {key: [show(level)] for key, level in (estimator.definition.swept or {}).items()}
    names |= {key: [show(level), show(scenario.factors[key])] for key, level in combination.shown.items()}
    return names | {
        "estimator": [estimator.group, estimator.name],
        "model": [free.study.model_of(scenario).name],
    }


def _within_filter(free: FreeFactor, combination: LevelCombination, span: FactorRange) -> FactorRange:
    """Return the part of the range that the block's filter keeps."""

    def is_kept(value: float) -> bool:
        return free.passes_filter(free.scenario_at(combination.scenario, value))

    if free.study.blocks[combination.scenario.block].passes_filter is None:
        return span
    grid = sorted(
        {span.between(span.low, span.high, k / _FILTER_GRID_STEPS) for k in range(_FILTER_GRID_STEPS + 1)}
    )
    kept = [k for k, value in enumerate(grid) if is_kept(value)]
    if len(kept) < 2 or kept[-1] - kept[0] >= len(kept):
        others = f" at {show_all(combination.shown)}" if combination.shown else ""
        raise InputError(
            f"The filter keeps no unbroken range of {free.name} between {span.low} and {span.high}{others}."
            " Choose another range, or a step such as 2 for even numbers, or leave these levels out"
            " with --where."
        )
    low = _filter_boundary(grid[kept[0]], grid[max(kept[0] - 1, 0)], span, is_kept)
    high = _filter_boundary(grid[kept[-1]], grid[min(kept[-1] + 1, len(grid) - 1)], span, is_kept)
    return FactorRange(low, high, span.step)


def _filter_boundary(
    inside: float, outside: float, span: FactorRange, is_kept: Callable[[float], bool]
) -> float:
    """Return the last value that the filter keeps on the way from ``inside`` to ``outside``, by bisection."""
    for _ in range(40 if span.step else 10):
        middle = span.between(inside, outside, 0.5)
        inside, outside = (middle, outside) if is_kept(middle) else (inside, middle)
    return inside
