"""The values that a search works with: its range and goal, the points of the measure, and its answer."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

from simsweep.core.values import canonical

_MIN_RATIO_FOR_LOG_SCALE = 3  # of a positive range's upper end to its lower end

Finding: TypeAlias = Literal["solved", "imprecise", "out_of_reach", "not_monotone", "undecided", "no_figure"]


@dataclass(frozen=True)
class FactorRange:
    """The values that the factor may take: all from low to high, or only the multiples of ``step``."""

    low: float
    high: float
    step: float = 0

    @property
    def _is_log_scale(self) -> bool:
        return 0 < _MIN_RATIO_FOR_LOG_SCALE * self.low <= self.high

    def to_scale(self, value: float) -> float:
        """Return a value's position on the scale where curves are fitted: its log, if the range is wide."""
        return math.log(value) if self._is_log_scale else value

    def from_scale(self, position: float) -> float:
        """Return the value at a position on the scale of `to_scale`, kept within the range."""
        if position <= self.to_scale(self.low):
            return self.low
        if position >= self.to_scale(self.high):
            return self.high
        return math.exp(position) if self._is_log_scale else position

    def between(self, start: float, end: float, share: float) -> float:
        """Return an allowed value with few digits, about this share of the way from start to end."""
        value = self.from_scale((1 - share) * self.to_scale(start) + share * self.to_scale(end))
        if share in (0, 1):
            return self.rounded(end if share else start, 0)
        return self.rounded(value, min(abs(value - start), abs(end - value)) / 5)

    def rounded(self, value: float, max_change: float) -> float:
        """Round to a multiple of the step, or without a step to a short decimal within ``max_change``."""
        if unit := self.step or (max_change > 0 and 10 ** math.floor(math.log10(max_change))):
            value = round(value / unit) * unit
        return canonical(min(max(value, self.low), self.high))

    def round_up(self, value: float) -> float:
        """Return the first multiple of the step from this value on, or without a step the value itself."""
        return canonical(math.ceil(value / self.step - 1e-9) * self.step) if self.step else value

    def round_down(self, value: float) -> float:
        return -self.round_up(-value)


@dataclass(frozen=True)
class SearchGoal:
    """The measure's target, the factor's range in which to look for it, and the precision wanted."""

    span: FactorRange
    target: float
    #: The most that the interval may reach to each side, or with ``relative`` that share of the answer.
    tolerance: float = 0.02
    relative: bool = True
    max_replications: int = 100_000
    #: Whether the estimates at different values of the factor have a source of error in common.
    shared_error: bool = False

    def is_precise(self, lower: float, upper: float) -> bool:
        return self.width_ratio(lower, upper) <= 1

    def width_ratio(self, lower: float, upper: float) -> float:
        """Return the width of an interval, divided by the width that the tolerance allows."""
        size = abs(lower + upper) / 2
        if self.span.low <= 0 <= self.span.high:  # no share of an answer near 0 could be reached
            size = max(size, (self.span.high - self.span.low) / 10)
        return (upper - lower) / (2 * self.tolerance * (size if self.relative else 1))


class CurvePoint(NamedTuple):
    """The measure at one value of the factor, from the first replications there."""

    #: The factor's value.
    at: float
    estimate: float
    std_error: float
    replications: int
    #: The number of those replications that count towards the estimate.
    usable: int


def make_point(
    at: float, estimate: float, std_error: float, usable: int, replications: int, target: float
) -> CurvePoint:
    """Return a point, with a better standard error if the estimate is a share.

    A share, or the mean of a score of 0s and 1s, is recognised by its binomial standard error.
    """
    variances = (estimate * (1 - estimate) / max(count, 1) for count in (usable, usable - 1))
    if 0 < target < 1 and any(math.isclose(std_error**2, variance, rel_tol=1e-6) for variance in variances):
        std_error = _error_of_share(estimate, usable, target)
    return CurvePoint(at, float(estimate), float(std_error), replications, usable)


def _error_of_share(share: float, count: int, target: float) -> float:
    """Return |share − target| / √deviance. Unlike the binomial error, it does not vanish at 0 and 1."""
    if abs(share - target) < 1e-6:
        return math.sqrt(target * (1 - target) / count)
    pairs = (share, target), (1 - share, 1 - target)
    deviance = 2 * count * sum(seen * math.log(seen / expected) for seen, expected in pairs if seen > 0)
    return abs(share - target) / math.sqrt(deviance)


class SearchAnswer(NamedTuple):
    """The factor's value where the measure meets the target, with a 95% interval, or why there is none."""

    finding: Finding
    #: The value and each end of its interval are None if they do not lie in the range.
    value: float | None = None
    lower: float | None = None
    upper: float | None = None
    #: 1 if the measure rises with the factor, −1 if it falls, and 0 if that is not known.
    direction: int = 0
    #: The points that show why there is no value.
    evidence: tuple[CurvePoint, ...] = ()
