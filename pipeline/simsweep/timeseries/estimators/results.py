"""Turn the end of a search into the `Result` that a built-in method returns."""

import math
from collections.abc import Callable

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.result import BuiltInResult, Result
from simsweep.timeseries.models.family import Family
from simsweep.timeseries.numerics.box import Box
from simsweep.timeseries.numerics.newton import Minimum


def build_result(
    family: Family,
    box: Box,
    found: Minimum,
    covariance: Callable[[list[int]], Array] | None,
    caveat: str = "",
) -> Result:
    """Return the estimates, with their standard errors unless ``covariance`` is None.

    ``covariance(positions)`` returns the covariance matrix of the estimates at those positions in θ.
    ``caveat`` is added to the message if standard errors are asked for.
    """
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
    message = "; ".join(notes)
    return BuiltInResult(estimates, errors, converged=found.converged, on_bound=on_bound, message=message)
