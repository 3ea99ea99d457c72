"""Check a series against the model, and difference or detrend it."""

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, count
from simsweep.timeseries.estimators import series_checks
from simsweep.timeseries.estimators.options import MethodOptions
from simsweep.timeseries.fit.inputs import InputSeries
from simsweep.timeseries.models.family import Family


def prepare_series(
    series: InputSeries, family: Family | None, options: MethodOptions | None, difference: int, detrend: bool
) -> tuple[Array, list[str]]:
    """Return the values to fit, and notes for the user on what is done to them.

    ``options`` are those of a built-in method, which removes the mean or the trend itself.
    """
    x, notes = series.values, []
    if family and family.kind == "counts":
        if difference or detrend:
            raise InputError(
                f"{family.name} fits counts, and differences or residuals are not counts."
                " Leave out --difference and --detrend."
            )
        series.refuse_any(
            x < 0,
            "{:g} is negative, so it is not a count. Correct it, or choose a model for continuous data.",
        )
        series.refuse_any(
            x != np.rint(x),
            "{:g} is fractional, so it is not a count. Correct it, or choose a model for continuous data.",
        )
    if x.size - difference < (options.min_series_length(family) if options and family else 2):
        raise InputError(f"{series.name} is too short for these options: it has {count(x.size, 'value')}.")
    magnitude = np.abs(x).max()
    if difference:
        x = np.diff(x, difference)
        notes.append(f"The series was differenced {'once' if difference == 1 else f'{difference} times'}.")
    rounding = magnitude * (1e-12 if detrend else 1e-14)
    if np.ptp(series_checks.detrended(x) if detrend else x) <= max(rounding, 1e-100):
        when = " after that change" if difference or detrend else ""
        raise InputError(f"{series.name} is constant{when}, so there is nothing to fit.")
    if detrend:
        notes.append("A linear trend was removed.")
        x = x if options else series_checks.detrended(x)
    elif options and options.mean is not None:
        notes.append(
            f"The sample mean, {x.mean():.6g}, was removed."
            if options.mean == "sample"
            else f"The mean was taken as {options.mean}."
        )
    return x, notes
