"""The user's choices for a run, and the resources that it holds open."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from simsweep.core.errors import InputError, brief
from simsweep.execute.clusters.config import ClusterConfig
from simsweep.execute.clusters.job_records import cancel_left_behind
from simsweep.execute.engine import Engine
from simsweep.fitting.program import program_of
from simsweep.plan.decisions import OnChange
from simsweep.plan.plan import Share
from simsweep.store.zarr_store.location import Location, locate
from simsweep.store.zarr_store.writer import StoreWriter
from simsweep.study.checked import CheckedStudy
from simsweep.workflows.running.interrupts import Interrupts
from simsweep.workflows.running.progress import Progress


@dataclass(frozen=True)
class RunOptions:
    """The options of a run. `simsweep.run` describes them."""

    on_change: OnChange = "stop"
    retry_failed: bool = False
    keep_going: bool = False
    redo: tuple[str, ...] = ()
    #: For a part, the fits that are its to compute.
    share: Share | None = None


def read_redo(redo: object) -> tuple[str, ...]:
    """Return the names that the option `redo` gives, as one text with commas or as a list."""
    names = [] if redo is None else [redo] if isinstance(redo, str) else redo
    if not isinstance(names, list | tuple | set) or not all(isinstance(name, str) for name in names):
        raise InputError(f'redo takes names of estimators or models, or "all", but found {brief(redo)}.')
    # The name of a sweep's member may hold commas, as in ridge[alpha=1,scale=true].
    return tuple(name.strip() for text in names for name in re.findall(r"(?:\[.*?\]|[^,])+", text) or [text])


@dataclass(frozen=True)
class RunSession:
    writer: StoreWriter
    engine: Engine
    progress: Progress
    interrupts: Interrupts


def locate_store(study: CheckedStudy, out: str | os.PathLike[str] | None) -> Location:
    return locate(os.path.join("results", f"{study.name}.zarr") if out is None else out)


@contextmanager
def open_session(
    study: CheckedStudy, place: Location, cluster: ClusterConfig, progress: Progress, *more_signals: str
) -> Iterator[RunSession]:
    """Open the store for writing and start an engine, and close both however the run ends.

    The session serves any study with the same blocks, estimators and scores, whatever its scenarios.
    """
    cleanup = ExitStack()
    with Interrupts(*more_signals) as interrupts:
        try:
            writer = StoreWriter(place, study.name, progress.tell)
            cleanup.callback(writer.close)
            if writer.store.damage:
                progress.warn(writer.store.damage.describe_for_run())
            cancel_left_behind(place.name, progress.tell)
            engine = cleanup.enter_context(
                Engine(program_of(study), cluster, study.name, place.name, progress.tell)
            )
            yield RunSession(writer, engine, progress, interrupts)
        except KeyboardInterrupt:
            progress.tell("Interrupted. Finished fits are saved, and the same command carries on from here.")
            raise
        finally:
            with interrupts.deferred():
                progress.close()
                cleanup.close()
