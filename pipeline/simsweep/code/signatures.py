"""The arguments that a function takes, in whichever language it is written."""

import inspect
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from simsweep.core.errors import InputError


@dataclass(frozen=True)
class Signature:
    """The arguments of a model, an estimator or another function of a study."""

    #: The function's name with its arguments, as messages show it: "normal(rng, n, mu)".
    text: str
    #: The name of its first argument.
    first: str | None
    #: The arguments that can be passed by name, without the model's `rng` or the estimator's data.
    named: dict[str, inspect.Parameter]
    #: The named arguments that a spec must give a value.
    required: list[str]
    #: Whether it takes any other name too, as with `**options`.
    takes_any_name: bool

    @classmethod
    def from_arguments(
        cls, name: str, arguments: Sequence[inspect.Parameter], positional: int, expected: str
    ) -> "Signature":
        """The signature of a function that is given ``positional`` values first, and the rest by name.

        ``expected`` describes a suitable function, for the message that refuses an unsuitable one.
        """
        text = f"{name}({', '.join(argument.name for argument in arguments)})"
        if positional and (not arguments or arguments[0].kind > inspect.Parameter.VAR_POSITIONAL):
            raise InputError(f"{text} takes no first argument. Expected {expected}.")
        named = {
            argument.name: argument
            for argument in arguments[positional:]
            if argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY)
        }
        return cls(
            text,
            arguments[0].name if arguments else None,
            named,
            [key for key, argument in named.items() if argument.default is argument.empty],
            any(argument.kind is argument.VAR_KEYWORD for argument in arguments),
        )

    @classmethod
    def from_callable(cls, name: str, function: object, positional: int, expected: str) -> "Signature":
        """Read the signature of a Python function. The other arguments are those of `from_arguments`."""
        if not callable(function):
            raise InputError(f"{name} is not a function. Expected {expected}.")
        try:
            arguments = inspect.signature(function).parameters
        except (TypeError, ValueError):  # some compiled functions do not say
            arguments = inspect.signature(lambda *args, **kwargs: None).parameters
        return cls.from_arguments(name, list(arguments.values()), positional, expected)

    @property
    def defaults(self) -> dict[str, Any]:
        return {name: named.default for name, named in self.named.items() if named.default is not named.empty}

    def accepts(self, name: str) -> bool:
        return self.takes_any_name or name in self.named

    def argument_names(self, factors: Iterable[str]) -> frozenset[str]:
        """The names that the function is given: its own, and every factor too if it takes any name."""
        return frozenset([*self.named, *factors] if self.takes_any_name else self.named)

    def float_arguments(self, fractional: Iterable[str]) -> frozenset[str]:
        """The arguments that get a float even where their value is a whole number.

        In a spec, `1` and `1.0` are one value, so the spelling cannot decide. The argument's annotation or
        default does, or else whether it is among the ``fractional`` factors, with a level like 0.5.
        """
        declared = {
            name
            for name, argument in self.named.items()
            if argument.annotation in (float, "float") or type(argument.default) is float
        }
        return frozenset(declared) | {
            name
            for name in fractional
            if name not in self.named or self.named[name].annotation not in (int, "int")
        }
