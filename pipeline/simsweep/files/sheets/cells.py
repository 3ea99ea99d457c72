"""Parse the text of a table's cell as a number, a date or a missing value."""

import math
import re
from datetime import datetime
from typing import TypeAlias

#: The rows of a table, each as its line number in the file and the text of its cells.
Rows: TypeAlias = list[tuple[int, list[str]]]
#: How many of a table's last rows are examined to guess its separator, its width and its numeric columns.
SAMPLE_ROWS = 200
#: In a table of no more lines than this, the title and the header may outnumber the data.
FEW_ROWS = 6

_MISSING_VALUE_TEXTS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", ".", "-", "?", "–", "—"}
_THOUSANDS_MARKS = " \xa0\u202f'’"
_TO_ASCII = str.maketrans("−－＋．０１２３４５６７８９", "--+.0123456789")
#: By decimal mark, the pattern of a number. The other mark may separate its thousands.
_NUMBER_PATTERNS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_THOUSANDS_MARKS}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?|[-+]?inf(?:inity)?",
        re.IGNORECASE | re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_TO_PYTHON_FLOAT = {mark: str.maketrans(mark, ".", other + _THOUSANDS_MARKS) for mark, other in (".,", ",.")}
_DAY_FORMATS = [f"{a}{s}{b}{s}{c}" for s in "-/. " for a, b, c in (
    ("%Y", "%m", "%d"), ("%d", "%m", "%Y"), ("%m", "%d", "%Y"), ("%d", "%m", "%y"), ("%m", "%d", "%y"),
    ("%d", "%b", "%Y"), ("%d", "%b", "%y"), ("%d", "%B", "%Y"),
)]  # fmt: skip
_DAY_FORMATS += [
    "%b %d, %Y",
    "%B %d, %Y",
    "%b %d %Y",
    "%Y-%m",
    "%Y/%m",
    "%m/%Y",
    "%YM%m",
    "%b %Y",
    "%B %Y",
    "%b-%y",
    "%b-%Y",
    "%Y %b",
    "%Y%m%d",
]
_TIME_FORMATS = [" %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p"]


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING_VALUE_TEXTS


def parse_number(text: str, decimal: str) -> float | None:
    """Return the number in a cell: NaN for a missing value, and None for text that is not a number."""
    if not text.isascii():
        text = text.translate(_TO_ASCII)
    if _NUMBER_PATTERNS[decimal].fullmatch(text):
        return float(text.translate(_TO_PYTHON_FLOAT[decimal]))
    return math.nan if is_missing(text) else None


def is_number(text: str) -> bool:
    """Whether the text is a number with either decimal mark. A missing value is not one."""
    return not is_missing(text) and any(parse_number(text, mark) is not None for mark in ".,")


def mostly_numbers(texts: list[str]) -> bool:
    present = [text for text in texts[-SAMPLE_ROWS:] if not is_missing(text)]
    return 2 * sum(map(is_number, present)) > len(present)


def parse_date(text: str, form: str) -> datetime | None:
    """Return the date, or None if the text does not fit ``form``: "iso", "quarter" or a strptime format."""
    try:
        if form == "quarter":
            match = re.fullmatch(r"(\d{4})[- ]?Q([1-4])", text, re.IGNORECASE)
            return datetime(int(match[1]), 3 * int(match[2]), 1) if match else None
        parsed = datetime.fromisoformat(text) if form == "iso" else datetime.strptime(text, form)
        return parsed.replace(tzinfo=None)
    except ValueError:
        return None


def date_formats(text: str) -> list[str]:
    """Return every format with which `parse_date` can read the text."""
    if not re.search(r"\d\d", text) or len(text) > 40:
        return []
    times = _TIME_FORMATS if ":" in text else [""]
    forms = ["iso", "quarter", *(day + time for day in _DAY_FORMATS for time in times)]
    return [form for form in forms if parse_date(text, form)]
