"""Find out what state a store is in: which files make it up, and which of them are damaged.

Every reader and the writer open a store in this way. Nothing is written.
"""

import json
import zlib
from contextlib import suppress
from dataclasses import dataclass

from simsweep.core.errors import InputError
from simsweep.store.zarr_store.arrays import StoreArrays
from simsweep.store.zarr_store.checked_files import FrozenFiles
from simsweep.store.zarr_store.checksums import RECORD_KEY, ChecksumRecord, checksum_of, decode_record
from simsweep.store.zarr_store.damage import (
    CUT_SHORT,
    MISSING,
    OLDER,
    Damage,
    DamagedStoreError,
    beyond_repair_error,
)
from simsweep.store.zarr_store.labels import sound_labels
from simsweep.store.zarr_store.location import Location
from simsweep.store.zarr_store.lock import last_writer_kept_checksums
from simsweep.store.zarr_store.plausibility import PlausibilityCheck
from simsweep.store.zarr_store.root import (
    ROOT_KEY,
    describe_root_fault,
    has_arrays,
    parse_root,
    reporting_damage,
    with_consolidated_metadata,
)
from simsweep.store.zarr_store.spare import read_spare
from simsweep.store.zarr_store.tile_check import CheckedTile, TileChecker
from simsweep.store.zarr_store.tiles import Tile, chunk_key, tile_of

_MAX_INSPECTIONS = 20  # each commit of a run spoils the one that is under way


@dataclass(frozen=True)
class Inspection:
    """The state of a store."""

    arrays: StoreArrays
    #: The store as a repair would leave it: the root and the labels are sound, and lost fits are pending.
    files: FrozenFiles
    #: A true record of those files.
    record: ChecksumRecord
    #: Whether the store has a record of its own that the fits were checked against.
    is_recorded: bool
    damage: Damage
    #: The chunks that a repair deletes, and the tiles whose fits are lost with them.
    unusable_keys: set[str]
    lost_tiles: list[Tile]

    def root_and_labels(self) -> dict[str, bytes]:
        return {
            key: content for key, content in self.files.held.items() if not self.arrays.is_field_chunk(key)
        }


def inspect_store(location: Location, *, thorough: bool, max_held_bytes: int = 0) -> Inspection:
    """Inspect a store that has been created. Raises DamagedStoreError only for damage beyond repair.

    Unless ``thorough``, a chunk that has the right size is checked only when it is read. If the store takes
    up no more than ``max_held_bytes``, all of it is read into memory, as it is on the disk.
    """
    with reporting_damage(location.name):
        for _ in range(_MAX_INSPECTIONS):
            root = location.read(ROOT_KEY)
            try:
                inspection = _inspect(
                    location, with_consolidated_metadata(location, root), thorough, max_held_bytes
                )
                if location.read(ROOT_KEY) == root:
                    return inspection
            except DamagedStoreError:
                if location.read(ROOT_KEY) == root:
                    raise
    raise InputError(f"{location.name} keeps growing while it is being opened. Try again in a moment.")


def _inspect(location: Location, root: bytes | None, thorough: bool, max_held_bytes: int) -> Inspection:
    damage, kept_checksums = Damage(location.name), last_writer_kept_checksums(location)
    record_content = location.read(RECORD_KEY)
    # The fits are checked against `record`. It becomes None if the saved one does not describe them.
    record = saved = decode_record(record_content)
    if kept_checksums is False or (record and record.is_superseded):
        record = None
    elif record is None and (parsed := parse_root(root)) and StoreArrays(parsed).revision:
        damage.faults[RECORD_KEY] = MISSING if record_content is None else CUT_SHORT
    root, arrays = _sound_root(location, root, record, damage)
    if arrays.is_saved_by_xarray:
        return _without_checks(location, root, arrays, thorough, max_held_bytes)
    if arrays.revision is None:
        record = None
    elif record and record.revision + record.is_committing < arrays.revision:
        record, damage.faults[RECORD_KEY] = None, OLDER

    held = {ROOT_KEY: root} | sound_labels(location, arrays, damage)
    sizes, plausibility = location.sizes(), PlausibilityCheck(location, arrays, held)
    holds_all = sum(sizes.values()) <= max_held_bytes
    tiles = TileChecker(
        location, arrays, record, plausibility, sizes, is_thorough=thorough, holds_all=holds_all
    ).check_all()
    if record is None:
        _check_across_tiles(tiles, plausibility)
    elif kept_checksums and any(look.is_ahead_of_record for look in tiles.values()):
        # Where nothing says who wrote last, it may have been a merge by release 1.1, which can keep the root.
        damage.faults[RECORD_KEY] = OLDER
    if any(ROOT_KEY in look.faults for look in tiles.values()):
        raise beyond_repair_error(location.name, ROOT_KEY, OLDER)
    damage.is_unrecorded = RECORD_KEY in damage.faults
    true_record = _record_without_chunks(arrays, root, saved)
    return _with_sound_chunks(
        tiles, location, arrays, true_record, held, damage, is_recorded=record is not None
    )


def _with_sound_chunks(
    tiles: dict[Tile, CheckedTile],
    location: Location,
    arrays: StoreArrays,
    record: ChecksumRecord,
    held: dict[str, bytes],
    damage: Damage,
    is_recorded: bool,
) -> Inspection:
    """Add the tiles' sound chunks to ``record`` and ``held``, and their faults to ``damage``."""
    unusable_keys: set[str] = set()
    for tile, look in tiles.items():
        unusable_keys |= (unusable := look.unusable_keys())
        record.chunks |= {key: found for key, found in look.found.items() if found and key not in unusable}
        held |= {key: content for key, content in look.held.items() if key not in unusable}
        if look.fits and look.lost_marker() != "status":
            record.fit_counts[chunk_key("status", tile)] = look.fits
        _add_to_damage(damage, tile, look, arrays)
    lost_tiles = [tile for tile, look in tiles.items() if look.lost_marker() == "status"]
    files = FrozenFiles(location, dict(record.chunks), held, arrays)
    return Inspection(arrays, files, record, is_recorded, damage, unusable_keys, lost_tiles)


def _without_checks(
    location: Location, root: bytes, arrays: StoreArrays, thorough: bool, max_held_bytes: int
) -> Inspection:
    """Take a store that xarray has saved as it is."""
    sizes, held, record = location.sizes(), {ROOT_KEY: root}, ChecksumRecord()
    holds_all = sum(sizes.values()) <= max_held_bytes
    for key in sizes if thorough or holds_all else ():
        content = location.read(key)
        if holds_all and content is not None:
            held.setdefault(key, content)
        if arrays.is_field_chunk(key) and (checksum := checksum_of(content)):
            record.chunks[key] = checksum
    return Inspection(
        arrays, FrozenFiles(location, {}, held, arrays), record, False, Damage(location.name), set(), []
    )


def _sound_root(
    location: Location, content: bytes | None, record: ChecksumRecord | None, damage: Damage
) -> tuple[bytes, StoreArrays]:
    """Return the root, or else its spare copy, and add any fault to ``damage``."""
    if content and (arrays := _parse_unless_older(content, record)):
        return content, arrays
    damage.faults[ROOT_KEY] = describe_root_fault(content)
    if (
        record
        and (spare := read_spare(location).get(ROOT_KEY))
        and (arrays := _parse_unless_older(spare, record))
    ):
        return spare, arrays
    raise beyond_repair_error(location.name, ROOT_KEY, damage.faults[ROOT_KEY])


def _parse_unless_older(content: bytes, record: ChecksumRecord | None) -> StoreArrays | None:
    root = parse_root(content)
    if root is None or not has_arrays(root):
        return None
    arrays = StoreArrays(root)
    if record is None or arrays.is_saved_by_xarray:
        return arrays
    if arrays.revision is not None:
        return arrays if arrays.revision >= record.revision else None
    was_replaced = zlib.crc32(content) == record.released_root and not record.is_committing
    return None if was_replaced or arrays.run_count < record.runs else arrays


def _check_across_tiles(tiles: dict[Tile, CheckedTile], plausibility: PlausibilityCheck) -> None:
    keys = [key for look in tiles.values() for key, found in look.found.items() if found]
    fit_counts = {tile: look.fits for tile, look in tiles.items() if not look.faults}
    for key, fault in plausibility.faults_across_tiles(keys, fit_counts).items():
        tiles[tile_of(key)].faults[key] = fault


def _record_without_chunks(arrays: StoreArrays, root: bytes, saved: ChecksumRecord | None) -> ChecksumRecord:
    if arrays.revision is not None:
        return ChecksumRecord(
            arrays.revision, runs=arrays.run_count, released_root=saved.released_root if saved else None
        )
    # The revisions go on from those that the store had before an earlier release wrote it.
    revision = saved.revision + saved.is_committing if saved else 0
    return ChecksumRecord(revision, runs=arrays.run_count, released_root=zlib.crc32(root))


def _add_to_damage(damage: Damage, tile: Tile, look: CheckedTile, arrays: StoreArrays) -> None:
    damage.faults |= look.faults
    names = list(arrays.attributes["estimators"])
    if (marker := look.lost_marker()) and tile.estimator < len(names):
        lost = damage.lost_fits if marker == "status" else damage.lost_scores
        lost[names[tile.estimator]] = lost.get(names[tile.estimator], 0) + look.fits


def has_sound_copies(location: Location, inspection: Inspection) -> bool:
    """Whether the spare copy, and each array's own copy of its metadata, agree with the root.

    No reader of ours needs them, and a kill can leave them behind or ahead. So they do not count as damage.
    """
    with suppress(ValueError):
        return read_spare(location).get(ROOT_KEY) == inspection.files.held[ROOT_KEY] and all(
            json.loads(location.read(f"{name}/{ROOT_KEY}") or b"") == metadata
            for name, metadata in inspection.arrays.metadata.items()
        )
    return False
