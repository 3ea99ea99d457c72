"""Tables as HTML, for notebooks and the report."""

from html import escape

from simsweep.analysis.tables.structure import Table, TableCell, TablePanel
from simsweep.analysis.text.terminal import printable

_LEFT_STYLE = ' style="text-align: left"'
_HEADING_STYLE = 'style="text-align: right"'
_GROUP_HEADING_STYLE = 'style="text-align: center; border-bottom: 1px solid"'
_VALUE_STYLE = ' style="text-align: right; white-space: nowrap"'
# MathJax would take two dollars in a user's names for a formula.
_NO_MATHJAX_CLASSES = "tex2jax_ignore mathjax_ignore"


def _escape(text: str) -> str:
    return escape(printable(text))


def _cell_html(cell: TableCell) -> str:
    text = f"<b>{cell.value}</b>" if cell.best else cell.value
    if cell.error:
        text += f' <span style="opacity: 0.65">({cell.error})</span>'
    return f"<td{_VALUE_STYLE}>{text}{' !' if cell.differs else ''}</td>"


def _panel_html(panel: TablePanel, max_rows: int) -> list[str]:
    lines = ['<div style="overflow-x: auto; margin-bottom: 1em"><table>']
    if panel.title:
        lines.append(f"<caption{_LEFT_STYLE}>{_escape(panel.title)}</caption>")
    lines.append("<thead>")
    for level in range(panel.header_levels):
        is_last = level == panel.header_levels - 1
        stub = (f"<th{_LEFT_STYLE}>{_escape(name) if is_last else ''}</th>" for name in panel.stub)
        style = _HEADING_STYLE if is_last else _GROUP_HEADING_STYLE
        spans = (f'<th colspan="{span}" {style}>{_escape(text)}</th>' for text, span in panel.spans(level))
        lines.append(f"<tr>{''.join([*stub, *spans])}</tr>")
    lines.append("</thead><tbody>")
    for labels, cells in panel.rows[:max_rows]:
        stub = (f"<td{_LEFT_STYLE}>{_escape(text)}</td>" for text in labels)
        lines.append(f"<tr>{''.join([*stub, *map(_cell_html, cells)])}</tr>")
    return [*lines, "</tbody></table></div>"]


def html(table: Table, max_rows: int | None = None) -> str:
    lines = [f'<div class="simsweep-table {_NO_MATHJAX_CLASSES}">']
    if table.title:
        lines.append(f"<p><b>{_escape(table.title)}</b></p>")
    total = sum(len(panel.rows) for panel in table.panels)
    rows_left = max_rows or total
    notes = table.all_notes("Bold")
    if rows_left < total:
        notes = [
            f"These are the first {rows_left:,} of {total:,} rows. Print the table to see them all.",
            *notes,
        ]
    for panel in table.panels:
        if rows_left > 0:
            lines += _panel_html(panel, rows_left)
        rows_left -= len(panel.rows)
    lines.append(f'<p style="font-size: 0.9em">{"<br>".join(map(_escape, notes))}</p>')
    return "\n".join([*lines, "</div>"])
