"""The style that all plots share, their grid of panels and legend, and how they are saved."""

import io
import math
import os
import re
import textwrap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from simsweep.core.errors import InputError
from simsweep.files.text import write_file

#: Matplotlib's keyword arguments for a line: colour, marker, dashes and so on.
LineStyle: TypeAlias = dict[str, Any]

#: Okabe and Ito's colours, which colour-blind readers can tell apart. Markers and dashes back them up.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
_MARKERS = "os^DvPX*"
_DASHES = ["-", "--", "-.", ":"]
#: The style of a guide: a line at the value that a measure should have, such as 0 for the bias.
GUIDE_STYLE: LineStyle = {"color": "0.5", "linewidth": 0.8, "zorder": 0}
_MAX_PANEL_ROWS = 6
_RC_PARAMS: Any = {
    "text.parse_math": False,  # a user's $ is a dollar sign
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "pdf.fonttype": 42,
}
_FORMULA = re.compile(r"\$[^$]+\$")


class ShownFigure(Figure):
    """A Matplotlib figure that shows itself in a notebook without pyplot's global state."""

    #: The axes that show results, so not a colour bar's.
    panels: list[Axes]

    def _repr_png_(self) -> bytes:
        return image_bytes(self, "png", dpi=100)


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_RC_PARAMS):
        yield


def series_style(i: int) -> LineStyle:
    """Return the colour, marker and dashes of the i-th series."""
    return {
        "color": COLOURS[i % len(COLOURS)],
        "marker": _MARKERS[i % len(_MARKERS)],
        "linestyle": _DASHES[i % len(_DASHES)],
    }


def wrap_text(text: str, width: int = 40) -> str:
    """Wrap text at ``width`` characters, without breaking "name = level" or a formula."""
    formulas = iter(_FORMULA.findall(text))
    masked = _FORMULA.sub("\0", text).replace(" = ", "\xa0=\xa0")
    lines = "\n".join(textwrap.wrap(masked, width, break_on_hyphens=False)).replace("\xa0", " ")
    return re.sub("\0", lambda _: next(formulas, ""), lines)


def new_panel_grid(
    count: int, group_size: int | None = None, size: tuple[float, float] = (3.3, 2.6)
) -> tuple[ShownFigure, list[Axes]]:
    """Return a new figure and its ``count`` panels, each of ``size`` inches.

    Each row of the grid holds whole groups of ``group_size`` panels. The grid grows wider rather than become
    a tall strip.
    """
    if group_size:
        columns = group_size * math.ceil(count / group_size / _MAX_PANEL_ROWS)
    else:
        columns = count if count <= 3 else math.ceil(math.sqrt(count))
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = ShownFigure((max(size[0] * columns, 6), max(size[1] * rows + 0.8, 3.2)), layout="constrained")
    figure.panels = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    return figure, figure.panels


def set_title(figure: Figure, title: str) -> None:
    figure.suptitle(wrap_text(title, int(figure.get_figwidth() * 12)), fontsize=10)


def add_title_and_legend(
    figure: ShownFigure, title: str, legend: Mapping[str, LineStyle] | None = None
) -> ShownFigure:
    """Add the title and the legend, which has a line style for each name, and return the figure."""
    set_title(figure, title)
    if legend:
        columns = max(1, min(len(legend), int(figure.get_figwidth() * 13 / (max(map(len, legend)) + 8))))
        figure.set_figheight(figure.get_figheight() + 0.2 * (math.ceil(len(legend) / columns) - 1))
        handles = [Line2D([], [], **style) for style in legend.values()]
        box = figure.legend(handles, ["."] * len(legend), loc="outside lower center", ncols=columns)
        # The names are set afterwards, since Matplotlib hides one that starts with an underscore.
        for text, name in zip(box.get_texts(), legend, strict=True):
            text.set_text(name)
    return figure


def image_bytes(figure: Figure, format: str, dpi: int = 150) -> bytes:
    file = io.BytesIO()
    with styled():
        figure.savefig(file, format=format, dpi=dpi)
    return file.getvalue()


def check_format(path: str | os.PathLike[str]) -> str:
    """Return the image format that a file's name asks for, or raise an `InputError`."""
    if (format := Path(path).suffix.lower()[1:]) not in ("png", "pdf", "svg"):
        raise InputError(f"{path}: a plot's file name must end in .png, .pdf or .svg.")
    return format


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    write_file(Path(path), image_bytes(figure, check_format(path)))
