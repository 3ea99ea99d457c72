"""Read the result of a hypothesis test. A test is any object with a p-value, whatever its class."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from simsweep.core.elements import as_numbers, is_a
from simsweep.core.private_names import SCIPY_REGRESSION, SCIPY_T_TEST
from simsweep.core.result import Result
from simsweep.fitting.returns.foreign_objects import attribute_or_none, is_plain_value, library_of

#: The level at which SciPy's tests are asked for an interval.
_INTERVAL_LEVEL = 0.95
#: The names under which tests hold their p-value and their statistic. The first that a test has counts.
_P_VALUE_NAMES = ("pvalue", "p_value", "pval", "p_val", "lmpval", "pvalues", "p_values")
_STATISTIC_NAMES = ("statistic", "test_statistic", "stat", "lm", "fval", "chisq", "llr", "coint_t", "qstat")


class _TestedEffect(NamedTuple):
    """A test's estimate of the quantity under test, with the attribute names of a Result."""

    estimate: Any = None
    std_error: Any = None
    df: Any = None
    interval: Any = None


def is_test(value: object) -> bool:
    if is_plain_value(value) or isinstance(value, Mapping | Result):
        return False
    if attribute_or_none(value, "params") is not None or p_value_of(value) is None:  # a model has both
        return False
    # A user's named tuple with a field `pvalue` and no statistic holds estimates, like any named tuple.
    return not isinstance(value, tuple) or bool(library_of(value)) or _statistic_of(value) is not None


def p_value_of(test: object) -> Any:
    return _first_attribute(test, _P_VALUE_NAMES)


def _statistic_of(test: object) -> Any:
    return _first_attribute(test, _STATISTIC_NAMES)


def _first_attribute(test: object, names: tuple[str, ...]) -> Any:
    for name in names:
        if (value := attribute_or_none(test, name)) is not None and not callable(value):
            return value
    return None


def read_test(test: Any) -> Result:
    """Read one test. Its p-value belongs to the parameter `statistic`, so that tables can compare tests."""
    if _is_of_scipy(test, "LinregressResult"):
        errors = {"slope": test.stderr, "intercept": test.intercept_stderr}
        fields = SCIPY_REGRESSION.require(test)._asdict()
        return Result(fields, errors, p_value={"slope": test.pvalue}, df=_regression_df(test), fitted=test)
    statistic, p_values = _statistic_of(test), {"statistic": p_value_of(test)}
    fields = test._asdict() if hasattr(test, "_asdict") else {}
    if fields and not any(name.startswith("_") for name in fields):
        # As for any named tuple, each field of numbers is a parameter.
        numbers = {name: value for name, value in fields.items() if _holds_numbers(value)}
        return Result(numbers, p_value=p_values, fitted=test)
    if _is_contrast(test):
        statistic = np.squeeze(statistic)
    estimates = {} if statistic is None else {"statistic": statistic}
    return _with_effect("estimate", test, estimates, p_values)


def read_named_test(name: str, test: Any, vectorized: bool) -> Result:
    """Read a test that is a value in a dictionary. Like any tuple, one that is a tuple is a vector too."""
    elements = _tuple_elements(name, test, vectorized) if isinstance(test, tuple) else {}
    return _with_effect(name, test, elements, {name: p_value_of(test)})


def _with_effect(name: str, test: Any, estimates: Mapping[str, Any], p_values: Mapping[str, Any]) -> Result:
    """Return a Result in which the test's effect, if it has one, is the parameter ``name``."""
    estimate, std_error, df, interval = ({} if value is None else {name: value} for value in _effect(test))
    return Result(
        {**estimates, **estimate},
        std_error,
        interval=interval,
        p_value=p_values,
        df=df,
        level=_INTERVAL_LEVEL if interval else None,
        fitted=test,
    )


def _effect(test: Any) -> _TestedEffect:
    if _is_of_scipy(test, "TtestResult"):
        private = SCIPY_T_TEST.require(test)
        one_sided = np.any(np.abs(private._alternative) == 1)
        interval = tuple(test.confidence_interval(_INTERVAL_LEVEL)) if one_sided else None
        return _TestedEffect(private._estimate, private._standard_error, test.df, interval)
    if _is_of_scipy(test, "LinregressResult"):
        return _TestedEffect(test.slope, test.stderr, _regression_df(test))
    if _is_of_scipy(test, "PearsonRResult"):
        return _TestedEffect(test.statistic, interval=tuple(test.confidence_interval(_INTERVAL_LEVEL)))
    if _is_of_scipy(test, "BinomTestResult"):
        return _TestedEffect(test.statistic, interval=tuple(test.proportion_ci(_INTERVAL_LEVEL)))
    if _is_contrast(test) and attribute_or_none(test, "sd") is not None:
        df = test.df_denom if test.distribution == "t" else None
        return _TestedEffect(np.squeeze(test.effect), np.squeeze(test.sd), df)
    return _TestedEffect(attribute_or_none(test, "correlation"))


def _is_of_scipy(test: object, class_name: str) -> bool:
    return is_a(test, class_name) and library_of(test) == "scipy"


def _is_contrast(test: object) -> bool:
    return is_a(test, "ContrastResults") and library_of(test) == "statsmodels"


def _regression_df(line: Any) -> Any:
    """Recover n - 2, which the result does not hold, from t² = df r² / (1 - r²) with t = slope / stderr."""
    with np.errstate(all="ignore"):
        t, r = np.divide(line.slope, line.stderr), np.asarray(line.rvalue)
        return np.round(t**2 * (1 - r**2) / r**2)


def _holds_numbers(value: object) -> bool:
    try:
        as_numbers(list(value.values()) if isinstance(value, Mapping) else value)
    except (TypeError, ValueError):
        return False
    return value is not None


def _tuple_elements(name: str, test: tuple[Any, ...], vectorized: bool) -> dict[str, Any]:
    try:
        array = as_numbers(test)
    except (TypeError, ValueError):  # Its fields differ in shape, or some are text.
        return {}
    shape = array.shape
    if vectorized and array.ndim > 1:
        array = np.moveaxis(array, 1, -1)
        shape = array.shape[:-1]
    return {f"{name}[{','.join(map(str, index))}]": array[index] for index in np.ndindex(shape)}
