"""Turn the dimension `scenario` into one dimension for each factor, and back."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from simsweep.analysis.reading.equal_levels import with_intended_levels
from simsweep.core.errors import InputError
from simsweep.core.fields import FIELDS
from simsweep.core.values import show_all
from simsweep.store.zarr_store.reader import factor_names

_MAX_CELLS = 200_000_000
#: The key, in the encoding of a dataset by factor, of its scenarios' ids, records and levels as a DataFrame.
_SCENARIOS = "scenarios"


def with_factors_as_dimensions(results: xr.Dataset) -> xr.Dataset:
    """Return the results in memory, with a dimension for each factor that varies."""
    results = with_intended_levels(results)
    levels = pd.DataFrame({name: results[name].values for name in ["model", *factor_names(results)]})
    _refuse_equal_scenarios(levels, results["scenario"].values)
    sizes = {name: size for name in levels if (size := levels[name].nunique(dropna=False)) > 1}
    cells = math.prod(sizes.values()) * results["estimate"][0].size
    if cells > _MAX_CELLS:
        raise InputError(
            f"By factor, this store has {cells:,} cells. Open it without by_factor, and select first."
        )
    scenarios = levels.assign(**{name: results[name].values for name in ("scenario", "scenario_record")})
    encoding = results.encoding | {_SCENARIOS: scenarios}
    constant = {name: results[name].values[0] for name in levels if name not in sizes}
    results = results.drop_vars(["scenario", "scenario_record", *constant]).load().assign_coords(constant)
    results["message"] = results["message"].astype(object)
    results = _unstacked(results, list(sizes))
    results.encoding = encoding
    return results


def _refuse_equal_scenarios(levels: pd.DataFrame, ids: np.ndarray) -> None:
    """Refuse two scenarios that would fall into one cell."""
    if not (repeats := levels.duplicated().to_numpy()).any():
        return
    cells = levels.groupby(list(levels), dropna=False).ngroup().to_numpy()
    first, second = np.flatnonzero(cells == cells[repeats.argmax()])[:2]
    shared = show_all(levels.iloc[first].dropna().to_dict())
    raise InputError(
        f"The scenarios {ids[first]} and {ids[second]} both have {shared}, so by factor one would hide the"
        " other. Open the store without by_factor."
    )


def _unstacked(results: xr.Dataset, varying: list[str]) -> xr.Dataset:
    if not varying:
        return results.squeeze("scenario")
    if len(varying) == 1:
        return results.swap_dims(scenario=varying[0])
    fills: dict[Any, Any] = dict.fromkeys(results.variables, math.nan)  # older xarrays need every name
    fills |= {name: field.fill for name, field in FIELDS.items()}
    fills |= {"planned": 0, "precision_met": False}
    # xarray would put a scenario whose level is NaN into the last level's cell, so levels go by number.
    found = {name: pd.factorize(results[name].values, sort=True, use_na_sentinel=False) for name in varying}
    numbered = results.assign_coords({name: ("scenario", codes) for name, (codes, _) in found.items()})
    unstacked = numbered.set_index(scenario=varying).unstack("scenario", fill_value=fills)
    levels = {name: levels[unstacked[name].values] for name, (_, levels) in found.items()}
    return unstacked.assign_coords(levels).transpose(*varying, ...)


def with_scenarios_as_dimension(results: xr.Dataset) -> xr.Dataset:
    """Undo `with_factors_as_dimensions`, for the scenarios that are still selected. Others pass through."""
    scenarios = results.encoding.get(_SCENARIOS)
    if scenarios is None or "scenario" in results.dims:
        return results
    factors = [name for name in scenarios if name not in ("scenario", "scenario_record")]
    if not set(factors) <= set(results.coords):  # averaged over a factor, or its level was dropped
        return results
    places = pd.DataFrame(
        {name: pd.Index(np.atleast_1d(results[name].values)).get_indexer(scenarios[name]) for name in factors}
    )
    selected = (places >= 0).all(axis=1)
    points = {
        name: xr.Variable("scenario", places[name][selected]) for name in factors if name in results.dims
    }
    stacked = results.drop_vars(factors).isel(points)
    if not points:
        of_scenario = [*FIELDS, "truth", "planned", "precision_met"]
        stacked = stacked.assign(
            {name: stacked[name].expand_dims("scenario") for name in of_scenario if name in stacked.data_vars}
        )
    columns = {name: ("scenario", scenarios[name][selected].to_numpy()) for name in scenarios}
    stacked = stacked.assign(scenario_record=columns.pop("scenario_record")).assign_coords(columns)
    stacked.encoding = {key: value for key, value in results.encoding.items() if key != _SCENARIOS}
    return stacked
