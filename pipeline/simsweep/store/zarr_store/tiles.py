"""Read and write a store tile by tile.

A tile is the fits that share a chunk: one estimator, a range of scenarios and a range of replications. A
field has one file for each tile, or several where there are many parameters or scores.

The files are encoded here, in the way that skeleton.py declares to zarr. Going through zarr would cost
several milliseconds per chunk, and would not sync the file to the disk.
"""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numcodecs import VLenUTF8, Zstd

from simsweep.core.arrays import Array
from simsweep.core.fields import FIELDS, SCORE_DIMENSIONS, Field
from simsweep.store.manifest import Manifest
from simsweep.store.zarr_store.location import ReadableFiles
from simsweep.store.zarr_store.root import reporting_damage

_ZSTD = Zstd(level=1, checksum=True)


class Tile(NamedTuple):
    """The position of a tile. Scenarios and replications are counted in whole chunks."""

    scenario: int
    estimator: int
    replication: int


def tile_of(key: str) -> Tile:
    """Return the tile of a chunk of a field, from the chunk's key."""
    return Tile(*map(int, key.split("/")[2:5]))


def field_of(key: str) -> str:
    return key.partition("/")[0]


def chunk_key(name: str, tile: Tile) -> str:
    """Return the key of a field's chunk. With parameters or scores, its chunks' keys start with this."""
    return f"{name}/c/{tile.scenario}/{tile.estimator}/{tile.replication}"


def marker_of(name: str) -> str:
    """Return the field that says where a field's values count: `scored` for a score, or else `status`."""
    return "scored" if FIELDS[name].dimensions == SCORE_DIMENSIONS else "status"


def read_tile(files: ReadableFiles, manifest: Manifest, name: str, tile: Tile) -> Array:
    """Return one field of a tile, as (scenario, replication[, parameter or score]), in whole chunks."""
    return np.concatenate(list(_read_chunks(files, manifest, name, tile).values()), axis=-1)


@contextmanager
def editing(
    files: ReadableFiles, manifest: Manifest, name: str, tile: Tile, changed: dict[str, bytes | None]
) -> Iterator[Array]:
    """Yield one field of a tile, as `read_tile` gives it. Then put the chunks that changed in ``changed``."""
    before = _read_chunks(files, manifest, name, tile)
    values = np.concatenate(list(before.values()), axis=-1)
    yield values
    for (key, old), new in zip(before.items(), np.split(values, len(before), axis=-1), strict=True):
        if not _same_values(old, new):
            changed[key] = encode_chunk(new, FIELDS[name])


def by_tile(
    manifest: Manifest, rows: Array, estimator: int, replications: Array
) -> Iterator[tuple[Tile, Array]]:
    """Yield each tile that holds some of these fits, with their indices in ``rows`` and ``replications``."""
    assert manifest.chunks
    keys = (rows // manifest.chunks.scenario << 32) + replications // manifest.chunks.replication
    order = np.argsort(keys, kind="stable")
    for places in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if order.size else ():
        s, r = divmod(int(keys[places[0]]), 1 << 32)
        yield Tile(s, estimator, r), places


def tiles_in(manifest: Manifest, chosen: Array) -> Iterator[Tile]:
    """Return the tiles of the pairs that are nonzero in ``chosen``, an array by (scenario, estimator)."""
    assert manifest.chunks
    rows, estimators = np.nonzero(chosen[: len(manifest.scenarios), : len(manifest.estimators)])
    pairs = sorted(set(zip((rows // manifest.chunks.scenario).tolist(), estimators.tolist(), strict=True)))
    columns = range(-(-manifest.replications // manifest.chunks.replication))
    return (Tile(*pair, column) for pair, column in itertools.product(pairs, columns))


def _read_chunks(files: ReadableFiles, manifest: Manifest, name: str, tile: Tile) -> dict[str, Array]:
    """Return the chunks of one field in a tile, by key."""
    assert manifest.chunks
    field = FIELDS[name]
    rows, _, *rest = manifest.chunks.for_field(field)
    shape, stem = (rows, *rest), chunk_key(name, tile)
    keys = [stem]
    if labels := manifest.labels_along(field):
        keys = [f"{stem}/{k}" for k in range(-(-len(labels) // shape[2]))]
    elif labels is not None:
        keys = [f"{stem}/0"]
    with reporting_damage(files.name):
        return {key: decode_chunk(files.read(key), field, shape) for key in keys}


def decode_chunk(content: bytes | None, field: Field, shape: tuple[int, ...]) -> Array:
    """Return the values in a chunk's file, or the field's fill value where there is no file."""
    dtype = np.dtype(object if field.dtype == "str" else field.dtype).newbyteorder("<")
    if content is None:
        return np.broadcast_to(np.array(field.fill, dtype), shape)
    plain = _ZSTD.decode(content)
    return (VLenUTF8().decode(plain) if field.dtype == "str" else np.frombuffer(plain, dtype)).reshape(shape)


def encode_chunk(values: Array, field: Field) -> bytes | None:
    """Return the content of a chunk's file, or None for an empty chunk, which has no file."""
    if _same_values(values, decode_chunk(None, field, values.shape)):
        return None
    plain = VLenUTF8().encode(values.ravel()) if field.dtype == "str" else np.ascontiguousarray(values)
    return bytes(_ZSTD.encode(plain))


def _same_values(one: Array, other: Array) -> bool:
    if one.dtype.kind == "f":  # by their bits, so that NaN equals NaN
        one, other = one.view(f"u{one.itemsize}"), other.view(f"u{one.itemsize}")
    return np.array_equal(one, other)
