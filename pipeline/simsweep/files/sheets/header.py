"""Tell apart the title lines, the column names and the data in a user's data file."""

import re
from collections import Counter
from typing import NamedTuple

from simsweep.files.sheets.cells import (
    FEW_ROWS,
    SAMPLE_ROWS,
    Rows,
    date_formats,
    is_missing,
    is_number,
    mostly_numbers,
)

#: Nearly a number, such as <5 or 1.2.3, or a spreadsheet's error, such as #DIV/0!.
_MISTYPED_NUMBER = re.compile(r"[-+<>~(]?[\d.,]+\S?\d*|#[A-Z/0]+[!?]")


class HeaderAndBody(NamedTuple):
    header: list[str] | None
    body: Rows
    #: The header's line number, if it may really be a mistyped first row of data, under the true header.
    doubtful_line: int | None


def usual_width(rows: Rows) -> int:
    """Return the commonest number of cells in a row, judged by the last rows."""
    widths = [len(cells) for _, cells in rows[-SAMPLE_ROWS:] if any(cells)]
    if 1 < len(widths) <= FEW_ROWS and widths[-1] == widths[-2] > max(widths[:-2], default=0):
        return widths[-1]
    return Counter(widths).most_common(1)[0][0] if widths else 0


def split_header(rows: Rows) -> HeaderAndBody:
    """Split rows into a header and a body, and drop the rest, such as titles.

    The body starts at the first row that looks like data. The header is the last line of names above it.
    """
    width = usual_width(rows)
    tail = [cells for _, cells in rows[-SAMPLE_ROWS:] if len(cells) == width]
    # Leave out the first third, since in a short file the last rows include the title and the header.
    numeric_columns = [
        i for i in range(width) if mostly_numbers([cells[i] for cells in tail[len(tail) // 3 :]])
    ]
    if not numeric_columns and 1 < len(tail) <= FEW_ROWS:  # a single row of data is no majority
        numeric_columns = [i for i in range(width) if is_number(tail[-1][i])]
    first = next(
        (i for i, (_, cells) in enumerate(rows) if _is_data(cells, width, numeric_columns)), len(rows)
    )
    above = [i for i in range(first) if any(rows[i][1])]
    if width == 1 and above and " " not in rows[above[-1]][1][0]:
        # A single word is the column's name, not a title, so blank lines under it are missing values.
        first = above[-1] + 1
    headers = [i for i in above if _could_be_header(rows[i][1], width)]
    if not headers:
        return HeaderAndBody(None, rows[first:], None)
    doubtful = False
    if headers[-2:] == [first - 2, first - 1]:  # either of the two lines above the data may be the header
        earlier = rows[first - 2][1]
        doubtful = len(earlier) == width if width > 1 else " " not in earlier[0]
    line, header = rows[headers[-1]]
    return HeaderAndBody(header, rows[first:], line if doubtful else None)


def _is_data(cells: list[str], width: int, numeric_columns: list[int]) -> bool:
    """Whether a row holds data, judged by its ``numeric_columns`` or by a date in its first cell.

    A mistyped number or a word such as NA counts too, since that row must be reported and not skipped.
    """
    if len(cells) < (width - 1 if width > 2 else width):
        return False
    if width > 1 and cells[:2] == ["", "0"] and 0 in numeric_columns:  # pandas' header for an unnamed series
        return False
    numeric_cells = [cells[i] for i in numeric_columns if i < len(cells)]
    if any(
        is_number(text) or (text and is_missing(text)) or _MISTYPED_NUMBER.fullmatch(text)
        for text in numeric_cells
    ):
        return True
    return width > 1 and bool(date_formats(cells[0]))


def _could_be_header(cells: list[str], width: int) -> bool:
    """Whether a row fills enough cells to be a header.

    A title fills only one cell. A header fills more, unless the table has one column, or two of which the
    first holds row names and has no name.
    """
    if sum(map(bool, cells)) < min(width - 1, 2):
        return False
    return width == 1 or any(cells[1:]) or len(cells) == 1 == width - 1
