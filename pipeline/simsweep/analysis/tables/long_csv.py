"""The long table: one row a figure, at full precision."""

import csv
import io
import re

from simsweep.analysis.frame import Frame
from simsweep.analysis.published import DIFFERS, PUBLISHED, PUBLISHED_MCSE
from simsweep.analysis.selection import label
from simsweep.analysis.tables.arrange import BEST

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def _as_text(text: str) -> str:
    """A spreadsheet would run text that starts like a formula. An apostrophe keeps it text."""
    return (
        "'" + text
        if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) and not _NUMBER.fullmatch(text)
        else text
    )


def long_csv(frame: Frame) -> str:
    rows = frame.rows
    names = [*frame.factors, "estimator", "parameter", "measure"]
    figures = [
        "value",
        "mcse",
        "replications",
        *(name for name in (PUBLISHED, PUBLISHED_MCSE, DIFFERS, BEST) if name in rows),
    ]
    columns = []
    for name in names:
        codes, values = rows[name].factorize(use_na_sentinel=False)
        words = [_as_text(label(value)) for value in values.tolist()]
        columns.append([words[code] for code in codes.tolist()])
    columns += [["" if x != x else repr(x).lower() for x in rows[name].tolist()] for name in figures]
    file = io.StringIO()
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow([*map(_as_text, names), *(name.lstrip(":") for name in figures)])
    writer.writerows(zip(*columns, strict=True))
    return file.getvalue()
