"""The store's only writer. A kill or a power cut at any point leaves a store that opens and is correct.

Three rules ensure this. A fit exists only once its status is written, and its other values are on the disk
before that. The shape of the store changes only by replacing the root file, whose consolidated metadata
describes every array: what a commit writes before that is invisible to a reader of the old root. And the
record of checksums announces each change before it is made.
"""

import json
import shutil
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.errors import IncompleteError, InputError, SimsweepError, describe_error
from simsweep.core.fields import FIELDS, PARAMETER_DIMENSIONS, SCORE_DIMENSIONS
from simsweep.core.fits import Fits, concatenate_fits
from simsweep.core.result import Status
from simsweep.store.layout import choose_chunks
from simsweep.store.manifest import Manifest, label_set_id
from simsweep.store.zarr_store.arrays import StoreArrays
from simsweep.store.zarr_store.checked_files import CheckedFiles
from simsweep.store.zarr_store.checksums import RECORD_KEY, ChecksumRecord, decode_record, save_record
from simsweep.store.zarr_store.chunk_writer import ChunkWriter
from simsweep.store.zarr_store.inspection import Inspection, has_sound_copies, inspect_store
from simsweep.store.zarr_store.location import Folder, Location, ReadableFiles
from simsweep.store.zarr_store.lock import StoreLock, last_writer_kept_checksums
from simsweep.store.zarr_store.root import ROOT_KEY, is_leftover_temporary_file, read_root
from simsweep.store.zarr_store.snapshot import Snapshot, exists, open_group, snapshot_of
from simsweep.store.zarr_store.spare import SPARE_KEY, encode_spare
from simsweep.store.zarr_store.tiles import Tile, by_tile, field_of, tiles_in

#: These fields mark a score or a fit as present, so they are written in later steps than the other fields.
_STEP_OF_MARKER = {"scored": 1, "status": 2}


class StoreWriter:
    """Writes one store, and holds its lock until closed. ``store`` is the store as last committed.

    In a damaged store, the lost fits count as pending from the start, and ``store.damage`` says which they
    are. The files are repaired only with the first change, so a run that is refused leaves them as they are.

    ``tell`` shows the user a message, before a wait for another run's lock.
    """

    def __init__(self, location: Location, name: str, tell: Callable[[str], None]) -> None:
        self.location, self._broken = location, False
        self._is_new_folder = isinstance(location, Folder) and not location.path.exists()
        read_root(location)  # refuse a folder that is not a store before putting a lock in it
        try:
            _note_if_record_is_superseded(location)
            self._lock = StoreLock(location, tell)
        except OSError as error:
            if not isinstance(error, PermissionError | NotADirectoryError | FileNotFoundError):
                raise self._write_error(error) from error
            raise InputError(
                f"{location.name} cannot be written: {error.strerror or error}. Choose another --out."
            ) from None
        try:
            self._inspection = found = self._inspect(name)
            self.store = (
                replace(snapshot_of(found), location=location)
                if found
                else Snapshot(location, Manifest(name))
            )
            for key in filter(is_leftover_temporary_file, list(location.files())):
                location.delete(key)
        except BaseException:
            self._lock.release()
            raise
        self._record = found.record if found else ChecksumRecord()
        #: Whether the store's root has a revision. That of a released store gets one with the first change.
        self._has_revision = bool(found and found.arrays.revision)
        #: Whether the saved record still announces a change that has been made.
        self._has_unsaved_record = False
        # Most studies never fill most fields, and those need not be read or written.
        self._arrays_with_chunks = set(map(field_of, self._record.chunks))

    def _inspect(self, name: str) -> Inspection | None:
        return inspect_store(self.location, thorough=True) if exists(self.location, name) else None

    def _checked_files(self, held: dict[str, bytes]) -> ReadableFiles:
        """Return the files as this writer has left them, so that damage during a run is not built upon."""
        return CheckedFiles(self.location, self._record.chunks, held)

    @property
    def manifest(self) -> Manifest:
        return self.store.manifest

    def close(self) -> None:
        try:
            if self._has_unsaved_record:
                # The saved record is true as it is. This one also shows if the last change is undone.
                with suppress(SimsweepError), self._writing():
                    save_record(self.location, self._record)
        finally:
            self._lock.release()
        if self._is_new_folder and self.store.group is None and isinstance(self.location, Folder):
            shutil.rmtree(self.location.path, ignore_errors=True)  # a refused study leaves nothing behind

    def commit(self, manifest: Manifest, expected_replications: int = 0) -> None:
        """Make the store match a manifest that extends its own.

        ``expected_replications`` is how many there may be in the end. It helps to choose a new store's
        chunks.
        """
        replications = max(manifest.replications, int(manifest.planned.max(initial=0)))
        chunks = manifest.chunks or choose_chunks(
            len(manifest.scenarios), max(replications, expected_replications), len(manifest.parameters)
        )
        manifest = replace(manifest, replications=replications, chunks=chunks)
        self._repair()
        if not manifest.same_as(self.manifest):
            self._replace_root(manifest, self.manifest.replications)

    def _repair(self) -> None:
        """Make the files what the inspection said that they should be. Only the first call does anything."""
        found, self._inspection = self._inspection, None
        if found is None:
            return
        with self._writing():
            for step in (2, 1, 0):  # the markers go first, since that is what removes a fit or a score
                for key in found.unusable_keys:
                    if _STEP_OF_MARKER.get(field_of(key), 0) == step:
                        self.location.delete(key)
                self.location.sync()
            self._reopen(self.manifest, found.root_and_labels())
            if not (found.damage or self._has_revision):
                return  # a sound store of an earlier release stays as it is until it changes
            if not found.damage and found.is_recorded and has_sound_copies(self.location, found):
                if decode_record(self.location.read(RECORD_KEY)) != self._record:  # as after a kill
                    save_record(self.location, self._record)
                return
        self._replace_root(self.manifest, numbered=0)

    def _replace_root(self, manifest: Manifest, numbered: int) -> None:
        """Commit a manifest. ``numbered`` is the length up to which the coordinate `replication` is sound."""
        # This imports zarr, which a refused study never needs.
        from simsweep.store.zarr_store.skeleton import build_skeleton

        skeleton = build_skeleton(manifest, self.store, self._record.revision + 1, numbered)
        with self._writing():
            if self.store.group is None:
                # Mark the folder as a store first, so that a run that is killed here can be resumed.
                claim = {"format": "simsweep", "format_version": 1, "name": manifest.name}
                self.location.write(
                    ROOT_KEY,
                    json.dumps({"zarr_format": 3, "node_type": "group", "attributes": claim}).encode(),
                )
                self.location.sync()
            # An earlier release drops a field that it does not know from the root, and leaves its chunks.
            for name in manifest.fields - self.manifest.fields:
                for key in list(self.location.files(f"{name}/c/")):
                    self.location.delete(key)
            for key, content in (skeleton.labels | skeleton.others).items():
                if self.store.group is None or self.location.read(key) != content:
                    self.location.write(key, content)
            save_record(self.location, replace(self._record, is_committing=True))
            self.location.write(ROOT_KEY, skeleton.root)
            self.location.sync()
            held = skeleton.labels | {ROOT_KEY: skeleton.root}
            self._reopen(manifest, held)
            self._record.revision += 1
            self._record.runs = StoreArrays(json.loads(skeleton.root)).run_count
            self._has_revision = self._has_unsaved_record = True
            self.location.write(SPARE_KEY, encode_spare(held))

    def _reopen(self, manifest: Manifest, held: dict[str, bytes]) -> None:
        files = self._checked_files(held)
        self.store = Snapshot(self.location, manifest, open_group(files), files)

    def write(self, groups: list[Fits]) -> None:
        """Store fits, whose scenarios and estimators are numbered as in the manifest."""
        if (grown := self.manifest.extended_for(groups)) is not self.manifest:
            self.commit(grown)
        tiles = self._group_by_tile(concatenate_fits(groups))
        given = {name for in_tile in tiles.values() for fits in in_tile for name in fits.values}
        self._arrays_with_chunks |= given
        names = [name for name in FIELDS if name in self._arrays_with_chunks and name in self.manifest.fields]
        places = {
            PARAMETER_DIMENSIONS: {name: p for p, name in enumerate(self.manifest.parameters)},
            SCORE_DIMENSIONS: {name: k for k, name in enumerate(self.manifest.score_names)},
        }
        with self._changing_chunks() as chunks:
            for tile, in_tile in tiles.items():
                for name in names:
                    if affecting := [f for f in in_tile if "status" in f.values or name in f.values]:
                        with chunks.editing(name, tile, _STEP_OF_MARKER.get(name, 0)) as values:
                            _put_fits(values, name, affecting, places.get(FIELDS[name].dimensions))
                        if name == "status":
                            chunks.count_fits(tile, values)
                chunks.write_if_large()

    def _group_by_tile(self, groups: list[Fits]) -> dict[Tile, list[Fits]]:
        """Split groups of fits by tile, and turn their labels into the field `element_labels`."""
        tiles = defaultdict(list)
        for fits in groups:
            if fits.labels:
                numbers = np.full(len(fits), label_set_id(fits.labels))
                fits = replace(fits, values=fits.values | {"element_labels": numbers})
            for tile, rows in by_tile(self.manifest, fits.scenario, fits.estimator, fits.replication):
                tiles[tile].append(fits.take(rows))
        return tiles

    def forget(self, stale: Array, retry_failed_below: Array) -> None:
        """Make stored fits pending again.

        Both arrays are by (scenario, estimator). Where ``stale`` is true, every fit goes. Elsewhere, the
        failed fits go whose replication is below ``retry_failed_below``. The status is cleared first, since
        that is what removes a fit.
        """
        if self.store.group is None or not (chosen := stale | (retry_failed_below > 0)).any():
            return
        others = sorted(self._arrays_with_chunks & self.manifest.fields - {"status"})
        with self._changing_chunks() as chunks:
            for tile in tiles_in(self.manifest, chosen):
                with chunks.editing("status", tile, step=0) as status:
                    height, width = status.shape
                    # The last tile has rows beyond the last scenario.
                    rows = (tile.scenario * height + np.arange(height)).clip(max=len(stale) - 1)
                    numbers = tile.replication * width + np.arange(width)
                    retried = (status >= Status.FAILED) & (
                        numbers < retry_failed_below[rows, tile.estimator, None]
                    )
                    gone = stale[rows, tile.estimator, None] | retried
                    status[gone] = Status.PENDING
                chunks.count_fits(tile, status)
                for name in others if gone.any() else ():
                    with chunks.editing(name, tile, step=1) as values:
                        values[gone] = FIELDS[name].fill
                chunks.write_if_large()

    def forget_scores(self, names: Collection[str]) -> None:
        """Remove these scores from every fit."""
        places = [k for k, name in enumerate(self.manifest.score_names) if name in names]
        if not places:
            return
        with self._changing_chunks() as chunks:
            for tile in tiles_in(self.manifest, np.ones_like(self.manifest.planned)):
                for step, name in enumerate(("scored", "score_value")):
                    with chunks.editing(name, tile, step) as values:
                        values[:, :, places] = FIELDS[name].fill
                chunks.write_if_large()

    @contextmanager
    def _changing_chunks(self) -> Iterator[ChunkWriter]:
        """Yield a writer of chunks, and then write what has been edited through it."""
        self._repair()
        if not self._has_revision:
            self._replace_root(self.manifest, self.manifest.replications)
        assert self.store.files
        with self._writing():
            yield (chunks := ChunkWriter(self.location, self.store.files, self.manifest, self._record))
            chunks.write()
            self._has_unsaved_record = True

    @contextmanager
    def _writing(self) -> Iterator[None]:
        """Check the lock before a change, and refuse every later change if this one fails."""
        if self._broken:
            raise IncompleteError(f"{self.location.name} could not be written. Run the same command again.")
        self._broken = True  # until shown otherwise: nothing may build on half a change
        try:
            self._lock.check()
            yield
        except SimsweepError:
            raise
        except Exception as error:
            raise self._write_error(error) from error
        self._broken = False

    def _write_error(self, error: Exception) -> IncompleteError:
        return IncompleteError(
            f"{self.location.name} could not be written:"
            f" {getattr(error, 'strerror', None) or describe_error(error)}."
            " The fits written so far are safe. Fix the cause, and run the same command again."
        )


def _note_if_record_is_superseded(location: Location) -> None:
    """Note in the record if an earlier release had the store last. Taking the lock erases the trace."""
    if last_writer_kept_checksums(location) is False and (content := location.read(RECORD_KEY)) is not None:
        record = decode_record(content) or ChecksumRecord()
        if not record.is_superseded:
            save_record(location, replace(record, is_superseded=True))


def _put_fits(values: Array, name: str, groups: list[Fits], places: dict[str, int] | None) -> None:
    """Put fits into one field of a tile. ``places`` has the column of each parameter or score, if any."""
    for fits in groups:
        s, r = fits.scenario % values.shape[0], fits.replication % values.shape[1]
        if "status" in fits.values:  # a write that was cut off may have left values here
            values[s, r] = FIELDS[name].fill
        if name not in fits.values:
            continue
        if places is None:
            values[s, r] = fits.values[name]
        else:
            labels = fits.parameters if FIELDS[name].dimensions == PARAMETER_DIMENSIONS else fits.scores
            columns = np.array([places[label] for label in labels], dtype=int)
            values[s[:, None], r[:, None], columns] = fits.values[name]
