"""Run a study, or one part of it."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, overload

from simsweep.core.errors import InputError, require_known
from simsweep.execute.clusters.config import ClusterConfig, choose_cluster
from simsweep.store.parts.file import PartProgress
from simsweep.study.checked import CheckedStudy
from simsweep.study.spec import StudyLike, resolve
from simsweep.workflows.parts.part import run_part
from simsweep.workflows.running.progress import Progress
from simsweep.workflows.running.session import RunOptions, locate_store, open_session, read_redo
from simsweep.workflows.running.updating import update_store

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client


@overload
def run(
    study: StudyLike, out: str | os.PathLike[str] | None = None, *, part: None = None, **options: Any
) -> "xr.Dataset": ...
@overload
def run(
    study: StudyLike,
    out: str | os.PathLike[str] | None = None,
    *,
    part: str | tuple[int, int],
    **options: Any,
) -> PartProgress: ...
def run(  # type: ignore[misc]
    study: StudyLike,
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    cluster: str | os.PathLike[str] | dict[str, Any] | None = None,
    client: "Client | None" = None,
    replications: int | None = None,
    on_change: Literal["stop", "recompute", "keep"] = "stop",
    redo: str | Sequence[str] | None = None,
    retry_failed: bool = False,
    keep_going: bool = False,
    progress: bool = True,
    part: str | tuple[int, int] | None = None,
    walltime: str | float | None = None,
    skip: str | os.PathLike[str] | None = None,
) -> "xr.Dataset | PartProgress":
    """Compute the fits of a study that its store lacks.

    Parameters
    ----------
    study
        A `Study`, a dictionary with a spec's keys, or the path of a spec.
    out
        The store. The default is ``results/NAME.zarr``. With ``part``, the part's file; the default is then
        ``results/NAME.parts/K-of-N.part``.
    workers
        The number of processes on this machine. The default is one per core.
    cluster
        A cluster file, or its keys. The default is ``./cluster.yaml``, if there is one.
    client
        A Dask Client of yours, in place of ``workers`` and ``cluster``.
    replications
        In place of the study's own count or precision.
    on_change
        What becomes of stored fits that the study would no longer give: "stop", "recompute" or "keep".
    redo
        Estimators or models, or "all": compute their stored fits again, and replace them.
    retry_failed
        Run failed, timed-out and crashed fits again.
    keep_going
        Carry on even if every fit of an estimator is failing.
    progress
        Show progress on standard error. Warnings are shown in any case.
    part
        ``"K/N"`` or ``(K, N)``: compute only the Kth of N shares, on this machine, for `merge` to gather.
    walltime
        For a part: its job's time limit, as ``"01:30:00"``, ``"90m"`` or seconds. Shortly before that, it
        saves and raises `IncompleteError`. The same call carries on.
    skip
        For a part: a store whose fits it leaves out.

    Returns
    -------
    xarray.Dataset
        The store, as `open` gives it. For a part, a named tuple of ``k``, ``n``, ``done``, ``total`` and
        ``complete``.

    Examples
    --------
    >>> blocks = [{"model": lambda rng, n: rng.normal(size=n), "grid": {"n": [5, 10]}}]
    >>> study = {"name": "means", "seed": 1, "replications": 20, "scenarios": blocks}
    >>> study["estimators"] = {"mean": lambda data: {"mu": data.mean()}}
    >>> run(study, workers=1, progress=False)["estimate"].shape
    (2, 1, 20, 1)
    """
    require_known(on_change, ("stop", "recompute", "keep"), "on_change")
    choices, display = RunOptions(on_change, retry_failed, keep_going, read_redo(redo)), Progress(progress)
    check_part_options(part, client if cluster is None else cluster, walltime, skip)
    checked = resolve(study, replications)
    if part is not None:
        return run_part(
            checked,
            part,
            out,
            workers=workers,
            walltime=walltime,
            skip=skip,
            choices=choices,
            progress=display,
        )
    store = run_whole(checked, out, choose_cluster(cluster, workers, client), choices, display)
    from simsweep.workflows.open import open

    return open(store)


def run_whole(
    study: CheckedStudy,
    out: str | os.PathLike[str] | None,
    cluster: ClusterConfig,
    choices: RunOptions,
    progress: Progress,
) -> str:
    """Run a whole study into its store, and return the store's path or URL."""
    place = locate_store(study, out)
    with open_session(study, place, cluster, progress) as session:
        update_store(study, session, choices)
    return place.name


def check_part_options(part: object, cluster: object, walltime: object, skip: object) -> None:
    if part is not None and cluster is not None:
        raise InputError("A part runs on the machine where it is started. Leave out the cluster, or --part.")
    if part is None and (walltime is not None or skip is not None):
        raise InputError("--walltime and --skip are for a part. Add --part K/N, or leave them out.")
