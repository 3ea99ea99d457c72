"""Check a store's chunks tile by tile, also while a run is writing them."""

from collections import defaultdict
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from simsweep.store.zarr_store.arrays import DECODING_ERRORS, StoreArrays
from simsweep.store.zarr_store.checksums import (
    RECORD_KEY,
    ChecksumRecord,
    Checksums,
    checksum_of,
    decode_record,
)
from simsweep.store.zarr_store.damage import MISSING, NOT_AS_WRITTEN, OLDER
from simsweep.store.zarr_store.location import Folder, Location
from simsweep.store.zarr_store.plausibility import PlausibilityCheck
from simsweep.store.zarr_store.tiles import Tile, chunk_key, field_of, marker_of, tile_of

_MAX_LOOKS = 50
_REQUESTS_AT_ONCE = 16  # on S3


@dataclass
class CheckedTile:
    """One look at the chunks of a tile."""

    #: The checksum of every chunk that the tile has or should have.
    found: Checksums
    #: The chunks that stay in memory.
    held: dict[str, bytes]
    #: The number of finished fits.
    fits: int
    #: By key, what is wrong.
    faults: dict[str, str] = field(default_factory=dict)
    #: The faulty chunks that should not be there at all. They cost no fit.
    strays: set[str] = field(default_factory=set)
    #: Whether the tile has more fits than the record knows of, and so was checked without it.
    is_ahead_of_record: bool = False

    def lost_marker(self) -> str | None:
        """Return "status" if the tile's fits are lost, "scored" if only their scores are, or else None."""
        markers = {marker_of(field_of(key)) for key in self.faults.keys() - self.strays}
        return "status" if "status" in markers else "scored" if markers else None

    def unusable_keys(self) -> set[str]:
        lost = self.lost_marker()
        return self.strays | {key for key in self.found if lost in ("status", marker_of(field_of(key)))}


class TileChecker:
    """Checks tiles against the record of checksums, or for plausibility if ``record`` is None.

    ``sizes`` lists the store's files. Unless ``is_thorough``, a chunk of the right size is not read, since
    it is checked when it is used. With ``holds_all``, every chunk stays in memory.
    """

    def __init__(
        self,
        location: Location,
        arrays: StoreArrays,
        record: ChecksumRecord | None,
        plausibility: PlausibilityCheck,
        sizes: Mapping[str, int],
        *,
        is_thorough: bool,
        holds_all: bool,
    ) -> None:
        self._location, self._arrays, self._record, self._sizes = location, arrays, record, sizes
        self._plausibility, self._is_thorough, self._holds_all = (
            plausibility,
            is_thorough or holds_all,
            holds_all,
        )
        self._record_content: bytes | None = None
        recorded = [*record.chunks, *(key for step in record.steps for key in step)] if record else []
        self._keys: dict[Tile, set[str]] = defaultdict(set)
        for key in filter(arrays.is_field_chunk, {*sizes, *recorded}):
            self._keys[tile_of(key)].add(key)

    def check_all(self) -> dict[Tile, CheckedTile]:
        tiles = sorted(self._keys)
        if isinstance(self._location, Folder):
            return {tile: self._check(tile) for tile in tiles}
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as threads:
            return dict(zip(tiles, threads.map(self._check, tiles), strict=True))

    def _check(self, tile: Tile) -> CheckedTile:
        """Look at a tile until it is sound, or looks the same twice: a fault may be a write in progress."""
        look = self._look(tile, self._record, self._keys[tile], trusts_sizes=not self._is_thorough)
        for _ in range(_MAX_LOOKS):
            if not (look.faults or look.is_ahead_of_record):
                break
            earlier, look = look, self._look(tile, self._latest_record(), self._possible_keys(tile))
            if (look.found, look.faults) == (earlier.found, earlier.faults):
                break
        return look

    def _latest_record(self) -> ChecksumRecord | None:
        if self._record is not None and (content := self._location.read(RECORD_KEY)) != self._record_content:
            self._record, self._record_content = decode_record(content) or self._record, content
        return self._record

    def _possible_keys(self, tile: Tile) -> set[str]:
        return self._keys[tile].union(*(self._arrays.keys_in(tile, name) for name in self._arrays.fields))

    def _look(
        self, tile: Tile, record: ChecksumRecord | None, keys: set[str], trusts_sizes: bool = False
    ) -> CheckedTile:
        found: Checksums = {}
        contents: dict[str, bytes | None] = {}
        # The markers come first: a fit that is finished by then has all its values.
        for key in sorted(keys if record else self._possible_keys(tile), key=_reading_order):
            if trusts_sizes and record and self._has_recorded_size(record, key):
                found[key] = record.chunks[key]
            else:
                contents[key] = self._location.read(key)
                found[key] = checksum_of(contents[key])
        held = {k: c for k, c in contents.items() if c is not None and (self._holds_all or _is_marker(k))}
        status = chunk_key("status", tile)
        look = CheckedTile(found, held, self._count_fits(status, contents.get(status)))
        if record is None:
            look.faults = self._plausibility.faults_in_tile(tile, contents)
        elif unexplained := record.unexplained(found):
            recorded_fits = record.fit_counts.get(status, 0)
            if look.fits > recorded_fits and {status, chunk_key("seconds", tile)} <= set(unexplained):
                look.is_ahead_of_record = True
                look.faults = self._plausibility.faults_in_tile(tile, contents)
            else:
                look.fits = recorded_fits
                expected = set(record.chunks).union(k for step in record.steps for k in step if step[k])
                look.strays = set(unexplained) - expected
                look.faults = {
                    key: OLDER if key in look.strays else NOT_AS_WRITTEN if found[key] else MISSING
                    for key in sorted(unexplained)
                }
        return look

    def _has_recorded_size(self, record: ChecksumRecord, key: str) -> bool:
        if _is_marker(key) or key not in record.chunks or any(key in step for step in record.steps):
            return False
        return record.chunks[key].size == self._sizes.get(key)

    def _count_fits(self, key: str, content: bytes | None) -> int:
        with suppress(*DECODING_ERRORS):
            return int(np.count_nonzero(self._arrays.decode_field(key, content)))
        return 0


def _is_marker(key: str) -> bool:
    return marker_of(field_of(key)) == field_of(key)


def _reading_order(key: str) -> tuple[bool, bool]:
    return field_of(key) != "status", not _is_marker(key)
