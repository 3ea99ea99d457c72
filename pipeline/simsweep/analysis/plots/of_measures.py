"""Plots of one measure in all scenarios: lollipops, heat maps and nested loops."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from simsweep.analysis.plots import facets
from simsweep.analysis.plots.facets import HIGH, LOW, SERIES, level_positions, levels_of
from simsweep.analysis.plots.style import (
    GUIDE_STYLE,
    ShownFigure,
    add_title_and_legend,
    new_panel_grid,
    wrap_text,
)
from simsweep.analysis.summary.design import free_factors, level_codes, varying_columns
from simsweep.analysis.summary.frame import FAILED, SCENARIO, SummaryFrame
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError

#: The limits on the height of a lollipop plot, and of one of its columns of scenarios.
_MAX_HEIGHT_INCHES = 20
_MAX_COLUMN_HEIGHT_INCHES = 12.5
_MAX_LOLLIPOP_COLUMNS = 4
_MAX_LABEL_CHARACTERS = 60
_MAX_NESTED_LOOP_PANELS = 12


def lollipop(frame: SummaryFrame, x: str | None, y: str | None) -> ShownFigure:
    """Draw a row for each scenario, with a stick from the guide line, or 0, to each estimator's value.

    ``x`` and ``y`` are unused: all plots of measures take both.
    """
    frame = facets.prepare_frame(frame, [])
    rows, factors = frame.rows, varying_columns(frame.rows, frame.factors) or ["model"]
    styles, facet_panels = (
        facets.series_styles(rows, linestyle=""),
        facets.split_into_panels(frame, frame.factors),
    )
    scenario_labels = {
        row[SCENARIO]: frame.describe(row, factors) for row in facets.first_rows(rows, SCENARIO)
    }
    inches_per_scenario = 0.1 + 0.07 * max(len(styles), 1)
    scenarios_per_column = max(int(_MAX_COLUMN_HEIGHT_INCHES / inches_per_scenario), 1)
    columns = []
    for title, panel_rows in facet_panels:
        scenarios = panel_rows[SCENARIO].unique()
        columns += [
            (title, panel_rows, c.tolist())
            for c in np.array_split(scenarios, math.ceil(len(scenarios) / scenarios_per_column))
        ]
    height = max(len(column) for *_, column in columns) * inches_per_scenario + 0.9
    side_by_side = min(len(columns), _MAX_LOLLIPOP_COLUMNS if len(columns) % 3 else 3)
    if height * math.ceil(len(columns) / side_by_side) > _MAX_HEIGHT_INCHES:
        by = ["parameter", *free_factors(rows, frame.factors)]
        raise facets.too_large_error(
            f"have {sum(len(c) for *_, c in columns):,} rows", rows, by, scenarios_per_column
        )
    share_labels = all(column == columns[0][2] for *_, column in columns)
    label_width = min(max(map(len, scenario_labels.values())), _MAX_LABEL_CHARACTERS) * 0.065
    width = 2.8 + label_width / (side_by_side if share_labels else 1)
    figure, grid = new_panel_grid(len(columns), side_by_side, (width, height))
    for axes, (title, panel_rows, column) in zip(grid, columns, strict=True):
        guides = facets.guide_values(frame, panel_rows) or [0.0]
        ends = panel_rows[["value", LOW, HIGH]].to_numpy()
        ends = np.append(ends[np.isfinite(ends)], guides)
        axes.update_datalim([(ends.min(), 0), (ends.max(), 0)])  # one scale for a parameter's columns
        panel_rows = panel_rows[panel_rows[SCENARIO].isin(column)]
        for i, (series, style) in enumerate(styles.items()):
            own = panel_rows[panel_rows[SERIES] == series]
            at = level_positions(own, SCENARIO, column) + 0.7 * ((i + 0.5) / len(styles) - 0.5)
            axes.hlines(at, guides[0], own["value"], color=style["color"], linewidth=0.7, alpha=0.5)
            axes.hlines(at, own[LOW], own[HIGH], color=style["color"], linewidth=1.8)
            axes.plot(own["value"].to_numpy(), at, markersize=4.5, **style)
            for place in at[(own["value"].isna() & (own[FAILED] > 0)).to_numpy()]:
                axes.text(guides[0], place, " failed", color=style["color"], va="center", fontsize=7)
        for guide in guides:
            axes.axvline(guide, **GUIDE_STYLE)
        for k in range(0, len(column), 2):
            axes.axhspan(k - 0.5, k + 0.5, color="0.95", zorder=-1)
        facets.explain_if_empty(axes, panel_rows)
        axes.set_yticks(
            range(len(column)),
            [wrap_text(scenario_labels[scenario], _MAX_LABEL_CHARACTERS) for scenario in column],
            fontsize=8,
        )
        if share_labels and grid.index(axes) % side_by_side:
            axes.tick_params(labelleft=False)
        axes.xaxis.set_major_locator(MaxNLocator(4))
        axes.set(title=wrap_text(title), xlabel=facets.measure_title(frame), ylim=(len(column) - 0.5, -0.5))
    return add_title_and_legend(figure, facets.plot_title(frame), styles)


def heatmap(frame: SummaryFrame, x: str | None, y: str | None) -> ShownFigure:
    chosen = facets.choose_axes(frame, [x, y])
    if len(set(chosen)) < len(chosen):
        raise InputError("A heat map needs two different factors. Change --x or --y.")
    frame = facets.prepare_frame(frame, chosen)
    x, y = [*chosen, SERIES, "model"][:2]  # with fewer than two factors, the estimators stand in
    rows, facet_panels = frame.rows, facets.split_into_panels(frame, [x, y], by_series=SERIES not in (x, y))
    x_levels, y_levels = levels_of(rows, x), levels_of(rows, y)
    figure, grid = new_panel_grid(len(facet_panels), facets.panels_per_parameter(facet_panels), (4.2, 3.2))
    for axes, (title, panel_rows) in zip(grid, facet_panels, strict=True):
        guides = facets.guide_values(frame, panel_rows)
        centre = guides[0] if len(guides) == 1 else None
        if frame.kind(facets.measure_of(frame)).ideal == "most" and centre != 0:
            centre = None  # power has a line at the tests' level, but is not best there
        scale = _colour_scale(rows.loc[rows["parameter"] == panel_rows["parameter"].iloc[0], "value"], centre)
        cells = np.full((len(y_levels), len(x_levels)), np.nan)
        cells[level_positions(panel_rows, y, y_levels), level_positions(panel_rows, x, x_levels)] = (
            panel_rows["value"]
        )
        colours = "viridis" if centre is None else "PuOr_r"
        image = axes.imshow(cells, colours, scale, origin="lower", aspect="auto", interpolation="nearest")
        axes.patch.set(hatch="///", edgecolor="0.8")  # shows through where there is no value
        if len(x_levels) <= 6 and len(y_levels) <= 12:
            _write_values(axes, image, cells, ".3f" if centre else ".2g")
        facets.set_level_ticks(frame, axes, "x", x, x_levels)
        facets.set_level_ticks(frame, axes, "y", y, y_levels)
        xlabel, ylabel = (
            "estimator" if n == SERIES else facets.axis_title(frame, n, panel_rows) for n in (x, y)
        )
        axes.set(title=wrap_text(title), xlabel=xlabel, ylabel=ylabel)
        bar = figure.colorbar(image, ax=axes, label=facets.measure_title(frame))
        if frame.kind(facets.measure_of(frame)).share:
            bar.ax.set_ylim(*np.clip(bar.ax.get_ylim(), 0, 1))
    return add_title_and_legend(figure, facets.plot_title(frame, with_intervals=False))


def _colour_scale(values: pd.Series, centre: float | None) -> Normalize:
    """Return a scale that spans the finite values, and is symmetric about ``centre`` if there is one."""
    values = values[np.isfinite(values)]
    if values.empty:
        return Normalize(0, 1)
    if centre is None:
        return Normalize(values.min(), values.max())
    reach = (values - centre).abs().max() or 1
    return Normalize(centre - reach, centre + reach)


def _write_values(axes: Axes, image: AxesImage, cells: Array, number_format: str) -> None:
    for (i, j), value in np.ndenumerate(cells):
        if np.isfinite(value):
            brightness = np.dot(image.cmap(image.norm(value))[:3], [0.3, 0.6, 0.1])
            colour = "white" if brightness < 0.5 else "black"
            axes.text(j, i, format(value, number_format), ha="center", va="center", fontsize=7, color=colour)


def nested_loop(frame: SummaryFrame, x: str | None, y: str | None) -> ShownFigure:
    """Draw all scenarios along one axis, in the order of nested loops over the factors.

    See Rücker and Schwarzer (2014). ``x`` and ``y`` are unused.
    """
    frame = facets.prepare_frame(frame, [])
    rows, facet_panels = frame.rows, facets.split_into_panels(frame, frame.factors)
    if len(facet_panels) > _MAX_NESTED_LOOP_PANELS:
        raise facets.too_large_error(
            f"have {len(facet_panels)} panels", rows, ["parameter"], _MAX_NESTED_LOOP_PANELS
        )
    free = sorted(free_factors(rows, frame.factors), key=lambda name: rows[name].nunique()) or ["model"]
    factors = list(dict.fromkeys([*free, *varying_columns(rows, frame.factors)]))
    design = rows.drop_duplicates(SCENARIO)
    design = design.iloc[np.lexsort([level_codes(design[name])[0] for name in reversed(free)])]
    order, edges = design[SCENARIO].tolist(), np.arange(len(design) + 1) + 0.5
    styles, steps = facets.series_styles(rows, marker=""), np.repeat(edges, 2)[1:-1]
    heights = [min(2.4, 15 / len(facet_panels))] * len(facet_panels) + [0.5 * len(factors) + 0.1]
    figure = ShownFigure((min(7 + len(order) / 25, 15), sum(heights) + 1.2), layout="constrained")
    *figure.panels, factor_axes = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    for axes, (title, panel_rows) in zip(figure.panels, facet_panels, strict=True):
        for series, style in styles.items():
            own, ends = panel_rows[panel_rows[SERIES] == series], np.full((len(order), 3), np.nan)
            ends[level_positions(own, SCENARIO, order)] = own[["value", LOW, HIGH]]
            value, low, high = np.repeat(ends, 2, axis=0).T
            axes.fill_between(steps, low, high, color=style["color"], alpha=0.15, linewidth=0)
            axes.plot(steps, value, linewidth=1.2, **style)
        for guide in facets.guide_values(frame, panel_rows):
            axes.axhline(guide, **GUIDE_STYLE)
        facets.explain_if_empty(axes, panel_rows)
        axes.set(title=title, ylabel=wrap_text(facets.measure_title(frame), 30))
    _draw_factor_steps(frame, factor_axes, design, factors, edges)
    return add_title_and_legend(figure, facets.plot_title(frame), styles)


def _draw_factor_steps(
    frame: SummaryFrame, axes: Axes, design: pd.DataFrame, factors: list[str], edges: Array
) -> None:
    """Draw a step line for each factor, whose height shows its level in each scenario."""
    for i, name in enumerate(factors):
        values = levels_of(frame.rows, name)
        heights = 0.45 * level_positions(design, name, values) / max(len(values) - 1, 1) - i
        axes.stairs(heights, edges, baseline=None, color="0.3")
        texts = [frame.names.value(name, value) or "none" for value in values]
        listed = texts if len(texts) <= 10 else [*texts[:3], "...", texts[-1]]
        axes.text(0.5, 0.53 - i, f"{frame.names.name(name)}: {', '.join(listed)}", fontsize=8)
    axes.set(yticks=[], ylim=(0.9 - len(factors), 0.9), xlabel="scenario", xlim=(edges[0], edges[-1]))
    axes.spines["left"].set_visible(False)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
