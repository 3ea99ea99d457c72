"""Tables as LaTeX floats, which need only the booktabs package. With graphicx, wide ones shrink to fit."""

import re
import unicodedata
from collections.abc import Iterator

from simsweep.analysis.tables.model import MISSING, Cell, Panel, Table
from simsweep.analysis.text.display import Names
from simsweep.analysis.text.terminal import printable

_LINES_PER_FLOAT = 42
_SHRINK = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
_SPECIAL = {c: "\\" + c for c in "&%$#_{}"} | {c: f"{{{c}}}" for c in "[]*"}
_SPECIAL |= {
    c: f"\\text{name}{{}}"
    for c, name in zip(
        "\\~^<>|`",
        ["backslash", "asciitilde", "asciicircum", "less", "greater", "bar", "asciigrave"],
        strict=True,
    )
}
_SPECIAL |= {'"': r'\texttt{"}', "≤": r"$\le$", "≥": r"$\ge$", "−": "$-$", "∞": r"$\infty$"}
_CAPITALS = {"Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Upsilon", "Phi", "Psi", "Omega"}


def _character(c: str) -> str:
    """pdfLaTeX reads accented Latin letters, but no Greek."""
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER ([A-Z]+)", unicodedata.name(c, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        if greek[1] == "SMALL":
            return "$o$" if name == "omicron" else f"$\\{name}$"
        return (
            f"$\\{name.title()}$"
            if name.title() in _CAPITALS
            else {"eta": "H", "rho": "P", "chi": "X"}.get(name, name[0].upper())
        )
    return _SPECIAL.get(c, c)


def escaped(text: str) -> str:
    text = re.sub(r"-(?=-)", "-{}", "".join(map(_character, printable(text))))
    return re.sub(r"(^|(?<== ))-(?=\d)", "$-$", text)


def _typeset(text: str, names: Names) -> str:
    """Escaped, but for the mathematics of display names."""
    return "".join(
        printable(piece) if is_formula else escaped(piece) for piece, is_formula in names.pieces(text)
    )


def _number(text: str) -> str:
    if text == MISSING:
        return "--"
    if not text or " " in text:
        return text
    return "$" + re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", text).replace("inf", r"\infty") + "$"


def _cell(cell: Cell) -> str:
    text = f"{{\\boldmath{_number(cell.value)}}}" if cell.best else _number(cell.value)
    if cell.error:
        text += f" ({_number(cell.error)})"
    return text + r"\rlap{!}" if cell.differs else text


def _heading(text: str, span: int, names: Names) -> str:
    """A heading that is much wider than its columns is broken after its commas, but not in a formula."""
    parts = [""]
    for piece, is_formula in names.pieces(text):
        first, *rest = [piece] if is_formula else re.split(r"(?<=,) ", piece)
        parts[-1] += first
        parts += rest
    lines = [""]
    for part in parts:
        if lines[-1] and len(names.plain(lines[-1] + part)) > 6 * span:
            lines.append("")
        lines[-1] = f"{lines[-1]} {part}".lstrip()
    stacked = r"\\".join(_typeset(line, names) for line in lines)
    return f"\\multicolumn{{{span}}}{{c}}{{{_stack(stacked) if len(lines) > 1 else stacked}}}"


def _stack(lines: str) -> str:
    return r"\begin{tabular}[b]{@{}c@{}}" + lines + r"\end{tabular}"


def _head(panel: Panel, names: Names) -> list[str]:
    stub, width = len(panel.stub), len(panel.stub) + len(panel.columns)
    lines = [_SHRINK, f"\\begin{{tabular}}{{{'l' * stub}{'r' * len(panel.columns)}}}", r"\toprule"]
    if panel.title:
        lines.append(f"\\multicolumn{{{width}}}{{l}}{{{_typeset(panel.title, names)}}} \\\\")
    for level in range(panel.levels - 1):
        spans, rules, at = panel.spans(level), "", stub + 1
        lines.append(" & ".join([""] * stub + [_heading(text, span, names) for text, span in spans]) + r" \\")
        for _, span in spans:
            rules += f"\\cmidrule(lr){{{at}-{at + span - 1}}}"
            at += span
        lines.append(rules)
    last = [*panel.stub, *(labels[-1] for labels in panel.columns)]
    return [*lines, " & ".join(_typeset(text, names) for text in last) + r" \\", r"\midrule"]


def _tabulars(panel: Panel, names: Names) -> Iterator[list[str]]:
    """The panel in parts that fit a page. Each part starts with the labels that were left blank."""
    head, in_force = _head(panel, names), [""] * len(panel.stub)
    for first in range(0, len(panel.rows), _LINES_PER_FLOAT):
        lines: list[str] = []
        for labels, cells in panel.rows[first : first + _LINES_PER_FLOAT]:
            in_force = [own or above for own, above in zip(labels, in_force, strict=True)]
            stub = (_typeset(text, names) for text in (labels if lines else in_force))
            lines.append(" & ".join([*stub, *map(_cell, cells)]) + r" \\")
        yield [*head, *lines, r"\bottomrule", r"\end{tabular}}\par\medskip"]


def latex(table: Table) -> str:
    floats: list[list[str]] = [[]]
    for panel in table.panels:
        for tabular in _tabulars(panel, table.names):
            if floats[-1] and len(floats[-1]) + len(tabular) > _LINES_PER_FLOAT + 24:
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
