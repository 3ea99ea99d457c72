"""Find the sources of a merge, sort them by what they hold, and open each."""

import json
import os
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from simsweep.core.errors import InputError
from simsweep.core.fits import Fits
from simsweep.core.values import JsonValue
from simsweep.store.layout import ChunkShape
from simsweep.store.manifest import Manifest
from simsweep.store.merging.sources import PartSource, fits_of_store
from simsweep.store.parts.file import PartProgress
from simsweep.store.parts.records import DataSetDigests, SkippedStore
from simsweep.store.zarr_store.damage import Damage
from simsweep.store.zarr_store.location import Folder, Location, locate
from simsweep.store.zarr_store.lock import is_running
from simsweep.store.zarr_store.root import ROOT_KEY
from simsweep.store.zarr_store.snapshot import open_despite_damage


class MergeSource(NamedTuple):
    """An open part or store, whose fits are numbered by its own manifest."""

    manifest: Manifest
    fits: Callable[[], Iterator[Fits]]
    #: For a store, what is wrong with it. Its lost fits are left out.
    damage: Damage | None = None
    # Only a part has the remaining fields.
    progress: PartProgress | None = None
    skipped_store: SkippedStore = SkippedStore()
    digests: DataSetDigests | None = None


class SourceHeader(NamedTuple):
    """The facts about a source that are needed before any fit is read. Headers sort in merging order."""

    #: Stores first, then the largest design, so that the order of the arguments has no part in the result.
    rank: tuple[bool, int, int, int, int, tuple[int, ...]]
    address: str
    #: The study's name.
    study: str
    chunks: ChunkShape
    skipped_store: SkippedStore


def find_sources(given: Iterable[str | os.PathLike[str]], store: Location) -> list[SourceHeader]:
    """Return the headers of the given parts, stores and folders of parts, sorted and without repeats."""
    addresses = {
        _canonical_address(address): address
        for entry in given
        for address in _expand_folder(os.fspath(entry))
    }
    if not addresses:
        raise InputError("There is nothing to merge. Name the store first, and then parts or other stores.")
    return sorted(_read_header(address, store) for address in addresses.values())


@contextmanager
def open_source(address: str, store: Location, *, thorough: bool = False) -> Iterator[MergeSource]:
    """Open a part or a store, with the paths of its runs' specs made relative to ``store``.

    ``thorough`` checks every byte of a store first, as is needed before its fits are read.
    """
    if os.path.isfile(address):
        with PartSource(address) as part:
            manifest = _with_spec_paths_from(store, part.manifest, Path(address).parent)
            yield MergeSource(manifest, part.fits, None, part.progress, part.skipped_store, part.digests)
        return
    location = locate(address)
    snapshot = open_despite_damage(location, thorough=thorough)
    if is_running(location):
        raise InputError(f"{address} is being written by a run. Wait for that, or stop it, and merge again.")
    folder = location.path if isinstance(location, Folder) else Path()
    yield MergeSource(
        _with_spec_paths_from(store, snapshot.manifest, folder),
        lambda: fits_of_store(snapshot),
        snapshot.damage,
    )


def _expand_folder(address: str) -> list[str]:
    """Return the parts in a folder of parts, or else the address alone."""
    if "://" in address:
        return [address]
    path = Path(address := os.path.expanduser(address))
    if not path.exists():
        raise InputError(f"There is no part, folder or store at {address}.")
    if not path.is_dir() or (path / ROOT_KEY).exists() or (path / "status" / ROOT_KEY).exists():
        return [address]
    if parts := [str(file) for file in path.glob("*.part") if file.is_file() and file.name[0] != "."]:
        return parts
    raise InputError(
        f"{address} is not a store, and has no *.part files. If its parts have other names, list them."
    )


def _canonical_address(address: str) -> str:
    return address.rstrip("/") if "://" in address else os.path.realpath(address)


def _read_header(address: str, store: Location) -> SourceHeader:
    with open_source(address, store) as source:
        manifest, part = source.manifest, source.progress
        assert manifest.chunks
        spec_checksum = zlib.crc32(json.dumps(manifest.spec, sort_keys=True).encode())
        size = -int((manifest.planned > 0).sum()), -manifest.replications, -len(manifest.parameters)
        rank = part is not None, *size, spec_checksum, (part.n, part.k) if part else ()
        return SourceHeader(rank, address, manifest.name, manifest.chunks, source.skipped_store)


def _with_spec_paths_from(store: Location, manifest: Manifest, folder: Path) -> Manifest:
    """Rewrite each run's `spec_file`, which is relative to ``folder``, as a path from ``store``."""

    def moved(run: dict[str, JsonValue]) -> dict[str, JsonValue]:
        if "spec_file" not in run:
            return run
        recorded = folder / run["spec_file"]
        # Results that came from another machine name a file there, and its copy may be here.
        spec = os.path.abspath(next(filter(os.path.isfile, [recorded, recorded.name]), recorded))
        if isinstance(store, Folder):
            with suppress(ValueError):  # on Windows, they may be on different drives
                spec = Path(os.path.relpath(spec, store.path)).as_posix()
        return run | {"spec_file": spec}

    return replace(manifest, runs=tuple(map(moved, manifest.runs)))
