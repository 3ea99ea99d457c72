"""Set published figures beside ours, and find the differences that Monte Carlo error does not explain."""

import os
from decimal import Decimal
from pathlib import Path

import numpy as np

from simsweep.analysis.reading.selection import value_text, value_texts
from simsweep.analysis.summary.frame import VECTOR, SummaryFrame
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, listing
from simsweep.core.measure_kinds import MEASURE_KINDS
from simsweep.files.sheets.sheet import Sheet, read_sheet

#: The columns that the comparison adds to a frame's rows.
PUBLISHED, PUBLISHED_MCSE, DIFFERS, DECIMALS = ":published", ":published_mcse", ":differs", ":decimals"
#: A difference of more standard errors than this is marked. At 2, some of a table's dozens of cells always
#: would be, by chance.
MAX_STANDARD_ERRORS = 3.0


def add_published_figures(frame: SummaryFrame, file: str | os.PathLike[str], replications: int) -> None:
    """Add the published value, its error and whether it differs from ours to the frame's rows.

    The file has a column for each measure, and for whichever of the factors, estimator and parameter it
    varies. Without `MEASURE_mcse` columns, its errors are ours at its number of replications.
    """
    sheet, rows = read_sheet(Path(file)), frame.rows
    doubts = [{"kind": "file", "text": doubt, "estimators": []} for doubt in sheet.doubts]
    frame.summary = frame.summary.assign_attrs(cautions=[*frame.summary.attrs.get("cautions", []), *doubts])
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
    line_of: dict[tuple[str, ...], list[int]] = {}
    for i, key in enumerate(
        zip(*(map(value_text, sheet.labels(place)) for place in keys.values()), strict=True)
    ):
        line_of.setdefault(key, []).append(i)
    found = [line_of.get(key, []) for key in zip(*(ours[name] for name in keys), strict=True)]
    if duplicates := next((lines for lines in found if len(lines) > 1), None):
        raise InputError(
            f"{sheet.path}, lines {sheet.lines[duplicates[0]]} and {sheet.lines[duplicates[1]]}:"
            f" both match one cell of the study by {listing(keys)}. Keep one of them."
        )
    index = np.array([lines[0] if lines else -1 for lines in found])
    their_replications = _column_or_default(sheet, "replications", replications)[index]
    rows[[PUBLISHED, PUBLISHED_MCSE, DECIMALS]] = np.nan
    for name, place in measures.items():
        here, values = (rows["measure"] == name).to_numpy() & (index >= 0), sheet.numbers(place)
        scaled = (rows["mcse"] * np.sqrt(rows["replications"] / their_replications)).to_numpy()
        given = _column_or_default(sheet, f"{name}_mcse", np.nan)[index]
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


def _column_or_default(sheet: Sheet, name: str, default: float) -> Array:
    place = sheet.find(name)
    return np.full(len(sheet.lines), default) if place is None else sheet.numbers(place)
