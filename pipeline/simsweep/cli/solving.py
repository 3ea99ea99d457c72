"""The command `solve`."""

import json
import math
import warnings
from typing import Annotated, Literal

from typer import Option

import simsweep
from simsweep.cli import options
from simsweep.cli.options import parse_measure_flags, parse_pairs, parse_value, with_measure_flags
from simsweep.core.measure_options import OPTION_FLAGS

_ONE_ALPHA = OPTION_FLAGS["alpha"]._replace(
    help="The level at which p-values reject. [default: 0.05]", metavar="LEVEL"
)


@with_measure_flags(after="parameter", alpha=_ONE_ALPHA)
def solve(
    spec: options.Spec,
    factor: Annotated[str, Option(metavar="NAME", help="The factor to solve for.")],
    between: Annotated[str, Option(metavar="LOW,HIGH", help="Its range.")],
    target: Annotated[str, Option(metavar="MEASURE=VALUE", help="A measure or a score, and its value.")],
    as_json: Annotated[bool, Option("--json", help="Print a list with an object for each answer.")] = False,
    step: Annotated[
        float | None,
        Option(metavar="SIZE", help="1 for whole numbers, 2 for even ones, 0 for any. [default: 1 or 0]"),
    ] = None,
    tolerance: Annotated[
        str, Option(metavar="SIZE|PERCENT", help="How far the 95% interval may reach to each side.")
    ] = "2%",
    max_replications: Annotated[int, Option(metavar="R", help="The most to spend on one answer.")] = 100_000,
    where: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE,...", help="Only these estimators or levels. May be repeated."),
    ] = None,
    parameter: Annotated[
        str | None, Option(metavar="NAME", help="Whose measure is meant, if there are several.")
    ] = None,
    out: Annotated[
        str | None, Option(metavar="STORE", help="A folder or s3://... [default: results/NAME-solve.zarr]")
    ] = None,
    workers: options.Workers = None,
    cluster: options.ClusterFile = None,
    on_change: Annotated[
        Literal["stop", "recompute", "keep"],
        Option(help="What becomes of stored fits whose seed, options or code have changed."),
    ] = "stop",
    redo: options.Redo = None,
    retry_failed: Annotated[
        bool, Option("--retry-failed", help="Run failed, timed-out and crashed fits again.")
    ] = False,
    **measure_flags: object,
) -> None:
    """Find the factor's value at which a measure meets a target, such as a sample size for 80% power."""
    from simsweep.analysis.text.warning import ResultsWarning, printing_warnings

    measure_options = parse_measure_flags(measure_flags)
    # Answers in words end with the warnings.
    with (
        printing_warnings() if as_json else warnings.catch_warnings(action="ignore", category=ResultsWarning)
    ):
        solutions = simsweep.solve(
            spec,
            factor,
            between,
            target,
            step=step,
            tolerance=tolerance,
            max_replications=max_replications,
            where={
                name: list(map(parse_value, levels)) for name, levels in parse_pairs(where, "--where").items()
            },
            parameter=parameter,
            out=out,
            workers=workers,
            cluster=cluster,
            on_change=on_change,
            redo=redo,
            retry_failed=retry_failed,
            **measure_options,
        )
    print(json.dumps(_with_infinity_as_text(solutions), indent=2) if as_json else solutions)


def _with_infinity_as_text(value: object) -> object:
    """Replace each infinite level by the text "inf", since JSON has no infinity."""
    if isinstance(value, list):
        return [_with_infinity_as_text(item) for item in value]
    if isinstance(value, dict):
        return {key: _with_infinity_as_text(item) for key, item in value.items()}
    return str(value) if isinstance(value, float) and math.isinf(value) else value


COMMANDS = [solve]
