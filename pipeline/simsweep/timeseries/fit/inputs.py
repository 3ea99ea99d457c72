"""Read the series to fit from a file, an array or a pandas object, and refuse one that cannot be fitted."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, count, require_known
from simsweep.files.series import time_order, value_column
from simsweep.files.sheets.sheet import read_sheet

_MIN_LENGTH = 20


@dataclass
class InputSeries:
    """The values of a user's series, with what messages need in order to refer to them."""

    name: str
    values: Array
    #: Maps a position in ``values`` to words for where that value came from, such as a line of the file.
    where: Callable[[int], str]
    warnings: list[str]

    def refuse_any(self, bad: Array, problem: str) -> None:
        """Raise InputError at the first value that ``bad`` marks. ``problem`` is formatted with it."""
        if bad.any():
            more = f" The series has {count(int(bad.sum()), 'such value')}." if bad.sum() > 1 else ""
            raise InputError(f"{self.where(int(bad.argmax()))}: {problem.format(self.values[bad][0])}{more}")


def read_series(
    data: Any,
    column: str | int | None,
    order: str | None,
    decimal: str | None,
    sheet: str | None,
    encoding: str | None,
) -> InputSeries:
    """Return the series in time order. The arguments are those of `simsweep.fit`."""
    if isinstance(data, str | os.PathLike):
        table = read_sheet(Path(data), decimal, sheet, encoding)
        place = value_column(table, column)
        rows, warnings = time_order(table, place, order)
        name = f"{table.path}, column {table.names[place]}" if len(table.names) > 1 else str(table.path)
        series = InputSeries(
            name,
            table.numbers(place)[rows],
            lambda i: table.describe_cell(int(rows[i]), place),
            [*table.doubts, *warnings],
        )
    else:
        series = _series_from_object(data, column, order)
    series.refuse_any(
        np.isnan(series.values),
        "the value is missing, and dropping it would shift the lags."
        " Fill it in, or fit a stretch without gaps.",
    )
    series.refuse_any(np.abs(series.values) > 1e100, "{:g} is infinite or too large to fit. Correct it.")
    if series.values.size < _MIN_LENGTH:
        raise InputError(
            f"{series.name} is too short: it has {count(series.values.size, 'value')},"
            f" and a fit needs at least {_MIN_LENGTH}."
        )
    return series


def _series_from_object(data: Any, column: str | int | None, order: str | None) -> InputSeries:
    if hasattr(data, "columns"):
        if column is None and len(data.columns) > 1:
            raise InputError("The DataFrame has several columns. Choose one with `column`.")
        require_known(column := data.columns[0] if column is None else column, data.columns, "column")
        data = data[column]
    index = data.index if hasattr(data, "sort_index") else None
    if (
        index is not None
        and (index.dtype.kind == "M" or hasattr(index, "to_timestamp"))
        and not index.is_monotonic_increasing
    ):
        if order is None:
            raise InputError(
                'The dates of the series do not run forward. Pass order="time" to sort them,'
                ' or order="file" to keep them.'
            )
        require_known(order, ("time", "file"), "order")
        data = data.sort_index() if order == "time" else data
    try:
        if np.iscomplexobj(data):
            raise TypeError("it is complex")
        values = (
            data.to_numpy(float, na_value=np.nan)
            if index is not None
            else np.ma.filled(np.ma.array(data, dtype=float), np.nan)
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"The series must hold real numbers: {error}.") from None
    if sum(size > 1 for size in values.shape) > 1:
        raise InputError(f"Expected one series, but the data have the shape {values.shape}. Pass one column.")
    return InputSeries(
        "The series",
        np.array(values).ravel(),
        lambda i: f"The series, position {i}" + (f" ({data.index[i]})" if index is not None else ""),
        [],
    )
