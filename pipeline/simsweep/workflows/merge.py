"""Merge parts and stores: read and check everything first, and only then write."""

import os
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from simsweep.core.agreement import numbers_agree
from simsweep.core.errors import InputError, count, listing
from simsweep.core.fits import Fits
from simsweep.core.result import Status
from simsweep.core.values import show_all
from simsweep.store.evidence import MergedVersions
from simsweep.store.fit_groups import without_scores
from simsweep.store.manifest import Manifest
from simsweep.store.merging.sources import fits_in_tile
from simsweep.store.merging.spill import SpillFile, open_spill_file
from simsweep.store.merging.tile_union import ConflictError, TileUnion, with_source_number
from simsweep.store.parts.file import PartProgress
from simsweep.store.zarr_store.location import Location, locate
from simsweep.store.zarr_store.root import has_arrays, read_root
from simsweep.store.zarr_store.snapshot import Snapshot, open_despite_damage, state_digest
from simsweep.store.zarr_store.writer import StoreWriter
from simsweep.workflows.parts.merge_reader import MergeReader
from simsweep.workflows.parts.merge_sources import find_sources
from simsweep.workflows.running.interrupts import Interrupts
from simsweep.workflows.running.progress import Progress

if TYPE_CHECKING:
    import xarray as xr

Address: TypeAlias = str | os.PathLike[str]


def merge(store: Address, *sources: Address | Iterable[Address], progress: bool = True) -> "xr.Dataset":
    """Add the fits of parts, or of other stores, to a store.

    The sources may overlap, be incomplete, and come in any order. They are only read. If one has another
    seed, other code or another value for some fit, or is a damaged part, nothing is changed. Fits that a
    damaged store has lost count as missing, so a good copy restores them.

    Parameters
    ----------
    store
        The store, which need not exist yet.
    *sources
        Parts, folders of ``*.part`` files and stores, or lists of them.
    progress
        Say on standard error what was added, and what is missing. Warnings are shown in any case.

    Returns
    -------
    xarray.Dataset
        The store, as `open` gives it.

    Examples
    --------
    >>> import simsweep
    >>> blocks = [{"model": lambda rng, n: rng.normal(size=n), "grid": {"n": [5, 10]}}]
    >>> study = {"name": "halves", "seed": 1, "replications": 20, "scenarios": blocks}
    >>> study["estimators"] = {"mean": lambda data: {"mu": data.mean()}}
    >>> for k in (1, 2):
    ...     _ = simsweep.run(study, f"halves/{k}.part", part=(k, 2), workers=1, progress=False)
    >>> int(simsweep.merge("halves.zarr", "halves", progress=False)["estimate"].count())
    40
    """
    lists = ([source] if isinstance(source, str | os.PathLike) else source for source in sources)
    merge_into(locate(store), [address for addresses in lists for address in addresses], Progress(progress))
    from simsweep.workflows.open import open

    return open(store)


def merge_into(place: Location, addresses: Iterable[Address], progress: Progress) -> None:
    """Do the work of `merge`, without opening the result."""
    if os.path.isfile(place.name):
        raise InputError(f"{place.name} is a file. The store comes first: simsweep merge STORE SOURCE...")
    sources = find_sources(addresses, place)
    store = _open_target(place, sources[0].study)
    reader = MergeReader(store, sources)
    with open_spill_file(place) as spill:
        spill.add(reader.fits(), reader.manifest)
        manifest = reader.finished_manifest()
        # Even taking the lock changes a file, so every refusal comes before that.
        added = sum(map(len, _new_fits(spill, store, manifest, reader, reader.stale_scores())))
        with Interrupts() as interrupts, closing(StoreWriter(place, manifest.name, progress.tell)) as writer:
            # The store was read without its lock, so another writer may have come and gone since.
            if state_digest(writer.store) != reader.store_state:
                raise InputError(f"{place.name} changed while the sources were being read. Merge again.")
            _warn_of_damage(store, reader, progress)
            _write_merged(spill, writer, manifest, reader, interrupts)
            _report_merge(writer.store, added, reader, progress)


def _open_target(place: Location, study: str) -> Snapshot:
    """Open the store to merge into, or an empty one named ``study`` if there is none yet.

    An existing store keeps its own name, so that an error blames the source that is of another study.
    """
    if has_arrays(read_root(place)):
        return open_despite_damage(place)
    return open_despite_damage(place, study)


def _warn_of_damage(store: Snapshot, reader: MergeReader, progress: Progress) -> None:
    if store.damage:
        progress.warn(f"{store.damage.describe()} The merge repairs it with what the sources have.")
    for damage in reader.damaged_sources:
        progress.warn(f"{damage.describe()} Only what is sound in it is merged.")


def _new_fits(
    spill: SpillFile, store: Snapshot, manifest: Manifest, reader: MergeReader, stale_scores: set[str]
) -> Iterator[Fits]:
    """Yield the fits that the sources add to the store, tile by tile. Raise InputError at a conflict."""
    for tile in spill.tiles():
        union = TileUnion(manifest, tile)
        try:
            if store.group is not None and (held := fits_in_tile(store, tile)):
                union.add(with_source_number(without_scores(held, stale_scores), 0))
            for fits in spill.fits(tile):
                union.add(fits)
            added = union.new_fits()
        except ConflictError as conflict:
            raise InputError(_describe_conflict(conflict, manifest, reader.names)) from None
        if len(added):
            yield added


def _write_merged(
    spill: SpillFile, writer: StoreWriter, manifest: Manifest, reader: MergeReader, interrupts: Interrupts
) -> None:
    """Write the manifest, then the new fits, and last the flags that say a target precision was met.

    In that order, a merge that is killed never leaves a flag without the fits that justify it.
    """
    met_before = np.zeros_like(manifest.precision_met)
    met_before[: len(writer.manifest.scenarios)] = writer.manifest.precision_met
    with interrupts.deferred():
        writer.forget_scores(reader.stale_scores())
        writer.commit(replace(manifest, precision_met=manifest.precision_met & met_before))
    for fits in _new_fits(spill, writer.store, writer.manifest, reader, set()):
        with interrupts.deferred():
            writer.write([fits])
    with interrupts.deferred():
        writer.commit(replace(writer.manifest, precision_met=manifest.precision_met))


def _describe_conflict(conflict: ConflictError, manifest: Manifest, names: list[str]) -> str:
    row, column, replication = conflict.cell
    place = ", ".join(filter(None, [show_all(manifest.scenarios[row].factors), f"replication {replication}"]))
    what = " of ".join(filter(None, [conflict.field.replace("_", " "), conflict.label]))
    one, other = (Status(int(v)).label if conflict.field == "status" else repr(v) for v in conflict.values)
    values = np.array(conflict.values, dtype=float)
    cause = (
        "So small a difference comes from another kind of CPU, or another version of simsweep or a library."
        " Parts that are run with --skip STORE do not repeat its fits."
        if conflict.field != "element_labels" and numbers_agree(values[0], values[1])
        else "Their code or data differed, or the study draws random numbers that the seed does not reach."
    )
    if manifest.evidence and isinstance(manifest.evidence.fit_rules, MergedVersions):
        cause = (
            "The sources come from different releases, and simsweep has changed in between: `simsweep run` on"
            " the older one shows which fits its corrections alter."
        )
    return (
        f"There are two different values for one fit: for {list(manifest.estimators)[column]} at {place}, the"
        f" {what} is {one} in {names[conflict.sources[0]]} and {other} in {names[conflict.sources[1]]}."
        f" {cause} Nothing was changed. Leave one of the two out."
    )


def _report_merge(store: Snapshot, added: int, reader: MergeReader, progress: Progress) -> None:
    manifest = store.manifest
    for caution in manifest.cautions:
        progress.warn(caution.text)
    if packages := _differing_packages(manifest):
        progress.warn(
            f"The sources were computed with different versions of {listing(packages, 5)}."
            " `simsweep verify` shows whether that changes any fit."
        )
    if reader.specs_differ:
        progress.tell("The specs differ, so the store plans every fit that any of them asks for.")
    counts, planned = store.statuses().counts, int(manifest.planned.sum())
    held = int(np.minimum(counts.sum(axis=2), manifest.planned).sum())
    failed = int(counts[manifest.planned > 0][:, Status.FAILED :].sum())
    progress.tell(
        f"Added {count(added, 'fit')} from {count(len(reader.names) - 1, 'source')}."
        f" {store.location.name} has {held:,} of {count(planned, 'fit')}"
        + (f", of which {failed:,} failed: `simsweep status` says why." if failed else ".")
    )
    if held < planned:
        progress.tell(
            f"{_describe_unfinished(reader.parts)}Merge the rest later, or let `simsweep run` compute it."
        )


def _differing_packages(manifest: Manifest) -> list[str]:
    """Return "name (versions)" for each package that the runs used, and had in different versions."""
    used = {name for run in manifest.runs for name in run.get("versions", ())}
    packages = manifest.evidence.packages if manifest.evidence else {}
    return [
        f"{name} ({versions})"
        for name, versions in packages.items()
        if isinstance(versions, MergedVersions) and name in used
    ]


def _describe_unfinished(parts: list[PartProgress]) -> str:
    """Return a sentence that lists the missing parts, or "" if there are none or the splits differ."""
    if len({part.n for part in parts}) != 1:
        return ""
    complete, total = {part.k for part in parts if part.complete}, parts[0].n
    first = list(islice((k for k in range(1, total + 1) if k not in complete), 10))
    more = total - len(complete) - len(first)
    rest = f" and {more:,} more" if more else ""
    return (
        f"Of {count(total, 'part')}, these were unfinished or not given: {listing(first)}{rest}. "
        if first
        else ""
    )
