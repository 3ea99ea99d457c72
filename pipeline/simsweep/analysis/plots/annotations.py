"""What a user adds to a plot: a title, axis labels, reference lines, and mathematics in any of its texts."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text

from simsweep.analysis.plots.style import LineStyle, ShownFigure, set_title, wrap_text
from simsweep.analysis.text.display import DisplayNames
from simsweep.core.errors import InputError

#: Where to draw reference lines: a number, several numbers, or text with commas.
LinePositions: TypeAlias = float | str | Iterable[float | str]
_REFERENCE_LINE_STYLE: LineStyle = {"color": "0.15", "linewidth": 0.9, "linestyle": (0, (4, 3))}


@dataclass(frozen=True)
class Annotations:
    title: str | None = None
    xlabel: str | None = None
    ylabel: str | None = None
    hlines: Sequence[float] = ()
    vlines: Sequence[float] = ()

    def add_to(self, figure: ShownFigure, names: DisplayNames) -> None:
        if self.title is not None:
            set_title(figure, self.title)
        for axes in figure.panels:
            if self.ylabel is not None:
                axes.set_ylabel(wrap_text(self.ylabel, 30))
            for position in self.hlines:
                axes.axhline(position, **_REFERENCE_LINE_STYLE)
            for position in self.vlines:
                axes.axvline(position, **_REFERENCE_LINE_STYLE)
        if self.xlabel is not None:
            for axes in figure.axes:
                if axes.get_xlabel():
                    axes.set_xlabel(self.xlabel)
        own_texts = {":title": self.title or "", ":xlabel": self.xlabel or "", ":ylabel": self.ylabel or ""}
        _typeset_formulas(figure, replace(names, labels={**names.labels, **own_texts}))


def parse_line_positions(positions: LinePositions | None, option: str) -> list[float]:
    """Return the positions of reference lines as numbers. ``option`` names the flag in an error."""
    if positions is None:
        return []
    items = (
        [positions] if isinstance(positions, str) or not isinstance(positions, Iterable) else list(positions)
    )
    numbers = []
    for part in (part for item in items for part in str(item).split(",")):
        try:
            numbers.append(float(part))
        except ValueError:
            numbers.append(math.nan)
        if not math.isfinite(numbers[-1]):
            raise InputError(f"--{option} takes numbers, as in --{option} 0.8,0.9, not '{part}'.")
    return numbers


def _typeset_formulas(figure: ShownFigure, names: DisplayNames) -> None:
    """Turn on mathematics in the texts that hold a display name's formula. Other dollars stay dollars."""

    def has_formula(text: str) -> bool:
        return any(is_formula for _, is_formula in names.split_mathematics(text))

    def to_mathtext(text: str) -> str:
        pieces = names.split_mathematics(text)
        return "".join(
            _check_formula(part) if is_formula else part.replace("$", r"\$") for part, is_formula in pieces
        )

    if not any(map(has_formula, names.labels.values())):
        return
    ticks: set[Text] = set()
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        ticks.update(axis.get_ticklabels())
        texts = [tick.get_text() for tick in axis.get_ticklabels()]
        if any(map(has_formula, texts)):  # a tick takes its text from the axis each time that it is drawn
            axis.set_ticklabels(list(map(to_mathtext, texts)), parse_math=True)
    for text in set(figure.findobj(Text)) - ticks:
        if has_formula(text.get_text()):
            text.set(text=to_mathtext(text.get_text()), parse_math=True)


def _check_formula(formula: str) -> str:
    """Return the formula, or raise an `InputError` if Matplotlib cannot typeset it."""
    try:
        MathTextParser("path").parse(formula)
    except ValueError as error:
        reason = str(error).strip().splitlines()[-1].partition("Exception: ")[2].partition(", found")[0]
        raise InputError(
            f"A plot cannot typeset {formula} ({reason or 'not valid'}). Plots take the part of LaTeX that"
            " Matplotlib's mathtext knows. Change the text, or override it with --label."
        ) from None
    return formula
