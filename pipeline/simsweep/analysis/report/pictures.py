"""The report's fixed plots, chosen to suit the study. They need no script, and print as they are."""

import base64
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from simsweep.analysis.plots import facets, lines, of_fits, of_measures, style
from simsweep.analysis.plots.annotations import Annotations
from simsweep.analysis.plots.fit_panels import Fits
from simsweep.analysis.plots.style import ShownFigure
from simsweep.analysis.report.contents import Part, Topic
from simsweep.analysis.report.evidence import null_hypothesis
from simsweep.analysis.report.regions import in_words
from simsweep.analysis.results.selection import select
from simsweep.analysis.summary.design import combinations, free_factors
from simsweep.analysis.summary.frame import SCENARIO, VECTOR, Frame
from simsweep.analysis.text.display import Names
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError

_MOST_PARAMETERS, _MOST_SCORES, _MOST_PANELS, _MOST_LOLLIPOPS = 4, 5, 12, 40
_DOTS_PER_INCH = 130
_P_VALUES = (
    "The share of p-values at or below each level. An exact test of a true hypothesis follows the diagonal."
)
_NULL_P_VALUES = f"Where the null hypothesis holds. {_P_VALUES}"
_DENSITIES = "The distributions of the estimates."
_ZIP = (
    "Each replication's interval. Those that miss the truth should lie above the dashed line, and no others."
)
Drawing = Callable[[Names], ShownFigure]


class Picture(NamedTuple):
    title: str
    #: In CSS pixels.
    width: int
    height: int
    png: str
    caption: str


def pictures_of(parts: list[Part], topics: list[Topic], names: Names) -> Iterator[Picture]:
    """``names`` keep their mathematics."""
    drawings: list[tuple[Drawing, str]] = []
    for part in parts:
        own = [topic for topic in topics if topic.part is part]
        for measure in _measures(part, own):
            having = [topic.name for topic in own if measure in topic.tabled]
            frame = part.frame_of(measure, having[:_MOST_PARAMETERS])
            if not np.isfinite(frame.rows["value"]).any():
                continue
            drawing, remark = _drawing(frame, part)
            if len(having) > _MOST_PARAMETERS:
                remark = f"The first {_MOST_PARAMETERS} of {len(having):,} estimands. {remark}"
            subjects = [
                topic.subject for topic in own if topic.name in having[:_MOST_PARAMETERS] and topic.name
            ]
            about = f" of {in_words(subjects)}" if subjects else ""
            drawings.append((drawing, f"The {part.frame.title(measure)}{about}. {remark}".strip()))
    for drawing, caption in _of_fits(topics):
        if parts[0].summary.sizes["estimator"] > len(style.COLOURS):
            caption += f" At most {len(style.COLOURS)} of the estimators are drawn."
        drawings.append((drawing, caption))
    for drawing, caption in drawings:
        with style.styled():
            try:
                figure = drawing(names)
                Annotations().add_to(figure, names)
            except InputError:  # a formula that plots cannot typeset
                figure = drawing(names.without_mathematics())
        png = base64.b64encode(style.picture(figure, "png", _DOTS_PER_INCH)).decode()
        width, height = (round(96 * inches) for inches in figure.get_size_inches())
        yield Picture(names.plain(figure.get_suptitle()).replace("\n", " "), width, height, png, caption)


def _measures(part: Part, topics: list[Topic]) -> list[str]:
    tabled = {name for topic in topics for name in topic.tabled}
    scores = [name for topic in topics if not topic.name for name in topic.leading][:_MOST_SCORES]
    leading = [name for topic in topics if topic.name for name in topic.leading]
    wanted = {
        "single": [*scores, *leading, "size_adjusted_power", "bias", "coverage"],
        "pooled": [*leading, "coverage"],
        "curve": ["mean", "bias", "rmse", "coverage", "rejection_rate"],
    }
    return [name for name in dict.fromkeys(wanted[part.form]) if name in tabled]


def main_axis(frame: Frame) -> str | None:
    """As a plot chooses it, but an option makes series and no axis, unless it has three or more numbers."""
    options = [
        name
        for name in frame.options
        if frame.rows[name].dtype.kind in "if" and frame.rows[name].nunique() > 2
    ]
    axes = facets.choose_axes(replace(frame, options=options), [None]) or facets.choose_axes(frame, [None])
    return next(iter(axes), None)


def _drawing(frame: Frame, part: Part) -> tuple[Drawing, str]:
    """Lines where a numeric axis gives few panels, else lollipops for few scenarios, else nested loops."""
    rows, x = frame.rows, main_axis(frame)
    kind, remarks = of_measures.nested_loop, []
    panels = combinations(
        rows, ["parameter", *(f for f in free_factors(rows, frame.factors, [x or ""]) if f != x)]
    )
    if part.form == "curve" or (x in frame.options and rows["estimator"].nunique() > len(style.COLOURS)):
        kind = lines.line
        subjects = rows[VECTOR if part.form == "curve" else "parameter"].nunique()
        limits = {SCENARIO: ("scenarios", _MOST_PANELS // subjects)}
        if part.form == "curve":
            limits["estimator"] = "estimators", len(style.COLOURS)
        for column, (noun, most) in limits.items():
            if (total := rows[column].nunique()) > most:
                rows = _spread(rows, column, most)
                remarks.append(f"An even spread of {most} of the {total:,} {noun}.")
    elif x and rows[x].dtype.kind in "if" and panels <= _MOST_PANELS and _has_lines(frame, x, panels):
        kind = lines.line
    elif combinations(rows, [SCENARIO]) * max(rows["estimator"].nunique(), 3) <= 2 * _MOST_LOLLIPOPS:
        kind = of_measures.lollipop
    if kind is of_measures.nested_loop:
        remarks.append("Scenarios run along the axis, and the steps below give each one's factors.")
    return lambda names: kind(replace(frame, rows=rows, names=names), x, None), " ".join(remarks)


def _has_lines(frame: Frame, x: str, panels: int) -> bool:
    """Whether the panels have two points each, on average. A ragged design may leave most with one."""
    return combinations(frame.rows, ["parameter", SCENARIO, x]) >= 2 * panels


def _spread(rows: pd.DataFrame, column: str, most: int) -> pd.DataFrame:
    levels = rows[column].unique()
    return rows[rows[column].isin(levels[np.linspace(0, levels.size - 1, most).round().astype(int)])]


def _of_fits(topics: list[Topic]) -> Iterator[tuple[Drawing, str]]:
    """P-values under the null hypothesis, and the estimates and intervals of the first parameters."""
    single = [topic for topic in topics if topic.name and topic.part.form == "single"]
    tests = [topic for topic in single if "rejection_rate" in topic.tabled]
    nulls = [topic for topic in tests if null_hypothesis(topic)[0].any()]
    if nulls:
        yield (
            partial(_draw_fits, of_fits.p_values, "rejection_rate", nulls[:1], null_hypothesis(nulls[0])[0]),
            _NULL_P_VALUES,
        )
    elif unknown := [topic for topic in tests if not null_hypothesis(topic)[1].any()]:
        yield partial(_draw_fits, of_fits.p_values, "rejection_rate", unknown[:1], None), _P_VALUES
    if estimated := [topic for topic in single if "sd" in topic.tabled]:
        yield partial(_draw_fits, of_fits.density, "sd", estimated[:3], None), _DENSITIES
    if covered := [topic for topic in single if "coverage" in topic.tabled]:
        yield partial(_draw_fits, of_fits.zip_plot, "coverage", covered[:1], None), _ZIP


def _draw_fits(
    kind: Callable[[Fits], ShownFigure],
    measure: str,
    topics: list[Topic],
    scenarios: Array | None,
    names: Names,
) -> ShownFigure:
    part = topics[0].part
    data = select(part.data, part.where).sel(parameter=[topic.name for topic in topics])
    if scenarios is not None:
        data = data.isel(scenario=scenarios)
    if data.sizes["estimator"] > len(style.COLOURS):
        some = _spread(
            part.frame_of(measure, [topic.name for topic in topics]).rows, "estimator", len(style.COLOURS)
        )
        data = data.sel(estimator=some["estimator"].unique())
    made = part.summary.attrs
    level = made["level"] if made["level_was_chosen"] else None
    return kind(Fits(data, names, level, made["unconverged"], _MOST_PANELS))
