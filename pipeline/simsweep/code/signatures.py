"""How a function can be called, and how the factors are passed to it."""

import inspect
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass

from simsweep.code.python.packing import Packed
from simsweep.core.errors import InputError


@dataclass(frozen=True)
class PackedCall:
    """A function as a fit process gets it. Built-ins and users' own functions all take this form."""

    name: str
    function: Packed
    #: The factors and other values that it takes by name. None stands for every factor.
    takes: frozenset[str] | None = frozenset()
    #: Those of them that it takes as floats.
    reals: frozenset[str] = frozenset()
    #: A dictionary of further arguments.
    options: Packed | None = None

    def arguments(self, factors: Mapping[str, object]) -> dict[str, object]:
        taken = {name: value for name, value in factors.items() if self.takes is None or name in self.takes}
        return as_arguments(taken, self.reals)

    def names(self, argument: str) -> bool:
        return self.takes is not None and argument in self.takes


class Signature:
    """The named arguments of a function, after the first ``leading`` ones."""

    def __init__(self, name: str, function: object, leading: int, expected: str) -> None:
        if not callable(function):
            raise InputError(f"{name} is not a function. Expected {expected}.")
        try:
            arguments = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):  # some compiled functions do not say
            arguments = list(inspect.signature(lambda *args, **kwargs: None).parameters.values())
        self.text = f"{name}({', '.join(argument.name for argument in arguments)})"
        self.first = arguments[0].name if arguments else None
        if leading and (not arguments or arguments[0].kind > inspect.Parameter.VAR_POSITIONAL):
            raise InputError(f"{self.text} takes no first argument. Expected {expected}.")
        self.takes_any = any(argument.kind is argument.VAR_KEYWORD for argument in arguments)
        self.named = {
            a.name: a for a in arguments[leading:] if a.kind in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY)
        }
        self.required = [name for name, argument in self.named.items() if argument.default is argument.empty]
        self.defaults = {name: a.default for name, a in self.named.items() if a.default is not a.empty}

    def accepts(self, name: str) -> bool:
        return self.takes_any or name in self.named

    def takes(self, factors: Iterable[str]) -> frozenset[str]:
        """The names that it is given: its own, and with `**keywords` every factor too."""
        return frozenset([*self.named, *factors] if self.takes_any else self.named)

    def reals(self, fractional: Iterable[str]) -> frozenset[str]:
        """The arguments that get a float even where their value is whole.

        `1` and `1.0` are one value, so the spelling cannot decide. The annotation or the default does, or
        else the other values of the same factor.
        """
        real = {
            name
            for name, a in self.named.items()
            if a.annotation in (float, "float") or type(a.default) is float
        }
        return frozenset(real) | {
            name
            for name in fractional
            if name not in self.named or self.named[name].annotation not in (int, "int")
        }


def as_arguments(values: Mapping[str, object], reals: Container[str]) -> dict[str, object]:
    return {
        name: float(value) if name in reals and type(value) is int else value
        for name, value in values.items()
    }
