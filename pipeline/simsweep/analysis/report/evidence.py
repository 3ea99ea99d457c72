"""Test every claim that the findings could make. Arrays are (scenario, estimator)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from simsweep.analysis.measures.choice import scores_of
from simsweep.analysis.measures.sample import slices
from simsweep.analysis.report import significance
from simsweep.analysis.report.contents import Part, Topic
from simsweep.analysis.results.elements import vector_of
from simsweep.analysis.results.selection import select
from simsweep.analysis.summary.dataset import influences, summary_of
from simsweep.analysis.summary.frame import REPORTED_FIGURES, STATED_LEVEL, unusable_statuses
from simsweep.core.arrays import Array
from simsweep.core.result import Status

#: The chance that any finding of a report is due to Monte Carlo error alone.
FALSE_ALARM = 0.01
#: Figures this close, relative to their size, differ by rounding or by a search's tolerance.
_NEGLIGIBLE = 1e-5
_OF_ACCURACY = ("rmse", "mse", "integrated_mse")
_ELEMENTS_AT_ONCE = 256

#: best: an estimator is worse than the one that seems best. selective: it fails on unusual data sets.
Claim = Literal["best", "bias", "coverage", "size", "selective"]


@dataclass(frozen=True)
class Check:
    claim: Claim
    topic: Topic
    measure: str
    #: NaN where the claim does not apply.
    value: Array
    p_value: Array
    #: What the value should be.
    nominal: Array | float = 0.0
    #: Whether the value is the largest among a vector's elements, and so in no table.
    of_elements: bool = False

    @property
    def tests(self) -> int:
        """Any estimator could have come out best, so a comparison counts each pair."""
        if self.claim != "best":
            return int((~np.isnan(self.p_value)).sum())
        rivals = (~np.isnan(self.value)).sum(axis=1)
        return int((rivals * (rivals - 1) // 2).sum())


def checks_of(topics: list[Topic]) -> list[Check]:
    checks = []
    for part in {id(topic.part): topic.part for topic in topics if topic.part.form != "curve"}.values():
        own = [topic for topic in topics if topic.part is part]
        for measure in dict.fromkeys(name for topic in own for name in topic.tabled):
            found = [check for topic in own if measure in topic.tabled for check in _checks(topic, measure)]
            _fill_in(
                part,
                measure,
                [
                    c
                    for c in found
                    if np.isnan(c.p_value).all() and not np.isnan(c.value).all() and not c.of_elements
                ],
            )
            checks += found
    return [check for check in checks if check.tests]


def place_of(topic: Topic) -> int:
    return int(topic.part.summary.get_index("parameter").get_loc(topic.name))


def null_hypothesis(topic: Topic) -> tuple[Array, Array]:
    """By scenario: whether it is known to hold, and whether it is known not to."""
    summary = topic.part.summary
    nowhere = np.zeros(summary.sizes["scenario"], dtype=bool)
    if topic.part.form != "single":
        return nowhere, nowhere
    if named := summary.attrs["null_scenario"]:
        holds = np.isin(summary["scenario"].values, select(topic.part.data, named)["scenario"].values)
        return holds, ~holds
    if topic.name in summary.attrs["random_truth"]:
        return nowhere, nowhere
    truth = summary["truth"].values[:, place_of(topic)]
    return truth == null_value(topic), (truth != null_value(topic)) & ~np.isnan(truth)


def null_value(topic: Topic) -> float:
    null = topic.part.summary.attrs["null"]
    if isinstance(null, dict):
        null = null.get(topic.name, null.get(vector_of(topic.name), 0))
    return float(null)


def _checks(topic: Topic, measure: str) -> Iterator[Check]:
    """Those whose p-values need the single replications come without them."""
    part, place = topic.part, place_of(topic)
    value, count = (part.figures(measure, name)[..., place] for name in ("value", "replications"))
    value = np.where(part.figures(measure, REPORTED_FIGURES)[..., place] & (count > 1), value, np.nan)

    def untested(claim: Claim, values: Array, nominal: Array | float = 0.0) -> Check:
        return Check(claim, topic, measure, values, np.full(value.shape, np.nan), nominal)

    if part.frame.kind(measure).source == "p_value":
        holds, fails = null_hypothesis(topic)
        if measure == "rejection_rate" and holds.any():
            size = np.where(holds[:, None], value, np.nan)
            yield Check(
                "size", topic, measure, size, significance.share_is(size, count, part.alpha), part.alpha
            )
        if fails.any() and (measure == "size_adjusted_power" or "size_adjusted_power" not in topic.tabled):
            yield untested("best", np.where(fails[:, None], value, np.nan))
    elif measure == "bias":
        yield untested("bias", value)
        if part.form == "pooled":
            yield Check("bias", topic, measure, *_bias_of_elements(topic), of_elements=True)
    elif measure == "coverage":
        nominal = np.full(value.shape, part.summary.attrs["level"])
        if STATED_LEVEL in part.summary:
            stated = part.summary[STATED_LEVEL].values[..., place]
            nominal = np.where(np.isnan(stated), nominal, stated)
        if part.form == "pooled":
            yield untested("coverage", value, nominal)
        else:
            yield Check(
                "coverage", topic, measure, value, significance.share_is(value, count, nominal), nominal
            )
    elif (measure in _OF_ACCURACY and measure in topic.leading) or measure in scores_of(part.data):
        yield untested("best", value)
        yield untested("selective", value)


def _bias_of_elements(topic: Topic) -> tuple[Array, Array]:
    """The largest absolute bias in a vector, and Bonferroni's p-value that no element has any.

    The pooled bias will not do alone, since biases of opposite sign cancel in it.
    """
    data = select(topic.part.data, {**topic.part.where, "parameter": topic.name})
    largest, least_p = np.full((2, data.sizes["scenario"], data.sizes["estimator"]), np.nan)
    # The spec's reference and null values may name what this selection lacks.
    options = topic.part.options | {"pool": False, "null": 0.0, "reference": str(data["estimator"].values[0])}
    for elements in slices(data.sizes["parameter"], _ELEMENTS_AT_ONCE):
        some = data.isel(parameter=elements)
        summary = summary_of(some, ["bias"], None, **options)
        bias, count = summary["value"].values[..., 0], summary["replications"].values[..., 0]
        largest = np.fmax(largest, np.fmax.reduce(np.abs(bias), axis=2))
        for rows, influence in influences(some, "bias", None, **options):
            p_value = _no_bias(bias[rows], summary["truth"].values[rows, None], influence, count[rows])
            least_p[rows] = np.fmin(least_p[rows], np.fmin.reduce(p_value, axis=2))
    return largest, np.minimum(least_p * data.sizes["parameter"], 1)


def _no_bias(bias: Array, truth: Array, influence: Array, count: Array) -> Array:
    is_rounding = np.abs(bias) <= 1e-12 * np.abs(truth)
    return significance.figure_is_zero(np.where(is_rounding, 0, bias), influence, count)


def _fill_in(part: Part, measure: str, checks: list[Check]) -> None:
    """One pass over the fits gives the p-values of all of a measure's checks."""
    if not checks:
        return
    counts = part.figures(measure, "replications")
    for rows, influence in influences(
        part.data, measure, part.where, **(part.options | {"alpha": part.alpha})
    ):
        for check in checks:
            place = place_of(check.topic)
            own, value, count = influence[:, :, place], check.value[rows], counts[rows, :, place]
            if check.claim == "best":
                check.p_value[rows] = _against_the_best(check, value, own, count)
            elif check.claim == "selective":
                check.p_value[rows] = _failures_are_random(part, rows, own, count)
            elif check.claim == "bias":
                truth = part.summary["truth"].values[rows, place, None]
                check.p_value[rows] = _no_bias(value, truth, own, count)
            else:
                nominal = np.asarray(check.nominal)[rows]
                check.p_value[rows] = np.where(
                    own.any(axis=-1),
                    significance.figure_is_zero(value - nominal, own, count),
                    significance.share_is(value, count, nominal),
                )


def losses(check: Check, value: Array) -> Array:
    """The least is the best, and infinite where there is no value."""
    sign = -1 if check.topic.part.frame.kind(check.measure).ideal == "most" else 1
    return np.where(np.isnan(value), np.inf, sign * value)


def _against_the_best(check: Check, value: Array, influence: Array, count: Array) -> Array:
    """The difference of two estimators is paired, since they see the same data."""
    best = np.arange(len(value)), losses(check, value).argmin(axis=1)
    with np.errstate(invalid="ignore"):
        difference = value - value[best][:, None]
    difference[np.abs(difference) <= _NEGLIGIBLE * np.abs(value[best][:, None])] = 0
    arguments = difference, influence - influence[best][:, None], np.minimum(count, count[best][:, None])
    p_value = significance.figure_is_zero(*arguments)
    if check.topic.part.frame.kind(check.measure).share:
        return np.maximum(p_value, significance.shares_are_equal(*arguments))
    return np.where(np.isinf(difference), 2.0 ** (1 - count), p_value)


def _failures_are_random(part: Part, rows: slice, influence: Array, count: Array) -> Array:
    """Does the estimator with the most usable fits do as well as usual, where another fails?"""
    summary, unusable = part.summary, unusable_statuses(part.summary)
    p_value, failures = np.full(count.shape, np.nan), summary["fits"].values[rows][..., unusable].sum(axis=2)
    if not failures.any() or count.shape[1] < 2:
        return p_value
    shown = {"scenario": summary["scenario"].values[rows], "estimator": summary["estimator"].values}
    status = part.data["status"].sel(shown).transpose("scenario", "estimator", "replication").values
    failed = np.isin(status, unusable)
    usable = ~failed & (status != Status.PENDING)
    for s, e in np.argwhere(failures > 0).tolist():
        witness = np.where(np.arange(count.shape[1]) == e, -1, count[s]).argmax()
        parts = influence[s, witness]
        p_value[s, e] = significance.groups_are_alike(
            parts[usable[s, witness] & failed[s, e]], parts[usable[s, witness] & usable[s, e]]
        )
    return p_value
