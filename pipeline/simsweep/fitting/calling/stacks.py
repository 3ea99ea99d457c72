"""Stack the data of several replications along a new first axis, for a vectorized estimator."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from simsweep.fitting.returns.forms import MalformedError


class Flat(NamedTuple):
    """One data set as its arrays, and the tuples and dictionaries around them."""

    form: object
    arrays: list[Any]

    @property
    def layout(self) -> object:
        """Data sets can be stacked if this is the same for all of them."""
        return self.form, [(array.shape, array.dtype.kind) for array in self.arrays]


def flattened(data: object) -> Flat:
    """With copies of the arrays, since a model may fill the same array each time."""
    arrays: list[Any] = []
    return Flat(_form(data, arrays), arrays)


def stacked(data_sets: Sequence[Flat]) -> object:
    columns = zip(*(flat.arrays for flat in data_sets), strict=True)
    stacks = (
        np.ma.stack(column) if np.ma.isMaskedArray(column[0]) else np.array(column) for column in columns
    )
    return _rebuilt(data_sets[0].form, stacks)


def _form(data: Any, arrays: list[Any]) -> object:
    kind = type(data)
    if kind is np.ndarray or np.ma.isMaskedArray(data):
        arrays.append(data.copy())
        return None
    if isinstance(data, dict) or hasattr(data, "columns"):  # a DataFrame becomes a dictionary of its columns
        return dict, tuple(data.keys()), tuple(_form(part, arrays) for _, part in data.items())
    if isinstance(data, tuple) or (isinstance(data, list) and not all(map(np.isscalar, data))):
        return kind, None, tuple([_form(part, arrays) for part in data])
    if dataclasses.is_dataclass(data):
        return kind, tuple(vars(data)), tuple(_form(part, arrays) for part in vars(data).values())
    if not (np.isscalar(data) or isinstance(data, list) or hasattr(data, "__array__")):
        raise MalformedError(
            f"is vectorized, but the data hold a {kind.__name__}, which cannot be stacked. Let the"
            " model return"
            " arrays, numbers or a DataFrame, alone or in a tuple or a dictionary."
        )
    arrays.append(np.array(data))
    return None


def _rebuilt(form: Any, arrays: Iterator[Any]) -> object:
    if form is None:
        return next(arrays)
    kind, keys, forms = form
    parts = [_rebuilt(part, arrays) for part in forms]
    if keys is None:
        return kind(*parts) if hasattr(kind, "_fields") else kind(parts)
    if kind is dict:
        return dict(zip(keys, parts, strict=True))
    instance = object.__new__(kind)
    vars(instance).update(zip(keys, parts, strict=True))
    return instance
