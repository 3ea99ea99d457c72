"""The store's only writer. A kill or a power cut at any point leaves a store that opens and is correct.

Two rules ensure this. A fit exists only once its status is written, and its other values are on the disk
before that. And the shape of the store changes only by replacing the root file, whose consolidated metadata
describes every array: what a commit writes before that is invisible to a reader of the old root.
"""

import json
import shutil
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.errors import IncompleteError, InputError, SimsweepError, describe_error
from simsweep.core.fields import FIELDS, PARAMETER_DIMENSIONS, SCORE_DIMENSIONS
from simsweep.core.fits import Fits, concatenate_fits
from simsweep.core.result import Status
from simsweep.store.layout import choose_chunks
from simsweep.store.manifest import Manifest, label_set_id
from simsweep.store.zarr_store.location import Folder, Location
from simsweep.store.zarr_store.lock import StoreLock
from simsweep.store.zarr_store.root import ROOT_KEY, is_leftover_temporary_file, read_root
from simsweep.store.zarr_store.snapshot import Snapshot, open_group, open_snapshot
from simsweep.store.zarr_store.tiles import Tile, by_tile, editing, tiles_in

#: These fields mark a score or a fit as present, so the fields before them must be on the disk first.
_MARKER_FIELDS = ("scored", "status")


class StoreWriter:
    """Writes one store, and holds its lock until closed. ``store`` is the store as last committed.

    ``tell`` shows the user a message, before a wait for another run's lock.
    """

    def __init__(self, location: Location, name: str, tell: Callable[[str], None]) -> None:
        self.location, self._broken = location, False
        self._is_new_folder = isinstance(location, Folder) and not location.path.exists()
        read_root(location)  # refuse a folder that is not a store before putting a lock in it
        try:
            self._lock = StoreLock(location, tell)
        except OSError as error:
            if not isinstance(error, PermissionError | NotADirectoryError | FileNotFoundError):
                raise self._write_error(error) from error
            raise InputError(
                f"{location.name} cannot be written: {error.strerror or error}. Choose another --out."
            ) from None
        try:
            self.store = open_snapshot(location, name)
            keys = list(location.files())
            for key in filter(is_leftover_temporary_file, keys):
                location.delete(key)
        except BaseException:
            self._lock.release()
            raise
        # Most studies never fill most fields, and those need not be read or written.
        self._arrays_with_chunks = {key.partition("/")[0] for key in keys if "/c/" in key}

    @property
    def manifest(self) -> Manifest:
        return self.store.manifest

    def close(self) -> None:
        self._lock.release()
        if self._is_new_folder and self.store.group is None and isinstance(self.location, Folder):
            shutil.rmtree(self.location.path, ignore_errors=True)  # a refused study leaves nothing behind

    def commit(self, manifest: Manifest, expected_replications: int = 0) -> None:
        """Make the store match a manifest that extends its own.

        ``expected_replications`` is how many there may be in the end. It helps to choose a new store's
        chunks.
        """
        from simsweep.store.zarr_store.skeleton import (
            skeleton,  # imports zarr, which a refused study never needs
        )

        replications = max(manifest.replications, int(manifest.planned.max(initial=0)))
        chunks = manifest.chunks or choose_chunks(
            len(manifest.scenarios), max(replications, expected_replications), len(manifest.parameters)
        )
        manifest = replace(manifest, replications=replications, chunks=chunks)
        if manifest.same_as(self.manifest):
            return
        files = skeleton(manifest, self.store)
        root = files.pop(ROOT_KEY)
        with self._writing():
            if self.store.group is None:
                # Mark the folder as a store first, so that a run that is killed here can be resumed.
                claim = {"format": "simsweep", "format_version": 1, "name": manifest.name}
                self.location.write(
                    ROOT_KEY,
                    json.dumps({"zarr_format": 3, "node_type": "group", "attributes": claim}).encode(),
                )
                self.location.sync()
            for key in sorted(files, key=lambda key: key.endswith(ROOT_KEY)):  # chunks before their metadata
                if self.store.group is None or self.location.read(key) != files[key]:
                    self.location.write(key, files[key])
            self.location.sync()
            self.location.write(ROOT_KEY, root)
            self.location.sync()
            self.store = Snapshot(self.location, manifest, open_group(self.location))

    def write(self, groups: list[Fits]) -> None:
        """Store fits, whose scenarios and estimators are numbered as in the manifest."""
        if (grown := self.manifest.extended_for(groups)) is not self.manifest:
            self.commit(grown)
        tiles = self._group_by_tile(concatenate_fits(groups))
        given = {name for in_tile in tiles.values() for fits in in_tile for name in fits.values}
        self._arrays_with_chunks |= given
        places = {
            PARAMETER_DIMENSIONS: {name: p for p, name in enumerate(self.manifest.parameters)},
            SCORE_DIMENSIONS: {name: k for k, name in enumerate(self.manifest.score_names)},
        }
        with self._writing():
            for name, field in FIELDS.items():
                if name in self._arrays_with_chunks and name in self.manifest.fields:
                    if name in _MARKER_FIELDS:
                        self.location.sync()
                    for tile, in_tile in tiles.items():
                        self._write_field(name, tile, in_tile, places.get(field.dimensions))
            self.location.sync()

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

    def _write_field(self, name: str, tile: Tile, groups: list[Fits], places: dict[str, int] | None) -> None:
        """Write one field of a tile. ``places`` has the column of each parameter or score, if it has any."""
        groups = [fits for fits in groups if "status" in fits.values or name in fits.values]
        if not groups:
            return
        with self._editing(name, tile) as values:
            for fits in groups:
                s, r = fits.scenario % values.shape[0], fits.replication % values.shape[1]
                if "status" in fits.values:  # a write that was cut off may have left values here
                    values[s, r] = FIELDS[name].fill
                if name not in fits.values:
                    continue
                if places is None:
                    values[s, r] = fits.values[name]
                else:
                    by_parameter = FIELDS[name].dimensions == PARAMETER_DIMENSIONS
                    labels = fits.parameters if by_parameter else fits.scores
                    columns = np.array([places[label] for label in labels], dtype=int)
                    values[s[:, None], r[:, None], columns] = fits.values[name]

    def forget(self, stale: Array, retry_failed_below: Array) -> None:
        """Make stored fits pending again.

        Both arrays are by (scenario, estimator). Where ``stale`` is true, every fit goes. Elsewhere, the
        failed fits go whose replication is below ``retry_failed_below``. The status is cleared first, since
        that is what removes a fit.
        """
        if self.store.group is None:
            return
        others = sorted(self._arrays_with_chunks & self.manifest.fields - {"status"})
        with self._writing():
            for tile in tiles_in(self.manifest, stale | (retry_failed_below > 0)):
                with self._editing("status", tile) as status:
                    height, width = status.shape
                    # The last tile has rows beyond the last scenario.
                    rows = (tile.scenario * height + np.arange(height)).clip(max=len(stale) - 1)
                    numbers = tile.replication * width + np.arange(width)
                    retried = (status >= Status.FAILED) & (
                        numbers < retry_failed_below[rows, tile.estimator, None]
                    )
                    gone = stale[rows, tile.estimator, None] | retried
                    status[gone] = Status.PENDING
                self.location.sync()
                for name in others if gone.any() else ():
                    with self._editing(name, tile) as values:
                        values[gone] = FIELDS[name].fill
            self.location.sync()

    def forget_scores(self, names: Collection[str]) -> None:
        """Remove these scores from every fit."""
        places = [k for k, name in enumerate(self.manifest.score_names) if name in names]
        if not places:
            return
        with self._writing():
            for name in ("scored", "score_value"):
                for tile in tiles_in(self.manifest, np.ones_like(self.manifest.planned)):
                    with self._editing(name, tile) as values:
                        values[:, :, places] = FIELDS[name].fill
                self.location.sync()

    def _editing(self, name: str, tile: Tile) -> AbstractContextManager[Array]:
        return editing(self.location, self.manifest, name, tile)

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
