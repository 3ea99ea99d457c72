"""Stack the data of several replications along a new first axis, for a vectorized estimator."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from simsweep.fitting.returns.forms import MalformedError


class FlatData(NamedTuple):
    """One data set, split into a flat list of its arrays and the nesting (``form``) that held them."""

    #: None for a bare array. Otherwise the container's type, its keys if any, and the forms of its parts.
    form: object
    arrays: list[Any]

    @property
    def layout(self) -> object:
        """Data sets can be stacked if this is the same for all of them."""
        return self.form, [(array.shape, array.dtype.kind) for array in self.arrays]


def flatten_data(data: object) -> FlatData:
    """Take a data set apart. Its arrays are copied, since a model may fill the same array each time."""
    arrays: list[Any] = []
    return FlatData(_take_apart(data, arrays), arrays)


def stack_data(data_sets: Sequence[FlatData]) -> object:
    """Return data of the same form as one data set, in which each array has a new first axis."""
    columns = zip(*(flat.arrays for flat in data_sets), strict=True)
    stacks = (
        np.ma.stack(column) if np.ma.isMaskedArray(column[0]) else np.array(column) for column in columns
    )
    return _put_together(data_sets[0].form, stacks)


def _take_apart(data: Any, arrays: list[Any]) -> object:
    """Append the arrays in the data to ``arrays``, and return the form that holds them."""
    kind = type(data)
    if kind is np.ndarray or np.ma.isMaskedArray(data):
        arrays.append(data.copy())
        return None
    if isinstance(data, dict) or hasattr(data, "columns"):  # a DataFrame becomes a dictionary of its columns
        return dict, tuple(data.keys()), tuple(_take_apart(part, arrays) for _, part in data.items())
    if isinstance(data, tuple) or (isinstance(data, list) and not all(map(np.isscalar, data))):
        return kind, None, tuple([_take_apart(part, arrays) for part in data])
    if dataclasses.is_dataclass(data):
        return kind, tuple(vars(data)), tuple(_take_apart(part, arrays) for part in vars(data).values())
    if not (np.isscalar(data) or isinstance(data, list) or hasattr(data, "__array__")):
        raise MalformedError(
            f"is vectorized, but the data hold a {kind.__name__}, which cannot be stacked. Let the model"
            " return arrays, numbers or a DataFrame, alone or in a tuple or a dictionary."
        )
    arrays.append(np.array(data))
    return None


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
    vars(instance).update(zip(keys, parts, strict=True))
    return instance
