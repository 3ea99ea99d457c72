"""The commands for job arrays: `submit` and `cancel`."""

from typing import Annotated, Literal

from typer import Argument, Option

import simsweep
from simsweep.cli.options import ClusterFile, Redo, Replications, Spec, StoreOut


def submit(
    spec: Spec,
    out: StoreOut = None,
    cluster: ClusterFile = None,
    replications: Replications = None,
    tasks: Annotated[
        int | None,
        Option(metavar="N", help="Split the study into N tasks. [default: as many as its cost calls for]"),
    ] = None,
    on_change: Annotated[Literal["stop", "recompute", "keep"], Option(help="As for `run`.")] = "stop",
    redo: Redo = None,
    retry_failed: Annotated[bool, Option("--retry-failed", help="As for `run`.")] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Print the job scripts, and submit nothing.")] = False,
) -> None:
    """Send what is missing to a batch system as a job array, with a merge job after it, and return."""
    simsweep.submit(
        spec,
        out,
        cluster=cluster,
        replications=replications,
        tasks=tasks,
        on_change=on_change,
        redo=redo,
        retry_failed=retry_failed,
        dry_run=dry_run,
    )


def cancel(
    store: Annotated[str, Argument(metavar="SPEC|STORE", help="The study's spec, or its store.")],
) -> None:
    """Cancel a study's jobs in the batch system. Finished fits are kept."""
    simsweep.cancel(store)


COMMANDS = [submit, cancel]
