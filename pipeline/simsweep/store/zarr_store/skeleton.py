"""The files that give a store its shape: every array's metadata, and the small arrays of labels."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import zarr
from zarr.abc.buffer import Buffer
from zarr.codecs import ZstdCodec

from simsweep.core.arrays import Array
from simsweep.core.errors import InputError
from simsweep.core.fields import FIELDS
from simsweep.core.private_names import ZARR_CHUNK_KEYS
from simsweep.core.result import Status
from simsweep.core.values import text_array
from simsweep.store.manifest import Manifest
from simsweep.store.zarr_store.checksums import ROOT_ATTRIBUTE, checksum_of
from simsweep.store.zarr_store.root import ROOT_KEY
from simsweep.store.zarr_store.snapshot import Snapshot

_REPLICATION_NUMBERS_PER_CHUNK = 1 << 17


class Skeleton(NamedTuple):
    """The files that give a store its shape, by key."""

    root: bytes
    labels: dict[str, bytes]
    #: The chunks of the coordinate `replication`, and then each array's own copy of its metadata.
    others: dict[str, bytes]


def build_skeleton(manifest: Manifest, before: Snapshot, revision: int, numbered: int) -> Skeleton:
    """Build the metadata and the labels of a store in memory.

    ``before`` is the store as it stands. Until its root is replaced, none of these files disturbs a reader.
    ``numbered`` is the length up to which the store has the coordinate `replication`.
    """
    files: dict[str, Buffer] = {}
    store = zarr.storage.MemoryStore(files)
    coordinates = " ".join(["model", *manifest.factor_names()])
    group = zarr.create_group(store, attributes=manifest.attributes() | {"coordinates": coordinates})
    _add_label_arrays(group, manifest, before)
    labels = {key: content.to_bytes() for key, content in files.items() if not key.endswith(ROOT_KEY)}
    checksums: Any = {key: checksum_of(labels[key]) for key in sorted(labels)}
    group.attrs[ROOT_ATTRIBUTE] = {"revision": revision, "labels": checksums}
    _add_replication_numbers(group, manifest.replications, numbered)
    _add_field_arrays(group, manifest)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(store)
    root = files.pop(ROOT_KEY).to_bytes()
    others = sorted(files.keys() - labels.keys(), key=lambda key: (key.endswith(ROOT_KEY), key))
    return Skeleton(root, labels, {key: files[key].to_bytes() for key in others})


def _label_arrays(manifest: Manifest) -> dict[str, tuple[tuple[str, ...], Array]]:
    """Return the dimensions and values of each array that is rewritten whole when the store grows."""
    by_scenario = ("scenario",)
    ours = {
        "scenario": (by_scenario, text_array([record.id for record in manifest.scenarios])),
        "model": (by_scenario, text_array([record.model for record in manifest.scenarios])),
        "scenario_record": (by_scenario, text_array([record.as_text() for record in manifest.scenarios])),
        "precision_met": (by_scenario, manifest.precision_met),
        "estimator": (("estimator",), text_array(list(manifest.estimators))),
        "parameter": (("parameter",), text_array(list(manifest.parameters))),
        "truth": (("scenario", "parameter"), manifest.truth_table()),
        "planned": (("scenario", "estimator"), manifest.planned),
    }
    if manifest.score_names:
        ours["score_name"] = ("score_name",), text_array(list(manifest.score_names))
    if manifest.label_sets:
        ours["label_set"] = ("label_set",), np.array(list(manifest.label_sets), dtype=np.int64)
        ours["label_set_record"] = ("label_set",), text_array(list(manifest.label_sets.values()))
    factors = manifest.factor_columns()
    for name in factors.keys() & (ours.keys() | manifest.fields):
        raise InputError(
            f"This study has a factor called '{name}', and the store needs that name for what the fits give."
            f" Call the factor '{name}_'."
        )
    return ours | {name: (by_scenario, values) for name, values in factors.items()}


def _add_label_arrays(group: zarr.Group, manifest: Manifest, before: Snapshot) -> None:
    # Labels can change type, as when a factor gains a text value. Their chunks alternate between two
    # names, c/0 and c.0, so that the ones in use are never overwritten.
    key_in_use = (
        ""
        if before.group is None
        else ZARR_CHUNK_KEYS.require(before.array("scenario").metadata).encode_chunk_key((0,))
    )
    encoding: Any = {"name": "default", "separator": "." if "/" in key_in_use else "/"}
    for name, (dimensions, values) in _label_arrays(manifest).items():
        group.create_array(
            name,
            shape=values.shape,
            dtype=str if values.dtype.kind == "T" else values.dtype,
            chunks=tuple(max(size, 1) for size in values.shape),
            dimension_names=dimensions,
            chunk_key_encoding=encoding,
            config={"write_empty_chunks": True},
        )[...] = values


def _add_replication_numbers(group: zarr.Group, size: int, stored_size: int) -> None:
    """Add the coordinate 0, 1, 2, ..., with only those chunks that the store lacks or has in part."""
    numbers = group.create_array(
        "replication",
        shape=(size,),
        dtype="int32",
        chunks=(_REPLICATION_NUMBERS_PER_CHUNK,),
        dimension_names=["replication"],
    )
    if size > stored_size:
        for first in range(
            stored_size - stored_size % _REPLICATION_NUMBERS_PER_CHUNK, size, _REPLICATION_NUMBERS_PER_CHUNK
        ):
            stop = min(first + _REPLICATION_NUMBERS_PER_CHUNK, size)
            numbers[first:stop] = np.arange(first, stop)


def _add_field_arrays(group: zarr.Group, manifest: Manifest) -> None:
    """Declare an array for each field of a fit. The writer fills in their chunks."""
    assert manifest.chunks
    lengths = {
        "scenario": len(manifest.scenarios),
        "estimator": len(manifest.estimators),
        "replication": manifest.replications,
        "parameter": len(manifest.parameters),
        "score_name": len(manifest.score_names),
    }
    for name in sorted(manifest.fields):
        field = FIELDS[name]
        attributes: dict[str, Any] = {"long_name": field.meaning}
        if name == "status":
            attributes["flag_values"] = [int(status) for status in Status]
            attributes["flag_meanings"] = " ".join(status.name.lower() for status in Status)
        group.create_array(
            name,
            shape=tuple(lengths[dimension] for dimension in field.dimensions),
            dtype=field.dtype,
            chunks=manifest.chunks.for_field(field),
            fill_value=field.fill,
            dimension_names=field.dimensions,
            compressors=ZstdCodec(level=1, checksum=True),
            attributes=attributes,
        )
