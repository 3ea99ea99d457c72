"""Decide whether a fit has converged, from the flags on its fitted objects and from its warnings.

In order of precedence: what the user's Result says, a flag that says no, a flag that says yes to the warnings
of its own library, and a warning that says no.
"""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache, partial

import numpy as np

from simsweep.core.result import Result, states_convergence
from simsweep.fitting.returns.foreign_objects import attribute_or_none, is_plain_value, library_of

_FLAGS = ("converged", "converged_")
#: The attributes under which a fitted object keeps its optimizer's report, or the fit that it was made from.
_REPORTS = (
    "mle_retvals",
    "optim_retvals",
    "fit_history",
    "fit_details",
    "minimize_results",
    "results_final",
)
#: An object with one of these is an optimizer's report. Elsewhere `success` may mean a trial's, say.
_SIGNS_OF_AN_OPTIMIZER = ("nfev", "nit", "fun", "nllf")
_MAX_REPORT_DEPTH = 3

_CONVERGENCE_CLASS = re.compile(r"Converge|IterationLimit")
#: The words by which a warning of any class, such as SciPy's RuntimeWarning, says that a search failed.
_FAILURE_WORDS = re.compile(
    r"(?:(?:did|has|have|could|does)(?: not|n't)|failed to|unable to) (?:yet )?converged?\b(?! well)"
    r"|not converged|without (?:achieving )?convergence|reached (?:the )?maximum number of iterations"
    r"|convergence (?:has |was |is )?(?:failed|failure|not (?:reached|achieved))"
    r"|maximum (?:number of )?(?:iterations|function evaluations).{0,30}(?:reached|exceeded)"
    r"|calls to function has reached|not making good progress",
    re.IGNORECASE,
)
#: Warnings that libraries give under their class for convergence, but that do not say that a search failed.
_ADVICE = re.compile(
    "|".join(
        [
            # A search that has ended: on a bound, at an exact fit, or otherwise.
            r"boundary|(?:on|at|near|close to) (?:the |an? |its )?(?:specified )?(?:lower |upper )?bound",
            r"Estimated scale is 0|\bconverged\b",
            # Remarks on the data, before or beside the search.
            r"may (?:harm|adversely affect|not converge|fail)|convergence is not guaranteed|has a large mean",
            r"will likely throw|Number of (?:distinct clusters|subclusters)|Regressors in active set",
            r"Early stopping the lars path|RANSAC found a valid|^Consider",
            # Remarks on what follows the search.
            r"Hessian .{0,60}not positive definite|QC check|GEE score test",
            # Repairs within a step of the search.
            r"Unable to condition|resetting to 1",
        ]
    ),
    re.IGNORECASE,
)
#: Warnings about one step or one try, after which the search goes on.
_GOES_ON = re.compile(r"line search algorithm|will now resort to|trying \S+ next|^Retrying", re.IGNORECASE)
_RETRY = re.compile("Retrying", re.IGNORECASE)


class ConvergenceFailure(str):
    """The text of a warning that a search did not converge. It travels among a call's other warnings."""

    #: The library that defines the warning's class, if it is a known one.
    library: str | None = None
    #: Whether the filters let the warning through.
    shown = False
    #: How often it was given, less the times that the library went on to try again.
    standing = 0


def says_not_converged(category: type, text: str) -> bool:
    """Whether a warning says that a search has ended without converging."""
    if _GOES_ON.search(text):
        return False
    if _is_about_convergence(category) and not _ADVICE.search(text):
        return True
    return bool(_FAILURE_WORDS.search(text))


def withdraws_last_failure(category: type, text: str) -> bool:
    """Whether a warning says that the search that has just failed is tried again, as MixedLM's is."""
    return _is_about_convergence(category) and bool(_RETRY.match(text))


@lru_cache(128)
def _is_about_convergence(category: type) -> bool:
    return any(_CONVERGENCE_CLASS.search(base.__name__) for base in category.__mro__)


def is_reported_unconverged(result: Result, warnings: Iterable[str] = ()) -> bool:
    """Whether flags or warnings say that a fit did not converge, and its Result does not say otherwise."""
    if states_convergence(result):
        return False
    flags = [(library_of(each), convergence_flag(each)) for each in _fitted_objects(result)]
    if any(flag is False for _, flag in flags):
        return True
    # A flag that says yes describes the fit that was returned, so the warning is from an earlier try.
    vouched_for = {library for library, flag in flags if flag and library}
    vouched_for -= {library for library, flag in flags if flag is None}
    return any(
        isinstance(text, ConvergenceFailure) and text.standing > 0 and text.library not in vouched_for
        for text in warnings
    )


def _fitted_objects(result: Result) -> list[object]:
    """Return ``fitted`` and, if it is a dictionary, its values. An estimate named `converged` is no flag."""
    fitted = result.fitted
    if not isinstance(fitted, Mapping) or library_of(fitted):
        return [fitted]
    estimated = result.estimate if isinstance(result.estimate, Mapping) else ()
    return [{key: value for key, value in fitted.items() if key not in estimated}, *fitted.values()]


def convergence_flag(fitted: object, depth: int = 0) -> bool | None:
    """Return what a fitted object says of its convergence, or None. Any flag that says no decides."""
    if is_plain_value(fitted):
        return None
    entry = fitted.get if isinstance(fitted, Mapping) else partial(attribute_or_none, fitted)
    flags = [_as_flag(entry(name)) for name in _FLAGS]
    if (success := _as_flag(entry("success"))) is not None:
        is_optimizer = depth or any(entry(name) is not None for name in _SIGNS_OF_AN_OPTIMIZER)
        flags.append(success if is_optimizer else None)
    if flags[0] is None and isinstance(code := entry("warnflag"), int | np.integer):
        flags.append(bool(code == 0))
    if depth < _MAX_REPORT_DEPTH:
        flags += [
            convergence_flag(report, depth + 1) for report in map(entry, _REPORTS) if report is not None
        ]
    return False if False in flags else (True if True in flags else None)


def _as_flag(value: object) -> bool | None:
    """Read True or False, 1 or 0, or a list of them with one for each part of a model."""
    if value is None:
        return None
    if isinstance(value, list | tuple):
        parts = list(map(_as_flag, value))
        return all(parts) if parts and None not in parts else None
    return bool(value) if isinstance(value, int | np.bool_ | np.integer) and value in (0, 1) else None
