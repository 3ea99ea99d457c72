"""The first and last steps that every built-in method takes."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from simsweep.core.arrays import Array
from simsweep.core.errors import SimsweepError
from simsweep.core.result import Result
from simsweep.timeseries.estimators.options import Options
from simsweep.timeseries.models.family import Family
from simsweep.timeseries.numerics.box import Box
from simsweep.timeseries.numerics.newton import Minimum


class FitError(SimsweepError):
    """These data cannot be fitted. In a study, that is one failed fit."""


def series(data: ArrayLike, family: Family, options: Options, default_mean: float | str = 0.0) -> Array:
    """The data as a checked vector, less their mean."""
    x = np.array(data, dtype=float)
    shortest = options.shortest_series(family)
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
    """The residuals of the least-squares line in time."""
    time, centred = np.linspace(-1, 1, x.size), x - x.mean()
    return centred - time * (time @ centred) / (time @ time)


def report(
    family: Family,
    box: Box,
    found: Minimum,
    covariance: Callable[[list[int]], Array] | None,
    caveat: str = "",
) -> Result:
    """``covariance`` gives the covariance matrix of the estimates at the given places, if it is wanted."""
    names, interior = family.parameters, box.interior(found.theta)
    on_bound = [names[i] for i in box.free if i not in interior]
    errors = {}
    notes = [] if found.converged else ["the search did not settle"]
    if covariance is not None:
        errors = {names[i]: math.nan for i in box.free}
        try:
            variances = np.diag(covariance(interior)) if interior else np.empty(0)
        except np.linalg.LinAlgError:
            variances = np.full(len(interior), np.nan)
        if (variances > 0).all():
            errors.update({names[i]: math.sqrt(v) for i, v in zip(interior, variances, strict=True)})
        else:
            notes.append("no standard errors: the objective is flat in some direction")
        notes += [f"no standard error for {name}, which is on a bound" for name in on_bound]
        notes += [caveat] if caveat else []
    estimates = {names[i]: found.theta[i] for i in box.free}
    return Result(estimates, errors, converged=found.converged, on_bound=on_bound, message="; ".join(notes))
