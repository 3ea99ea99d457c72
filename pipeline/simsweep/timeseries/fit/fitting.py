"""Fit a model to one series, in this process."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simsweep.analysis.reading.remarks import LOST_DF, LOST_INTERVAL
from simsweep.code.loader import Loader
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, listing
from simsweep.core.result import Status
from simsweep.core.values import canonical
from simsweep.study.models import load_model
from simsweep.timeseries.estimators import series_checks
from simsweep.timeseries.estimators.efficient.fit import FitDiagnostics
from simsweep.timeseries.estimators.efficient.options import EfficientOptions, default_simulated_series
from simsweep.timeseries.estimators.options import SimulationOptions
from simsweep.timeseries.fit import diagnostics
from simsweep.timeseries.fit.calling import (
    MethodResult,
    SeriesMethod,
    takes_option,
    with_real_series_defaults,
)
from simsweep.timeseries.fit.inputs import read_series
from simsweep.timeseries.fit.outcome import Fit
from simsweep.timeseries.fit.preparing import prepare_series
from simsweep.timeseries.fit.stationarity import may_have_unit_root
from simsweep.timeseries.models.block_model import BlockModel
from simsweep.timeseries.models.family import Family
from simsweep.timeseries.models.model_function import family_of_model

#: A long-memory model is stationary for d < 0.5, so an estimate above this is pressed against that bound.
_MAX_STATIONARY_D = 0.49
_NOT_STATIONARY = (
    "The series looks non-stationary, like a random walk or a trend, and this model is stationary."
    " Do not rely on these estimates. Try --difference or --detrend."
)


def fit(
    data: str | os.PathLike[str] | ArrayLike,
    model: str | BlockModel | Callable[..., object] | None = None,
    method: str | Callable[..., object] = "ecf_sim",
    *,
    difference: int = 0,
    detrend: bool = False,
    level: float = 0.95,
    seed: int = 0,
    bootstrap: int = 0,
    workers: int | None = None,
    cluster: Any = None,
    column: str | int | None = None,
    order: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    **options: object,
) -> Fit:
    """Fit a model to one real series, with standard errors, intervals and a test of fit.

    Parameters
    ----------
    data
        A file, an array or a pandas Series.
    model, method, **options
        As in a spec. Built-in zero-mean models remove the sample mean, unless ``mean`` gives the known one.
        The ECF weight is scaled to the data.
    difference, detrend
        How many times to difference the series, and whether to remove a linear trend.
    level
        The confidence level of the intervals.
    seed
        The seed of all simulations.
    bootstrap, workers, cluster
        A number of series to simulate from the fitted model, and where to fit them. Standard errors and
        intervals then come from those.
    column, order, decimal, sheet, encoding
        How to read a file, where it leaves that open.

    Returns
    -------
    Fit
        Read its ``warnings`` before you rely on it.

    Examples
    --------
    >>> import numpy as np
    >>> result = fit(np.random.default_rng(0).normal(size=200), "ar1", "mle")
    >>> lower, upper = result.interval["phi"]
    >>> lower < 0 < upper
    True
    """
    _check_numbers(level, seed=seed, difference=difference, bootstrap=bootstrap)
    loader = Loader(Path.cwd())
    loaded_model = None if model is None else load_model(model, loader)
    family = family_of_model(loaded_model.function) if loaded_model else None
    if encoding is not None and takes_option(method, "encoding", loader):
        options, encoding = options | {"encoding": encoding}, None
    all_options = with_real_series_defaults(canonical(options), method, family, detrend, level)
    fit_method = SeriesMethod(method, all_options, loaded_model, loader)
    built_in = fit_method.built_in_options
    series = read_series(data, column, order, decimal, sheet, encoding)
    x, notes = prepare_series(series, family, built_in, int(difference), detrend)

    if isinstance(built_in, EfficientOptions) and "simulated_series" not in options:
        sized = fit_method.with_options(simulated_series=default_simulated_series(x.size))
        returned = sized.fit(x, seed, series.name)
    else:
        returned = fit_method.fit(x, seed, series.name)
    result = _fit_from_result(returned, fit_method, x.size, level, notes, bootstrapped=bool(bootstrap))
    values = getattr(built_in, "fixed", {}) | result.estimate
    if bootstrap:
        from simsweep.timeseries.fit.bootstrap import with_bootstrap

        study = {"seed": seed, "replications": bootstrap}
        result = with_bootstrap(result, model, fit_method, values, study, workers, cluster)
    elif isinstance(built_in, SimulationOptions) and built_in.std_errors:
        result = _with_seed_spread(result, fit_method, x, seed, series.name)

    if family and set(family.parameters) <= set(values):
        centred = series_checks.checked_series(x, family, built_in) if built_in else x
        result = _with_fitted_model(result, fit_method, centred, family, values)
        result = _with_test_of_fit(result, returned, fit_method, seed, bootstrapped=bool(bootstrap))
    if (
        family
        and family.kind == "gaussian"
        and (may_have_unit_root(x, detrend) or values.get("d", 0) > _MAX_STATIONARY_D)
    ):
        result = _marked_not_stationary(result, long_memory="d" in values)
    if difference and "d" in values:
        result.notes.append(f"The series before differencing has d = {values['d'] + difference:.3f}.")
    return replace(result, warnings=series.warnings + result.warnings)


def _check_numbers(level: float, **counts: int) -> None:
    if not 0 < level < 1:
        raise InputError(f"The level must lie between 0 and 1, as in 0.95, not {level}.")
    for name, value in counts.items():
        if not isinstance(value, int | np.integer) or value < 0:
            raise InputError(f"{name} must be a whole number, 0 or more, not {value!r}.")
    if 0 < counts["bootstrap"] < 20:
        raise InputError("A bootstrap needs at least 20 series, and 500 is usual.")


def _fit_from_result(
    returned: MethodResult,
    fit_method: SeriesMethod,
    n: int,
    level: float,
    notes: list[str],
    *,
    bootstrapped: bool,
) -> Fit:
    """Build a Fit from the method's own result, before any bootstrap or diagnostics."""
    row, on_bound = returned.row, returned.on_bound
    p_values = {name: p for name, p in returned.by_parameter("p_value").items() if not math.isnan(p)}
    lower, upper = returned.by_parameter("interval_lower"), returned.by_parameter("interval_upper")
    estimate = {
        name: value
        for name, value in returned.by_parameter("estimate").items()
        if not (name in p_values and math.isnan(value) and math.isnan(lower[name]))
    }
    errors = {name: error for name, error in returned.by_parameter("std_error").items() if name in estimate}
    stated = float(row.values.get("interval_level", math.nan))
    if not (bootstrapped or math.isnan(stated) or math.isclose(stated, level)):
        level, notes = stated, [*notes, f"The method's own intervals have the level {stated:g}."]
    intervals = _normal_intervals(estimate, errors, level) | _t_intervals(returned, estimate, errors, level)
    # An interval of the method's own stays missing where it came as NaN, and no other stands in for it.
    lost = returned.named_in_message(LOST_INTERVAL)
    own = (name for name in estimate if name in lost or not math.isnan(lower[name]))
    intervals |= {name: (lower[name], upper[name]) for name in own}

    notes = notes + [f"The estimate of {name} is on a bound of its range." for name in on_bound]
    efficient = isinstance(returned.fitted, FitDiagnostics)
    if on_bound and not (bootstrapped or efficient or all(map(math.isnan, errors.values()))):
        notes.append(
            f"The other standard errors treat {listing(on_bound)} as known, and so may be too small."
        )
    warnings = list(returned.warnings)
    if row.message and not (bootstrapped or efficient):
        warnings.append(f"{row.message[0].upper()}{row.message[1:]}.")
        if fit_method.built_in_name and row.status == Status.OK:
            warnings[-1] += " A parametric bootstrap does without that: add --bootstrap 500."
    elif row.status == Status.NOT_CONVERGED:
        warnings.append("The fit did not converge.")
    if on_bound and efficient:
        warnings.append(
            f"On a bound, or at the edge of the model: {listing(on_bound)}. The best values may lie beyond"
            " it, and standard errors and intervals are only rough there."
        )
    return Fit(
        model=fit_method.model.name if fit_method.model else "",
        method=fit_method.estimator.function.name,
        n=n,
        estimate=estimate,
        std_error=errors,
        interval=intervals,
        level=level,
        converged=row.status == Status.OK,
        on_bound=on_bound,
        log_likelihood=None,
        notes=notes,
        warnings=warnings,
        p_value=p_values,
    )


def _normal_intervals(
    estimate: Mapping[str, float], errors: Mapping[str, float], level: float
) -> dict[str, tuple[float, float]]:
    z = NormalDist().inv_cdf((1 + level) / 2)
    return {name: (x - z * errors[name], x + z * errors[name]) for name, x in estimate.items()}


def _t_intervals(
    returned: MethodResult, estimate: Mapping[str, float], errors: Mapping[str, float], level: float
) -> dict[str, tuple[float, float]]:
    """Return the intervals of the parameters for which the method gave degrees of freedom."""
    lost, df = returned.named_in_message(LOST_DF), returned.by_parameter("degrees_of_freedom")
    if not (names := [name for name in estimate if name in lost or math.isfinite(df[name])]):
        return {}
    from scipy.special import stdtrit

    half = {name: float(stdtrit(df[name], (1 + level) / 2)) * errors[name] for name in names}
    return {name: (estimate[name] - half[name], estimate[name] + half[name]) for name in names}


def _with_seed_spread(result: Fit, fit_method: SeriesMethod, x: Array, seed: int, series_name: str) -> Fit:
    """Widen the standard errors by the spread of the estimates over other seeds of the simulation."""
    plain = fit_method.with_options(std_errors=False)
    errors, unsteady = diagnostics.widen_for_seed_spread(
        lambda k: plain.fit(x, seed + k, series_name).by_parameter("estimate"),
        result.estimate,
        result.std_error,
    )
    intervals = _normal_intervals(result.estimate, errors, result.level)
    return replace(result, std_error=errors, interval=intervals, warnings=result.warnings + unsteady)


def _with_fitted_model(
    result: Fit, fit_method: SeriesMethod, x: Array, family: Family, values: dict[str, float]
) -> Fit:
    """Compare the fitted model's median with the data's, add its likelihood, and clip the intervals."""
    theta = [values[name] for name in family.parameters]
    result = replace(result, _fitted=(x, family, theta))
    if family.kind == "other":
        result.warnings.extend(diagnostics.level_warnings(x, family, theta))
    if fit_method.built_in_name == "mle" and family.likelihood:
        result = replace(result, log_likelihood=family.likelihood(x)(theta))
    if fit_method.built_in_name:
        for name, axis in zip(family.parameters, family.axes(x), strict=True):
            if name in result.interval:
                lower, upper = result.interval[name]
                result.interval[name] = axis.clip(lower), axis.clip(upper)
    return result


def _with_test_of_fit(
    result: Fit, returned: MethodResult, fit_method: SeriesMethod, seed: int, *, bootstrapped: bool
) -> Fit:
    """Add the test of fit and its warnings.

    ecf_efficient gives the test itself. For other built-in methods it is run if standard errors are wanted.
    """
    options, notes = fit_method.built_in_options, list(result.notes)
    if isinstance(returned.fitted, FitDiagnostics):
        findings: FitDiagnostics | None = returned.fitted
    elif options and options.std_errors and result._fitted:
        findings, more = diagnostics.run_test_of_fit(
            *result._fitted, getattr(options, "fixed", {}), np.random.default_rng(seed)
        )
        notes = notes + more
    else:
        return result
    if findings is None:
        return replace(result, notes=notes)
    has_errors = not all(map(math.isnan, result.std_error.values()))
    widened = findings is returned.fitted and has_errors and not bootstrapped
    warnings = list(result.warnings)
    if findings.misfit:
        text = diagnostics.misfit_text(findings, widened=widened, has_errors=has_errors)
        # A likelihood's estimates keep a meaning under a wrong model, as those of a quasi-likelihood.
        (notes if fit_method.built_in_name == "mle" else warnings).append(text)
    if findings.unidentified:
        warnings.append(diagnostics.unidentified_text(findings))
    return replace(result, p_value={"fit": findings.p_value}, notes=notes, warnings=warnings)


def _marked_not_stationary(result: Fit, *, long_memory: bool) -> Fit:
    """Warn that the series is not stationary, in place of the other warnings, which follow from that."""
    # An estimate that is merely pressed against a bound has no meaningful standard error.
    if long_memory or result.on_bound:
        names = result.std_error
        result = replace(
            result,
            std_error=dict.fromkeys(names, math.nan),
            interval=dict.fromkeys(names, (math.nan, math.nan)),
        )
    return replace(result, warnings=[_NOT_STATIONARY])
