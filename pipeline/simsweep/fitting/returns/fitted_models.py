"""Read a fitted model of statsmodels or lifelines, or the result of one of SciPy's optimizers."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from simsweep.core.elements import as_numbers, is_a
from simsweep.core.result import Result, states_bounds
from simsweep.fitting.returns.foreign_objects import attribute_or_none, library_of
from simsweep.fitting.returns.forms import MalformedError

#: A variance is on its bound of 0 if it is below this share of the model's main variance, and a correlation
#: if it is this near to 1 or -1. A search that heads for the bound stops at a share of about 1e-6.
#: statsmodels' own warning is no guide, since it comes below 0.01 in whatever unit the data have.
_SHARE_ON_BOUND = 1e-4


def is_model(value: object) -> bool:
    """Whether `read_model` takes the value. It explains what is wrong with a library's other objects."""
    library = library_of(value)
    if library == "scipy":
        return is_a(value, "OptimizeResult")
    if library == "statsmodels":  # its named tuples and dictionaries are read like any other
        return not isinstance(value, tuple | Mapping) and not hasattr(value, "__len__")
    return library == "lifelines"


def read_model(fit: Any) -> Result:
    """Read a model. No interval is kept, since standard errors and df give one at any level."""
    library = library_of(fit)
    if library == "scipy":
        return Result({"x": fit.get("x")}, fitted=fit)
    return _from_statsmodels(fit) if library == "statsmodels" else _from_lifelines(fit)


def read_named_model(name: str, fit: Any) -> Result:
    """Read a model that is a value in a dictionary. Its coefficients are one labelled vector, ``name``."""
    result = read_model(fit)
    is_one_array = any(np.ndim(value) for value in result.estimate.values())
    if is_one_array and len(result.estimate) > 1:
        raise MalformedError(
            f"returned a {type(fit).__name__} for '{name}', whose parameters are not one vector."
            " Return it alone, or return the numbers that you want from it."
        )

    def named(values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: next(iter(values.values())) if is_one_array else values} if values else {}

    bounds: dict[str, Any] = {}
    if states_bounds(result):
        bounds["on_bound"] = {name: [label in result.on_bound for label in result.estimate]}
    return Result(
        named(result.estimate),
        named(result.std_error),
        p_value=named(result.p_value),
        df={name: result.df} if result.df else {},
        **bounds,
    )


def _from_statsmodels(fit: Any) -> Result:
    if (params := attribute_or_none(fit, "params")) is None:
        raise MalformedError(
            f"returned a {type(fit).__name__} of statsmodels, which has neither params nor a p-value. Return"
            ' what .fit() gives, or the numbers that you want: {"mu": ...} or Result(p_value={"test": ...}).'
        )
    columns = [params, attribute_or_none(fit, "bse"), attribute_or_none(fit, "pvalues")]
    names = _coefficient_names(fit, params)
    estimate, std_error, p_value = (_by_coefficient(column, names) for column in columns)
    bounds: dict[str, Any] = {}
    if hasattr(fit, "k_fe") and names:  # A mixed model's params hold its variances divided by the scale.
        bounds["on_bound"] = _random_effects_on_bound(fit, names[fit.k_fe :])
        for name in names[fit.k_fe :]:
            estimate[name] *= fit.scale
            std_error.pop(name, None)
            p_value.pop(name, None)
    elif len(variances := {k: v for k, v in estimate.items() if k.startswith("sigma2.")}) > 1:
        # A state space model with several sources of noise, such as UnobservedComponents.
        bounds["on_bound"] = _variances_on_bound(fit, variances)
    df = None
    if attribute_or_none(fit, "use_t"):
        df = attribute_or_none(fit, "df_resid_inference") or attribute_or_none(fit, "df_resid")
    return Result(
        estimate, std_error, p_value=p_value, df={} if df is None else float(df), fitted=fit, **bounds
    )


def _random_effects_on_bound(fit: Any, names: list[str]) -> list[str]:
    """Return a mixed model's variances that are 0, and its covariances whose correlation is 1 or -1.

    ``names`` are those of the covariance matrix's lower triangle, and then of the variance components.
    """
    covariance = np.asarray(fit.cov_re) / fit.scale
    variances = np.diag(covariance)
    # A random slope adds its variance times the covariate's mean square, which has no unit.
    sizes = np.mean(np.square(fit.model.exog_re), axis=0) if variances.size else variances
    is_zero = variances * sizes < _SHARE_ON_BOUND
    is_singular = np.abs(covariance) >= (1 - _SHARE_ON_BOUND) * np.sqrt(np.outer(variances, variances))
    on_bound = is_singular | is_zero[:, None] | is_zero
    np.fill_diagonal(on_bound, is_zero)
    flags = on_bound[np.tril_indices(variances.size)].tolist()
    for variance, designs in zip(fit.vcomp, fit.model.exog_vc.mats, strict=True):
        size = sum(_sum_of_squares(design) for design in designs) / fit.nobs
        flags.append(variance / fit.scale * size < _SHARE_ON_BOUND)
    return [name for name, flag in zip(names, flags, strict=True) if flag]


def _sum_of_squares(matrix: Any) -> float:
    is_sparse = hasattr(matrix, "multiply") and hasattr(matrix, "nnz")
    return float((matrix.multiply(matrix) if is_sparse else np.square(np.asarray(matrix))).sum())


def _variances_on_bound(fit: Any, variances: Mapping[str, float]) -> list[str]:
    """Return a state space model's variances that are 0, to judge by all that each adds up to over time."""
    # A level's noise accumulates, so a variance far below the others' can still matter.
    limit = _SHARE_ON_BOUND * max(variances.values()) / fit.nobs
    return [name for name, variance in variances.items() if variance < limit]


def _coefficient_names(fit: Any, params: Any) -> list[str] | None:
    """Return the names that `summary()` prints, or None unless each coefficient has its own."""
    if np.ndim(params) != 1:
        return None
    if is_a(params, "Series"):
        candidates = [params.index]
    else:
        model = attribute_or_none(fit, "model")
        candidates = [
            attribute_or_none(attribute_or_none(model, "data"), "param_names"),
            attribute_or_none(model, "exog_names"),
        ]
    for candidate in candidates:
        names = [] if candidate is None else [str(name) for name in candidate]
        if len(set(names)) == len(names) == len(params):
            return names
    return None


def _by_coefficient(column: Any, names: list[str] | None) -> dict[str, Any]:
    if column is None:
        return {}
    if isinstance(column, Mapping):
        return dict(column)
    return dict(zip(names, as_numbers(column).tolist(), strict=True)) if names else {"params": column}


def _from_lifelines(fitter: Any) -> Result:
    summary: Any = attribute_or_none(fitter, "summary")
    if not {"coef", "se(coef)", "p"} <= set(getattr(summary, "columns", ())):
        raise MalformedError(
            f"returned a {type(fitter).__name__} of lifelines, which has no fitted coefficients. Return a"
            ' fitted regression or parametric model, or numbers: {"median": fit.median_survival_time_}.'
        )
    names = [":".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in summary.index]
    estimate, std_error, p_value = (
        _by_coefficient(summary[column], names) for column in ("coef", "se(coef)", "p")
    )
    return Result(estimate, std_error, p_value=p_value, fitted=fitter)
