"""The commands `plan`, `run`, `status`, `replay` and `verify`."""

import re
import shlex
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Exit, Option

import simsweep
from simsweep.cli.options import (
    ClusterFile,
    Redo,
    Replications,
    Spec,
    Store,
    StoreOut,
    Workers,
    parse_pairs,
    parse_value,
)
from simsweep.cli.startup import head_start_for_first_run, without_dask
from simsweep.core.errors import InputError
from simsweep.files.store_names import store_named_by

if TYPE_CHECKING:
    import xarray as xr

    from simsweep.workflows.replay import LoadedReplication

_MAX_TABLE_ROWS = 400  # that `run` prints unasked


def plan(
    spec: Spec,
    out: StoreOut = None,
    workers: Workers = None,
    cluster: ClusterFile = None,
    replications: Replications = None,
) -> None:
    """Show the grid, what is left to do and its cost; for a batch system, also the job script."""
    from simsweep.execute.clusters.config import choose_cluster
    from simsweep.study.spec import resolve
    from simsweep.workflows.running.preview import describe_plan

    print(describe_plan(resolve(spec, replications), out, choose_cluster(cluster, workers)), end="")


def run(
    spec: Spec,
    out: StoreOut = None,
    workers: Workers = None,
    cluster: ClusterFile = None,
    replications: Replications = None,
    on_change: Annotated[
        Literal["stop", "recompute", "keep"],
        Option(help="What becomes of stored fits whose seed, options or code have changed."),
    ] = "stop",
    redo: Redo = None,
    retry_failed: Annotated[
        bool, Option("--retry-failed", help="Run failed, timed-out and crashed fits again.")
    ] = False,
    keep_going: Annotated[
        bool, Option("--keep-going", help="Carry on even if every fit of an estimator is failing.")
    ] = False,
    part: Annotated[
        str | None,
        Option(metavar="K/N", help="Compute only the Kth of N shares, into the file --out, for `merge`."),
    ] = None,
    walltime: Annotated[
        str | None,
        Option(metavar="DURATION", help="With --part: save and stop before this time is up, as in 2h."),
    ] = None,
    skip: Annotated[
        str | None, Option(metavar="STORE", help="With --part: leave out the fits that this store has.")
    ] = None,
) -> None:
    """Compute the fits that the store lacks, and print the table."""
    with nullcontext() if cluster else head_start_for_first_run(Path(spec), out) as on_libraries:
        from simsweep.study.spec import resolve

        # The spec comes before the other imports, so that the fork server learns early what to import.
        study = resolve(spec, replications, on_libraries)

        from simsweep.execute.clusters.config import choose_cluster
        from simsweep.workflows.parts.part import run_part
        from simsweep.workflows.run import check_part_options, run_whole
        from simsweep.workflows.running.progress import Progress
        from simsweep.workflows.running.session import RunOptions, read_redo

        check_part_options(part, cluster, walltime, skip)
        choices = RunOptions(on_change, retry_failed, keep_going, read_redo(redo))
        progress = Progress(shown=True)
        if part is None:
            _print_table(run_whole(study, out, choose_cluster(cluster, workers), choices, progress))
        else:
            run_part(
                study,
                part,
                out,
                workers=workers,
                walltime=walltime,
                skip=skip,
                choices=choices,
                progress=progress,
            )


@without_dask()  # by now, the study's own code has run
def _print_table(store: str) -> None:
    from simsweep.store.zarr_store import reader

    results = reader.open(store)
    if _bound_on_table_rows(results) > _MAX_TABLE_ROWS:
        print(f"The table is long. To see it: simsweep table {shlex.quote(store)}", file=sys.stderr)
        return
    try:
        print(simsweep.table(results), end="")
    except InputError as error:  # the study itself is complete
        print(f"The spec's `table` cannot be made: {error}", file=sys.stderr)


def _bound_on_table_rows(results: "xr.Dataset") -> int:
    """Return an upper bound on the rows of the spec's table, without making it, which can be slow."""
    from simsweep.core.measure_kinds import MEASURE_KINDS
    from simsweep.core.table_options import split_names

    options = results.attrs["spec"].get("table") or {}
    measures = split_names(options.get("measures"))
    parameters = set(results["parameter"].values.tolist())
    if isinstance(measures, list) and not MEASURE_KINDS.keys() & measures:  # scores have one row
        parameters = set()
    elif options.get("pool") or (isinstance(measures, list) and "integrated_mse" in measures):
        parameters = {name.partition("[")[0] for name in parameters}
    return int((results["planned"].values > 0).sum()) * max(len(parameters), 1)


@without_dask()
def status(store: Store) -> None:
    """Count the fits by how they ended, group their messages, and show the jobs. Works during a run."""
    from simsweep.analysis.status import status_text
    from simsweep.store.zarr_store import reader
    from simsweep.store.zarr_store.location import locate
    from simsweep.store.zarr_store.lock import is_running
    from simsweep.store.zarr_store.root import has_arrays, read_root
    from simsweep.workflows.parts.job_status import describe_jobs

    store = store_named_by(store)
    jobs = describe_jobs(store)
    if jobs and not has_arrays(read_root(locate(store))):  # the merge job makes the store
        print(jobs, end="")
        return
    fits = status_text(reader.open(store), is_running(locate(store)))
    print("\n".join(filter(None, [jobs, fits])), end="")


def replay(
    study: Annotated[str, Argument(metavar="SPEC|STORE", help="The study's spec, or its store.")],
    scenario: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE,...", help="Factor values, or the scenario's id or number."),
    ] = None,
    replication: Annotated[int, Option(help="Numbered from 0.")] = 0,
    estimator: Annotated[str | None, Option(metavar="NAME", help="Needed if there are several.")] = None,
    debug: Annotated[bool, Option("--debug", help="Open the debugger where the fit fails.")] = False,
    save_data: Annotated[
        Path | None, Option(metavar="FILE", help="Save the data first: .csv, .npy or .pkl.")
    ] = None,
) -> None:
    """Rerun one fit in this process, with a full traceback."""
    from simsweep.workflows.lookup import find_scenario, find_study
    from simsweep.workflows.replay import load_replication

    checked, store = find_study(study)
    chosen = find_scenario(checked, _parse_scenario(scenario or []))
    with load_replication(checked, chosen, replication) as loaded:
        index = None if save_data and estimator is None else loaded.find_estimator(estimator)
        print(loaded.describe(), file=sys.stderr)
        for change in loaded.changes_since(store, index) if store else ():
            print(f"Warning: since the store was written, {change}.", file=sys.stderr)
        _replay_and_print(loaded, index, debug, save_data)


def _parse_scenario(texts: list[str]) -> dict[str, object] | str | int:
    factors = parse_pairs([text for text in texts if "=" in text], "--scenario")
    if texts and not factors:
        return int(texts[0]) if re.fullmatch(r"\d{1,9}", texts[0]) else texts[0]
    return {name: parse_value(values[-1]) for name, values in factors.items()}


def _replay_and_print(
    loaded: "LoadedReplication", estimator: int | None, debug: bool, data_file: Path | None
) -> None:
    import faulthandler
    import pdb
    import traceback

    import numpy as np

    from simsweep.files.saving import save_data
    from simsweep.fitting.calling.incidents import Incidents
    from simsweep.fitting.returns.forms import MalformedError
    from simsweep.fitting.returns.reader import read_fit

    faulthandler.enable(2)  # a crash shows where it happened
    try:
        data = loaded.draw_data()
        if data_file:
            save_data(data, data_file)
        if estimator is None:
            return
        with (incidents := Incidents()).listening(also_show=True):
            returned = loaded.fit(estimator, data)
        row = read_fit(returned, incidents.take_warnings())
    except MalformedError as error:
        raise InputError(f"The estimator {error}") from None
    except InputError:
        raise
    except Exception as error:
        traceback.print_exc()
        if debug:
            pdb.post_mortem(error.__traceback__)
        raise Exit(1) from None
    print(": ".join(filter(None, [row.status.label, row.message])))
    columns = {field: np.broadcast_to(values, len(row.parameters)) for field, values in row.values.items()}
    for p, name in enumerate(row.parameters):
        print(f"{name}: " + ", ".join(f"{field} {values[p]}" for field, values in columns.items()))


def verify(
    store: Store,
    spec: Annotated[
        str | None,
        Option("--spec", metavar="SPEC", help="The study's YAML file. [default: as the store records it]"),
    ] = None,
    fits: Annotated[int, Option(metavar="N", min=1, help="About how many fits to compute again.")] = 200,
    workers: Workers = None,
) -> None:
    """Compute stored fits again, and exit with 1 if any differs. This runs the study's code."""
    findings = simsweep.verify(store_named_by(store), spec, fits=fits, workers=workers)
    print(findings)
    if not findings:
        raise Exit(1)


COMMANDS = [plan, run, status, replay, verify]
