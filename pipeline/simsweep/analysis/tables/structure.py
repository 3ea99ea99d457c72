"""A table laid out in panels, rows and columns. Its cells are numbers until a format prints them."""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from simsweep.analysis.text.display import DisplayNames

#: Printed for a value that is NaN.
MISSING = "n/a"
#: Printed for a level that a scenario or an estimator lacks. A blank would read as "the same as above".
NO_LEVEL = "-"
#: An error below this fraction of its value comes from rounding, and is not Monte Carlo error.
ROUNDING_TOLERANCE = 1e-13


class TableCell(NamedTuple):
    """A value with its Monte Carlo standard error and its marks. `value` and `error` give their texts."""

    #: None in an empty cell.
    number: float | None = None
    mcse: float = math.nan
    #: The digits after the decimal point. None asks for four significant digits.
    decimals: int | None = None
    #: Whether this is the best value among the estimators.
    best: bool = False
    #: Whether the value differs from the published one.
    differs: bool = False
    #: The upper end of a range of counts, whose lower end is `number`.
    up_to: int | None = None
    #: What the cell prints. "error" is for the row of errors below a row of values.
    shows: Literal["both", "value", "error"] = "both"

    @property
    def value(self) -> str:
        """The cell's main text: the value, or the error in parentheses if the cell shows only that."""
        if self.shows == "error":
            return f"({text})" if (text := self._format_error()) else ""
        if self.number is None:
            return ""
        if self.up_to is not None:
            return f"{self.number} to {self.up_to}"
        if not math.isfinite(self.number):
            return MISSING if math.isnan(self.number) else str(self.number)
        if self.decimals is None:
            return f"{self.number:.4g}"
        if self._has_exponent():
            digits = math.floor(math.log10(abs(self.number) or 1e-300)) + self.decimals
            return f"{self.number:.{min(max(digits, 0), 8)}e}"
        return _fixed_point(self.number, self.decimals)

    @property
    def error(self) -> str:
        """The text of the error that follows the value, without parentheses, or "" if there is none."""
        return self._format_error() if self.shows == "both" else ""

    def _format_error(self) -> str:
        if self.number is None or not math.isfinite(self.number) or not math.isfinite(self.mcse):
            return ""
        if self.decimals is None:
            return (
                "0"
                if "e" in f"{self.number:.4g}"
                else _fixed_point(0, len(f"{self.number:.4g}".partition(".")[2]))
            )
        return f"{self.mcse:.0e}" if self._has_exponent() else _fixed_point(self.mcse, self.decimals)

    def _has_exponent(self) -> bool:
        return (self.decimals or 0) > 8 or (abs(self.number or 0) >= 1e9 and not math.isnan(self.mcse))


def _fixed_point(number: float, decimals: int) -> str:
    return f"{round(number, decimals) + 0.0:.{max(decimals, 0)}f}"


def value_cell(value: float, error: float, typical_error: float = math.nan) -> TableCell:
    """Return a cell with enough decimals for the error to show as 1 to 99 units of the last digit.

    So that a column lines up, the decimals of the measure's ``typical_error`` are used wherever they meet
    that rule.
    """
    if error <= ROUNDING_TOLERANCE * abs(value):
        error = 0.0
    if not math.isfinite(error) or (error == 0 and math.isnan(typical_error)):
        return TableCell(value, error)
    decimals = _decimals_for(typical_error if typical_error > 0 else error)
    if error > 0 and not 0.95 <= error * 10.0**decimals < 99.5:
        decimals = _decimals_for(error)
    return TableCell(value, error, decimals)


def _decimals_for(error: float) -> int:
    """Return the decimals at which an error shows as 1.2 to 12 units of the last digit."""
    return min(-math.floor(math.log10(error / 1.2)), 300)


@dataclass
class TablePanel:
    """One block of a table, with its own header."""

    title: str
    #: The headings of the stub: the columns on the left that label the rows.
    stub: list[str]
    #: For each column, its label at each level of the header.
    columns: list[tuple[str, ...]]
    #: Each row's labels and cells. A label is blank where it repeats the one above.
    rows: list[tuple[list[str], list[TableCell]]]

    def spans(self, level: int) -> list[tuple[str, int]]:
        """Return each label on one level of the header, with the number of columns under it."""
        spans: list[tuple[str, int]] = []
        for i, labels in enumerate(self.columns):
            if i and labels[: level + 1] == self.columns[i - 1][: level + 1]:
                spans[-1] = labels[level], spans[-1][1] + 1
            else:
                spans.append((labels[level], 1))
        return spans

    @property
    def header_levels(self) -> int:
        return len(self.columns[0])


@dataclass
class Table:
    title: str
    panels: list[TablePanel]
    notes: list[str] = field(default_factory=list)
    #: The end of the note "Bold marks ...", or "" if no value is marked as the best.
    best_note: str = ""
    #: The display names, which know which parts of the table's texts are formulas.
    names: DisplayNames = field(default_factory=DisplayNames)

    def all_notes(self, mark: str) -> list[str]:
        """Return the notes. The second explains ``mark``, the format's way to mark the best value."""
        if not self.best_note:
            return self.notes
        return [*self.notes[:1], f"{mark} marks {self.best_note}", *self.notes[1:]]
