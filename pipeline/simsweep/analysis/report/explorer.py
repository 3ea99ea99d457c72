"""The data of the report's interactive plot, as JSON, and the HTML tables that show the same values.

Each topic becomes a view, whose lists have one entry for each cell: a scenario, estimator and parameter. A
dimension is a factor, a swept option, the method, or a curve's coordinate. page/study.js reads the JSON.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from markupsafe import Markup, escape

from simsweep.analysis.plots.facets import guide_values, measure_title
from simsweep.analysis.plots.style import COLOURS
from simsweep.analysis.reading.selection import estimator_groups, swept_options, value_text
from simsweep.analysis.report.contents import Topic
from simsweep.analysis.report.findings import ReportFindings
from simsweep.analysis.report.static_plots import main_axis
from simsweep.analysis.summary.design import level_codes, varying_columns
from simsweep.analysis.summary.frame import CELL, SCENARIO, TRUTH, SummaryFrame
from simsweep.analysis.tables.long_csv import spreadsheet_text
from simsweep.analysis.tables.notes import footnotes_of
from simsweep.analysis.tables.structure import NO_LEVEL, ROUNDING_TOLERANCE, value_cell
from simsweep.analysis.text.display import DisplayNames
from simsweep.core.arrays import Array
from simsweep.core.values import is_number, show

#: The limit on the cells of all topics together, which keeps the page below about 30 MB.
_MAX_CELLS = 50_000
_JsonObject = dict[str, object]
#: A dimension has one level per scenario, per estimator or per cell.
_DimensionScope = Literal["scenario", "estimator", "cell"]


class SortableHeading(NamedTuple):
    text: str
    #: The column sorts by one of the study's dimensions, one of the view's measures, or its own text.
    sort_by: Literal["dimension", "measure", "column"]
    #: The index of that dimension, measure or column.
    position: int


class TopicTable(NamedTuple):
    """A topic's table. Row k shows cell k of view number ``view``."""

    view: int
    title: str
    headings: list[SortableHeading]
    rows: list[Markup]
    notes: list[str]


@dataclass
class _MeasureColumn:
    """One measure, at one alpha, in each cell of a view."""

    frame: SummaryFrame
    title: str
    alpha: float | None
    value: Array
    mcse: Array
    count: Array

    @property
    def name(self) -> str:
        return str(self.frame.rows["measure"].iloc[0])


class Explorer:
    """Builds the views and tables of all topics. `warnings` says what a large study had to leave out."""

    def __init__(self, topics: list[Topic], design: pd.DataFrame, findings: ReportFindings) -> None:
        """``design`` has a row of factors for each scenario."""
        frame = topics[0].group.frame
        self._summary: xr.Dataset = frame.summary
        self._names: DisplayNames = frame.names
        self._findings = findings
        by_estimator = {"estimator": estimator_groups(frame.summary), **swept_options(frame.summary)}
        self._levels_by_scope: dict[_DimensionScope, pd.DataFrame] = {
            "scenario": design,
            "estimator": pd.DataFrame(by_estimator),
        }
        self._dimensions = [
            self._dimension_json(name, scope, table[name])
            for scope, table in self._levels_by_scope.items()
            for name in table
        ]
        self._views: list[_JsonObject] = []
        self.tables: list[TopicTable] = []
        self.warnings: list[str] = []
        sizes = [topic.rows[CELL].nunique() for topic in topics]
        for topic in topics:
            self._add_topic(self._thin_scenarios(topic, _max_cells_per_topic(sizes)))

    def script_data(self, name: str) -> _JsonObject:
        """Return the data for the page's script. ``name`` names the CSV files that a reader downloads."""
        return {
            "name": name,
            "colours": COLOURS,
            "dimensions": self._dimensions,
            "estimators": [spreadsheet_text(str(name)) for name in self._summary["estimator"].values],
            "alphaColumn": "test_alpha" if "alpha" in self._levels_by_scope["scenario"] else "alpha",
            "views": self._views,
        }

    def _dimension_json(self, name: str, scope: _DimensionScope, column: pd.Series) -> _JsonObject:
        codes, levels = level_codes(column)
        is_option = scope == "estimator" and name != "estimator"
        return {
            "name": name,
            "title": self._names.name(name),
            "csv": spreadsheet_text(name),
            "by": scope,
            "role": "option" if is_option else "estimator" if scope == "estimator" else "factor",
            "codes": codes.tolist(),
            "levels": [
                {
                    "text": self._level_text(name, level) or "not set",
                    "csv": spreadsheet_text(value_text(level)),
                    "number": level if is_number(level) and np.isfinite(level) else None,  # type: ignore[call-overload]
                    "absent": not value_text(level),
                }
                for level in levels
            ],
        }

    def _level_text(self, name: str, level: object) -> str:
        is_coordinate = all(name not in table for table in self._levels_by_scope.values())
        return f"{level:.6g}" if is_coordinate else self._names.value(name, level)

    def _thin_scenarios(self, topic: Topic, max_cells: int) -> Topic:
        cells, scenarios = topic.rows[CELL].nunique(), topic.rows[SCENARIO].unique()
        if cells <= max_cells:
            return topic
        kept = (
            np.linspace(0, scenarios.size - 1, max(scenarios.size * max_cells // cells, 1))
            .round()
            .astype(int)
        )
        self.warnings.append(
            f"For {topic.title}, this page holds an even spread of {kept.size:,} of the {scenarios.size:,}"
            " scenarios. The findings rest on all. Choose others with --where."
        )
        return replace(topic, rows=topic.rows[topic.rows[SCENARIO].isin(scenarios[kept])])

    def _add_topic(self, topic: Topic) -> None:
        frame = replace(topic.group.frame, rows=topic.rows)
        cells = topic.rows.drop_duplicates(CELL)
        cells = cells.iloc[np.lexsort([level_codes(cells[name])[0] for name in reversed(frame.factors)])]
        estimators = self._summary.get_index("estimator").get_indexer(cells["estimator"])
        columns = _measure_columns(topic, cells)
        parameters, names = pd.factorize(cells["parameter"])
        curve = None
        if topic.group.form == "curve":
            coordinate = topic.group.summary.attrs["curves"][topic.name]
            curve = self._dimension_json(coordinate, "cell", cells[coordinate])
        main_first = sorted(columns, key=lambda column: column.name != topic.main_measures[0])
        self._views.append(
            {
                "title": topic.title,
                "x": main_axis(replace(frame, rows=main_first[0].frame.rows)),
                "curve": curve,
                "scenario": cells[SCENARIO].tolist(),
                "estimator": estimators.tolist(),
                "parameter": parameters.tolist(),
                "parameters": [spreadsheet_text(name) for name in names],
                "measures": [_measure_json(column) for column in main_first],
            }
        )
        if curve is None:
            positions = {id(column): position for position, column in enumerate(main_first)}
            shown = [
                (positions[id(column)], column) for column in columns if column.name in topic.table_measures
            ]
            self.tables.append(self._build_table(topic, cells, estimators, shown))

    def _build_table(
        self, topic: Topic, cells: pd.DataFrame, estimators: Array, columns: list[tuple[int, _MeasureColumn]]
    ) -> TopicTable:
        """Return the topic's table. Each of ``columns`` comes with its index among the view's measures."""
        frame = replace(topic.group.frame, rows=topic.rows[topic.rows["measure"].isin(topic.table_measures)])
        scenarios = cells[SCENARIO].to_numpy()
        headings, texts = [], []
        named = [(scope, name) for scope, table in self._levels_by_scope.items() for name in table]
        for position, (scope, name) in enumerate(named):
            column = self._levels_by_scope[scope][name].iloc[scenarios if scope == "scenario" else estimators]
            if name == "estimator" or varying_columns(column.to_frame(), [name]):
                codes, levels = level_codes(column)
                words = [f"<th>{escape(self._names.value(name, level) or NO_LEVEL)}" for level in levels]
                headings.append(SortableHeading(self._names.name(name), "dimension", position))
                texts.append([words[code] for code in codes.tolist()])
        has_one_truth = topic.group.form == "single" and topic.name not in frame.summary.attrs["random_truth"]
        if has_one_truth and cells[TRUTH].notna().any():
            headings.append(SortableHeading("true value", "column", len(headings)))
            texts.append([f"<td>{NO_LEVEL if x != x else f'{x:.6g}'}" for x in cells[TRUTH].tolist()])
        marks = set()
        for position, column in columns:
            headings.append(SortableHeading(column.title, "measure", position))
            marked = self._findings.marks.get((topic.name, column.name))
            if marked is None or column.alpha not in (None, topic.group.alpha):
                marked = np.full(self._summary["fits"].shape[:2], "")
            marks |= set(marked[scenarios, estimators])
            texts.append(_value_cells_html(column, marked[scenarios, estimators]))
        if frame.rows["replications"].nunique() > 1:
            counts = frame.rows.groupby(CELL)["replications"].agg(["min", "max"]).loc[cells[CELL]]
            headings.append(SortableHeading("usable fits", "column", len(headings)))
            texts.append([f"<td>{a}" if a == b else f"<td>{a} to {b}" for a, b in counts.to_numpy().tolist()])
        notes = footnotes_of(replace(frame, empty=pd.DataFrame()), judges_level=True)
        if "best" in marks:
            notes.append(
                "Bold marks the best, and those within Monte Carlo error of it, where some are worse."
            )
        if "off" in marks:
            notes.append("† marks a bias, coverage or size that is off by more than Monte Carlo error.")
        constants = frame.constants(frame.factors)
        title = f"{topic.title} ({constants})" if constants else topic.title
        rows = [Markup(f"<tr>{''.join(row)}") for row in zip(*texts, strict=True)]
        return TopicTable(len(self._views) - 1, title, headings, rows, notes)


def _max_cells_per_topic(sizes: list[int]) -> int:
    """Share _MAX_CELLS among topics of these sizes. What small topics leave over goes to the large ones."""
    left = _MAX_CELLS
    for done, size in enumerate(sorted(sizes)):
        if size > left // (len(sizes) - done):
            return left // (len(sizes) - done)
        left -= size
    return max(sizes)


def _measure_columns(topic: Topic, cells: pd.DataFrame) -> list[_MeasureColumn]:
    """Return a column for each measure and alpha: the table's measures in its order, and then the others."""
    frame, columns = topic.group.frame, []
    for name in dict.fromkeys([*topic.table_measures, *topic.rows["measure"].unique()]):
        rows = topic.rows[topic.rows["measure"] == name]
        has_alpha = frame.alpha and rows[frame.alpha].notna().any()
        for alpha, own in rows.groupby(frame.alpha) if has_alpha else [(None, rows)]:
            if own.empty:
                continue
            own_frame = replace(frame, rows=own)
            title = measure_title(own_frame) + (f" at {show(alpha)}" if alpha else "")
            numbers = own.set_index(CELL)[["value", "mcse", "replications"]].reindex(cells[CELL])
            columns.append(
                _MeasureColumn(own_frame, title, alpha and float(alpha), *numbers.to_numpy(float).T)
            )
    return columns


def _measure_json(column: _MeasureColumn) -> _JsonObject:
    def finite_or_null(values: Array) -> list[float | None]:
        return [x if math.isfinite(x) else None for x in values.tolist()]

    return {
        "csv": spreadsheet_text(column.name),
        "title": column.title,
        "alpha": column.alpha,
        "share": column.frame.kind(column.name).share,
        "lines": [float(x) for x in guide_values(column.frame, column.frame.rows) if math.isfinite(x)],
        "value": finite_or_null(column.value),
        # JSON has no infinity.
        "infinite": {str(cell): str(column.value[cell]) for cell in np.flatnonzero(np.isinf(column.value))},
        "mcse": finite_or_null(column.mcse),
        "count": np.nan_to_num(column.count).astype(int).tolist(),
    }


def _value_cells_html(column: _MeasureColumn, marks: Array) -> list[str]:
    errors = column.mcse[np.isfinite(column.mcse) & (column.mcse > ROUNDING_TOLERANCE * np.abs(column.value))]
    typical = float(np.median(errors)) if errors.size else math.nan
    cells = []
    for value, error, mark in zip(column.value.tolist(), column.mcse.tolist(), marks.tolist(), strict=True):
        if math.isnan(value):
            cells.append(f"<td>{NO_LEVEL}")
            continue
        cell = value_cell(value, error, typical)
        text = f"{cell.value} <small>({shown_error})</small>" if (shown_error := cell.error) else cell.value
        cells.append(f'<td class="{mark}">{text}' if mark else f"<td>{text}")
    return cells
