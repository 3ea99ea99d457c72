"""Work out where each element of a store's labelled vectors belongs, from the labels that fits gave.

A label set is the labels of all of one fit's vectors. The store keeps each distinct set once, under a number.
"""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from simsweep.analysis.reading.label_order import LabelOrder, Labels, find_label_order
from simsweep.analysis.reading.labelled_vector import FitLabels, LabelledVector
from simsweep.analysis.reading.slabs import chunk_slices
from simsweep.core.arrays import Array
from simsweep.core.elements import element_names, read_labels
from simsweep.core.fields import FIT_DIMENSIONS
from simsweep.core.result import Status
from simsweep.core.rounding import intended_numbers
from simsweep.core.values import canonical, is_number, show


def _scenario_records(data: xr.Dataset) -> list[dict[str, Any]]:
    if "scenario_record" not in data.variables:
        return [{}] * data.sizes["scenario"]
    return [json.loads(text) for text in data["scenario_record"].values.tolist()]


def _label_lists(data: xr.Dataset, records: list[dict[str, Any]]) -> dict[str, set[Labels]]:
    """Return, by vector, the distinct lists of labels that any fit or any truth has."""
    lists = defaultdict(set)
    for text in data["label_set_record"].values.tolist():
        for name, labels in read_labels(text).items():
            lists[name].add(labels.items)
    for record in records:
        for name, items in record.get("truth_labels", {}).items():
            lists[name].add(tuple(items))
    return lists


def labels_may_vary(data: xr.Dataset) -> bool:
    """Whether any vector may have different labels in two places. This reads no fits."""
    for first, *others in _label_lists(data, _scenario_records(data)).values():
        # Such labels may be a shuffle or a part of those of a Series with the default index, which has none.
        are_positions = all(not isinstance(label, str) and label >= 0 and label % 1 == 0 for label in first)
        if others or (are_positions and first != tuple(range(len(first)))):
            return True
    return False


class ElementMatching:
    """The map from a store's parameters, held by position, to parameters that are lined up by label."""

    def __init__(self, data: xr.Dataset) -> None:
        self.data = data
        self.stored = {name: p for p, name in enumerate(data["parameter"].values.tolist())}
        self._records = _scenario_records(data)
        #: By vector, the number that each label with a rounding error stands for.
        self._intended = {
            name: intended_numbers(label for labels in lists for label in labels)
            for name, lists in _label_lists(data, self._records).items()
        }
        sets = zip(data["label_set"].values.tolist(), data["label_set_record"].values.tolist(), strict=True)
        self.label_sets = {number: dict(self._read_set(text)) for number, text in sets}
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

    def _canonical_labels(self, vector: str, values: Sequence[Any] | None) -> Labels | None:
        """Return the values as labels. Numbers that differ only by rounding become the same label."""
        if values is None:
            return None
        plain = (canonical(self._intended[vector].get(value, value)) for value in values)
        return tuple(value if is_number(value) and value == value else show(value) for value in plain)

    def _read_set(self, text: str) -> Iterator[tuple[str, FitLabels]]:
        for name, labels in read_labels(text).items():
            shape = tuple(len(axis.items) for axis in labels.axes)
            stored = (
                tuple(self.stored.get(element, -1) for element in element_names(name, shape)) if shape else ()
            )
            yield name, FitLabels(self._canonical_labels(name, labels.items), stored, labels.name)

    def _labelled_vectors(self) -> Iterator[LabelledVector]:
        by_vector = defaultdict(list)
        for one in self.label_sets.values():
            for name, given in one.items():
                by_vector[name].append(given)
        for name, all_given in by_vector.items():
            in_matrix = {p for given in all_given for p in given.stored if p >= 0}
            parameters = list(self.stored) if in_matrix else []
            stored = sorted(in_matrix, key=lambda p: _element_index(parameters[p]))
            if not in_matrix:
                stored = self._stored_elements(name, max(len(given.labels or ()) for given in all_given))
            if stored:
                coordinate = next((given.name for given in all_given if given.name), None)
                yield LabelledVector(name, stored, coordinate, is_matrix=bool(in_matrix))

    def _stored_elements(self, name: str, length: int) -> list[int]:
        """Return the stored parameter of each position of a vector, or −1 where a selection left it out."""
        stored = [self.stored.get(f"{name}[{k}]", -1) for k in range(length)]
        while (parameter := f"{name}[{len(stored)}]") in self.stored:
            stored.append(self.stored[parameter])
        while stored and stored[-1] < 0:
            stored.pop()
        return stored

    def _sets_in_use(self) -> list[dict[int, dict[int, int]]]:
        """Return, by scenario and estimator, the label sets of the fits that have values.

        Each set's number maps to a replication that has it.
        """
        numbers, status = (
            self.data[name].variable.transpose(*FIT_DIMENSIONS) for name in ("element_labels", "status")
        )
        used: list[dict[int, dict[int, int]]] = [defaultdict(dict) for _ in range(status.shape[0])]
        for rows, columns, fits in chunk_slices(status):
            has_values = np.isin(status[rows, columns, fits].values, [Status.OK, Status.NOT_CONVERGED])
            sets = numbers[rows, columns, fits].values
            repeats = np.zeros_like(has_values)
            repeats[..., 1:] = has_values[..., :-1] & (sets[..., 1:] == sets[..., :-1])
            new = has_values & ~repeats
            for (s, e, r), number in zip(np.argwhere(new).tolist(), sets[new].tolist(), strict=True):
                used[rows.start + s][columns.start + e][number] = fits.start + r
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
        for s, (record, used) in enumerate(zip(self._records, self._sets_in_use(), strict=True)):
            sets = tuple(tuple(used[e]) for e in sorted(used))
            for name, vector in self.vectors.items():
                values = _true_values(name, record, np.append(truth[s], np.nan)[vector.stored])
                labels = self._canonical_labels(name, record.get("truth_labels", {}).get(name))
                vector.truths.append((values, labels))
                vector.orders.append(order(name, sets, labels is not None, len(values)))
                self._note_fits_without_labels(vector, s, used)

    def _note_fits_without_labels(
        self, vector: LabelledVector, scenario: int, used: dict[int, dict[int, int]]
    ) -> None:
        order = vector.orders[scenario]
        for e, sets in used.items():
            r = next(
                (r for number, r in sets.items() if self.fit_labels(number, vector).labels is None), None
            )
            if r is None:
                continue
            vector.shortest_without_labels = min(vector.shortest_without_labels, len(order.labels))
            # A fit without labels may also lack the vector. One fit of each estimator is read to tell.
            name = str(self.data["estimator"].values[e])
            if order.by_label and not vector.counts_from_zero and name not in vector.gives_no_labels:
                fit = self.data["estimate"].variable.isel(
                    scenario=scenario, estimator=e, replication=r, parameter=vector.held
                )
                vector.gives_no_labels[name] = not np.isnan(fit.values).all()

    def _list_parameters(self) -> None:
        owner = {p: vector for vector in self.vectors.values() for p in vector.held}
        for name, p in self.stored.items():
            if p not in owner:
                self._unlabelled[len(self.parameters)] = p
                self.parameters.append(name)
            elif p == (vector := owner[p]).held[0]:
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

    def parameters_to_keep(self) -> list[int]:
        """Return the positions in ``parameters``, without the elements that a selection has left out."""
        unmoved = [vector for vector in self.vectors.values() if not vector.is_matched_by_label]
        absent = {name for vector in unmoved for name in vector.parameters} - self.stored.keys()
        return [p for p, name in enumerate(self.parameters) if name not in absent]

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
