"""Read a store's files as they were when it was opened, or raise an error. Never give other values."""

from collections.abc import Mapping

import numpy as np

from simsweep.core.fields import FIELDS
from simsweep.store.zarr_store.arrays import DECODING_ERRORS, StoreArrays
from simsweep.store.zarr_store.checksums import RECORD_KEY, Checksum, checksum_of, decode_record
from simsweep.store.zarr_store.damage import MISSING, NOT_AS_WRITTEN, StoreChangedError, damaged_file_error
from simsweep.store.zarr_store.location import Location
from simsweep.store.zarr_store.lock import last_writer_kept_checksums
from simsweep.store.zarr_store.root import ROOT_KEY, parse_root
from simsweep.store.zarr_store.tiles import chunk_key, encode_chunk, field_of, marker_of, tile_of

#: While these attributes of the root stay the same, so do the study's code and the run that is writing.
_IDENTIFYING_ATTRIBUTES = ("name", "seed", "models", "estimators", "scores", "changes")
_MAX_READS = 3  # a run may replace the chunk between a look at it and a look at the record


class CheckedFiles:
    """Files whose checksums are known. Those in ``held`` are in memory, and any other key is no file."""

    def __init__(
        self, location: Location, checksums: Mapping[str, Checksum], held: Mapping[str, bytes]
    ) -> None:
        self.name, self.location, self.checksums, self.held = location.name, location, checksums, held

    def read(self, key: str) -> bytes | None:
        if key in self.held or key not in self.checksums:
            return self.held.get(key)
        content = self.location.read(key)
        return content if checksum_of(content) == self.checksums[key] else self._read_changed(key, content)

    def _read_changed(self, key: str, content: bytes | None) -> bytes | None:
        raise damaged_file_error(self.name, key, MISSING if content is None else NOT_AS_WRITTEN)


class FrozenFiles(CheckedFiles):
    """A reader's `CheckedFiles`, which hide the fits that a run adds later.

    ``held`` must have the root, and every chunk of `status` and `scored`.
    """

    def __init__(
        self,
        location: Location,
        checksums: Mapping[str, Checksum],
        held: Mapping[str, bytes],
        arrays: StoreArrays,
    ) -> None:
        super().__init__(location, checksums, held)
        self._arrays, self._users_own = arrays, arrays.users_own

    def read(self, key: str) -> bytes | None:
        if field_of(key) in self._users_own and key not in self.held:
            return self.location.read(key)
        return super().read(key)

    def _read_changed(self, key: str, content: bytes | None) -> bytes | None:
        for _ in range(_MAX_READS):
            try:
                as_opened = self._without_later_fits(key, content)
                if checksum_of(as_opened) == self.checksums[key]:
                    return as_opened
                is_readable = content is not None
            except DECODING_ERRORS:
                is_readable = False
            # The checksums also differ where the chunk had values that a write had not yet given a status.
            now = parse_root(self.location.read(ROOT_KEY))
            if now is None or not self._has_only_gained_fits(key):
                raise self._changed_error()
            if is_readable and self._is_as_last_written(StoreArrays(now), key, content):
                return as_opened
            content = self.location.read(key)
        return super()._read_changed(key, content)

    def _without_later_fits(self, key: str, content: bytes | None) -> bytes | None:
        field, marker = FIELDS[field_of(key)], _marker_key(key)
        values = self._arrays.decode_field(key, content).copy()
        values[self._arrays.decode_field(marker, self.held.get(marker)) == 0] = field.fill
        return encode_chunk(values, field)

    def _has_only_gained_fits(self, key: str) -> bool:
        """Whether the fits that the chunk had are all still there, and no other run has started.

        A run that replaces fits first clears their status, then changes the root, and only then writes them
        again. So after the chunk has been read, the status must be read before the root.
        """
        for marker in {_marker_key(key), chunk_key("status", tile_of(key))}:
            before = self._arrays.decode_field(marker, self.held.get(marker))
            try:
                now = self._arrays.decode_field(marker, self.location.read(marker))
            except DECODING_ERRORS:
                return False
            if not np.array_equal(now[before != 0], before[before != 0]):
                return False
        root = parse_root(self.location.read(ROOT_KEY))
        return root is not None and _identity(StoreArrays(root)) == _identity(self._arrays)

    def _is_as_last_written(self, arrays: StoreArrays, key: str, content: bytes | None) -> bool:
        if arrays.revision is None or last_writer_kept_checksums(self.location) is False:
            return True
        record = decode_record(self.location.read(RECORD_KEY))
        return record is not None and not record.unexplained({key: checksum_of(content)})

    def _changed_error(self) -> StoreChangedError:
        return StoreChangedError(
            f"The store {self.name} has changed since these results were opened, and they were too large to"
            " keep in memory. Open the store again. To keep results through a change, call `.load()` on them,"
            " or on the part that you need, beforehand."
        )


def _marker_key(key: str) -> str:
    """Return the key of the chunk that says which of a chunk's values count."""
    name = field_of(key)
    return (
        chunk_key("status", tile_of(key)) if marker_of(name) == "status" else key.replace(name, "scored", 1)
    )


def _identity(arrays: StoreArrays) -> str:
    starts = [run.get("started") for run in arrays.attributes.get("runs", ())]
    return repr([starts, *map(arrays.attributes.get, _IDENTIFYING_ATTRIBUTES)])
