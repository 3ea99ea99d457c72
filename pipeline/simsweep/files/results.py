"""Read results that other tools made into a dataset like that of a store."""

import math
import os
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, listing
from simsweep.core.fields import FIELDS, FIT_DIMENSIONS, PARAMETER_DIMENSIONS, RESERVED_NAMES
from simsweep.core.result import Status
from simsweep.core.values import narrowest_array, show
from simsweep.files import result_gaps
from simsweep.files.result_columns import (
    Columns,
    ResultColumns,
    column_names,
    parse_constant,
    read_result_columns,
)
from simsweep.files.result_truths import (
    GivenTruth,
    ImportedTruth,
    describe_truths,
    gather_truth,
    truth_items,
    truths_by_row,
)
from simsweep.files.sheets.sheet import FrameSheet, Sheet, read_sheet

_MAX_CELLS = 200_000_000


class _ColumnLevels(NamedTuple):
    """The distinct values of a column, in the order of the file, and which of them each row has."""

    codes: Array
    values: Sequence[str | float | None]


class _DatasetIndices(NamedTuple):
    """The cell of the dataset that each number of the file goes to. The arrays broadcast to (column, row)."""

    scenario: Array
    estimator: Array
    replication: Array
    parameter: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(int(codes.max()) + 1 for codes in self)

    def scatter(self, numbers: Array) -> Array:
        """Return an array of the dataset's shape, with each number in its cell and NaN elsewhere."""
        values = np.full(self.shape, math.nan)
        values[self] = numbers
        return values


def read_results(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    estimate: Columns = None,
    estimator: str | Sequence[str] | None = None,
    replication: str | None = None,
    truth: GivenTruth = None,
    std_error: Columns = None,
    by: str | Sequence[str] = (),
    parameter: str | None = None,
    interval: Columns = (),
    decimal: str | None = None,
    p_value: Columns = None,
    df: Columns | float = None,
    interval_level: float | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> xr.Dataset:
    """Read the results of another tool, for `summarize`, `table`, `plot` and `report`.

    Parameters
    ----------
    source
        A DataFrame, or a CSV, text, xlsx or Parquet file.
    estimate, std_error, p_value
        The column of each. For a file with one column per estimator, a list of columns, in the same
        order for each. At least one of `estimate`, `interval` and `p_value` is needed.
    interval
        The columns of the lower and the upper end, or one such pair after another for each estimator.
    interval_level
        The confidence level of those intervals, such as 0.95.
    df
        The degrees of freedom, as a number or as columns. Standard errors then give t intervals.
    estimator
        The column of the estimators' names. With one column per estimator, a list of their names.
    replication
        The column that tells data sets apart. Estimators are paired by it, never by the order of rows.
    truth
        A number or a column, which may differ between replications. With one column per estimator, also
        a list of those.
    by
        The columns of the factors.
    parameter
        The column of the parameters' names.
    decimal, encoding, sheet
        The decimal mark, the encoding and the sheet of a workbook, where the file leaves them in doubt.

    Returns
    -------
    xarray.Dataset
        Like that of a store. ``attrs["cautions"]`` has the warnings, which tables print.

    Examples
    --------
    >>> fits = pd.DataFrame({"mean": [0.4, 0.7], "median": [0.5, 0.9]})
    >>> results = read_results(fits, estimate=["mean", "median"], truth=0.5)
    >>> results["estimate"].sel(estimator="median").values.ravel()
    array([0.5, 0.9])
    """
    if isinstance(source, pd.DataFrame):
        table: Sheet = FrameSheet(Path("DataFrame"), source)
    else:
        table = read_sheet(Path(source), decimal, sheet, encoding)
        if replication is not None:  # Otherwise a blank row is a replication in which every fit failed.
            table = table.without_blank_rows()
    arguments = {"estimate": estimate, "std_error": std_error, "p_value": p_value, "df": df}
    numbers = read_result_columns(table, {**arguments, "interval": interval})
    is_wide = len(numbers.names) > 1

    factors = {name: _read_levels(table, name, may_be_blank=True) for name in column_names(table, by) if name}
    scenarios = _scenario_codes(table, list(factors.values()))
    estimators = _estimator_levels(table, estimator, numbers.names)
    if replication is None and len(estimators.values) > 1 and not is_wide:
        raise InputError("Estimators are paired by replication. Name its column with --replication.")
    if parameter is not None:
        parameters = _read_levels(table, parameter)
    else:
        parameters = _one_level(table, _parameter_name(numbers))
    replication_levels = None if replication is None else _read_levels(table, replication)
    replications = _replication_codes(replication_levels, scenarios, parameters.codes)
    cells = _DatasetIndices(scenarios, estimators.codes, replications, parameters.codes)
    _check_cells(table, cells)

    cautions = [("file", doubt) for doubt in table.doubts]
    variables = {"estimate": np.full(cells.shape, math.nan)}
    variables |= {name: cells.scatter(values) for name, values in numbers.fields.items()}
    has_result = cells.scatter(_has_result(numbers.fields)) == 1
    variables["status"] = _statuses(has_result, cells)
    if interval_level is not None:
        variables["interval_level"] = _interval_levels(interval_level, variables)
    true = _read_truth(table, truth, numbers, cells, has_result)
    if true.by_fit is not None:
        variables["replication_truth"] = true.by_fit
    cautions += true.cautions.items()
    gaps = _gaps(table, numbers, factors, estimators, variables["status"])
    if replication and replication_levels:
        given = narrowest_array(list(replication_levels.values))[replication_levels.codes]
        gaps.append(("skipped_replications", result_gaps.skipped_replications(given, scenarios, replication)))
    cautions += [(kind, text) for kind, text in gaps if text]
    if numbers.caution:
        cautions.append(("reversed_intervals", numbers.caution))
    if replication is None and _has_uneven_parameters(cells):
        cautions.append(("unpaired_parameters", _UNEVEN_PARAMETERS_CAUTION))
    named = {"estimators": estimators, "parameters": parameters}
    named |= {f"levels of {name}": levels for name, levels in factors.items()}
    cautions += [
        ("similar_names", text) for what in named for text in _similar_name_cautions(what, named[what])
    ]

    coordinates = _coordinates(cells, factors, estimators, parameters, taken=set(variables))
    return xr.Dataset(
        {name: (FIELDS[name].dimensions, values) for name, values in variables.items()}
        | {
            "planned": (FIT_DIMENSIONS[:2], np.zeros(cells.shape[:2], dtype=int)),
            "truth": (("scenario", "parameter"), true.by_scenario),
        },
        coordinates,
        {
            "factors": list(coordinates),
            "cautions": [{"kind": kind, "text": text, "estimators": []} for kind, text in cautions],
        },
    )


_UNEVEN_PARAMETERS_CAUTION = (
    "Some parameters have fewer rows than others, and the missing rows count as failures."
    " Name the column of the replications with --replication."
)


def _one_level(table: Sheet, name: str) -> _ColumnLevels:
    """Return the levels of an imagined column that has ``name`` in every row."""
    return _ColumnLevels(np.zeros(len(table.lines), dtype=int), [name])


def _parameter_name(numbers: ResultColumns) -> str:
    """Return a name for the only parameter.

    It takes the name of its column, unless that names an estimator or an end of an interval.
    """
    if len(numbers.names) == 1 and numbers.fields.keys() & {"estimate", "p_value"}:
        return numbers.names[0]
    return "estimate" if numbers.fields.keys() & {"estimate", "interval_lower"} else "test"


def _read_levels(table: Sheet, name: str, may_be_blank: bool = False) -> _ColumnLevels:
    place = table.place(name)
    codes, distinct = pd.factorize(np.array(table.labels(place), dtype=object), use_na_sentinel=False)
    values = [None if pd.isna(value) else value for value in distinct]
    blank = [code for code, value in enumerate(values) if value is None or value == ""]
    if blank and not may_be_blank:
        row = int((codes == blank[0]).argmax())
        raise InputError(
            f"{table.describe_cell(row, place)}: the value is missing. Fill it in, or remove the line."
        )
    return _ColumnLevels(codes, values)


def _scenario_codes(table: Sheet, factors: list[_ColumnLevels]) -> Array:
    """Return each row's scenario. The combinations of levels are numbered in the order of the file."""
    codes = np.zeros(len(table.lines), dtype=int)
    for factor in factors:
        codes = pd.factorize(codes * len(factor.values) + factor.codes)[0]
    return codes


def _estimator_levels(
    table: Sheet, estimator: str | Sequence[str] | None, columns: list[str]
) -> _ColumnLevels:
    """Return the estimators: those in a column of a long file, or one for each column of a wide file."""
    names = column_names(table, estimator)
    if len(columns) == 1:
        if len(names) > 1:
            raise InputError("--estimator takes one column. Name the others with --by.")
        return _read_levels(table, names[0]) if names else _one_level(table, "estimator")
    if names and (len(names) != len(columns) or len(set(names) - {""}) != len(columns)):
        raise InputError(
            f"Each of the columns {listing(columns)} is an estimator, so --estimator may only list"
            f" {len(columns)} names for them. Name a column that groups the rows with --by."
        )
    return _ColumnLevels(np.arange(len(columns))[:, np.newaxis], names or columns)


def _replication_codes(levels: _ColumnLevels | None, scenarios: Array, parameters: Array) -> Array:
    """Return each row's replication, numbered from 0 in each scenario.

    Without a column of replications, the k-th row of each parameter is replication k.
    """
    if levels is None:
        return pd.Series(scenarios).groupby([scenarios, parameters]).cumcount().to_numpy()
    codes, values = levels
    ranks = np.argsort(np.argsort(narrowest_array(list(values))))[codes]
    return pd.Series(ranks).groupby(scenarios).rank(method="dense").to_numpy(int) - 1


def _check_cells(table: Sheet, cells: _DatasetIndices) -> None:
    """Refuse a dataset that would be too large, and two rows that would fill the same cell."""
    if math.prod(cells.shape) > _MAX_CELLS:
        raise InputError(
            f"{table.path}: these columns make {math.prod(cells.shape):,} cells."
            " Check --by, --estimator and --replication."
        )
    of_row = np.atleast_2d(np.ravel_multi_index(cells, cells.shape))[0]
    if (repeated := pd.Series(of_row).duplicated().to_numpy()).any():
        later = int(repeated.argmax())
        earlier = int((of_row == of_row[later]).argmax())
        raise InputError(
            f"{table.path}, {table.line_word}s {table.lines[earlier]} and {table.lines[later]} have the same"
            " estimator and replication. Name the columns that tell them apart with --by, --estimator or"
            " --parameter."
        )


def _has_result(fields: dict[str, Array]) -> Array:
    """Return, by (column, row), whether there is an estimate, a whole interval or a p-value."""
    found = [np.isfinite(fields["estimate"])] if "estimate" in fields else []
    if "interval_lower" in fields:
        found.append(~np.isnan(fields["interval_lower"]) & ~np.isnan(fields["interval_upper"]))
    if "p_value" in fields:
        found.append(~np.isnan(fields["p_value"]))
    return np.asarray(np.any(found, axis=0))


def _statuses(has_result: Array, cells: _DatasetIndices) -> Array:
    """Return each fit's status. As in a run, a fit has failed if it has a result for no parameter."""
    status = np.zeros(cells.shape[: len(FIT_DIMENSIONS)], dtype=np.int8)
    status[cells[: len(FIT_DIMENSIONS)]] = Status.FAILED
    status[has_result.any(axis=PARAMETER_DIMENSIONS.index("parameter"))] = Status.OK
    return status


def _interval_levels(level: float, variables: dict[str, Array]) -> Array:
    if "interval_lower" not in variables:
        raise InputError("--interval-level is the level of the file's intervals. Name them with --interval.")
    if not isinstance(level, int | float) or not 0 < level < 1:
        raise InputError(f"--interval-level must lie between 0 and 1, like 0.95, and is {level!r}.")
    return np.where(np.isnan(variables["interval_lower"]).all(axis=-1), math.nan, level)


def _read_truth(
    table: Sheet, truth: GivenTruth, numbers: ResultColumns, cells: _DatasetIndices, has_result: Array
) -> ImportedTruth:
    items = truth_items(table, truth, len(numbers.names), cells.shape[-1])
    if len(set(items)) == 1:
        value = math.nan if items[0] is None else parse_constant(table, items[0], numbers.names)
        if value is not None:
            return ImportedTruth(np.full((cells.shape[0], cells.shape[-1]), value), None, {})
    by_fit = cells.scatter(truths_by_row(table, items, numbers))
    found = gather_truth(by_fit, has_result, is_shared=len(set(items)) == 1)
    found.cautions.update(describe_truths(table, truth, items, numbers, varies=found.by_fit is not None))
    return found


def _gaps(
    table: Sheet,
    numbers: ResultColumns,
    factors: dict[str, _ColumnLevels],
    estimators: _ColumnLevels,
    status: Array,
) -> list[tuple[str, str]]:
    """Return the kind and text of a caution for each kind of gap, with empty text where the file has none."""
    fields = numbers.fields
    has_result = np.asarray(_has_result(fields).any(axis=0))
    gaps = [
        ("absent_rows", result_gaps.absent_rows(status, estimators.values)),
        ("unconverged", result_gaps.unconverged_rows(table, has_result, list(factors))),
    ]
    if not isinstance(table, FrameSheet):
        gaps.append(("totals", result_gaps.row_of_totals(table)))
    for name, (codes, values) in factors.items():
        is_blank = np.array([value is None or value == "" for value in values])[codes]
        gaps.append(("blank_levels", result_gaps.blank_levels(table, name, is_blank)))
    if "interval_lower" in fields:
        ends = fields["interval_lower"], fields["interval_upper"]
        gaps.append(("half_intervals", result_gaps.half_intervals(table, *ends)))
    return gaps


def _has_uneven_parameters(cells: _DatasetIndices) -> bool:
    """Whether some scenario has more rows of one parameter than of another."""
    rows = pd.Series(cells.scenario).groupby([cells.scenario, cells.parameter]).size()
    return bool((rows.groupby(level=0).nunique() > 1).any())


def _similar_name_cautions(what: str, levels: _ColumnLevels) -> Iterator[str]:
    alike = defaultdict(list)
    for name in levels.values:
        if isinstance(name, str):
            letters = unicodedata.normalize("NFKC", name).casefold()
            visible = (letter for letter in letters if unicodedata.category(letter) not in ("Zs", "Cc", "Cf"))
            alike["".join(visible).rstrip(".")].append(name)
    groups = [" and ".join(map(repr, names)) for names in alike.values() if len(names) > 1]
    if groups:
        yield (
            f"The {what} {listing(groups, 3)} differ only in case, spacing or a final dot, and are kept"
            " apart. If they are one, spell them alike."
        )


def _coordinates(
    cells: _DatasetIndices,
    factors: dict[str, _ColumnLevels],
    estimators: _ColumnLevels,
    parameters: _ColumnLevels,
    taken: set[str],
) -> dict[str, tuple[str, Array]]:
    """Return the dataset's coordinates. A factor whose name is reserved or ``taken`` gains an underscore."""
    scenarios, _, replications, _ = cells.shape
    first_rows = np.unique(cells.scenario, return_index=True)[1]
    coordinates = {"model": ("scenario", np.full(scenarios, "", dtype=object))}
    for name, factor in factors.items():
        values = narrowest_array([factor.values[code] for code in factor.codes[first_rows]])
        if name in (RESERVED_NAMES | taken) - {"model"} or name.startswith(":"):
            name += "_"
        coordinates[name] = "scenario", values.astype(object) if values.dtype.kind == "T" else values
    coordinates["scenario"] = "scenario", np.arange(scenarios)
    coordinates["replication"] = "replication", np.arange(replications)
    for name, levels in (("estimator", estimators), ("parameter", parameters)):
        coordinates[name] = name, np.array([show(value) for value in levels.values], dtype=object)
    return coordinates
