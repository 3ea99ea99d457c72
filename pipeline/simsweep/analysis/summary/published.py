"""Set published figures beside ours, and find the differences that Monte Carlo error does not explain."""

import os
from collections.abc import Iterator, Sequence
from decimal import Decimal
from pathlib import Path

import numpy as np

from simsweep.analysis.reading.selection import spellings, value_text, value_texts
from simsweep.analysis.summary.frame import VECTOR, SummaryFrame
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, count, listing
from simsweep.core.measure_kinds import MEASURE_KINDS
from simsweep.core.rounding import equal_texts
from simsweep.files.sheets.sheet import Sheet, read_sheet

#: The columns that the comparison adds to a frame's rows.
PUBLISHED, PUBLISHED_MCSE, DIFFERS, DECIMALS = ":published", ":published_mcse", ":differs", ":decimals"
_LINE = ":line"
#: A difference of more standard errors than this is marked. At 2, some of a table's dozens of cells always
#: would be, by chance.
MAX_STANDARD_ERRORS = 3.0


def add_published_figures(frame: SummaryFrame, file: str | os.PathLike[str], replications: int) -> None:
    """Add the published value, its error and whether it differs from ours to the frame's rows.

    The file has a column for each measure, and for whichever of the factors, estimator and parameter it
    varies. Without `MEASURE_mcse` columns, its errors are ours at its number of replications.
    """
    sheet, rows = read_sheet(Path(file)), frame.rows
    ours = _key_columns(frame, sheet)
    keys = {name: place for name in ours if (place := sheet.find(name)) is not None}
    named = dict.fromkeys([*MEASURE_KINDS, *rows["measure"].unique()])
    measures = {name: place for name in named if (place := sheet.find(name)) is not None}
    if not measures or ("estimator" not in keys and frame.varying(["estimator"])):
        raise InputError(
            f"{sheet.path} needs a column `estimator`, and one for each measure, such as `bias` and `rmse`."
            f" Its columns are: {listing(sheet.names)}."
        )
    if frame.alpha and frame.alpha not in keys and rows[frame.alpha].nunique() > 1:
        raise InputError(
            f"{sheet.path} has no column `{frame.alpha}`. Add it, or give --alpha its one level."
        )
    index = _matching_lines(sheet, keys, ours)
    stated = _optional_column(sheet, "replications")[index]
    their_replications = np.where(stated > 0, stated, replications)
    rows[[PUBLISHED, PUBLISHED_MCSE, DECIMALS]] = np.nan
    has_our_error = np.zeros(len(rows), dtype=bool)
    for name, place in measures.items():
        here, values = (rows["measure"] == name).to_numpy() & (index >= 0), sheet.numbers(place)
        scaled = (rows["mcse"] * np.sqrt(rows["replications"] / their_replications)).to_numpy()
        given = _optional_column(sheet, f"{name}_mcse")[index]
        has_our_error |= here & np.isnan(given) & ~np.isnan(values[index])
        rows.loc[here, PUBLISHED] = values[index[here]]
        rows.loc[here, PUBLISHED_MCSE] = np.where(np.isnan(given), scaled, given)[here]
        rows.loc[here, DECIMALS] = max(
            (-int(Decimal(f"{x:.12g}").as_tuple().exponent) for x in values[np.isfinite(values)]), default=0
        )
    if rows[PUBLISHED].isna().all():
        raise InputError(
            f"No row of {sheet.path} matches this study by {listing(keys)} in a measure of the table."
            f" The study's estimators are {listing(dict.fromkeys(ours['estimator']))}:"
            " use the same names and values."
        )
    allowed = (
        MAX_STANDARD_ERRORS * np.hypot(rows["mcse"], rows[PUBLISHED_MCSE]) + 0.5 * 10.0 ** -rows[DECIMALS]
    )
    rows[DIFFERS] = (rows["value"] - rows[PUBLISHED]).abs() > allowed
    texts = [*sheet.doubts, *_cautions_on_matching(frame, sheet, index, keys)]
    if has_our_error.any():
        assumed = (
            ""
            if (stated[has_our_error] > 0).all()
            else f", at {replications:,} replications (--against-replications)"
        )
        texts.append(
            f"{sheet.path.name} has no Monte Carlo error for {count(int(has_our_error.sum()), 'figure')}, so"
            f" this study's stands in for it{assumed}."
        )
    if unknown := int((rows[PUBLISHED].notna() & (allowed + rows["value"]).isna()).sum()):
        texts.append(
            f"{count(unknown, 'published figure')} could not be compared, for lack of ours or its error."
        )
    cautions = [{"kind": "file", "text": text, "estimators": []} for text in texts]
    frame.summary = frame.summary.assign_attrs(cautions=[*frame.summary.attrs.get("cautions", []), *cautions])


def _matching_lines(sheet: Sheet, keys: dict[str, int], ours: dict[str, Array]) -> Array:
    """Return the sheet's row for each row of the frame, or −1. ``keys`` has the columns that must agree."""
    theirs = [_in_our_spelling(sheet.labels(place), set(ours[name])) for name, place in keys.items()]
    lines_of: dict[tuple[str, ...], list[int]] = {}
    for i in range(len(sheet.lines)):
        lines_of.setdefault(tuple(column[i] for column in theirs), []).append(i)
    size = len(ours["estimator"])
    found = [lines_of.get(tuple(ours[name][i] for name in keys), []) for i in range(size)]
    if duplicates := next((lines for lines in found if len(lines) > 1), None):
        raise InputError(
            f"{sheet.path}, lines {sheet.lines[duplicates[0]]} and {sheet.lines[duplicates[1]]}:"
            f" both match one cell of the study by {listing(keys) if keys else 'default'}. Keep one of them."
        )
    return np.array([lines[0] if lines else -1 for lines in found])


def _in_our_spelling(labels: Sequence[object], ours: set[str]) -> list[str]:
    """Return a column's labels as text, spelt as the level of ours that each equals but for rounding."""
    texts = list(map(value_text, labels))
    spelt = {text: min(equal_texts(spellings(text), ours), default=text) for text in set(texts) - ours}
    return [spelt.get(text, text) for text in texts]


def _cautions_on_matching(
    frame: SummaryFrame, sheet: Sheet, index: Array, keys: dict[str, int]
) -> Iterator[str]:
    """Yield a caution where one published figure stands beside several of ours, or beside none."""
    matched = frame.rows.assign(**{_LINE: index})[frame.rows[PUBLISHED].notna()]
    by_figure = matched.groupby([_LINE, "measure"])
    names = [name for name in [*frame.factors, "parameter"] if name not in keys]
    if lacking := [name for name in names if by_figure[name].nunique(dropna=False).max() > 1]:
        yield (
            f"{sheet.path.name} has no column {listing(lacking)}, so one published figure stands beside ours"
            " for several of its values. Add the column, or choose one value with --where."
        )
    if "estimator" in keys:
        known = {*frame.summary.attrs.get("estimators", ()), *frame.summary["estimator"].values.tolist()}
        given = dict.fromkeys(_in_our_spelling(sheet.labels(keys["estimator"]), known))
        if unknown := [name for name in given if name and name not in known]:
            yield f"The figures for {listing(unknown, 5)} in {sheet.path.name} match no estimator here."


def _key_columns(frame: SummaryFrame, sheet: Sheet) -> dict[str, Array]:
    """Return, as text, each column by which a row of the frame may be matched with a line of the sheet."""
    rows = frame.rows
    columns = {
        name: value_texts(rows[name].to_numpy()) for name in [*frame.factors, "estimator", "parameter"]
    }
    for name in filter(None, [*frame.curves, frame.alpha]):
        if sheet.find(name) is not None:
            columns[name] = value_texts(rows[name].to_numpy())
            if name in frame.curves:
                columns["parameter"] = np.where(rows[name].notna(), rows[VECTOR], columns["parameter"])
    models = frame.summary.attrs.get("models", {})
    defaults = {model: record.get("defaults", {}) for model, record in models.items()}
    for name in dict.fromkeys(key for own in defaults.values() for key in own if key not in columns):
        by_model = {model: value_text(own.get(name, "")) for model, own in defaults.items()}
        columns[name] = rows["model"].map(by_model).to_numpy()
    return columns


def _optional_column(sheet: Sheet, name: str) -> Array:
    place = sheet.find(name)
    return np.full(len(sheet.lines), np.nan) if place is None else sheet.numbers(place)
