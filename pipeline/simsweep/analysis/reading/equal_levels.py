"""Give one value to the levels of a dataset's factors that differ only by rounding."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from simsweep.core.arrays import Array
from simsweep.core.rounding import intended_numbers, intended_texts
from simsweep.store.zarr_store.reader import factor_names


def intended_levels(levels: Array) -> Array:
    """Return an array of levels with each replaced by the one that it stands for, such as 0 for 5.6e-17."""
    if levels.dtype.kind not in "fOUT":
        return levels
    codes, found = pd.factorize(levels.astype(float if levels.dtype.kind == "f" else object))
    distinct = found.tolist()
    intended: Sequence[object]
    if all(isinstance(level, str) for level in distinct):
        intended = intended_texts(distinct)
    else:
        numbers = intended_numbers(distinct)
        intended = [numbers.get(level, level) for level in distinct]
    if intended == distinct:
        return levels
    return np.where(codes < 0, levels, np.array(intended, dtype=found.dtype)[codes])


def with_intended_levels(results: xr.Dataset, only_to_join: bool = False) -> xr.Dataset:
    """Return the results with each factor's `intended_levels`.

    With ``only_to_join``, a factor keeps its exact levels unless two of them count as equal.
    """
    for name in factor_names(results):
        exact = results[name].values
        intended = intended_levels(exact)
        if intended is exact or (only_to_join and len(pd.unique(intended)) == len(pd.unique(exact))):
            continue
        results = results.assign_coords({name: ("scenario", intended)})
        if exact.dtype.kind == "f" and "truth" in results.data_vars:
            # A truth that is the factor's level is 0 with it, or a relative bias would divide by the residue.
            residues = xr.Variable("scenario", np.where((intended == 0) & (exact != 0), exact, np.nan))
            truth = results["truth"].variable
            results["truth"] = truth.where(truth != residues, 0.0)
    return results
