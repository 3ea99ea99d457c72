"""Summarize a single measure, for plots and `importance`."""

from collections.abc import Mapping

import xarray as xr

from simsweep.analysis.measures.choice import scores_of
from simsweep.analysis.reading.selection import Where
from simsweep.analysis.summary.dataset import summary_of
from simsweep.analysis.summary.design import with_null_levels
from simsweep.analysis.summary.frame import SummaryFrame, frame_of, measures_in
from simsweep.analysis.text.display import DisplayNames
from simsweep.core.errors import InputError
from simsweep.core.measure_options import MeasureOptions


def frame_of_measure(
    data: xr.Dataset,
    measure: str | None,
    where: Where | None,
    labels: Mapping[str, str] | None,
    options: MeasureOptions,
) -> SummaryFrame:
    """Return the frame of one measure.

    The default is the first that has a value, among the RMSE, the rejection rate, the scores and the mean.
    """
    if measure is not None and not isinstance(measure, str):
        raise InputError(
            "The measure must be one name. For a function of your own, pass it to `summarize`, and give"
            " that summary with the function's name."
        )
    DisplayNames.of(data, labels)  # refuses a display name that names nothing
    summaries = []
    for name in [measure] if measure else _default_candidates(data):
        summaries.append(summary_of(data, [name], where, **options))
        if summaries[-1]["value"].notnull().any():
            return with_null_levels(frame_of(summaries[-1], labels))
    return with_null_levels(frame_of(summaries[0], labels))


def _default_candidates(data: xr.Dataset) -> list[str]:
    if "measure" in data.dims:
        held = list(dict.fromkeys(name for name, _ in measures_in(data)))
        return [*(name for name in ("rmse", "rejection_rate") if name in held), *held]
    tests = ["rejection_rate"] if "p_value" in data.data_vars else []
    return ["rmse", *tests, *scores_of(data), "mean"]
