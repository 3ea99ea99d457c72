"""Tables as HTML, for notebooks and the report."""

from html import escape

from simsweep.analysis.tables.model import Cell, Panel, Table
from simsweep.analysis.text.terminal import printable

_LEFT = ' style="text-align: left"'
_HEADING = 'style="text-align: right"'
_GROUP = 'style="text-align: center; border-bottom: 1px solid"'
_FIGURE = ' style="text-align: right; white-space: nowrap"'
# MathJax would take two dollars in a user's names for a formula.
_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"


def _text(text: str) -> str:
    return escape(printable(text))


def _cell(cell: Cell) -> str:
    text = f"<b>{cell.value}</b>" if cell.best else cell.value
    if cell.error:
        text += f' <span style="opacity: 0.65">({cell.error})</span>'
    return f"<td{_FIGURE}>{text}{' !' if cell.differs else ''}</td>"


def _panel(panel: Panel, rows: int) -> list[str]:
    lines = ['<div style="overflow-x: auto; margin-bottom: 1em"><table>']
    if panel.title:
        lines.append(f"<caption{_LEFT}>{_text(panel.title)}</caption>")
    lines.append("<thead>")
    for level in range(panel.levels):
        is_last = level == panel.levels - 1
        stub = (f"<th{_LEFT}>{_text(name) if is_last else ''}</th>" for name in panel.stub)
        style = _HEADING if is_last else _GROUP
        spans = (f'<th colspan="{span}" {style}>{_text(text)}</th>' for text, span in panel.spans(level))
        lines.append(f"<tr>{''.join([*stub, *spans])}</tr>")
    lines.append("</thead><tbody>")
    for labels, cells in panel.rows[:rows]:
        stub = (f"<td{_LEFT}>{_text(text)}</td>" for text in labels)
        lines.append(f"<tr>{''.join([*stub, *map(_cell, cells)])}</tr>")
    return [*lines, "</tbody></table></div>"]


def html(table: Table, most_rows: int | None = None) -> str:
    lines = [f'<div class="simsweep-table {_NO_MATHEMATICS}">']
    if table.title:
        lines.append(f"<p><b>{_text(table.title)}</b></p>")
    total = sum(len(panel.rows) for panel in table.panels)
    room = most_rows or total
    notes = table.all_notes("Bold")
    if room < total:
        notes = [f"These are the first {room:,} of {total:,} rows. Print the table to see them all.", *notes]
    for panel in table.panels:
        if room > 0:
            lines += _panel(panel, room)
        room -= len(panel.rows)
    lines.append(f'<p style="font-size: 0.9em">{"<br>".join(map(_text, notes))}</p>')
    return "\n".join([*lines, "</div>"])
