"""Put into words what the checks support, once their number is allowed for."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from simsweep.analysis.report.contents import Part, Topic
from simsweep.analysis.report.evidence import (
    FALSE_ALARM,
    Check,
    checks_of,
    losses,
    null_hypothesis,
    null_value,
    place_of,
)
from simsweep.analysis.report.regions import Regions, in_words
from simsweep.analysis.results.selection import estimator_groups, label, swept_options
from simsweep.analysis.summary.frame import OWN_INTERVALS, STATED_LEVEL, Frame
from simsweep.analysis.tables.model import figure_cell
from simsweep.analysis.text.estimator_titles import estimator_titles
from simsweep.core.arrays import Array
from simsweep.core.errors import count
from simsweep.core.values import show

HEADINGS = {
    "failures": "Where failures may bias a comparison",
    "best": "Which method is best where",
    "size": "Where size is off",
    "coverage": "Where coverage is off",
    "bias": "Where there is bias",
    "range": "The range of the results",
    "within": "Within Monte Carlo error",
    "unknown": "What this study cannot tell",
}
#: A larger share of failed fits is worth a warning.
_FEW_FAILURES = 0.01
_MOST_OUTCOMES = 5
_FEW_REPLICATIONS = 100


@dataclass
class Findings:
    #: By the keys of HEADINGS.
    sentences: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    #: By (parameter, measure): for each scenario and estimator, "best", "off" or "".
    marks: dict[tuple[str, str], Array] = field(default_factory=dict)
    tests: int = 0

    @property
    def are_none(self) -> bool:
        return not set(self.sentences) - {"range", "within", "unknown"}


def findings_of(parts: list[Part], topics: list[Topic]) -> Findings:
    """Each test has the level FALSE_ALARM / (the number of tests), after Bonferroni."""
    checks = checks_of(topics)
    found = Findings(tests=sum(check.tests for check in checks))
    level = FALSE_ALARM / max(found.tests, 1)
    summarised = [part for part in parts if part.has("failure_rate")]
    failure_rates = _failure_rates(summarised)
    if failure_rates is not None:
        for sentence in _failures(summarised[0], failure_rates, checks, level):
            found.sentences["failures"].append(sentence)
    for check in checks:
        if check.claim == "best":
            _add_comparison(found, check, level, failure_rates, _too_liberal(check.topic, checks, level))
    for claim in ("size", "coverage", "bias"):
        _add_departures(found, [check for check in checks if check.claim == claim], level)
    for topic in topics:
        if topic.part.form != "curve" and topic.part.summary.sizes["estimator"] == 1:
            for measure in topic.leading:
                if len((frame := topic.part.frame_of(measure, [topic.name])).rows):
                    found.sentences["range"].append(_range(topic, frame))
    for sentence in _limits(topics):
        found.sentences["unknown"].append(sentence)
    return found


def _estimators(part: Part) -> list[str]:
    return list(estimator_titles(part.summary, part.frame.names).values())


def _together(part: Part, chosen: Array) -> str:
    """As in "ridge and lasso (λ = 0.1 and 0.2)", where a method's estimators differ in one option."""
    names, options, groups = part.frame.names, swept_options(part.summary), estimator_groups(part.summary)
    titles, texts = np.array(_estimators(part), dtype=object), []
    for group in dict.fromkeys(groups[chosen]):
        own = chosen & (groups == group)
        swept = [name for name, levels in options.items() if any(map(label, levels[own]))]
        if own.sum() > 1 and len(swept) == 1:
            levels = in_words([names.value(swept[0], level) for level in options[swept[0]][own]], most=8)
            texts.append(f"{names.value('estimator', group)} ({names.named(swept[0], levels)})")
        else:
            texts += titles[own].tolist()
    return in_words(texts)


def _span(values: Array, form: str) -> str:
    low, high = format(values.min(), form), format(values.max(), form)
    return low if low == high else f"{low} to {high}"


def _quantity(topic: Topic, measure: str) -> str:
    """As in "RMSE of mu"."""
    frame, subject = topic.part.frame, topic.subject
    title = frame.title(measure)
    if not subject:
        return title
    return f"{title} {'for' if frame.kind(measure).share else 'of'} {subject}"


def _mark(found: Findings, check: Check, cells: Array, mark: str) -> None:
    marks = found.marks.setdefault((check.topic.name, check.measure), np.full(cells.shape, "", dtype=object))
    marks[cells] = mark


def _add_comparison(
    found: Findings, check: Check, level: float, failure_rates: Array | None, too_liberal: Array
) -> None:
    frame = check.topic.part.frame
    present, beaten = ~np.isnan(check.value), check.p_value < level
    compared, decided = present.sum(axis=1) > 1, beaten.sum(axis=1) > 0
    leaders = present & ~beaten & decided[:, None]
    _mark(found, check, leaders, "best")
    is_test = frame.kind(check.measure).source == "p_value"
    regions = Regions(frame, compared, "non-null scenario" if is_test else "scenario")
    extreme = "highest" if frame.kind(check.measure).ideal == "most" else "lowest"
    quantity = _quantity(check.topic, check.measure)
    outcomes, sizes = np.unique(leaders[decided], axis=0, return_counts=True)
    for outcome in outcomes[np.argsort(-sizes, kind="stable")[:_MOST_OUTCOMES]]:
        holds, who = (leaders == outcome).all(axis=1), _together(check.topic.part, outcome)
        claim = f"the {extreme} {quantity} {regions.describe(holds)}."
        if outcome.sum() == 1:
            sentence = f"{who} has {claim} {_margin(check, holds)}"
        else:
            sentence = f"{who} have {claim} Monte Carlo error leaves their order open."
        if is_test and check.measure == "rejection_rate" and (outcome & too_liberal).any():
            liberal = _together(check.topic.part, outcome & too_liberal)
            sentence += f" But the size of {liberal} is too large in some scenarios."
        if failure_rates is not None and (failure_rates[holds] > _FEW_FAILURES).any():
            sentence += " Failed fits may bias this."
        found.sentences["best"].append(sentence)
    if len(outcomes) > _MOST_OUTCOMES:
        rest = count(int(np.sort(sizes)[:-_MOST_OUTCOMES].sum()), "other scenario")
        found.sentences["best"].append(f"In {rest}, the table marks the {extreme} {quantity}.")
    if (compared & ~decided).any():
        where = regions.describe(compared & ~decided)
        found.sentences["within"].append(
            f"All methods are within Monte Carlo error of the {extreme} {quantity} {where}."
        )


def _margin(check: Check, holds: Array) -> str:
    kind = check.topic.part.frame.kind(check.measure)
    best, second = np.sort(losses(check, check.value[holds]), axis=1)[:, :2].T
    direction = "lower" if kind.ideal == "most" else "higher"
    if kind.source == "estimate" and (best > 0).all():
        excess = second / best - 1
        if excess.min() >= 1:
            return f"The next best is {_span(1 + excess, ',.1f')} times as high."
        return f"The next best is {_span(excess, ',.1%' if excess.min() < 0.1 else ',.0%')} higher."
    return f"The next best is {_span(second - best, '.3f' if kind.share else '.3g')} {direction}."


def _too_liberal(topic: Topic, checks: list[Check], level: float) -> Array:
    """By estimator, whether it rejects a true null hypothesis too often."""
    for check in checks:
        if check.claim == "size" and check.topic is topic:
            return np.asarray(((check.p_value < level) & (check.value > check.nominal)).any(axis=0))
    return np.zeros(topic.part.summary.sizes["estimator"], dtype=bool)


def _add_departures(found: Findings, checks: list[Check], level: float) -> None:
    """Of one claim: bias, or coverage or size that is off. The gravest come first."""
    weighted: list[tuple[float, str]] = []
    for check in checks:
        off = check.p_value < level
        if not check.of_elements:
            _mark(found, check, off, "off")
            for other in checks:  # what is said of a vector's elements need not be said of their mean
                if other.of_elements and other.topic is check.topic:
                    off = off & ~(other.p_value < level)
        weighted += _departures(check, off)
    if weighted:
        found.sentences[checks[0].claim] = [text for _, text in sorted(weighted, key=lambda pair: -pair[0])]
    elif checks:
        figures = count(sum(check.tests for check in checks if not check.of_elements), "figure")
        what = "bias" if checks[0].claim == "bias" else f"departure from the nominal {checks[0].claim}"
        sentence = f"No {what} shows in the {figures}."
        if any(check.topic.part.form != "single" for check in checks):
            sentence += " A vector's figure is a mean over its elements, in which opposite errors cancel."
        found.sentences["within"].append(sentence)


def _departures(check: Check, off: Array) -> Iterator[tuple[float, str]]:
    """How grave each is, and its sentence."""
    part, nominal = check.topic.part, np.broadcast_to(check.nominal, off.shape)
    for e in np.flatnonzero(off.any(axis=0)).tolist():
        value = check.value[:, e]
        regions = Regions(
            part.frame, ~np.isnan(value), "null scenario" if check.claim == "size" else "scenario"
        )
        for holds in (off[:, e] & (value < nominal[:, e]), off[:, e] & (value > nominal[:, e])):
            if holds.any():
                words = _bias if check.claim == "bias" else _share_is_off
                yield words(check, e, holds, regions.describe(holds))


def _bias(check: Check, estimator: int, holds: Array, where: str) -> tuple[float, str]:
    part, subject, bias = check.topic.part, check.topic.subject, check.value[holds, estimator]
    name = _estimators(part)[estimator]
    with np.errstate(divide="ignore"):
        in_sds = float(np.max(np.abs(bias) / part.figures("sd")[holds, estimator, place_of(check.topic)]))
    if check.of_elements:
        pieces = (
            "at some points"
            if check.topic.name in part.summary.attrs.get("curves", ())
            else "in some elements"
        )
        return in_sds, f"{name} is biased {pieces} of {subject} {where}, by up to {bias.max():.2g}."
    verb = "overestimates" if bias[0] > 0 else "underestimates"
    if part.form == "pooled":
        subject += ", on average over its elements,"
    text = f"{name} {verb} {subject} {where}, by {_span(np.abs(bias), '.2g')}."
    if in_sds < 1e6:
        text += f" That is {'up to ' if bias.size > 1 else ''}{in_sds:,.2f} times its sd."
    return in_sds, text


def _share_is_off(check: Check, estimator: int, holds: Array, where: str) -> tuple[float, str]:
    topic, share = check.topic, check.value[holds, estimator]
    nominal = np.broadcast_to(check.nominal, check.value.shape)[holds, estimator]
    name, how = _estimators(topic.part)[estimator], "too often" if share[0] > nominal[0] else "too seldom"
    rest = f"{how} {where}: {_span(share, '.3f')} in place of {_span(nominal, 'g')}."
    if check.claim == "size":
        text = f"The test of {topic.subject} by {name} rejects {rest}{_null_note(topic)}"
    else:
        subject = f"the elements of {topic.subject}" if topic.part.form == "pooled" else topic.subject
        note = _level_note(topic.part, estimator, place_of(topic))
        text = f"The intervals of {name} cover {subject} {rest}{note}"
    return float(np.abs(share - nominal).max()), text


def _null_note(topic: Topic) -> str:
    if topic.part.summary.attrs["null_scenario"]:
        return ""
    return f" The null hypothesis is taken to be {topic.subject} = {show(null_value(topic))}."


def _level_note(part: Part, estimator: int, place: int) -> str:
    summary = part.summary
    if OWN_INTERVALS not in summary or not summary[OWN_INTERVALS].values[:, estimator, place].any():
        return ""
    if STATED_LEVEL in summary and not np.isnan(summary[STATED_LEVEL].values[:, estimator, place]).all():
        return ""
    return " They state no level, so that one is assumed."


def _failure_rates(parts: list[Part]) -> Array | None:
    """(scenario, estimator): the largest over the parameters."""
    if not parts:
        return None
    rates = np.concatenate([part.figures("failure_rate") for part in parts], axis=2)
    return np.asarray(np.fmax.reduce(rates, axis=2))


def _failures(part: Part, rates: Array, checks: list[Check], level: float) -> Iterator[str]:
    selective = np.zeros(rates.shape, dtype=bool)
    for check in checks:
        if check.claim == "selective":
            selective |= check.p_value < level
    notable = (rates > _FEW_FAILURES) | selective
    for e in sorted(np.flatnonzero(notable.any(axis=0)), key=lambda e: -np.nanmax(rates[:, e])):
        where = Regions(part.frame, ~np.isnan(rates[:, e])).describe(notable[:, e])
        text = (
            f"{_estimators(part)[e]} has no usable result in {_span(rates[notable[:, e], e], '.1%')} of its"
            f" fits {where}."
        )
        if (rates[notable[:, e], e] < 1).any():
            text += " Its figures rest on the other replications."
        if selective[:, e].any():
            text += (
                f" In {count(int(selective[:, e].sum()), 'scenario')} it does not fail at random: on those"
                " data sets, another method's results are unlike its usual ones."
            )
        yield text


def _range(topic: Topic, frame: Frame) -> str:
    """With one method there is nothing to compare, and its figures themselves are the result."""
    measure = frame.rows["measure"].iloc[0]
    factors, ends = frame.varying(frame.factors), []
    for place in dict.fromkeys([frame.rows["value"].idxmin(), frame.rows["value"].idxmax()]):
        row = frame.rows.loc[place]
        cell, where = figure_cell(row["value"], row["mcse"]), frame.describe(row, factors)
        ends.append(cell.value + (f" (Monte Carlo error {cell.error})" if cell.error else ""))
        if where and frame.rows["value"].nunique() > 1:
            ends[-1] += f" where {where}"
    figures = f"runs from {ends[0]} to {ends[1]}" if len(ends) > 1 else f"is {ends[0]}"
    return f"The {_quantity(topic, measure)} {figures}."


def _limits(topics: list[Topic]) -> Iterator[str]:
    judged = [topic for topic in topics if topic.name and topic.part.form != "curve"]
    if without := [t.subject for t in judged if "mean" in t.tabled and "bias" not in t.tabled]:
        yield f"No truth is given for {in_words(without)}, so there is no bias, error or coverage to judge."
    tests = [t for t in judged if "rejection_rate" in t.tabled and t.part.form == "single"]
    if unknown := [t.subject for t in tests if not np.any(null_hypothesis(t))]:
        yield (
            f"The test of {in_words(unknown)} has no fixed truth, so size cannot be told from power. Name the"
            " scenarios in which the null hypothesis holds with --null-scenario."
        )
    most = max((int(topic.rows["replications"].max()) for topic in topics), default=_FEW_REPLICATIONS)
    if most < _FEW_REPLICATIONS:
        yield f"With {count(most, 'replication')}, only large effects can show, and the tests are rough."
