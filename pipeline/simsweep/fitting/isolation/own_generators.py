"""Seed the generators that live in a user's module or script, such as `RNG = default_rng(1)`.

Left alone, each process would start such a generator from the same state, and data sets would repeat. So
when a call turns out to have drawn from one, the call is made again with that generator seeded for this
replication, and so is every later call of the same function.
"""

import functools
import random
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from types import FunctionType, ModuleType
from typing import Any, TypeAlias, TypeVar

import numpy as np

from simsweep.code.python.bundle import is_local
from simsweep.code.python.packing import global_generators
from simsweep.core.seeds import Seeds

AnyGenerator: TypeAlias = np.random.Generator | np.random.RandomState | random.Random
T = TypeVar("T")

_DEEPEST, _WIDEST = 8, 2000


class OwnGenerators:
    def __init__(self) -> None:
        #: By a label that says where it was found, which is the same in every process.
        self.found: dict[str, AnyGenerator] = {}
        self._used_by: dict[str, set[str]] = defaultdict(set)

    def call(self, function: str, stream: bytes, attempt: Callable[[], T]) -> T:
        """Make the attempt until it has drawn only from generators that were seeded for it."""
        used = self._used_by[function]
        while True:
            before = {}
            for label, generator in self.found.items():
                if label in used:
                    _seed(generator, b"%s/%s" % (stream, label.encode()))
                else:
                    before[label] = _state(generator)
            try:
                result = attempt()
            except Exception:
                if not (moved := self._moved(before)):
                    raise
            else:
                if not (moved := self._moved(before)):
                    return result
            used |= moved

    def _moved(self, before: dict[str, object]) -> set[str]:
        return {label for label, state in before.items() if _state(self.found[label]) != state}


def generators_in(roots: Mapping[str, object]) -> dict[str, AnyGenerator]:
    """Those that can be reached from the roots without entering a library's own code."""
    found: dict[str, AnyGenerator] = {}
    seen: dict[int, object] = {id(generator): generator for generator in global_generators()}

    def visit(label: str, value: object, depth: int) -> None:
        if id(value) in seen or depth > _DEEPEST or issubclass(type(value), str | int | float | np.ndarray):
            return
        seen[id(value)] = value
        if isinstance(value, AnyGenerator) and not isinstance(value, random.SystemRandom):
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
        """A global variable has its own name for a label, whichever function leads to it."""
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
        if len(value) <= _WIDEST:
            items = value.items() if isinstance(value, dict) else enumerate(value)
            yield from ((str(key), item) for key, item in items)
    elif callable(value) and hasattr(value, "__self__"):
        yield "self", value.__self__
    elif not isinstance(value, type) or _is_own_class(value):
        yield "class", type(value)
        if not type(value).__module__.startswith(("numba.", "logging", "pandas.")):  # large, and with none
            yield from getattr(value, "__dict__", {}).items()


def _is_own_class(kind: type) -> bool:
    methods = [member for member in vars(kind).values() if isinstance(member, FunctionType)]
    return any(isinstance(member, AnyGenerator) for member in vars(kind).values()) or any(
        is_local(method.__code__.co_filename) and method.__module__ == kind.__module__
        for method in methods[:3]
    )


def _state(generator: AnyGenerator) -> object:
    if isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, np.random.RandomState):
        return _comparable(generator.get_state(legacy=False))
    return _comparable(generator.bit_generator.state)


def _comparable(state: object) -> object:
    if isinstance(state, dict):
        return [_comparable(part) for part in state.values()]
    return state.tobytes() if isinstance(state, np.ndarray) else state


def _seed(generator: AnyGenerator, stream: bytes) -> None:
    if isinstance(generator, random.Random):
        generator.seed(stream)
    elif isinstance(generator, np.random.Generator):
        bits: Any = generator.bit_generator
        bits.state = type(bits)(Seeds(stream)).state
    elif (bits := generator._bit_generator).state["bit_generator"] == "MT19937":
        generator.seed(Seeds(stream).generate_state(4))
    else:
        generator.set_state(type(bits)(Seeds(stream)).state | {"has_gauss": 0, "gauss": 0.0})
