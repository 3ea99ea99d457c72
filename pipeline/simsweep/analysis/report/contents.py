"""Choose the measures that suit a study, and sort its figures into topics, one for each estimand."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from simsweep.analysis.measures.choice import scores_of
from simsweep.analysis.measures.settings import Options, Settings, spec_table
from simsweep.analysis.results.selection import Where, select, vectors_of
from simsweep.analysis.summary.dataset import summary_of
from simsweep.analysis.summary.design import long_vectors, with_null_levels
from simsweep.analysis.summary.frame import (
    CELL,
    REPORTED_FIGURES,
    TRUTH,
    VECTOR,
    Frame,
    frame_of,
    measures_in,
)
from simsweep.analysis.text.display import Names
from simsweep.core.arrays import Array
from simsweep.core.errors import require_known
from simsweep.core.measure_kinds import MEASURE_KINDS, difference_of
from simsweep.core.table_options import split_names

#: Parameters as they are, with the scores; long vectors and curves, pooled; and curves, point by point.
Form = Literal["single", "pooled", "curve"]

#: The measures of each form that a table has, where they have figures.
_IN_TABLES: dict[Form, list[str]] = {
    "single": ["bias", "sd", "rmse", "model_se", "coverage", "interval_width"],
    "pooled": ["bias", "sd", "mse", "integrated_mse", "coverage", "interval_width"],
    "curve": ["bias", "mean", "sd", "rmse", "coverage", "interval_width"],
}
#: Further measures that the reader can plot.
_ON_OFFER: dict[Form, list[str]] = {
    "single": [
        *("mean", "relative_bias", "mse", "model_se_error", "median_bias", "median_absolute_error"),
        *("power", "rmse_ratio", "bound_rate", "failure_rate", "seconds"),
    ],
    "pooled": ["mean", "rmse", "model_se", "failure_rate", "seconds"],
    "curve": [],
}
#: By these, in this order, estimators are compared.
_ACCURACY: dict[Form, list[str]] = {
    "single": ["rmse"],
    "pooled": ["integrated_mse", "mse"],
    "curve": ["bias"],
}


@dataclass(frozen=True)
class Part:
    """Parameters that are summarised together."""

    form: Form
    #: With ``where`` and ``options``, what the summary was made from.
    data: xr.Dataset
    where: Where
    options: Options
    #: Every figure that exists.
    frame: Frame

    @property
    def summary(self) -> xr.Dataset:
        return self.frame.summary

    @cached_property
    def alpha(self) -> float:
        """Of the levels of the tests, the one that findings and plots use."""
        return float(min(self.summary.attrs["alpha"], key=lambda level: abs(level - 0.05)))

    def has(self, measure: str) -> bool:
        return bool((self.frame.rows["measure"] == measure).any())

    def figures(self, measure: str, variable: str = "value") -> Array:
        """(scenario, estimator, parameter)."""
        place = next(
            m
            for m, (name, alpha) in enumerate(measures_in(self.summary))
            if name == measure and alpha in (None, self.alpha)
        )
        return self.summary[variable].values[..., place]

    def frame_of(self, measure: str, parameters: list[str]) -> Frame:
        """Of one measure. A curve's name stands for its points."""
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
    """One parameter, vector or curve, or the scores, which have the name ""."""

    part: Part
    name: str
    rows: pd.DataFrame
    #: The measures of its table.
    tabled: list[str]
    #: Those by which it is judged, the main one first.
    leading: list[str]

    @property
    def subject(self) -> str:
        return self.part.frame.names.value("parameter", self.name)

    @property
    def title(self) -> str:
        if not self.name:
            return "Scores"
        if self.part.form == "single":
            return self.subject
        if self.part.form == "curve":
            return f"{self.subject}, along the curve"
        coordinate = self.part.summary.attrs.get("curves", {}).get(self.name)
        if coordinate in self.part.where:
            return f"{self.subject}, over the chosen points"
        return f"{self.subject}, over {'the whole curve' if coordinate else 'all its elements'}"


def parts_of(data: xr.Dataset, where: Where, options: Options, names: Names) -> list[Part]:
    """``data`` has its elements matched. Forms without a figure are left out."""
    shown = select(data, where)
    parameters = shown["parameter"].values
    vectors, curves = vectors_of(parameters), list(data.attrs.get("curves", {}))
    is_curve = np.isin(vectors, curves)
    is_long = is_curve | np.isin(vectors, long_vectors(shown))
    chosen: dict[Form, Array] = {"single": ~is_long, "pooled": is_long, "curve": is_curve}
    null, everything = Settings.of(options, spec_table(data)).null, data["parameter"].values
    for name in null if isinstance(null, dict) else ():
        require_known(
            name, dict.fromkeys([*vectors_of(everything), *everything]), "parameter of the null value"
        )
    parts = []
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
        summary = summary_of(own_data, _candidates(form, data, options), own_where, **own_options)
        if (summary["value"].notnull() & summary[REPORTED_FIGURES]).any():
            frame = with_null_levels(frame_of(summary))
            rows = frame.rows[frame.rows["value"].notna()]
            parts.append(Part(form, own_data, own_where, own_options, replace(frame, rows=rows, names=names)))
    return parts


def _named_in_spec(data: xr.Dataset, key: str) -> list[str]:
    names = split_names(spec_table(data).get(key))
    return names if isinstance(names, list) else []


def _asked_for(form: Form, data: xr.Dataset, options: Options) -> list[str]:
    """The measures that this study's fits, spec and options call for."""
    settings, scores = Settings.of(options, spec_table(data)), list(scores_of(data))
    names = []
    if "p_value" in data.data_vars:
        names += ["rejection_rate", "size_adjusted_power"] if settings.null_scenario else ["rejection_rate"]
    if settings.null is not None:
        names.append("power")
    if form == "single":
        names += scores
        if settings.reference:
            names += ["rmse_ratio", *map(difference_of, scores)]
        for name in [*_named_in_spec(data, "measures"), *_named_in_spec(data, "best")]:
            if name in MEASURE_KINDS and MEASURE_KINDS[name].source != "p_value" and name != "integrated_mse":
                names.append(name)
    return names


def _candidates(form: Form, data: xr.Dataset, options: Options) -> list[str]:
    names = dict.fromkeys([*_IN_TABLES[form], *_asked_for(form, data, options), *_ON_OFFER[form]])
    if not data.attrs.get("curves"):
        names.pop("integrated_mse", None)
    if data.sizes["estimator"] < 2:
        names.pop("rmse_ratio", None)
    return list(names)


def topics_of(part: Part) -> Iterator[Topic]:
    frame, wanted = part.frame, [*_IN_TABLES[part.form], *_asked_for(part.form, part.data, part.options)]
    for name, rows in frame.rows.groupby(VECTOR if part.form == "curve" else "parameter", sort=False):
        for rare in ("failure_rate", "bound_rate"):
            if not rows.loc[rows["measure"] == rare, "value"].any():
                rows = rows[rows["measure"] != rare]
        present = set(rows["measure"])
        lacks_truth = rows.loc[rows["measure"] == "mean", TRUTH].isna().any()
        tabled = [m for m in dict.fromkeys(["mean", *wanted] if lacks_truth else wanted) if m in present]
        # A cell in which every fit failed has only a failure rate. The findings tell of it.
        cells = rows.loc[rows["measure"].isin(tabled) & (rows["measure"] != "failure_rate"), CELL]
        rows = rows[rows[CELL].isin(cells)]
        if len(rows) and (name or any(frame.kind(m).source == "score" for m in tabled)):
            yield Topic(part, str(name), rows, tabled, _leading(part, tabled) or tabled[:1])


def _leading(part: Part, tabled: list[str]) -> list[str]:
    def first(names: list[str]) -> list[str]:
        return [name for name in names if name in tabled][:1]

    scores = [name for name in scores_of(part.data) if name in tabled]
    accuracy, tests = first(_ACCURACY[part.form]), first(["rejection_rate"])
    table = spec_table(part.data)
    best, of_spec = _named_in_spec(part.data, "best"), _named_in_spec(part.data, "measures")
    is_about_tests = table.get("alpha") or table.get("null_scenario") or "rejection_rate" in of_spec
    usual = [*scores, *tests, *accuracy] if is_about_tests else [*scores, *accuracy, *tests]
    return list(dict.fromkeys([*first(best), *usual]))
