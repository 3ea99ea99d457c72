"""Read the results of statsmodels, lifelines and SciPy as they are. None of the three is imported."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from simsweep.core.elements import as_numbers, is_a
from simsweep.core.private_names import SCIPY_REGRESSION, SCIPY_T_TEST
from simsweep.core.result import Result
from simsweep.fitting.returns.forms import MalformedError

#: The level at which SciPy's tests are asked for an interval.
_INTERVAL_LEVEL = 0.95


def as_result(returned: Any, *, vectorized: bool = False) -> Result:
    """Convert whatever an estimator returned to a Result. Its values are checked later, by `read_fit`."""
    if isinstance(returned, Result):
        return returned
    if isinstance(returned, Mapping):
        tests = {name: value for name, value in returned.items() if _is_test(value)}
        return _from_named_tests(returned, tests, vectorized) if tests else Result(returned)
    if _is_test(returned):
        return _from_test(returned)
    library = _library_of(type(returned))  # type: ignore[arg-type]
    if library == "statsmodels" and not isinstance(returned, tuple):
        return _from_statsmodels(returned)
    if library == "lifelines":
        return _from_lifelines(returned)
    return Result(returned)


@lru_cache(256)
def _library_of(kind: type) -> str | None:
    """Return which of the three libraries defines the class or one of its bases, if any."""
    packages = (str(base.__module__).partition(".")[0] for base in kind.__mro__)
    return next((name for name in packages if name in ("statsmodels", "lifelines", "scipy")), None)


def _attribute_or_none(model: object, attribute: str) -> Any:
    """Return an attribute, or None if it is unavailable, as a penalised fit's standard errors are."""
    try:
        return getattr(model, attribute)
    except (AttributeError, NotImplementedError, ValueError):
        return None


def _from_statsmodels(fit: Any) -> Result:
    """Read a fitted model. No interval is kept, since standard errors and df give one at any level."""
    if (params := _attribute_or_none(fit, "params")) is None:
        raise MalformedError(
            f"returned a {type(fit).__name__} of statsmodels, which has no params."
            " Return what .fit() gives, or a dictionary of numbers by parameter."
        )
    columns = [params, _attribute_or_none(fit, "bse"), _attribute_or_none(fit, "pvalues")]
    names = _coefficient_names(fit, params)
    estimate, std_error, p_value = (_by_coefficient(column, names) for column in columns)
    if hasattr(fit, "k_fe") and names:  # A mixed model's params hold its variances divided by the scale.
        for name in names[fit.k_fe :]:
            estimate[name] *= fit.scale
            del std_error[name], p_value[name]
    df = None
    if _attribute_or_none(fit, "use_t"):
        df = _attribute_or_none(fit, "df_resid_inference") or _attribute_or_none(fit, "df_resid")
    converged = _attribute_or_none(fit, "converged")
    if converged is None and isinstance(optimizer := _attribute_or_none(fit, "mle_retvals"), Mapping):
        converged = optimizer.get("converged")
    return Result(
        estimate,
        std_error,
        p_value=p_value,
        df={} if df is None else float(df),
        converged=converged is None or bool(converged),
        fitted=fit,
    )


def _coefficient_names(fit: Any, params: Any) -> list[str] | None:
    """Return the names that `summary()` prints, or None unless each coefficient has its own."""
    if np.ndim(params) != 1:
        return None
    if is_a(params, "Series"):
        candidates = [params.index]
    else:
        model = _attribute_or_none(fit, "model")
        candidates = [
            _attribute_or_none(_attribute_or_none(model, "data"), "param_names"),
            _attribute_or_none(model, "exog_names"),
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
    """Read a fitted model. No interval is kept, since lifelines' follow from the standard errors."""
    summary: Any = _attribute_or_none(fitter, "summary")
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


class _TestedEffect(NamedTuple):
    """A test's estimate of the quantity under test, with the attribute names of a Result."""

    estimate: Any = None
    std_error: Any = None
    df: Any = None
    interval: Any = None


def _is_test(value: object) -> bool:
    library = _library_of(type(value))  # type: ignore[arg-type]
    if library == "lifelines":
        return is_a(value, "StatisticalResult")
    if library == "statsmodels":
        return is_a(value, "ContrastResults") or is_a(value, "HolderTuple")
    return library == "scipy" and hasattr(value, "pvalue")


def _p_value(test: Any) -> Any:
    return test.p_value if is_a(test, "StatisticalResult") else test.pvalue


def _effect(test: Any) -> _TestedEffect:
    if is_a(test, "TtestResult"):
        private = SCIPY_T_TEST.require(test)
        one_sided = np.any(np.abs(private._alternative) == 1)
        interval = tuple(test.confidence_interval(_INTERVAL_LEVEL)) if one_sided else None
        return _TestedEffect(private._estimate, private._standard_error, test.df, interval)
    if is_a(test, "LinregressResult"):
        return _TestedEffect(test.slope, test.stderr, _regression_df(test))
    if is_a(test, "PearsonRResult"):
        return _TestedEffect(test.statistic, interval=tuple(test.confidence_interval(_INTERVAL_LEVEL)))
    if is_a(test, "BinomTestResult"):
        return _TestedEffect(test.statistic, interval=tuple(test.proportion_ci(_INTERVAL_LEVEL)))
    if is_a(test, "ContrastResults") and _attribute_or_none(test, "sd") is not None:
        df = test.df_denom if test.distribution == "t" else None
        return _TestedEffect(np.squeeze(test.effect), np.squeeze(test.sd), df)
    return _TestedEffect(_attribute_or_none(test, "correlation"))


def _regression_df(line: Any) -> Any:
    """Recover n - 2, which the result does not hold, from t² = df r² / (1 - r²) with t = slope / stderr."""
    with np.errstate(all="ignore"):
        t, r = np.divide(line.slope, line.stderr), np.asarray(line.rvalue)
        return np.round(t**2 * (1 - r**2) / r**2)


def _from_test(test: Any) -> Result:
    """Read one test. Its p-value belongs to the parameter `statistic`, so that tables can compare tests."""
    if is_a(test, "LinregressResult"):
        errors = {"slope": test.stderr, "intercept": test.intercept_stderr}
        fields = SCIPY_REGRESSION.require(test)._asdict()
        return Result(fields, errors, p_value={"slope": test.pvalue}, df=_regression_df(test), fitted=test)
    fields = test._asdict() if hasattr(test, "_asdict") else {}
    # As for any named tuple of numbers, each field is a parameter.
    if fields and not any(name.startswith("_") for name in fields):
        return Result(fields, p_value={"statistic": test.pvalue}, fitted=test)
    statistic = test.test_statistic if is_a(test, "StatisticalResult") else test.statistic
    estimates = {"statistic": statistic}
    if is_a(test, "ContrastResults"):
        estimates = {"statistic": np.squeeze(statistic)}
    return _result_of_tests(estimates, {"statistic": _p_value(test)}, {"estimate": _effect(test)}, test)


def _from_named_tests(returned: Mapping[str, Any], tests: Mapping[str, Any], vectorized: bool) -> Result:
    """Read a dictionary in which some values are tests."""
    estimates = {}
    for name, value in returned.items():
        if name not in tests:
            estimates[name] = value
        elif isinstance(value, tuple):  # like any tuple, it is also read as a vector
            estimates |= _tuple_elements(name, value, vectorized)
    p_values = {name: _p_value(test) for name, test in tests.items()}
    return _result_of_tests(
        estimates, p_values, {name: _effect(test) for name, test in tests.items()}, returned
    )


def _tuple_elements(name: str, test: tuple[Any, ...], vectorized: bool) -> dict[str, Any]:
    try:
        array = as_numbers(test)
    except (TypeError, ValueError):  # Its fields differ in shape.
        return {}
    shape = array.shape
    if vectorized and array.ndim > 1:
        array = np.moveaxis(array, 1, -1)
        shape = array.shape[:-1]
    return {f"{name}[{','.join(map(str, index))}]": array[index] for index in np.ndindex(shape)}


def _result_of_tests(
    estimates: Mapping[str, Any],
    p_values: Mapping[str, Any],
    effects: Mapping[str, _TestedEffect],
    fitted: object,
) -> Result:
    def gathered(attribute: str) -> dict[str, Any]:
        values = {name: getattr(effect, attribute) for name, effect in effects.items()}
        return {name: value for name, value in values.items() if value is not None}

    intervals = gathered("interval")
    return Result(
        {**estimates, **gathered("estimate")},
        gathered("std_error"),
        interval=intervals,
        p_value=p_values,
        df=gathered("df"),
        level=_INTERVAL_LEVEL if intervals else None,
        fitted=fitted,
    )
