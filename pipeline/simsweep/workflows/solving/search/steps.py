"""Decide where a search needs replications next, or that it has its answer.

A coarse survey shows on which side of the target the measure lies. Bisection then narrows the bracket, for
as long as a few replications settle the side of its middle. From there, rounds of growing size go mostly to
the estimate itself. The rest goes to a flank on each side, just far enough out to show the slope. A parabola
through the nearby points gives the answer. The flanks close in as the replications grow, so that the shape of
the curve matters less and less.

Each step is a function of the points alone, so no interruption or worker count can change a search.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import TypeAlias

from simsweep.workflows.solving.search.goal import Answer, Finding, Goal, Point
from simsweep.workflows.solving.search.local_fit import Root, local_root

#: By value of the factor, the replications that it should have in all.
Request: TypeAlias = dict[float, int]

_SURVEYED = 5
_FIRST_REPLICATIONS = 64
#: A conclusion that rests on single points needs this many at each, since their errors are estimated too.
_CONFIRMING_REPLICATIONS = 256
_ENOUGH_FOR_A_FIT = 1024
#: In a point's own standard errors from the target: where its side is sure, and where a flank aims.
_SURE, _FLANK = 3.5, 5.0
#: A flank gets this fraction of the replications near the answer.
_FLANKS_IN_TOTAL = 12
#: How far a local fit may reach, in the standard errors of all its replications together.
_NEAR = 32.0
#: The most that one round adds, as a multiple of the replications near the answer.
_MOST_GROWTH = 2
LEAST_REPLICATIONS = _SURVEYED * _FIRST_REPLICATIONS


def next_step(points: Iterable[Point], goal: Goal) -> Request | Answer:
    points = sorted(points)
    if not points:
        span = goal.span
        values = (span.between(span.low, span.high, k / (_SURVEYED - 1)) for k in range(_SURVEYED))
        return dict.fromkeys(values, _FIRST_REPLICATIONS)
    return _Search(points, goal).step()


class _Search:
    def __init__(self, points: list[Point], goal: Goal) -> None:
        self.goal, self.span = goal, goal.span
        self.held = {point.at: point.replications for point in points}
        self.points = [point for point in points if math.isfinite(point.figure + point.error)]
        self.blank = [point for point in points if not math.isfinite(point.figure + point.error)]

    def distance(self, point: Point, replications: int | None = None) -> float:
        """From the target, in the standard errors of so many replications: by default, its own."""
        gap = abs(point.figure - self.goal.target) * math.sqrt(
            (replications or point.replications) / point.replications
        )
        return gap / point.error if point.error else math.inf

    def side(self, point: Point) -> int:
        """1 if it is surely above the target, −1 if surely below, and otherwise 0."""
        if self.distance(point) < _SURE or point.figure == self.goal.target:
            return 0
        return 1 if point.figure > self.goal.target else -1

    def step(self) -> Request | Answer:
        if not self.points:
            return Answer("no_figure", evidence=tuple(self.blank))
        sure = [point for point in self.points if self.side(point)]
        crossings = [pair for pair in pairwise(sure) if self.side(pair[0]) != self.side(pair[1])]
        if len(crossings) > 1:
            return self.with_several(crossings)
        if crossings:
            return self.narrow(*crossings[0], self.side(crossings[0][1]))
        unsure = [point for point in self.points if not self.side(point)]
        first, last = self.points[0], self.points[-1]
        if not unsure or (self.side(first) and self.side(last) and len(self.held) > _SURVEYED):
            return self.out_of_reach()
        # Until an end of the span is surely on one side, the crossing may lie beside it.
        if sure and not self.side(first) and self.side(last) and self.may_end(unsure):
            return self.narrow(first, sure[0], self.side(last))
        if sure and not self.side(last) and self.side(first) and self.may_end(unsure):
            return self.narrow(sure[-1], last, -self.side(first))
        request = {point.at: 4 * point.replications for point in unsure}
        return self.affordable(request) or Answer("undecided", evidence=tuple(unsure))

    def may_end(self, unsure: Sequence[Point]) -> bool:
        """Whether the survey is over: it left one point unsure, or later steps have added points."""
        return len(unsure) == 1 or len(self.held) > _SURVEYED

    def out_of_reach(self) -> Request | Answer:
        if self.blank:
            return Answer("no_figure", evidence=tuple(self.blank))
        ends = self.points[0], self.points[-1]
        nearest = min(self.points, key=lambda point: abs(point.figure - self.goal.target))
        return self.confirming([nearest]) or Answer("out_of_reach", evidence=ends)

    def with_several(self, crossings: list[tuple[Point, Point]]) -> Request | Answer:
        """As with the saw teeth of an exact test's power. The last crossing is the one that lasts."""
        evidence = tuple(dict.fromkeys(point for pair in crossings for point in pair))
        if request := self.confirming(evidence):
            return request
        if len(crossings) % 2 == 0:
            return Answer("not_monotone", evidence=evidence)
        last, direction = evidence[-1].at, self.side(evidence[-1])
        return Answer("not_monotone", last, evidence[0].at + self.span.step, last, direction, evidence)

    def narrow(self, before: Point, after: Point, direction: int) -> Request | Answer:
        """The crossing lies between these two, unless one of them is an unsure end of the span."""
        if blank := [point for point in self.blank if before.at < point.at < after.at]:
            return Answer("no_figure", evidence=tuple(blank))
        bracket = [point for point in self.points if before.at <= point.at <= after.at]
        unsure = [point for point in bracket if not self.side(point)]
        is_closed = bool(self.side(before) and self.side(after))
        is_tight = after.at - before.at < 1.5 * self.span.step or self.goal.is_precise(before.at, after.at)
        if is_closed and is_tight:
            return self.confirming([before, after]) or self.by_bracket("solved", bracket, direction)
        if not unsure:
            request = {self.span.between(before.at, after.at, 0.5): _FIRST_REPLICATIONS}
            return self.affordable(request) or self.by_bracket("imprecise", bracket, direction)
        if len(unsure) == 1 and not unsure[0].error:  # a measure without noise, and right on the target
            at = unsure[0].at
            return self.confirming(unsure) or Answer("solved", at, at, at, direction)
        return self.by_local_fit(bracket, unsure, direction)

    def by_local_fit(self, bracket: list[Point], unsure: list[Point], direction: int) -> Request | Answer:
        ends, nearby = (bracket[0], bracket[-1]), self.nearby(bracket)
        total = sum(point.replications for point in nearby)
        root = local_root(nearby, self.goal, direction)
        excess = self.excess(root)
        fit_holds = all(self.distance(end, total) < _NEAR for end in ends)
        if root and fit_holds and total >= _ENOUGH_FOR_A_FIT:
            answer = self.by_root("solved", root, direction)
            if excess <= 1 or (answer.lower is not None and answer.lower == answer.upper):
                return answer
        centre = max(unsure, key=lambda point: point.replications).at
        if root and ends[0].at <= self.span.value(root.centre) <= ends[1].at:
            centre = self.span.value(root.centre)
        if request := self.affordable(self.next_round(ends, centre, total, excess)):
            return request
        if root and fit_holds:
            return self.by_root("imprecise", root, direction)
        return self.by_bracket("imprecise", bracket, direction)

    def next_round(self, ends: tuple[Point, Point], centre: float, total: int, excess: float) -> Request:
        """``total`` replications have given an interval that is ``excess`` times too wide."""
        more = math.ceil(total * min(max(excess**2 - 1, 0.1), _MOST_GROWTH)) if excess > 1 else 0
        each = max((total + more) // _FLANKS_IN_TOTAL, _FIRST_REPLICATIONS)
        added: Counter[float] = Counter()
        for end in ends:
            if not self.side(end):
                added[end.at] += each
            elif self.distance(end, total + more) > 0.75 * _NEAR:
                at = self.flank(centre, end, each)
                if at != end.at:  # one step of the factor may be too far already
                    added[at] += each
        if added and any(self.distance(end, total) > 2 * _NEAR for end in ends):
            more = 0  # the bracket has to shrink before more replications are of use
        if more or total < _ENOUGH_FOR_A_FIT:
            at = self.span.rounded(centre, min(centre - ends[0].at, ends[1].at - centre) / 10)
            added[at] += max(more - added.total(), _FIRST_REPLICATIONS)
        return {at: self.held.get(at, 0) + count for at, count in added.items()}

    def nearby(self, bracket: list[Point]) -> list[Point]:
        """With the points just outside, as long as they are near the target."""
        low, high = (self.span.position(point.at) for point in (bracket[0], bracket[-1]))
        margin, total = high - low, sum(point.replications for point in bracket)
        outside = [
            point
            for point in self.points
            if low - margin < self.span.position(point.at) < high + margin
            and total > _ENOUGH_FOR_A_FIT
            and self.distance(point, total) < _NEAR
        ]
        return sorted({*bracket, *outside})

    def excess(self, root: Root | None) -> float:
        if root is None or math.isinf(root.lower):
            return math.inf
        span = self.span
        # An interval that passes an end of the span is judged by as much of its width as fits inside.
        width = root.upper - root.lower
        start = max(min(root.lower, span.position(span.high) - width), span.position(span.low))
        return self.goal.excess(span.value(start), span.value(start + width))

    def flank(self, centre: float, end: Point, replications: int) -> float:
        """Where so many replications should just show that the measure is on the side of ``end``."""
        share = min(max(_FLANK / self.distance(end, replications), 0.25), 0.75)
        value = self.span.between(centre, end.at, share)
        if end.at > centre:
            return max(value, self.span.up(centre))
        return min(value, self.span.down(centre))

    def by_root(self, finding: Finding, root: Root, direction: int) -> Answer:
        low, high = (self.span.position(end) for end in (self.span.low, self.span.high))
        if root.upper < low or root.lower > high:
            return Answer("out_of_reach", evidence=(self.points[0], self.points[-1]))
        value, lower, upper = (self.span.up(self.span.value(position)) for position in root)
        return Answer(
            finding,
            value,
            lower if root.lower >= low else None,
            upper if root.upper <= high else None,
            direction,
        )

    def by_bracket(self, finding: Finding, bracket: list[Point], direction: int) -> Answer:
        """This assumes only that the measure is monotone."""
        before, after, target = bracket[0], bracket[-1], self.goal.target
        value = after.at if direction * (after.figure - target) < 0 else before.at
        for one, other in pairwise(bracket):
            if direction * (one.figure - target) < 0 <= direction * (other.figure - target):
                value = one.at + (other.at - one.at) * (target - one.figure) / (other.figure - one.figure)
        lower = self.span.up(before.at + self.span.step) if self.side(before) else None
        value = self.span.up(value if lower is None else max(value, lower))
        return Answer(finding, value, lower, after.at if self.side(after) else None, direction)

    def confirming(self, points: Iterable[Point]) -> Request:
        few = (point.at for point in points if point.replications < _CONFIRMING_REPLICATIONS)
        return self.affordable(dict.fromkeys(few, _CONFIRMING_REPLICATIONS))

    def affordable(self, request: Request) -> Request:
        """Cut down to the replications that are left. It is empty once they are as good as spent."""
        left = self.goal.max_replications - sum(self.held.values())
        more = {at: wanted - self.held.get(at, 0) for at, wanted in request.items()}
        if sum(more.values()) <= left:
            return request
        if left < _FIRST_REPLICATIONS * len(more):
            return {}
        return {at: self.held.get(at, 0) + left // len(more) for at in more}
