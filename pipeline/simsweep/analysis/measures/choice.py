"""Choose the measures that a summary holds."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import xarray as xr

from simsweep.analysis.measures.formulas import DEFAULT_ALPHA, MEASURES, Measure, measure_named
from simsweep.analysis.measures.own_measure import OwnFunction, own_measure
from simsweep.analysis.measures.settings import MeasureSettings
from simsweep.core.errors import InputError
from simsweep.core.measure_kinds import difference_of
from simsweep.core.values import show

Measures: TypeAlias = str | OwnFunction | Iterable[str | OwnFunction] | Mapping[str, str | OwnFunction] | None


def scores_of(data: xr.Dataset) -> dict[str, dict[str, str]]:
    """Return the scores of the latest spec, each with its attributes, such as `better`.

    If the dataset does not record them, return the scores that have values, without attributes.
    """
    if "scores" in data.attrs:
        return dict(data.attrs["scores"])
    return {name: {} for name in stored_scores(data)}


def stored_scores(data: xr.Dataset) -> list[str]:
    """Return the names of the scores that have stored values, in the order of the store."""
    return data["score_name"].values.tolist() if "score_value" in data.data_vars else []


def default_table_measures(data: xr.Dataset, settings: MeasureSettings | None = None) -> list[str]:
    """Return the measures that may suit a study. A table drops those that turn out to be empty."""
    names = ["mean", "bias", "sd", "rmse", "coverage", "interval_width"]
    if settings and settings.null is not None:
        names.append("power")
    if settings and settings.reference:
        names += ["bias_difference", "rmse_ratio"]
    return names + _study_specific_measures(data, settings)


def _study_specific_measures(data: xr.Dataset, settings: MeasureSettings | None) -> list[str]:
    """Return the measures that only some studies have: those of curves, p-values and scores."""
    names = []
    if settings and settings.pool and data.attrs.get("curves"):
        names.append("integrated_mse")
    if "p_value" in data.data_vars:
        names.append("rejection_rate")
        if settings and settings.null_scenario:
            names.append("size_adjusted_power")
    names += scores_of(data)
    if settings and settings.reference:
        names += map(difference_of, scores_of(data))
    return names


def _all_measures(data: xr.Dataset, settings: MeasureSettings) -> list[str]:
    of_any_study = [
        name
        for name, measure in MEASURES.items()
        if measure.source != "p_value" and name != "integrated_mse"
        if settings.reference or not measure.paired
    ]
    return of_any_study + _study_specific_measures(data, settings)


def named_measures(measures: Measures) -> list[tuple[str, str | OwnFunction]]:
    """Return a pair for each measure: its name, and the built-in's name or the user's function."""
    if isinstance(measures, Mapping):
        return list(measures.items())
    if isinstance(measures, str):
        measures = [name.strip() for name in measures.split(",") if name.strip()]
    found: dict[str, str | OwnFunction] = {}
    for item in [measures] if callable(measures) else measures or ():
        name = getattr(item, "__name__", "measure") if callable(item) else str(item)
        if found.get(name, item) != item:  # as with two lambdas
            name = f"{name} {len(found) + 1}"
        found[name] = item
    return list(found.items())


def choose_measures(measures: Measures, data: xr.Dataset, settings: MeasureSettings) -> dict[str, Measure]:
    """Return the measures by their labels in the summary. A measure of p-values appears for each alpha."""
    alphas, scores = settings.alpha or [DEFAULT_ALPHA], scores_of(data)
    chosen = {}
    for name, item in named_measures(_all_measures(data, settings) if measures is None else measures):
        if callable(item):
            chosen[name] = own_measure(name, item)
            continue
        measure = measure_named(item, scores, alphas[0])
        _require_inputs(measure, data, settings)
        if measure.alpha is None or len(alphas) == 1:
            chosen[name] = measure
        else:
            chosen |= {f"{name}[{show(alpha)}]": measure_named(item, scores, alpha) for alpha in alphas}
    if not chosen:
        raise InputError("Name at least one measure.")
    return chosen


def _require_inputs(measure: Measure, data: xr.Dataset, settings: MeasureSettings) -> None:
    if measure.source == "p_value" and "p_value" not in data.data_vars:
        raise InputError(
            f"{measure.name} needs p-values, and no fit has one. Return Result(p_value={{...}}), or name a"
            " file's column with --p-value. The measure `power` tests by intervals."
        )
    if measure.name == "size_adjusted_power" and not settings.null_scenario:
        raise InputError(
            "size_adjusted_power needs the scenario in which the null hypothesis holds. Name it by its"
            " factors, as in --null-scenario d=0."
        )
    if measure.name == "integrated_mse" and not data.attrs.get("curves"):
        raise InputError(
            "integrated_mse needs a curve: an estimate that is a Series with a numeric index, or a DataArray."
            " For a plain vector, use --measures mse --pool."
        )
