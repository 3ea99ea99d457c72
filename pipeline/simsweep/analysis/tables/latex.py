"""Tables as LaTeX floats, which need only the booktabs package. With graphicx, wide ones shrink to fit."""

import re
import unicodedata
from collections.abc import Iterator

from simsweep.analysis.tables.structure import MISSING, Table, TableCell, TablePanel
from simsweep.analysis.text.display import DisplayNames
from simsweep.analysis.text.terminal import printable

_MAX_ROWS_PER_TABULAR = 42
#: Counts lines of LaTeX source, which include the headers and rules.
_MAX_LINES_PER_FLOAT = 66
_SHRINK_TO_FIT = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
_ESCAPES = {c: "\\" + c for c in "&%$#_{}"} | {c: f"{{{c}}}" for c in "[]*"}
_ESCAPES |= {
    c: f"\\text{name}{{}}"
    for c, name in zip(
        "\\~^<>|`",
        ["backslash", "asciitilde", "asciicircum", "less", "greater", "bar", "asciigrave"],
        strict=True,
    )
}
_ESCAPES |= {'"': r'\texttt{"}', "≤": r"$\le$", "≥": r"$\ge$", "−": "$-$", "∞": r"$\infty$"}
#: LaTeX has commands for these capitals. The others look like Latin letters.
_GREEK_CAPITALS = {"Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Upsilon", "Phi", "Psi", "Omega"}


def _escape_character(c: str) -> str:
    """Escape a special character, or spell out a Greek letter, which pdfLaTeX cannot read."""
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER ([A-Z]+)", unicodedata.name(c, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        if greek[1] == "SMALL":
            return "$o$" if name == "omicron" else f"$\\{name}$"
        return (
            f"$\\{name.title()}$"
            if name.title() in _GREEK_CAPITALS
            else {"eta": "H", "rho": "P", "chi": "X"}.get(name, name[0].upper())
        )
    return _ESCAPES.get(c, c)


def _escape(text: str) -> str:
    """Escape text, keep "--" from becoming a dash, and give a negative number a true minus sign."""
    text = re.sub(r"-(?=-)", "-{}", "".join(map(_escape_character, printable(text))))
    return re.sub(r"(^|(?<== ))-(?=\d)", "$-$", text)


def _typeset(text: str, names: DisplayNames) -> str:
    """Escape text, except for the formulas of display names."""
    return "".join(
        printable(piece) if is_formula else _escape(piece)
        for piece, is_formula in names.split_mathematics(text)
    )


def _typeset_number(text: str) -> str:
    if text == MISSING:
        return "--"
    if not text or " " in text:
        return text
    return "$" + re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", text).replace("inf", r"\infty") + "$"


def _typeset_cell(cell: TableCell) -> str:
    text = f"{{\\boldmath{_typeset_number(cell.value)}}}" if cell.best else _typeset_number(cell.value)
    if cell.error:
        text += f" ({_typeset_number(cell.error)})"
    return text + r"\rlap{!}" if cell.differs else text


def _group_heading(text: str, span: int, names: DisplayNames) -> str:
    """Return a heading over ``span`` columns. A wide one breaks after commas, but never in a formula."""
    parts = [""]
    for piece, is_formula in names.split_mathematics(text):
        first, *rest = [piece] if is_formula else re.split(r"(?<=,) ", piece)
        parts[-1] += first
        parts += rest
    lines = [""]
    for part in parts:
        if lines[-1] and len(names.plain(lines[-1] + part)) > 6 * span:
            lines.append("")
        lines[-1] = f"{lines[-1]} {part}".lstrip()
    stacked = r"\\".join(_typeset(line, names) for line in lines)
    return f"\\multicolumn{{{span}}}{{c}}{{{_stack_lines(stacked) if len(lines) > 1 else stacked}}}"


def _stack_lines(lines: str) -> str:
    return r"\begin{tabular}[b]{@{}c@{}}" + lines + r"\end{tabular}"


def _header_lines(panel: TablePanel, names: DisplayNames) -> list[str]:
    stub_width, width = len(panel.stub), len(panel.stub) + len(panel.columns)
    lines = [
        _SHRINK_TO_FIT,
        f"\\begin{{tabular}}{{{'l' * stub_width}{'r' * len(panel.columns)}}}",
        r"\toprule",
    ]
    if panel.title:
        lines.append(f"\\multicolumn{{{width}}}{{l}}{{{_typeset(panel.title, names)}}} \\\\")
    for level in range(panel.header_levels - 1):
        spans, rules, first_column = panel.spans(level), "", stub_width + 1
        headings = [_group_heading(text, span, names) for text, span in spans]
        lines.append(" & ".join([""] * stub_width + headings) + r" \\")
        for _, span in spans:
            rules += f"\\cmidrule(lr){{{first_column}-{first_column + span - 1}}}"
            first_column += span
        lines.append(rules)
    last = [*panel.stub, *(labels[-1] for labels in panel.columns)]
    return [*lines, " & ".join(_typeset(text, names) for text in last) + r" \\", r"\midrule"]


def _tabulars(panel: TablePanel, names: DisplayNames) -> Iterator[list[str]]:
    """Yield the panel as tabulars that each fit a page. The first row of each has all its labels."""
    header, full_labels = _header_lines(panel, names), [""] * len(panel.stub)
    for first in range(0, len(panel.rows), _MAX_ROWS_PER_TABULAR):
        lines: list[str] = []
        for labels, cells in panel.rows[first : first + _MAX_ROWS_PER_TABULAR]:
            full_labels = [own or above for own, above in zip(labels, full_labels, strict=True)]
            stub = (_typeset(text, names) for text in (labels if lines else full_labels))
            lines.append(" & ".join([*stub, *map(_typeset_cell, cells)]) + r" \\")
        yield [*header, *lines, r"\bottomrule", r"\end{tabular}}\par\medskip"]


def latex(table: Table) -> str:
    floats: list[list[str]] = [[]]
    for panel in table.panels:
        for tabular in _tabulars(panel, table.names):
            if floats[-1] and len(floats[-1]) + len(tabular) > _MAX_LINES_PER_FLOAT:
                floats.append([])
            floats[-1] += tabular
    wide = max(len(panel.columns) for panel in table.panels) > 6
    lines = [r"% Needs \usepackage{booktabs}. With \usepackage{graphicx} too, a wide table shrinks to fit."]
    for i, content in enumerate(floats):
        notes = " ".join(table.all_notes("Bold")) if i == 0 else "Continued."
        caption = f"{table.title}. {notes}" if table.title else notes
        lines += [
            r"\begin{table}[htbp]\providecommand{\resizebox}[3]{#3}",
            r"\centering" + (r"\footnotesize\setlength{\tabcolsep}{4pt}" if wide else r"\small"),
            f"\\caption{{{_typeset(caption, table.names)}}}\\smallskip",
            *content,
            r"\end{table}",
        ]
        if i % 10 == 9:  # LaTeX holds only so many floats
            lines.append(r"\clearpage")
    return "\n".join(lines) + "\n"
