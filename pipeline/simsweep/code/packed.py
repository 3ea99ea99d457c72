"""Functions and other objects, in a form that can be sent to the child processes that run the fits."""

import functools
import importlib
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Packed:
    """A recipe for an object: a function that makes it, with arguments that may be packed themselves."""

    maker: Callable[..., Any]
    arguments: tuple[object, ...]

    @classmethod
    def by_name(cls, module: str, attribute: str) -> "Packed":
        """The recipe that imports a module and takes one of its attributes."""
        return cls(_import_attribute, (module, attribute))

    def unpack(self) -> Any:
        return self.maker(*(part.unpack() if isinstance(part, Packed) else part for part in self.arguments))


@dataclass(frozen=True)
class PackedCall:
    """A packed model, estimator or score, with the rules for its arguments."""

    name: str
    function: Packed
    #: The names of the factors and other values, such as `rng` and `setup`, that it is given.
    argument_names: frozenset[str] = frozenset()
    #: The arguments that get a float even for a whole number, since a spec treats `1` and `1.0` as one value.
    float_arguments: frozenset[str] = frozenset()
    #: Unpacks to a dictionary of further keyword arguments, which are the same in every scenario.
    options: Packed | None = None

    def takes(self, argument: str) -> bool:
        return argument in self.argument_names

    def select_arguments(self, values: Mapping[str, object]) -> dict[str, object]:
        taken = {name: value for name, value in values.items() if name in self.argument_names}
        return with_floats(taken, self.float_arguments)


def with_floats(values: Mapping[str, object], names: Container[str]) -> dict[str, object]:
    """Return the values, with a float in place of each integer that has one of these names."""
    return {
        name: float(value) if name in names and type(value) is int else value
        for name, value in values.items()
    }


def _import_attribute(module: str, attribute: str) -> object:
    return functools.reduce(getattr, attribute.split("."), importlib.import_module(module))
