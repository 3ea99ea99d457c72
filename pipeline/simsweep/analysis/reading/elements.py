"""Line up the elements of labelled vectors, which a store holds by position.

`match_elements` gives a dataset in which a parameter means the same element in every fit of a scenario, and
in which a curve has its coordinate. Fits are rearranged as they are read.

A label set is the labels of all of one fit's vectors. The store keeps each distinct set once, under a number.
"""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from simsweep.analysis.reading.label_order import LabelOrder, Labels, find_label_order
from simsweep.analysis.reading.labelled_vector import (
    FitLabels,
    LabelledVector,
    labels_in_order,
    matching_notes,
)
from simsweep.analysis.reading.slabs import chunk_slices
from simsweep.core.arrays import Array
from simsweep.core.elements import element_names, read_labels
from simsweep.core.fields import FIT_DIMENSIONS, PARAMETER_DIMENSIONS, RESERVED_NAMES
from simsweep.core.result import Status
from simsweep.core.values import canonical, is_number, show
from simsweep.store.zarr_store.root import reporting_damage

_INTERACTION = re.compile(r"[^\[]*\[[^\[\]]*\]:")
_MAX_ELEMENTS_AT_ONCE = 256


def vector_of(parameter: str) -> str:
    """Return a parameter's vector, as beta for beta[2]. An interaction like g[T.b]:x is not an element."""
    if not parameter.endswith("]") or _INTERACTION.match(parameter):
        return parameter
    return parameter.partition("[")[0]


def _canonical_labels(values: Sequence[object] | None) -> Labels | None:
    """Return the values as labels. Numbers that differ only by rounding become the same label."""
    if values is None:
        return None
    plain = map(canonical, values)
    return tuple(value if is_number(value) and value == value else show(value) for value in plain)


class _ElementMatching:
    """The map from a store's parameters, held by position, to parameters that are lined up by label."""

    def __init__(self, data: xr.Dataset) -> None:
        self.data = data
        self.stored = {name: p for p, name in enumerate(data["parameter"].values.tolist())}
        records = zip(
            data["label_set"].values.tolist(), data["label_set_record"].values.tolist(), strict=True
        )
        self.label_sets = {number: dict(self._read_set(text)) for number, text in records}
        self.vectors = {vector.name: vector for vector in self._labelled_vectors()}
        self._find_orders()
        #: All the labelled vectors. ``vectors`` then loses the matrices that need no rearranging.
        self.labelled = list(self.vectors.values())
        for vector in self.labelled:
            is_scattered = any(order.kind == "scattered" for order in vector.orders)
            if vector.is_matrix and (is_scattered or not vector.needs_labels):
                del self.vectors[vector.name]
        self.parameters: list[str] = []
        #: For each parameter outside the labelled vectors, its position in the store.
        self._unlabelled: dict[int, int] = {}
        self._list_parameters()
        patterns: dict[tuple[LabelOrder, ...], int] = {}
        by_scenario = zip(*(vector.orders for vector in self.vectors.values()), strict=True)
        #: Scenarios with the same number have the same orders.
        self.pattern = np.array([patterns.setdefault(orders, s) for s, orders in enumerate(by_scenario)])

    def _read_set(self, text: str) -> Iterator[tuple[str, FitLabels]]:
        for name, labels in read_labels(text).items():
            shape = tuple(len(axis.items) for axis in labels.axes)
            stored = (
                tuple(self.stored.get(element, -1) for element in element_names(name, shape)) if shape else ()
            )
            yield name, FitLabels(_canonical_labels(labels.items), stored, labels.name)

    def _labelled_vectors(self) -> Iterator[LabelledVector]:
        by_vector = defaultdict(list)
        for one in self.label_sets.values():
            for name, given in one.items():
                by_vector[name].append(given)
        for name, all_given in by_vector.items():
            in_matrix = {p for given in all_given for p in given.stored if p >= 0}
            parameters = list(self.stored) if in_matrix else []
            stored = sorted(in_matrix, key=lambda p: _element_index(parameters[p]))
            while not in_matrix and (parameter := f"{name}[{len(stored)}]") in self.stored:
                stored.append(self.stored[parameter])
            if stored:
                coordinate = next((given.name for given in all_given if given.name), None)
                yield LabelledVector(name, stored, coordinate, is_matrix=bool(in_matrix))

    def _sets_in_use(self) -> list[dict[int, dict[int, None]]]:
        """Return, by scenario and estimator, the numbers of the label sets of the fits that have values."""
        numbers, status = (
            self.data[name].variable.transpose(*FIT_DIMENSIONS) for name in ("element_labels", "status")
        )
        used: list[dict[int, dict[int, None]]] = [defaultdict(dict) for _ in range(status.shape[0])]
        for rows, columns, fits in chunk_slices(status):
            has_values = np.isin(status[rows, columns, fits].values, [Status.OK, Status.NOT_CONVERGED])
            sets = numbers[rows, columns, fits].values
            repeats = np.zeros_like(has_values)
            repeats[..., 1:] = has_values[..., :-1] & (sets[..., 1:] == sets[..., :-1])
            new = has_values & ~repeats
            for (s, e, _), number in zip(np.argwhere(new).tolist(), sets[new].tolist(), strict=True):
                used[rows.start + s][columns.start + e][number] = None
        return used

    def fit_labels(self, number: int, vector: LabelledVector) -> FitLabels:
        return self.label_sets.get(number, {}).get(vector.name, FitLabels())

    def _find_orders(self) -> None:
        @cache
        def order(name: str, sets: tuple[tuple[int, ...], ...], labelled: bool, length: int) -> LabelOrder:
            vector, by_estimator = self.vectors[name], []
            positions = tuple(range(len(vector.stored)))
            for numbers in sets:
                given = [self.fit_labels(number, vector) for number in numbers]
                lists = list(dict.fromkeys(one.labels for one in given if one.labels is not None))
                some_lack_labels = any(one.labels is None for one in given)
                if any(lists) and some_lack_labels and all(set(labels) <= set(positions) for labels in lists):
                    vector.counts_from_zero = True
                    lists = list(dict.fromkeys([*lists, positions]))
                by_estimator.append(lists)
            return find_label_order(by_estimator, labelled, length)

        truth = self.data["truth"].transpose("scenario", "parameter").values
        has_records = "scenario_record" in self.data.variables
        texts = self.data["scenario_record"].values.tolist() if has_records else ["{}"] * len(truth)
        for s, used in enumerate(self._sets_in_use()):
            record, sets = json.loads(texts[s]), tuple(tuple(used[e]) for e in sorted(used))
            for name, vector in self.vectors.items():
                values = _true_values(name, record, truth[s, vector.stored])
                labels = _canonical_labels(record.get("truth_labels", {}).get(name))
                vector.truths.append((values, labels))
                vector.orders.append(order(name, sets, labels is not None, len(values)))

    def _list_parameters(self) -> None:
        owner = {p: vector for vector in self.vectors.values() for p in vector.stored}
        for name, p in self.stored.items():
            if p not in owner:
                self._unlabelled[len(self.parameters)] = p
                self.parameters.append(name)
            elif p == (vector := owner[p]).stored[0]:
                vector.name_elements()
                vector.first = len(self.parameters)
                self.parameters += vector.parameters

    def sources(self, scenario: int, number: int, truth_lengths: list[int] | None) -> Array:
        """Return each parameter's stored position, or −1, in a scenario's fits with label set ``number``.

        Give ``truth_lengths``, one for each vector, to get the positions of the truth that was drawn with the
        data.
        """
        found = np.full(len(self.parameters), -1)
        found[list(self._unlabelled)] = list(self._unlabelled.values())
        for k, vector in enumerate(self.vectors.values()):
            order, given = vector.orders[scenario], self.fit_labels(number, vector)
            if truth_lengths is None:
                slots = vector.slots_of_fit(order, given)
            else:
                slots = vector.slots_of_drawn_truth(order, given, truth_lengths[k])
            for slot, p in zip(slots, given.stored or vector.stored, strict=False):
                if slot >= 0:
                    found[vector.first + slot] = p
        return found

    def truth(self) -> Array:
        """Return the true values as (scenario, parameter), lined up like the estimates."""
        stored = self.data["truth"].transpose("scenario", "parameter").values
        table = np.full((len(stored), len(self.parameters)), np.nan)
        table[:, list(self._unlabelled)] = stored[:, list(self._unlabelled.values())]
        for vector in self.vectors.values():
            for s, (order, (values, labels)) in enumerate(zip(vector.orders, vector.truths, strict=True)):
                for slot, value in zip(
                    vector.slots_of_truth(order, labels, len(values)), values, strict=False
                ):
                    if slot >= 0:
                        table[s, vector.first + slot] = value
        return table

    def coordinates(self, taken: set[str]) -> tuple[dict[str, str], dict[str, xr.Variable]]:
        """Return the name of each curve's coordinate, which avoids ``taken``, and the values by that name."""
        names: dict[str, str] = {}
        tables: dict[str, Array] = {}
        for vector in self.vectors.values():
            if not vector.is_curve:
                continue
            name = (vector.coordinate or "x").lstrip(":")
            while name in taken:
                name += "_index"
            names[vector.name] = name
            if name not in tables:
                tables[name] = np.full((len(vector.orders), len(self.parameters)), np.nan)
            for s, order in enumerate(vector.orders):
                slots = np.array(vector.slots(order, order.labels), dtype=int)
                tables[name][s, vector.first + slots] = order.labels
        return names, {name: _coordinate_variable(table) for name, table in tables.items()}

    @property
    def moves_values(self) -> bool:
        by_label = any(order.by_label for vector in self.vectors.values() for order in vector.orders)
        return by_label or self.parameters != list(self.stored)


def _element_index(element: str) -> list[int]:
    """Return an element's indices, such as [1, 2] for m[1,2]."""
    return [int(number) for number in re.findall(r"\d+", element.rpartition("[")[2])]


def _true_values(name: str, record: dict[str, dict[str, object]], stored: Array) -> list[float]:
    """Return a vector's true values by position.

    The scenario's record has them all, whereas the stored truth ends with the longest estimate.
    """
    held = list(stored[: np.flatnonzero(~np.isnan(stored)).max(initial=-1) + 1])
    given, factor = record.get("truth", {}), record.get("factors", {}).get(name)
    elements = sorted((key for key in given if key.startswith(f"{name}[")), key=_element_index)
    values = [given[key] for key in elements] or (factor if isinstance(factor, list) else [])
    is_matrix = bool(elements) and len(_element_index(elements[0])) > 1
    if len(values) <= len(held) and not is_matrix:
        return held
    return [float(value) if isinstance(value, int | float) else math.nan for value in values]


def _coordinate_variable(table: Array) -> xr.Variable:
    """Make a variable of a (scenario, parameter) table, without the first axis if the scenarios agree."""
    highest = np.fmax.reduce(table, axis=0)
    if ((table == highest) | np.isnan(table)).all():
        return xr.Variable("parameter", highest)
    return xr.Variable(("scenario", "parameter"), table)


class _MatchedField(BackendArray):
    """One field of the fits, rearranged as it is read."""

    def __init__(self, matching: _ElementMatching, name: str) -> None:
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
            keys_of_fit += [_vector_lengths(stored, vector.stored) for vector in matching.vectors.values()]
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
    if not {"element_labels", "label_set_record"} <= set(data.variables) or "label_set" not in data.dims:
        return data
    with reporting_damage(data.encoding.get("source", "The store")):
        matching = _ElementMatching(data)
    result = data.drop_dims("label_set").drop_vars("element_labels")
    if matching.vectors:
        if matching.moves_values:
            result = result.drop_dims("parameter")
            result = result.assign_coords(parameter=np.array(matching.parameters, dtype=object))
            for name, variable in data.data_vars.items():
                if set(variable.dims) == set(PARAMETER_DIMENSIONS):
                    lazy = indexing.LazilyIndexedArray(_MatchedField(matching, str(name)))
                    result[name] = xr.Variable(PARAMETER_DIMENSIONS, lazy, encoding=variable.encoding)
        result["truth"] = ("scenario", "parameter"), matching.truth()
    options = {name for entry in data.attrs.get("estimators", {}).values() for name in entry.get("swept", {})}
    curves, coordinates = matching.coordinates({*map(str, data.variables), *RESERVED_NAMES, *options})
    drawn = "replication_truth" in data.data_vars
    notes = {
        vector.name: {"notes": list(matching_notes(vector, drawn)), "labels": labels_in_order(vector)}
        for vector in matching.labelled
    }
    result = result.assign_coords(coordinates).assign_attrs(curves=curves, labelled=notes)
    result.encoding = dict(data.encoding)
    return result
