"""Give a function its own copy of some data, so that it cannot change what the next one sees.

`copy.deepcopy` is not enough. It shares the lists inside a DataFrame's cells, drops attributes such as
patsy's `design_info`, and would copy NumPy's global generator out of the seed's reach.
"""

import copy
from collections.abc import Iterable
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from simsweep.code.python.packing import global_generators
from simsweep.fitting.isolation import closures

_IMMUTABLE_TYPES = {int, float, bool, str, bytes, complex, type(None), range, np.float64, np.int64}
_IMMUTABLE_LIBRARY_TYPES = {
    *(("datetime", name) for name in ("date", "datetime", "time", "timedelta")),
    *(("pandas", name) for name in ("NAType", "NaTType", "Timestamp", "Timedelta", "Period")),
    ("decimal", "Decimal"),
    ("fractions", "Fraction"),
}
_GLOBAL_GENERATORS = {id(generator): generator for generator in global_generators()}


def private_copy(value: Any, shared: Iterable[object] = ()) -> Any:
    """Return a deep copy, but for the objects in ``shared``. Raises if the value cannot be copied."""
    if type(value) is np.ndarray and not value.dtype.hasobject:
        return value.copy("K")
    return _copy(value, _GLOBAL_GENERATORS | {id(item): item for item in shared}, set())


def are_immutable(items: Iterable[object]) -> bool:
    """Whether each item is a number, text, a date or the like."""
    return all(
        kind in _IMMUTABLE_TYPES
        or (issubclass(kind, np.generic) and not issubclass(kind, np.void))
        or (kind.__module__.partition(".")[0], kind.__name__) in _IMMUTABLE_LIBRARY_TYPES
        for kind in set(map(type, items))
    )


def _copy(value: Any, memo: dict[int, Any], in_progress: set[int]) -> Any:
    """``memo`` is as for `deepcopy`. ``in_progress`` has the ids of the values begun, to detect cycles."""
    kind = type(value)
    if kind in _IMMUTABLE_TYPES or isinstance(value, type | ModuleType):
        return value
    if kind is FunctionType:
        return _copy_function(value, memo, in_progress)
    if id(value) in memo:
        return memo[id(value)]
    if id(value) in in_progress:
        return copy.deepcopy(value, memo)
    in_progress.add(id(value))
    if kind is np.ndarray and not value.dtype.hasobject:
        result = value.copy("K")
    elif kind is tuple:
        result = tuple([_copy(item, memo, in_progress) for item in value])
    elif is_distribution(value):
        result = value
    elif isinstance(value, np.ndarray) or is_pandas(value):
        result = _copy_array(value, memo, in_progress)
    else:
        for part in _parts(value):  # deepcopy then finds these in the memo
            try:
                _copy(part, memo, in_progress)
            except Exception:
                continue  # the object may leave this part out of its own copy
        result = copy.deepcopy(value, memo)
    memo.setdefault(id(memo), []).append(value)  # a dead object's id would be used again
    return memo.setdefault(id(value), result)


def _copy_function(function: FunctionType, memo: dict[int, Any], in_progress: set[int]) -> Any:
    """Copy the arrays, frames and containers that a nested function holds. It keeps any other object."""

    def is_data(value: object) -> bool:
        return isinstance(value, np.ndarray | list | dict | set) or is_pandas(value)

    if id(function) not in memo and closures.can_change(function, is_data):
        memo[id(function)] = result = closures.empty_copy(function)
        values = closures.held_values(function)
        for position, value in values.items():
            if is_data(value) or type(value) is FunctionType:
                values[position] = _copy(value, memo, in_progress)
        closures.fill_copy(result, values)
    return memo.get(id(function), function)


def _copy_array(value: Any, memo: dict[int, Any], in_progress: set[int]) -> Any:
    def copy_cells(array: Any) -> Any:
        copy_each = np.frompyfunc(lambda cell: _copy(cell, memo, in_progress), 1, 1)
        return copy_each(array, out=np.empty_like(array))

    if isinstance(value, np.ndarray):
        result = copy_cells(value) if value.dtype == object else copy.deepcopy(value)
    else:
        result = value.copy()
        for axis in ("index", "columns")[: value.ndim]:
            setattr(result, axis, getattr(value, axis).copy(deep=True))
        if value.ndim == 1 and _holds_mutable_objects(value):
            result.iloc[:] = copy_cells(value.to_numpy())
        elif value.ndim == 2:
            for k in np.flatnonzero(value.dtypes.to_numpy() == np.dtype(object)).tolist():
                if _holds_mutable_objects(value.iloc[:, k]):
                    result.isetitem(k, copy_cells(value.iloc[:, k].to_numpy()))
    for name, attribute in getattr(value, "__dict__", {}).items():
        if not name.startswith("_"):
            try:
                vars(result)[name] = _copy(attribute, memo, in_progress)
            except Exception:  # such as patsy's DesignInfo, which forbids it
                vars(result)[name] = attribute
    return result


def _parts(value: Any) -> Iterable[object]:
    if isinstance(value, dict):
        return [part for part in value.values() if type(part) not in _IMMUTABLE_TYPES]
    if isinstance(value, list | tuple | set) or type(value).__name__ == "deque":
        return [part for part in value if type(part) not in _IMMUTABLE_TYPES]
    slots = [name for base in type(value).__mro__ for name in getattr(base, "__slots__", ())]
    return [*getattr(value, "__dict__", {}).values(), *(getattr(value, name, None) for name in slots)]


def is_pandas(value: object) -> bool:
    return hasattr(type(value), "iloc") and hasattr(type(value), "set_flags")


def is_distribution(value: object) -> bool:
    """Whether the value is a family of SciPy distributions, such as `norm`, which is slow to copy.

    A frozen distribution is copied around its family, since its parameters can be changed.
    """
    kind = type(value)
    return (
        kind.__module__.startswith("scipy.stats")
        and hasattr(value, "random_state")
        and not kind.__name__.endswith("_frozen")
    )


def _holds_mutable_objects(column: Any) -> bool:
    return column.dtype == object and not are_immutable(column.to_numpy())
