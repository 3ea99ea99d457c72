"""Label generators as release 1.1.0 did. A label goes into a seed, so this search must never change.

It misses some generators. generator_search.py finds those, and gives them labels of another form.
"""

import functools
import random
from collections.abc import Iterator, Mapping
from types import FunctionType, ModuleType
from typing import Any, TypeAlias

import numpy as np

from simsweep.code.python.bundle import is_local
from simsweep.code.python.packing import global_generators

_Generator: TypeAlias = np.random.Generator | np.random.RandomState | random.Random

# The search goes this many attributes or items deep, and skips longer lists and dictionaries.
_MAX_DEPTH = 8
_MAX_ITEMS = 2000


def released_labels(roots: Mapping[str, object]) -> dict[str, _Generator]:
    """Return the generators that this search reaches, by a label such as "HOLDER.generators.0"."""
    found: dict[str, _Generator] = {}
    seen: dict[int, object] = {id(generator): generator for generator in global_generators()}

    def visit(label: str, value: object, depth: int) -> None:
        if id(value) in seen or depth > _MAX_DEPTH or issubclass(type(value), str | int | float | np.ndarray):
            return
        seen[id(value)] = value
        if isinstance(value, _Generator) and not isinstance(value, random.SystemRandom):
            while label in found:
                label += "'"
            found[label] = value
            return
        if isinstance(value, ModuleType | FunctionType):
            visit_scope(value)
        try:
            parts = list(_named_parts(value))
        except Exception:  # an object may answer anything, or nothing, when it is asked for its parts
            return
        for name, part in parts:
            visit(f"{label}.{name}", part, depth + 1)

    def visit_scope(value: ModuleType | FunctionType) -> None:
        """Visit the globals of a user's module. Each is labelled by its own name, whatever led to it."""
        scope = vars(value) if isinstance(value, ModuleType) else value.__globals__
        is_own = is_local(scope.get("__file__")) or scope.get("__name__") == "__main__"
        if is_own and id(scope) not in seen:
            seen[id(scope)] = scope
            for name in sorted(name for name in scope if not name.startswith("__")):
                visit(name, scope[name], 0)

    for label, root in roots.items():
        visit(label, root, 0)
    return found


def _named_parts(value: Any) -> Iterator[tuple[str, object]]:
    """Yield the objects that a value holds, each with a name for its step in a label."""
    if isinstance(value, FunctionType):
        code = value.__code__
        yield "defaults", [value.__defaults__, value.__kwdefaults__]
        for name, cell in zip(code.co_freevars, value.__closure__ or (), strict=True):
            if "empty" not in repr(cell):
                yield name, cell.cell_contents
    elif isinstance(value, ModuleType):
        return
    elif isinstance(value, functools.partial):
        yield from {"func": value.func, "args": value.args, "keywords": value.keywords}.items()
    elif isinstance(value, dict | list | tuple):
        if len(value) <= _MAX_ITEMS:
            items = value.items() if isinstance(value, dict) else enumerate(value)
            yield from ((str(key), item) for key, item in items)
    elif callable(value) and hasattr(value, "__self__"):
        yield "self", value.__self__
    elif not isinstance(value, type) or _is_worth_searching(value):
        yield "class", type(value)
        # The objects of these libraries are large, and hold no generators.
        if not type(value).__module__.startswith(("numba.", "logging", "pandas.")):
            yield from getattr(value, "__dict__", {}).items()


def _is_worth_searching(kind: type) -> bool:
    """Whether a class is worth searching: it holds a generator, or its first methods are a user's code."""
    methods = [member for member in vars(kind).values() if isinstance(member, FunctionType)]
    return any(isinstance(member, _Generator) for member in vars(kind).values()) or any(
        is_local(method.__code__.co_filename) and method.__module__ == kind.__module__
        for method in methods[:3]
    )
