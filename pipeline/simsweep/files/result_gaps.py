"""Find what a file of results leaves out or leaves unsaid, and put it into cautions."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from simsweep.core.arrays import Array
from simsweep.core.errors import count, listing
from simsweep.core.result import Status
from simsweep.core.values import show
from simsweep.files.sheets.sheet import Sheet

_TRUE_TEXTS = {"true", "t", "yes", "y", "1", "1.0", "1,0"}
_TOTAL_WORDS = {"total", "totals", "sum", "mean", "average", "avg", "median", "sd", "std"}
_MAY_HAVE_FAILED = (
    "If those fits failed, add their rows with a blank estimate, so that they count as failures."
)


def absent_rows(status: Array, estimators: Sequence[object]) -> str:
    """Describe the replications that an estimator lacks, although others in its scenario have them."""
    present = status != Status.PENDING
    lacking = ~present & present.any(axis=1, keepdims=True) & present.any(axis=2, keepdims=True)
    counts = zip(estimators, lacking.sum(axis=(0, 2)).tolist(), strict=True)
    if not (each := [f"{number:,} for {show(name)}" for name, number in counts if number]):
        return ""
    return f"Some estimators lack replications that others have: {listing(each, 5)}. {_MAY_HAVE_FAILED}"


def skipped_replications(numbers: Array, scenarios: Array, column: str) -> str:
    """Describe the gaps in each row's replication, where those mostly count up by one, unlike seeds."""
    if numbers.dtype.kind != "i":
        return ""
    distinct = (
        pd.DataFrame({"scenario": scenarios, "number": numbers}).drop_duplicates().sort_values("number")
    )
    steps = distinct.groupby("scenario")["number"].diff()
    # Numbers that run on through the scenarios are not skipped, but used elsewhere.
    if not distinct["number"].duplicated().any():
        steps = distinct["number"].diff()
    gaps = steps[steps > 1] - 1
    if gaps.empty or gaps.sum() > len(distinct) or (steps == 1).sum() < len(gaps):
        return ""
    first = int(distinct["number"][gaps.index[0]] - gaps.iloc[0])
    return f"The column {column} skips {count(int(gaps.sum()), 'number')}, first {first}. {_MAY_HAVE_FAILED}"


def blank_levels(sheet: Sheet, column: str, is_blank: Array) -> str:
    """Describe the rows that lack a factor's level, as under a spreadsheet's merged cell."""
    if is_blank.all() or not is_blank.any():
        return ""
    return (
        f"The factor {column} is missing in {count(int(is_blank.sum()), 'row')} (first on {sheet.line_word}"
        f" {sheet.lines[int(is_blank.argmax())]}), which form scenarios without it. If they belong to a"
        " level, fill it in."
    )


def unconverged_rows(sheet: Sheet, has_result: Array, factors: Sequence[str]) -> str:
    """Describe the results that a column `converged` does not confirm, since nothing else reads it."""
    places = [i for i, name in enumerate(sheet.names) if name.lower() == "converged"]
    if not places or places[0] in map(sheet.place, factors):
        return ""
    doubtful = has_result & [text.lower() not in _TRUE_TEXTS for text in sheet.columns[places[0]]]
    if not doubtful.any():
        return ""
    return (
        f"The column {sheet.names[places[0]]} is not true in {count(int(doubtful.sum()), 'row')} with results"
        f" (first on {sheet.line_word} {sheet.lines[int(doubtful.argmax())]}), which are used like the"
        " others. To count them as failures, make their results blank."
    )


def row_of_totals(sheet: Sheet) -> str:
    """Describe a last row that has a word such as Total or Mean where the other rows have a number."""
    for place, name in enumerate(sheet.names[:2]):
        word = sheet.columns[place][-1]
        if word.lower().rstrip(":") in _TOTAL_WORDS and sheet.is_numeric(place):
            return (
                f"{sheet.path}, {sheet.line_word} {sheet.lines[-1]} has '{word}' in the column"
                f" {name or place + 1}, and is used like the other rows. If it sums them up, remove it."
            )
    return ""


def half_intervals(sheet: Sheet, lower: Array, upper: Array) -> str:
    """Describe the intervals with only one end. The arrays are (column, row)."""
    halves = np.isnan(lower) != np.isnan(upper)
    if not halves.any():
        return ""
    return (
        f"One end is missing in {count(int(halves.sum()), 'interval')} (first on {sheet.line_word}"
        f" {sheet.lines[int(halves.any(axis=0).argmax())]}), so they are not used. For a one-sided interval,"
        " write inf or -inf."
    )
