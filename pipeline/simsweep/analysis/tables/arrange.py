"""Lay a frame of measures out in panels, rows and columns.

A dimension is anything that can label them: a factor, a swept option, a curve's coordinate, the scenario, the
estimator, the parameter, the measure, or the level of the tests.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from simsweep.analysis.summary.frame import CELL, FAILED, GROUP, SCENARIO, VECTOR, SummaryFrame
from simsweep.analysis.summary.published import DECIMALS, DIFFERS, PUBLISHED
from simsweep.analysis.tables.best import BEST
from simsweep.analysis.tables.structure import (
    NO_LEVEL,
    ROUNDING_TOLERANCE,
    Table,
    TableCell,
    TablePanel,
    value_cell,
)
from simsweep.core.errors import InputError, require_known
from simsweep.core.table_options import TableLayout
from simsweep.core.values import show

#: A column added to the frame: whether a value is "ours" or "published".
_SOURCE = ":source"
#: A column added to the frame: the `TableCell` that shows each row.
_TABLE_CELL = ":content"
#: The counts of used and of unusable fits are laid out as measures. The colon sets them apart from scores.
_FITS, _LEFT_OUT = ":fits", ":left out"
_MAX_COLUMNS = 500
_EMPTY_CELL = TableCell()
#: Identifies a panel, a row or a column: the code of its level in each of the dimensions placed there.
_Position: TypeAlias = tuple[int, ...]


class _Placement(NamedTuple):
    """The names of the dimensions that make the panels, the rows and the columns."""

    panels: list[str]
    rows: list[str]
    columns: list[str]

    @property
    def all(self) -> list[str]:
        return [*self.panels, *self.rows, *self.columns]


def arrange(frame: SummaryFrame, layout: TableLayout, show_counts: bool) -> Table:
    """Return the frame as a table, without notes.

    Scores belong to no parameter, so they come last, in panels of their own. ``show_counts`` adds the number
    of fits behind each value.
    """
    requested = _requested_placement(frame, layout)
    varying = frame.varying(frame.factors)
    is_score = frame.rows["parameter"] == ""
    subframes = [replace(frame, rows=frame.rows[rows]) for rows in (~is_score, is_score) if rows.any()]
    panels: list[TablePanel] = []
    placed, subject = set(), []
    for subframe in subframes:
        subframe = _with_curves_as_vectors(subframe)
        placement = _complete_placement(
            subframe, requested, varying, always_estimator=len(frame.varying(["estimator"])) > 0
        )
        panels += _build_panels(subframe, placement, layout, show_counts)
        placed.update(placement.all)
        for name in ("estimator", "parameter"):
            if name not in placement.all and (value := subframe.rows[name].iloc[0]):
                subject.append(f"{name} {frame.names.value(name, value)}")
    fixed = frame.constants([name for name in frame.factors if name not in placed])
    about = "; ".join(filter(None, [fixed, *dict.fromkeys(subject)]))
    return Table(": ".join(filter(None, [frame.summary.attrs.get("name"), about])), panels, names=frame.names)


def _requested_placement(frame: SummaryFrame, layout: TableLayout) -> _Placement:
    placement = _Placement(list(layout.panels or []), list(layout.rows or []), list(layout.columns or []))
    known = [*frame.factors, *frame.options, *frame.curves, "scenario", "estimator", "parameter", "measure"]
    for name in placement.all:
        require_known(name, [*known, frame.alpha] if frame.alpha else known, "row or column")
        if placement.all.count(name) > 1:
            raise InputError(
                f"'{name}' is given twice among the rows, columns and panels. Give it one place."
            )
    return placement


def _with_curves_as_vectors(frame: SummaryFrame) -> SummaryFrame:
    """Label a curve's points by its name and their coordinate, unless two points would share a label."""
    rows = frame.rows
    curves = [name for name in frame.curves if rows[name].notna().any()]
    if curves:
        points = rows.drop_duplicates(CELL).dropna(subset=curves, how="all")
        if not points.duplicated([SCENARIO, "estimator", VECTOR, *curves]).any():
            rows = rows.assign(
                parameter=rows[VECTOR].where(rows[curves].notna().any(axis=1), rows["parameter"])
            )
    return replace(frame, rows=rows, curves=curves)


def _complete_placement(
    frame: SummaryFrame, requested: _Placement, varying: list[str], always_estimator: bool
) -> _Placement:
    """Add the dimensions that vary and were given no place to the rows, so that nothing is averaged away.

    Measures go to the columns unless they were given a place.
    """
    rows, named = frame.rows, requested.all
    of_parameters = bool(rows["parameter"].iloc[0])

    def applies(name: str) -> bool:
        if name == "parameter":
            return of_parameters
        if name == frame.alpha or name in frame.summary.attrs.get("curves", {}).values():
            return bool(rows[name].notna().any())
        return True

    outer = [] if "scenario" in named else list(varying)
    if not named or frame.varying(["parameter"]):
        outer.append("parameter")
    in_rows = [name for name in [*outer, *frame.curves] if name not in named] + requested.rows
    if "estimator" not in named and (always_estimator or not named):
        in_rows.append("estimator")
    if PUBLISHED in rows:
        in_rows.append(_SOURCE)
    in_columns = requested.columns if "measure" in named else [*requested.columns, "measure"]
    return _Placement(*(list(filter(applies, names)) for names in (requested.panels, in_rows, in_columns)))


def _build_panels(
    frame: SummaryFrame, placement: _Placement, layout: TableLayout, show_counts: bool
) -> Iterator[TablePanel]:
    frame = replace(frame, rows=_rows_with_cells(frame, show_counts))
    codes, labels = {}, {}
    for name in placement.all:
        codes[name], labels[name] = _code_levels(frame, name, placement.all)

    def keys(names: list[str]) -> Iterable[_Position]:
        return zip(*(codes[name] for name in names), strict=True) if names else [()] * len(frame.rows)

    def labels_of(names: list[str], key: _Position, no_level: str) -> tuple[str, ...]:
        texts = ((name, labels[name][code]) for name, code in zip(names, key, strict=True))
        return tuple(
            frame.names.with_column_name(name, text or (no_level if name != frame.alpha else ""))
            for name, text in texts
        )

    content: dict[_Position, dict[_Position, dict[_Position, TableCell]]] = defaultdict(
        lambda: defaultdict(dict)
    )
    for panel, row, column, cell in zip(*map(keys, placement), frame.rows[_TABLE_CELL], strict=True):
        content[panel][row][column] = cell
    stub = ["" if name in ("measure", _SOURCE) else frame.names.name(name) for name in placement.rows]
    stub_labels = [[word or NO_LEVEL for word in labels[name]] for name in placement.rows]
    for panel, cells in sorted(content.items()):
        title = ", ".join(filter(None, labels_of(placement.panels, panel, "")))
        title = title or ", ".join(filter(None, labels_of(placement.panels, panel, NO_LEVEL)))
        ordered = sorted(cells.items())
        all_columns = sorted({column for row in cells.values() for column in row})
        for columns in _wrap_columns(all_columns, layout.wrap):
            rows = [(key, [row.get(column, _EMPTY_CELL) for column in columns]) for key, row in ordered]
            headings = [labels_of(placement.columns, column, NO_LEVEL) or ("value",) for column in columns]
            yield TablePanel(title, stub, headings, _body_rows(rows, stub_labels, layout))
            title = ""


def _wrap_columns(columns: list[_Position], wrap: int | None) -> Iterator[list[_Position]]:
    """Yield the columns of each panel: at most ``wrap`` groups of those that share their top heading."""
    groups = [list(group) for _, group in groupby(columns, lambda column: column[:1])]
    step = wrap or len(groups)
    for first in range(0, len(groups), step):
        shown = [column for group in groups[first : first + step] for column in group]
        if len(shown) > _MAX_COLUMNS:
            raise InputError(
                f"The table would be {len(shown):,} columns wide. Move a factor to the rows, or use --wrap."
            )
        yield shown


def _code_levels(frame: SummaryFrame, name: str, placed: list[str]) -> tuple[list[int], list[str]]:
    """Return the code of each row's level in the dimension ``name``, and the label of each code.

    The codes order numeric levels by size, and other levels as the spec does.
    """
    rows = frame.rows
    if name == "scenario":
        inside = [factor for factor in frame.varying(frame.factors) if factor not in placed]
        return _label_combinations(frame, inside, [])
    if name == "estimator" and set(frame.options) & set(placed):  # its name need not repeat those options
        return _label_combinations(
            frame, [option for option in frame.options if option not in placed], [GROUP]
        )
    if name == "measure":
        return _code_measures(frame, with_alpha=frame.alpha not in placed)
    codes, values = pd.factorize(rows[name], sort=rows[name].dtype.kind in "if", use_na_sentinel=False)
    labels = [frame.names.value(name, value) for value in values.tolist()]
    if name in frame.nulls:
        codes = np.where(frame.nulls[name][rows[SCENARIO]], len(labels), codes)
        labels.append(frame.names.value(name, "null"))
    return codes.tolist(), labels


def _code_combinations(frame: SummaryFrame, names: list[str]) -> tuple[list[int], list[dict[str, object]]]:
    """Return a code for each row's levels in the columns ``names``, and the first row with each code."""
    columns = [frame.column(name) for name in names] or [np.zeros(len(frame.rows))]
    codes = np.zeros(len(frame.rows), dtype=int)
    for column in columns:
        own, values = pd.factorize(column, use_na_sentinel=False)
        codes = pd.factorize(codes * len(values) + own)[0]
    first = np.unique(codes, return_index=True)[1]
    return codes.tolist(), frame.rows[[*names, SCENARIO]].iloc[first].to_dict("records")


def _label_combinations(
    frame: SummaryFrame, names: list[str], group: list[str]
) -> tuple[list[int], list[str]]:
    """Return a code for each row's levels in the columns ``names``, and the label of each code.

    ``group`` is [GROUP] to tell methods apart too and start each label with the method, or else [].
    """
    codes, firsts = _code_combinations(frame, [*group, *names])
    parts = (
        [*(frame.names.value("estimator", row[key]) for key in group), frame.describe(row, names)]
        for row in firsts
    )
    return codes, [", ".join(filter(None, texts)) for texts in parts]


def _code_measures(frame: SummaryFrame, with_alpha: bool) -> tuple[list[int], list[str]]:
    alpha = frame.alpha if with_alpha and frame.alpha and frame.rows[frame.alpha].nunique() > 1 else None
    codes, firsts = _code_combinations(frame, ["measure", alpha] if alpha else ["measure"])
    labels = []
    for row in firsts:
        name = str(row["measure"])
        title = name[1:] if name in (_FITS, _LEFT_OUT) else frame.title(name)
        labels.append(f"{title} at {show(row[alpha])}" if alpha and pd.notna(row[alpha]) else title)
    return codes, labels


def _body_rows(
    rows: list[tuple[_Position, list[TableCell]]], labels: list[list[str]], layout: TableLayout
) -> list[tuple[list[str], list[TableCell]]]:
    """Return a panel's rows without the empty ones, with repeated labels blank and the errors in place."""
    body: list[tuple[list[str], list[TableCell]]] = []
    above: _Position = ()
    for key, cells in rows:
        if all(cell.number is None for cell in cells):
            continue
        stub = ["" if key[: i + 1] == above[: i + 1] else labels[i][code] for i, code in enumerate(key)]
        above = key
        if layout.errors == "beside":
            body.append((stub, cells))
            continue
        body.append((stub, [cell._replace(shows="value") for cell in cells]))
        if layout.errors == "below" and any(cell.error for cell in cells):
            errors = [cell._replace(shows="error", best=False, differs=False) for cell in cells]
            body.append(([""] * len(key), errors))
    return body


def _rows_with_cells(frame: SummaryFrame, show_counts: bool) -> pd.DataFrame:
    """Return the frame's rows with their table cells, plus rows for counts of fits and published values."""
    rows = frame.rows
    errors = rows["mcse"].where(
        (rows["mcse"] > ROUNDING_TOLERANCE * rows["value"].abs()) & np.isfinite(rows["mcse"])
    )
    same_decimals = ["measure", "parameter", frame.alpha] if frame.alpha else ["measure", "parameter"]
    typical = errors.groupby([rows[name] for name in same_decimals], dropna=False).transform("median")
    cells = list(map(value_cell, rows["value"].tolist(), rows["mcse"].tolist(), typical.tolist()))
    for i in np.flatnonzero(rows.get(BEST, False)):
        cells[i] = cells[i]._replace(best=True)
    for i in np.flatnonzero(rows.get(DIFFERS, False)):
        cells[i] = cells[i]._replace(differs=True)
    parts = [_assign_cells(rows, cells)]
    firsts = rows.drop_duplicates(CELL)
    if frame.alpha:
        firsts = firsts.assign(**{frame.alpha: np.nan})
    if show_counts:
        counts = rows["replications"].where(rows["replications"] > 0).groupby(rows[CELL]).agg(["min", "max"])
        ranges = counts.fillna(0).astype(int).loc[firsts[CELL]].to_numpy().tolist()
        cells = [TableCell(low, decimals=0, up_to=None if low == high else high) for low, high in ranges]
        parts.append(_assign_cells(firsts.assign(measure=_FITS), cells))
    if rows[FAILED].any():
        cells = [TableCell(number, decimals=0) for number in firsts[FAILED].tolist()]
        parts.append(_assign_cells(firsts.assign(measure=_LEFT_OUT), cells))
    if PUBLISHED in rows:
        published = rows[rows[PUBLISHED].notna()]
        values = zip(published[PUBLISHED], published[DECIMALS], strict=True)
        cells = [TableCell(value, decimals=min(max(int(decimals), 0), 6)) for value, decimals in values]
        parts = [part.assign(**{_SOURCE: "ours"}) for part in parts]
        if cells:
            parts.append(_assign_cells(published.assign(**{_SOURCE: "published"}), cells))
    return pd.concat(parts, ignore_index=True)


def _assign_cells(rows: pd.DataFrame, cells: list[TableCell]) -> pd.DataFrame:
    return rows.assign(**{_TABLE_CELL: np.fromiter(cells, dtype=object, count=len(cells))})
