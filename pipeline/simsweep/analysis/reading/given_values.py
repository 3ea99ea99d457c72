"""Find which optional values each estimator gives, so that a fit that lacks one gets no stand-in for it.

An estimator's own interval may be NaN in every fit of one scenario. Only its other fits show that it has
intervals of its own, so the answer comes from all the results, whichever part of them is then selected.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial

import numpy as np
import pandas as pd
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from simsweep.analysis.measures.sample import (
    DRAWS_TRUTH,
    GIVES_DF,
    GIVES_INTERVALS,
    REPORTS_BOUNDS,
    FieldReader,
)
from simsweep.analysis.reading.messages import FitMessages
from simsweep.analysis.reading.remarks import LOST_DF, LOST_INTERVAL, ParameterPlaces
from simsweep.analysis.reading.slabs import FitSlab, SlabLayout
from simsweep.core.arrays import Array
from simsweep.core.result import Status

#: By scenario and parameter: whether the model draws a truth in other scenarios, but not in this one.
DRAWN_ELSEWHERE = ":drawn_elsewhere"

#: For two of the variables: the fields that hold the values, and the remark of a fit that has lost them.
_EVIDENCE = {
    GIVES_INTERVALS: (("interval_lower", "interval_upper"), LOST_INTERVAL),
    GIVES_DF: (("degrees_of_freedom",), LOST_DF),
}


def with_given_values(fits: xr.Dataset) -> xr.Dataset:
    """Return the fits with variables that say which values are given. Call this before selecting from them.

    `FitSample` reads the variables. Each is computed only when a measure first needs it.
    """
    if GIVES_INTERVALS in fits.data_vars:
        return fits
    by_estimator, by_scenario = ("estimator", "parameter"), ("scenario", "parameter")
    finders: dict[str, tuple[tuple[str, ...], Callable[[], Array]]] = {
        GIVES_INTERVALS: (by_estimator, partial(_given_by_estimator, fits, GIVES_INTERVALS)),
        REPORTS_BOUNDS: (("estimator",), partial(_reports_bounds, fits)),
    }
    if "degrees_of_freedom" in fits.data_vars:
        finders[GIVES_DF] = by_estimator, partial(_given_by_estimator, fits, GIVES_DF)
    if "replication_truth" in fits.data_vars:
        draws = cache(partial(_draws_truth, fits))
        finders[DRAWS_TRUTH] = by_scenario, draws
        finders[DRAWN_ELSEWHERE] = by_scenario, lambda: _drawn_elsewhere(fits, draws())
    result = fits.assign(
        {
            name: xr.Variable(
                dimensions,
                indexing.LazilyIndexedArray(_LazyFlags([fits.sizes[k] for k in dimensions], find)),
            )
            for name, (dimensions, find) in finders.items()
        }
    )
    result.encoding = dict(fits.encoding)
    return result


def reader_with_given_values(
    read: FieldReader, parameters: Sequence[str], definition: Mapping[str, object]
) -> FieldReader:
    """Extend a reader of one estimator's fits by the same variables, judged from each scenario alone."""

    def read_any(name: str) -> Array | None:
        if name in _EVIDENCE:
            given = _remarked_on(read, ParameterPlaces(parameters), name) | _has_values(read, name)
            if name == GIVES_INTERVALS:
                given |= (_states_level(read) & ~given.any(axis=1))[:, None]
            return given[:, None]
        if name == REPORTS_BOUNDS:
            return (_is_built_in(definition) | _says_bounds(read))[:, None]
        return read(name)

    return read_any


class _LazyFlags(BackendArray):
    """An array of booleans that is computed whole when any of it is first read."""

    def __init__(self, shape: Sequence[int], find: Callable[[], Array]) -> None:
        self.shape, self.dtype, self._find = tuple(shape), np.dtype(bool), cache(find)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Array:
        return np.asarray(indexing.apply_indexer(indexing.as_indexable(self._find()), key))


def _slabs(fits: xr.Dataset) -> Iterator[tuple[FitSlab, list[slice]]]:
    """Yield all the slabs, each with the slices of parameters in which to read it."""
    layout = SlabLayout(fits)
    for scenarios in layout.scenarios():
        for estimators in layout.estimators():
            yield FitSlab(fits, scenarios, estimators), list(layout.parameters())


def _by_estimator(slab: FitSlab, by_row: Array) -> Array:
    """Return whether a flag is set in any of the slab's scenarios."""
    return np.asarray(slab.by_scenario_and_estimator(by_row).any(axis=0))


def _has_result(read: FieldReader) -> Array:
    status = read("status")
    return np.asarray((status == Status.OK) | (status == Status.NOT_CONVERGED))


def _in_any_fit(read: FieldReader, field: str) -> Array | None:
    """Return by row and parameter whether any fit has a number, or a true flag. None if no fit has."""
    if (values := read(field)) is None:
        return None
    present = values if values.dtype == bool else ~np.isnan(values)
    if not present.any():
        return None
    return np.asarray((np.atleast_3d(present) & _has_result(read)[:, :, None]).any(axis=1))


def _has_values(read: FieldReader, variable: str) -> Array:
    """Return by row and parameter, or in a shape that broadcasts to that, whether any fit has the values."""
    found = np.zeros((len(_has_result(read)), 1), dtype=bool)
    for field in _EVIDENCE[variable][0]:
        if (present := _in_any_fit(read, field)) is not None:
            found = found | present
    return found


def _remarked_on(read: FieldReader, places: ParameterPlaces, variable: str) -> Array:
    """Return by row and parameter whether a fit's message says that it gave a value that cannot be used."""
    return FitMessages(read("message"), _has_result(read)).naming(_EVIDENCE[variable][1], places)


def _states_level(read: FieldReader) -> Array:
    stated = _in_any_fit(read, "interval_level")
    return np.zeros(len(_has_result(read)), dtype=bool) if stated is None else stated[:, 0]


def _given_by_estimator(fits: xr.Dataset, variable: str) -> Array:
    """Return by estimator and parameter whether any fit gives the values that ``variable`` is about."""
    given = np.zeros((fits.sizes["estimator"], fits.sizes["parameter"]), dtype=bool)
    states_level = np.zeros(len(given), dtype=bool)
    places = ParameterPlaces(fits["parameter"].values.tolist())
    for slab, parts in _slabs(fits):
        for parameters in parts:
            if not given[slab.estimators, parameters].all():
                found = _has_values(partial(slab.read, parameters=parameters), variable)
                given[slab.estimators, parameters] |= _by_estimator(slab, found)
        if not given[slab.estimators].all():
            given[slab.estimators] |= _by_estimator(slab, _remarked_on(slab.read, places, variable))
            if variable == GIVES_INTERVALS:
                states_level[slab.estimators] |= _by_estimator(slab, _states_level(slab.read))
    # Release 1.1.0 left no remark on an interval that is NaN. Its level shows that there was one.
    return given | (states_level & ~given.any(axis=1))[:, None]


def _is_built_in(definition: Mapping[str, object]) -> bool:
    return definition.get("version") is not None


def _says_bounds(read: FieldReader) -> Array:
    """Return by row whether any fit says which estimates lie on a bound."""
    found = np.zeros(len(_has_result(read)), dtype=bool)
    for field in ("bound_reported", "on_bound"):
        if (present := _in_any_fit(read, field)) is not None:
            found |= present.any(axis=1)
    return found


def _reports_bounds(fits: xr.Dataset) -> Array:
    """Return by estimator whether it ever says which estimates lie on a bound."""
    definitions = fits.attrs.get("estimators", {})
    reports = np.array([_is_built_in(definitions.get(name, {})) for name in fits["estimator"].values], bool)
    for slab, parts in _slabs(fits):
        for parameters in parts:
            if not reports[slab.estimators].all():
                found = _says_bounds(partial(slab.read, parameters=parameters))
                reports[slab.estimators] |= _by_estimator(slab, found)
    return reports


def _draws_truth(fits: xr.Dataset) -> Array:
    """Return by scenario and parameter whether any fit, of any estimator, has a drawn truth."""
    drawn = np.zeros((fits.sizes["scenario"], fits.sizes["parameter"]), dtype=bool)
    for slab, parts in _slabs(fits):
        for parameters in parts:
            if not drawn[slab.scenarios, parameters].all():
                truths = np.asarray(slab.read("replication_truth", parameters))
                present = (~np.isnan(truths) & (slab.status != Status.PENDING)[:, :, None]).any(axis=1)
                drawn[slab.scenarios, parameters] |= slab.by_scenario_and_estimator(present).any(axis=1)
    return drawn


def _drawn_elsewhere(fits: xr.Dataset, drawn: Array) -> Array:
    by_model = pd.DataFrame(drawn).groupby(fits["model"].values).transform("any").to_numpy(bool)
    return np.asarray(by_model & ~drawn)
