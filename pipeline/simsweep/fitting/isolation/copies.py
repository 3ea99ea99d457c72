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

_IMMUTABLE_TYPES = {int, float, bool, str, bytes, complex, type(None), range, np.float64, np.int64}
_GLOBAL_GENERATORS = {id(generator): generator for generator in global_generators()}


def private_copy(value: Any, shared: Iterable[object] = ()) -> Any:
    """Return a deep copy, but for the objects in ``shared``. Raises if the value cannot be copied."""
    if type(value) is np.ndarray and not value.dtype.hasobject:
        return value.copy("K")
    return _copy(value, _GLOBAL_GENERATORS | {id(item): item for item in shared}, set())


def bytes_in(value: object, depth: int = 0) -> int:
    """Estimate the size of a value, counting only its arrays and DataFrames."""
    if isinstance(value, np.ndarray) or _is_pandas(value):
        return 8 * value.size  # type: ignore[attr-defined]
    return sum(bytes_in(part, depth + 1) for part in _parts(value)) if depth < 6 else 0


def _copy(value: Any, memo: dict[int, Any], in_progress: set[int]) -> Any:
    """``memo`` is as for `deepcopy`. ``in_progress`` has the ids of the values begun, to detect cycles."""
    kind = type(value)
    if kind in _IMMUTABLE_TYPES or isinstance(value, type | FunctionType | ModuleType):
        return value
    if id(value) in memo:
        return memo[id(value)]
    if id(value) in in_progress:
        return copy.deepcopy(value, memo)
    in_progress.add(id(value))
    if kind is np.ndarray and not value.dtype.hasobject:
        result = value.copy("K")
    elif kind is tuple:
        result = tuple([_copy(item, memo, in_progress) for item in value])
    elif _is_distribution(value):
        result = value
    elif isinstance(value, np.ndarray) or _is_pandas(value):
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


def _is_pandas(value: object) -> bool:
    return hasattr(type(value), "iloc") and hasattr(type(value), "set_flags")


def _is_distribution(value: object) -> bool:
    """Whether the value is a SciPy distribution. Nothing changes one, and copying it is slow."""
    return type(value).__module__.startswith("scipy.stats") and hasattr(value, "random_state")


def _holds_mutable_objects(column: Any) -> bool:
    return column.dtype == object and not _IMMUTABLE_TYPES.issuperset(map(type, column.to_numpy()))
