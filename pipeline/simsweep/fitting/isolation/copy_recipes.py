"""Take a value apart once, so that copies of it can be made quickly and many times.

A recipe is a pickle of the value's structure. Its arrays, and whatever must not or cannot be copied, stay
outside the pickle as numbered parts. shared_values.py follows the recipe.
"""

import inspect
import io
import pickle
from collections import deque
from contextlib import suppress
from enum import Enum, auto
from functools import partial
from types import FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from simsweep.fitting.isolation import closures
from simsweep.fitting.isolation.copies import are_immutable, is_distribution, is_pandas, private_copy
from simsweep.fitting.isolation.generator_search import is_own_class, reachable
from simsweep.fitting.isolation.generator_states import is_generator

_PLAIN_TYPES = {int, float, bool, complex, bytes, type(None)}
_CONTAINERS = (list, tuple, dict, set, frozenset)
#: The objects of these packages, other than arrays of NumPy, cannot be changed or only describe a formula.
_UNCHANGING_PACKAGES = {"pyarrow", "jax", "jaxlib", "patsy", "formulaic"}
#: Anything shorter is not worth a part of its own.
_MIN_ITEMS = 256
_MIN_INDEX_LENGTH = 10_000
_MIN_BYTES_LEFT_IN_PLACE = 8 << 20


class PartKind(Enum):
    #: Every copy has the object itself: it cannot change, it is seeded for each call, or it has no copy.
    SHARED = auto()
    #: An array of numbers, one that is too small to matter, and an array of objects that cannot change.
    NUMBERS = auto()
    SMALL_ARRAY = auto()
    CELLS = auto()
    #: The position of an array that has been moved to a file.
    IN_FILE = auto()
    #: A list, dictionary or set of objects that cannot change.
    FLAT = auto()
    #: An object that has its own way to copy itself, such as a tensor.
    SELF_COPYING = auto()
    #: The pickle of a long pandas index.
    INDEX = auto()

    def copy(self, part: Any) -> object:
        if self is PartKind.SHARED:
            return part
        if self is PartKind.SELF_COPYING:
            return private_copy(part)
        return part.copy() if self is PartKind.FLAT else part.copy("K")


class CopyRecipe(NamedTuple):
    pickled: bytes
    parts: list[tuple[PartKind, Any]]


def write_recipe(value: object, copies_closures: bool) -> CopyRecipe:
    """Return the recipe of any value. If some object in it has no copy, the rest is copied around it."""
    for is_careful in (False, True):
        with suppress(Exception):
            return _tested_recipe(value, copies_closures, is_careful)
    for _, item in reachable({"": value}, enters_code=False):  # a call that writes to these then fails
        if isinstance(item, np.ndarray):
            item.flags.writeable = False
    return _RecipePickler([], False, False).recipe_of_shared(value)


def _tested_recipe(value: object, copies_closures: bool, is_careful: bool) -> CopyRecipe:
    """Return a recipe, or raise. Some objects can be pickled, and fail only when they are put together."""
    parts: list[tuple[PartKind, Any]] = []
    pickled = _RecipePickler(parts, copies_closures, is_careful).pickled(value)

    class TrialUnpickler(pickle.Unpickler):
        def persistent_load(self, pid: int) -> object:
            kind, part = parts[pid]
            if kind is PartKind.INDEX:
                return TrialUnpickler(io.BytesIO(part)).load()
            return kind.copy(part) if kind in (PartKind.SELF_COPYING, PartKind.FLAT) else part

    TrialUnpickler(io.BytesIO(pickled)).load()
    return CopyRecipe(pickled, parts)


class _RecipePickler(pickle.Pickler):
    def __init__(self, parts: list[tuple[PartKind, Any]], copies_closures: bool, is_careful: bool) -> None:
        """A careful pickler first tests whether each object can be copied, which is slower."""
        self._file = io.BytesIO()
        super().__init__(self._file, pickle.HIGHEST_PROTOCOL)
        self._parts, self._copies_closures, self._is_careful = parts, copies_closures, is_careful
        #: By id, each object that is a part, with its number. Holding the object keeps the id its own.
        self._numbers: dict[int, tuple[int, object]] = {}
        #: By id, the objects to be pickled in their own way, and those to be rebuilt from attributes.
        self._left_to_pickle: dict[int, object] = {}
        self._by_attributes: dict[int, object] = {}

    def pickled(self, value: object) -> bytes:
        self.dump(value)
        return self._file.getvalue()

    def recipe_of_shared(self, value: object) -> CopyRecipe:
        self._numbers[id(value)] = 0, value
        return CopyRecipe(self.pickled(value), [(PartKind.SHARED, value)])

    def persistent_id(self, value: Any) -> int | None:
        if type(value) in _PLAIN_TYPES or (type(value) is str and len(value) < _MIN_ITEMS):
            return None
        if id(value) not in self._numbers:
            if id(value) in self._left_to_pickle or (part := self._as_part(value)) is None:
                return None
            self._numbers[id(value)] = len(self._parts), value
            self._parts.append(part)
        return self._numbers[id(value)][0]

    def _as_part(self, value: Any) -> tuple[PartKind, Any] | None:
        """Return the part that stands for an object, or None if the object belongs in the pickle."""
        kind = type(value)
        if kind in _CONTAINERS:
            if len(value) < _MIN_ITEMS or not are_immutable(value):
                return None
            if kind is dict and not are_immutable(value.values()):
                return None
            return PartKind.SHARED if kind in (tuple, frozenset) else PartKind.FLAT, value
        if issubclass(kind, np.ndarray):
            return _array_as_part(value)
        if kind is FunctionType and self._copies_closures and closures.can_change(value, _is_data):
            return None
        if _is_never_copied(value):
            return PartKind.SHARED, value
        library = kind.__module__.partition(".")[0]
        if library == "pandas" and hasattr(kind, "get_loc") and len(value) >= _MIN_INDEX_LENGTH:
            inner = _RecipePickler(self._parts, self._copies_closures, self._is_careful)
            inner._left_to_pickle[id(value)] = value
            return PartKind.INDEX, inner.pickled(value)
        if is_pandas(value):
            return None
        if kind.__module__ == "statsmodels.base.data":  # unpickled, it would evaluate its formula again
            self._by_attributes[id(value)] = value
        if self._is_careful and id(value) not in self._by_attributes and not self._can_copy(value):
            if _is_plain_holder(kind):
                self._by_attributes[id(value)] = value
            elif not issubclass(kind, (*_CONTAINERS, deque, partial)):
                return PartKind.SHARED, value
        if id(value) in self._by_attributes or library in ("numpy", "pandas", "xarray"):
            return None
        return (PartKind.SELF_COPYING, value) if hasattr(kind, "__deepcopy__") else None

    def _can_copy(self, value: object) -> bool:
        if isinstance(value, MethodType):
            return True
        try:
            _tested_recipe(value, self._copies_closures, is_careful=False)
        except Exception:
            return False
        return True

    def reducer_override(self, value: Any) -> Any:
        kind = type(value)
        if kind is FunctionType:
            return (
                _empty_function,
                (_Uncopied(value),),
                closures.held_values(value),
                None,
                None,
                closures.fill_copy,
            )
        if kind is MethodType:
            return MethodType, (value.__func__, value.__self__)
        if id(value) in self._by_attributes:
            base = next(base for base in (dict, list, SimpleNamespace, object) if issubclass(kind, base))
            items = dict.copy(value) if base is dict else list.copy(value) if base is list else None
            return (
                _new_instance,
                (base, kind),
                (items, object.__getstate__(value)),
                None,
                None,
                _fill_instance,
            )
        if issubclass(kind, np.ndarray) and kind is not np.ndarray:  # as pickled, it would hold its numbers
            attributes = getattr(value, "__dict__", {})
            if kind is np.memmap:
                kind, attributes = np.ndarray, {}
            return _as_subclass, (np.ndarray.view(value, np.ndarray), kind, attributes)
        if is_pandas(value) and id(value) not in self._left_to_pickle:
            # A copy has its columns in the same blocks however the frame was built, as data sets do.
            copy = value.copy()
            self._left_to_pickle[id(copy)] = copy
            return _with_attributes, (copy, {k: v for k, v in vars(value).items() if not k.startswith("_")})
        return NotImplemented


class _Uncopied:
    """Holds a function that the recipe refers to while it copies that function."""

    def __init__(self, function: FunctionType) -> None:
        self.function = function


def _array_as_part(array: Any) -> tuple[PartKind, Any] | None:
    if array is np.ma.masked or _is_best_left_in_place(array):
        return PartKind.SHARED, array
    if type(array) is not np.ndarray:
        return None
    if array.dtype.hasobject and not (array.dtype == object and are_immutable(array.flat)):
        return None
    if array.size < _MIN_ITEMS:
        return PartKind.SMALL_ARRAY, array.copy("K")
    return (PartKind.CELLS, array.copy("K")) if array.dtype.hasobject else (PartKind.NUMBERS, array)


def _is_best_left_in_place(array: Any) -> bool:
    """Whether an array is read-only and might not fit into memory: a mapped file, or overlapping windows."""
    if array.flags.writeable or array.nbytes < _MIN_BYTES_LEFT_IN_PLACE:
        return False
    span = sum((length - 1) * abs(step) for length, step in zip(array.shape, array.strides, strict=True))
    return isinstance(array, np.memmap) or span + array.itemsize < array.nbytes


def _is_never_copied(value: object) -> bool:
    kind = type(value)
    if kind in (str, object, _Uncopied, np.ufunc) or issubclass(kind, type | ModuleType | FunctionType):
        return True
    if issubclass(kind, Enum) or is_generator(value) or is_distribution(value):
        return True
    if kind.__module__.partition(".")[0] in _UNCHANGING_PACKAGES:
        return True
    # A cached or compiled function would lose what it has learnt.
    return callable(value) and inspect.getattr_static(value, "__wrapped__", None) is not None


def _is_plain_holder(kind: type) -> bool:
    """Whether the objects of a class are no more than their attributes and items."""
    # With `__del__`, the end of a copy might close the file or connection that it shares with the original.
    return not hasattr(kind, "__del__") and all(
        base in (object, dict, list, SimpleNamespace)
        or base.__module__ in ("abc", "typing", "collections.abc")
        or is_own_class(base)
        for base in kind.__mro__
    )


def _is_data(value: object) -> bool:
    return not (are_immutable([value]) or _is_never_copied(value))


# A recipe calls the rest.


def _empty_function(held: _Uncopied) -> FunctionType:
    return closures.empty_copy(held.function)


def _new_instance(base: Any, kind: type) -> object:
    return base.__new__(kind)


def _fill_instance(instance: Any, state: tuple[Any, Any]) -> None:
    items, attributes = state
    if items:
        (dict.update if isinstance(items, dict) else list.extend)(instance, items)
    for group in attributes if isinstance(attributes, tuple) else [attributes]:  # the second has the slots
        for name, item in (group or {}).items():
            object.__setattr__(instance, name, item)


def _as_subclass(array: Any, kind: type, attributes: dict[str, object]) -> object:
    return _with_attributes(array.view(kind), attributes)


def _with_attributes(value: Any, attributes: dict[str, object]) -> Any:
    if attributes:
        vars(value).update(attributes)
    return value
