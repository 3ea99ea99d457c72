"""Decide which factors go along a plot's axes, which split it into panels, and what its titles say.

A frame here holds one measure. A series is one entry of the legend: an estimator, or all those of a method
that differ only in an option on an axis.
"""

import math
import shlex
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from simsweep.analysis.plots.intervals import normal_interval, wilson_interval
from simsweep.analysis.plots.style import LineStyle, series_style, wrap_text
from simsweep.analysis.reading.selection import value_text
from simsweep.analysis.summary.design import (
    count_combinations,
    free_factors,
    is_determined_by,
    level_codes,
    varying_columns,
    with_points_as_parameters,
)
from simsweep.analysis.summary.frame import FAILED, NOMINAL, TRUTH, VECTOR, SummaryFrame
from simsweep.analysis.text.estimator_titles import estimator_titles
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, count, listing, require_known
from simsweep.core.values import show

#: Columns that plots add to a frame: the ends of the Monte Carlo interval, and the legend's entry.
LOW, HIGH, SERIES = ":low", ":high", ":series"
_MAX_PANELS = 30
_MAX_TICKS = 12


class MeasurePanel(NamedTuple):
    title: str
    rows: pd.DataFrame


def prepare_frame(frame: SummaryFrame, on_axes: list[str]) -> SummaryFrame:
    """Return the frame with the columns LOW, HIGH and SERIES.

    If a curve's coordinate is on an axis, only the curve's points are kept, as one parameter.
    """
    rows = with_points_as_parameters(frame).rows
    for name in set(on_axes) & set(frame.curves):
        rows = rows[rows[name].notna()]
        rows = rows.assign(parameter=rows[VECTOR])
    value, error = rows["value"].to_numpy(), rows["mcse"].to_numpy()
    if frame.kind(measure_of(frame)).share:
        low, high = wilson_interval(value, error, rows["replications"].to_numpy())
    else:
        low, high = normal_interval(value, error)
    names = estimator_titles(frame.summary, frame.names, without=on_axes)
    return replace(frame, rows=rows.assign(**{LOW: low, HIGH: high, SERIES: rows["estimator"].map(names)}))


def first_rows(rows: pd.DataFrame, name: str) -> list[dict[str, object]]:
    return list(rows.drop_duplicates(name).to_dict("records"))


def series_styles(rows: pd.DataFrame, **overrides: str) -> dict[str, LineStyle]:
    """Return the line style, with ``overrides`` applied, of each series that has a value to draw."""
    drawn = rows.loc[np.isfinite(rows["value"]), SERIES].unique()
    return {
        name: series_style(i) | overrides for i, name in enumerate(rows[SERIES].unique()) if name in drawn
    }


def levels_of(rows: pd.DataFrame, name: str) -> list[object]:
    return level_codes(rows[name])[1]


def level_positions(rows: pd.DataFrame, name: str, levels: list[object]) -> Array:
    """Return the index in ``levels`` of each row's level of the column ``name``."""
    position = {value_text(value): i for i, value in enumerate(levels)}
    return np.array([position[value_text(value)] for value in rows[name].tolist()], dtype=int)


def choose_axes(frame: SummaryFrame, given: list[str | None]) -> list[str]:
    """Return the name of the column on each axis, choosing one for each None in ``given``.

    The order of preference is a curve's coordinate, a test's effect size, swept options, and then the other
    factors. Within each, numeric ones with many levels come first. The list is shorter if too few columns
    vary.
    """
    tests = [frame.alpha] if frame.alpha else []
    chosen = [name for name in given if name]
    for name in chosen:
        require_known(name, [*frame.factors, *frame.options, *frame.curves, *tests], "factor")
    rows = frame.rows
    curves = [name for name in frame.curves if rows[name].nunique() > 1][:1]

    def rank(name: str) -> tuple[bool, int]:
        return rows[name].dtype.kind not in "if", -rows[name].nunique()

    factors = sorted(free_factors(rows, frame.factors, chosen), key=rank)
    options = sorted(varying_columns(rows, frame.options), key=rank)
    ranked = [
        *curves,
        *_effect_size_factors(frame, factors),
        *options,
        *factors,
        *varying_columns(rows, tests),
    ]
    ranked = [name for name in dict.fromkeys(ranked) if name not in chosen]
    return [name or ranked.pop(0) for name in given if name or ranked]


def _effect_size_factors(frame: SummaryFrame, factors: list[str]) -> list[str]:
    """Return the factors that lead away from the null hypothesis, if the measure is a test's power."""
    rows, measure = frame.rows, measure_of(frame)
    if measure != "power" and frame.kind(measure).source != "p_value":
        return []
    if null := frame.summary.attrs.get("null_scenario"):
        return [name for name in factors if name in null]
    varies = not is_determined_by(rows, TRUTH, ["parameter"])
    return [name for name in factors if varies and is_determined_by(rows, TRUTH, ["parameter", name])]


def split_into_panels(frame: SummaryFrame, placed: list[str], by_series: bool = False) -> list[MeasurePanel]:
    """Return a panel for each parameter and each combination of the factors that are not ``placed``.

    ``placed`` names the factors shown within a panel, and ``by_series`` gives each series its own panels. A
    panel's title names the levels that set it apart. A panel without a value is kept only if failed fits are
    the reason.
    """
    rows = frame.rows
    tests = [
        name for name in varying_columns(rows, [frame.alpha] if frame.alpha else []) if name not in placed
    ]
    free = [name for name in free_factors(rows, frame.factors, placed) if name not in placed]
    by = ["parameter", *([SERIES] if by_series else []), *free, *tests]
    subsets = [subset for _, subset in rows.groupby([level_codes(rows[name])[0] for name in by])]
    kept = [subset for subset in subsets if subset["value"].notna().any() or subset[FAILED].any()] or subsets[
        :1
    ]
    if len(kept) > _MAX_PANELS:
        raise too_large_error(f"have {len(kept):,} panels", pd.concat(kept), by, _MAX_PANELS)
    others = [name for name in varying_columns(rows, frame.factors) if name not in placed]
    panels = []
    for subset in kept:
        row, fixed = subset.iloc[0], [name for name in others if not varying_columns(subset, [name])]
        setting = ", ".join(
            filter(None, [row[SERIES] if by_series else "", frame.describe(row, fixed + tests)])
        )
        panels.append(
            MeasurePanel(": ".join(filter(None, [frame.describe(row, ["parameter"]), setting])), subset)
        )
    return panels


def too_large_error(problem: str, rows: pd.DataFrame, by: list[str], max_combinations: int) -> InputError:
    """Return the error for a plot that would be too large, as in "The plot would {problem}".

    It suggests a selection that leaves at most ``max_combinations`` combinations of the columns ``by``.
    """
    left, flags = rows, []
    for name in sorted(varying_columns(rows, by), key=lambda name: -rows[name].nunique()):
        if count_combinations(left, by) > max_combinations and (
            name == SERIES or value_text(left[name].iloc[0])
        ):
            name = "estimator" if name == SERIES else name
            flags.append(f"--where {shlex.quote(f'{name}={value_text(left[name].iloc[0])}')}")
            left = left[left[name] == left[name].iloc[0]]
    sizes = (
        f"{'estimator' if n == SERIES else n} ({rows[n].nunique():,})" for n in varying_columns(rows, by)
    )
    if VECTOR in rows and rows["parameter"].nunique() > rows[VECTOR].nunique() + 1:
        other_way = " Or give --pool, for one figure per vector."
    elif set(varying_columns(rows, by)) - {"parameter"}:
        other_way = " Or show all scenarios in one panel, with --kind nested_loop."
    else:
        other_way = ""
    return InputError(
        f"The plot would {problem}, for the values of {listing(sizes)}. Narrow it, as with {' '.join(flags)}."
        + other_way
    )


def panels_per_parameter(panels: list[MeasurePanel]) -> int | None:
    """Return how many panels each parameter has, if that makes a good row of the grid, or else None."""
    sizes = pd.Series([panel.rows["parameter"].iloc[0] for panel in panels]).value_counts()
    return int(sizes.iloc[0]) if len(sizes) > 1 and sizes.nunique() == 1 and 1 < sizes.iloc[0] <= 6 else None


def measure_of(frame: SummaryFrame) -> str:
    return str(frame.rows["measure"].iloc[0])


def measure_title(frame: SummaryFrame) -> str:
    title = frame.title(measure_of(frame))
    if frame.kind(measure_of(frame)).paired:
        return f"{title} against {frame.names.value('estimator', frame.summary.attrs['reference'])}"
    return title


def guide_values(frame: SummaryFrame, rows: pd.DataFrame) -> list[float]:
    """Return the heights of the guide lines: the measure's ideal value, or its value under no effect."""
    name = str(rows["measure"].iloc[0])
    kind = frame.kind(name)
    if kind.source == "p_value" and frame.alpha:
        return sorted(rows[frame.alpha].dropna().unique())
    if kind.ideal == "level":
        return sorted(rows[NOMINAL].dropna().unique())
    if name == "power":
        return sorted(1 - rows[NOMINAL].dropna().unique())
    if name == "rmse_ratio":
        return [1.0]
    return [0.0] if kind.paired or kind.ideal == "zero" else []


def plot_title(frame: SummaryFrame, with_intervals: bool = True) -> str:
    """Return a title that names the study, the measure, and the factors that are constant in the plot."""
    what = measure_title(frame)
    if frame.alpha and frame.rows[frame.alpha].nunique() == 1:
        what += f" at the level {show(frame.rows[frame.alpha].iloc[0])}"
    pooled = [name for name in frame.summary.attrs.get("pooled", []) if name in set(frame.rows[VECTOR])]
    if pooled and measure_of(frame) != "integrated_mse":
        what += f", averaged over {listing(frame.names.value('parameter', name) for name in pooled)}"
    if with_intervals:
        what += ", with 95% Monte Carlo intervals"
    fixed = frame.constants(frame.factors)
    return ": ".join(filter(None, [frame.summary.attrs.get("name"), what])) + (f" ({fixed})" if fixed else "")


def axis_title(frame: SummaryFrame, name: str, panel: pd.DataFrame) -> str:
    """Return a factor's display name, with those of the factors that change along with it, as in `cases`."""
    along = []
    if name in frame.factors:
        along = [
            other for other in varying_columns(panel, frame.factors) if is_determined_by(panel, other, [name])
        ]
    others = [frame.names.name(other) for other in along if other != name]
    return wrap_text(frame.names.name(name) + (f" (with {listing(others)})" if others else ""))


def set_level_ticks(
    frame: SummaryFrame, axes: Axes, axis: Literal["x", "y"], name: str, values: list[object]
) -> None:
    shown = range(0, len(values), math.ceil(len(values) / _MAX_TICKS))
    texts = [wrap_text(frame.names.value(name, values[i]) or "none", 16) for i in shown]
    if axis == "y":
        axes.set_yticks(shown, texts)
    elif sum(map(len, texts)) > 28:
        axes.set_xticks(shown, texts, rotation=45, ha="right", rotation_mode="anchor")
    else:
        axes.set_xticks(shown, texts)


def notes_on_infinite_figures(frame: SummaryFrame) -> list[str]:
    infinite = frame.rows[np.isinf(frame.rows["value"])]
    if infinite.empty:
        return []
    estimators = listing((frame.names.value("estimator", name) for name in infinite["estimator"].unique()), 5)
    return [f"The plot leaves out {count(len(infinite), 'infinite figure')}, of {estimators}."]


def explain_if_empty(axes: Axes, rows: pd.DataFrame) -> None:
    if rows["value"].isna().all():
        reason = "no usable fits" if rows[FAILED].any() else "no fit has what this measure needs"
        axes.text(0.5, 0.5, reason, transform=axes.transAxes, ha="center", va="center", color="0.4")
