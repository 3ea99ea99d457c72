"""Read the fields of fits, such as estimates and standard errors, from the columns that a user names.

A long file has one column for each field, and a row for each fit and parameter. A wide file has a column of
each field for every estimator.
"""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, count
from simsweep.core.fields import FIELDS
from simsweep.files.sheets.cells import is_number, parse_number
from simsweep.files.sheets.sheet import Sheet

#: One column, or several: a list, or text with commas. An empty name or None skips an estimator.
Columns: TypeAlias = str | Sequence[str | None] | None

#: One of these arguments must be given. In a wide file, an estimator is named after the first that it has.
_NAMING_ARGUMENTS = ("estimate", "p_value", "interval")
#: By field, the least and the greatest possible value, and the rule in words.
_VALID_RANGES = {
    "std_error": (0, math.inf, "a standard error cannot be negative"),
    "p_value": (0, 1, "a p-value must lie between 0 and 1"),
    "degrees_of_freedom": (math.ulp(0), math.inf, "degrees of freedom must be positive"),
}


class ResultColumns(NamedTuple):
    #: By field, an array (column, row). A long file has one column, and a wide file one per estimator.
    fields: dict[str, Array]
    #: The name of each column.
    names: list[str]
    #: The text of a caution about intervals that were dropped, or "".
    caution: str


def _flag(argument: str) -> str:
    """Return the command line's flag for an argument of `read_results`."""
    return "--" + argument.replace("_", "-")


def column_names(sheet: Sheet, given: Columns | float) -> list[str]:
    """Return an argument as a list of column names. Text is split at commas, unless it names a column."""
    if given is None:
        return []
    if isinstance(given, str):
        if "," not in given or sheet.find(given) is not None:
            return [given]
        return [part.strip() for part in given.split(",")]
    if isinstance(given, int | float | np.number):
        return [str(given)]
    return ["" if name is None else str(name) for name in given]


def split_at_commas(sheet: Sheet, text: str, argument: str, width: int, parameters: int = 1) -> list[str]:
    """Return the numbers or columns that a text lists for ``width`` columns of results.

    A comma is a decimal mark only where the text cannot be a list: in 0,05, or if one value is all that fits.
    A list of the wrong length is not taken for a number, unless the file has decimal commas.
    """
    parts = [part.strip() for part in text.split(",")]
    number = parse_number(text, ",") if len(parts) == 2 and "." not in text else None
    if text in sheet.names or (number is None and sheet.find(text) is not None):
        return [text]
    if number is None or "" in parts:
        return parts
    cannot_be_list = re.fullmatch(r"0\d+", parts[1]) is not None
    if width == 2 and not cannot_be_list:
        return parts
    if not sheet.has_decimal_commas:
        if (thousands := parse_number(text, ".")) is not None and (width == 1 or cannot_be_list):
            raise InputError(f"{_flag(argument)} {text} is ambiguous. Write {number:g} or {thousands:g}.")
        if max(width, parameters) > 1 and not cannot_be_list:
            return parts
    return [f"{number:+}"]


def parse_constant(sheet: Sheet, given: float | str, results: Collection[str] = ()) -> float | None:
    """Return the number that was given in place of a column, or None if ``given`` names a column.

    A number names a column only if that is called exactly so, and is not among the columns of ``results``.
    """
    if not isinstance(given, str):
        return float(given)
    if not is_number(given) and sheet.find(given) is not None:
        return None
    if sheet.has_header and given in sheet.names and given not in results:
        return None
    return parse_number(given, ".")


def read_result_columns(sheet: Sheet, arguments: Mapping[str, Columns | float]) -> ResultColumns:
    """Read and check the columns that ``arguments`` names for each attribute of a `Result`."""
    given = {argument: column_names(sheet, columns) for argument, columns in arguments.items()}
    given = {argument: names for argument, names in given.items() if any(names)}
    ends = given.get("interval", [])
    if len(ends) % 2 or any(bool(a) != bool(b) for a, b in zip(ends[::2], ends[1::2], strict=True)):
        raise InputError("An interval takes two columns, as in --interval lower,upper.")
    if ends:
        given["interval"] = ends[::2]
    leading = next((argument for argument in _NAMING_ARGUMENTS if argument in given), None)
    if leading is None:
        raise InputError("Name the columns that hold the results, with --estimate, --interval or --p-value.")
    if "std_error" in given and "estimate" not in given:
        raise InputError("A standard error needs its estimate. Name that column with --estimate.")
    width = len(given[leading])
    if "df" in given and isinstance(df := arguments["df"], str):
        given["df"] = split_at_commas(sheet, df, "df", width)
    if len(given.get("df", ())) == 1:
        given["df"] *= width
    for argument, names in given.items():
        if len(names) != width:
            raise InputError(
                f"{_flag(leading)} names columns for {count(width, 'estimator')}, and {_flag(argument)} for"
                f" {len(names)}. Name them for each, in the same order. An empty name skips one, as in a,,c."
            )
        check_same_order(given[leading], names, leading, argument)

    fields = {
        name: _read_field(sheet, given[field.attribute], name, field.attribute, given[leading])
        for name, field in FIELDS.items()
        if field.attribute in given and field.attribute
    }
    caution = ""
    if ends:
        lower = fields["interval_lower"] = _read_field(sheet, ends[::2], "interval_lower", "interval")
        upper = fields["interval_upper"] = _read_field(sheet, ends[1::2], "interval_upper", "interval")
        caution = _drop_reversed_intervals(sheet, lower, upper)
    names = [
        next(
            (
                given[argument][i]
                for argument in _NAMING_ARGUMENTS
                if argument in given and given[argument][i]
            ),
            "",
        )
        for i in range(width)
    ]
    if "" in names or len(set(names)) < width:
        raise InputError(f"{_flag(leading)} must name each estimator's column once. Check its commas.")
    return ResultColumns(fields, names, caution)


def check_same_order(leading: list[str], other: list[str], leading_argument: str, argument: str) -> None:
    """Refuse two arguments that seem to list the same estimators in different orders.

    Columns are paired by order, so b_ols,b_iv with se_iv,se_ols would swap the standard errors.
    """
    first, second = _distinctive_parts(leading), _distinctive_parts(other)
    if first != second and sorted(first) == sorted(second):
        raise InputError(
            f"{_flag(leading_argument)} has {', '.join(leading)}, and {_flag(argument)} has"
            f" {', '.join(other)}. Name the estimators' columns in the same order."
        )


def _distinctive_parts(names: list[str]) -> list[str]:
    """Return the names without the prefix and suffix that all share: b_ols, b_iv gives ols, iv."""
    names = [re.sub(r"[\W_]+", "", name).casefold() for name in names]
    start = _common_prefix_length(names)
    end = _common_prefix_length([name[start:][::-1] for name in names])
    return [name[start : len(name) - end] for name in names]


def _common_prefix_length(names: list[str]) -> int:
    columns = zip(*names, strict=False)
    return next((i for i, letters in enumerate(columns) if len(set(letters)) > 1), min(map(len, names)))


def _read_field(
    sheet: Sheet, names: list[str], field: str, argument: str, results: Collection[str] = ()
) -> Array:
    """Return one field as an array (column, row), and refuse values that it cannot have."""
    values = np.full((len(names), len(sheet.lines)), math.nan)
    lowest, highest, rule = _VALID_RANGES.get(field, (-math.inf, math.inf, ""))
    for column, name in zip(values, names, strict=True):
        if not name:
            continue
        value = parse_constant(sheet, name, results) if argument == "df" else None
        column[:] = sheet.numbers(sheet.place(name)) if value is None else value
        if (outside := (column < lowest) | (column > highest)).any():
            where = sheet.describe_cell(int(outside.argmax()), sheet.place(name)) if value is None else name
            raise InputError(f"{where}: {rule}. Check {_flag(argument)}.")
    return values


def _drop_reversed_intervals(sheet: Sheet, lower: Array, upper: Array) -> str:
    """Set intervals whose upper end comes first to NaN, in place. Return the text of a caution, or ""."""
    backwards = lower > upper
    if not backwards.any():
        return ""
    if (backwards.any(axis=1) & ~(lower < upper).any(axis=1)).any():
        raise InputError(
            f"{sheet.path}: every interval has its upper end first. Name them as --interval lower,upper."
        )
    lower[backwards] = upper[backwards] = math.nan
    first = sheet.lines[int(backwards.any(axis=0).argmax())]
    return (
        f"{count(int(backwards.sum()), 'interval')} with the upper end first had to be dropped"
        f" ({sheet.path}, first on {sheet.line_word} {first})."
    )
