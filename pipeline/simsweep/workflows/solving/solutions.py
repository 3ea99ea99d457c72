"""The answers of `solve`, as plain values and in words."""

from collections.abc import Sequence

from simsweep.analysis.text.terminal import printable
from simsweep.core.errors import listing
from simsweep.core.values import JsonValue, canonical, show, show_all
from simsweep.workflows.solving.free_factor import FreeFactor
from simsweep.workflows.solving.question import FactorSearch
from simsweep.workflows.solving.search.goal import CurvePoint, SearchAnswer

#: A factor named like one of these keys of an answer gets a trailing underscore. The other keys are not
#: allowed as names of factors.
_RESERVED_KEYS = ("lower", "upper", "finding")


class Solutions(list[dict[str, JsonValue]]):
    """A dictionary for each answer. Printing the list gives them in words."""

    #: The store that holds the fits.
    store: str
    #: The footnotes with which a table of those fits would warn. The printed answers end with them.
    warnings: Sequence[str] = ()
    _text: str

    def __repr__(self) -> str:
        return self._text


def solutions_of(
    searches: Sequence[FactorSearch], free: FreeFactor, measure: str, store: str, warnings: Sequence[str] = ()
) -> Solutions:
    study, solutions = free.study, Solutions()
    labels = []
    for search in searches:
        assert search.answer
        answer, model = search.answer, study.model_of(search.combination.scenario).name
        message = _describe_answer(search, answer, free.name, measure)
        if (setup := study.model_of(search.combination.scenario).setup) and setup.is_random:
            message += f" Take this as rough: each value of {free.name} has its own random setup."
        factors = {
            f"{k}_" if k in _RESERVED_KEYS else k: level for k, level in search.combination.shown.items()
        }
        labels.append(
            show_all(({"model": model} if len(study.models) > 1 else {}) | search.combination.shown)
        )
        solutions.append(
            {
                "estimator": study.estimators[search.estimator].name,
                **({"model": model} if len(study.models) > 1 else {}),
                **factors,
                **{key: canonical(getattr(answer, key)) for key in ("value", "lower", "upper")},
                "finding": answer.finding,
                "replications": sum(point.replications for point in search.points.values()),
                "message": message,
            }
        )
    goal = searches[0].goal
    lines = [f"Where {measure} reaches {show(goal.target)}:"]
    for solution, label in zip(solutions, labels, strict=True):
        lines.append(f"  {', '.join(filter(None, [solution['estimator'], label]))}: {solution['message']}")
    if goal.span.step and any(solution["value"] is not None for solution in solutions):
        values = "whole number" if goal.span.step == 1 else f"multiple of {goal.span.step}"
        lines.append(f"An answer is the first {values} at which the target is reached or passed.")
    solutions.store, solutions.warnings = store, list(warnings)
    solutions._text = "\n".join([*lines, *map(printable, warnings)])
    return solutions


def _describe_answer(search: FactorSearch, answer: SearchAnswer, factor: str, measure: str) -> str:
    span = search.goal.span
    spent = f"{sum(point.replications for point in search.points.values()):,} replications"
    within = f"{factor} from {show(span.low)} to {show(span.high)}"

    def describe_points(points: Sequence[CurvePoint]) -> str:
        return listing((f"{p.estimate:.3g} at {factor} = {show(p.at)}" for p in points), 6)

    match answer.finding:
        case "out_of_reach":
            return f"out of reach for {within}. The {measure} is {describe_points(answer.evidence)}."
        case "undecided":
            return (
                f"undecided after {spent}. The {measure} cannot be told from the target: it is"
                f" {describe_points(answer.evidence)}."
            )
        case "no_figure":
            values = listing((show(point.at) for point in answer.evidence), 6)
            return (
                f"no answer, since there is no {measure} at {factor} = {values}."
                " If fits failed there, `simsweep status` on the store says why."
            )
        case "not_monotone" if answer.value is None:
            return (
                f"the target is crossed more than once: the {measure} is {describe_points(answer.evidence)}."
                " Narrow the range."
            )
    digits = _significant_digits(answer)
    value, lower, upper = (
        None if x is None else show(x) if span.step else f"{x:.{digits}g}" for x in answer[1:4]
    )
    if answer.finding == "not_monotone":
        return (
            f"roughly {factor} = {value}. The {measure} crosses the target several times from {lower} to"
            f" {upper}, so there is no interval."
        )
    interval = f"{lower or f'{show(span.low)} or less'} to {upper or f'{show(span.high)} or more'}"
    text = f"{factor} = {value} (95% interval {interval}), from {spent}."
    if answer.direction < 0:
        text += f" The {measure} falls as {factor} grows."
    if answer.finding == "imprecise":
        text += " That is less precise than asked: raise --max-replications to carry on."
    near = max(search.points.values(), key=lambda point: point.replications)
    if left_out := near.replications - near.usable:
        text += (
            f" At {factor} = {show(near.at)}, {left_out:,} of {near.replications:,} fits gave no {measure}."
        )
    return text


def _significant_digits(answer: SearchAnswer) -> int:
    """Return enough significant digits to tell the ends of the interval apart, and one more."""
    ends = answer.lower or 0.0, answer.upper or 0.0
    return next((k + 1 for k in range(2, 12) if len({f"{end:.{k}g}" for end in ends}) == 2), 6)
