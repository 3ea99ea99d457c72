"""The command `table`."""

import sys
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option
from typer.models import OptionInfo

import simsweep
from simsweep.cli.options import (
    Decimal,
    Label,
    Where,
    parse_labels,
    parse_measure_flags,
    parse_pairs,
    with_measure_flags,
)
from simsweep.cli.startup import without_dask
from simsweep.core.errors import InputError
from simsweep.files.store_names import store_named_by
from simsweep.files.text import write_file

Format = Literal["text", "csv", "markdown", "latex"]
_FORMAT_OF_SUFFIX: dict[str, Format] = {".csv": "csv", ".md": "markdown", ".tex": "latex"}


def _name_list_option(help: str) -> OptionInfo:
    return Option(metavar="NAME,...", help=help)


def _file_option(help: str, metavar: str = "COL") -> OptionInfo:
    return Option(metavar=metavar, help=f"For a file: {help}")


@without_dask()
@with_measure_flags(after="against_replications")
def table(
    source: Annotated[
        str, Argument(metavar="STORE|FILE", help="A store, or a file of results from another tool.")
    ],
    format: Annotated[
        Format | None,
        Option(help="CSV is long, at full precision. [default: text, or as --out ends]"),
    ] = None,
    measures: Annotated[
        str | None, _name_list_option("Scores, or see `simsweep list`. [default: those that suit the study]")
    ] = None,
    rows: Annotated[
        str | None,
        _name_list_option(
            "Factors, swept options, a curve's x, scenario, estimator, parameter, measure or alpha."
        ),
    ] = None,
    columns: Annotated[str | None, _name_list_option("As for --rows.")] = None,
    panels: Annotated[str | None, _name_list_option("One table for each of their values.")] = None,
    wrap: Annotated[int | None, Option(metavar="N", help="Groups of columns side by side.")] = None,
    where: Where = None,
    best: Annotated[str | None, Option(metavar="MEASURE,...", help="Mark the best estimator.")] = None,
    errors: Annotated[
        Literal["beside", "below", "none"] | None, Option(help="Where Monte Carlo errors stand.")
    ] = None,
    against: Annotated[str | None, Option(metavar="FILE", help="Set published figures beside ours.")] = None,
    against_replications: Annotated[
        int, Option(metavar="R", min=2, help="Behind those figures, if the file does not say.")
    ] = 500,
    label: Label = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the table here.")] = None,
    estimate: Annotated[
        str | None, _file_option("the estimates; one column, or one for each estimator.", "COL,...")
    ] = None,
    estimator: Annotated[str | None, _file_option("the estimators' names.")] = None,
    replication: Annotated[str | None, _file_option("the data sets' numbers.")] = None,
    truth: Annotated[
        str | None, _file_option("the true value; one, or one for each estimator.", "VALUE|COL,...")
    ] = None,
    std_error: Annotated[str | None, _file_option("the standard errors.", "COL,...")] = None,
    p_value: Annotated[str | None, _file_option("the p-values.", "COL,...")] = None,
    df: Annotated[
        str | None, _file_option("the degrees of freedom, for t intervals.", "VALUE|COL,...")
    ] = None,
    interval_level: Annotated[float | None, _file_option("the level of its intervals.", "LEVEL")] = None,
    interval: Annotated[str | None, _file_option("the ends of the intervals.", "COL,COL,...")] = None,
    by: Annotated[str | None, _file_option("the factors.", "COL,...")] = None,
    parameter: Annotated[str | None, _file_option("the parameters' names.")] = None,
    decimal: Decimal = None,
    sheet: Annotated[str | None, _file_option("the sheet of a workbook.", "NAME")] = None,
    encoding: Annotated[str | None, _file_option("its encoding, such as cp1251.", "NAME")] = None,
    **measure_flags: object,
) -> None:
    """Print performance measures with their Monte Carlo errors."""
    file_options: dict[str, Any] = {
        "estimate": estimate,
        "p_value": p_value,
        "df": df,
        "interval_level": interval_level,
        "sheet": sheet,
        "encoding": encoding,
        "estimator": estimator,
        "replication": replication,
        "truth": truth,
        "std_error": std_error,
        "interval": interval,
        "by": by,
        "parameter": parameter,
        "decimal": decimal,
    }
    file_options = {key: value for key, value in file_options.items() if value is not None}
    if file_options and not file_options.keys() & {"estimate", "interval", "p_value"}:
        flag = "--" + next(iter(file_options)).replace("_", "-")
        raise InputError(
            f"{flag} describes a file from another tool, and goes with --estimate, --interval or --p-value."
            " To select from a store, use --where."
        )
    if out and out.exists() and Path(source).exists() and out.samefile(source):
        raise InputError(f"--out {out} would overwrite the results. Choose another file.")
    results = simsweep.read_results(source, **file_options) if file_options else store_named_by(source)
    from simsweep.analysis.text.warning import printing_warnings

    with printing_warnings():
        text = simsweep.table(
            results,
            format or _FORMAT_OF_SUFFIX.get(out.suffix.lower() if out else "", "text"),
            measures=measures,
            rows=rows,
            columns=columns,
            panels=panels,
            wrap=wrap,
            where=parse_pairs(where, "--where"),
            best=best,
            errors=errors,
            against=against,
            against_replications=against_replications,
            labels=parse_labels(label),
            **parse_measure_flags(measure_flags),
        )
    if out:
        write_file(out, text)
    else:
        sys.stdout.write(text)


COMMANDS = [table]
