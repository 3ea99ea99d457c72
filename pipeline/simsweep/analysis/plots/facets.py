"""Decide which factors go along a plot's axes, which split it into panels, and what the texts say."""

import math
import shlex
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from simsweep.analysis.plots.intervals import normal_interval, wilson_interval
from simsweep.analysis.plots.style import Look, look, say_empty, wrapped
from simsweep.analysis.results.selection import label
from simsweep.analysis.summary.design import coded, combinations, follows, free_factors, varying
from simsweep.analysis.summary.frame import FAILED, NOMINAL, TRUTH, VECTOR, Frame
from simsweep.analysis.text.estimator_titles import estimator_titles
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, listing, require_known
from simsweep.core.values import show

#: Columns that plots add to a frame: the ends of the Monte Carlo interval, and the legend's entry.
LOW, HIGH, SERIES = ":low", ":high", ":series"
MOST_PANELS = 30


class Panel(NamedTuple):
    title: str
    rows: pd.DataFrame


def prepared(frame: Frame, on_axes: list[str]) -> Frame:
    """The rows to draw, with their intervals and series. Along a curve, its elements are one parameter."""
    rows = frame.rows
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


def distinct(rows: pd.DataFrame, name: str) -> list[dict[str, object]]:
    """The first row of each level."""
    return list(rows.drop_duplicates(name).to_dict("records"))


def looks_of(rows: pd.DataFrame, **changes: str) -> dict[str, Look]:
    """For each series that has something to draw."""
    drawn = rows.loc[np.isfinite(rows["value"]), SERIES].unique()
    return {name: look(i) | changes for i, name in enumerate(rows[SERIES].unique()) if name in drawn}


def levels(rows: pd.DataFrame, name: str) -> list[object]:
    return coded(rows[name])[1]


def places(rows: pd.DataFrame, name: str, among: list[object]) -> Array:
    place = {label(value): i for i, value in enumerate(among)}
    return np.array([place[label(value)] for value in rows[name].tolist()], dtype=int)


def choose_axes(frame: Frame, given: list[str | None]) -> list[str]:
    """By default a curve's coordinate, a test's effect size, swept options, and then the other factors.

    Numbers and many levels come first. There are fewer axes if few things vary.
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
    options = sorted(varying(rows, frame.options), key=rank)
    ranked = [*curves, *_effect_sizes(frame, factors), *options, *factors, *varying(rows, tests)]
    ranked = [name for name in dict.fromkeys(ranked) if name not in chosen]
    return [name or ranked.pop(0) for name in given if name or ranked]


def _effect_sizes(frame: Frame, factors: list[str]) -> list[str]:
    """For a power curve, the factors that lead away from the null hypothesis."""
    rows, measure = frame.rows, measure_of(frame)
    if measure != "power" and frame.kind(measure).source != "p_value":
        return []
    if null := frame.summary.attrs.get("null_scenario"):
        return [name for name in factors if name in null]
    varies = not follows(rows, TRUTH, ["parameter"])
    return [name for name in factors if varies and follows(rows, TRUTH, ["parameter", name])]


def split(frame: Frame, placed: list[str], by_series: bool = False) -> list[Panel]:
    """A panel for each parameter, and each combination of the factors that are not ``placed`` within it.

    Its title names all that it holds fixed and other panels do not. A panel without a figure stays only if
    failed fits are the reason.
    """
    rows = frame.rows
    tests = [name for name in varying(rows, [frame.alpha] if frame.alpha else []) if name not in placed]
    free = [name for name in free_factors(rows, frame.factors, placed) if name not in placed]
    by = ["parameter", *([SERIES] if by_series else []), *free, *tests]
    parts = [part for _, part in rows.groupby([coded(rows[name])[0] for name in by])]
    kept = [part for part in parts if part["value"].notna().any() or part[FAILED].any()] or parts[:1]
    if len(kept) > MOST_PANELS:
        raise too_large(f"have {len(kept):,} panels", pd.concat(kept), by, MOST_PANELS)
    others = [name for name in varying(rows, frame.factors) if name not in placed]
    found = []
    for part in kept:
        row, fixed = part.iloc[0], [name for name in others if not varying(part, [name])]
        setting = ", ".join(
            filter(None, [row[SERIES] if by_series else "", frame.describe(row, fixed + tests)])
        )
        found.append(Panel(": ".join(filter(None, [frame.describe(row, ["parameter"]), setting])), part))
    return found


def too_large(what: str, rows: pd.DataFrame, by: list[str], most: int) -> InputError:
    """Says which selection would leave at most so many combinations of ``by``."""
    left, fixed = rows, []
    for name in sorted(varying(rows, by), key=lambda name: -rows[name].nunique()):
        if combinations(left, by) > most and (name == SERIES or label(left[name].iloc[0])):
            name = "estimator" if name == SERIES else name
            fixed.append(f"--where {shlex.quote(f'{name}={label(left[name].iloc[0])}')}")
            left = left[left[name] == left[name].iloc[0]]
    sizes = (f"{'estimator' if n == SERIES else n} ({rows[n].nunique():,})" for n in varying(rows, by))
    if VECTOR in rows and rows["parameter"].nunique() > rows[VECTOR].nunique() + 1:
        other_way = " Or give --pool, for one figure per vector."
    elif set(varying(rows, by)) - {"parameter"}:
        other_way = " Or show all scenarios in one panel, with --kind nested_loop."
    else:
        other_way = ""
    return InputError(
        f"The plot would {what}, for the values of {listing(sizes)}. Narrow it, as with {' '.join(fixed)}."
        + other_way
    )


def per_row(parts: list[Panel]) -> int | None:
    """How many panels stand together, where that gives each parameter a row."""
    sizes = pd.Series([part.rows["parameter"].iloc[0] for part in parts]).value_counts()
    return int(sizes.iloc[0]) if len(sizes) > 1 and sizes.nunique() == 1 and 1 < sizes.iloc[0] <= 6 else None


def measure_of(frame: Frame) -> str:
    return str(frame.rows["measure"].iloc[0])


def measure_title(frame: Frame) -> str:
    title = frame.title(measure_of(frame))
    if frame.kind(measure_of(frame)).paired:
        return f"{title} against {frame.names.value('estimator', frame.summary.attrs['reference'])}"
    return title


def guides_of(frame: Frame, rows: pd.DataFrame) -> list[float]:
    """The values that a measure should have, or would have if nothing differed."""
    name = str(rows["measure"].iloc[0])
    kind = frame.kind(name)
    if kind.source == "p_value" and frame.alpha:
        return sorted(rows[frame.alpha].dropna().unique())
    if kind.ideal == "level":
        return sorted(rows[NOMINAL].unique())
    if name == "power":
        return sorted(1 - rows[NOMINAL].unique())
    if name == "rmse_ratio":
        return [1.0]
    return [0.0] if kind.paired or kind.ideal == "zero" else []


def heading(frame: Frame, with_intervals: bool = True) -> str:
    """The study, the measure, and all that has one value in the whole plot."""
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


def axis_title(frame: Frame, name: str, panel: pd.DataFrame) -> str:
    """A factor's name, and those of the factors that change along with it, as in `cases`."""
    along = []
    if name in frame.factors:
        along = [other for other in varying(panel, frame.factors) if follows(panel, other, [name])]
    others = [frame.names.name(other) for other in along if other != name]
    return wrapped(frame.names.name(name) + (f" (with {listing(others)})" if others else ""))


def name_ticks(frame: Frame, axes: Axes, axis: str, name: str, values: list[object], most: int = 12) -> None:
    shown = range(0, len(values), math.ceil(len(values) / most))
    texts = [wrapped(frame.names.value(name, values[i]) or "none", 16) for i in shown]
    if axis == "y":
        axes.set_yticks(shown, texts)
    elif sum(map(len, texts)) > 28:
        axes.set_xticks(shown, texts, rotation=45, ha="right", rotation_mode="anchor")
    else:
        axes.set_xticks(shown, texts)


def explain_if_empty(axes: Axes, rows: pd.DataFrame) -> None:
    if rows["value"].isna().all():
        say_empty(axes, "no usable fits" if rows[FAILED].any() else "no fit has what this measure needs")
