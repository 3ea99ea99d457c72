"""plot, importance and report."""

import sys
from pathlib import Path
from typing import Annotated, Literal

from typer import Option

import simsweep
from simsweep.cli.options import (
    Alpha,
    IntervalLevel,
    Label,
    Null,
    NullScenario,
    Pool,
    Reference,
    Store,
    Unconverged,
    Where,
    labels_of,
    measure_options,
    pairs,
)
from simsweep.cli.running import store_named_by
from simsweep.cli.startup import without_dask

_Measure = Annotated[
    str | None,
    Option(metavar="NAME", help="A measure or score. [default: rmse, or else rejection_rate or a score]"),
]
_KINDS = (
    "Of a measure: line, power, lollipop, heatmap or nested_loop. Of the fits: zip, density, qq or p_values."
)


@without_dask()
def plot(
    store: Store,
    kind: Annotated[str, Option(metavar="NAME", help=_KINDS)] = "line",
    measure: _Measure = None,
    x: Annotated[
        str | None,
        Option(
            "--x", metavar="NAME", help="The factor, swept option or curve's coordinate along the x axis."
        ),
    ] = None,
    y: Annotated[str | None, Option("--y", metavar="NAME", help="The same for a heat map's y axis.")] = None,
    where: Where = None,
    reference: Reference = None,
    level: IntervalLevel = None,
    unconverged: Unconverged = False,
    alpha: Alpha = None,
    null: Null = None,
    null_scenario: NullScenario = None,
    pool: Pool = None,
    title: Annotated[
        str | None, Option(metavar="TEXT", help="In place of the plot's own. $...$ is mathematics.")
    ] = None,
    xlabel: Annotated[str | None, Option(metavar="TEXT", help="The same for the x axis.")] = None,
    ylabel: Annotated[str | None, Option(metavar="TEXT", help="The same for the y axis.")] = None,
    label: Label = None,
    hline: Annotated[list[str] | None, Option(metavar="Y,...", help="Horizontal reference lines.")] = None,
    vline: Annotated[list[str] | None, Option(metavar="X,...", help="Vertical reference lines.")] = None,
    out: Annotated[
        str | None, Option(metavar="FILE", help="PNG, PDF or SVG. [default: NAME-KIND.png]")
    ] = None,
) -> None:
    """Draw a plot."""
    results = simsweep.open(store_named_by(store))
    out = out or f"{Path(results.attrs['name']).name}-{kind}.png"
    options = measure_options(level=level, alpha=alpha, null=null, null_scenario=null_scenario)
    simsweep.plot(
        results,
        kind,
        measure=measure,
        x=x,
        y=y,
        where=pairs(where, "--where"),
        out=out,
        reference=reference,
        level=level,
        unconverged=unconverged,
        alpha=alpha,
        null=options["null"],
        null_scenario=options["null_scenario"],
        pool=bool(pool),
        title=title,
        xlabel=xlabel,
        ylabel=ylabel,
        labels=labels_of(label),
        hline=hline,
        vline=vline,
    )
    print(out)


@without_dask()
def importance(
    store: Store,
    measure: _Measure = None,
    format: Annotated[Literal["text", "csv"], Option(help="CSV is at full precision.")] = "text",
    where: Where = None,
    reference: Reference = None,
    level: IntervalLevel = None,
    unconverged: Unconverged = False,
    alpha: Alpha = None,
    null: Null = None,
    null_scenario: NullScenario = None,
    pool: Pool = None,
    label: Label = None,
) -> None:
    """Show which factors matter: their shares of a measure's variation, net of Monte Carlo noise."""
    from simsweep.analysis.importance.importance import as_csv, as_text, find_importance

    options = measure_options(level=level, alpha=alpha, null=null, null_scenario=null_scenario, pool=pool)
    options.update({"reference": reference, "unconverged": unconverged})
    frame, found = find_importance(
        store_named_by(store), measure, pairs(where, "--where"), labels_of(label), options
    )
    sys.stdout.write(as_csv(found) if format == "csv" else as_text(frame, found))


@without_dask()
def report(
    store: Store,
    out: Annotated[str | None, Option(metavar="FILE", help="[default: NAME.html]")] = None,
    where: Where = None,
    reference: Reference = None,
    level: IntervalLevel = None,
    unconverged: Unconverged = False,
    alpha: Alpha = None,
    null: Null = None,
    null_scenario: NullScenario = None,
    label: Label = None,
) -> None:
    """Write one HTML file with the findings, the design, and tables and plots to explore."""
    results = simsweep.open(store_named_by(store))
    options = measure_options(level=level, alpha=alpha, null=null, null_scenario=null_scenario)
    path = simsweep.report(
        results,
        out or f"{Path(results.attrs['name']).name}.html",
        where=pairs(where, "--where"),
        reference=reference,
        level=level,
        unconverged=unconverged,
        alpha=alpha,
        null=options["null"],
        null_scenario=options["null_scenario"],
        labels=labels_of(label),
    )
    print(path)


COMMANDS = [plot, importance, report]
