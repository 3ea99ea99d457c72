"""Tables as LaTeX floats, which need only the booktabs package. With graphicx, wide ones shrink to fit."""

import re
import unicodedata

from simsweep.analysis.tables.model import MISSING, Cell, Panel, Table
from simsweep.analysis.tables.render import printable

_LINES_A_FLOAT = 42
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


def _number(text: str) -> str:
    if text == MISSING:
        return "--"
    if not text or " " in text:
        return text
    return "$" + re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", text).replace("inf", r"\infty") + "$"


def _cell(cell: Cell) -> str:
    value = f"{{\\boldmath{_number(cell.value)}}}" if cell.best else _number(cell.value)
    return value + (f" ({_number(cell.error)})" if cell.error else "") + r"\rlap{!}" * cell.differs


def _heading(text: str, span: int) -> str:
    """A heading that is much wider than its columns is broken after its commas."""
    lines = [""]
    for part in re.split(r"(?<=,) ", text):
        if lines[-1] and len(lines[-1]) + len(part) > 6 * span:
            lines.append("")
        lines[-1] = f"{lines[-1]} {part}".lstrip()
    stacked = r"\\".join(map(escaped, lines))
    return f"\\multicolumn{{{span}}}{{c}}{{{_stack(stacked) if len(lines) > 1 else stacked}}}"


def _stack(lines: str) -> str:
    return r"\begin{tabular}[b]{@{}c@{}}" + lines + r"\end{tabular}"


def _tabular(panel: Panel, first: int) -> list[str]:
    stub, width = len(panel.stub), len(panel.stub) + len(panel.columns)
    lines = [_SHRINK, f"\\begin{{tabular}}{{{'l' * stub}{'r' * len(panel.columns)}}}", r"\toprule"]
    if panel.title:
        lines.append(f"\\multicolumn{{{width}}}{{l}}{{{escaped(panel.title)}}} \\\\")
    for level in range(panel.levels - 1):
        spans, rules, at = panel.spans(level), "", stub + 1
        lines.append(" & ".join([""] * stub + [_heading(text, span) for text, span in spans]) + r" \\")
        for _, span in spans:
            rules, at = rules + f"\\cmidrule(lr){{{at}-{at + span - 1}}}", at + span
        lines.append(rules)
    lines += [
        " & ".join(map(escaped, [*panel.stub, *(labels[-1] for labels in panel.columns)])) + r" \\",
        r"\midrule",
    ]
    for i, (labels, cells) in enumerate(panel.rows[first : first + _LINES_A_FLOAT], first):
        if i == first:  # a continued table repeats the labels that were left blank
            labels = [next((row[k] for row, _ in panel.rows[i::-1] if row[k]), "") for k in range(stub)]
        lines.append(" & ".join([*map(escaped, labels), *map(_cell, cells)]) + r" \\")
    return [*lines, r"\bottomrule", r"\end{tabular}}\par\medskip"]


def latex(table: Table) -> str:
    floats: list[list[str]] = [[]]
    for panel in table.panels:
        for first in range(0, len(panel.rows), _LINES_A_FLOAT):
            tabular = _tabular(panel, first)
            if floats[-1] and len(floats[-1]) + len(tabular) > _LINES_A_FLOAT + 24:
                floats.append([])
            floats[-1] += tabular
    notes = [*table.notes, *[f"Bold marks {table.best_note}"] * bool(table.best_note)]
    wide = max(len(panel.columns) for panel in table.panels) > 6
    lines = [r"% Needs \usepackage{booktabs}. With \usepackage{graphicx} too, a wide table shrinks to fit."]
    for i, content in enumerate(floats):
        caption = " ".join(notes) if i == 0 else "Continued."
        lines += [
            r"\begin{table}[htbp]\providecommand{\resizebox}[3]{#3}",
            r"\centering" + (r"\footnotesize\setlength{\tabcolsep}{4pt}" if wide else r"\small"),
        ]
        lines += [
            f"\\caption{{{escaped(table.title + '. ' * bool(table.title) + caption)}}}\\smallskip",
            *content,
            r"\end{table}",
        ]
        lines += [r"\clearpage"] * (i % 10 == 9)  # LaTeX holds only so many floats
    return "\n".join(lines) + "\n"
