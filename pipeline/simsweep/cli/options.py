"""The options that several commands share, and the parsers of their text."""

import inspect
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Annotated, Any, TypeVar

from typer import Argument, Option

from simsweep.core.errors import InputError
from simsweep.core.measure_options import OPTION_FLAGS, FlagForm, OptionFlag

Command = TypeVar("Command", bound=Callable[..., None])

Spec = Annotated[str, Argument(metavar="SPEC", help="The study's YAML file.")]
Store = Annotated[str, Argument(metavar="STORE", help="A store, such as results/NAME.zarr.")]
StoreOut = Annotated[
    str | None, Option("--out", metavar="STORE", help="A folder or s3://... [default: results/NAME.zarr]")
]
Workers = Annotated[
    int | None, Option(metavar="N", help="Run in N processes on this machine. [default: one a core]")
]
ClusterFile = Annotated[
    str | None, Option(metavar="FILE", help="Where fits run. [default: ./cluster.yaml, if there is one]")
]
Redo = Annotated[
    list[str] | None,
    Option(
        metavar="NAME,...", help="Estimators, models or `all`: compute their fits again, and replace them."
    ),
]
Replications = Annotated[int | None, Option(metavar="R", help="In place of the spec's count or precision.")]
Where = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=VALUE,...",
        help="Only these levels, estimators or parameters. Quote a level with a comma. May be repeated.",
    ),
]
Level = Annotated[float, Option(help="Of the intervals made from standard errors.")]
Label = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=TEXT",
        help="A display name, with $...$ for mathematics. FACTOR.LEVEL=TEXT names a level. May be repeated.",
    ),
]
Decimal = Annotated[
    str | None, Option(metavar="MARK", help="The file's decimal mark, where its numbers leave that open.")
]

#: The type that typer converts a flag to, where that is not text.
_FLAG_TYPES: dict[FlagForm, object] = {"number": float | None, "switch": bool, "on or off": bool | None}

# A comma or an equals sign divides nothing inside brackets, or inside quotes that enclose a whole value.
_BRACKETS = r"\[[^\]]*\]|\([^)]*\)"
_PAIR = re.compile(
    rf"""(?:\s*(?P<name>(?!["'])(?:[^=,\[\](]|\([^=)]*\))+?(?:\[[^\]]*\])?)\s*=)?
    \s*(?:(?P<quote>["'])(?P<quoted>.*?)(?P=quote)\s*|(?P<plain>(?:{_BRACKETS}|[^,])*))(?:,|$)""",
    re.VERBOSE | re.DOTALL,
)


def parse_pairs(texts: list[str] | None, flag: str) -> dict[str, list[str]]:
    """Parse the texts of a NAME=VALUE flag: ["n=400,500,d=0.1"] gives {"n": ["400", "500"], "d": ["0.1"]}."""
    found: dict[str, list[str]] = {}
    for text in texts or ():
        name = None
        for part in _PAIR.finditer(text):
            if not (part["name"] or part["quote"] or part["plain"]):
                continue
            name = part["name"] or name
            if name is None:
                raise InputError(f"{flag} {text}: expected NAME=VALUE, as in {flag} n=400.")
            found.setdefault(name, []).append(part["quoted"] if part["quote"] else part["plain"].strip())
    return found


def with_measure_flags(after: str, **reworded: OptionFlag) -> Callable[[Command], Command]:
    """Give a command a flag for each of the `MeasureOptions` that it takes, after the parameter ``after``.

    The command receives them as ``**measure_flags``. ``reworded`` has the flags whose help is its own.
    """

    def add_flags(command: Command) -> Command:
        signature = inspect.signature(command)
        *parameters, _measure_flags = signature.parameters.values()
        place = list(signature.parameters).index(after) + 1
        parameters[place:place] = [
            _typer_parameter(name, flag)
            for name, flag in (OPTION_FLAGS | reworded).items()
            if command.__name__ in flag.commands
        ]
        command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        return command

    return add_flags


def _typer_parameter(name: str, flag: OptionFlag) -> inspect.Parameter:
    word = name.replace("_", "-")
    spelling = f"--{word}/--no-{word}" if flag.form == "on or off" else f"--{word}"
    option = Option(spelling, metavar=flag.metavar, help=flag.help, show_default=False)
    return inspect.Parameter(
        name,
        inspect.Parameter.POSITIONAL_OR_KEYWORD,
        default=False if flag.form == "switch" else None,
        annotation=Annotated[_FLAG_TYPES.get(flag.form, str | None), option],
    )


def parse_measure_flags(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Return the flags that were given as keywords for the library, which checks their values."""
    keywords = {name: flags[name] for name in OPTION_FLAGS if flags.get(name) is not None}
    for name, text in keywords.items():
        form = OPTION_FLAGS[name].form
        if form == "pairs" or (form == "value or pairs" and "=" in text):
            by_name = parse_pairs([text], f"--{name.replace('_', '-')}")
            keywords[name] = {key: parse_value(",".join(values)) for key, values in by_name.items()}
        elif form == "value or pairs":
            keywords[name] = parse_value(text)
    return keywords


def parse_labels(texts: list[str] | None) -> dict[str, str]:
    """Parse the texts of --label. An equals sign in brackets is part of the name, as in lasso[penalty=1]."""
    found = {}
    for text in texts or ():
        if not (pair := re.fullmatch(rf"((?:{_BRACKETS}|[^=])++)=(.*)", text, re.DOTALL)):
            raise InputError(f"--label {text}: expected NAME=TEXT, as in --label 'mle=Exact MLE'.")
        found[pair[1].strip()] = pair[2].strip()
    return found


def parse_value(text: str) -> Any:
    """Parse the text as a number or a boolean, or else return it unchanged."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.lower(), text)
