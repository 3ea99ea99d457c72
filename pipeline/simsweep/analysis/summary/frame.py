"""A summary as one long data frame, from which tables and plots are made."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from simsweep.analysis.measures.rounding import are_equal
from simsweep.analysis.reading.selection import (
    SELECTED_POINTS,
    curve_names,
    curve_values,
    estimator_groups,
    null_levels,
    swept_options,
    vectors_of,
)
from simsweep.analysis.text.display import DisplayNames
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, listing
from simsweep.core.measure_kinds import MEASURE_KINDS, MeasureKind
from simsweep.core.result import Status
from simsweep.store.zarr_store.reader import factor_names

# Columns for simsweep's own use. A factor's name cannot start with a colon.
#: The estimator's name in the spec, without its swept options.
GROUP = ":group"
TRUTH = ":truth"
#: The number of unusable fits.
FAILED = ":failed"
#: The scenario's position in the summary.
SCENARIO = ":scenario"
#: The number of the row's cell. A cell is one scenario, estimator and parameter, with all its measures.
CELL = ":cell"
#: The parameter's name without its index.
VECTOR = ":vector"
#: The level that coverage should have, or NaN if the figure's intervals have several.
NOMINAL = ":nominal"

#: A summary's variable `reported` is by cell. This one says the same of each measure in the cell.
REPORTED_FIGURES = ":reported_figures"
#: Variables that a summary has where they apply. By cell: whether any interval is the estimator's own, is
#: made from a standard error, and is a t interval.
OWN_INTERVALS, MADE_INTERVALS, T_INTERVALS = ":own_intervals", ":made_intervals", ":t_intervals"
#: By cell: the lowest and the highest level that the estimator states for its own intervals, and whether
#: only some of them state one.
STATED_LEVEL, HIGHEST_LEVEL, PARTLY_STATED = ":stated_level", ":highest_level", ":partly_stated"
#: The gaps. By cell: the number of usable fits that lack a value of this kind, which others have.
NO_INTERVAL, NO_STD_ERROR, NO_P_VALUE, NO_TRUTH = ":no_interval", ":no_std_error", ":no_p_value", ":no_truth"
#: By cell: the number of normal intervals of an estimator that has t intervals in other scenarios.
NO_DF = ":no_df"
#: By scenario and parameter: whether the scenario's truth is used, although the model draws one in others.
FIXED_TRUTH = ":fixed_truth"
#: By cell and measure: whether a pooled figure leaves out elements, since they have no figure.
UNPOOLED = ":unpooled"
#: By scenario and estimator: the fits that wait for a score, and those that lack one and are no longer in
#: the spec. The REMARKS are counted in the same way.
UNSCORED, NEVER_SCORED = ":unscored", ":never_scored"
#: By scenario and estimator: the usable fits that gave warnings, and as JSON a list of [warning, fits].
WARNED, WARNINGS = ":warned", ":warnings"
#: By scenario and estimator: whether the estimator never says which estimates lie on a bound.
SILENT_ON_BOUNDS = ":silent_on_bounds"
#: By scenario: whether it lacks a null scenario, and whether it has left the spec.
NO_NULL, LEFT_SPEC = ":no_null", ":left_spec"
#: The factor that tells apart scenarios whose other factors are equal.
SCENARIO_ID = "scenario_id"

Row: TypeAlias = Mapping[str, Any] | pd.Series
DIMENSIONS = ("scenario", "estimator", "parameter", "measure")
_MEASURES_WITHOUT_TRUTH = ("mean", "model_se", "power", "interval_width", "bound_rate", "bias_difference")


@dataclass
class SummaryFrame:
    """A summary in long form, with a row for each reported scenario, estimator, parameter and measure."""

    summary: xr.Dataset
    rows: pd.DataFrame
    #: "model", then the factors.
    factors: list[str]
    #: The estimators' swept options.
    options: list[str]
    #: The coordinates of the curves.
    curves: list[str] = field(default_factory=list)
    #: The column with the level of each test, if any measure has one.
    alpha: str | None = None
    names: DisplayNames = field(default_factory=DisplayNames)
    #: The rows that were left out, since their cells have no figure in any measure.
    empty: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: For each factor with a null level, the scenarios that have it.
    nulls: dict[str, Array] = field(default_factory=dict)

    def varying(self, names: list[str]) -> list[str]:
        return [name for name in names if self.column(name).nunique(dropna=False) > 1]

    def column(self, name: str) -> pd.Series:
        """Return a column, with the text "null" for a null level to tell it from the lack of the factor."""
        if name not in self.nulls:
            return self.rows[name]
        return self.rows[name].astype(object).mask(self.nulls[name][self.rows[SCENARIO]], "null")

    def constants(self, names: list[str]) -> str:
        """Describe the columns among ``names`` that do not vary, for a title.

        Six digits are enough there, because no value has to be told from another.
        """
        row = self.rows.iloc[0].map(
            lambda x: float(f"{x:.6g}") if isinstance(x, float) and not x.is_integer() else x
        )
        varying = self.varying(names)
        return self.describe(row, [name for name in names if name not in varying])

    def describe(self, row: Row, names: list[str]) -> str:
        """Describe a row by these columns, with display names, as in "n = 100, phi = 0.5"."""

        def text(name: str) -> str:
            is_null = name in self.nulls and SCENARIO in row and self.nulls[name][row[SCENARIO]]
            return self.names.with_column_name(name, self.names.value(name, "null" if is_null else row[name]))

        return ", ".join(filter(None, map(text, names)))

    def kind(self, measure: str) -> MeasureKind:
        return kind_of(self.summary, measure)

    def title(self, measure: str) -> str:
        return self.names.measure(measure, self.kind(measure).title)


def kind_of(summary: xr.Dataset, measure: str) -> MeasureKind:
    """Return the kind of one of the summary's measures, which is named with or without its alpha."""
    for label, entry in summary.attrs.get("measures", {}).items():
        if measure in (label, entry["name"]):
            return MeasureKind(**entry["kind"])
    return MEASURE_KINDS.get(measure, MeasureKind(measure, None))


def measures_in(summary: xr.Dataset) -> list[tuple[str, float | None]]:
    """Return the name and the alpha of each entry along the summary's dimension `measure`."""
    known = summary.attrs.get("measures", {})
    return [
        (known[label]["name"], known[label]["alpha"]) if label in known else (label, None)
        for label in summary["measure"].values.tolist()
    ]


def reported_in(summary: xr.Dataset) -> xr.DataArray:
    """Return which of a summary's values to show. One saved by release 1.0 says so only for whole cells."""
    return summary[REPORTED_FIGURES if REPORTED_FIGURES in summary else "reported"]


def shown_figures(summary: xr.Dataset) -> Array:
    """Return by scenario, estimator, parameter and measure whether a table has a row for the figure."""
    reported = reported_in(summary)
    if SELECTED_POINTS in summary:
        reported = reported & summary[SELECTED_POINTS]
    return reported.variable.set_dims({name: summary.sizes[name] for name in DIMENSIONS}).values


def nan_score_variable(score: str) -> str:
    """Return the name of the variable that counts, by scenario and estimator, the fits whose score is NaN."""
    return f":nan_score:{score}"


def gaps_of(measure: str, kind: MeasureKind) -> set[str]:
    """Return the kinds of gap that can leave a fit out of a measure."""
    is_own = measure not in MEASURE_KINDS and kind.source == "estimate"  # it may take any of its arguments
    applies = {
        NO_INTERVAL: kind.of_intervals,
        NO_STD_ERROR: is_own or measure in ("model_se", "model_se_error"),
        NO_P_VALUE: kind.source == "p_value",
        NO_TRUTH: kind.source == "estimate" and measure not in _MEASURES_WITHOUT_TRUTH,
    }
    return {gap for gap in applies if applies[gap]}


def stated_levels(summary: xr.Dataset) -> tuple[Array, Array, Array]:
    """Return by cell the lowest and the highest level that own intervals state, and whether only some do."""
    shape = summary["value"].shape[:3]
    lowest = summary[STATED_LEVEL].values if STATED_LEVEL in summary else np.broadcast_to(np.nan, shape)
    highest = summary[HIGHEST_LEVEL].values if HIGHEST_LEVEL in summary else lowest
    partly = summary[PARTLY_STATED].values if PARTLY_STATED in summary else np.broadcast_to(False, shape)
    return lowest, highest, partly


def nominal_levels(summary: xr.Dataset) -> Array:
    """Return by cell the level that coverage should have, or NaN where the intervals have several levels.

    Own intervals that state no level get the table's. Whoever judges coverage by it must say so.
    """
    (lowest, highest, has_table_level), level = stated_levels(summary), summary.attrs["level"]
    if MADE_INTERVALS in summary:
        has_table_level = has_table_level | summary[MADE_INTERVALS].values
    is_one_level = are_equal(lowest, highest) & (~has_table_level | are_equal(lowest, level))
    return np.where(np.isnan(lowest), level, np.where(is_one_level, lowest, np.nan))


def unusable_statuses(summary: xr.Dataset) -> list[Status]:
    first = Status.FAILED if summary.attrs.get("unconverged") else Status.NOT_CONVERGED
    return [status for status in Status if status >= first]


def frame_of(
    summary: xr.Dataset, labels: Mapping[str, str] | None = None, keep_empty: bool = False
) -> SummaryFrame:
    """Put a summary in long form.

    A cell that has usable fits but no value in any measure is left out, unless ``keep_empty``.
    """
    summary = summary.transpose(*DIMENSIONS, ...)
    s, e, p, m = np.nonzero(shown_figures(summary))
    if not s.size:
        raise InputError(_empty_summary_message(summary))
    factors, options, curves = ["model", *factor_names(summary)], swept_options(summary), curve_names(summary)
    measures, alphas = zip(*measures_in(summary), strict=True)
    columns = {name: summary[name].values[s] for name in factors}
    columns |= {name: values[e] for name, values in options.items()}
    columns |= {name: curve_values(summary, name)[s, p] for name in curves}
    columns |= {
        "estimator": summary["estimator"].values.astype(object)[e],
        "parameter": summary["parameter"].values.astype(object)[p],
        "measure": np.array(measures, dtype=object)[m],
    }
    alpha = None
    if any(alphas):
        alpha = "alpha"
        while alpha in columns:
            alpha = f"test_{alpha}"
        columns[alpha] = np.array(alphas, dtype=float)[m]
    columns |= {name: summary[name].values[s, e, p, m] for name in ("value", "mcse", "replications")}
    fits = summary["fits"].values
    unusable = fits[:, :, unusable_statuses(summary)].sum(axis=2)
    cell = np.cumsum(np.diff(np.ravel_multi_index((s, e, p), summary["value"].shape[:3]), prepend=-1) > 0) - 1
    columns |= {
        GROUP: estimator_groups(summary)[e],
        VECTOR: vectors_of(summary["parameter"].values)[p],
        TRUTH: summary["truth"].values[s, p],
        NOMINAL: nominal_levels(summary)[s, e, p],
        FAILED: unusable[s, e],
        SCENARIO: s,
        CELL: cell,
    }
    rows = pd.DataFrame(columns)
    has_usable_fits = fits[:, :, Status.OK :].sum(axis=2) > unusable
    is_empty = (np.bincount(cell, columns["replications"]) == 0)[cell] & has_usable_fits[s, e]
    if keep_empty or is_empty.all():
        is_empty[:] = False
    shown = rows[~is_empty].reset_index(drop=True) if is_empty.any() else rows
    curves = [name for name in curves if shown[name].notna().any()]
    names = DisplayNames.unchecked(summary, labels)
    return SummaryFrame(
        summary, shown, factors, list(options), curves, alpha, names, rows[is_empty], null_levels(summary)
    )


def _empty_summary_message(summary: xr.Dataset) -> str:
    if not summary["fits"].values.any():
        return "There are no fits to show in this selection. Widen it, or run the study first."
    return (
        f"No fit in this selection has what {listing(summary['measure'].values)} needs. Widen it, or"
        " choose other measures: rejection_rate is for p-values, and a score goes by its own name."
    )
