"""Test every claim that the report's findings could make. Arrays are (scenario, estimator).

A replication's influence is its term in the linear approximation of a measure's Monte Carlo error. The sum of
the squared influences is the measure's variance.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from simsweep.analysis.measures.choice import scores_of
from simsweep.analysis.measures.rounding import are_equal
from simsweep.analysis.measures.sample import slices
from simsweep.analysis.reading.elements import vector_of
from simsweep.analysis.reading.selection import select
from simsweep.analysis.report import significance
from simsweep.analysis.report.contents import ParameterGroup, Topic
from simsweep.analysis.summary.dataset import influences, summary_of
from simsweep.analysis.summary.frame import NO_INTERVAL, REPORTED_FIGURES, nominal_levels, unusable_statuses
from simsweep.core.arrays import Array
from simsweep.core.result import Status

#: The chance that any finding of a report is due to Monte Carlo error alone.
FAMILYWISE_ERROR_RATE = 0.01
#: Values this close, relative to their size, differ by rounding or by a search's tolerance.
_RELATIVE_TOLERANCE = 1e-5
_ACCURACY_MEASURES = ("rmse", "mse", "integrated_mse")
_MAX_ELEMENTS_AT_ONCE = 256

#: What a small p-value says of an estimator:
#: - best: it is worse than the estimator that seems best;
#: - bias, coverage, size: that measure is not at its nominal value;
#: - selective: its fits do not fail at random, but on unusual data sets.
Claim = Literal["best", "bias", "coverage", "size", "selective"]


@dataclass(frozen=True)
class ClaimTests:
    """The tests of one claim about one measure of one topic, for each scenario and estimator."""

    claim: Claim
    topic: Topic
    measure: str
    #: The measure's value, or NaN where the claim does not apply.
    value: Array
    p_value: Array
    #: The measure's nominal value, such as 0.95 for coverage.
    nominal: Array | float = 0.0
    #: Whether the value is the largest among a vector's elements, and so in no table.
    of_elements: bool = False

    @property
    def test_count(self) -> int:
        """The number of tests. A comparison counts each pair, since any estimator could have been best."""
        if self.claim != "best":
            return int((~np.isnan(self.p_value)).sum())
        rivals = (~np.isnan(self.value)).sum(axis=1)
        return int((rivals * (rivals - 1) // 2).sum())

    @property
    def lacks_p_values(self) -> bool:
        """Whether the p-values are still to be computed from the single replications."""
        return bool(np.isnan(self.p_value).all() and not np.isnan(self.value).all() and not self.of_elements)


def run_claim_tests(topics: list[Topic]) -> list[ClaimTests]:
    """Return the tests of every claim that applies to a topic. Curves are tested only in pooled form."""
    all_tests = []
    for group in {id(topic.group): topic.group for topic in topics if topic.group.form != "curve"}.values():
        own = [topic for topic in topics if topic.group is group]
        for measure in dict.fromkeys(name for topic in own for name in topic.table_measures):
            found = [
                tests
                for topic in own
                if measure in topic.table_measures
                for tests in _tests_of_measure(topic, measure)
            ]
            _fill_in_p_values(group, measure, [tests for tests in found if tests.lacks_p_values])
            all_tests += found
    return [tests for tests in all_tests if tests.test_count]


def parameter_index(topic: Topic) -> int:
    return int(topic.group.summary.get_index("parameter").get_loc(topic.name))


def null_hypothesis(topic: Topic) -> tuple[Array, Array]:
    """Return two masks of the scenarios: where the null hypothesis is known to hold, and known to fail."""
    summary = topic.group.summary
    nowhere = np.zeros(summary.sizes["scenario"], dtype=bool)
    if topic.group.form != "single":
        return nowhere, nowhere
    if named := summary.attrs["null_scenario"]:
        holds = np.isin(summary["scenario"].values, select(topic.group.data, named)["scenario"].values)
        return holds, ~holds
    if topic.name in summary.attrs["random_truth"]:
        return nowhere, nowhere
    truth = summary["truth"].values[:, parameter_index(topic)]
    holds = are_equal(truth, null_value(topic))
    return holds, ~holds & ~np.isnan(truth)


def null_value(topic: Topic) -> float:
    null = topic.group.summary.attrs["null"]
    if isinstance(null, dict):
        null = null.get(topic.name, null.get(vector_of(topic.name), 0))
    return float(null)


def _testable_values(topic: Topic, measure: str) -> Array:
    """Return the measure's values, with NaN for those that are not shown or whose error is unknown."""
    value, error, count, is_shown = (
        topic.group.values_of(measure, name)[..., parameter_index(topic)]
        for name in ("value", "mcse", "replications", REPORTED_FIGURES)
    )
    return np.where(is_shown & (count > 1) & (np.isinf(value) | ~np.isnan(error)), value, np.nan)


def lacks_figure(topic: Topic, measure: str) -> Array:
    """Return where an estimator should have a figure of the measure, and has none that can be tested."""
    group, has_figure = topic.group, ~np.isnan(_testable_values(topic, measure))
    is_expected = has_figure.any(axis=0) | ~group.summary["fits"].values[..., Status.OK].any(axis=0)
    if measure == "coverage" and NO_INTERVAL in group.summary:
        is_expected |= group.summary[NO_INTERVAL].values[..., parameter_index(topic)].any(axis=0)
    is_shown = group.values_of(measure, REPORTED_FIGURES)[..., parameter_index(topic)]
    return np.asarray(is_shown & is_expected & ~has_figure)


def _tests_of_measure(topic: Topic, measure: str) -> Iterator[ClaimTests]:
    """Yield the tests of one measure. P-values that need the single replications are left as NaN."""
    group, index = topic.group, parameter_index(topic)
    value, count = _testable_values(topic, measure), group.values_of(measure, "replications")[..., index]

    def untested(claim: Claim, values: Array, nominal: Array | float = 0.0) -> ClaimTests:
        return ClaimTests(claim, topic, measure, values, np.full(value.shape, np.nan), nominal)

    if group.frame.kind(measure).source == "p_value":
        holds, fails = null_hypothesis(topic)
        if measure == "rejection_rate" and holds.any():
            size = np.where(holds[:, None], value, np.nan)
            p_value = significance.binomial_test(size, count, group.alpha)
            yield ClaimTests("size", topic, measure, size, p_value, group.alpha)
        if fails.any() and (
            measure == "size_adjusted_power" or "size_adjusted_power" not in topic.table_measures
        ):
            yield untested("best", np.where(fails[:, None], value, np.nan))
    elif measure == "bias":
        yield untested("bias", value)
        if group.form == "pooled":
            yield ClaimTests("bias", topic, measure, *_test_bias_of_elements(topic), of_elements=True)
    elif measure == "coverage":
        nominal = nominal_levels(group.summary)[..., index]
        value = np.where(np.isnan(nominal), np.nan, value)
        if group.form == "pooled":
            yield untested("coverage", value, nominal)
        else:
            p_value = significance.binomial_test(value, count, nominal)
            yield ClaimTests("coverage", topic, measure, value, p_value, nominal)
    elif (measure in _ACCURACY_MEASURES and measure in topic.main_measures) or measure in scores_of(
        group.data
    ):
        yield untested("best", value)
        yield untested("selective", value)


def _test_bias_of_elements(topic: Topic) -> tuple[Array, Array]:
    """Return the largest absolute bias in a vector, and Bonferroni's p-value that no element is biased.

    The pooled bias will not do alone, since biases of opposite sign cancel in it.
    """
    data = select(topic.group.data, {**topic.group.where, "parameter": topic.name})
    largest, min_p_value = np.full((2, data.sizes["scenario"], data.sizes["estimator"]), np.nan)
    # The spec's reference and null values may name what this selection lacks.
    options = topic.group.options | {
        "pool": False,
        "null": 0.0,
        "reference": str(data["estimator"].values[0]),
    }
    for elements in slices(data.sizes["parameter"], _MAX_ELEMENTS_AT_ONCE):
        subset = data.isel(parameter=elements)
        summary = summary_of(subset, ["bias"], None, **options)
        bias, count = summary["value"].values[..., 0], summary["replications"].values[..., 0]
        largest = np.fmax(largest, np.fmax.reduce(np.abs(bias), axis=2))
        for scenarios, influence in influences(subset, "bias", None, **options):
            p_value = _test_bias(
                bias[scenarios], summary["truth"].values[scenarios, None], influence, count[scenarios]
            )
            min_p_value[scenarios] = np.fmin(min_p_value[scenarios], np.fmin.reduce(p_value, axis=2))
    return largest, np.minimum(min_p_value * data.sizes["parameter"], 1)


def _test_bias(bias: Array, truth: Array, influence: Array, count: Array) -> Array:
    is_rounding = np.abs(bias) <= 1e-12 * np.abs(truth)
    return significance.skew_corrected_t_test(np.where(is_rounding, 0, bias), influence, count)


def _fill_in_p_values(group: ParameterGroup, measure: str, all_tests: list[ClaimTests]) -> None:
    """Compute the p-values of all these tests of one measure, in place, in one pass over the fits."""
    if not all_tests:
        return
    counts = group.values_of(measure, "replications")
    for scenarios, influence in influences(
        group.data, measure, group.where, **(group.options | {"alpha": group.alpha})
    ):
        for tests in all_tests:
            index = parameter_index(tests.topic)
            own, value, count = influence[:, :, index], tests.value[scenarios], counts[scenarios, :, index]
            if tests.claim == "best":
                tests.p_value[scenarios] = _test_against_best(tests, value, own, count)
            elif tests.claim == "selective":
                tests.p_value[scenarios] = _test_failures_are_random(group, scenarios, own, count)
            elif tests.claim == "bias":
                truth = group.summary["truth"].values[scenarios, index, None]
                tests.p_value[scenarios] = _test_bias(value, truth, own, count)
            else:
                nominal = np.asarray(tests.nominal)[scenarios]
                tests.p_value[scenarios] = np.where(
                    own.any(axis=-1),
                    significance.skew_corrected_t_test(value - nominal, own, count),
                    significance.binomial_test(value, count, nominal),
                )


def losses(tests: ClaimTests, value: Array) -> Array:
    """Return the values with a sign that makes the smallest the best. A missing value becomes infinite."""
    sign = -1 if tests.topic.group.frame.kind(tests.measure).ideal == "most" else 1
    return np.where(np.isnan(value), np.inf, sign * value)


def _test_against_best(tests: ClaimTests, value: Array, influence: Array, count: Array) -> Array:
    """Test each estimator against the one that seems best, paired since they see the same data."""
    best = np.arange(len(value)), losses(tests, value).argmin(axis=1)
    with np.errstate(invalid="ignore"):
        difference = value - value[best][:, None]
    difference[np.abs(difference) <= _RELATIVE_TOLERANCE * np.abs(value[best][:, None])] = 0
    arguments = difference, influence - influence[best][:, None], np.minimum(count, count[best][:, None])
    p_value = significance.skew_corrected_t_test(*arguments)
    if tests.topic.group.frame.kind(tests.measure).share:
        return np.maximum(p_value, significance.mcnemar_test(*arguments))
    return np.where(np.isinf(difference), 2.0 ** (1 - count), p_value)


def _test_failures_are_random(
    group: ParameterGroup, scenarios: slice, influence: Array, count: Array
) -> Array:
    """Test whether the data sets on which an estimator fails are like the others.

    The yardstick is the other estimator with the most usable fits. Its influences on the two kinds of data
    set are compared.
    """
    summary, unusable = group.summary, unusable_statuses(group.summary)
    p_value = np.full(count.shape, np.nan)
    failures = summary["fits"].values[scenarios][..., unusable].sum(axis=2)
    if not failures.any() or count.shape[1] < 2:
        return p_value
    shown = {"scenario": summary["scenario"].values[scenarios], "estimator": summary["estimator"].values}
    status = group.data["status"].sel(shown).transpose("scenario", "estimator", "replication").values
    failed = np.isin(status, unusable)
    usable = ~failed & (status != Status.PENDING)
    for s, e in np.argwhere(failures > 0).tolist():
        yardstick = np.where(np.arange(count.shape[1]) == e, -1, count[s]).argmax()
        its_influence = influence[s, yardstick]
        p_value[s, e] = significance.rank_sum_test(
            its_influence[usable[s, yardstick] & failed[s, e]],
            its_influence[usable[s, yardstick] & usable[s, e]],
        )
    return p_value
