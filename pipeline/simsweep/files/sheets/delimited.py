"""Split text into cells, whichever of the common separators it has."""

import csv
import re
import shlex
import unicodedata
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from simsweep.core.errors import InputError
from simsweep.files.sheets.cells import FEW_ROWS, SAMPLE_ROWS, Rows, is_number
from simsweep.files.text import MARKDOWN_FENCE

#: A line that starts with #, unless that is a spreadsheet's error, such as #N/A.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?(\W|$))")
_EXCEL_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?', re.IGNORECASE)


class DelimitedTable(NamedTuple):
    separator: str
    rows: Rows
    #: The comment lines, without their #, split like the rows.
    comments: Rows


def split_cells(path: Path, text: str, decimal: str | None) -> DelimitedTable:
    lines = unicodedata.normalize("NFC", text).split("\n")  # Unicode has two ways to write an accent
    comments = {i: line[1:].strip(" ") for i, line in enumerate(lines, 1) if _COMMENT.match(line)}
    skipped = {*comments, *(i for i, line in enumerate(lines, 1) if line.startswith(MARKDOWN_FENCE))}
    if declared := _EXCEL_SEPARATOR_LINE.fullmatch(lines[0].strip(" ")):
        skipped.add(1)
    lines = ["" if i in skipped else line for i, line in enumerate(lines, 1)]
    try:
        separator = (
            declared[1] if declared else _guess_separator([line for line in lines if line.strip()], decimal)
        )
        return DelimitedTable(
            separator,
            [(line, cells) for line, cells in _split_lines(lines, separator) if line not in skipped],
            [(line, _split_lines([comment], separator)[0][1]) for line, comment in comments.items()],
        )
    except csv.Error as error:
        raise InputError(f"{path} is not a table: {error}. Look for a quote that is never closed.") from None


def _split_lines(lines: list[str], separator: str) -> Rows:
    if separator == " ":
        return [(i, _split_on_spaces(line)) for i, line in enumerate(lines, 1)]
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    return [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]


def _split_on_spaces(line: str) -> list[str]:
    """Split a line at spaces and tabs, except inside double quotes."""
    if '"' not in line:
        return re.findall(r"[^ \t]+", line)
    lexer = shlex.shlex(line, posix=True)
    lexer.whitespace_split, lexer.quotes, lexer.escape, lexer.commenters = True, '"', "", ""
    try:
        return list(lexer)
    except ValueError:
        return line.split()


def _guess_separator(lines: list[str], decimal: str | None) -> str:
    """Return the separator of these lines. A table with one column gets ";"."""
    sample = lines[-SAMPLE_ROWS:]

    def splits_most_lines(separator: str) -> bool:
        widths = [len(cells) for _, cells in _split_lines(sample, separator)]
        ends_in_table = 1 < len(widths) <= FEW_ROWS and widths[-1] == widths[-2] > 1
        return ends_in_table or 2 * sum(width > 1 for width in widths) > len(sample)

    for separator in "\t;":
        if splits_most_lines(separator):
            return separator
    data = [line.strip() for line in lines if re.match(r"\s*[-+−]?\d", line)]
    if (
        data
        and sum(map(is_number, data)) > 0.9 * len(data)
        and not _comma_separates_two_columns(lines, data, decimal)
    ):
        return ";"  # one column, which must not be split at its decimal commas
    words = [word for _, cells in _split_lines(sample[len(sample) // 2 :], " ") for word in cells]
    if (
        splits_most_lines(" ")
        and all("," not in word or is_number(word) for word in words)
        and not any(":" in word for word in words if "," in word)
    ):
        return " "
    return next((separator for separator in ",|" if splits_most_lines(separator)), ";")


def _comma_separates_two_columns(lines: list[str], data: list[str], decimal: str | None) -> bool:
    """Whether lines such as 1970,3 are two whole numbers, rather than one with a decimal comma."""
    pairs = [line.split(",") for line in data]
    with_one_comma = sum(line.count(",") == 1 and " " not in line for line in data)
    if decimal == "," or with_one_comma < 0.95 * len(data):
        return False
    above = lines[: [line.strip() for line in lines].index(data[0])]
    if above and len(_split_lines(above[-1:], ",")[0][1]) == 2:  # a header with two names
        return True
    if _are_evenly_spaced([pair[0] for pair in pairs]):
        return True
    must_be_decimals = any(re.fullmatch(r"0\d+", pair[-1]) or pair[0] == "-0" for pair in pairs)
    return not above and not must_be_decimals


def _are_evenly_spaced(texts: list[str]) -> bool:
    if not all(map(str.isdecimal, texts)):
        return False
    steps = {int(later) - int(earlier) for earlier, later in pairwise(texts)}
    return len(steps) == 1 and steps != {0}
