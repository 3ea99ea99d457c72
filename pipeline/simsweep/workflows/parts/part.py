"""Compute one part of a study into one file, without contacting any other machine."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from simsweep.core.errors import IncompleteError, InputError, count
from simsweep.execute.clusters.config import read_cluster
from simsweep.plan.decisions import OutOfDateError
from simsweep.plan.plan import Share, make_plan
from simsweep.plan.shares import PartNumber, has_every_scenario, part_number, share_of
from simsweep.plan.union import unite_manifests, with_study_of_part
from simsweep.store.merging.sources import PartSource
from simsweep.store.parts.file import PartProgress
from simsweep.store.parts.writer import PartWriter
from simsweep.store.zarr_store.location import Location, locate
from simsweep.store.zarr_store.root import has_arrays, read_root
from simsweep.store.zarr_store.snapshot import Snapshot
from simsweep.study.checked import CheckedStudy
from simsweep.workflows.parts.part_interrupts import PartInterrupts
from simsweep.workflows.parts.repeated_data import DigestCollectingEngine
from simsweep.workflows.running.progress import Progress
from simsweep.workflows.running.session import RunOptions, RunSession
from simsweep.workflows.running.updating import update_store


def run_part(
    study: CheckedStudy,
    part: str | tuple[int, int],
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    walltime: str | float | None = None,
    skip: str | os.PathLike[str] | None = None,
    choices: RunOptions | None = None,
    progress: Progress | None = None,
) -> PartProgress:
    """Compute one part of a study, or resume it. The arguments are as for `run`.

    Raises IncompleteError if the walltime or a signal from the batch system stops the part.
    """
    number, choices, progress = part_number(part), choices or RunOptions(), progress or Progress(True)
    interrupts, cluster = PartInterrupts(walltime), read_cluster({}, workers)
    if skip is not None and choices.on_change != "stop":
        raise InputError(
            f"A part cannot change {skip}. Leave out --skip, or --on-change {choices.on_change}."
        )
    if skip is not None and choices.redo:
        raise InputError(f"A part cannot change {skip}. Leave out --skip, or --redo.")
    path = _writable_path(
        out or os.path.join("results", f"{study.name}.parts", f"{number.k}-of-{number.n}.part")
    )
    share = share_of(study, number)
    # An estimator that fails throughout a share may work in scenarios that other shares have.
    keep_going = choices.keep_going or not has_every_scenario(study, number)

    with interrupts, _open_part(study, number, share, path, skip) as writer:
        before = writer.progress
        if writer.skipped_damage:
            progress.warn(
                f"{writer.skipped_damage.describe()} This part leaves out only what is sound in it."
            )
        engine = DigestCollectingEngine(study, cluster, path, progress.tell, writer.digests)
        try:
            with interrupts.armed():
                session = RunSession(writer, engine, progress, interrupts)
                update_store(study, session, replace(choices, keep_going=keep_going, share=share), number)
        except OutOfDateError as error:
            if not writer.skipped_store.state:
                raise
            advice = f"A part cannot change {skip}. First settle this with `simsweep run` or `submit` on it."
            raise OutOfDateError(error.culprit, str(skip), error.details, advice) from None
        except KeyboardInterrupt:
            text = _describe_progress(writer.progress, before, path)
            if interrupts.cause is None:
                progress.tell(f"Interrupted. {text}")
                raise
            raise IncompleteError(f"Part {number} was stopped {interrupts.cause}. {text}") from None
        finally:
            progress.close()
            engine.close()
        writer.finish()
    progress.tell(f"Part {number} is complete: {path} has {count(writer.progress.done, 'fit')}.")
    return writer.progress


def _describe_progress(now: PartProgress, before: PartProgress, path: str) -> str:
    if now.done == before.done:
        return "No fit was finished in that time. The same command starts on them again."
    return f"{path} has {now.done:,} of its {count(now.total, 'fit')}, and the same command carries on."


def _writable_path(out: str | os.PathLike[str]) -> str:
    path = os.path.expanduser(out)
    if "://" in path or os.path.isdir(path) or path.endswith(("/", os.sep)):
        raise InputError(
            f"A part is one file on this machine, and {path} is not. Give --out a name like 1.part."
        )
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=Path(path).parent).close()
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another --out.") from None
    return path


@contextmanager
def _open_part(
    study: CheckedStudy, number: PartNumber, share: Share, path: str, skip: str | os.PathLike[str] | None
) -> Iterator[PartWriter]:
    """Yield a writer for the part, which starts with any fits that the file at ``path`` already has."""
    with ExitStack() as stack:
        earlier, progress = None, PartProgress(*number, done=0, total=0, complete=False)
        if os.path.exists(path) and os.path.getsize(path):
            earlier = stack.enter_context(closing(PartSource(path)))
            progress = earlier.progress
            if (earlier.manifest.name, progress.k, progress.n) != (study.name, *number):
                raise InputError(
                    f"{path} is part {progress.k}/{progress.n} of '{earlier.manifest.name}', not part"
                    f" {number} of '{study.name}'. Give each part its own --out."
                )
        writer = PartWriter(
            path, study.name, progress, _existing_store(skip), partial(_count_left, study, share)
        )
        stack.callback(writer.close)
        if earlier:
            _resume(writer, earlier, os.fspath(skip or ""))
        yield writer


def _existing_store(skip: str | os.PathLike[str] | None) -> Location | None:
    """Return the store whose fits are to be skipped, or None if there is no such store yet."""
    store = None if skip is None else locate(skip)
    return store if store and has_arrays(read_root(store)) else None


def _resume(writer: PartWriter, earlier: PartSource, skip: str) -> None:
    """Carry the fits of an earlier attempt at this part over into the writer."""
    manifest, stale_scores = writer.manifest, set[str]()
    if writer.skipped_store.state and earlier.skipped_store.state == writer.skipped_store.state:
        manifest, stale_scores = (
            with_study_of_part(manifest, earlier.manifest),
            set(earlier.skipped_store.stale_scores),
        )
    union = unite_manifests(manifest, earlier.manifest, skip, earlier.name)
    writer.earlier_digests = earlier.digests
    writer.resume(union.manifest, stale_scores, lambda: map(union.renumbered, earlier.fits()), earlier.close)


def _count_left(study: CheckedStudy, share: Share, store: Snapshot) -> tuple[int, int]:
    """Return how many fits of the share are still to compute, and how many are still to score."""
    plan = make_plan(study, store.manifest, store.statuses(), share=share)
    survey = plan.after_writing(store.manifest, plan.statuses).pending_counts
    return int(survey.fits.sum()), int(survey.scores.sum())
