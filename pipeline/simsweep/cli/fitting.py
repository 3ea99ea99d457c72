"""The command `fit`."""

import sys
from typing import Annotated, Any, Literal

from typer import Argument, Exit, Option

import simsweep
from simsweep.cli.options import Decimal, Level, parse_pairs, parse_value
from simsweep.core.errors import InputError


def fit(
    file: Annotated[str, Argument(metavar="FILE", help="The series: CSV, text or xlsx.")],
    model: Annotated[str | None, Option(metavar="M", help="A built-in model, or file.py:name.")] = None,
    method: Annotated[str, Option(metavar="X", help="A built-in method, or file.py:function.")] = "ecf_sim",
    column: Annotated[
        str | None, Option(metavar="COL", help="The series' column: its name, or its number from 1.")
    ] = None,
    option: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUE",
            help="An option of the method, such as block_length=4 or fixed.sigma=1. May be repeated.",
        ),
    ] = None,
    mean: Annotated[
        str | None,
        Option(
            metavar="VALUE|sample",
            help="The mean to remove. [default: sample, for built-in models of mean 0]",
        ),
    ] = None,
    difference: Annotated[
        int,
        Option("--difference", count=True, help="Fit the differences. May be repeated.", show_default=False),
    ] = 0,
    detrend: Annotated[bool, Option("--detrend", help="Remove a linear trend.")] = False,
    level: Level = 0.95,
    seed: Annotated[int, Option(help="The seed of the simulations and the bootstrap.")] = 0,
    bootstrap: Annotated[
        int, Option(metavar="B", help="Standard errors from B series of the fitted model.")
    ] = 0,
    workers: Annotated[int | None, Option(metavar="N", help="Local processes for the bootstrap.")] = None,
    cluster: Annotated[str | None, Option(metavar="FILE", help="A cluster for the bootstrap.")] = None,
    order: Annotated[
        Literal["time", "file"] | None,
        Option(help="For dates out of order: sort by them, or keep the file's order."),
    ] = None,
    decimal: Decimal = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="The sheet of an xlsx file.")] = None,
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="The file's encoding, such as cp1250.")
    ] = None,
    plot: Annotated[
        str | None, Option(metavar="FILE", help="Draw the series against the fitted model.")
    ] = None,
    plot_kind: Annotated[
        Literal["features", "chf"] | None,
        Option(
            help="The features that the model misses, or its chf. [default: chf; features for ecf_efficient]"
        ),
    ] = None,
    json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Fit a model to a real series, with standard errors and a test of fit."""
    options: dict[str, Any] = {} if mean is None else {"mean": parse_value(mean)}
    for name, values in parse_pairs(option, "--option").items():
        if values[0].startswith("{"):
            raise InputError(f"--option {name}: write each key on its own, as in --option {name}.sigma=1.")
        outer, _, inner = name.partition(".")
        value = parse_value(values[0]) if len(values) == 1 else list(map(parse_value, values))
        options[outer] = {**options.get(outer, {}), inner: value} if inner else value
    from_flags: dict[str, Any] = {
        "difference": difference,
        "detrend": detrend,
        "level": level,
        "seed": seed,
        "bootstrap": bootstrap,
        "workers": workers,
        "cluster": cluster,
        "column": column,
        "order": order,
        "decimal": decimal,
        "sheet": sheet,
        "encoding": options.pop("encoding", encoding),
    }
    for name in options.keys() & {*from_flags, "data", "model", "method"}:
        raise InputError(f"--option {name} is not an option of the method. Use --{name}.")
    if plot_kind and not plot:
        raise InputError("--plot-kind needs a file to draw in. Add --plot FILE.png.")
    if plot:
        from simsweep.analysis.plots.style import check_format

        check_format(plot)
    result = simsweep.fit(file, model, method, **from_flags, **options)
    print(result.to_json() if json else result, flush=True)
    for warning in result.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    if plot:
        result.plot(plot, plot_kind)
    if not result.converged:
        raise Exit(1)


COMMANDS = [fit]
