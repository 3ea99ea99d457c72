"""Open a store as a user sees it, with the elements of its vectors matched as in tables."""

import os

import xarray as xr

from simsweep.analysis.reading.by_factor import with_factors_as_dimensions
from simsweep.analysis.reading.elements import match_elements_if_labels_vary
from simsweep.analysis.reading.equal_levels import with_intended_levels
from simsweep.store.zarr_store import reader


def open(store: str | os.PathLike[str], *, by_factor: bool = False) -> xr.Dataset:
    """The results in a store, also while it is being written.

    They keep the values that they have now, whatever becomes of the store. Only a store of more than 256 MB
    is read as its values are used, and raises `InputError` if they have been replaced by then.

    Where the labels of a vector vary between replications, estimators or scenarios, or differ from those of
    its truth, its elements are matched by label, and have the names that they have in tables.

    Parameters
    ----------
    store
        A folder, such as ``"results/study.zarr"``, or an address on S3.
    by_factor
        Make each factor that varies a dimension, in place of ``scenario``. That reads the results into
        memory. Where the grid is ragged, the missing cells are pending. A scenario that lacks a factor, or
        has it null, stands at the level NaN, or "" among text.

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
    results = match_elements_if_labels_vary(reader.open(store, keep=True))
    if by_factor:
        return with_factors_as_dimensions(results)
    return with_intended_levels(results, only_to_join=True)
