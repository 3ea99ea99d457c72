"""Open a store as an xarray dataset."""

import os
from typing import Any, cast

import xarray as xr

from simsweep.core.errors import InputError
from simsweep.store.zarr_store.checksums import ROOT_ATTRIBUTE
from simsweep.store.zarr_store.inspection import inspect_store
from simsweep.store.zarr_store.location import locate
from simsweep.store.zarr_store.root import has_arrays, read_root, reporting_damage
from simsweep.store.zarr_store.zarr_view import ZarrView

#: A store up to this size is read into memory, compressed as it is on the disk.
_MAX_HELD_BYTES = 1_000_000
_MAX_HELD_BYTES_TO_KEEP = 256_000_000


def open(store: str | os.PathLike[str], *, keep: bool = False) -> xr.Dataset:
    """Return a store's variables as they are now, also while it is being written.

    The dataset never gives other values. Those of a large store are read as they are used, which raises
    StoreChangedError if they have been replaced by then. ``keep`` is for results that a user holds on to, and
    raises the size up to which a store is read at once. A damaged store raises DamagedStoreError.
    """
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
    max_held_bytes = _MAX_HELD_BYTES_TO_KEEP if keep else _MAX_HELD_BYTES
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
