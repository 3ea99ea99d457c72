"""Find the series in a file, and check that it runs forward in time."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, listing, require_known
from simsweep.files.sheets.cells import date_formats, parse_date
from simsweep.files.sheets.sheet import Sheet

_CALENDAR_UNITS = ("year", "quarter", "month", "week", "day", "hour")
#: Daily and hourly series often skip nights, weekends and holidays, which is no gap.
_LONGEST_CLOSURE = timedelta(days=5)
_TIME_COLUMN_NAME = re.compile(
    rf"|{'|'.join(_CALENDAR_UNITS)}|yr|date|time|t|index|id|obs|row|period|unnamed: ?0|\.\.\.1", re.IGNORECASE
)


def value_column(sheet: Sheet, column: str | int | None) -> int:
    """Return the index of the column that holds the series.

    That is ``column`` if it is given, or else the only numeric column that does not count time or rows.
    """
    if column is not None:
        return sheet.place(column)
    numeric = [i for i in range(len(sheet.names)) if sheet.is_numeric(i)]
    if not numeric:
        raise InputError(
            f"{sheet.describe_cell(0, len(sheet.names) - 1)}: '{sheet.columns[-1][0][:40]}' is not a number,"
            " and no column is numeric. Save the series as plain numbers."
        )
    named_as_time = [i for i in numeric if sheet.has_header and _TIME_COLUMN_NAME.fullmatch(sheet.names[i])]
    values = [i for i in numeric if i not in named_as_time and not _is_row_counter(sheet.columns[i])]
    if len(values) == 1 or len(sheet.names) == 1:
        return (values or numeric)[0]
    texts = [i for i in range(len(sheet.names)) if i not in numeric and not date_formats(sheet.columns[i][0])]
    if texts and not values:
        return texts[-1]  # reading this column will report its first value that is no number
    if len(numeric) == 1:
        return numeric[0]
    decimal = (
        " If it is one column with decimal commas, add --decimal ,"
        if not sheet.has_header and len(sheet.names) == 2
        else ""
    )
    raise InputError(
        f"{sheet.path} has several numeric columns:"
        f" {listing(sheet.names[i] or i + 1 for i in values or numeric)}."
        f" Choose one with --column.{decimal}"
    )


def _is_row_counter(texts: list[str]) -> bool:
    """Whether a column holds whole numbers that nearly always go up by 1, or nearly always down."""
    whole = [int(text) for text in texts if text.isdecimal()]
    steps = [b - a for a, b in pairwise(whole)]
    return len(whole) > max(0.9 * len(texts), 2) and max(steps.count(1), steps.count(-1)) >= 0.9 * len(steps)


def time_order(sheet: Sheet, series_column: int, order: str | None) -> tuple[Array, list[str]]:
    """Return the indices of the rows in the order to use, and warnings.

    Rows that are out of time order are refused, unless ``order`` is "time" (sort them) or "file" (take them
    as they stand).
    """
    if order is not None:
        require_known(order, ("time", "file"), "order")
    rows = np.arange(len(sheet.lines))
    place, readings = next(_time_columns(sheet, series_column), (0, []))
    if not readings:
        if order == "time":
            raise InputError(f"{sheet.path} has no column of dates or times to sort by. Leave out --order.")
        return rows, []
    forward = next((times for times in readings if all(a < b for a, b in pairwise(times))), None)
    if forward:
        return rows, _gap_warnings(sheet, place, forward, rows)
    if order == "file":
        return rows, []
    backward = next((times for times in readings if all(a > b for a, b in pairwise(times))), None)
    times = backward or readings[0]
    has_repeats = len(set(times)) < len(times)
    candidates = [backward] if backward else readings
    orders = {tuple(sorted(rows.tolist(), key=reading.__getitem__)) for reading in candidates}
    if order == "time" and len(orders) == 1 and not has_repeats:
        rows = np.array(orders.pop())
        return rows, _gap_warnings(sheet, place, times, rows)
    never_falls = all(a <= b for a, b in pairwise(times))
    if order is None and never_falls and isinstance(times[0], tuple | float):
        return rows, []  # times may repeat, as a year does beside monthly values
    if backward:
        cause = "the dates run backwards"
    else:
        cause = "a date is repeated" if has_repeats else "the dates are out of order"
    raise _out_of_order_error(sheet, place, times, cause, order)


def _gap_warnings(sheet: Sheet, place: int, times: list[Any], rows: Array) -> list[str]:
    """Warn of the first step in time that is much longer than the others, with the rows in this order."""
    if len(times) < 2 or isinstance(times[0], tuple):
        return []
    steps = np.diff(np.array(times)[rows])
    longest = 1.5 * np.median(steps)
    if isinstance(times[0], datetime) and np.median(steps) <= timedelta(days=1):
        longest = _LONGEST_CLOSURE
    gaps = np.flatnonzero(steps > longest)
    if not gaps.size:
        return []
    where = sheet.describe_cell(int(rows[gaps[0] + 1]), place)
    return [f"{where}: the time jumps here, and the fit treats the rows as evenly spaced."]


def _out_of_order_error(
    sheet: Sheet, place: int, times: list[Any], cause: str, order: str | None
) -> InputError:
    row = next(i for i, (a, b) in enumerate(pairwise(times), 1) if a >= b)
    fix = (
        "Add --order time to sort them, or"
        if order is None
        else "They cannot be sorted safely. Sort the file, or add"
    )
    before, after = (
        "-".join(f"{part:g}" for part in times[i]) if isinstance(times[i], tuple) else sheet.columns[place][i]
        for i in (row - 1, row)
    )
    return InputError(
        f"{sheet.describe_cell(row, place)}: {cause} ({before}, then {after})."
        f" {fix} --order file to take the rows as they stand."
    )


def _time_columns(sheet: Sheet, series_column: int) -> Iterator[tuple[int, list[list[Any]]]]:
    """Yield the columns that tell the time, best first.

    Each comes as its index and a list of times for every way to read it: 01/02 can be read in two.
    """
    others = [i for i in range(len(sheet.names)) if i != series_column]
    for place in others:
        texts = sheet.columns[place]
        forms = date_formats(texts[len(texts) // 2]) if not sheet.is_numeric(place) else []
        readings = [[parse_date(text, form) for text in texts] for form in forms]
        if readings and all(None in times for times in readings):
            row = min(readings, key=lambda times: times.count(None)).index(None)
            raise InputError(
                f"{sheet.describe_cell(row, place)}: '{texts[row][:40]}' is not a date like the others."
                " Correct it, or remove the line."
            )
        if readings:
            yield place, [times for times in readings if None not in times]
    numeric = [i for i in others if sheet.is_numeric(i)]
    calendar = [i for unit in _CALENDAR_UNITS for i in numeric if sheet.names[i].lower() == unit]
    if calendar and sheet.names[calendar[0]].lower() == "year":
        parts = [_read_numeric_times(sheet, i) for i in calendar]
        yield calendar[0], [list(zip(*parts, strict=True)) if len(parts) > 1 else parts[0]]
    for place in sorted(numeric, key=lambda i: not sheet.names[i]):  # row names come last
        if sheet.names[place].lower() in ("date", "time", "t") or _is_row_counter(sheet.columns[place]):
            yield place, [_read_numeric_times(sheet, place)]


def _read_numeric_times(sheet: Sheet, place: int) -> list[float]:
    times = sheet.numbers(place)
    if np.isnan(times).any():
        raise InputError(
            f"{sheet.describe_cell(int(np.isnan(times).argmax()), place)}: the time is missing. Fill it in,"
            " or remove the line."
        )
    return times.tolist()
