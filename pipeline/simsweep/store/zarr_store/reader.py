"""Open a store as an xarray dataset."""

import math
import os
from typing import Any, cast

import pandas as pd
import xarray as xr

from simsweep.core.errors import InputError
from simsweep.core.fields import FIELDS
from simsweep.store.zarr_store.checksums import ROOT_ATTRIBUTE
from simsweep.store.zarr_store.inspection import inspect_store
from simsweep.store.zarr_store.location import locate
from simsweep.store.zarr_store.root import has_arrays, read_root, reporting_damage
from simsweep.store.zarr_store.zarr_view import ZarrView

_MAX_CELLS_BY_FACTOR = 200_000_000
#: A store up to this size is kept in memory, compressed as it is on the disk.
_MAX_HELD_BYTES = 256_000_000
_MAX_HELD_BYTES_FOR_ONE_USE = 1_000_000


def open(store: str | os.PathLike[str], *, by_factor: bool = False) -> xr.Dataset:
    """The results in a store, also while it is being written.

    They keep the values that they have now, whatever becomes of the store. Only a store of more than 256 MB
    is read as its values are used, and raises an error if they have been replaced by then.

    Parameters
    ----------
    store
        A folder, such as ``"results/study.zarr"``, or an address on S3.
    by_factor
        Make each factor that varies a dimension, in place of ``scenario``. That reads the results into
        memory. Where the grid is ragged, the missing cells are pending.

    Returns
    -------
    xarray.Dataset
        ``estimate`` by scenario, estimator, replication and parameter, ``status`` by fit, and the other
        fields of a fit. The factors are coordinates along ``scenario``.

    Examples
    --------
    >>> import simsweep
    >>> blocks = [{"model": lambda rng, n: rng.normal(size=n), "grid": {"n": [5, 10]}}]
    >>> mean = {"mean": lambda data: {"mu": data.mean()}}
    >>> study = simsweep.Study(name="means", seed=1, replications=20, scenarios=blocks, estimators=mean)
    >>> _ = simsweep.run(study, "means.zarr", workers=1, progress=False)
    >>> simsweep.open("means.zarr", by_factor=True)["estimate"].dims
    ('n', 'estimator', 'replication', 'parameter')
    """
    results = _open(store, _MAX_HELD_BYTES)
    return _with_factors_as_dimensions(results) if by_factor else results


def open_for_one_use(store: str | os.PathLike[str]) -> xr.Dataset:
    """Open a store as `open` does, for a caller that uses the results at once and does not keep them.

    Unless the store is tiny, its values are read only as they are used, which saves time and memory.
    """
    return _open(store, _MAX_HELD_BYTES_FOR_ONE_USE)


def _open(store: str | os.PathLike[str], max_held_bytes: int) -> xr.Dataset:
    location = locate(store)
    root = read_root(location)
    if root is None:
        raise InputError(
            f"There is no store at {location.name}. `simsweep run` writes one to results/NAME.zarr."
        )
    if not has_arrays(root):
        raise InputError(
            f"{location.name} is still being created, and holds no fits. Wait, or run the study again."
        )
    inspection = inspect_store(location, thorough=False, max_held_bytes=max_held_bytes)
    if inspection.damage:
        raise inspection.damage.error()
    with reporting_damage(location.name):
        results = xr.open_dataset(
            cast(Any, ZarrView(inspection.files)), engine="zarr", zarr_format=3, cache=False
        )
        for name, variable in list(results.variables.items()):
            if "replication" not in variable.dims and name != "scenario_record":
                values = variable.values  # pandas and xarray handle text best as objects
                results[name] = variable.dims, values.astype(object) if values.dtype.kind == "T" else values
    results.attrs.pop(ROOT_ATTRIBUTE, None)  # it describes the files, and equal results may differ in it
    results.encoding["source"] = location.name
    return results


def factor_names(results: xr.Dataset) -> list[str]:
    """Return the names of a dataset's factors, in the order of the spec."""
    present = [
        str(k)
        for k, c in results.coords.items()
        if c.dims == ("scenario",) and k not in ("scenario", "model")
    ]
    order = results.attrs.get("factors", [])
    return [name for name in order if name in present] + [name for name in present if name not in order]


def _with_factors_as_dimensions(results: xr.Dataset) -> xr.Dataset:
    columns = {name: results[name].values for name in ["model", *factor_names(results)]}
    varying = [name for name, values in columns.items() if len(pd.unique(values)) > 1]
    cells = math.prod(len(pd.unique(columns[name])) for name in varying) * results["estimate"][0].size
    if cells > _MAX_CELLS_BY_FACTOR:
        raise InputError(
            f"By factor, this store has {cells:,} cells. Open it without by_factor, and select first."
        )
    constant = {name: values[0] for name, values in columns.items() if name not in varying}
    results = results.drop_vars(["scenario", "scenario_record", *constant]).load().assign_coords(constant)
    results["message"] = results["message"].astype(object)
    if not varying:
        return results.squeeze("scenario")
    if len(varying) == 1:
        return results.swap_dims(scenario=varying[0])
    fills: dict[Any, Any] = dict.fromkeys(results.variables, math.nan)  # older xarrays need every name
    fills |= {name: field.fill for name, field in FIELDS.items()}
    fills |= {"planned": 0, "precision_met": False}
    return results.set_index(scenario=varying).unstack("scenario", fill_value=fills).transpose(*varying, ...)
