"""Stack the data of several replications along a new first axis, for a vectorized estimator."""

import dataclasses
import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from simsweep.fitting.calling.caller import DataSet
from simsweep.fitting.isolation.copies import private_copy
from simsweep.fitting.returns.forms import MalformedError


class FlatData(NamedTuple):
    """One data set, split into a flat list of its arrays and the nesting (``form``) that held them."""

    #: None for a bare array. Otherwise the container's type, its keys if any, and the forms of its parts.
    form: object
    arrays: list[Any]

    @property
    def layout(self) -> object:
        """Data sets can be stacked if this is the same for all of them, and then none changes its type.

        Only text may differ in its type, which is its length.
        """
        return self.form, [
            (type(array), array.shape, array.dtype.kind if array.dtype.kind in "US" else array.dtype)
            for array in self.arrays
        ]


class Stack(DataSet):
    """Data sets of one layout, which an estimator gets as one. ``data`` has the `FlatData` of each."""

    @classmethod
    def of(cls, data_sets: Sequence[DataSet]) -> "Stack":
        first, replications = data_sets[0], [each.replication for each in data_sets]
        data = [flat_data_of(each) for each in data_sets]
        return cls(
            first.scenario, first.replication, data, failure=first.failure, stacked_replications=replications
        )

    def __len__(self) -> int:
        return len(self.stacked_replications)

    def own_copy(self) -> object:
        """Return data of the same form as one data set, in which each array has a new first axis."""
        columns = zip(*(flat.arrays for flat in self.data), strict=True)
        return _put_together(self.data[0].form, map(_stack_arrays, columns))

    def part(self, first: int, size: int) -> "Stack":
        """Return some of the data sets as a stack. The part is kept, so that a sweep can share its call."""

        def cut() -> Stack:
            replications = self.stacked_replications[first : first + size]
            data = self.data[first : first + size]
            return Stack(self.scenario, replications[0], data, stacked_replications=replications)

        return self.compute_once(("part", first, size), cut)


def flat_data_of(data_set: DataSet) -> FlatData:
    """Return a copy of a data set's arrays. Call this before the next draw, which may overwrite them."""
    if data_set.flat is None:
        arrays: list[Any] = []
        data_set.flat = FlatData(None if data_set.failure else _take_apart(data_set.data, arrays), arrays)
    return data_set.flat


def split_by_shape(data_sets: Sequence[DataSet]) -> Iterator[list[DataSet]]:
    """Yield each run of data sets that can be stacked. A data set whose model failed stands alone."""
    for _, group in itertools.groupby(
        data_sets, lambda each: each.replication if each.failure else flat_data_of(each).layout
    ):
        yield list(group)


def _stack_arrays(arrays: Sequence[Any]) -> object:
    stack = np.ma.stack(arrays) if np.ma.isMaskedArray(arrays[0]) else np.array(arrays)
    return _with_own_cells(stack) if stack.dtype.hasobject else stack


def _with_own_cells(array: Any) -> Any:
    """Copy the objects in an array, such as lists, which a model or a method may change in place."""
    try:
        return private_copy(array)
    except Exception:
        return array


def _take_apart(data: Any, arrays: list[Any]) -> object:
    """Append copies of the arrays in the data to ``arrays``, and return the form that holds them."""
    kind = type(data)
    if kind is np.ndarray or np.ma.isMaskedArray(data):
        array = data.copy()
    elif isinstance(data, dict):
        return dict, tuple(data), tuple([_take_apart(part, arrays) for part in data.values()])
    elif hasattr(data, "columns") and hasattr(data, "__getitem__") and not isinstance(data, tuple):
        return _take_apart(_columns_of(data), arrays)
    elif isinstance(data, tuple) or (isinstance(data, list) and not all(map(np.isscalar, data))):
        return kind, None, tuple([_take_apart(part, arrays) for part in data])
    elif dataclasses.is_dataclass(data):
        names = tuple(getattr(data, "__dict__", None) or [field.name for field in dataclasses.fields(data)])
        return kind, names, tuple([_take_apart(getattr(data, name), arrays) for name in names])
    elif isinstance(data, list) and len({isinstance(item, str) for item in data}) > 1:
        array = np.array(data, dtype=object)  # NumPy would turn its numbers into text
    elif np.isscalar(data) or isinstance(data, list) or hasattr(data, "__array__"):
        array = np.array(data)
    else:
        raise MalformedError(
            f"is vectorized, but the data hold a {kind.__name__}, which cannot be stacked. Let the model"
            " return arrays, numbers or a DataFrame, alone or in a tuple or a dictionary."
        )
    arrays.append(_with_own_cells(array) if array.dtype.hasobject else array)
    return None


def _columns_of(frame: Any) -> dict[object, Any]:
    """Return a DataFrame as a dictionary of its columns. Arrow's tables list the names separately."""
    names = list(frame.column_names if hasattr(type(frame), "column_names") else frame.columns)
    if repeated := [name for name, uses in Counter(names).items() if uses > 1]:
        raise MalformedError(
            f"is vectorized, and gets a DataFrame as a dictionary of its columns, but the data have several"
            f" columns named {repeated[0]!r}. Give each its own name."
        )
    return dict(frame.items()) if hasattr(frame, "items") else {name: frame[name] for name in names}


def _put_together(form: Any, arrays: Iterator[Any]) -> object:
    if form is None:
        return next(arrays)
    kind, keys, forms = form
    parts = [_put_together(part, arrays) for part in forms]
    if keys is None:
        return kind(*parts) if hasattr(kind, "_fields") else kind(parts)
    if kind is dict:
        return dict(zip(keys, parts, strict=True))
    instance = object.__new__(kind)
    for key, part in zip(keys, parts, strict=True):
        object.__setattr__(instance, key, part)  # the dataclass may be frozen
    return instance
