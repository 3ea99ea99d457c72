"""Tables as plain text and as Markdown."""

import re
import textwrap

from simsweep.analysis.tables.structure import Table, TableCell, TablePanel
from simsweep.analysis.text.terminal import COLUMN_GAP, padded, printable, width_of


def plain_text(table: Table) -> str:
    lines = [printable(table.title)]
    for panel in table.panels:
        lines.append("")
        if panel.title:
            lines.append(printable(panel.title))
        lines += _text_panel(panel)
    notes = table.all_notes("*")
    lines += ["", *(line for note in notes for line in textwrap.wrap(printable(note), 100))]
    return "\n".join(lines).strip("\n") + "\n"


def _error_and_marks(cell: TableCell, best_mark: str, differs_mark: str) -> str:
    """The cell's error and its marks."""
    tail = f" ({error})" if (error := cell.error) else ""
    if cell.best:
        tail += best_mark
    if cell.differs:
        tail += differs_mark
    return tail


def _text_column(cells: list[TableCell]) -> tuple[list[str], int]:
    """Return the cells' texts, padded so that the values line up, and the width of what follows a value."""
    tails = [_error_and_marks(cell, "*", "!") for cell in cells]
    values = [cell.value for cell in cells]
    for i, value in enumerate(values):
        if value.endswith(")"):  # an error below its value: the digits line up, and the bracket hangs out
            values[i], tails[i] = value[:-1], ")"
    tail_width = max(map(len, tails), default=0)
    return [value + tail.ljust(tail_width) for value, tail in zip(values, tails, strict=True)], tail_width


def _text_panel(panel: TablePanel) -> list[str]:
    stubs = [
        [printable(name), *(printable(stub[i]) for stub, _ in panel.rows)]
        for i, name in enumerate(panel.stub)
    ]
    columns = []
    for i, labels in enumerate(panel.columns):
        body, tail_width = _text_column([cells[i] for _, cells in panel.rows])
        heading = printable(labels[-1])
        columns.append(
            [heading + " " * min(tail_width, max(max(map(len, body), default=0) - len(heading), 0)), *body]
        )
    widths = [max(map(width_of, column)) for column in stubs + columns]
    # For each upper level of the header: (heading, first column, number of columns). A heading that is wider
    # than its columns widens the first of them.
    groups: list[list[tuple[str, int, int]]] = []
    for level in reversed(range(panel.header_levels - 1)):
        first, headings_of_level = len(stubs), []
        for heading, span in panel.spans(level):
            span_width = sum(widths[first : first + span]) + len(COLUMN_GAP) * (span - 1)
            widths[first] += max(width_of(printable(heading)) - span_width, 0)
            headings_of_level.append((printable(heading), first, span))
            first += span
        groups.insert(0, headings_of_level)
    lines = []
    for headings_of_level in groups:
        span_widths = [
            sum(widths[first : first + span]) + len(COLUMN_GAP) * (span - 1)
            for _, first, span in headings_of_level
        ]
        indent = " " * sum(width + len(COLUMN_GAP) for width in widths[: len(stubs)])
        lines.append(
            indent
            + COLUMN_GAP.join(
                heading.center(span_width)
                for (heading, _, _), span_width in zip(headings_of_level, span_widths, strict=True)
            )
        )
        lines.append(indent + COLUMN_GAP.join("-" * span_width for span_width in span_widths))
    rows = [
        COLUMN_GAP.join(padded(t, widths[i], i < len(stubs)) for i, t in enumerate(row))
        for row in zip(*stubs, *columns, strict=True)
    ]
    return [
        line.rstrip()
        for line in [*lines, rows[0], "-" * (sum(widths) + len(COLUMN_GAP) * (len(widths) - 1)), *rows[1:]]
    ]


def _escape_markdown(text: str) -> str:
    text = re.sub(r"([\\`*_\[\]|~$#])", r"\\\1", printable(text))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _markdown_formula(text: str) -> str:
    """Rewrite a formula without the characters that would end a table's cell or start an HTML tag."""
    text = printable(text).replace(r"\|", r"\Vert ").replace("|", r"\vert ")
    return re.sub(r" \$$", "{}$", text.replace("<", r"\lt ").replace(">", r"\gt "))


def markdown(table: Table) -> str:
    def escaped(text: str) -> str:
        pieces = table.names.split_mathematics(text)
        return "".join(
            _markdown_formula(piece) if is_formula else _escape_markdown(piece)
            for piece, is_formula in pieces
        )

    def cell_text(cell: TableCell) -> str:
        return (f"**{cell.value}**" if cell.best else cell.value) + _error_and_marks(cell, "", " !")

    lines = [f"**{escaped(table.title)}**", ""] if table.title else []
    for panel in table.panels:
        if panel.title:
            lines += [f"*{escaped(panel.title)}*", ""]
        heading = [*panel.stub, *(": ".join(filter(None, labels)) for labels in panel.columns)]
        rows = [list(map(escaped, heading)), [":--"] * len(panel.stub) + ["--:"] * len(panel.columns)]
        rows += [[*map(escaped, stub), *map(cell_text, cells)] for stub, cells in panel.rows]
        lines += [*(f"| {' | '.join(row)} |" for row in rows), ""]
    return "\n".join([*lines, *map(escaped, table.all_notes("Bold"))]).rstrip("\n") + "\n"
