"""Decide where a search needs replications next, or that it has its answer.

A coarse survey shows on which side of the target the measure lies. Bisection then narrows the bracket, for
as long as a few replications settle the side of its middle. From there, rounds of growing size go mostly to
the estimate itself. The rest goes to a flank, which is a point on each side just far enough out to show the
slope. A parabola through the nearby points gives the answer. The flanks close in as the replications grow, so
that the shape of the curve matters less and less.

Each step is a function of the points alone, so no interruption or worker count can change a search.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import TypeAlias

from simsweep.workflows.solving.search.goal import CurvePoint, Finding, SearchAnswer, SearchGoal
from simsweep.workflows.solving.search.local_fit import RootEstimate, local_root

#: The replications that each value of the factor should have in all, with those that it already has.
ReplicationsWanted: TypeAlias = dict[float, int]

_SURVEY_POINTS = 5
_FIRST_REPLICATIONS = 64
#: A conclusion that rests on single points needs this many at each, since their errors are estimated too.
_CONFIRMING_REPLICATIONS = 256
#: A fitted curve needs this many replications, over all of its points, to solve a search.
_MIN_CURVE_REPLICATIONS = 1024
#: A point this many of its standard errors from the target is surely above or below it.
_SURE_Z = 3.5
#: A flank is placed about this many of its standard errors from the target.
_FLANK_Z = 5.0
#: A flank gets the replications near the answer, divided by this.
_FLANK_DIVISOR = 12
#: A curve is fitted only this far from the target, in the standard errors of all its replications together.
_NEARBY_Z = 32.0
#: The most that one round adds, as a multiple of the replications near the answer.
_MAX_GROWTH = 2
MIN_REPLICATIONS = _SURVEY_POINTS * _FIRST_REPLICATIONS


def next_step(points: Iterable[CurvePoint], goal: SearchGoal) -> ReplicationsWanted | SearchAnswer:
    """Return the replications that a search needs next, or its answer."""
    points = sorted(points)
    if not points:
        span = goal.span
        values = (span.between(span.low, span.high, k / (_SURVEY_POINTS - 1)) for k in range(_SURVEY_POINTS))
        return dict.fromkeys(values, _FIRST_REPLICATIONS)
    return _StepChooser(points, goal).choose()


class _StepChooser:
    """Chooses one step of a search from its points so far, which are in order of the factor's value.

    A point is sure if it is clearly above or below the target. The bracket is the run of points between which
    the measure crosses the target.
    """

    def __init__(self, points: list[CurvePoint], goal: SearchGoal) -> None:
        self.goal, self.span = goal, goal.span
        self.replications = {point.at: point.replications for point in points}
        self.points = [point for point in points if math.isfinite(point.estimate + point.std_error)]
        #: The points without an estimate or a standard error, as when their fits failed.
        self.missing = [point for point in points if not math.isfinite(point.estimate + point.std_error)]

    def z_score(self, point: CurvePoint, replications: int | None = None) -> float:
        """Return a point's distance from the target, in standard errors.

        The standard error is the point's own, or the one that ``replications`` would give there.
        """
        gap = abs(point.estimate - self.goal.target) * math.sqrt(
            (replications or point.replications) / point.replications
        )
        return gap / point.std_error if point.std_error else math.inf

    def side(self, point: CurvePoint) -> int:
        """Return 1 if the point is surely above the target, −1 if surely below, and otherwise 0."""
        if self.z_score(point) < _SURE_Z or point.estimate == self.goal.target:
            return 0
        return 1 if point.estimate > self.goal.target else -1

    def choose(self) -> ReplicationsWanted | SearchAnswer:
        if not self.points:
            return SearchAnswer("no_figure", evidence=tuple(self.missing))
        sure = [point for point in self.points if self.side(point)]
        crossings = [pair for pair in pairwise(sure) if self.side(pair[0]) != self.side(pair[1])]
        if len(crossings) > 1:
            return self.conclude_not_monotone(crossings)
        if crossings:
            return self.narrow_bracket(*crossings[0], self.side(crossings[0][1]))
        unsure = [point for point in self.points if not self.side(point)]
        first, last = self.points[0], self.points[-1]
        if not unsure or (self.side(first) and self.side(last) and len(self.replications) > _SURVEY_POINTS):
            return self.conclude_out_of_reach()
        # Until an end of the range is surely on one side, the crossing may lie beside it.
        if sure and not self.side(first) and self.side(last) and self.is_survey_over(unsure):
            return self.narrow_bracket(first, sure[0], self.side(last))
        if sure and not self.side(last) and self.side(first) and self.is_survey_over(unsure):
            return self.narrow_bracket(sure[-1], last, -self.side(first))
        request = {point.at: 4 * point.replications for point in unsure}
        return self.within_budget(request) or SearchAnswer("undecided", evidence=tuple(unsure))

    def is_survey_over(self, unsure: Sequence[CurvePoint]) -> bool:
        """Whether the survey is over: it left one point unsure, or later steps have added points."""
        return len(unsure) == 1 or len(self.replications) > _SURVEY_POINTS

    def conclude_out_of_reach(self) -> ReplicationsWanted | SearchAnswer:
        """Answer that the target is not reached, once the point nearest to it is confirmed."""
        if self.missing:
            return SearchAnswer("no_figure", evidence=tuple(self.missing))
        ends = self.points[0], self.points[-1]
        nearest = min(self.points, key=lambda point: abs(point.estimate - self.goal.target))
        return self.request_confirmation([nearest]) or SearchAnswer("out_of_reach", evidence=ends)

    def conclude_not_monotone(
        self, crossings: list[tuple[CurvePoint, CurvePoint]]
    ) -> ReplicationsWanted | SearchAnswer:
        """Answer that the target is crossed several times, as by the saw teeth of an exact test's power.

        With an odd number of crossings the last is the value, since the measure stays past the target from
        there.
        """
        evidence = tuple(dict.fromkeys(point for pair in crossings for point in pair))
        if request := self.request_confirmation(evidence):
            return request
        if len(crossings) % 2 == 0:
            return SearchAnswer("not_monotone", evidence=evidence)
        last, direction = evidence[-1].at, self.side(evidence[-1])
        return SearchAnswer("not_monotone", last, evidence[0].at + self.span.step, last, direction, evidence)

    def narrow_bracket(
        self, before: CurvePoint, after: CurvePoint, direction: int
    ) -> ReplicationsWanted | SearchAnswer:
        """Close in on the crossing between two points, by bisection or else with a fitted curve.

        If one of the two is an end of the range whose side is not sure, the crossing may lie beyond it.
        """
        if missing := [point for point in self.missing if before.at < point.at < after.at]:
            return SearchAnswer("no_figure", evidence=tuple(missing))
        bracket = [point for point in self.points if before.at <= point.at <= after.at]
        unsure = [point for point in bracket if not self.side(point)]
        is_closed = bool(self.side(before) and self.side(after))
        is_tight = after.at - before.at < 1.5 * self.span.step or self.goal.is_precise(before.at, after.at)
        if is_closed and is_tight:
            return self.request_confirmation([before, after]) or self.answer_from_bracket(
                "solved", bracket, direction
            )
        if not unsure:
            request = {self.span.between(before.at, after.at, 0.5): _FIRST_REPLICATIONS}
            return self.within_budget(request) or self.answer_from_bracket("imprecise", bracket, direction)
        if len(unsure) == 1 and not unsure[0].std_error:  # a measure without noise, and right on the target
            at = unsure[0].at
            return self.request_confirmation(unsure) or SearchAnswer("solved", at, at, at, direction)
        return self.refine_with_curve(bracket, unsure, direction)

    def refine_with_curve(
        self, bracket: list[CurvePoint], unsure: list[CurvePoint], direction: int
    ) -> ReplicationsWanted | SearchAnswer:
        """Answer with a fitted curve's root if that is precise enough, or else ask for another round."""
        ends, nearby = (bracket[0], bracket[-1]), self.nearby_points(bracket)
        total = sum(point.replications for point in nearby)
        root = local_root(nearby, self.goal, direction)
        width_ratio = self.width_ratio(root)
        fit_holds = all(self.z_score(end, total) < _NEARBY_Z for end in ends)
        if root and fit_holds and total >= _MIN_CURVE_REPLICATIONS:
            answer = self.answer_from_root("solved", root, direction)
            if width_ratio <= 1 or (answer.lower is not None and answer.lower == answer.upper):
                return answer
        centre = max(unsure, key=lambda point: point.replications).at
        if root and ends[0].at <= self.span.from_scale(root.centre) <= ends[1].at:
            centre = self.span.from_scale(root.centre)
        if request := self.within_budget(self.next_round(ends, centre, total, width_ratio)):
            return request
        if root and fit_holds:
            return self.answer_from_root("imprecise", root, direction)
        return self.answer_from_bracket("imprecise", bracket, direction)

    def next_round(
        self, ends: tuple[CurvePoint, CurvePoint], centre: float, total: int, width_ratio: float
    ) -> ReplicationsWanted:
        """Share a new round's replications between the estimate ``centre`` and its two flanks.

        So far, ``total`` replications have given an interval that is ``width_ratio`` times as wide as wanted.
        """
        more = math.ceil(total * min(max(width_ratio**2 - 1, 0.1), _MAX_GROWTH)) if width_ratio > 1 else 0
        each = max((total + more) // _FLANK_DIVISOR, _FIRST_REPLICATIONS)
        added: Counter[float] = Counter()
        for end in ends:
            if not self.side(end):
                added[end.at] += each
            elif self.z_score(end, total + more) > 0.75 * _NEARBY_Z:
                at = self.place_flank(centre, end, each)
                if at != end.at:  # one step of the factor may be too far already
                    added[at] += each
        if added and any(self.z_score(end, total) > 2 * _NEARBY_Z for end in ends):
            more = 0  # the bracket has to shrink before more replications are of use
        if more or total < _MIN_CURVE_REPLICATIONS:
            at = self.span.rounded(centre, min(centre - ends[0].at, ends[1].at - centre) / 10)
            added[at] += max(more - added.total(), _FIRST_REPLICATIONS)
        return {at: self.replications.get(at, 0) + count for at, count in added.items()}

    def nearby_points(self, bracket: list[CurvePoint]) -> list[CurvePoint]:
        """Return the bracket's points, and those just outside it that are near the target."""
        low, high = (self.span.to_scale(point.at) for point in (bracket[0], bracket[-1]))
        margin, total = high - low, sum(point.replications for point in bracket)
        outside = [
            point
            for point in self.points
            if low - margin < self.span.to_scale(point.at) < high + margin
            and total > _MIN_CURVE_REPLICATIONS
            and self.z_score(point, total) < _NEARBY_Z
        ]
        return sorted({*bracket, *outside})

    def width_ratio(self, root: RootEstimate | None) -> float:
        """Return the width of a root's interval, divided by the width that the tolerance allows."""
        if root is None or math.isinf(root.lower):
            return math.inf
        span = self.span
        # An interval that passes an end of the range is judged by as much of its width as fits inside.
        width = root.upper - root.lower
        start = max(min(root.lower, span.to_scale(span.high) - width), span.to_scale(span.low))
        return self.goal.width_ratio(span.from_scale(start), span.from_scale(start + width))

    def place_flank(self, centre: float, end: CurvePoint, replications: int) -> float:
        """Return the value where so many replications should just show the measure on ``end``'s side."""
        share = min(max(_FLANK_Z / self.z_score(end, replications), 0.25), 0.75)
        value = self.span.between(centre, end.at, share)
        if end.at > centre:
            return max(value, self.span.round_up(centre))
        return min(value, self.span.round_down(centre))

    def answer_from_root(self, finding: Finding, root: RootEstimate, direction: int) -> SearchAnswer:
        low, high = (self.span.to_scale(end) for end in (self.span.low, self.span.high))
        if root.upper < low or root.lower > high:
            return SearchAnswer("out_of_reach", evidence=(self.points[0], self.points[-1]))
        value, lower, upper = (self.span.round_up(self.span.from_scale(position)) for position in root)
        return SearchAnswer(
            finding,
            value,
            lower if root.lower >= low else None,
            upper if root.upper <= high else None,
            direction,
        )

    def answer_from_bracket(
        self, finding: Finding, bracket: list[CurvePoint], direction: int
    ) -> SearchAnswer:
        """Answer by interpolating within the bracket, assuming only that the measure is monotone."""
        before, after, target = bracket[0], bracket[-1], self.goal.target
        value = after.at if direction * (after.estimate - target) < 0 else before.at
        for one, other in pairwise(bracket):
            if direction * (one.estimate - target) < 0 <= direction * (other.estimate - target):
                rise = other.estimate - one.estimate
                value = one.at + (other.at - one.at) * (target - one.estimate) / rise
        lower = self.span.round_up(before.at + self.span.step) if self.side(before) else None
        value = self.span.round_up(value if lower is None else max(value, lower))
        return SearchAnswer(finding, value, lower, after.at if self.side(after) else None, direction)

    def request_confirmation(self, points: Iterable[CurvePoint]) -> ReplicationsWanted:
        """Return a request for those of the points that have too few replications to rest a conclusion on."""
        few = (point.at for point in points if point.replications < _CONFIRMING_REPLICATIONS)
        return self.within_budget(dict.fromkeys(few, _CONFIRMING_REPLICATIONS))

    def within_budget(self, request: ReplicationsWanted) -> ReplicationsWanted:
        """Cut a request down to the replications that are left. It is empty if hardly any are."""
        left = self.goal.max_replications - sum(self.replications.values())
        more = {at: wanted - self.replications.get(at, 0) for at, wanted in request.items()}
        if sum(more.values()) <= left:
            return request
        if left < _FIRST_REPLICATIONS * len(more):
            return {}
        return {at: self.replications.get(at, 0) + left // len(more) for at in more}
