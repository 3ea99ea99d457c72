"""Checks of a fit that its own standard errors cannot make."""

import math
from collections.abc import Callable

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, describe_error, listing
from simsweep.timeseries.estimators.efficient.fit import FitDiagnostics, diagnose_fit
from simsweep.timeseries.models.family import Family
from simsweep.timeseries.numerics.box import Theta

_SEEDS_COMPARED = 5
_PATHS_FOR_MEDIAN = 2000
#: To stay quick, `run_test_of_fit` and the plot of features use only the last so many values of a series.
MAX_TESTED_LENGTH = 5000


def widen_for_seed_spread(
    refit: Callable[[int], dict[str, float]], estimate: dict[str, float], errors: dict[str, float]
) -> tuple[dict[str, float], list[str]]:
    """Return the standard errors and any warning, after fitting again with other seeds.

    ``refit(k)`` returns the estimates with the k-th other seed. If the sd over seeds of some estimate is more
    than twice its standard error, each standard error becomes √(se² + sd²).

    The sandwich formula takes the simulated characteristic function to be smooth in the parameters. Near the
    edge of a model, or with heavy tails, it is rough, and its slopes are mostly noise. A sound standard error
    is at least the sd over seeds, and five seeds show twice that by chance less than once in 300 times.
    """
    fits = [estimate]
    for k in range(1, _SEEDS_COMPARED):
        try:
            fits.append(refit(k))
        except InputError:  # a seed that fails is no reason to reject the fit that worked
            continue
    if len(fits) < 3:
        return errors, []
    spread = {name: float(np.std([fit[name] for fit in fits], ddof=1)) for name in estimate}
    if not (unsteady := [name for name in estimate if spread[name] > 2 * errors[name]]):
        return errors, []
    warning = (
        f"The estimates depend on the seed: over {len(fits)} seeds, the sd is"
        f" {listing(f'{spread[name]:.2g} for {name}' for name in unsteady)}."
        " The standard errors were widened by that spread, and are rough."
        " Try more simulated blocks, or another method."
    )
    return {name: math.hypot(errors[name], spread[name]) for name in estimate}, [warning]


def run_test_of_fit(
    x: Array, family: Family, theta: Theta, fixed: dict[str, float], rng: np.random.Generator
) -> tuple[FitDiagnostics | None, list[str]]:
    """Run ecf_efficient's test of fit on a model that another method has fitted.

    Return the outcome, or None if the test could not run, and notes for the user.
    """
    notes = []
    if x.size > MAX_TESTED_LENGTH:
        notes.append(f"The test of fit uses the last {MAX_TESTED_LENGTH:,} values.")
    try:
        with np.errstate(all="ignore"):
            return diagnose_fit(x[-MAX_TESTED_LENGTH:], family, theta, fixed, rng), notes
    except Exception as error:  # a user's simulator may be made for short blocks only; the fit itself stands
        return None, [
            f"There is no test of fit, since whole series could not be simulated ({describe_error(error)})."
        ]


def misfit_text(findings: FitDiagnostics, *, widened: bool, has_errors: bool) -> str:
    """Return the warning for a model that fails the test of fit.

    ``widened`` says whether the standard errors are ecf_efficient's own, which allow for a poor fit.
    """
    text = (
        f"The model does not fit the series, least of all in the {findings.worst}. A search from more"
        " starts found no parameters at which it fits."
    )
    if widened:
        text += f" The standard errors were multiplied by {findings.widening:.1f} for that, and are rough."
    elif has_errors:
        text += " The standard errors rest on the model, and may be far too small."
    return text + " To see what is missed, add --plot FILE.png --plot-kind features."


def unidentified_text(findings: FitDiagnostics) -> str:
    return (
        f"The data do not identify {listing(findings.unidentified)}: values across much of the range fit"
        " about as well. Give a parameter a known value, or simplify the model."
    )


def level_warnings(x: Array, family: Family, theta: Theta) -> list[str]:
    """Return a warning if the medians of the fitted model and the series differ by more than the series' sd.

    A common cause is a model with mean zero, fitted to a series whose mean is not zero.
    """
    noise = np.random.default_rng(0).standard_normal((family.sources, family.burn_in + 1, _PATHS_FOR_MEDIAN))
    level = float(np.median(family.simulator(noise)(theta)))
    if not abs(level - np.median(x)) > x.std():
        return []
    return [
        f"The series lies around {np.median(x):.4g}, and the fitted model around {level:.4g}. Do not rely on"
        " these estimates. If the model has mean zero, add --mean sample; otherwise widen its bounds."
    ]
