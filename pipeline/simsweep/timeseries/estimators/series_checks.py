"""Check a series and remove its mean, which is the first step of every built-in method."""

import math

import numpy as np
from numpy.typing import ArrayLike

from simsweep.core.arrays import Array
from simsweep.core.errors import SimsweepError
from simsweep.timeseries.estimators.options import MethodOptions
from simsweep.timeseries.models.family import Family


class FitError(SimsweepError):
    """These data cannot be fitted. In a study, that is one failed fit."""


def checked_series(
    data: ArrayLike, family: Family, options: MethodOptions, default_mean: float | str = 0.0
) -> Array:
    """Return the data as a vector, less the mean or trend that the options name, or raise FitError.

    ``default_mean`` applies where the options name none.
    """
    x = np.array(data, dtype=float)
    shortest = options.min_series_length(family)
    if x.ndim != 1 or x.size < shortest:
        raise FitError(
            f"expected a series of at least {shortest} values, but the data have the shape {x.shape}"
        )
    smallest, largest = float(x.min()), float(x.max())  # either is NaN if any value is
    if not (math.isfinite(smallest) and math.isfinite(largest)):
        raise FitError("the series holds NaN or infinity")
    if smallest == largest:
        raise FitError("the series is constant")
    if family.kind == "counts" and (smallest < 0 or (x != np.rint(x)).any()):
        raise FitError(f"{family.name} fits counts, but the series has negative or fractional values")
    mean = default_mean if options.mean is None else options.mean
    return detrended(x) if mean == "trend" else x - (x.mean() if mean == "sample" else float(mean))


def detrended(x: Array) -> Array:
    """Return the residuals of the least-squares line in time."""
    time, centred = np.linspace(-1, 1, x.size), x - x.mean()
    return centred - time * (time @ centred) / (time @ time)
