"""Read fits in slabs of bounded size, whatever the numbers of scenarios, estimators and parameters."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import xarray as xr

from simsweep.analysis.measures import sample
from simsweep.analysis.measures.choice import stored_scores
from simsweep.analysis.measures.sample import FitSample, aligned_size, slices
from simsweep.core.arrays import Array
from simsweep.core.fields import FIT_DIMENSIONS
from simsweep.store.layout import slabs
from simsweep.store.zarr_store.root import reporting_damage

_ALL_PARAMETERS = slice(None)


class FitSlab:
    """A slab: the fits of some scenarios and estimators. Its arrays have a row for each pair of the two."""

    def __init__(self, data: xr.Dataset, scenarios: slice | Array, estimators: slice | Array) -> None:
        self._data, self.scenarios, self.estimators = data, scenarios, estimators
        self._cache: dict[str, Array] = {}

    def read(self, name: str, parameters: slice = _ALL_PARAMETERS) -> Array | None:
        """Return a field as (row, replication[, parameter or score]), or None if the dataset lacks it.

        A variable that does not vary by replication has one entry along that axis.
        """
        if name not in self._data.data_vars:
            return None
        if name in self._cache:
            return self._cache[name]
        variable = self._data.variables[name]
        part = {"scenario": self.scenarios, "estimator": self.estimators, "parameter": parameters}
        with reporting_damage(self._data.encoding.get("source", "The store")):
            held = variable.isel(part, missing_dims="ignore")
            if "replication" not in held.dims:
                sizes = dict(zip(FIT_DIMENSIONS, (*self.shape, 1), strict=True))
                held = held.set_dims(sizes | dict(held.sizes))
            values = held.values
        values = np.moveaxis(values, held.get_axis_num(FIT_DIMENSIONS), range(3))
        values = values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])
        if "parameter" not in variable.dims:
            self._cache[name] = values
        return values

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The numbers of scenarios and of estimators."""
        scenarios, estimators = (np.arange(self._data.sizes[name]) for name in FIT_DIMENSIONS[:2])
        return scenarios[self.scenarios].size, estimators[self.estimators].size

    @cached_property
    def status(self) -> Array:
        return np.asarray(self.read("status"))

    @cached_property
    def _truth(self) -> Array:
        return self._data.variables["truth"].transpose("scenario", "parameter").values[self.scenarios]

    def by_row(self, by_scenario: Array) -> Array:
        """Repeat each scenario's entry for each estimator, to give one for each row."""
        return np.repeat(by_scenario, len(self.status) // len(by_scenario), axis=0)

    def by_scenario_and_estimator(self, by_row: Array) -> Array:
        """Split the first axis, of rows, into one of scenarios and one of estimators."""
        return by_row.reshape(*self.shape, *by_row.shape[1:])

    def sample(
        self, parameters: slice, level: float | None, unconverged: bool, null: Array | float = 0.0
    ) -> FitSample:
        truth = self.by_row(self._truth[:, parameters])
        scores = stored_scores(self._data)
        return FitSample.of(lambda name: self.read(name, parameters), truth, level, unconverged, null, scores)


def chunk_slices(status: xr.Variable) -> Iterator[tuple[slice, slice, slice]]:
    """Yield slices of (scenarios, estimators, replications), each a bounded number of whole chunks."""
    scenarios, estimators, replications = status.shape
    chunks = status.encoding.get("chunks", (1, 1, max(replications, 1)))
    together = max(sample.MAX_NUMBERS_AT_ONCE // (chunks[0] * chunks[2]), 1)
    for columns in slices(estimators, together):
        for rows, fits in slabs((scenarios, columns.stop - columns.start, replications), chunks):
            yield rows, columns, fits


class SlabLayout:
    """The cuts that divide a dataset into slabs that fit in memory, and read no stored chunk often."""

    def __init__(self, data: xr.Dataset) -> None:
        self._sizes = data.sizes
        field = data.variables.get("estimate", data.variables["status"])
        chunks = dict(zip(field.dims, field.encoding.get("chunks", ()), strict=False))
        rows, columns = chunks.get("scenario", 1), chunks.get("parameter", 1)
        scenarios, parameters = max(data.sizes["scenario"], 1), max(data.sizes["parameter"], 1)
        budget = sample.MAX_NUMBERS_AT_ONCE // max(data.sizes["replication"], 1)
        parameters_that_fit = max(budget // min(rows, scenarios), min(columns, budget))
        self._parameters = (
            parameters if parameters_that_fit >= parameters else aligned_size(parameters_that_fit, columns)
        )
        budget //= self._parameters
        self._scenarios = scenarios if budget >= scenarios else aligned_size(budget, rows)
        self._estimators = max(budget // self._scenarios, 1)

    def scenarios(self) -> Iterator[slice]:
        return slices(self._sizes["scenario"], self._scenarios)

    def estimators(self) -> Iterator[slice]:
        return slices(self._sizes["estimator"], self._estimators)

    def parameters(self) -> Iterator[slice]:
        return slices(self._sizes["parameter"], self._parameters)
