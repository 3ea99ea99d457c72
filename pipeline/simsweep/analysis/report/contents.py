"""Choose the measures that suit a study, and sort their values into topics, one for each estimand."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from simsweep.analysis.measures.choice import scores_of
from simsweep.analysis.measures.settings import MeasureSettings, spec_table
from simsweep.analysis.reading.selection import Where, select, vectors_of
from simsweep.analysis.summary.dataset import summary_of
from simsweep.analysis.summary.design import long_vectors, with_null_levels
from simsweep.analysis.summary.frame import (
    CELL,
    REPORTED_FIGURES,
    TRUTH,
    VECTOR,
    SummaryFrame,
    frame_of,
    measures_in,
)
from simsweep.analysis.text.display import DisplayNames
from simsweep.core.arrays import Array
from simsweep.core.errors import require_known
from simsweep.core.measure_kinds import MEASURE_KINDS, difference_of
from simsweep.core.measure_options import MeasureOptions
from simsweep.core.table_options import split_names

#: How parameters are summarised:
#: - single: one by one, for scalars, short vectors and the scores;
#: - pooled: over all elements, for long vectors and curves;
#: - curve: point by point, for curves, which therefore appear twice.
ParameterForm = Literal["single", "pooled", "curve"]

#: The measures in the tables of each form, if they have values.
_TABLE_MEASURES: dict[ParameterForm, list[str]] = {
    "single": ["bias", "sd", "rmse", "model_se", "coverage", "interval_width"],
    "pooled": ["bias", "sd", "mse", "integrated_mse", "coverage", "interval_width"],
    "curve": ["bias", "mean", "sd", "rmse", "coverage", "interval_width"],
}
#: Further measures that the reader can plot.
_PLOT_ONLY_MEASURES: dict[ParameterForm, list[str]] = {
    "single": [
        *("mean", "relative_bias", "mse", "model_se_error", "median_bias", "median_absolute_error"),
        *("power", "rmse_ratio", "bound_rate", "failure_rate", "seconds"),
    ],
    "pooled": ["mean", "rmse", "model_se", "failure_rate", "seconds"],
    "curve": [],
}
#: Estimators are compared by the first of these measures that has values.
_COMPARISON_MEASURES: dict[ParameterForm, list[str]] = {
    "single": ["rmse"],
    "pooled": ["integrated_mse", "mse"],
    "curve": ["bias"],
}


@dataclass(frozen=True)
class ParameterGroup:
    """The parameters that are summarised in one form, with their summary."""

    form: ParameterForm
    #: The fits from which the summary was made, with the selection `where` and the `options`.
    data: xr.Dataset
    where: Where
    options: MeasureOptions
    #: The summary's rows that have a value.
    frame: SummaryFrame

    @property
    def summary(self) -> xr.Dataset:
        return self.frame.summary

    @cached_property
    def alpha(self) -> float:
        """The level of the tests that findings and plots use: the one nearest 0.05."""
        return float(min(self.summary.attrs["alpha"], key=lambda level: abs(level - 0.05)))

    def has(self, measure: str) -> bool:
        return bool((self.frame.rows["measure"] == measure).any())

    def values_of(self, measure: str, variable: str = "value") -> Array:
        """Return a variable of the summary for one measure, as an array (scenario, estimator, parameter)."""
        index = next(
            m
            for m, (name, alpha) in enumerate(measures_in(self.summary))
            if name == measure and alpha in (None, self.alpha)
        )
        return self.summary[variable].values[..., index]

    def frame_of(self, measure: str, parameters: list[str]) -> SummaryFrame:
        """Return the frame of one measure of these parameters. A curve's name stands for all its points."""
        rows = self.frame.rows
        rows = rows[
            (rows["measure"] == measure)
            & rows[VECTOR if self.form == "curve" else "parameter"].isin(parameters)
        ]
        if self.frame.alpha:
            rows = rows[rows[self.frame.alpha].isna() | (rows[self.frame.alpha] == self.alpha)]
        return replace(self.frame, rows=rows)


@dataclass(frozen=True)
class Topic:
    """The subject of one table of the report: a parameter, a vector, a curve, or all the scores."""

    group: ParameterGroup
    #: The name of the parameter, vector or curve, or "" for the scores.
    name: str
    rows: pd.DataFrame
    #: The measures of its table.
    table_measures: list[str]
    #: The measures by which the estimators are judged, the main one first.
    main_measures: list[str]

    @property
    def subject(self) -> str:
        """The display name, for use in a sentence."""
        return self.group.frame.names.value("parameter", self.name)

    @property
    def title(self) -> str:
        if not self.name:
            return "Scores"
        if self.group.form == "single":
            return self.subject
        if self.group.form == "curve":
            return f"{self.subject}, along the curve"
        coordinate = self.group.summary.attrs.get("curves", {}).get(self.name)
        if coordinate in self.group.where:
            return f"{self.subject}, over the chosen points"
        return f"{self.subject}, over {'the whole curve' if coordinate else 'all its elements'}"


def parameter_groups_of(
    data: xr.Dataset, where: Where, options: MeasureOptions, names: DisplayNames
) -> list[ParameterGroup]:
    """Summarise the parameters in each form, and leave out a form that has no value.

    ``data`` must come from `fits_of`, which matches the elements of labelled vectors.
    """
    shown = select(data, where)
    parameters = shown["parameter"].values
    vectors, curves = vectors_of(parameters), list(data.attrs.get("curves", {}))
    is_curve = np.isin(vectors, curves)
    is_long = is_curve | np.isin(vectors, long_vectors(shown))
    chosen: dict[ParameterForm, Array] = {"single": ~is_long, "pooled": is_long, "curve": is_curve}
    null, everything = MeasureSettings.of(options, spec_table(data)).null, data["parameter"].values
    for name in null if isinstance(null, dict) else ():
        require_known(
            name, dict.fromkeys([*vectors_of(everything), *everything]), "parameter of the null value"
        )
    groups = []
    for form, belongs in chosen.items():
        if not belongs.any() and not (form == "single" and scores_of(data)):
            continue
        own_where = {name: value for name, value in where.items() if name != "parameter"}
        if form == "single":
            own_where = {k: v for k, v in own_where.items() if k not in data.attrs.get("curves", {}).values()}
        own_data, own_options = data, options | {"pool": form == "pooled"}
        if isinstance(null, dict):
            own = {*parameters[belongs], *vectors[belongs]}
            own_options["null"] = {name: value for name, value in null.items() if name in own}
        if belongs.sum() < data.sizes["parameter"]:
            own_data = data.sel(parameter=parameters[belongs])
        summary = summary_of(own_data, _measures_to_compute(form, data, options), own_where, **own_options)
        if (summary["value"].notnull() & summary[REPORTED_FIGURES]).any():
            frame = with_null_levels(frame_of(summary))
            rows = frame.rows[frame.rows["value"].notna()]
            groups.append(
                ParameterGroup(form, own_data, own_where, own_options, replace(frame, rows=rows, names=names))
            )
    return groups


def _measures_in_spec(data: xr.Dataset, key: Literal["measures", "best"]) -> list[str]:
    names = split_names(spec_table(data).get(key))
    return names if isinstance(names, list) else []


def _requested_measures(form: ParameterForm, data: xr.Dataset, options: MeasureOptions) -> list[str]:
    """Return the measures that this study's fits, spec and options call for, beyond the usual ones."""
    settings, scores = MeasureSettings.of(options, spec_table(data)), list(scores_of(data))
    names = []
    if "p_value" in data.data_vars:
        names += ["rejection_rate", "size_adjusted_power"] if settings.null_scenario else ["rejection_rate"]
    if settings.null is not None:
        names.append("power")
    if form == "single":
        names += scores
        if settings.reference:
            names += ["rmse_ratio", *map(difference_of, scores)]
        for name in [*_measures_in_spec(data, "measures"), *_measures_in_spec(data, "best")]:
            if name in MEASURE_KINDS and MEASURE_KINDS[name].source != "p_value" and name != "integrated_mse":
                names.append(name)
    return names


def _measures_to_compute(form: ParameterForm, data: xr.Dataset, options: MeasureOptions) -> list[str]:
    names = dict.fromkeys(
        [*_TABLE_MEASURES[form], *_requested_measures(form, data, options), *_PLOT_ONLY_MEASURES[form]]
    )
    if not data.attrs.get("curves"):
        names.pop("integrated_mse", None)
    if data.sizes["estimator"] < 2:
        names.pop("rmse_ratio", None)
    return list(names)


def topics_of(group: ParameterGroup) -> Iterator[Topic]:
    """Yield a topic for each estimand of the group that has a value to show, and one for the scores."""
    frame, wanted = (
        group.frame,
        [*_TABLE_MEASURES[group.form], *_requested_measures(group.form, group.data, group.options)],
    )
    for name, rows in frame.rows.groupby(VECTOR if group.form == "curve" else "parameter", sort=False):
        for rare in ("failure_rate", "bound_rate"):
            if not rows.loc[rows["measure"] == rare, "value"].any():
                rows = rows[rows["measure"] != rare]
        present = set(rows["measure"])
        lacks_truth = rows.loc[rows["measure"] == "mean", TRUTH].isna().any()
        tabled = [m for m in dict.fromkeys(["mean", *wanted] if lacks_truth else wanted) if m in present]
        # A cell in which every fit failed has only a failure rate. The findings report it.
        cells = rows.loc[rows["measure"].isin(tabled) & (rows["measure"] != "failure_rate"), CELL]
        rows = rows[rows[CELL].isin(cells)]
        if len(rows) and (name or any(frame.kind(m).source == "score" for m in tabled)):
            yield Topic(group, str(name), rows, tabled, _main_measures(group, tabled) or tabled[:1])


def _main_measures(group: ParameterGroup, tabled: list[str]) -> list[str]:
    """Return the measures to judge by: the spec's `best`, the scores, then accuracy and rejection rate.

    The rejection rate comes before accuracy if the spec's table is about tests.
    """

    def first(names: list[str]) -> list[str]:
        return [name for name in names if name in tabled][:1]

    scores = [name for name in scores_of(group.data) if name in tabled]
    accuracy, tests = first(_COMPARISON_MEASURES[group.form]), first(["rejection_rate"])
    table = spec_table(group.data)
    best, of_spec = _measures_in_spec(group.data, "best"), _measures_in_spec(group.data, "measures")
    is_about_tests = table.get("alpha") or table.get("null_scenario") or "rejection_rate" in of_spec
    usual = [*scores, *tests, *accuracy] if is_about_tests else [*scores, *accuracy, *tests]
    return list(dict.fromkeys([*first(best), *usual]))
