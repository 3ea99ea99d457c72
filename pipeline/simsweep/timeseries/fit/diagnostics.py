"""Checks of a fit that its own standard errors cannot make."""

import math
from collections.abc import Callable

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, describe_error, listing
from simsweep.timeseries.estimators.efficient.fit import Findings, examine
from simsweep.timeseries.models.family import Family
from simsweep.timeseries.numerics.box import Theta

_SEEDS = 5
_PATHS = 2000
#: Beside another method, the test of fit looks at no more than this many values, to stay quick.
LONGEST_CHECKED = 5000


def allow_for_seeds(
    refit: Callable[[int], dict[str, float]], estimate: dict[str, float], errors: dict[str, float]
) -> tuple[dict[str, float], list[str]]:
    """Standard errors, widened with a warning if other base noise moves the estimates too far for them.

    The sandwich takes the simulated chf to be smooth in the parameters. Near the edge of a model, or with
    heavy tails, it is rough, and its slopes are mostly noise. A sound standard error is at least the spread
    over seeds, and five seeds show twice that by chance less than once in 300 times.
    """
    fits = [estimate]
    for k in range(1, _SEEDS):
        try:
            fits.append(refit(k))
        except InputError:  # the fit that is reported did work
            continue
    if len(fits) < 3:
        return errors, []
    spread = {name: float(np.std([fit[name] for fit in fits], ddof=1)) for name in estimate}
    if not (loose := [name for name in estimate if spread[name] > 2 * errors[name]]):
        return errors, []
    warning = (
        f"The estimates depend on the seed: over {len(fits)} seeds, the sd is"
        f" {listing(f'{spread[name]:.2g} for {name}' for name in loose)}. The standard errors were widened by"
        " that spread, and are rough. Try more simulated blocks, or another method."
    )
    return {name: math.hypot(errors[name], spread[name]) for name in estimate}, [warning]


def check_fit(
    x: Array, family: Family, theta: Theta, fixed: dict[str, float], rng: np.random.Generator
) -> tuple[Findings | None, list[str]]:
    """ecf_efficient's test of fit for a model that another method has fitted, and notes on it."""
    notes = []
    if x.size > LONGEST_CHECKED:
        notes.append(f"The test of fit uses the last {LONGEST_CHECKED:,} values.")
    try:
        with np.errstate(all="ignore"):
            return examine(x[-LONGEST_CHECKED:], family, theta, fixed, rng), notes
    except Exception as error:  # a user's simulator may be made for short blocks only; the fit itself stands
        return None, [
            f"There is no test of fit, since whole series could not be simulated ({describe_error(error)})."
        ]


def misfit_text(findings: Findings, *, widened: bool, has_errors: bool) -> str:
    """``widened`` says whether the standard errors are ecf_efficient's own, which allow for a poor fit."""
    text = (
        f"The model does not fit the series, least of all in the {findings.worst}. A search from more"
        " starts found no parameters at which it fits."
    )
    if widened:
        text += f" The standard errors were multiplied by {findings.widening:.1f} for that, and are rough."
    elif has_errors:
        text += " The standard errors rest on the model, and may be far too small."
    return text + " To see what is missed, add --plot FILE.png --plot-kind features."


def unidentified_text(findings: Findings) -> str:
    return (
        f"The data do not identify {listing(findings.unidentified)}: values across much of the range fit"
        " about as well. Give a parameter a known value, or simplify the model."
    )


def level_mismatch(x: Array, family: Family, theta: Theta) -> list[str]:
    """A warning if the fitted model is nowhere near the series, as when its mean is zero and that is not."""
    noise = np.random.default_rng(0).standard_normal((family.sources, family.burn_in + 1, _PATHS))
    level = float(np.median(family.simulator(noise)(theta)))
    if not abs(level - np.median(x)) > x.std():
        return []
    return [
        f"The series lies around {np.median(x):.4g}, and the fitted model around {level:.4g}. Do not rely on"
        " these estimates. If the model has mean zero, add --mean sample; otherwise widen its bounds."
    ]
