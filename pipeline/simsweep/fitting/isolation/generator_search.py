"""Find every random generator that a user's code or value holds, and give each a label.

A label is the path to the generator. It goes into the generator's seed, so it is the same in every process.
"""

import functools
import gc
import re
import sys
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from types import CodeType, FrameType, FunctionType, MemberDescriptorType, ModuleType, TracebackType
from typing import Any, TypeAlias

import numpy as np

from simsweep.code.python.bundle import is_local, is_local_module
from simsweep.code.python.packing import global_generators
from simsweep.fitting.isolation.copies import are_immutable
from simsweep.fitting.isolation.generator_states import is_generator
from simsweep.fitting.isolation.released_labels import released_labels

#: The way to an object: the way to its holder, or None for a root, and the last step.
_Path: TypeAlias = "tuple[_Path | None, object]"

#: A label that release 1.1.0 did not have starts with this.
NEW_LABEL = "+"
_CACHED_FUNCTION_TYPE = type(functools.cache(len))
_DEAD_ENDS = {str, bytes, int, float, bool, complex, type(None), CodeType, FrameType, TracebackType}
#: The objects of these packages hold none of a user's generators, and lead to much of the process.
_SKIPPED_PACKAGES = {
    *("numba", "llvmlite", "logging", "matplotlib", "IPython", "ipykernel", "distributed", "asyncio"),
    *("threading", "tempfile", "importlib", "_frozen_importlib", "_frozen_importlib_external", "_pytest"),
}


def generators_in(roots: Mapping[str, object], first: Iterable[str] = ()) -> dict[str, Any]:
    """Return, by label, the generators that can be reached from the roots without entering a library's code.

    The roots named in ``first`` are searched first, so that other roots do not affect their new labels.
    """
    found: dict[str, Any] = released_labels(roots)
    return other_generators_in({name: roots[name] for name in [*first, *roots]}, found.values()) | found


def generators_in_setup(result: object) -> dict[str, Any]:
    """Return the generators in a setup's result. Those in the user's modules have their labels already."""
    found: dict[str, Any] = released_labels({"setup": result})
    return other_generators_in({"setup": result}, found.values(), enters_code=False) | found


def other_generators_in(
    roots: Mapping[str, object], known: Iterable[object], enters_code: bool = True
) -> dict[str, Any]:
    """Return, by label, the generators that can be reached from the roots, but for those in ``known``."""
    known = [*known, *global_generators()]
    skipped = {id(generator) for generator in known}
    skipped |= {id(generator.bit_generator) for generator in known if hasattr(generator, "bit_generator")}
    found: dict[str, Any] = {}
    for path, value in reachable(roots, enters_code):
        if is_generator(value) and id(value) not in skipped:
            found[_unused(NEW_LABEL + _as_text(path), found)] = value
    return found


def reachable(roots: Mapping[str, object], enters_code: bool = True) -> Iterator[tuple[_Path, Any]]:
    """Yield each object that the roots lead to, once, with the way to it.

    With ``enters_code``, that includes the variables of the user's modules. The way to one of those starts at
    its module, whatever led there.
    """
    seen: dict[int, object] = {id(generator): generator for generator in global_generators()}
    scope_names: set[str] = set()
    for label, root in roots.items():
        waiting: deque[tuple[_Path, Any]] = deque([((None, label), root)])
        while waiting:
            path, value = waiting.popleft()
            if id(value) in seen:
                continue
            seen[id(value)] = value
            yield path, value
            if enters_code and type(value) in (ModuleType, FunctionType):
                scope = vars(value) if type(value) is ModuleType else value.__globals__
                if id(scope) not in seen and (variables := _variables_to_search(scope, value is root)):
                    seen[id(scope)] = scope
                    scope_names.add(name := _unused(_scope_name(scope, value), scope_names))
                    waiting.extend((((None, name), key), item) for key, item in variables)
            with suppress(Exception):  # an object may answer anything when it is asked for its parts
                waiting.extend(
                    ((path, step), part) for step, part in _parts(value) if type(part) not in _DEAD_ENDS
                )


def _is_own_scope(scope: Mapping[str, Any]) -> bool:
    """Whether these global variables are those of a user's module, script or notebook."""
    return _is_own_file(scope.get("__file__")) or scope.get("__name__") in ("__main__", None)


def is_own_class(kind: type) -> bool:
    module = sys.modules.get(kind.__module__)
    if module is None or kind.__module__ == "__main__":
        return bool(kind.__flags__ & _MADE_AT_RUN_TIME and not kind.__flags__ & _IMMUTABLE_TYPE)
    return _is_own_module(module)


#: Two of a class's `__flags__`. A compiled library's class may name a module that does not exist.
_MADE_AT_RUN_TIME, _IMMUTABLE_TYPE = 1 << 9, 1 << 8
_is_own_file = functools.cache(is_local)
_is_own_module = functools.lru_cache(1000)(is_local_module)


def _variables_to_search(scope: dict[str, Any], is_of_a_root: bool) -> list[tuple[str, object]]:
    """Return a user's variables. Of an installed module that a study names, return just the generators."""
    if _is_own_scope(scope) or ("__path__" in scope and is_local(next(iter(scope["__path__"]), None))):
        names = [name for name in scope if not (name.startswith("__") and name.endswith("__"))]
    else:
        names = [name for name in scope if is_generator(scope[name])] if is_of_a_root else []
    return [(name, scope[name]) for name in sorted(names)]


def _scope_name(scope: dict[str, Any], holder: Any) -> str:
    """Name a module's variables. Each function from a script brings its own copy of the script's."""
    name = str(scope.get("__name__"))
    return name if getattr(sys.modules.get(name), "__dict__", None) is scope else holder.__name__


def _parts(value: Any) -> Iterator[tuple[object, object]]:
    """Yield the objects that a value holds, each with its step in a label."""
    kind = type(value)
    if is_generator(value):
        if isinstance(value, np.random.Generator | np.random.BitGenerator):
            bits: Any = getattr(value, "bit_generator", value)
            yield "seed_seq", bits.seed_seq
    elif issubclass(kind, type):
        if is_own_class(value):
            yield from vars(value).items()
            yield from enumerate(value.__bases__)
    elif kind is FunctionType:
        yield from {"defaults": value.__defaults__, "keywords": value.__kwdefaults__, **vars(value)}.items()
        yield from zip(value.__code__.co_freevars, value.__closure__ or (), strict=True)
    elif kind is _CACHED_FUNCTION_TYPE:
        yield from [*vars(value).items(), *_cache_entries(value)]
    elif not issubclass(kind, ModuleType) and kind.__module__.partition(".")[0] not in _SKIPPED_PACKAGES:
        yield from _items(value)
        if kind not in (list, tuple, dict, set, frozenset, np.ndarray):
            yield from _attributes(value)
            yield "class", kind
            # Whatever else it refers to: the function of a method, the variables of a running generator...
            yield from enumerate(gc.get_referents(value))


def _items(value: Any) -> Iterator[tuple[object, object]]:
    kind = type(value)
    if issubclass(kind, dict):
        if not are_immutable(dict.values(value)):
            yield from dict.items(value)
        if not are_immutable(dict.keys(value)):
            yield from ((f"key {k}", key) for k, key in enumerate(dict.keys(value)))
    elif issubclass(kind, set | frozenset) and not are_immutable(value):
        yield from enumerate(sorted(value, key=_without_addresses))
    elif issubclass(kind, list | tuple) and not are_immutable(value):
        yield from enumerate(value)
    elif issubclass(kind, np.ndarray) and value.dtype == object and not are_immutable(value.flat):
        yield from enumerate(value.flat)


def _attributes(value: Any) -> Iterator[tuple[str, object]]:
    with suppress(AttributeError):
        yield from object.__getattribute__(value, "__dict__").items()
    for base in type(value).__mro__:
        for name, slot in vars(base).items() if "__slots__" in vars(base) else ():
            if isinstance(slot, MemberDescriptorType):
                with suppress(AttributeError):
                    yield name, slot.__get__(value)


def _cache_entries(function: object) -> list[tuple[object, object]]:
    """Return the arguments and results that a `functools.lru_cache` holds. Only the collector sees them."""
    held = gc.get_referents(function)
    if function.cache_parameters()["maxsize"] is None:  # type: ignore[attr-defined]
        return [
            entry
            for item in held
            if type(item) is dict and item is not vars(function)
            for entry in item.items()
        ]
    # A limited cache lists each entry's key and result, followed by the class of its links.
    ends = [k for k, item in enumerate(held) if isinstance(item, type) and item.__name__ == "_lru_list_elem"]
    return [(held[k - 2], held[k - 1]) for k in ends[: function.cache_info().currsize]]  # type: ignore[attr-defined]


def _as_text(path: "_Path | None") -> str:
    steps = []
    while path:
        path, step = path
        steps.append(_without_addresses(step))
    return ".".join(reversed(steps))


def _without_addresses(value: object) -> str:
    return value if type(value) is str else re.sub(r" at 0x[0-9A-Fa-f]+", "", repr(value))


def _unused(name: str, taken: Any) -> str:
    while name in taken:
        name += "'"
    return name
