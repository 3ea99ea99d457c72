"""How a table shows in Jupyter."""

from typing import Protocol

from simsweep.analysis.tables.html import html
from simsweep.analysis.tables.structure import Table

_MAX_ROWS = 300


class _IPythonPrinter(Protocol):
    def text(self, text: str) -> None: ...


class TableText(str):
    """A table's text. Jupyter shows it as a table, where a plain string would be one line in quotes."""

    #: The table that plain text was printed from. None for the other formats.
    table: Table | None = None
    is_markdown = False

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)

    def _repr_pretty_(self, printer: _IPythonPrinter, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str | None:
        return html(self.table, _MAX_ROWS) if self.table else None

    def _repr_markdown_(self) -> str | None:
        return str(self) if self.is_markdown else None
