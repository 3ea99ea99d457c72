"""The table as CSV, with one row for each value of a measure, at full precision."""

import csv
import io
import re

import pandas as pd

from simsweep.analysis.reading.selection import value_text
from simsweep.analysis.summary.frame import SummaryFrame
from simsweep.analysis.summary.published import DIFFERS, PUBLISHED, PUBLISHED_MCSE
from simsweep.analysis.tables.best import BEST

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def spreadsheet_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    starts_like_formula = text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    return "'" + text if starts_like_formula and not _NUMBER.fullmatch(text) else text


def _cell_texts(column: pd.Series) -> list[str]:
    codes, values = pd.factorize(column, use_na_sentinel=False)
    words = [spreadsheet_text(value_text(value)) for value in values.tolist()]
    return [words[code] for code in codes.tolist()]


def long_csv(frame: SummaryFrame) -> str:
    """Return the frame as CSV. The coordinates of curves come last, so that they move no other column."""
    rows = frame.rows
    columns = [
        (name, _cell_texts(frame.column(name)))
        for name in [*frame.factors, "estimator", "parameter", "measure"]
    ]
    if frame.alpha:  # the name of the column with the tests' levels
        # Its heading is plain "alpha", unless a factor or a curve's coordinate already has that heading.
        heading = frame.alpha if "alpha" in [*frame.factors, *frame.curves] else "alpha"
        columns.append((heading, _cell_texts(rows[frame.alpha])))
    for name in ("value", "mcse", "replications", PUBLISHED, PUBLISHED_MCSE, DIFFERS, BEST):
        if name in rows:
            # Internal columns lose their leading colon. NaN is written as "", and True as "true".
            columns.append(
                (name.lstrip(":"), ["" if x != x else repr(x).lower() for x in rows[name].tolist()])
            )
    columns += [(name, _cell_texts(rows[name])) for name in frame.curves]
    file = io.StringIO()
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(spreadsheet_text(heading) for heading, _ in columns)
    writer.writerows(zip(*(texts for _, texts in columns), strict=True))
    return file.getvalue()
