"""What a search is asked, what it sees, and what it answers."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

from simsweep.core.values import canonical

_LEAST_RATIO_FOR_LOGS = 3

Finding: TypeAlias = Literal["solved", "imprecise", "out_of_reach", "not_monotone", "undecided", "no_figure"]


@dataclass(frozen=True)
class Span:
    """The values that the factor may take: all from low to high, or only the multiples of ``step``."""

    low: float
    high: float
    step: float = 0

    @property
    def _in_logs(self) -> bool:
        return 0 < _LEAST_RATIO_FOR_LOGS * self.low <= self.high

    def position(self, value: float) -> float:
        """On the scale where the search fits its curves."""
        return math.log(value) if self._in_logs else value

    def value(self, position: float) -> float:
        if position <= self.position(self.low):
            return self.low
        if position >= self.position(self.high):
            return self.high
        return math.exp(position) if self._in_logs else position

    def between(self, start: float, end: float, share: float) -> float:
        """An allowed value, with few digits, about this share of the way from start to end."""
        value = self.value((1 - share) * self.position(start) + share * self.position(end))
        if share in (0, 1):
            return self.rounded(end if share else start, 0)
        return self.rounded(value, min(abs(value - start), abs(end - value)) / 5)

    def rounded(self, value: float, by_at_most: float) -> float:
        """To the nearest multiple of the step, or without one to a short decimal."""
        if unit := self.step or (by_at_most > 0 and 10 ** math.floor(math.log10(by_at_most))):
            value = round(value / unit) * unit
        return canonical(min(max(value, self.low), self.high))

    def up(self, value: float) -> float:
        """The first allowed value from this one on."""
        return canonical(math.ceil(value / self.step - 1e-9) * self.step) if self.step else value

    def down(self, value: float) -> float:
        return -self.up(-value)


@dataclass(frozen=True)
class Goal:
    span: Span
    target: float
    #: The most that the interval may reach to each side, or with ``relative`` that share of the answer.
    tolerance: float = 0.02
    relative: bool = True
    max_replications: int = 100_000
    #: Whether the figures at different values have a source of error in common.
    shared_error: bool = False

    def is_precise(self, lower: float, upper: float) -> bool:
        return self.excess(lower, upper) <= 1

    def excess(self, lower: float, upper: float) -> float:
        """The width of an interval, over the widest that is wanted."""
        size = abs(lower + upper) / 2
        if self.span.low <= 0 <= self.span.high:  # no share of an answer near 0 could be reached
            size = max(size, (self.span.high - self.span.low) / 10)
        return (upper - lower) / (2 * self.tolerance * (size if self.relative else 1))


class Point(NamedTuple):
    """The measure at one value of the factor, from the first replications there."""

    at: float
    figure: float
    error: float
    replications: int
    #: Those of them that count towards the figure.
    usable: int


def point_of(at: float, figure: float, error: float, usable: int, replications: int, target: float) -> Point:
    """A figure whose error is binomial is a share, or the mean of a score of 0s and 1s."""
    variances = (figure * (1 - figure) / max(count, 1) for count in (usable, usable - 1))
    if 0 < target < 1 and any(math.isclose(error**2, variance, rel_tol=1e-6) for variance in variances):
        error = _error_of_share(figure, usable, target)
    return Point(at, float(figure), float(error), replications, usable)


def _error_of_share(share: float, count: int, target: float) -> float:
    """|share − target| / √deviance. Unlike the binomial error, it does not vanish at 0 and 1."""
    if abs(share - target) < 1e-6:
        return math.sqrt(target * (1 - target) / count)
    pairs = (share, target), (1 - share, 1 - target)
    deviance = 2 * count * sum(seen * math.log(seen / expected) for seen, expected in pairs if seen > 0)
    return abs(share - target) / math.sqrt(deviance)


class Answer(NamedTuple):
    finding: Finding
    #: Each is None where the span does not hold it.
    value: float | None = None
    lower: float | None = None
    upper: float | None = None
    #: 1 if the measure rises with the factor, −1 if it falls, and 0 if that is not known.
    direction: int = 0
    #: The points that show why there is no value.
    evidence: tuple[Point, ...] = ()
