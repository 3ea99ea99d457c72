"""Read the truth of results that other tools made: one number or column, or one for each estimator."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, count, listing
from simsweep.core.rounding import intended_numbers, same_number
from simsweep.core.values import show
from simsweep.files.result_columns import ResultColumns, check_same_order, parse_constant, split_at_commas
from simsweep.files.sheets.cells import is_number
from simsweep.files.sheets.sheet import Sheet

#: A number or a column, or one for each column of estimates: a list, or text with commas.
GivenTruth: TypeAlias = float | str | Sequence[float | str | None] | None


_BY_ESTIMATOR = "truth_by_estimator"


class ImportedTruth(NamedTuple):
    #: (scenario, parameter), with NaN where the fits of a scenario have different truths.
    by_scenario: Array
    #: (scenario, estimator, replication, parameter), where ``by_scenario`` has none. None if that is nowhere.
    by_fit: Array | None
    #: By kind, the texts of cautions.
    cautions: dict[str, str]


def has_truth_by_estimator(results: xr.Dataset) -> bool:
    """Whether each estimator was given its own truth, so that the mean of those is the truth of none."""
    return any(caution.get("kind") == _BY_ESTIMATOR for caution in results.attrs.get("cautions", []))


def truth_items(sheet: Sheet, truth: GivenTruth, width: int, parameters: int) -> list[float | str | None]:
    """Return the number or column that is the truth of each of ``width`` columns, or None for no truth."""
    items: list[float | str | None]
    if isinstance(truth, str):
        items = list(split_at_commas(sheet, truth, "truth", width, parameters))
    elif isinstance(truth, dict | set):
        raise InputError("The truth is a number, a column's name, or a list with one for each estimator.")
    else:
        items = list(truth) if np.ndim(truth) else [truth]  # type: ignore[arg-type,list-item]
    if len(items) not in (1, width):
        raise InputError(
            f"--truth has {len(items)} values, and the results are in {count(width, 'column')}. Give one, or"
            " one for each column. A truth that differs by parameter or scenario needs a column of its own."
        )
    return [None if item == "" else item for item in items] * (width // len(items))


def truths_by_row(sheet: Sheet, items: list[float | str | None], results: ResultColumns) -> Array:
    """Return the truths as (column, row), with NaN where there is none."""
    columns = [item for item in items if isinstance(item, str)]
    if len(set(columns)) == len(items):
        check_same_order(results.names, columns, "estimate", "truth")
    truths = np.full((len(items), len(sheet.lines)), math.nan)
    for row, item in zip(truths, items, strict=True):
        if item is not None:
            value = parse_constant(sheet, item, results.names)
            row[:] = sheet.numbers(sheet.place(str(item))) if value is None else value
    return truths


def gather_truth(by_fit: Array, has_result: Array, is_shared: bool) -> ImportedTruth:
    """Return the truth by scenario where its fits agree, and otherwise by fit.

    The arrays are (scenario, estimator, replication, parameter). If the estimators share one column of
    truths, a blank in it is filled from the rows that agree on a value.
    """
    cautions = {}
    blank = np.isnan(by_fit) & has_result
    ends = np.array([extreme.reduce(by_fit, axis=(1, 2)) for extreme in (np.fmin, np.fmax)])
    zeros = [
        end for end, meant in intended_numbers(ends.ravel().tolist(), printed=True).items() if meant == 0
    ]
    lowest, highest = np.where(np.isin(ends, zeros), 0.0, ends)
    varies = _differ(lowest, highest)
    if not is_shared:
        varies |= blank.any(axis=(1, 2)) & ~np.isnan(lowest)
    elif np.isnan(by_fit).any():
        others = np.where(varies[:, None, None], _agreed(by_fit, axis=1), lowest[:, None, None])
        by_fit = np.where(np.isnan(by_fit), others, by_fit)
        if filled := int((blank & ~np.isnan(by_fit)).sum()):
            cautions["blank_truth"] = (
                f"The truth is blank for {count(filled, 'result')}, and was taken from the other rows of the"
                " same scenario or replication, which agree on it."
            )
    by_scenario = np.where(varies, math.nan, lowest)
    by_fit = np.where(varies[:, None, None], by_fit, math.nan)
    return ImportedTruth(by_scenario, by_fit if varies.any() else None, cautions)


def _differ(lowest: Array, highest: Array) -> Array:
    """Return where two truths differ by more than rounding, as when two programs wrote one number."""
    differ = lowest < highest
    near = differ & np.isclose(lowest, highest, rtol=1e-6, atol=0)
    pairs = zip(lowest[near].tolist(), highest[near].tolist(), strict=True)
    differ[near] = [not same_number(low, high, printed=True) for low, high in pairs]
    return np.asarray(differ)


def _agreed(truths: Array, axis: int) -> Array:
    """Return the value on which the truths along an axis agree, or NaN."""
    lowest, highest = (extreme.reduce(truths, axis=axis, keepdims=True) for extreme in (np.fmin, np.fmax))
    return np.where(_differ(lowest, highest), math.nan, lowest)


def describe_truths(
    sheet: Sheet, given: GivenTruth, items: list[float | str | None], results: ResultColumns, varies: bool
) -> dict[str, str]:
    """Return, by kind, the cautions that say how the truth was understood, where that is not plain."""
    cautions = {}
    is_list = len(set(items)) > 1
    if is_list:
        pairs = zip(results.names, items, strict=True)
        each = listing(f"{'none' if item is None else show(item)} for {name}" for name, item in pairs)
        cautions[_BY_ESTIMATOR] = f"Each column has its own truth: {each}."
        if isinstance(given, str) and is_number(given) and sheet.has_decimal_commas:
            cautions[_BY_ESTIMATOR] += f" If you meant one number, write {given.replace(',', '.')}."
    elif varies:
        cautions["varying_truth"] = (
            f"The truth in column {items[0]} differs within a scenario, so each fit is compared with its own."
            " If it is a factor of the design, add it to --by."
        )
    for item in items:
        if (
            isinstance(item, str)
            and is_number(item)
            and "," not in item
            and parse_constant(sheet, item, results.names) is None
        ):
            cautions["truth_column"] = (
                f"The truth was read from the column called {item}. For the number, write {float(item):+}."
            )
    return cautions
