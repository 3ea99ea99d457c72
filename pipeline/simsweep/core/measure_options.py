"""The options that change how measures are computed, declared once for Python and the command line.

To add an option, give it a line in `MeasureOptions`, and describe it as a keyword of `summarize`. The other
functions and the commands then take it too. Its value is checked, and reaches the code that uses it, through
analysis/measures/settings.py.

`simsweep --help` imports this file, so it may import only the standard library.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from typing import Annotated, Literal, NamedTuple, ParamSpec, TypeAlias, TypedDict, TypeVar, cast

Alpha: TypeAlias = float | str | Iterable[float]
Null: TypeAlias = float | Mapping[str, float]
#: The form of a flag's value. A "switch" is --NAME alone, "on or off" adds --no-NAME, and "pairs" is
#: NAME=VALUE,...
FlagForm: TypeAlias = Literal["text", "number", "switch", "on or off", "pairs", "value or pairs"]

P = ParamSpec("P")
T = TypeVar("T")

_COMMANDS = frozenset({"table", "plot", "importance", "report", "solve"})


class OptionFlag(NamedTuple):
    """How the command line offers an option."""

    form: FlagForm
    help: str
    metavar: str | None = None
    #: The commands that take the option. So do the public functions of the same names, and `summarize`.
    commands: frozenset[str] = _COMMANDS


class MeasureOptions(TypedDict, total=False):
    """The options as a caller gives them. None leaves a choice to the spec's `table`, then to the default."""

    reference: Annotated[
        str | None, OptionFlag("text", "What paired measures compare with. [default: the first]", "ESTIMATOR")
    ]
    level: Annotated[
        float | None, OptionFlag("number", "Of the intervals made from standard errors. [default: 0.95]")
    ]
    unconverged: Annotated[
        bool, OptionFlag("switch", "Also use fits that did not converge.", commands=_COMMANDS - {"solve"})
    ]
    alpha: Annotated[
        Alpha | None, OptionFlag("text", "The levels at which p-values reject. [default: 0.05]", "LEVEL,...")
    ]
    null: Annotated[
        Null | None,
        OptionFlag(
            "value or pairs",
            "What `power` tests, for all parameters or each. [default: 0]",
            "VALUE|NAME=VALUE,...",
        ),
    ]
    null_scenario: Annotated[
        Mapping[str, object] | None,
        OptionFlag("pairs", "Where the null hypothesis holds, for size_adjusted_power.", "FACTOR=VALUE,..."),
    ]
    pool: Annotated[
        bool | None,
        OptionFlag(
            "on or off",
            "Average each measure over the elements of a vector.",
            commands=_COMMANDS - {"report"},
        ),
    ]


OPTION_FLAGS: dict[str, OptionFlag] = {
    name: annotation.__metadata__[0] for name, annotation in MeasureOptions.__annotations__.items()
}


def measure_options_among(arguments: Mapping[str, object]) -> MeasureOptions:
    """Pick the measure options from among other arguments."""
    return cast(MeasureOptions, {name: arguments[name] for name in OPTION_FLAGS if name in arguments})


def with_measure_keywords(**defaults: object) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Make a function's ``**options`` stand for the options that are declared for its name.

    Its signature then lists them as keywords, it gets each one's default, and it refuses any other keyword.
    ``defaults`` has those that are not None, or False for a switch.
    """

    def add_keywords(function: Callable[P, T]) -> Callable[P, T]:
        keywords = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=defaults.get(name, False if flag.form == "switch" else None),
                annotation=MeasureOptions.__annotations__[name].__origin__,
            )
            for name, flag in OPTION_FLAGS.items()
            if function.__name__ in flag.commands
        ]
        *own, _options = (signature := inspect.signature(function)).parameters.values()
        signature = signature.replace(parameters=[*own, *keywords])

        @wraps(function)
        def with_defaults(*positional: P.args, **given: P.kwargs) -> T:
            for name in given.keys() - signature.parameters.keys():
                raise TypeError(f"{function.__name__}() got an unexpected keyword argument '{name}'")
            given.update({key.name: key.default for key in keywords if key.name not in given})
            return function(*positional, **given)

        with_defaults.__signature__ = signature  # type: ignore[attr-defined]
        return with_defaults

    return add_keywords
