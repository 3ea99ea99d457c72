"""The commands `plot`, `importance` and `report`."""

import sys
from pathlib import Path
from typing import Annotated, Literal

from typer import Option

import simsweep
from simsweep.cli.options import (
    Label,
    Store,
    Where,
    parse_labels,
    parse_measure_flags,
    parse_pairs,
    with_measure_flags,
)
from simsweep.cli.startup import without_dask
from simsweep.core.measure_options import measure_options_among
from simsweep.files.store_names import store_named_by

_Measure = Annotated[
    str | None,
    Option(metavar="NAME", help="A measure or score. [default: rmse, or else rejection_rate or a score]"),
]
_KIND_HELP = (
    "Of a measure: line, power, lollipop, heatmap or nested_loop. Of the fits: zip, density, qq or p_values."
)


@without_dask()
@with_measure_flags(after="where")
def plot(
    store: Store,
    kind: Annotated[str, Option(metavar="NAME", help=_KIND_HELP)] = "line",
    measure: _Measure = None,
    x: Annotated[
        str | None,
        Option(
            "--x", metavar="NAME", help="The factor, swept option or curve's coordinate along the x axis."
        ),
    ] = None,
    y: Annotated[str | None, Option("--y", metavar="NAME", help="The same for a heat map's y axis.")] = None,
    where: Where = None,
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
    **measure_flags: object,
) -> None:
    """Draw a plot."""
    from simsweep.analysis.reading.selection import dataset_of
    from simsweep.analysis.text.warning import printing_warnings

    results = dataset_of(store_named_by(store))
    out = out or f"{Path(results.attrs['name']).name}-{kind}.png"
    options = parse_measure_flags(measure_flags)
    with printing_warnings():
        simsweep.plot(
            results,
            kind,
            measure=measure,
            x=x,
            y=y,
            where=parse_pairs(where, "--where"),
            out=out,
            title=title,
            xlabel=xlabel,
            ylabel=ylabel,
            labels=parse_labels(label),
            hline=hline,
            vline=vline,
            **options,
        )
    print(out)


@without_dask()
@with_measure_flags(after="where")
def importance(
    store: Store,
    measure: _Measure = None,
    format: Annotated[Literal["text", "csv"], Option(help="CSV is at full precision.")] = "text",
    where: Where = None,
    label: Label = None,
    **measure_flags: object,
) -> None:
    """Show which factors matter: their shares of a measure's variation, net of Monte Carlo noise."""
    from simsweep.analysis.importance.importance import find_importance, warn_of_caveats
    from simsweep.analysis.importance.wording import as_csv, as_text
    from simsweep.analysis.text.warning import printing_warnings

    options = measure_options_among(parse_measure_flags(measure_flags))
    frame, found = find_importance(
        store_named_by(store), measure, parse_pairs(where, "--where"), parse_labels(label), options
    )
    sys.stdout.write(as_csv(found) if format == "csv" else as_text(frame, found))
    if format == "csv":
        with printing_warnings():
            warn_of_caveats(frame, found)


@without_dask()
@with_measure_flags(after="where")
def report(
    store: Store,
    out: Annotated[str | None, Option(metavar="FILE", help="[default: NAME.html]")] = None,
    where: Where = None,
    label: Label = None,
    **measure_flags: object,
) -> None:
    """Write one HTML file with the findings, the design, and tables and plots to explore."""
    from simsweep.analysis.reading.selection import dataset_of

    results = dataset_of(store_named_by(store))
    options = parse_measure_flags(measure_flags)
    path = simsweep.report(
        results,
        out or f"{Path(results.attrs['name']).name}.html",
        where=parse_pairs(where, "--where"),
        labels=parse_labels(label),
        **options,
    )
    print(path)


COMMANDS = [plot, importance, report]
