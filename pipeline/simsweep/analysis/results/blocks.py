"""Read fits in blocks of bounded size, whatever the numbers of scenarios, estimators and parameters."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import xarray as xr

from simsweep.analysis.measures import sample
from simsweep.analysis.measures.choice import stored_scores
from simsweep.analysis.measures.sample import Sample, aligned_size, slices
from simsweep.core.arrays import Array
from simsweep.store.layout import slabs
from simsweep.store.stored import reading

ALL = slice(None)


class Block:
    """The fits of some scenarios and estimators. In its arrays, each pair of the two is a row."""

    def __init__(self, data: xr.Dataset, scenarios: slice | Array, estimators: slice | Array) -> None:
        self._data, self.scenarios, self.estimators = data, scenarios, estimators
        self._by_fit: dict[str, Array] = {}

    def read(self, name: str, parameters: slice = ALL) -> Array | None:
        """(row, replication[, parameter or score]), or None if the dataset lacks the field."""
        if name not in self._data.data_vars:
            return None
        if name in self._by_fit:
            return self._by_fit[name]
        variable = self._data.variables[name]
        part = {"scenario": self.scenarios, "estimator": self.estimators, "parameter": parameters}
        with reading(self._data.encoding.get("source", "The store")):
            held = variable.isel(part, missing_dims="ignore")
            values = held.values
        first = [held.get_axis_num(name) for name in ("scenario", "estimator", "replication")]
        values = np.moveaxis(values, first, range(3))
        values = values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])
        if "parameter" not in variable.dims:
            self._by_fit[name] = values
        return values

    @cached_property
    def status(self) -> Array:
        return np.asarray(self.read("status"))

    @cached_property
    def _truth(self) -> Array:
        return self._data.variables["truth"].transpose("scenario", "parameter").values[self.scenarios]

    def by_row(self, by_scenario: Array) -> Array:
        return np.repeat(by_scenario, len(self.status) // len(by_scenario), axis=0)

    def sample(
        self, parameters: slice, level: float | None, unconverged: bool, null: Array | float = 0.0
    ) -> Sample:
        truth = self.by_row(self._truth[:, parameters])
        scores = stored_scores(self._data)
        return Sample.of(lambda name: self.read(name, parameters), truth, level, unconverged, null, scores)


def fit_slabs(status: xr.Variable) -> Iterator[tuple[slice, slice, slice]]:
    """(scenarios, estimators, replications): whole chunks of a field of the fits, in bounded numbers."""
    scenarios, estimators, replications = status.shape
    chunks = status.encoding.get("chunks", (1, 1, max(replications, 1)))
    together = max(sample.NUMBERS_AT_ONCE // (chunks[0] * chunks[2]), 1)
    for columns in slices(estimators, together):
        for rows, fits in slabs((scenarios, columns.stop - columns.start, replications), chunks):
            yield rows, columns, fits


class Blocking:
    """How to cut a dataset so that a block fits in memory, and no chunk of the store is read often."""

    def __init__(self, data: xr.Dataset) -> None:
        self._sizes = data.sizes
        field = data.variables.get("estimate", data.variables["status"])
        chunks = dict(zip(field.dims, field.encoding.get("chunks", ()), strict=False))
        rows, columns = chunks.get("scenario", 1), chunks.get("parameter", 1)
        scenarios, parameters = max(data.sizes["scenario"], 1), max(data.sizes["parameter"], 1)
        room = sample.NUMBERS_AT_ONCE // max(data.sizes["replication"], 1)
        beside_a_chunk = max(room // min(rows, scenarios), min(columns, room))
        self._parameters = (
            parameters if beside_a_chunk >= parameters else aligned_size(beside_a_chunk, columns)
        )
        room //= self._parameters
        self._scenarios = scenarios if room >= scenarios else aligned_size(room, rows)
        self._estimators = max(room // self._scenarios, 1)

    def scenarios(self) -> Iterator[slice]:
        return slices(self._sizes["scenario"], self._scenarios)

    def estimators(self) -> Iterator[slice]:
        return slices(self._sizes["estimator"], self._estimators)

    def parameters(self) -> Iterator[slice]:
        return slices(self._sizes["parameter"], self._parameters)
