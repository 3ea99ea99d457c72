"""Measure how far a fit from a shared call lies from the fit of a single call."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from simsweep.core.agreement import numbers_agree
from simsweep.core.arrays import Array
from simsweep.core.fields import FIELDS, PARAMETER_DIMENSIONS
from simsweep.core.result import Status
from simsweep.fitting.returns.row import FitRow

#: So many separate names are taken for the coefficients of one model, and share one scale.
_MIN_NAMES_IN_ONE_SCALE = 10
#: A number that hardly varies between data sets is measured against this fraction of its size.
_MIN_RANGE = 1e-3
_COMPARED_FIELDS = [name for name in FIELDS if name != "bound_reported"]


class Difference(NamedTuple):
    """The largest difference between two fits."""

    #: As a fraction of the number's scale. It is 0 if they agree up to rounding, and infinite if they differ
    #: in something that has no scale: a status, a flag, a label, or whether a value is missing.
    size: float = 0.0
    #: The rest of a sentence about the shared fit, as in "has the estimate 1 for mu, but alone it has 2".
    text: str = ""


class Yardstick:
    """Compares fits on the scale of some fits of the same kind.

    A solver's error does not shrink with an estimate that falls near zero, so a relative error would mislead.
    """

    def __init__(self, rows: Sequence[FitRow] = (), by_range: bool = False) -> None:
        """The scale is the size of the numbers in ``rows``, or with ``by_range`` how much they vary."""
        self._rows, self._by_range = rows, by_range
        self._scales: dict[tuple[str, tuple[str, ...]], Array] = {}

    def compare(self, shared: FitRow, alone: FitRow) -> Difference:
        if min(shared.status, alone.status) >= Status.FAILED:
            return Difference()
        if max(shared.status, alone.status) >= Status.FAILED:
            return _status_difference(shared, alone)
        if shared.labels != alone.labels:
            return Difference(math.inf, "has other labels on its vectors than it has alone")
        parameters = shared.parameters
        if parameters != alone.parameters:
            parameters = tuple(dict.fromkeys(parameters + alone.parameters))
        fields = [field for field in _COMPARED_FIELDS if field in shared.values or field in alone.values]
        found = [self._compare_field(field, parameters, shared, alone) for field in fields]
        if shared.status != alone.status:
            found.append(_status_difference(shared, alone))
        return max(found, key=lambda difference: difference.size, default=Difference())

    def _compare_field(
        self, field: str, parameters: tuple[str, ...], shared: FitRow, alone: FitRow
    ) -> Difference:
        ours, theirs = _column(shared, field, parameters), _column(alone, field, parameters)
        differs = ~numbers_agree(ours, theirs)
        if not differs.any():
            return Difference()
        with np.errstate(all="ignore"):
            scale = self._scale(field, parameters)
            scale = np.where(scale > 0, scale, np.maximum(abs(ours), abs(theirs)))
            sizes = np.where(differs, np.nan_to_num(abs(ours - theirs) / scale, nan=math.inf), 0)
        p, name = int(sizes.argmax()), field.replace("_", " ")
        subject = f" for {parameters[p]}" if FIELDS[field].dimensions == PARAMETER_DIMENSIONS else ""
        if FIELDS[field].dtype == "bool":
            return Difference(math.inf, f"has another flag '{name}'{subject} than it has alone")
        return Difference(
            float(sizes[p]), f"has the {name} {ours[p]:.7g}{subject}, but alone it has {theirs[p]:.7g}"
        )

    def _scale(self, field: str, parameters: tuple[str, ...]) -> Array:
        """Return the scale of each parameter, which the elements of a vector share. It is 0 if unknown."""
        if (field, parameters) not in self._scales:
            rows = self._rows or [FitRow(Status.FAILED)]
            table = np.array([_column(row, field, parameters) for row in rows])
            table[~np.isfinite(table)] = math.nan
            scale = np.fmax.reduce(abs(table))
            if self._by_range:
                scale = np.fmax(np.fmax.reduce(table) - np.fmin.reduce(table), _MIN_RANGE * scale)
            if FIELDS[field].dimensions == PARAMETER_DIMENSIONS:
                vectors, largest = _vector_numbers(parameters), np.zeros(len(parameters))
                np.fmax.at(largest, vectors, scale)
                scale = largest[vectors]
            self._scales[field, parameters] = np.nan_to_num(scale)
        return self._scales[field, parameters]


def rows_differ(one: FitRow, other: FitRow) -> bool:
    """Whether two fits differ by more than rounding."""
    return Yardstick().compare(one, other).size > 0


def _status_difference(shared: FitRow, alone: FitRow) -> Difference:
    why = f" ({alone.message})" if alone.status >= Status.FAILED else ""
    return Difference(math.inf, f"is {shared.status.label}, but alone it is {alone.status.label}{why}")


def _column(row: FitRow, field: str, parameters: tuple[str, ...]) -> Array:
    """Return a field's numbers for these parameters, as a store would hold them."""
    fill = FIELDS[field].fill
    if FIELDS[field].dimensions != PARAMETER_DIMENSIONS:
        return np.array([row.values.get(field, fill)], dtype=float)
    if field not in row.values:
        return np.full(len(parameters), fill, dtype=float)
    if row.parameters == parameters:
        return np.asarray(row.values[field], dtype=float)
    by_name = dict(zip(row.parameters, row.values[field], strict=True))
    return np.array([by_name.get(name, fill) for name in parameters], dtype=float)


@lru_cache(16)
def _vector_numbers(parameters: tuple[str, ...]) -> Array:
    """Number the vectors, and return for each parameter the number of the one that it belongs to."""
    stems, numbers = np.unique([name.partition("[")[0] for name in parameters], return_inverse=True)
    return numbers if len(stems) < _MIN_NAMES_IN_ONE_SCALE else np.zeros_like(numbers)
