"""Tables as plain text and as Markdown."""

import re
import textwrap

from simsweep.analysis.tables.model import Cell, Panel, Table
from simsweep.analysis.text.terminal import GAP, padded, printable, width_of


def text(table: Table) -> str:
    lines = [printable(table.title)]
    for panel in table.panels:
        lines.append("")
        if panel.title:
            lines.append(printable(panel.title))
        lines += _text_panel(panel)
    notes = table.all_notes("*")
    lines += ["", *(line for note in notes for line in textwrap.wrap(printable(note), 100))]
    return "\n".join(lines).strip("\n") + "\n"


def after_value(cell: Cell, best: str, differs: str) -> str:
    """The cell's error and its marks."""
    tail = f" ({error})" if (error := cell.error) else ""
    if cell.best:
        tail += best
    if cell.differs:
        tail += differs
    return tail


def _text_column(cells: list[Cell]) -> tuple[list[str], int]:
    """Values flush right, then errors and marks; and how far those reach beyond the values."""
    tails = [after_value(cell, "*", "!") for cell in cells]
    values = [cell.value for cell in cells]
    for i, value in enumerate(values):
        if value.endswith(")"):  # an error below its value: the digits line up, and the bracket hangs out
            values[i], tails[i] = value[:-1], ")"
    reach = max(map(len, tails), default=0)
    return [value + tail.ljust(reach) for value, tail in zip(values, tails, strict=True)], reach


def _text_panel(panel: Panel) -> list[str]:
    stubs = [
        [printable(name), *(printable(stub[i]) for stub, _ in panel.rows)]
        for i, name in enumerate(panel.stub)
    ]
    columns = []
    for i, labels in enumerate(panel.columns):
        body, reach = _text_column([cells[i] for _, cells in panel.rows])
        heading = printable(labels[-1])
        columns.append(
            [heading + " " * min(reach, max(max(map(len, body), default=0) - len(heading), 0)), *body]
        )
    widths = [max(map(width_of, column)) for column in stubs + columns]
    groups: list[list[tuple[str, int, int]]] = []
    for level in reversed(range(panel.levels - 1)):
        first, places = len(stubs), []
        for heading, span in panel.spans(level):
            room = sum(widths[first : first + span]) + len(GAP) * (span - 1)
            widths[first] += max(width_of(printable(heading)) - room, 0)
            places.append((printable(heading), first, span))
            first += span
        groups.insert(0, places)
    lines = []
    for places in groups:
        rooms = [sum(widths[first : first + span]) + len(GAP) * (span - 1) for _, first, span in places]
        indent = " " * sum(width + len(GAP) for width in widths[: len(stubs)])
        lines.append(
            indent
            + GAP.join(heading.center(room) for (heading, _, _), room in zip(places, rooms, strict=True))
        )
        lines.append(indent + GAP.join("-" * room for room in rooms))
    rows = [
        GAP.join(padded(t, widths[i], i < len(stubs)) for i, t in enumerate(row))
        for row in zip(*stubs, *columns, strict=True)
    ]
    return [
        line.rstrip()
        for line in [*lines, rows[0], "-" * (sum(widths) + len(GAP) * (len(widths) - 1)), *rows[1:]]
    ]


def _escaped(text: str) -> str:
    text = re.sub(r"([\\`*_\[\]|~$#])", r"\\\1", printable(text))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _formula(text: str) -> str:
    """With no character that would end a cell or start a tag."""
    text = printable(text).replace(r"\|", r"\Vert ").replace("|", r"\vert ")
    return re.sub(r" \$$", "{}$", text.replace("<", r"\lt ").replace(">", r"\gt "))


def markdown(table: Table) -> str:
    def escaped(text: str) -> str:
        pieces = table.names.pieces(text)
        return "".join(_formula(piece) if is_formula else _escaped(piece) for piece, is_formula in pieces)

    def cell_text(cell: Cell) -> str:
        return (f"**{cell.value}**" if cell.best else cell.value) + after_value(cell, "", " !")

    lines = [f"**{escaped(table.title)}**", ""] if table.title else []
    for panel in table.panels:
        if panel.title:
            lines += [f"*{escaped(panel.title)}*", ""]
        heading = [*panel.stub, *(": ".join(filter(None, labels)) for labels in panel.columns)]
        rows = [list(map(escaped, heading)), [":--"] * len(panel.stub) + ["--:"] * len(panel.columns)]
        rows += [[*map(escaped, stub), *map(cell_text, cells)] for stub, cells in panel.rows]
        lines += [*(f"| {' | '.join(row)} |" for row in rows), ""]
    return "\n".join([*lines, *map(escaped, table.all_notes("Bold"))]).rstrip("\n") + "\n"
