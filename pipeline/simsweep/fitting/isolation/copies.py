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

_UNCHANGING = {int, float, bool, str, bytes, complex, type(None), range, np.float64, np.int64}
_GLOBAL_GENERATORS = {id(generator): generator for generator in global_generators()}


def private_copy(value: Any, shared: Iterable[object] = ()) -> Any:
    """Objects in ``shared`` are not copied. Raises what `deepcopy` does for a value that cannot be."""
    if type(value) is np.ndarray and not value.dtype.hasobject:
        return value.copy("K")
    return _copy(value, _GLOBAL_GENERATORS | {id(item): item for item in shared}, set())


def bytes_in(value: object, depth: int = 0) -> int:
    """Roughly, counting only arrays and DataFrames."""
    if isinstance(value, np.ndarray) or _is_pandas(value):
        return 8 * value.size  # type: ignore[attr-defined]
    return sum(bytes_in(part, depth + 1) for part in _parts(value)) if depth < 6 else 0


def _copy(value: Any, memo: dict[int, Any], open_values: set[int]) -> Any:
    kind = type(value)
    if kind in _UNCHANGING or isinstance(value, type | FunctionType | ModuleType):
        return value
    if id(value) in memo:
        return memo[id(value)]
    if id(value) in open_values:
        return copy.deepcopy(value, memo)
    open_values.add(id(value))
    if kind is np.ndarray and not value.dtype.hasobject:
        result = value.copy("K")
    elif kind is tuple:
        result = tuple([_copy(item, memo, open_values) for item in value])
    elif _is_distribution(value):
        result = value
    elif isinstance(value, np.ndarray) or _is_pandas(value):
        result = _copy_array(value, memo, open_values)
    else:
        for part in _parts(value):  # deepcopy then finds these in the memo
            try:
                _copy(part, memo, open_values)
            except Exception:
                continue  # the object may know how to do without it
        result = copy.deepcopy(value, memo)
    memo.setdefault(id(memo), []).append(value)  # a dead object's id would be used again
    return memo.setdefault(id(value), result)


def _copy_array(value: Any, memo: dict[int, Any], open_values: set[int]) -> Any:
    def cells(array: Any) -> Any:
        return np.frompyfunc(lambda cell: _copy(cell, memo, open_values), 1, 1)(
            array, out=np.empty_like(array)
        )

    if isinstance(value, np.ndarray):
        result = cells(value) if value.dtype == object else copy.deepcopy(value)
    else:
        result = value.copy()
        for axis in ("index", "columns")[: value.ndim]:
            setattr(result, axis, getattr(value, axis).copy(deep=True))
        if value.ndim == 1 and _holds_objects(value):
            result.iloc[:] = cells(value.to_numpy())
        elif value.ndim == 2:
            for k in np.flatnonzero(value.dtypes.to_numpy() == np.dtype(object)).tolist():
                if _holds_objects(value.iloc[:, k]):
                    result.isetitem(k, cells(value.iloc[:, k].to_numpy()))
    for name, attribute in getattr(value, "__dict__", {}).items():
        if not name.startswith("_"):
            try:
                vars(result)[name] = _copy(attribute, memo, open_values)
            except Exception:  # such as patsy's DesignInfo, which forbids it
                vars(result)[name] = attribute
    return result


def _parts(value: Any) -> Iterable[object]:
    if isinstance(value, dict):
        return [part for part in value.values() if type(part) not in _UNCHANGING]
    if isinstance(value, list | tuple | set) or type(value).__name__ == "deque":
        return [part for part in value if type(part) not in _UNCHANGING]
    slots = [name for base in type(value).__mro__ for name in getattr(base, "__slots__", ())]
    return [*getattr(value, "__dict__", {}).values(), *(getattr(value, name, None) for name in slots)]


def _is_pandas(value: object) -> bool:
    return hasattr(type(value), "iloc") and hasattr(type(value), "set_flags")


def _is_distribution(value: object) -> bool:
    """One of SciPy's, which nothing changes and which is slow to copy."""
    return type(value).__module__.startswith("scipy.stats") and hasattr(value, "random_state")


def _holds_objects(column: Any) -> bool:
    return column.dtype == object and not _UNCHANGING.issuperset(map(type, column.to_numpy()))
