"""The figures as the page's script reads them, and the tables that show them without it."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from markupsafe import Markup, escape

from simsweep.analysis.plots.facets import guides_of, measure_title
from simsweep.analysis.plots.style import COLOURS
from simsweep.analysis.report.contents import Topic
from simsweep.analysis.report.findings import Findings
from simsweep.analysis.report.pictures import main_axis
from simsweep.analysis.results.selection import estimator_groups, label, swept_options
from simsweep.analysis.summary.design import coded, varying
from simsweep.analysis.summary.frame import CELL, SCENARIO, TRUTH, Frame
from simsweep.analysis.tables.long_csv import spreadsheet_text
from simsweep.analysis.tables.model import NO_LEVEL, ROUNDING, figure_cell
from simsweep.analysis.tables.notes import notes_of
from simsweep.analysis.text.display import Names
from simsweep.core.arrays import Array
from simsweep.core.values import is_number, show

#: The cells (scenario, estimator, parameter) of all topics together. The page stays below about 30 MB.
_MOST_CELLS = 50_000
Json = dict[str, object]


class Heading(NamedTuple):
    text: str
    #: What the column sorts by: "dimension", "measure" or "column"; and which one.
    key: str
    place: int


class Listing(NamedTuple):
    """A topic's table. Row k shows cell k of view number ``view``."""

    view: int
    title: str
    headings: list[Heading]
    rows: list[Markup]
    notes: list[str]


@dataclass
class _Column:
    """One measure, at one alpha, in each cell of a view."""

    frame: Frame
    title: str
    alpha: float | None
    value: Array
    mcse: Array
    count: Array

    @property
    def name(self) -> str:
        return str(self.frame.rows["measure"].iloc[0])


class Explorer:
    def __init__(self, topics: list[Topic], design: pd.DataFrame, findings: Findings) -> None:
        """``design`` has the factors of each scenario."""
        frame = topics[0].part.frame
        self._summary: xr.Dataset = frame.summary
        self._names: Names = frame.names
        self._findings = findings
        by_estimator = {"estimator": estimator_groups(frame.summary), **swept_options(frame.summary)}
        self._scopes = {"scenario": design, "estimator": pd.DataFrame(by_estimator)}
        self._dimensions = [
            self._dimension(name, scope, table[name])
            for scope, table in self._scopes.items()
            for name in table
        ]
        self.views: list[Json] = []
        self.tables: list[Listing] = []
        self.warnings: list[str] = []
        sizes = [topic.rows[CELL].nunique() for topic in topics]
        for topic in topics:
            self._add(self._thinned(topic, _allowance(sizes)))

    def figures(self, name: str) -> Json:
        return {
            "name": name,
            "colours": COLOURS,
            "dimensions": self._dimensions,
            "estimators": [spreadsheet_text(str(name)) for name in self._summary["estimator"].values],
            "alphaColumn": "test_alpha" if "alpha" in self._scopes["scenario"] else "alpha",
            "views": self.views,
        }

    def _dimension(self, name: str, scope: str, column: pd.Series) -> Json:
        codes, levels = coded(column)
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
                    "csv": spreadsheet_text(label(level)),
                    "number": level if is_number(level) and np.isfinite(level) else None,  # type: ignore[call-overload]
                    "absent": not label(level),
                }
                for level in levels
            ],
        }

    def _level_text(self, name: str, level: object) -> str:
        is_coordinate = all(name not in table for table in self._scopes.values())
        return f"{level:.6g}" if is_coordinate else self._names.value(name, level)

    def _thinned(self, topic: Topic, most: int) -> Topic:
        cells, scenarios = topic.rows[CELL].nunique(), topic.rows[SCENARIO].unique()
        if cells <= most:
            return topic
        kept = np.linspace(0, scenarios.size - 1, max(scenarios.size * most // cells, 1)).round().astype(int)
        self.warnings.append(
            f"For {topic.title}, this page holds an even spread of {kept.size:,} of the {scenarios.size:,}"
            " scenarios. The findings rest on all. Choose others with --where."
        )
        return replace(topic, rows=topic.rows[topic.rows[SCENARIO].isin(scenarios[kept])])

    def _add(self, topic: Topic) -> None:
        frame = replace(topic.part.frame, rows=topic.rows)
        cells = topic.rows.drop_duplicates(CELL)
        cells = cells.iloc[np.lexsort([coded(cells[name])[0] for name in reversed(frame.factors)])]
        estimators = self._summary.get_index("estimator").get_indexer(cells["estimator"])
        columns = _columns(topic, cells)
        parameters, names = pd.factorize(cells["parameter"])
        curve = None
        if topic.part.form == "curve":
            coordinate = topic.part.summary.attrs["curves"][topic.name]
            curve = self._dimension(coordinate, "cell", cells[coordinate])
        main_first = sorted(columns, key=lambda column: column.name != topic.leading[0])
        self.views.append(
            {
                "title": topic.title,
                "x": main_axis(replace(frame, rows=main_first[0].frame.rows)),
                "curve": curve,
                "scenario": cells[SCENARIO].tolist(),
                "estimator": estimators.tolist(),
                "parameter": parameters.tolist(),
                "parameters": [spreadsheet_text(name) for name in names],
                "measures": [_as_json(column) for column in main_first],
            }
        )
        if curve is None:
            places = {id(column): place for place, column in enumerate(main_first)}
            shown = [(places[id(column)], column) for column in columns if column.name in topic.tabled]
            self.tables.append(self._table(topic, cells, estimators, shown))

    def _table(
        self, topic: Topic, cells: pd.DataFrame, estimators: Array, columns: list[tuple[int, _Column]]
    ) -> Listing:
        frame = replace(topic.part.frame, rows=topic.rows[topic.rows["measure"].isin(topic.tabled)])
        scenarios = cells[SCENARIO].to_numpy()
        headings, texts = [], []
        named = [(scope, name) for scope, table in self._scopes.items() for name in table]
        for place, (scope, name) in enumerate(named):
            column = self._scopes[scope][name].iloc[scenarios if scope == "scenario" else estimators]
            if name == "estimator" or varying(column.to_frame(), [name]):
                codes, levels = coded(column)
                words = [f"<th>{escape(self._names.value(name, level) or NO_LEVEL)}" for level in levels]
                headings.append(Heading(self._names.name(name), "dimension", place))
                texts.append([words[code] for code in codes.tolist()])
        has_one_truth = topic.part.form == "single" and topic.name not in frame.summary.attrs["random_truth"]
        if has_one_truth and cells[TRUTH].notna().any():
            headings.append(Heading("true value", "column", len(headings)))
            texts.append([f"<td>{NO_LEVEL if x != x else f'{x:.6g}'}" for x in cells[TRUTH].tolist()])
        marks = set()
        for place, column in columns:
            headings.append(Heading(column.title, "measure", place))
            marked = self._findings.marks.get((topic.name, column.name))
            if marked is None or column.alpha not in (None, topic.part.alpha):
                marked = np.full(self._summary["fits"].shape[:2], "")
            marks |= set(marked[scenarios, estimators])
            texts.append(_figure_cells(column, marked[scenarios, estimators]))
        if frame.rows["replications"].nunique() > 1:
            counts = frame.rows.groupby(CELL)["replications"].agg(["min", "max"]).loc[cells[CELL]]
            headings.append(Heading("usable fits", "column", len(headings)))
            texts.append([f"<td>{a}" if a == b else f"<td>{a} to {b}" for a, b in counts.to_numpy().tolist()])
        notes = notes_of(replace(frame, empty=pd.DataFrame()))
        if "best" in marks:
            notes.append(
                "Bold marks the best, and those within Monte Carlo error of it, where some are worse."
            )
        if "off" in marks:
            notes.append("† marks a bias, coverage or size that is off by more than Monte Carlo error.")
        constants = frame.constants(frame.factors)
        title = f"{topic.title} ({constants})" if constants else topic.title
        rows = [Markup(f"<tr>{''.join(row)}") for row in zip(*texts, strict=True)]
        return Listing(len(self.views) - 1, title, headings, rows, notes)


def _allowance(sizes: list[int]) -> int:
    """The most cells for one topic. What small topics leave over goes to the large ones."""
    left = _MOST_CELLS
    for done, size in enumerate(sorted(sizes)):
        if size > left // (len(sizes) - done):
            return left // (len(sizes) - done)
        left -= size
    return max(sizes)


def _columns(topic: Topic, cells: pd.DataFrame) -> list[_Column]:
    """The table's measures in its order, and then the others."""
    frame, columns = topic.part.frame, []
    for name in dict.fromkeys([*topic.tabled, *topic.rows["measure"].unique()]):
        rows = topic.rows[topic.rows["measure"] == name]
        has_alpha = frame.alpha and rows[frame.alpha].notna().any()
        for alpha, own in rows.groupby(frame.alpha) if has_alpha else [(None, rows)]:
            if own.empty:
                continue
            own_frame = replace(frame, rows=own)
            title = measure_title(own_frame) + (f" at {show(alpha)}" if alpha else "")
            figures = own.set_index(CELL)[["value", "mcse", "replications"]].reindex(cells[CELL])
            columns.append(_Column(own_frame, title, alpha and float(alpha), *figures.to_numpy(float).T))
    return columns


def _as_json(column: _Column) -> Json:
    def listed(values: Array) -> list[float | None]:
        return [x if math.isfinite(x) else None for x in values.tolist()]

    return {
        "csv": spreadsheet_text(column.name),
        "title": column.title,
        "alpha": column.alpha,
        "share": column.frame.kind(column.name).share,
        "lines": [float(x) for x in guides_of(column.frame, column.frame.rows)],
        "value": listed(column.value),
        # JSON has no infinity.
        "infinite": {str(cell): str(column.value[cell]) for cell in np.flatnonzero(np.isinf(column.value))},
        "mcse": listed(column.mcse),
        "count": np.nan_to_num(column.count).astype(int).tolist(),
    }


def _figure_cells(column: _Column, marks: Array) -> list[str]:
    errors = column.mcse[np.isfinite(column.mcse) & (column.mcse > ROUNDING * np.abs(column.value))]
    typical = float(np.median(errors)) if errors.size else math.nan
    cells = []
    for value, error, mark in zip(column.value.tolist(), column.mcse.tolist(), marks.tolist(), strict=True):
        if math.isnan(value):
            cells.append(f"<td>{NO_LEVEL}")
            continue
        cell = figure_cell(value, error, typical)
        text = f"{cell.value} <small>({shown_error})</small>" if (shown_error := cell.error) else cell.value
        cells.append(f'<td class="{mark}">{text}' if mark else f"<td>{text}")
    return cells
