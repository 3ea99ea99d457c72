"""Read a table as people save it: text with any common separator, an xlsx sheet, or Parquet."""

import io
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, count, describe_error, missing_extra, require_known, suggest
from simsweep.core.rounding import intended_numbers
from simsweep.core.values import canonical
from simsweep.files.sheets.cells import Rows, is_missing, is_number, mostly_numbers, parse_number
from simsweep.files.sheets.delimited import split_cells
from simsweep.files.sheets.header import split_header, usual_width
from simsweep.files.sheets.workbook import read_workbook
from simsweep.files.text import decode, read_bytes

if TYPE_CHECKING:
    import pandas as pd

#: How many values of a column are examined to find its decimal mark.
_MAX_DECIMAL_MARK_SAMPLES = 5000
_WHOLE_NUMBER = re.compile(r"[-+]?[0-9]{1,100}")


def _normalized_name(name: str) -> str:
    return re.sub(r"[\s_.-]+", "", name).casefold()


@dataclass
class Sheet:
    """A table from a file, as columns of text. A ``place`` is the index of a column."""

    path: Path
    #: The names of the columns. Without a header, they are 1, 2, and so on.
    names: list[str]
    has_header: bool
    #: The line number of each row in the file.
    lines: Sequence[int]
    columns: Sequence[list[str]]
    #: The separator of a text file, or "" for another format.
    separator: str
    #: The decimal mark, if the user stated it.
    decimal: str | None
    #: Warnings, where the encoding or the header was a guess.
    doubts: tuple[str, ...] = ()

    #: The word that messages put before a number from `lines`.
    line_word: ClassVar[str] = "line"

    def find(self, name: str) -> int | None:
        """Return the index of the column with this name, or None.

        An exact match comes first, and then one that ignores letter case, spaces and the like.
        """
        for same in (
            lambda other: other == name,
            lambda other: _normalized_name(other) == _normalized_name(name),
        ):
            found = [i for i, other in enumerate(self.names) if same(other)]
            if len(found) > 1:
                raise InputError(
                    f"{self.path}: columns {found[0] + 1} and {found[1] + 1} are both called"
                    f" '{name}'. Give its number, or rename one."
                )
            if found:
                return found[0]
        return None

    def place(self, name: str | int) -> int:
        """Return the index of a column, given its name or its number from 1. Raises InputError for none."""
        if (found := self.find(str(name))) is not None:
            return found
        if self.has_header and str(name).isdecimal() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        hint = (
            suggest(name, filter(None, self.names))
            if self.has_header
            else f"It has no header: give a number from 1 to {self.names[-1]}, of a column with values."
        )
        raise InputError(f"{self.path} has no column '{name}'. {hint}")

    def describe_cell(self, row: int, place: int) -> str:
        """Return the file, line and column of a cell, to start a message with."""
        column = f", column {self.names[place] or place + 1}" if len(self.names) > 1 else ""
        return f"{self.path}, {self.line_word} {self.lines[row]}{column}"

    def without_blank_rows(self) -> "Sheet":
        filled = list(map(any, zip(*self.columns, strict=True)))
        if all(filled):
            return self
        columns = [list(compress(column, filled)) for column in self.columns]
        return replace(self, lines=list(compress(self.lines, filled)), columns=columns)

    def is_numeric(self, place: int) -> bool:
        return mostly_numbers(self.columns[place])

    def numbers(self, place: int) -> Array:
        """Return a column as numbers, with NaN where one is missing. Raises InputError for other text."""
        decimal = self._decimal_mark(place)
        values = [parse_number(text, decimal) for text in self.columns[place]]
        if None in values:
            row = values.index(None)
            raise InputError(
                f"{self.describe_cell(row, place)}: '{self.columns[place][row][:40]}' is not a number."
                " Correct it, or remove the line."
            )
        return np.array(values, dtype=float)

    def labels(self, place: int) -> Sequence[str | float]:
        """Return a column as labels: numbers or booleans if all are such, and otherwise text.

        So 1 and 1.0 are the same label, as are numbers that differ only by rounding or by single precision.
        """
        texts = self.columns[place]
        distinct = set(texts)
        if any(map(is_number, distinct)) and all(is_number(text) or is_missing(text) for text in distinct):
            decimal = self._decimal_mark(place)
            # A long whole number, such as a seed, would lose its last digits as a float.
            exact = {t: int(t) if _WHOLE_NUMBER.fullmatch(t) else parse_number(t, decimal) for t in distinct}
            intended = intended_numbers(exact.values(), printed=True)
            values = {text: canonical(intended.get(x, x)) for text, x in exact.items()}  # type: ignore[arg-type]
            return [values[text] for text in texts]
        if {text.lower() for text in distinct} <= {"true", "false"}:
            return [text.lower() == "true" for text in texts]
        return texts

    @property
    def has_decimal_commas(self) -> bool:
        return (self.decimal or next(filter(None, map(_evident_decimal_mark, self.columns)), ".")) == ","

    def _decimal_mark(self, place: int) -> str:
        """Return the decimal mark of a column.

        Only a value like 1,234 can be read both ways. The rest of the column then decides, or else the rest
        of the file.
        """
        if self.decimal:
            return self.decimal
        if not _texts_with_marks(self.columns[place]):
            return "."
        for column in (self.columns[place], *self.columns):
            if mark := _evident_decimal_mark(column):
                return mark
        for row, text in enumerate(self.columns[place]):
            if is_number(text) and ("," in text or ("." in text and self.separator == ";")):
                raise InputError(
                    f"{self.describe_cell(row, place)}: {text} could have a decimal mark or a thousands mark."
                    " Say which is the decimal mark: --decimal , or --decimal ."
                )
        return "."


def _texts_with_marks(column: list[str]) -> list[str]:
    """Return a sample of the column's cells that have a comma or a point."""
    early = [text for text in column[:_MAX_DECIMAL_MARK_SAMPLES] if "," in text or "." in text]
    return early or [text for text in column if "," in text][:_MAX_DECIMAL_MARK_SAMPLES]


def _evident_decimal_mark(column: list[str]) -> str | None:
    """Return the decimal mark of most of the numbers that can be read in only one way, if there are any."""
    votes = Counter(
        mark
        for text in _texts_with_marks(column)
        for mark, other in (".,", ",.")
        if parse_number(text, mark) is not None and parse_number(text, other) is None
    )
    return votes.most_common(1)[0][0] if votes else None


class _FrameColumnTexts(Sequence[list[str]]):
    """A DataFrame's columns as text, each made when it is first used."""

    def __init__(self, frame: "pd.DataFrame") -> None:
        self._frame = frame
        self._texts: dict[int, list[str]] = {}

    def __len__(self) -> int:
        return self._frame.shape[1]

    def __getitem__(self, place: int) -> list[str]:  # type: ignore[override]
        if place not in self._texts:
            values = self._frame.iloc[:, place]
            pairs = zip(values.tolist(), values.isna().tolist(), strict=True)
            self._texts[place] = ["" if missing else str(value) for value, missing in pairs]
        return self._texts[place]


class FrameSheet(Sheet):
    """A `Sheet` made from a DataFrame, whose numbers need no parsing."""

    line_word = "row"

    def __init__(self, path: Path, frame: "pd.DataFrame") -> None:
        if frame.empty:
            raise InputError(f"{path} has no rows. Give a table with data.")
        levels = [name for name in frame.index.names if name and name not in frame]
        self._frame = frame.reset_index(levels) if levels else frame
        names = list(map(str, self._frame.columns))
        super().__init__(path, names, True, range(len(frame)), _FrameColumnTexts(self._frame), "", ".")

    def without_blank_rows(self) -> Sheet:
        """Keep every row, since only tables that people type have blank rows for spacing."""
        return self

    def numbers(self, place: int) -> Array:
        values = self._frame.iloc[:, place]
        if values.dtype.kind in "fiu":
            return values.to_numpy(float, na_value=math.nan, copy=True)
        return super().numbers(place)


def read_sheet(
    path: Path, decimal: str | None = None, sheet: str | None = None, encoding: str | None = None
) -> Sheet:
    """Read a table from a file. Its content decides the format, whatever its name."""
    if decimal is not None:
        require_known(decimal, ".,", "decimal mark")
    if path.is_dir() and any(path.rglob("*.parquet")):  # as Arrow, Dask and Spark write a large table
        return _read_parquet(path, path)
    content = read_bytes(path)
    if content.startswith(b"PAR1") and (b"\0" in content or content.endswith(b"PAR1")):
        return _read_parquet(path, io.BytesIO(content))
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is in Excel's old format, or has a password. Save it as .xlsx or .csv.")
    if content.startswith(b"PK\3\4"):
        return _sheet_from_rows(path, read_workbook(path, content, sheet), "", decimal, [])
    text, doubt = decode(content, path, encoding)
    separator, rows, comments = split_cells(path, text, decimal)
    doubts = [f"{doubt} Name the encoding with --encoding, or save the file as UTF-8."] if doubt else []
    return _with_comments_checked(_sheet_from_rows(path, rows, separator, decimal, doubts), comments)


def _with_comments_checked(sheet: Sheet, comments: Rows) -> Sheet:
    """Return the sheet with a header taken from a comment, or a warning about one that looks like data.

    Only comments with a cell for each column count. NumPy writes its header as such a comment.
    """
    whole = [(line, cells) for line, cells in comments if len(cells) == len(sheet.names) > 1]
    numeric = [place for place in range(len(sheet.names)) if whole and sheet.is_numeric(place)]
    for line, cells in whole:
        if numeric and all(is_number(cells[place]) for place in numeric):
            doubt = (
                f"{sheet.path}, line {line} starts with #, and was skipped as a comment."
                " If it holds data, put its first cell in quotes."
            )
            return replace(sheet, doubts=(*sheet.doubts, doubt))
        if not sheet.has_header and line == sheet.lines[0] - 1 and not any(map(is_number, cells)):
            sheet = replace(sheet, names=cells, has_header=True)
    return sheet


def _read_parquet(path: Path, source: Path | io.BytesIO) -> Sheet:
    try:
        from pyarrow import parquet
    except ImportError:
        raise missing_extra("parquet", f"Reading {path}") from None
    try:
        frame = parquet.read_table(source).to_pandas()
    except Exception as error:  # Arrow raises OSError, ValueError and classes of its own.
        raise InputError(
            f"{path} is not readable as Parquet ({describe_error(error)}). Write it again."
        ) from None
    return FrameSheet(path, frame)


def _short_line_doubts(path: Path, body: Rows, width: int) -> list[str]:
    """Warn of lines that lack fields which others fill, since nothing says which fields those are."""
    filled = max((i + 1 for i in range(width) if any(any(cells[i : i + 1]) for _, cells in body)), default=0)
    short = [line for line, cells in body if any(cells) and len(cells) < filled]
    if not short:
        return []
    return [
        f"{path} has {count(len(short), 'line')} with too few fields (first line {short[0]}), and the last"
        " columns were taken to be missing there. If others are, write NA in their place."
    ]


def _sheet_from_rows(path: Path, rows: Rows, separator: str, decimal: str | None, doubts: list[str]) -> Sheet:
    """Find the header, drop empty columns, and check that no row has too many cells."""
    while rows and not any(rows[-1][1]):
        rows.pop()
    if not rows:
        raise InputError(f"{path} is empty. Name a file with data.")
    header, body, doubtful_line = split_header(rows)
    if doubtful_line:
        doubts.append(
            f"{path}, line {doubtful_line} was read as the header, and the lines above it as a title."
            " If it should be the first value, correct it."
        )
    width = max(usual_width(body), 1)
    if separator:
        doubts += _short_line_doubts(path, body, width)
    # R writes no name above its row names. Lines that end in a separator are one longer too.
    if header and len(header) == width - 1 and separator and any(any(c[width - 1 :]) for _, c in body):
        header = ["", *header]
    width = max(width, len(header or ()))
    if width > 1 and separator:  # an empty line is no row
        body = [(line, cells) for line, cells in body if any(cells) or len(cells) > 1]
    for line, cells in body:
        if any(cells[width:]):
            raise InputError(
                f"{path}, line {line} has {len(cells)} fields, and other lines have {width}."
                " Correct it, or put its text in quotes."
            )
        cells += [""] * (width - len(cells))
    names = [*header, *[""] * (width - len(header))] if header else [str(i + 1) for i in range(width)]
    kept = [i for i in range(width) if (header and names[i]) or any(cells[i] for _, cells in body)]
    if not body or not kept:
        raise InputError(f"{path} has no rows of numbers. Name a file with data.")
    return Sheet(
        path,
        [names[i] for i in kept],
        bool(header),
        [line for line, _ in body],
        [[cells[i] for _, cells in body] for i in kept],
        separator,
        decimal,
        tuple(doubts),
    )
