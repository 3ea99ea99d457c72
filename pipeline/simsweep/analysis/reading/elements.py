"""Line up the elements of labelled vectors, which a store holds by position.

`match_elements` gives a dataset in which a parameter means the same element in every fit of a scenario, and
in which a curve has its coordinate. Fits are rearranged as they are read.
"""

import re
import warnings

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from simsweep.analysis.reading.element_matching import ElementMatching, labels_may_vary
from simsweep.analysis.reading.labelled_vector import labels_by_position, labels_in_order, matching_notes
from simsweep.core.arrays import Array
from simsweep.core.fields import FIT_DIMENSIONS, PARAMETER_DIMENSIONS, RESERVED_NAMES
from simsweep.core.values import show
from simsweep.store.zarr_store.root import reporting_damage

_INTERACTION = re.compile(r"[^\[]*\[[^\[\]]*\]:")
_MAX_ELEMENTS_AT_ONCE = 256


def vector_of(parameter: str) -> str:
    """Return a parameter's vector, as beta for beta[2]. An interaction like g[T.b]:x is not an element."""
    if not parameter.endswith("]") or _INTERACTION.match(parameter):
        return parameter
    return parameter.partition("[")[0]


class _MatchedField(BackendArray):
    """One field of the fits, rearranged as it is read."""

    def __init__(self, matching: ElementMatching, name: str) -> None:
        self._matching, self._name = matching, name
        self._stored = matching.data[name].variable.transpose(*PARAMETER_DIMENSIONS)
        self.shape, self.dtype = (*self._stored.shape[:3], len(matching.parameters)), self._stored.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Array:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[int | slice | Array, ...]) -> Array:
        matching = self._matching
        single = tuple(axis for axis, part in enumerate(key) if isinstance(part, int | np.integer))
        *fits, wanted = (slice(k, k + 1) if isinstance(k, int | np.integer) else k for k in key)
        stored = self._stored[tuple(fits)]
        numbers = matching.data["element_labels"].variable.transpose(*FIT_DIMENSIONS)[tuple(fits)].values
        keys_of_fit = [np.broadcast_to(matching.pattern[fits[0]][:, None, None], numbers.shape), numbers]
        is_truth = self._name == "replication_truth"
        if is_truth:
            keys_of_fit += [_vector_lengths(stored, vector.held) for vector in matching.vectors.values()]
        # Fits with the same keys are rearranged alike, so the sources are found once for each kind of fit.
        kinds, kind_of_fit = np.unique(
            np.stack(keys_of_fit).reshape(len(keys_of_fit), -1), axis=1, return_inverse=True
        )
        sources = np.empty((kinds.shape[1], np.arange(self.shape[3])[wanted].size), dtype=int)
        for k, (scenario, number, *lengths) in enumerate(kinds.T.tolist()):
            sources[k] = matching.sources(scenario, number, lengths if is_truth else None)[wanted]
        needed = np.union1d(sources[sources >= 0], [0])
        places = np.searchsorted(needed, sources)[kind_of_fit.reshape(numbers.shape)]
        values = np.take_along_axis(stored[..., needed].values, places, axis=-1)
        values[(sources < 0)[kind_of_fit.reshape(numbers.shape)]] = np.nan if self.dtype.kind == "f" else 0
        return values.squeeze(single)


def _vector_lengths(stored: xr.Variable, positions: list[int]) -> Array:
    """Return the number of a vector's elements in each fit. A long vector is read in parts."""
    parts = (
        positions[first : first + _MAX_ELEMENTS_AT_ONCE]
        for first in range(0, len(positions), _MAX_ELEMENTS_AT_ONCE)
    )
    return np.asarray(sum((~np.isnan(stored[..., part].values)).sum(axis=-1) for part in parts))


def match_elements(data: xr.Dataset) -> xr.Dataset:
    """Return the fits with their labelled vectors lined up.

    The attribute ``curves`` names the coordinate of each curve. ``labelled`` has, for each labelled vector,
    the ``notes`` on how it was matched, and the ``labels`` of its elements if their names lack them.
    """
    return _matched(_matching_of(data)) if _has_labels(data) else data


def match_elements_if_labels_vary(data: xr.Dataset) -> xr.Dataset:
    """Return `match_elements` where positions alone would mislead, and otherwise the dataset as it is.

    Elements that are rearranged, yet named by position, get their labels as the coordinate ``label``.
    """
    if not _has_labels(data) or not labels_may_vary(data):
        return data
    matching = _matching_of(data)
    matched, vectors = _matched(matching), matching.vectors.values()
    for vector in matching.labelled:
        if any(order.kind == "scattered" for order in vector.orders):
            warnings.warn(matched.attrs["labelled"][vector.name]["notes"][0], stacklevel=3)
    if not any(vector.is_matched_by_label or vector.differs_between_scenarios for vector in vectors):
        truth = data["truth"].sel(parameter=matched["parameter"].values)
        if np.array_equal(matched["truth"], truth, equal_nan=True):
            return data
    labels = {
        parameter: show(label)
        for vector in vectors
        for parameter, label in zip(vector.parameters, labels_by_position(vector), strict=False)
    }
    if labels and "label" not in _taken_names(matched):
        texts = [labels.get(parameter, "") for parameter in matched["parameter"].values.tolist()]
        matched = matched.assign_coords(label=("parameter", np.array(texts, dtype=object)))
    return matched


def _has_labels(data: xr.Dataset) -> bool:
    return {"element_labels", "label_set_record"} <= set(data.variables) and "label_set" in data.dims


def _matching_of(data: xr.Dataset) -> ElementMatching:
    with reporting_damage(data.encoding.get("source", "The store")):
        return ElementMatching(data)


def _taken_names(data: xr.Dataset) -> set[str]:
    options = {name for entry in data.attrs.get("estimators", {}).values() for name in entry.get("swept", {})}
    return {*map(str, data.variables), *RESERVED_NAMES, *options}


def _matched(matching: ElementMatching) -> xr.Dataset:
    data = matching.data
    result = data.drop_dims("label_set").drop_vars("element_labels")
    if matching.vectors:
        if matching.moves_values:
            result = result.drop_dims("parameter")
            result = result.assign_coords(parameter=np.array(matching.parameters, dtype=object))
            for name, variable in data.data_vars.items():
                if set(variable.dims) == set(PARAMETER_DIMENSIONS):
                    lazy = indexing.LazilyIndexedArray(_MatchedField(matching, str(name)))
                    writable = indexing.CopyOnWriteArray(lazy)  # type: ignore[arg-type]
                    result[name] = xr.Variable(
                        PARAMETER_DIMENSIONS, writable, variable.attrs, variable.encoding
                    )
        result["truth"] = ("scenario", "parameter"), matching.truth()
    curves, coordinates = matching.coordinates(_taken_names(data))
    drawn = "replication_truth" in data.data_vars
    notes = {
        vector.name: {"notes": list(matching_notes(vector, drawn)), "labels": labels_in_order(vector)}
        for vector in matching.labelled
    }
    result = result.assign_coords(coordinates).assign_attrs(curves=curves, labelled=notes)
    if len(kept := matching.parameters_to_keep()) < len(matching.parameters):
        result = result.isel(parameter=kept)
    result.encoding = dict(data.encoding)
    return result
