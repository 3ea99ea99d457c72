"""Change a store's chunks, and keep the record of their checksums true at every moment."""

from contextlib import AbstractContextManager

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.fields import FIELDS
from simsweep.store.manifest import Manifest
from simsweep.store.zarr_store.checksums import ChecksumRecord, checksum_of, save_record
from simsweep.store.zarr_store.location import Location, ReadableFiles
from simsweep.store.zarr_store.tiles import Tile, chunk_key, editing

_MAX_UNWRITTEN_BYTES = 16 << 20


class ChunkWriter:
    """Gathers edits of tiles, and writes them in steps: each step is on the disk before the next starts.

    The record is saved once for all of them, beforehand. That they are done is saved only with the next
    change, which spares a small write a second sync.
    """

    def __init__(
        self, location: Location, files: ReadableFiles, manifest: Manifest, record: ChecksumRecord
    ) -> None:
        self._location, self._files, self._manifest, self._record = location, files, manifest, record
        #: By step, the new content of each chunk. None deletes it.
        self._steps: dict[int, dict[str, bytes | None]] = {}

    def editing(self, name: str, tile: Tile, step: int) -> AbstractContextManager[Array]:
        """Yield one field of a tile. Any change to it is written in the given step."""
        return editing(self._files, self._manifest, name, tile, self._steps.setdefault(step, {}))

    def count_fits(self, tile: Tile, status: Array) -> None:
        """Note how many finished fits a tile is to have."""
        self._record.fit_counts.pop(key := chunk_key("status", tile), None)
        if fits := int(np.count_nonzero(status != FIELDS["status"].fill)):
            self._record.fit_counts[key] = fits

    def write_if_large(self) -> None:
        """Write if the edits take up much memory. Call this only between tiles."""
        size = sum(len(content or b"") for step in self._steps.values() for content in step.values())
        if size > _MAX_UNWRITTEN_BYTES:
            self.write()

    def write(self) -> None:
        steps = [step for _, step in sorted(self._steps.items()) if step]
        self._steps = {}
        if not steps:
            return
        self._record.steps = [{key: checksum_of(content) for key, content in step.items()} for step in steps]
        save_record(self._location, self._record)
        for step in steps:
            for key, content in step.items():
                if content is None:
                    self._location.delete(key)
                else:
                    self._location.write(key, content)
            self._location.sync()
        self._record.finish_steps()
