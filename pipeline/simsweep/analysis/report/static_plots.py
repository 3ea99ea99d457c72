"""The report's static plots, chosen to suit the study. They need no script, and print as they are."""

import base64
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from simsweep.analysis.plots import facets, lines, of_fits, of_measures, style
from simsweep.analysis.plots.annotations import Annotations
from simsweep.analysis.plots.fit_panels import FitsToPlot
from simsweep.analysis.plots.style import ShownFigure
from simsweep.analysis.reading.selection import select
from simsweep.analysis.report.claims import null_hypothesis
from simsweep.analysis.report.contents import ParameterGroup, Topic
from simsweep.analysis.report.scenario_regions import in_words
from simsweep.analysis.summary.design import count_combinations, free_factors
from simsweep.analysis.summary.frame import SCENARIO, VECTOR, SummaryFrame
from simsweep.analysis.text.display import DisplayNames
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError

_MAX_PARAMETERS = 4
_MAX_SCORES = 5
_MAX_PANELS = 12
_MAX_LOLLIPOPS = 80
_DOTS_PER_INCH = 130
_P_VALUES_CAPTION = (
    "The share of p-values at or below each level. An exact test of a true hypothesis follows the diagonal."
)
_NULL_P_VALUES_CAPTION = f"Where the null hypothesis holds. {_P_VALUES_CAPTION}"
_DENSITY_CAPTION = "The distributions of the estimates."
_ZIP_CAPTION = (
    "Each replication's interval. Those that miss the truth should lie above the dashed line, and no others."
)
#: Draws a plot with the given display names.
_DrawFunction = Callable[[DisplayNames], ShownFigure]


class StaticPlot(NamedTuple):
    title: str
    #: The width and the height are in CSS pixels.
    width: int
    height: int
    #: The image, in base64.
    png: str
    caption: str


def static_plots_of(
    groups: list[ParameterGroup], topics: list[Topic], names: DisplayNames
) -> Iterator[StaticPlot]:
    """Yield the plots of measures, and then those of the fits. ``names`` may hold formulas."""
    drawings: list[tuple[_DrawFunction, str]] = []
    for group in groups:
        own = [topic for topic in topics if topic.group is group]
        for measure in _measures_to_plot(group, own):
            having = [topic.name for topic in own if measure in topic.table_measures]
            frame = group.frame_of(measure, having[:_MAX_PARAMETERS])
            if not np.isfinite(frame.rows["value"]).any():
                continue
            draw, remark = _choose_measure_plot(frame, group)
            if len(having) > _MAX_PARAMETERS:
                remark = f"The first {_MAX_PARAMETERS} of {len(having):,} estimands. {remark}"
            subjects = [
                topic.subject for topic in own if topic.name in having[:_MAX_PARAMETERS] and topic.name
            ]
            about = f" of {in_words(subjects)}" if subjects else ""
            drawings.append((draw, f"The {group.frame.title(measure)}{about}. {remark}".strip()))
    for draw, caption in _choose_plots_of_fits(topics):
        if groups[0].summary.sizes["estimator"] > len(style.COLOURS):
            caption += f" At most {len(style.COLOURS)} of the estimators are drawn."
        drawings.append((draw, caption))
    for draw, caption in drawings:
        with style.styled():
            try:
                figure = draw(names)
                Annotations().add_to(figure, names)
            except InputError:  # a formula that plots cannot typeset
                figure = draw(names.without_mathematics())
        png = base64.b64encode(style.image_bytes(figure, "png", _DOTS_PER_INCH)).decode()
        width, height = (round(96 * inches) for inches in figure.get_size_inches())
        yield StaticPlot(names.plain(figure.get_suptitle()).replace("\n", " "), width, height, png, caption)


def _measures_to_plot(group: ParameterGroup, topics: list[Topic]) -> list[str]:
    tabled = {name for topic in topics for name in topic.table_measures}
    scores = [name for topic in topics if not topic.name for name in topic.main_measures][:_MAX_SCORES]
    leading = [name for topic in topics if topic.name for name in topic.main_measures]
    wanted = {
        "single": [*scores, *leading, "size_adjusted_power", "bias", "coverage"],
        "pooled": [*leading, "coverage"],
        "curve": ["mean", "bias", "rmse", "coverage", "rejection_rate"],
    }
    return [name for name in dict.fromkeys(wanted[group.form]) if name in tabled]


def main_axis(frame: SummaryFrame) -> str | None:
    """Return the column for the x axis, or None if nothing varies.

    The choice is that of `plot`, except that an option with fewer than three numeric levels is the last
    resort, since it reads better as separate series.
    """
    options = [
        name
        for name in frame.options
        if frame.rows[name].dtype.kind in "if" and frame.rows[name].nunique() > 2
    ]
    axes = facets.choose_axes(replace(frame, options=options), [None]) or facets.choose_axes(frame, [None])
    return next(iter(axes), None)


def _choose_measure_plot(frame: SummaryFrame, group: ParameterGroup) -> tuple[_DrawFunction, str]:
    """Return the function that draws the frame's measure, and remarks for its caption.

    The plot has lines if a numeric axis gives few panels, else lollipops if there are few scenarios, and else
    nested loops.
    """
    rows, x = frame.rows, main_axis(frame)
    kind, remarks = of_measures.nested_loop, []
    panels = count_combinations(
        rows, ["parameter", *(f for f in free_factors(rows, frame.factors, [x or ""]) if f != x)]
    )
    if group.form == "curve" or (x in frame.options and rows["estimator"].nunique() > len(style.COLOURS)):
        kind = lines.line
        subjects = rows[VECTOR if group.form == "curve" else "parameter"].nunique()
        limits = {SCENARIO: ("scenarios", _MAX_PANELS // subjects)}
        if group.form == "curve":
            limits["estimator"] = "estimators", len(style.COLOURS)
        for column, (noun, limit) in limits.items():
            if (total := rows[column].nunique()) > limit:
                rows = _keep_even_spread(rows, column, limit)
                remarks.append(f"An even spread of {limit} of the {total:,} {noun}.")
    elif x and rows[x].dtype.kind in "if" and panels <= _MAX_PANELS and _has_lines(frame, x, panels):
        kind = lines.line
    elif count_combinations(rows, [SCENARIO]) * max(rows["estimator"].nunique(), 3) <= _MAX_LOLLIPOPS:
        kind = of_measures.lollipop
    if kind is of_measures.nested_loop:
        remarks.append("Scenarios run along the axis, and the steps below give each one's factors.")
    return lambda names: kind(replace(frame, rows=rows, names=names), x, None), " ".join(remarks)


def _has_lines(frame: SummaryFrame, x: str, panels: int) -> bool:
    """Return whether the panels have two points each, on average. A ragged design may leave most with one."""
    return count_combinations(frame.rows, ["parameter", SCENARIO, x]) >= 2 * panels


def _keep_even_spread(rows: pd.DataFrame, column: str, level_count: int) -> pd.DataFrame:
    """Return the rows of ``level_count`` evenly spread levels of the column."""
    levels = rows[column].unique()
    return rows[rows[column].isin(levels[np.linspace(0, levels.size - 1, level_count).round().astype(int)])]


def _choose_plots_of_fits(topics: list[Topic]) -> Iterator[tuple[_DrawFunction, str]]:
    """Yield the function and caption of each plot of the fits: p-values, densities and intervals.

    Each shows only the first parameters. The p-values are those under the null hypothesis, if that is known.
    """
    single = [topic for topic in topics if topic.name and topic.group.form == "single"]
    tests = [topic for topic in single if "rejection_rate" in topic.table_measures]
    nulls = [topic for topic in tests if null_hypothesis(topic)[0].any()]
    if nulls:
        yield (
            partial(_draw_fits, of_fits.p_values, "rejection_rate", nulls[:1], null_hypothesis(nulls[0])[0]),
            _NULL_P_VALUES_CAPTION,
        )
    elif unknown := [topic for topic in tests if not null_hypothesis(topic)[1].any()]:
        yield partial(_draw_fits, of_fits.p_values, "rejection_rate", unknown[:1], None), _P_VALUES_CAPTION
    if estimated := [topic for topic in single if "sd" in topic.table_measures]:
        yield partial(_draw_fits, of_fits.density, "sd", estimated[:3], None), _DENSITY_CAPTION
    if covered := [topic for topic in single if "coverage" in topic.table_measures]:
        yield partial(_draw_fits, of_fits.zip_plot, "coverage", covered[:1], None), _ZIP_CAPTION


def _draw_fits(
    kind: Callable[[FitsToPlot], ShownFigure],
    measure: str,
    topics: list[Topic],
    scenarios: Array | None,
    names: DisplayNames,
) -> ShownFigure:
    """Draw the topics' fits in these scenarios. Of too many estimators, draw some that have ``measure``."""
    group = topics[0].group
    data = select(group.data, group.where).sel(parameter=[topic.name for topic in topics])
    if scenarios is not None:
        data = data.isel(scenario=scenarios)
    if data.sizes["estimator"] > len(style.COLOURS):
        some = _keep_even_spread(
            group.frame_of(measure, [topic.name for topic in topics]).rows, "estimator", len(style.COLOURS)
        )
        data = data.sel(estimator=some["estimator"].unique())
    settings = group.summary.attrs
    level = settings["level"] if settings["level_was_chosen"] else None
    return kind(FitsToPlot(data, names, level, settings["unconverged"], _MAX_PANELS))
