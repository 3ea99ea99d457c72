"""Tell the title, the header and the data of a table apart."""

import re
from collections import Counter
from typing import NamedTuple

from simsweep.files.sheets.cells import SAMPLE_ROWS, Rows, date_formats, is_missing, is_number, mostly_numbers

#: Nearly a number, such as <5 or 1.2.3, or a spreadsheet's error, such as #DIV/0!.
_MISTYPED_NUMBER = re.compile(r"[-+<>~(]?[\d.,]+\S?\d*|#[A-Z/0]+[!?]")


class HeaderAndBody(NamedTuple):
    header: list[str] | None
    body: Rows
    #: The line of the header, if that could also be a mistyped first value.
    doubtful_line: int | None


def usual_width(rows: Rows) -> int:
    """Return the commonest number of cells in a row."""
    widths = Counter(len(cells) for _, cells in rows[-SAMPLE_ROWS:] if any(cells))
    return widths.most_common(1)[0][0] if widths else 0


def split_header(rows: Rows) -> HeaderAndBody:
    """Split rows into a header and a body. The header is the last line of names above the data."""
    width = usual_width(rows)
    tail = [cells for _, cells in rows[-SAMPLE_ROWS:] if len(cells) == width]
    numeric = [i for i in range(width) if mostly_numbers([cells[i] for cells in tail[len(tail) // 3 :]])]
    first = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells, width, numeric)), len(rows))
    above = [i for i in range(first) if any(rows[i][1])]
    if width == 1 and above and " " not in rows[above[-1]][1][0]:
        first = above[-1] + 1  # under a column's name, a blank line is a missing value
    headers = [i for i in above if _could_be_header(rows[i][1], width)]
    if not headers:
        return HeaderAndBody(None, rows[first:], None)
    doubtful = False
    if headers[-2:] == [first - 2, first - 1]:
        earlier = rows[first - 2][1]
        doubtful = len(earlier) == width if width > 1 else " " not in earlier[0]
    line, header = rows[headers[-1]]
    return HeaderAndBody(header, rows[first:], line if doubtful else None)


def _is_data(cells: list[str], width: int, numeric: list[int]) -> bool:
    """Whether a row holds data, judged by its ``numeric`` columns or by a date in its first cell.

    A row whose value is missing or mistyped counts too, since it must be reported and not skipped.
    """
    if len(cells) < (width - 1 if width > 2 else width):
        return False
    if width > 1 and cells[:2] == ["", "0"] and 0 in numeric:  # pandas' header for an unnamed series
        return False
    own = [cells[i] for i in numeric if i < len(cells)]
    if any(
        is_number(text) or (text and is_missing(text)) or _MISTYPED_NUMBER.fullmatch(text) for text in own
    ):
        return True
    return width > 1 and bool(date_formats(cells[0]))


def _could_be_header(cells: list[str], width: int) -> bool:
    """Whether a row fills enough cells to be a header.

    A title fills only one cell. A header fills those above the numbers, but perhaps none above row names.
    """
    if sum(map(bool, cells)) < min(width - 1, 2):
        return False
    return width == 1 or any(cells[1:]) or len(cells) == 1 == width - 1
