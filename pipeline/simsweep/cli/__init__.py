"""The command line: parse, call the library, print. Commands import what they need, so help is quick."""

import atexit
import gc
import sys
from typing import Annotated

import typer

from simsweep._version import __version__
from simsweep.cli import arrays, fitting, merging, plotting, running, solving, starting, tables
from simsweep.core.errors import InputError, SimsweepError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(starting.new)
for module in (running, solving, arrays, merging, tables, plotting, fitting):
    for command in module.COMMANDS:
        app.command()(command)
app.command("list")(starting.list_built_ins)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"simsweep {__version__}")
        raise typer.Exit


@app.callback()
def _main_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Monte Carlo simulation studies: from a spec to bias and RMSE tables, on a laptop or a cluster.

    Exit status: 0 complete, 1 incomplete, 2 input refused, 130 interrupted.
    """


def main(arguments: list[str] | None = None) -> None:
    if (words := arguments) is None:
        words = sys.argv[1:]
        # Most objects here belong to imported libraries. Searching them for cycles costs a second a command.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    for i in reversed(range(len(words))):  # typer has no option with an optional value
        if words[i] == "--cluster" and (i + 1 == len(words) or words[i + 1].startswith("--")):
            words = [*words[: i + 1], "cluster.yaml", *words[i + 1 :]]
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(words, prog_name="simsweep")
    except SimsweepError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
