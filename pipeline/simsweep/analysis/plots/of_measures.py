"""Plots of one measure in all scenarios: lollipops, heat maps and nested loops."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from simsweep.analysis.plots import facets
from simsweep.analysis.plots.facets import HIGH, LOW, SERIES, levels, places
from simsweep.analysis.plots.style import GUIDE, ShownFigure, finish, panels, wrapped
from simsweep.analysis.summary.design import coded, free_factors, varying
from simsweep.analysis.summary.frame import FAILED, SCENARIO, Frame
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError

#: In inches: the height of a plot, and of one column of lollipops.
_TALLEST, _TALLEST_COLUMN = 20, 12.5
_MOST_COLUMNS = 4
_LONGEST_LABEL = 60
_MOST_STACKED = 12


def lollipop(frame: Frame, x: str | None, y: str | None) -> ShownFigure:
    frame = facets.prepared(frame, [])
    rows, factors = frame.rows, varying(frame.rows, frame.factors) or ["model"]
    looks, parts = facets.looks_of(rows, linestyle=""), facets.split(frame, frame.factors)
    named = {row[SCENARIO]: frame.describe(row, factors) for row in facets.distinct(rows, SCENARIO)}
    each = 0.1 + 0.07 * max(len(looks), 1)
    fitting = max(int(_TALLEST_COLUMN / each), 1)
    columns = []
    for title, part in parts:
        scenarios = part[SCENARIO].unique()
        columns += [
            (title, part, c.tolist()) for c in np.array_split(scenarios, math.ceil(len(scenarios) / fitting))
        ]
    height = max(len(column) for *_, column in columns) * each + 0.9
    side_by_side = min(len(columns), _MOST_COLUMNS if len(columns) % 3 else 3)
    if height * math.ceil(len(columns) / side_by_side) > _TALLEST:
        by = ["parameter", *free_factors(rows, frame.factors)]
        raise facets.too_large(f"have {sum(len(c) for *_, c in columns):,} rows", rows, by, fitting)
    share_labels = all(column == columns[0][2] for *_, column in columns)
    label_width = min(max(map(len, named.values())), _LONGEST_LABEL) * 0.065
    width = 2.8 + label_width / (side_by_side if share_labels else 1)
    figure, grid = panels(len(columns), side_by_side, (width, height))
    for axes, (title, part, column) in zip(grid, columns, strict=True):
        guides = facets.guides_of(frame, part) or [0.0]
        ends = part[["value", LOW, HIGH]].to_numpy()
        ends = np.append(ends[np.isfinite(ends)], guides)
        axes.update_datalim([(ends.min(), 0), (ends.max(), 0)])  # one scale for a parameter's columns
        part = part[part[SCENARIO].isin(column)]
        for i, (series, style) in enumerate(looks.items()):
            own = part[part[SERIES] == series]
            at = places(own, SCENARIO, column) + 0.7 * ((i + 0.5) / len(looks) - 0.5)
            axes.hlines(at, guides[0], own["value"], color=style["color"], linewidth=0.7, alpha=0.5)
            axes.hlines(at, own[LOW], own[HIGH], color=style["color"], linewidth=1.8)
            axes.plot(own["value"].to_numpy(), at, markersize=4.5, **style)
            for place in at[(own["value"].isna() & (own[FAILED] > 0)).to_numpy()]:
                axes.text(guides[0], place, " failed", color=style["color"], va="center", fontsize=7)
        for guide in guides:
            axes.axvline(guide, **GUIDE)
        for k in range(0, len(column), 2):
            axes.axhspan(k - 0.5, k + 0.5, color="0.95", zorder=-1)
        facets.explain_if_empty(axes, part)
        axes.set_yticks(
            range(len(column)), [wrapped(named[scenario], _LONGEST_LABEL) for scenario in column], fontsize=8
        )
        if share_labels and grid.index(axes) % side_by_side:
            axes.tick_params(labelleft=False)
        axes.xaxis.set_major_locator(MaxNLocator(4))
        axes.set(title=wrapped(title), xlabel=facets.measure_title(frame), ylim=(len(column) - 0.5, -0.5))
    return finish(figure, facets.heading(frame), looks)


def heatmap(frame: Frame, x: str | None, y: str | None) -> ShownFigure:
    chosen = facets.choose_axes(frame, [x, y])
    if len(set(chosen)) < len(chosen):
        raise InputError("A heat map needs two different factors. Change --x or --y.")
    frame = facets.prepared(frame, chosen)
    x, y = [*chosen, SERIES, "model"][:2]  # with fewer than two factors, the estimators stand in
    rows, parts = frame.rows, facets.split(frame, [x, y], by_series=SERIES not in (x, y))
    across, down = levels(rows, x), levels(rows, y)
    figure, grid = panels(len(parts), facets.per_row(parts), (4.2, 3.2))
    for axes, (title, part) in zip(grid, parts, strict=True):
        centre = next(iter(facets.guides_of(frame, part)), None)
        if frame.kind(facets.measure_of(frame)).ideal == "most" and centre != 0:
            centre = None  # power has a line at the tests' level, but is not best there
        scale = _colour_scale(rows.loc[rows["parameter"] == part["parameter"].iloc[0], "value"], centre)
        cells = np.full((len(down), len(across)), np.nan)
        cells[places(part, y, down), places(part, x, across)] = part["value"]
        colours = "viridis" if centre is None else "PuOr_r"
        image = axes.imshow(cells, colours, scale, origin="lower", aspect="auto", interpolation="nearest")
        axes.patch.set(hatch="///", edgecolor="0.8")  # shows through where there is no value
        if len(across) <= 6 and len(down) <= 12:
            _write_values(axes, image, cells, ".3f" if centre else ".2g")
        facets.name_ticks(frame, axes, "x", x, across)
        facets.name_ticks(frame, axes, "y", y, down)
        xlabel, ylabel = ("estimator" if n == SERIES else facets.axis_title(frame, n, part) for n in (x, y))
        axes.set(title=wrapped(title), xlabel=xlabel, ylabel=ylabel)
        bar = figure.colorbar(image, ax=axes, label=facets.measure_title(frame))
        if frame.kind(facets.measure_of(frame)).share:
            bar.ax.set_ylim(*np.clip(bar.ax.get_ylim(), 0, 1))
    return finish(figure, facets.heading(frame, with_intervals=False))


def _colour_scale(values: pd.Series, centre: float | None) -> Normalize:
    values = values[np.isfinite(values)]
    if values.empty:
        return Normalize(0, 1)
    if centre is None:
        return Normalize(values.min(), values.max())
    reach = (values - centre).abs().max() or 1
    return Normalize(centre - reach, centre + reach)


def _write_values(axes: Axes, image: AxesImage, cells: Array, form: str) -> None:
    for (i, j), value in np.ndenumerate(cells):
        if np.isfinite(value):
            brightness = np.dot(image.cmap(image.norm(value))[:3], [0.3, 0.6, 0.1])
            colour = "white" if brightness < 0.5 else "black"
            axes.text(j, i, format(value, form), ha="center", va="center", fontsize=7, color=colour)


def nested_loop(frame: Frame, x: str | None, y: str | None) -> ShownFigure:
    """Scenarios in the order of nested loops over the factors (Rücker and Schwarzer, 2014)."""
    frame = facets.prepared(frame, [])
    rows, parts = frame.rows, facets.split(frame, frame.factors)
    if len(parts) > _MOST_STACKED:
        raise facets.too_large(f"have {len(parts)} panels", rows, ["parameter"], _MOST_STACKED)
    free = sorted(free_factors(rows, frame.factors), key=lambda name: rows[name].nunique()) or ["model"]
    factors = list(dict.fromkeys([*free, *varying(rows, frame.factors)]))
    design = rows.drop_duplicates(SCENARIO)
    design = design.iloc[np.lexsort([coded(design[name])[0] for name in reversed(free)])]
    order, edges = design[SCENARIO].tolist(), np.arange(len(design) + 1) + 0.5
    looks, steps = facets.looks_of(rows, marker=""), np.repeat(edges, 2)[1:-1]
    heights = [min(2.4, 15 / len(parts))] * len(parts) + [0.5 * len(factors) + 0.1]
    figure = ShownFigure((min(7 + len(order) / 25, 15), sum(heights) + 1.2), layout="constrained")
    *figure.panels, ladder = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    for axes, (title, part) in zip(figure.panels, parts, strict=True):
        for series, style in looks.items():
            own, figures = part[part[SERIES] == series], np.full((len(order), 3), np.nan)
            figures[places(own, SCENARIO, order)] = own[["value", LOW, HIGH]]
            value, low, high = np.repeat(figures, 2, axis=0).T
            axes.fill_between(steps, low, high, color=style["color"], alpha=0.15, linewidth=0)
            axes.plot(steps, value, linewidth=1.2, **style)
        for guide in facets.guides_of(frame, part):
            axes.axhline(guide, **GUIDE)
        facets.explain_if_empty(axes, part)
        axes.set(title=title, ylabel=wrapped(facets.measure_title(frame), 30))
    _draw_ladder(frame, ladder, design, factors, edges)
    return finish(figure, facets.heading(frame), looks)


def _draw_ladder(frame: Frame, axes: Axes, design: pd.DataFrame, factors: list[str], edges: Array) -> None:
    """Each factor's level in each scenario, as steps."""
    for i, name in enumerate(factors):
        values = levels(frame.rows, name)
        heights = 0.45 * places(design, name, values) / max(len(values) - 1, 1) - i
        axes.stairs(heights, edges, baseline=None, color="0.3")
        texts = [frame.names.value(name, value) or "none" for value in values]
        listed = texts if len(texts) <= 10 else [*texts[:3], "...", texts[-1]]
        axes.text(0.5, 0.53 - i, f"{frame.names.name(name)}: {', '.join(listed)}", fontsize=8)
    axes.set(yticks=[], ylim=(0.9 - len(factors), 0.9), xlabel="scenario", xlim=(edges[0], edges[-1]))
    axes.spines["left"].set_visible(False)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
