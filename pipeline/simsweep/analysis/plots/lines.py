"""A measure against one factor, option or coordinate, with a line for each estimator."""

import math
from typing import cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from simsweep.analysis.plots import facets
from simsweep.analysis.plots.facets import HIGH, LOW, SERIES
from simsweep.analysis.plots.style import GUIDE, Look, ShownFigure, finish, panels, wrapped
from simsweep.analysis.summary.frame import TRUTH, Frame
from simsweep.core.arrays import Array

_TRUTH: Look = {"color": "black", "linewidth": 1, "linestyle": (0, (1, 1.5))}


def line(frame: Frame, x: str | None, y: str | None) -> ShownFigure:
    x = next(iter(facets.choose_axes(frame, [x])), "model")
    frame = facets.prepared(frame, [x])
    parts = facets.split(frame, [x])
    figure, grid = panels(len(parts), facets.per_row(parts))
    looks, values = facets.looks_of(frame.rows), facets.levels(frame.rows, x)
    numbers = _numbers(frame, x)
    shade = min(0.18, 0.6 / max(len(looks), 1))  # many bands would hide the lines
    first_of: dict[str, Axes] = {}
    for axes, (title, part) in zip(grid, parts, strict=True):
        if (first := first_of.setdefault(part["parameter"].iloc[0], axes)) is not axes:
            axes.sharey(first)
        for i, series in enumerate(looks):
            own = part[part[SERIES] == series]
            if own["value"].isna().all():
                continue
            if not numbers:
                shift = 0.3 * ((i + 0.5) / len(looks) - 0.5)
                _draw_points(axes, facets.places(own, x, values) + shift, own, looks[series])
            elif own[x].isna().all():  # it lacks the swept option, so it is a level to compare with
                looks[series] = looks[series] | {"marker": ""}
                _draw_line(axes, np.array([numbers[0], numbers[-1]]), own.iloc[[0, 0]], looks[series], shade)
            else:
                own = own.sort_values(x)
                if len(own) > 30:
                    looks[series] = looks[series] | {"marker": ""}
                _draw_line(axes, own[x].to_numpy(float), own, looks[series], shade)
        if x != frame.alpha:
            for guide in facets.guides_of(frame, part):
                axes.axhline(guide, **GUIDE)
        elif numbers:
            axes.plot(numbers, numbers, **GUIDE)
        if numbers:
            _scale_numbers(frame, axes, x, numbers)
        else:
            facets.name_ticks(frame, axes, "x", x, values)
            axes.set_xlim(-0.6, len(values) - 0.4)
        facets.explain_if_empty(axes, part)
        axes.set(
            title=wrapped(title),
            xlabel=facets.axis_title(frame, x, part),
            ylabel=wrapped(facets.measure_title(frame), 30),
        )
    if facets.measure_of(frame) == "mean" and len(numbers) > 1:
        for axes, (_, part) in zip(grid, parts, strict=True):
            truth = part.groupby(x)[TRUTH].first().dropna()
            if len(truth) > 1:
                axes.plot(truth.index, truth, **_TRUTH)
                looks["true value"] = _TRUTH
    return finish(figure, facets.heading(frame), looks)


def _numbers(frame: Frame, x: str) -> list[float]:
    """The levels, if a numeric axis has a place for each: none is infinite, and no scenario lacks one."""
    column = frame.rows[x]
    if column.dtype.kind not in "if" or np.isinf(column).any():
        return []
    if x in frame.factors and column.isna().any():
        return []
    return cast(list[float], sorted(column.dropna().unique().tolist()))


def _draw_line(axes: Axes, at: Array, rows: pd.DataFrame, style: Look, shade: float) -> None:
    known = np.isfinite(rows["value"].to_numpy())
    padded = np.pad(known, 1)
    alone = known & ~padded[:-2] & ~padded[2:]  # a band needs two neighbours
    if alone.any():
        _draw_points(axes, at[alone], rows[alone], style)
    if (known & ~alone).any():
        axes.fill_between(at, rows[LOW], rows[HIGH], color=style["color"], alpha=shade, linewidth=0)
        axes.plot(at, rows["value"].to_numpy(), markersize=4, linewidth=1.3, **style)


def _draw_points(axes: Axes, at: Array, rows: pd.DataFrame, style: Look) -> None:
    style = style | {"linestyle": ""}
    axes.plot(at, rows["value"].to_numpy(), markersize=5, **style)
    axes.vlines(at, rows[LOW], rows[HIGH], color=style["color"], linewidth=1.3)


def _scale_numbers(frame: Frame, axes: Axes, x: str, numbers: list[float]) -> None:
    """Logarithmic if the levels are spread like that, and with a tick at each level if they are few."""
    names = [frame.names.labels.get(f"{x}.{frame.names.value('', number)}") for number in numbers]
    first, last = numbers[0], numbers[-1]
    if len(numbers) > 2 and first > 0 and last >= 8 * first and np.median(numbers) < last / 2.5:
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    elif not any(names) and (len(numbers) > 5 or (np.diff(numbers) < (last - first) / 10).any()):
        return
    step = 1 if any(names) else math.ceil(len(numbers) / 7)
    digits = next(d for d in range(3, 18) if len({f"{number:.{d}g}" for number in numbers}) == len(numbers))
    texts = [
        name or f"{number:.{max(digits, 6 if abs(number) >= 100 else 0)}g}"
        for name, number in zip(names, numbers, strict=True)
    ]
    axes.set_xticks(numbers[::step], texts[::step])
