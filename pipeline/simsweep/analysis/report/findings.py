"""Write the report's findings: a sentence for each claim that is significant, given the number of tests."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from simsweep.analysis.reading.selection import estimator_groups, swept_options, value_text
from simsweep.analysis.report.claims import (
    FAMILYWISE_ERROR_RATE,
    ClaimTests,
    lacks_figure,
    losses,
    null_hypothesis,
    null_value,
    parameter_index,
    run_claim_tests,
)
from simsweep.analysis.report.contents import ParameterGroup, Topic
from simsweep.analysis.report.scenario_regions import ScenarioRegions, in_words
from simsweep.analysis.summary.frame import (
    NO_INTERVAL,
    NO_P_VALUE,
    OWN_INTERVALS,
    SummaryFrame,
    stated_levels,
)
from simsweep.analysis.tables.structure import value_cell
from simsweep.analysis.text.estimator_titles import estimator_titles
from simsweep.core.arrays import Array
from simsweep.core.errors import count
from simsweep.core.result import Status
from simsweep.core.values import show

FindingKind = Literal["failures", "best", "size", "coverage", "bias", "range", "within", "unknown"]
#: The claims that a measure departs from its nominal value.
_DepartureClaim = Literal["size", "coverage", "bias"]
_DEPARTURE_CLAIMS: tuple[_DepartureClaim, ...] = ("size", "coverage", "bias")

#: The heading of each kind of finding, in the order of the page.
HEADINGS: dict[FindingKind, str] = {
    "failures": "Where failures may bias a comparison",
    "best": "Which method is best where",
    "size": "Where size is off",
    "coverage": "Where coverage is off",
    "bias": "Where there is bias",
    "range": "The range of the results",
    "within": "Within Monte Carlo error",
    "unknown": "What this study cannot tell",
}
#: For a claim that rests on more than estimates: the summary's count of missing values, and their name.
_VALUE_BEHIND = {"size": (NO_P_VALUE, "p-value"), "coverage": (NO_INTERVAL, "interval")}
#: A larger share of failed fits is worth a warning.
_MAX_HARMLESS_FAILURE_RATE = 0.01
_MAX_SENTENCES_PER_COMPARISON = 5
_MIN_RELIABLE_REPLICATIONS = 100


@dataclass
class ReportFindings:
    sentences: dict[FindingKind, list[str]] = field(default_factory=lambda: defaultdict(list))
    #: The marks in the tables, by (parameter, measure): "best", "off" or "" for each scenario and estimator.
    marks: dict[tuple[str, str], Array] = field(default_factory=dict)
    test_count: int = 0

    @property
    def nothing_stands_out(self) -> bool:
        return not set(self.sentences) - {"range", "within", "unknown"}


def findings_of(groups: list[ParameterGroup], topics: list[Topic]) -> ReportFindings:
    """Return the findings. By Bonferroni's rule, the tests share FAMILYWISE_ERROR_RATE equally."""
    all_tests = run_claim_tests(topics)
    findings = ReportFindings(test_count=sum(tests.test_count for tests in all_tests))
    level = FAMILYWISE_ERROR_RATE / max(findings.test_count, 1)
    summarised = [group for group in groups if group.has("failure_rate")]
    failure_rates = _failure_rates(summarised)
    if failure_rates is not None:
        for sentence in _failure_sentences(summarised[0], failure_rates, all_tests, level):
            findings.sentences["failures"].append(sentence)
    for tests in all_tests:
        if tests.claim == "best":
            too_liberal = _rejects_too_often(tests.topic, all_tests, level)
            _add_comparison(findings, tests, level, failure_rates, too_liberal)
    for claim in _DEPARTURE_CLAIMS:
        _add_departures(findings, claim, [tests for tests in all_tests if tests.claim == claim], level)
    for topic in topics:
        if topic.group.form != "curve" and topic.group.summary.sizes["estimator"] == 1:
            for measure in topic.main_measures:
                if len((frame := topic.group.frame_of(measure, [topic.name])).rows):
                    findings.sentences["range"].append(_range_sentence(topic, frame))
    for sentence in _limitation_sentences(topics):
        findings.sentences["unknown"].append(sentence)
    return findings


def _estimator_titles(group: ParameterGroup) -> list[str]:
    return list(estimator_titles(group.summary, group.frame.names).values())


def _list_estimators(group: ParameterGroup, chosen: Array) -> str:
    """List the ``chosen`` estimators, as in "ridge and lasso (λ = 0.1 and 0.2)".

    The estimators of one method are named together if they differ in just one option.
    """
    names, options, methods = group.frame.names, swept_options(group.summary), estimator_groups(group.summary)
    titles, texts = np.array(_estimator_titles(group), dtype=object), []
    for method in dict.fromkeys(methods[chosen]):
        own = chosen & (methods == method)
        swept = [name for name, levels in options.items() if any(map(value_text, levels[own]))]
        if own.sum() > 1 and len(swept) == 1:
            levels = in_words([names.value(swept[0], level) for level in options[swept[0]][own]], max_items=8)
            texts.append(f"{names.value('estimator', method)} ({names.with_column_name(swept[0], levels)})")
        else:
            texts += titles[own].tolist()
    return in_words(texts)


def _format_range(values: Array, number_format: str) -> str:
    low, high = format(values.min(), number_format), format(values.max(), number_format)
    return low if low == high else f"{low} to {high}"


def _measure_phrase(topic: Topic, measure: str) -> str:
    """Return words such as "RMSE of mu"."""
    frame, subject = topic.group.frame, topic.subject
    title = frame.title(measure)
    if not subject:
        return title
    return f"{title} {'for' if frame.kind(measure).share else 'of'} {subject}"


def _mark_cells(
    findings: ReportFindings, tests: ClaimTests, cells: Array, mark: Literal["best", "off"]
) -> None:
    unmarked = np.full(cells.shape, "", dtype=object)
    findings.marks.setdefault((tests.topic.name, tests.measure), unmarked)[cells] = mark


def _add_comparison(
    findings: ReportFindings, tests: ClaimTests, level: float, failure_rates: Array | None, too_liberal: Array
) -> None:
    """Add sentences on which estimators are best in which scenarios, and mark them in the table.

    The leaders of a scenario are the estimators that are not significantly worse than the best, if some are.
    """
    frame = tests.topic.group.frame
    present, beaten = ~np.isnan(tests.value), tests.p_value < level
    compared, decided = present.sum(axis=1) > 1, beaten.sum(axis=1) > 0
    leaders = present & ~beaten & decided[:, None]
    _mark_cells(findings, tests, leaders, "best")
    is_test = frame.kind(tests.measure).source == "p_value"
    regions = ScenarioRegions(frame, compared, "non-null scenario" if is_test else "scenario")
    extreme = "highest" if frame.kind(tests.measure).ideal == "most" else "lowest"
    quantity = _measure_phrase(tests.topic, tests.measure)
    leader_sets, scenario_counts = np.unique(leaders[decided], axis=0, return_counts=True)
    commonest_first = leader_sets[np.argsort(-scenario_counts, kind="stable")]
    for leader_set in commonest_first[:_MAX_SENTENCES_PER_COMPARISON]:
        holds, names = (leaders == leader_set).all(axis=1), _list_estimators(tests.topic.group, leader_set)
        claim = f"the {extreme} {quantity} {regions.describe(holds)}."
        if leader_set.sum() == 1:
            sentence = f"{names} has {claim} {_margin_sentence(tests, holds)}"
        else:
            sentence = f"{names} have {claim} Monte Carlo error leaves their order open."
        if is_test and tests.measure == "rejection_rate" and (leader_set & too_liberal).any():
            liberal = _list_estimators(tests.topic.group, leader_set & too_liberal)
            sentence += f" But the size of {liberal} is too large in some scenarios."
        if failure_rates is not None and (failure_rates[holds] > _MAX_HARMLESS_FAILURE_RATE).any():
            sentence += " Failed fits may bias this."
        findings.sentences["best"].append(sentence + _absence_note(tests, holds))
    if len(leader_sets) > _MAX_SENTENCES_PER_COMPARISON:
        rest = count(int(np.sort(scenario_counts)[:-_MAX_SENTENCES_PER_COMPARISON].sum()), "other scenario")
        findings.sentences["best"].append(f"In {rest}, the table marks the {extreme} {quantity}.")
    if (compared & ~decided).any():
        where = regions.describe(compared & ~decided)
        findings.sentences["within"].append(
            f"All methods are within Monte Carlo error of the {extreme} {quantity} {where}."
            + _absence_note(tests, compared & ~decided)
        )


def _absence_note(tests: ClaimTests, holds: Array) -> str:
    """Name the estimators that a comparison leaves out in these scenarios, since they have no figure."""
    absent = lacks_figure(tests.topic, tests.measure)[holds]
    if not absent.any():
        return ""
    names, scenarios = (
        _list_estimators(tests.topic.group, absent.sum(axis=0) > 0),
        int(absent.any(axis=1).sum()),
    )
    return f" That leaves out {names}, for lack of a figure in {count(scenarios, 'scenario')}."


def _margin_sentence(tests: ClaimTests, holds: Array) -> str:
    """Say how far behind the second best estimator is, in the scenarios that ``holds`` selects."""
    kind = tests.topic.group.frame.kind(tests.measure)
    best, second = np.sort(losses(tests, tests.value[holds]), axis=1)[:, :2].T
    direction = "lower" if kind.ideal == "most" else "higher"
    if kind.source == "estimate" and (best > 0).all():
        excess = second / best - 1
        if excess.min() >= 1:
            return f"The next best is {_format_range(1 + excess, ',.1f')} times as high."
        return f"The next best is {_format_range(excess, ',.1%' if excess.min() < 0.1 else ',.0%')} higher."
    return f"The next best is {_format_range(second - best, '.3f' if kind.share else '.3g')} {direction}."


def _rejects_too_often(topic: Topic, all_tests: list[ClaimTests], level: float) -> Array:
    """Return for each estimator whether its size is significantly too large in some scenario."""
    for tests in all_tests:
        if tests.claim == "size" and tests.topic is topic:
            return np.asarray(((tests.p_value < level) & (tests.value > tests.nominal)).any(axis=0))
    return np.zeros(topic.group.summary.sizes["estimator"], dtype=bool)


def _add_departures(
    findings: ReportFindings, claim: _DepartureClaim, all_tests: list[ClaimTests], level: float
) -> None:
    """Add a sentence for each place where the claim's measure is off, the most severe first.

    If it is off nowhere, add one sentence that says so.
    """
    by_severity: list[tuple[float, str]] = []
    for tests in all_tests:
        off = tests.p_value < level
        if not tests.of_elements:
            _mark_cells(findings, tests, off, "off")
            for other in all_tests:  # what is said of a vector's elements need not be said of their mean
                if other.of_elements and other.topic is tests.topic:
                    off = off & ~(other.p_value < level)
        by_severity += _departure_sentences(tests, off)
    if by_severity:
        findings.sentences[claim] = [text for _, text in sorted(by_severity, key=lambda pair: -pair[0])]
    elif all_tests:
        counted = count(sum(tests.test_count for tests in all_tests if not tests.of_elements), "figure")
        what = "bias" if claim == "bias" else f"departure from the nominal {claim}"
        sentence = f"No {what} shows in the {counted}."
        if claim == "coverage" and any(_assumes_level(tests).any() for tests in all_tests):
            sentence += " Where intervals state no level, the report's is assumed."
        if any(_missing_values(tests).any() for tests in all_tests):
            sentence += f" Missing {_VALUE_BEHIND[claim][1]}s are left out."
        if any(tests.topic.group.form != "single" for tests in all_tests):
            sentence += " A vector's figure is a mean over its elements, in which opposite errors cancel."
        findings.sentences["within"].append(sentence)


def _departure_sentences(tests: ClaimTests, off: Array) -> Iterator[tuple[float, str]]:
    """Yield (severity, sentence) for each estimator and direction in which the measure is ``off``."""
    group, nominal = tests.topic.group, np.broadcast_to(tests.nominal, off.shape)
    for e in np.flatnonzero(off.any(axis=0)).tolist():
        value = tests.value[:, e]
        regions = ScenarioRegions(
            group.frame, ~np.isnan(value), "null scenario" if tests.claim == "size" else "scenario"
        )
        for holds in (off[:, e] & (value < nominal[:, e]), off[:, e] & (value > nominal[:, e])):
            if holds.any():
                sentence_of = _bias_sentence if tests.claim == "bias" else _size_or_coverage_sentence
                yield sentence_of(tests, e, holds, regions.describe(holds))


def _bias_sentence(tests: ClaimTests, estimator: int, holds: Array, where: str) -> tuple[float, str]:
    """Return the largest bias in standard deviations, as its severity, and the sentence."""
    group, subject, bias = tests.topic.group, tests.topic.subject, tests.value[holds, estimator]
    name = _estimator_titles(group)[estimator]
    sd = group.values_of("sd")[holds, estimator, parameter_index(tests.topic)]
    with np.errstate(divide="ignore"):
        in_sds = float(np.max(np.abs(bias) / sd))
    if tests.of_elements:
        is_curve = tests.topic.name in group.summary.attrs.get("curves", ())
        at_which = "at some points" if is_curve else "in some elements"
        return in_sds, f"{name} is biased {at_which} of {subject} {where}, by up to {bias.max():.2g}."
    verb = "overestimates" if bias[0] > 0 else "underestimates"
    if group.form == "pooled":
        subject += ", on average over its elements,"
    text = f"{name} {verb} {subject} {where}, by {_format_range(np.abs(bias), '.2g')}."
    if in_sds < 1e6:
        text += f" That is {'up to ' if bias.size > 1 else ''}{in_sds:,.2f} times its sd."
    return in_sds, text


def _size_or_coverage_sentence(
    tests: ClaimTests, estimator: int, holds: Array, where: str
) -> tuple[float, str]:
    """Return the largest distance from the nominal share, as its severity, and the sentence."""
    topic, share = tests.topic, tests.value[holds, estimator]
    nominal = np.broadcast_to(tests.nominal, tests.value.shape)[holds, estimator]
    name = _estimator_titles(topic.group)[estimator]
    how = "too often" if share[0] > nominal[0] else "too seldom"
    rest = f"{how} {where}: {_format_range(share, '.3f')} in place of {_format_range(nominal, 'g')}."
    if tests.claim == "size":
        text = f"The test of {topic.subject} by {name} rejects {rest}{_null_note(topic)}"
    else:
        subject = f"the elements of {topic.subject}" if topic.group.form == "pooled" else topic.subject
        text = f"The intervals of {name} cover {subject} {rest}"
        if _assumes_level(tests)[holds, estimator].any():
            text += " They state no level, so that one is assumed."
    if missing := int(_missing_values(tests)[holds, estimator].sum()):
        text += f" That leaves out {count(missing, f'missing {_VALUE_BEHIND[tests.claim][1]}')}."
    return float(np.abs(share - nominal).max()), text


def _null_note(topic: Topic) -> str:
    if topic.group.summary.attrs["null_scenario"]:
        return ""
    return f" The null hypothesis is taken to be {topic.subject} = {show(null_value(topic))}."


def _assumes_level(tests: ClaimTests) -> Array:
    """Return by scenario and estimator whether coverage is tested against a level that no fit states."""
    summary, index = tests.topic.group.summary, parameter_index(tests.topic)
    if OWN_INTERVALS not in summary:
        return np.zeros(tests.value.shape, dtype=bool)
    lowest, _, partly_stated = stated_levels(summary)
    return np.asarray((summary[OWN_INTERVALS].values & (np.isnan(lowest) | partly_stated))[..., index])


def _missing_values(tests: ClaimTests) -> Array:
    """Return by scenario and estimator the number of intervals or p-values that a tested figure lacks."""
    summary = tests.topic.group.summary
    if tests.claim not in _VALUE_BEHIND or (variable := _VALUE_BEHIND[tests.claim][0]) not in summary:
        return np.zeros(tests.value.shape, dtype=int)
    return np.where(np.isnan(tests.value), 0, summary[variable].values[..., parameter_index(tests.topic)])


def _failure_rates(groups: list[ParameterGroup]) -> Array | None:
    """Return the largest failure rate over the parameters, as an array (scenario, estimator)."""
    if not groups:
        return None
    rates = np.concatenate([group.values_of("failure_rate") for group in groups], axis=2)
    return np.asarray(np.fmax.reduce(rates, axis=2))


def _failure_sentences(
    group: ParameterGroup, rates: Array, all_tests: list[ClaimTests], level: float
) -> Iterator[str]:
    """Yield a sentence for each estimator that fails often or not at random, the worst first."""
    selective = np.zeros(rates.shape, dtype=bool)
    for tests in all_tests:
        if tests.claim == "selective":
            selective |= tests.p_value < level
    notable = (rates > _MAX_HARMLESS_FAILURE_RATE) | selective
    for e in sorted(np.flatnonzero(notable.any(axis=0)), key=lambda e: -np.nanmax(rates[:, e])):
        where = ScenarioRegions(group.frame, ~np.isnan(rates[:, e])).describe(notable[:, e])
        share = _format_range(rates[notable[:, e], e], ".1%")
        text = f"{_estimator_titles(group)[e]} has no usable result in {share} of its fits {where}."
        if (rates[notable[:, e], e] < 1).any():
            text += " Its figures rest on the other replications."
        if selective[:, e].any():
            text += (
                f" In {count(int(selective[:, e].sum()), 'scenario')} it does not fail at random: on those"
                " data sets, another method's results are unlike its usual ones."
            )
        yield text


def _range_sentence(topic: Topic, frame: SummaryFrame) -> str:
    """Give the range of a measure over the scenarios, for a study with no second estimator to compare."""
    measure = frame.rows["measure"].iloc[0]
    factors, ends = frame.varying(frame.factors), []
    for index in dict.fromkeys([frame.rows["value"].idxmin(), frame.rows["value"].idxmax()]):
        row = frame.rows.loc[index]
        cell, where = value_cell(row["value"], row["mcse"]), frame.describe(row, factors)
        ends.append(cell.value + (f" (Monte Carlo error {cell.error})" if cell.error else ""))
        if where and frame.rows["value"].nunique() > 1:
            ends[-1] += f" where {where}"
    extent = f"runs from {ends[0]} to {ends[1]}" if len(ends) > 1 else f"is {ends[0]}"
    return f"The {_measure_phrase(topic, measure)} {extent}."


def _missing_figure_sentences(topic: Topic) -> Iterator[str]:
    """Yield where a measure that the findings test has no figure, although fits there are usable."""
    group = topic.group
    has_fits = group.summary["fits"].values[..., Status.OK] > 1
    with_coverage = ["coverage"] if {"bias", "coverage"} & set(topic.table_measures) else []
    for measure in dict.fromkeys([*topic.main_measures, *with_coverage]):
        if (lacking := lacks_figure(topic, measure) & has_fits).any():
            names = _list_estimators(group, lacking.sum(axis=0) > 0)
            scenarios = count(int(lacking.any(axis=1).sum()), "scenario")
            yield f"In {scenarios}, {names} gave no {_measure_phrase(topic, measure)} that can be judged."


def _limitation_sentences(topics: list[Topic]) -> Iterator[str]:
    """Yield what the study cannot tell, for lack of a truth, a null hypothesis or replications."""
    judged = [topic for topic in topics if topic.name and topic.group.form != "curve"]
    if without := [
        t.subject for t in judged if "mean" in t.table_measures and "bias" not in t.table_measures
    ]:
        yield f"No truth is given for {in_words(without)}, so there is no bias, error or coverage to judge."
    tested = [t for t in judged if "rejection_rate" in t.table_measures and t.group.form == "single"]
    if unknown := [t.subject for t in tested if not np.any(null_hypothesis(t))]:
        yield (
            f"The test of {in_words(unknown)} has no fixed truth, so size cannot be told from power. Name the"
            " scenarios in which the null hypothesis holds with --null-scenario."
        )
    for topic in topics:
        if topic.group.form != "curve":
            yield from _missing_figure_sentences(topic)
    replications = max(
        (int(topic.rows["replications"].max()) for topic in topics), default=_MIN_RELIABLE_REPLICATIONS
    )
    if replications < _MIN_RELIABLE_REPLICATIONS:
        counted = count(replications, "replication")
        yield f"With {counted}, only large effects can show, and the tests are rough."
