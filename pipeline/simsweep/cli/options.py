"""Options that several commands share."""

import re
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from simsweep.core.errors import InputError

if TYPE_CHECKING:
    from simsweep.analysis.measures.settings import Options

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
Replications = Annotated[int | None, Option(metavar="R", help="In place of the spec's count or precision.")]
Where = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=VALUE,...",
        help="Only these levels, estimators or parameters. Quote a level with a comma. May be repeated.",
    ),
]
Reference = Annotated[
    str | None, Option(metavar="ESTIMATOR", help="What paired measures compare with. [default: the first]")
]
Level = Annotated[float, Option(help="Of the intervals made from standard errors.")]
IntervalLevel = Annotated[
    float | None, Option(help="Of the intervals made from standard errors. [default: 0.95]")
]
Alpha = Annotated[
    str | None, Option(metavar="LEVEL,...", help="The levels at which p-values reject. [default: 0.05]")
]
Null = Annotated[
    str | None,
    Option(
        metavar="VALUE|NAME=VALUE,...", help="What `power` tests, for all parameters or each. [default: 0]"
    ),
]
NullScenario = Annotated[
    str | None,
    Option(metavar="FACTOR=VALUE,...", help="Where the null hypothesis holds, for size_adjusted_power."),
]
Pool = Annotated[
    bool | None,
    Option(
        "--pool/--no-pool", help="Average each measure over the elements of a vector.", show_default=False
    ),
]
Label = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=TEXT",
        help="A display name, with $...$ for mathematics. FACTOR.LEVEL=TEXT names a level. May be repeated.",
    ),
]
Unconverged = Annotated[bool, Option("--unconverged", help="Also use fits that did not converge.")]
Decimal = Annotated[
    str | None, Option(metavar="MARK", help="The file's decimal mark, where its numbers leave that open.")
]


# A comma or an equals sign divides nothing inside brackets, or inside quotes that enclose a whole value.
_BRACKETS = r"\[[^\]]*\]|\([^)]*\)"
_PAIR = re.compile(
    rf"""(?:\s*(?P<name>(?!["'])(?:[^=,\[\](]|\([^=)]*\))+?(?:\[[^\]]*\])?)\s*=)?
    \s*(?:(?P<quote>["'])(?P<quoted>.*?)(?P=quote)\s*|(?P<plain>(?:{_BRACKETS}|[^,])*))(?:,|$)""",
    re.VERBOSE | re.DOTALL,
)


def pairs(texts: list[str] | None, flag: str) -> dict[str, list[str]]:
    """["n=400,500,d=0.1"] is {"n": ["400", "500"], "d": ["0.1"]}."""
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


def measure_options(
    level: float | None = None,
    alpha: str | None = None,
    null: str | None = None,
    null_scenario: str | None = None,
    pool: bool | None = None,
) -> "Options":
    """These flags as the arguments of `summarize`, which checks their values."""

    def single(text: str, flag: str) -> dict[str, Any]:
        return {name: typed(",".join(values)) for name, values in pairs([text], flag).items()}

    return {
        "level": level,
        "alpha": alpha,
        "null": None if null is None else single(null, "--null") if "=" in null else typed(null),
        "null_scenario": None if null_scenario is None else single(null_scenario, "--null-scenario"),
        "pool": pool,
    }


def labels_of(texts: list[str] | None) -> dict[str, str]:
    """An equals sign in brackets belongs to the name, as in lasso[penalty=1]."""
    found = {}
    for text in texts or ():
        if not (pair := re.fullmatch(rf"((?:{_BRACKETS}|[^=])++)=(.*)", text, re.DOTALL)):
            raise InputError(f"--label {text}: expected NAME=TEXT, as in --label 'mle=Exact MLE'.")
        found[pair[1].strip()] = pair[2].strip()
    return found


def typed(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.lower(), text)
