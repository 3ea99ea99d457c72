"""A table laid out in panels, rows and columns. Its cells are numbers until a format prints them."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from simsweep.analysis.text.display import Names

MISSING = "n/a"
#: A level that a scenario or an estimator lacks. A blank would read as "the same as above".
NO_LEVEL = "-"
#: An error this much smaller than its value is the rounding of a sum, and no Monte Carlo error.
ROUNDING = 1e-13


class Cell(NamedTuple):
    #: None in an empty cell.
    number: float | None = None
    mcse: float = math.nan
    #: The digits after the point. None asks for four significant ones.
    places: int | None = None
    best: bool = False
    differs: bool = False
    #: For a range of counts, its upper end.
    up_to: int | None = None
    #: Whether the error stands beside the value, nowhere, or alone, as it does in the row below its value.
    shows: str = "both"

    @property
    def value(self) -> str:
        """The text in the value's place."""
        if self.shows == "error":
            return f"({text})" if (text := self._error()) else ""
        if self.number is None:
            return ""
        if self.up_to is not None:
            return f"{self.number} to {self.up_to}"
        if not math.isfinite(self.number):
            return MISSING if math.isnan(self.number) else str(self.number)
        if self.places is None:
            return f"{self.number:.4g}"
        if self._has_exponent():
            digits = math.floor(math.log10(abs(self.number) or 1e-300)) + self.places
            return f"{self.number:.{min(max(digits, 0), 8)}e}"
        return _fixed(self.number, self.places)

    @property
    def error(self) -> str:
        """The text in parentheses after the value."""
        return self._error() if self.shows == "both" else ""

    def _error(self) -> str:
        if self.number is None or not math.isfinite(self.number) or not math.isfinite(self.mcse):
            return ""
        if self.places is None:
            return (
                "0" if "e" in f"{self.number:.4g}" else _fixed(0, len(f"{self.number:.4g}".partition(".")[2]))
            )
        return f"{self.mcse:.0e}" if self._has_exponent() else _fixed(self.mcse, self.places)

    def _has_exponent(self) -> bool:
        return (self.places or 0) > 8 or (abs(self.number or 0) >= 1e9 and not math.isnan(self.mcse))


def _fixed(number: float, places: int) -> str:
    return f"{round(number, places) + 0.0:.{max(places, 0)}f}"


def figure_cell(value: float, error: float, typical: float = math.nan) -> Cell:
    """The value and its error, to the digit at which the error shows as 1 to 99 units.

    Figures of one measure share the digits of their ``typical`` error wherever that holds.
    """
    if error <= ROUNDING * abs(value):
        error = 0.0
    if not math.isfinite(error) or (error == 0 and math.isnan(typical)):
        return Cell(value, error)
    places = _places(typical if typical > 0 else error)
    if error > 0 and not 0.95 <= error * 10.0**places < 99.5:
        places = _places(error)
    return Cell(value, error, places)


def _places(error: float) -> int:
    return min(-math.floor(math.log10(error / 1.2)), 300)


@dataclass
class Panel:
    title: str
    #: The names of the row dimensions.
    stub: list[str]
    #: For each column, its label at each level of the header.
    columns: list[tuple[str, ...]]
    #: A row's label is blank where it repeats the one above.
    rows: list[tuple[list[str], list[Cell]]]

    def spans(self, level: int) -> list[tuple[str, int]]:
        """(label, columns under it) along one level of the header."""
        spans: list[tuple[str, int]] = []
        for i, labels in enumerate(self.columns):
            if i and labels[: level + 1] == self.columns[i - 1][: level + 1]:
                spans[-1] = labels[level], spans[-1][1] + 1
            else:
                spans.append((labels[level], 1))
        return spans

    @property
    def levels(self) -> int:
        return len(self.columns[0])


@dataclass
class Table:
    title: str
    panels: list[Panel]
    notes: list[str] = field(default_factory=list)
    #: What the format's mark of the best means.
    best_note: str = ""
    #: Tells the mathematics in the table's texts from the rest.
    names: Names = field(default_factory=Names)

    def all_notes(self, mark: str) -> list[str]:
        """The notes, with the one on the format's ``mark`` of the best after the first."""
        if not self.best_note:
            return self.notes
        return [*self.notes[:1], f"{mark} marks {self.best_note}", *self.notes[1:]]
