"""A table as text in cells, before any format has had its say."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Cell(NamedTuple):
    value: str = ""
    error: str = ""
    best: bool = False
    differs: bool = False


MISSING = "n/a"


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
