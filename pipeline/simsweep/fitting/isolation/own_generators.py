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
from simsweep.core.private_names import NUMPY_LEGACY_BIT_GENERATOR
from simsweep.core.seeds import Seeds

AnyGenerator: TypeAlias = np.random.Generator | np.random.RandomState | random.Random
T = TypeVar("T")

# The search for generators goes this many attributes or items deep, and skips longer lists and dictionaries.
_MAX_DEPTH = 8
_MAX_ITEMS = 2000


class OwnGenerators:
    """The generators that a study's code holds, and which of them each function is known to draw from."""

    def __init__(self) -> None:
        #: The generators, by a label that says where each was found and is the same in every process.
        self.found: dict[str, AnyGenerator] = {}
        self._used_by: dict[str, set[str]] = defaultdict(set)

    def call(self, function: str, stream: bytes, attempt: Callable[[], T]) -> T:
        """Return the result of ``attempt``, repeated until it draws only from generators seeded for it.

        ``function`` is the name of the user's function that it calls, and ``stream`` names the call's stream.
        """
        used = self._used_by[function]
        while True:
            before = {}
            for label, generator in self.found.items():
                if label in used:
                    _seed(generator, b"%s/%s" % (stream, label.encode()))
                else:
                    before[label] = _comparable_state(generator)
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
        """Return the labels of the generators whose state is no longer the one in ``before``."""
        return {label for label, state in before.items() if _comparable_state(self.found[label]) != state}


def generators_in(roots: Mapping[str, object]) -> dict[str, AnyGenerator]:
    """Return, by label, the generators that can be reached from the roots without entering a library's code.

    A label is the path to the generator, such as "HOLDER.generators.0". It goes into the generator's seed.
    """
    found: dict[str, AnyGenerator] = {}
    seen: dict[int, object] = {id(generator): generator for generator in global_generators()}

    def visit(label: str, value: object, depth: int) -> None:
        if id(value) in seen or depth > _MAX_DEPTH or issubclass(type(value), str | int | float | np.ndarray):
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
    elif not isinstance(value, type) or _is_own_class(value):
        yield "class", type(value)
        # The objects of these libraries are large, and hold no generators.
        if not type(value).__module__.startswith(("numba.", "logging", "pandas.")):
            yield from getattr(value, "__dict__", {}).items()


def _is_own_class(kind: type) -> bool:
    """Whether a class is worth searching: it holds a generator, or its first methods are a user's code."""
    methods = [member for member in vars(kind).values() if isinstance(member, FunctionType)]
    return any(isinstance(member, AnyGenerator) for member in vars(kind).values()) or any(
        is_local(method.__code__.co_filename) and method.__module__ == kind.__module__
        for method in methods[:3]
    )


def _comparable_state(generator: AnyGenerator) -> object:
    """Return the generator's state, in a form that `==` can compare."""
    if isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, np.random.RandomState):
        return _without_arrays(generator.get_state(legacy=False))
    return _without_arrays(generator.bit_generator.state)


def _without_arrays(state: object) -> object:
    if isinstance(state, dict):
        return [_without_arrays(part) for part in state.values()]
    return state.tobytes() if isinstance(state, np.ndarray) else state


def _seed(generator: AnyGenerator, stream: bytes) -> None:
    """Seed the generator in place, since the user's code keeps its reference."""
    if isinstance(generator, random.Random):
        generator.seed(stream)
    elif isinstance(generator, np.random.Generator):
        bits: Any = generator.bit_generator
        bits.state = type(bits)(Seeds(stream)).state
    elif (kind := _bit_generator_class(generator)).__name__ == "MT19937":
        generator.seed(Seeds(stream).generate_state(4))
    else:  # `seed` takes no other kind of bit generator
        generator.set_state(kind(Seeds(stream)).state | {"has_gauss": 0, "gauss": 0.0})


def _bit_generator_class(generator: np.random.RandomState) -> Any:
    if found := NUMPY_LEGACY_BIT_GENERATOR.find(generator):
        return type(found._bit_generator)
    state: Any = generator.get_state(legacy=False)
    if not hasattr(np.random, state["bit_generator"]):
        raise NUMPY_LEGACY_BIT_GENERATOR.error()
    return getattr(np.random, state["bit_generator"])
