"""The options that change how measures are computed, declared once for Python and the command line.

To add an option, give it a line in `MeasureOptions`. The commands then have its flag and pass it on. Each
public function that takes it names it as a keyword, since editors, type checkers and the manual read
signatures from the source; a test checks those keywords against this file. Its value is checked, and reaches
the code that uses it, through analysis/measures/settings.py.

`simsweep --help` imports this file, so it may import only the standard library.
"""

from collections.abc import Iterable, Mapping
from typing import Annotated, Literal, NamedTuple, TypeAlias, TypedDict, cast

Alpha: TypeAlias = float | str | Iterable[float]
Null: TypeAlias = float | Mapping[str, float]
#: What is typed after a flag. A "switch" is --NAME alone, "on or off" adds --no-NAME, and "pairs" is
#: NAME=VALUE,...
FlagForm: TypeAlias = Literal["text", "number", "switch", "on or off", "pairs", "value or pairs"]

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
    """Pick the measure options from a function's arguments. Call it first thing, with ``locals()``."""
    return cast(MeasureOptions, {name: arguments[name] for name in OPTION_FLAGS if name in arguments})
