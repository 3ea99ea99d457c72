"""The line plot: a measure against one factor, option or coordinate, with a line for each estimator."""

import math
from typing import cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from simsweep.analysis.plots import facets
from simsweep.analysis.plots.facets import HIGH, LOW, SERIES
from simsweep.analysis.plots.style import (
    GUIDE_STYLE,
    LineStyle,
    ShownFigure,
    add_title_and_legend,
    new_panel_grid,
    wrap_text,
)
from simsweep.analysis.summary.frame import TRUTH, SummaryFrame
from simsweep.core.arrays import Array
from simsweep.files.result_truths import has_truth_by_estimator

_TRUTH_STYLE: LineStyle = {"color": "black", "linewidth": 1, "linestyle": (0, (1, 1.5))}


def line(frame: SummaryFrame, x: str | None, y: str | None) -> ShownFigure:
    """Draw the frame's measure against ``x``. ``y`` is unused: all plots of measures take both."""
    x = next(iter(facets.choose_axes(frame, [x])), "model")
    frame = facets.prepare_frame(frame, [x])
    facet_panels = facets.split_into_panels(frame, [x])
    figure, grid = new_panel_grid(len(facet_panels), facets.panels_per_parameter(facet_panels))
    styles, levels = facets.series_styles(frame.rows), facets.levels_of(frame.rows, x)
    numbers = _numeric_levels(frame, x)
    band_opacity = min(0.18, 0.6 / max(len(styles), 1))  # many bands would hide the lines
    first_axes_of_parameter: dict[str, Axes] = {}
    for axes, (title, rows) in zip(grid, facet_panels, strict=True):
        if (first := first_axes_of_parameter.setdefault(rows["parameter"].iloc[0], axes)) is not axes:
            axes.sharey(first)
        for i, series in enumerate(styles):
            own = rows[rows[SERIES] == series]
            if own["value"].isna().all():
                continue
            if not numbers:
                shift = 0.3 * ((i + 0.5) / len(styles) - 0.5)
                _draw_points(axes, facets.level_positions(own, x, levels) + shift, own, styles[series])
            elif own[x].isna().all():  # an estimator without the swept option is a horizontal line
                styles[series] = styles[series] | {"marker": ""}
                ends = np.array([numbers[0], numbers[-1]])
                _draw_line(axes, ends, own.iloc[[0, 0]], styles[series], band_opacity)
            else:
                own = own.sort_values(x)
                if len(own) > 30:
                    styles[series] = styles[series] | {"marker": ""}
                _draw_line(axes, own[x].to_numpy(float), own, styles[series], band_opacity)
        if x != frame.alpha:
            for guide in facets.guide_values(frame, rows):
                axes.axhline(guide, **GUIDE_STYLE)
        elif numbers:
            axes.plot(numbers, numbers, **GUIDE_STYLE)
        if numbers:
            _set_numeric_axis(frame, axes, x, numbers)
        else:
            facets.set_level_ticks(frame, axes, "x", x, levels)
            axes.set_xlim(-0.6, len(levels) - 0.4)
        facets.explain_if_empty(axes, rows)
        axes.set(
            title=wrap_text(title),
            xlabel=facets.axis_title(frame, x, rows),
            ylabel=wrap_text(facets.measure_title(frame), 30),
        )
    if facets.measure_of(frame) == "mean" and len(numbers) > 1 and not has_truth_by_estimator(frame.summary):
        for axes, (_, rows) in zip(grid, facet_panels, strict=True):
            truth = rows.groupby(x)[TRUTH].first().dropna()
            if len(truth) > 1:
                axes.plot(truth.index, truth, **_TRUTH_STYLE)
                styles["true value"] = _TRUTH_STYLE
    return add_title_and_legend(figure, facets.plot_title(frame), styles)


def _numeric_levels(frame: SummaryFrame, x: str) -> list[float]:
    """Return the sorted levels of ``x`` if all are finite numbers and no scenario lacks one, or else []."""
    column = frame.rows[x]
    if column.dtype.kind not in "if" or np.isinf(column).any():
        return []
    if x in frame.factors and column.isna().any():
        return []
    if (column.isna().groupby(frame.rows[SERIES]).nunique() > 1).any():  # an option that is null in a sweep
        return []
    return cast(list[float], sorted(column.dropna().unique().tolist()))


def _draw_line(axes: Axes, at: Array, rows: pd.DataFrame, style: LineStyle, band_opacity: float) -> None:
    known = np.isfinite(rows["value"].to_numpy())
    padded = np.pad(known, 1)
    alone = known & ~padded[:-2] & ~padded[2:]  # a point with no neighbour can have no band
    if alone.any():
        _draw_points(axes, at[alone], rows[alone], style)
    if (known & ~alone).any():
        axes.fill_between(at, rows[LOW], rows[HIGH], color=style["color"], alpha=band_opacity, linewidth=0)
        axes.plot(at, rows["value"].to_numpy(), markersize=4, linewidth=1.3, **style)


def _draw_points(axes: Axes, at: Array, rows: pd.DataFrame, style: LineStyle) -> None:
    style = style | {"linestyle": ""}
    axes.plot(at, rows["value"].to_numpy(), markersize=5, **style)
    axes.vlines(at, rows[LOW], rows[HIGH], color=style["color"], linewidth=1.3)


def _set_numeric_axis(frame: SummaryFrame, axes: Axes, x: str, numbers: list[float]) -> None:
    """Make the x axis logarithmic if the levels are spread that way, and tick the levels if they are few."""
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
