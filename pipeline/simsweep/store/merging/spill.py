"""Sort any number of fits by tile, in a temporary file.

Every part has a few fits in every tile. Written part by part, each tile would be rewritten once per part.
"""

import pickle
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from simsweep.core.errors import IncompleteError
from simsweep.core.fits import Fits, concatenate_fits
from simsweep.store.fit_groups import split_by_memory
from simsweep.store.manifest import Manifest
from simsweep.store.zarr_store.location import Folder, Location
from simsweep.store.zarr_store.tiles import Tile, by_tile


class SpillFile:
    """Fits that were set aside in a temporary file, and can be read back tile by tile."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._offsets: dict[Tile, list[int]] = {}

    def add(self, groups: Iterable[Fits], manifest: Manifest) -> None:
        """Write fits to the file. Of the manifest, only the chunk shape is used: it defines the tiles."""
        for gathered in split_by_memory(groups):
            for fits in concatenate_fits(gathered):
                for tile, rows in by_tile(manifest, fits.scenario, fits.estimator, fits.replication):
                    self._offsets.setdefault(tile, []).append(self._file.tell())
                    pickle.dump(fits.take(rows), self._file, pickle.HIGHEST_PROTOCOL)
        self._file.flush()

    def tiles(self) -> list[Tile]:
        return sorted(self._offsets)

    def fits(self, tile: Tile) -> Iterator[Fits]:
        for offset in self._offsets[tile]:
            self._file.seek(offset)
            yield pickle.load(self._file)  # safe: only this process can write the unnamed file


@contextmanager
def open_spill_file(store: Location) -> Iterator[SpillFile]:
    """Yield an empty `SpillFile`, on the same disk as the store if possible.

    That disk must have room for the fits anyway, while a node's temporary folder may be its memory. An
    OSError inside the block is reported as a merge that stopped.
    """
    try:
        with _temporary_file(store) as file:
            yield SpillFile(file)
    except OSError as error:
        raise IncompleteError(
            f"The merge into {store.name} stopped: {error.strerror or error}. Fix that, and merge again."
        ) from error


def _temporary_file(store: Location) -> IO[bytes]:
    if isinstance(store, Folder):
        with suppress(OSError):
            return tempfile.TemporaryFile(dir=next(filter(Path.is_dir, store.path.parents)))
    return tempfile.TemporaryFile()
