"""Lay the long frame out in panels, rows and columns."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from simsweep.analysis.summary.frame import CELL, FAILED, GROUP, SCENARIO, VECTOR, Frame
from simsweep.analysis.summary.published import DECIMALS, DIFFERS, PUBLISHED
from simsweep.analysis.tables.best import BEST
from simsweep.analysis.tables.model import NO_LEVEL, ROUNDING, Cell, Panel, Table, figure_cell
from simsweep.core.errors import InputError, require_known
from simsweep.core.table_options import TableLayout
from simsweep.core.values import show

_SOURCE, _CONTENT = ":source", ":content"
#: These stand among the measures. With their colon, no score can have their names.
_FITS, _LEFT_OUT = ":fits", ":left out"
_MOST_COLUMNS = 500
_EMPTY = Cell()
#: For each of some dimensions, the number of its value.
Key: TypeAlias = tuple[int, ...]


class _Places(NamedTuple):
    """The names of the dimensions that make the panels, the rows and the columns."""

    panels: list[str]
    down: list[str]
    across: list[str]

    @property
    def all(self) -> list[str]:
        return [*self.panels, *self.down, *self.across]


def arrange(frame: Frame, layout: TableLayout, show_counts: bool) -> Table:
    """Scores belong to no parameter, so they follow the measures of the parameters in panels of their own."""
    given = _given_places(frame, layout)
    varying = frame.varying(frame.factors)
    is_score = frame.rows["parameter"] == ""
    parts = [replace(frame, rows=frame.rows[rows]) for rows in (~is_score, is_score) if rows.any()]
    panels: list[Panel] = []
    placed, subject = set(), []
    for part in parts:
        part = _with_curves_as_vectors(part)
        places = _all_places(part, given, varying, always_estimator=len(frame.varying(["estimator"])) > 0)
        panels += _panels(part, places, layout, show_counts)
        placed.update(places.all)
        for name in ("estimator", "parameter"):
            if name not in places.all and (value := part.rows[name].iloc[0]):
                subject.append(f"{name} {frame.names.value(name, value)}")
    fixed = frame.constants([name for name in frame.factors if name not in placed])
    about = "; ".join(filter(None, [fixed, *dict.fromkeys(subject)]))
    return Table(": ".join(filter(None, [frame.summary.attrs.get("name"), about])), panels, names=frame.names)


def _given_places(frame: Frame, layout: TableLayout) -> _Places:
    places = _Places(list(layout.panels or []), list(layout.rows or []), list(layout.columns or []))
    known = [*frame.factors, *frame.options, *frame.curves, "scenario", "estimator", "parameter", "measure"]
    for name in places.all:
        require_known(name, [*known, frame.alpha] if frame.alpha else known, "row or column")
        if places.all.count(name) > 1:
            raise InputError(
                f"'{name}' is given twice among the rows, columns and panels. Give it one place."
            )
    return places


def _with_curves_as_vectors(frame: Frame) -> Frame:
    """A point of a curve goes by the curve's name and its coordinate, unless two points share that."""
    rows = frame.rows
    curves = [name for name in frame.curves if rows[name].notna().any()]
    if curves:
        points = rows.drop_duplicates(CELL).dropna(subset=curves, how="all")
        if not points.duplicated([SCENARIO, "estimator", VECTOR, *curves]).any():
            rows = rows.assign(
                parameter=rows[VECTOR].where(rows[curves].notna().any(axis=1), rows["parameter"])
            )
    return replace(frame, rows=rows, curves=curves)


def _all_places(frame: Frame, given: _Places, varying: list[str], always_estimator: bool) -> _Places:
    """Nothing is ever averaged away: whatever varies and has no place goes to the rows."""
    rows, named = frame.rows, given.all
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
    down = [name for name in [*outer, *frame.curves] if name not in named] + given.down
    if "estimator" not in named and (always_estimator or not named):
        down.append("estimator")
    if PUBLISHED in rows:
        down.append(_SOURCE)
    across = given.across if "measure" in named else [*given.across, "measure"]
    return _Places(*(list(filter(applies, names)) for names in (given.panels, down, across)))


def _panels(frame: Frame, places: _Places, layout: TableLayout, show_counts: bool) -> Iterator[Panel]:
    frame = replace(frame, rows=_with_cells(frame, show_counts))
    codes, words = {}, {}
    for name in places.all:
        codes[name], words[name] = _levels(frame, name, places.all)

    def keys(names: list[str]) -> Iterable[Key]:
        return zip(*(codes[name] for name in names), strict=True) if names else [()] * len(frame.rows)

    def spelled(names: list[str], key: Key, lacking: str) -> tuple[str, ...]:
        texts = ((name, words[name][code]) for name, code in zip(names, key, strict=True))
        return tuple(
            frame.names.named(name, text or (lacking if name != frame.alpha else "")) for name, text in texts
        )

    content: dict[Key, dict[Key, dict[Key, Cell]]] = defaultdict(lambda: defaultdict(dict))
    for panel, row, column, cell in zip(*map(keys, places), frame.rows[_CONTENT], strict=True):
        content[panel][row][column] = cell
    stub = ["" if name in ("measure", _SOURCE) else frame.names.name(name) for name in places.down]
    stub_words = [[word or NO_LEVEL for word in words[name]] for name in places.down]
    for panel, cells in sorted(content.items()):
        title = ", ".join(filter(None, spelled(places.panels, panel, "")))
        title = title or ", ".join(filter(None, spelled(places.panels, panel, NO_LEVEL)))
        ordered = sorted(cells.items())
        for columns in _wrapped(sorted({column for row in cells.values() for column in row}), layout.wrap):
            rows = [(key, [row.get(column, _EMPTY) for column in columns]) for key, row in ordered]
            headings = [spelled(places.across, column, NO_LEVEL) or ("value",) for column in columns]
            yield Panel(title, stub, headings, _body(rows, stub_words, layout))
            title = ""


def _wrapped(columns: list[Key], wrap: int | None) -> Iterator[list[Key]]:
    """The columns that stand side by side."""
    groups = [list(group) for _, group in groupby(columns, lambda column: column[:1])]
    step = wrap or len(groups)
    for first in range(0, len(groups), step):
        shown = [column for group in groups[first : first + step] for column in group]
        if len(shown) > _MOST_COLUMNS:
            raise InputError(
                f"The table would be {len(shown):,} columns wide. Move a factor to the rows, or use --wrap."
            )
        yield shown


def _levels(frame: Frame, name: str, placed: list[str]) -> tuple[list[int], list[str]]:
    """Each row's number along one dimension, and the display name of each number.

    Numbers stand in order of size, and the rest in the order of the spec.
    """
    rows = frame.rows
    if name == "scenario":
        inside = [factor for factor in frame.varying(frame.factors) if factor not in placed]
        return _combinations(frame, inside, [])
    if name == "estimator" and set(frame.options) & set(placed):  # its name need not repeat those options
        return _combinations(frame, [option for option in frame.options if option not in placed], [GROUP])
    if name == "measure":
        return _measures(frame, with_alpha=frame.alpha not in placed)
    codes, values = pd.factorize(rows[name], sort=rows[name].dtype.kind in "if", use_na_sentinel=False)
    words = [frame.names.value(name, value) for value in values.tolist()]
    if name in frame.nulls:
        codes = np.where(frame.nulls[name][rows[SCENARIO]], len(words), codes)
        words.append(frame.names.value(name, "null"))
    return codes.tolist(), words


def _distinct(frame: Frame, names: list[str]) -> tuple[list[int], list[dict[str, object]]]:
    """Each row's number among the combinations of these columns, and the first row of each combination."""
    columns = [frame.column(name) for name in names] or [np.zeros(len(frame.rows))]
    codes = np.zeros(len(frame.rows), dtype=int)
    for column in columns:
        own, values = pd.factorize(column, use_na_sentinel=False)
        codes = pd.factorize(codes * len(values) + own)[0]
    first = np.unique(codes, return_index=True)[1]
    return codes.tolist(), frame.rows[[*names, SCENARIO]].iloc[first].to_dict("records")


def _combinations(frame: Frame, names: list[str], group: list[str]) -> tuple[list[int], list[str]]:
    codes, firsts = _distinct(frame, [*group, *names])
    parts = (
        [*(frame.names.value("estimator", row[key]) for key in group), frame.describe(row, names)]
        for row in firsts
    )
    return codes, [", ".join(filter(None, texts)) for texts in parts]


def _measures(frame: Frame, with_alpha: bool) -> tuple[list[int], list[str]]:
    alpha = frame.alpha if with_alpha and frame.alpha and frame.rows[frame.alpha].nunique() > 1 else None
    codes, firsts = _distinct(frame, ["measure", alpha] if alpha else ["measure"])
    words = []
    for row in firsts:
        name = str(row["measure"])
        title = name[1:] if name in (_FITS, _LEFT_OUT) else frame.title(name)
        words.append(f"{title} at {show(row[alpha])}" if alpha and pd.notna(row[alpha]) else title)
    return codes, words


def _body(
    rows: list[tuple[Key, list[Cell]]], words: list[list[str]], layout: TableLayout
) -> list[tuple[list[str], list[Cell]]]:
    body: list[tuple[list[str], list[Cell]]] = []
    above: Key = ()
    for key, cells in rows:
        if all(cell.number is None for cell in cells):
            continue
        stub = ["" if key[: i + 1] == above[: i + 1] else words[i][code] for i, code in enumerate(key)]
        above = key
        if layout.errors == "beside":
            body.append((stub, cells))
            continue
        body.append((stub, [cell._replace(shows="value") for cell in cells]))
        if layout.errors == "below" and any(cell.error for cell in cells):
            errors = [cell._replace(shows="error", best=False, differs=False) for cell in cells]
            body.append(([""] * len(key), errors))
    return body


def _with_cells(frame: Frame, show_counts: bool) -> pd.DataFrame:
    """The frame's rows with their cells, and further rows for counts and for published figures."""
    rows = frame.rows
    size = rows["mcse"].where((rows["mcse"] > ROUNDING * rows["value"].abs()) & np.isfinite(rows["mcse"]))
    alike = ["measure", "parameter", frame.alpha] if frame.alpha else ["measure", "parameter"]
    typical = size.groupby([rows[name] for name in alike], dropna=False).transform("median")
    cells = list(map(figure_cell, rows["value"].tolist(), rows["mcse"].tolist(), typical.tolist()))
    for i in np.flatnonzero(rows.get(BEST, False)):
        cells[i] = cells[i]._replace(best=True)
    for i in np.flatnonzero(rows.get(DIFFERS, False)):
        cells[i] = cells[i]._replace(differs=True)
    parts = [_holding(rows, cells)]
    firsts = rows.drop_duplicates(CELL)
    if frame.alpha:
        firsts = firsts.assign(**{frame.alpha: np.nan})
    if show_counts:
        counts = rows["replications"].where(rows["replications"] > 0).groupby(rows[CELL]).agg(["min", "max"])
        ranges = counts.fillna(0).astype(int).loc[firsts[CELL]].to_numpy().tolist()
        cells = [Cell(low, places=0, up_to=None if low == high else high) for low, high in ranges]
        parts.append(_holding(firsts.assign(measure=_FITS), cells))
    if rows[FAILED].any():
        cells = [Cell(number, places=0) for number in firsts[FAILED].tolist()]
        parts.append(_holding(firsts.assign(measure=_LEFT_OUT), cells))
    if PUBLISHED in rows:
        theirs = rows[rows[PUBLISHED].notna()]
        figures = zip(theirs[PUBLISHED], theirs[DECIMALS], strict=True)
        cells = [Cell(value, places=min(max(int(places), 0), 6)) for value, places in figures]
        parts = [part.assign(**{_SOURCE: "ours"}) for part in parts]
        if cells:
            parts.append(_holding(theirs.assign(**{_SOURCE: "published"}), cells))
    return pd.concat(parts, ignore_index=True)


def _holding(rows: pd.DataFrame, cells: list[Cell]) -> pd.DataFrame:
    return rows.assign(**{_CONTENT: np.fromiter(cells, dtype=object, count=len(cells))})
