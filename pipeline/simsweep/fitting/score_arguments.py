"""Make a score's arguments `estimate` and `truth`, as the user's functions returned them.

A row has NaN both for an estimate that was NaN and for a parameter that is not among this fit's estimates,
such as one of another estimator. The field `estimate_shapes` tells the two apart.
"""

import json
import re
from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.batch import ScenarioTruth
from simsweep.core.elements import (
    Label,
    ValuesWithElements,
    VectorLabels,
    element_names,
    flatten_vectors,
    is_a,
    parameter_positions,
    read_labels,
    rebuild_vectors,
    with_labels,
)
from simsweep.core.non_finite_truths import with_non_finite_values
from simsweep.core.result import Draw
from simsweep.fitting.returns.drawn_truth import has_truth
from simsweep.fitting.returns.forms import by_name
from simsweep.fitting.returns.row import FitRow

_NAN_MESSAGE = re.compile(r"the estimate of .* is NaN or infinite")


def returned_estimates(row: FitRow) -> dict[str, Any]:
    """Return a fit's estimates by name: floats, arrays, and a Series or a DataFrame where it gave labels."""
    names, numbers = row.parameters, _estimates_of(row)
    shapes = json.loads(row.shapes) if row.shapes else {}
    returned = ~np.isnan(numbers)
    for name, shape in shapes.items():
        positions = parameter_positions(names).elements
        returned[[positions[element] for element in element_names(name, tuple(shape))]] = True
    if not returned.all():
        names, numbers = tuple(compress(names, returned.tolist())), numbers[returned]
    values = rebuild_vectors(names, numbers, row.labels)
    values.update({name: np.empty(shape) for name, shape in shapes.items() if 0 in shape})
    return values


def _estimates_of(row: FitRow) -> Array:
    given = row.values.get("estimate")
    return np.full(len(row.parameters), np.nan) if given is None else np.array(given, dtype=float)


def lacks_its_shapes(stored: FitRow) -> bool:
    """Whether a stored fit may have returned NaN, but is of a release that did not record where."""
    if stored.shapes or not _NAN_MESSAGE.search(stored.message):
        return False
    return bool(np.isnan(_estimates_of(stored)).any())


def in_layout_of(fresh: FitRow, stored: FitRow) -> FitRow:
    """Return a stored fit's estimates, with the order and the shapes that it has when computed again."""

    def known(row: FitRow) -> dict[str, float]:
        numbers = _estimates_of(row)
        return dict(compress(zip(row.parameters, numbers.tolist(), strict=True), ~np.isnan(numbers)))

    if (numbers := known(stored)).keys() != known(fresh).keys() or stored.labels != fresh.labels:
        raise RuntimeError(
            "the store does not say in what form a fit's estimates were returned, and the fit now comes out"
            " differently. Compute its estimator again with --redo"
        )
    estimates = [numbers.get(name, np.nan) for name in fresh.parameters]
    return fresh._replace(values={**fresh.values, "estimate": estimates})


class OrderWatcher(ValuesWithElements):
    """Values by name that notice whether anything has gone through them in order."""

    order_may_matter = False

    def _in_order(self) -> dict[str, Any]:
        self.order_may_matter = self.order_may_matter or len(self) > 1
        return dict(super().items())

    def __iter__(self) -> Iterator[str]:
        return iter(self._in_order())

    def __reversed__(self) -> Iterator[str]:
        return reversed(self._in_order())

    def keys(self) -> Any:
        return self._in_order().keys()

    def values(self) -> Any:
        return self._in_order().values()

    def items(self) -> Any:
        return self._in_order().items()


class TrueValues:
    """A scenario's truth, from which each call of a score gets a copy of its own."""

    def __init__(self, truth: ScenarioTruth) -> None:
        numbers, self._labels = with_non_finite_values(truth.values, truth.labels)
        self._names, self._numbers = tuple(numbers), np.array(list(numbers.values()), dtype=float)

    def for_fit(self, draw: Draw, labels_of_fit: str) -> dict[str, Any]:
        """Return the scenario's truth, with whatever the model drew for this replication in its place.

        A truth that would come as an array gets its labels back where the fit has its own in another order.
        """
        values, labels = rebuild_vectors(self._names, self._numbers.copy(), self._labels), dict(self._labels)
        for name, value in by_name(draw.truth, "truth").items() if has_truth(draw) else ():
            labels.pop(name, None)
            if isinstance(value, np.ndarray | float) and not np.ma.isMaskedArray(value):
                values[name] = np.array(value, dtype=float) if np.ndim(value) else float(value)
                continue
            numbers, own_labels = flatten_vectors({name: value})
            values.update(rebuild_vectors(tuple(numbers), list(numbers.values()), own_labels))
            if not (numbers or own_labels):
                values[name] = np.empty(0)
            labels |= own_labels or ({name: list(range(len(value)))} if is_a(value, "Series") else {})
        for name, of_fit in read_labels(labels_of_fit).items() if labels and labels_of_fit else ():
            if name in labels and isinstance(values.get(name), np.ndarray):
                values[name] = _in_order_of_fit(values[name], labels[name], of_fit)
        return values


def _in_order_of_fit(true: Array, labels: list[Label], of_fit: VectorLabels) -> object:
    """Return a truth with the estimate's labels if it has the same in another order, or else as it is."""
    items = of_fit.items
    if tuple(labels) == items or set(labels) != set(items):
        return true
    by_label = dict(zip(labels, true.flat, strict=True))
    shape = tuple(len(axis.items) for axis in of_fit.axes) or len(items)
    return with_labels(np.reshape([by_label[label] for label in items], shape), of_fit)
