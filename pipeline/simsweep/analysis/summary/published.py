"""Set published figures beside ours, and find the differences that Monte Carlo error does not explain."""

import os
from decimal import Decimal
from pathlib import Path

import numpy as np

from simsweep.analysis.results.selection import label, labels
from simsweep.analysis.summary.frame import VECTOR, Frame
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, listing
from simsweep.core.measure_kinds import MEASURE_KINDS
from simsweep.files.sheet import Sheet, read_sheet

PUBLISHED, PUBLISHED_MCSE, DIFFERS, DECIMALS = ":published", ":published_mcse", ":differs", ":decimals"
#: A table has dozens of cells, so at 2 standard errors some would always be marked by chance.
THRESHOLD = 3.0


def compare(frame: Frame, file: str | os.PathLike[str], replications: int) -> None:
    """Add the published value, its error and the verdict to the frame's rows.

    The file has a column for each measure, and for whichever of the factors, estimator and parameter it
    varies. Without `MEASURE_mcse` columns, its errors are ours at its number of replications.
    """
    sheet, rows = read_sheet(Path(file)), frame.rows
    doubts = [{"kind": "file", "text": doubt, "estimators": []} for doubt in sheet.doubts]
    frame.summary = frame.summary.assign_attrs(cautions=[*frame.summary.attrs.get("cautions", []), *doubts])
    ours = {name: labels(rows[name].to_numpy()) for name in [*frame.factors, "estimator", "parameter"]}
    for name in filter(None, [*frame.curves, frame.alpha]):
        if sheet.find(name) is not None:
            ours[name] = labels(rows[name].to_numpy())
            if name in frame.curves:
                ours["parameter"] = np.where(rows[name].notna(), rows[VECTOR], ours["parameter"])
    models = frame.summary.attrs.get("models", {})
    for name in dict.fromkeys(
        key for model in models.values() for key in model.get("defaults", {}) if key not in ours
    ):
        ours[name] = (
            rows["model"]
            .map({k: label(m.get("defaults", {}).get(name, "")) for k, m in models.items()})
            .to_numpy()
        )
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
    for i, key in enumerate(zip(*(map(label, sheet.labels(place)) for place in keys.values()), strict=True)):
        line_of.setdefault(key, []).append(i)
    found = [line_of.get(key, []) for key in zip(*(ours[name] for name in keys), strict=True)]
    if twice := next((lines for lines in found if len(lines) > 1), None):
        raise InputError(
            f"{sheet.path}, lines {sheet.lines[twice[0]]} and {sheet.lines[twice[1]]}:"
            " both match one cell of the"
            f" study by {listing(keys)}. Keep one of them."
        )
    index = np.array([lines[0] if lines else -1 for lines in found])
    theirs = _optional(sheet, "replications", replications)[index]
    rows[[PUBLISHED, PUBLISHED_MCSE, DECIMALS]] = np.nan
    for name, place in measures.items():
        here, values = (rows["measure"] == name).to_numpy() & (index >= 0), sheet.numbers(place)
        scaled = (rows["mcse"] * np.sqrt(rows["replications"] / theirs)).to_numpy()
        given = _optional(sheet, f"{name}_mcse", np.nan)[index]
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
    allowed = THRESHOLD * np.hypot(rows["mcse"], rows[PUBLISHED_MCSE]) + 0.5 * 10.0 ** -rows[DECIMALS]
    rows[DIFFERS] = (rows["value"] - rows[PUBLISHED]).abs() > allowed


def _optional(sheet: Sheet, name: str, default: float) -> Array:
    place = sheet.find(name)
    return np.full(len(sheet.lines), default) if place is None else sheet.numbers(place)
