"""Send a user's object to another process, so that it works there as it does here."""

import functools
import io
import pickle
import random
import re
import sys
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from simsweep.code.packed import Packed
from simsweep.core.installation import is_in_installed_package
from simsweep.core.private_names import NUMPY_GLOBAL_GENERATOR

_CACHED_FUNCTION_TYPE = type(functools.cache(len))
_MAX_NESTING_DEPTH = 8
#: The classes of a script or a notebook that have been packed.
_PACKED_CLASSES: weakref.WeakSet[type] = weakref.WeakSet()


class PackedWithDependencies(NamedTuple):
    packed: Packed
    #: The global variables that travel with the object only because a formula names them.
    formula_variables: dict[str, object]
    #: The modules that unpacking the object will import.
    modules: list[str]


def pack(value: object, texts: Iterable[str] = ()) -> Packed:
    return pack_with_dependencies(value, texts).packed


def pack_with_dependencies(value: object, texts: Iterable[str]) -> PackedWithDependencies:
    """Pickle an object, and report what it depends on.

    A script's function takes along the globals that its code uses. That misses `np` in "y ~ np.log(x)" and
    `K` in `query("x > @K")`, so those are looked for in its strings and in ``texts``.
    """
    formula_globals: dict[FunctionType, dict[str, object]] = {}
    while True:
        pickler = _RecordingPickler(file := io.BytesIO())
        pickler.dump((value, list(formula_globals.items())))
        new = [function for function in pickler.functions if function not in formula_globals]
        formula_globals |= {function: _globals_in_formulas(function, texts) for function in new}
        if not any(formula_globals[function] for function in new):
            everything = {name: item for scope in formula_globals.values() for name, item in scope.items()}
            packed = Packed(unpickle, (file.getvalue(),))
            return PackedWithDependencies(packed, everything, sorted(pickler.modules))


@contextmanager
def classes_put_back() -> Iterator[None]:
    """Leave a script's classes as they were, however they are unpacked and used in a `with` block.

    In the process that packed a class, cloudpickle unpacks it into the class itself. Its methods would then
    be copies, which see the script's variables as they were when it was packed.
    """
    before = {kind: dict(vars(kind)) for kind in _PACKED_CLASSES}
    try:
        yield
    finally:
        for kind, members in before.items():
            for name in vars(kind).keys() - members.keys():
                type.__delattr__(kind, name)
            for name, member in members.items():
                if vars(kind).get(name) is not member:
                    type.__setattr__(kind, name, member)


def is_importable(value: object) -> bool:
    """Whether another process can find it by its module and name."""
    module, name = getattr(value, "__module__", None), getattr(value, "__qualname__", None)
    if not isinstance(module, str) or not isinstance(name, str) or module == "__main__":
        return False
    found: object = sys.modules.get(module)
    for step in name.split("."):
        found = getattr(found, step, None)
    return found is value


@functools.cache
def global_generators() -> tuple[object, object]:
    """The objects behind `np.random.normal` and `random.random`."""
    return NUMPY_GLOBAL_GENERATOR.require().__self__, random.random.__self__  # type: ignore[attr-defined]


def strings_in(value: object, depth: int = 0) -> Iterator[str]:
    """Yield the strings among the constants of compiled code, or in nested lists and dictionaries."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, CodeType):
        yield from strings_in(value.co_consts, depth)
    elif isinstance(value, dict | list | tuple | set | frozenset) and depth < _MAX_NESTING_DEPTH:
        for item in value.values() if isinstance(value, dict) else value:
            yield from strings_in(item, depth + 1)


class _RecordingPickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        #: The functions that travel by value.
        self.functions: list[FunctionType] = []
        #: The modules that define the objects in the pickle.
        self.modules: set[str] = set()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(module := _module_of(value), str):
            self.modules.add(module)
        for position, generator in enumerate(global_generators()):
            if value is generator:  # a SciPy distribution holds it, and a copy would escape the seed
                return _global_generator, (position,)
        if isinstance(value, _CACHED_FUNCTION_TYPE) and not is_importable(value):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, FunctionType) and not is_importable(value):
            self.functions.append(value)
        reduced = super().reducer_override(value)
        if isinstance(value, type) and reduced is not NotImplemented and not is_importable(value):
            _PACKED_CLASSES.add(value)
        return reduced


def _module_of(value: Any) -> object:
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, np.ufunc):  # SciPy's special functions do not name their module
        return pickle.whichmodule(value, value.__name__)  # type: ignore[attr-defined]
    return getattr(value, "__module__", None)


def _globals_in_formulas(function: FunctionType, texts: Iterable[str]) -> dict[str, object]:
    scope, code = function.__globals__, function.__code__
    if scope.get("__name__") in sys.modules and is_in_installed_package(str(scope.get("__file__"))):
        return {}  # a library's own closure
    cells = [cell.cell_contents for cell in function.__closure__ or () if "empty" not in repr(cell)]
    reached = [
        code,
        function.__defaults__,
        function.__kwdefaults__,
        cells,
        [scope.get(k) for k in code.co_names],
    ]
    formulas = [text for text in [*strings_in(reached), *texts] if re.search(r"[~@(]", text)]
    words = {
        word for text in formulas if text != function.__doc__ for word in re.findall(r"[^\W\d]\w*", text)
    }
    return {word: scope[word] for word in sorted(words) if word in scope and _should_be_packed(scope[word])}


def _should_be_packed(value: object) -> bool:
    if type(value).__module__.partition(".")[0] in ("simsweep", "xarray", "distributed"):
        return False  # such as the results of the last run, which no formula means
    try:
        _RecordingPickler(io.BytesIO()).dump(value)
    except Exception:
        return False
    return True


def unpickle(content: bytes) -> object:
    value, formula_globals = pickle.loads(content)
    for function, scope in formula_globals:
        function.__globals__.update(scope)
    return value


# Saved pickles call the next two functions by name, so _moved_names.py lists them.


def _global_generator(position: int) -> object:
    return global_generators()[position]


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> object:
    return functools.lru_cache(**parameters)(function)
