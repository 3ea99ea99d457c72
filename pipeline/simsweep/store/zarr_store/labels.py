"""Check a store's labels and coordinates, and replace damaged ones by what they should be."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.values import is_number
from simsweep.store.manifest import Manifest, ScenarioRecord
from simsweep.store.zarr_store.arrays import DECODING_ERRORS, StoreArrays
from simsweep.store.zarr_store.checksums import checksum_of
from simsweep.store.zarr_store.damage import CUT_SHORT, MISSING, NOT_AS_WRITTEN, Damage, beyond_repair_error
from simsweep.store.zarr_store.location import Location
from simsweep.store.zarr_store.spare import read_spare
from simsweep.store.zarr_store.tiles import Tile, chunk_key

_DISAGREES = "does not agree with scenario_record"


def sound_labels(location: Location, arrays: StoreArrays, damage: Damage) -> dict[str, bytes]:
    """Return the chunks of all labels as they should be, by key, and add any fault to ``damage``.

    Raises DamagedStoreError if nothing tells what a damaged one held.
    """
    labels = _recorded_labels if arrays.revision else _released_labels
    return labels(location, arrays, damage) | dict(_replication_numbers(location, arrays, damage))


def _recorded_labels(location: Location, arrays: StoreArrays, damage: Damage) -> dict[str, bytes]:
    files: dict[str, bytes] = {}
    for key, checksum in arrays.label_checksums().items():
        if checksum_of(content := location.read(key)) != checksum:
            damage.faults[key] = MISSING if content is None else NOT_AS_WRITTEN
            if checksum_of(content := read_spare(location).get(key)) != checksum:
                raise beyond_repair_error(location.name, key, damage.faults[key])
        assert content is not None
        files[key] = content
    return files


def _replication_numbers(
    location: Location, arrays: StoreArrays, damage: Damage
) -> Iterator[tuple[str, bytes]]:
    (size,), (length,) = arrays.shape("replication"), arrays.chunk_shape("replication")
    for first in range(0, size if size > 1 else 0, length):  # a lone 0 is an empty chunk, which has no file
        key, numbers = f"replication/c/{first // length}", np.arange(first, first + length, dtype=np.int32)
        content = location.read(key)
        found = _decoded(arrays, "replication", content)
        if content is None or found is None or (found != numbers)[: size - first].any():
            damage.faults[key] = MISSING if content is None else NOT_AS_WRITTEN
            content = arrays.encode_labels("replication", numbers)
        yield key, content


def _decoded(arrays: StoreArrays, name: str, content: bytes | None) -> Array | None:
    with suppress(*DECODING_ERRORS):
        return arrays.decode_labels(name, content) if content else None
    return None


def _released_labels(location: Location, arrays: StoreArrays, damage: Damage) -> dict[str, bytes]:
    """Check the labels of a store without checksums against each other. Most follow from a few."""
    keys = arrays.label_keys()
    contents = {name: location.read(key) for name, key in keys.items()}
    found = {name: values for name in keys if (values := _decoded(arrays, name, contents[name])) is not None}
    faults = {name: MISSING if contents[name] is None else CUT_SHORT for name in keys if name not in found}
    if "estimator" in found and set(found["estimator"]) != set(arrays.attributes["estimators"]):
        faults["estimator"] = "does not agree with zarr.json"
    for name in ("scenario", "scenario_record", "parameter", "score_name", "label_set", "label_set_record"):
        if name in faults:
            raise beyond_repair_error(location.name, keys[name], faults[name])
    manifest = replace(
        Manifest.from_attributes(arrays.attributes),
        scenarios=tuple(ScenarioRecord("", **json.loads(text)) for text in found["scenario_record"]),
        parameters=tuple(found.get("parameter", ())),
    )
    faults |= dict.fromkeys(_disagreeing_with_records(found, manifest), _DISAGREES)
    for name, fault in faults.items():
        damage.faults[keys[name]] = fault
        contents[name] = arrays.encode_labels(name, _rebuilt(name, location, arrays, manifest))
    return {keys[name]: content for name, content in contents.items() if content}


def _disagreeing_with_records(found: dict[str, Array], manifest: Manifest) -> Iterator[str]:
    """Yield the names of the arrays in which a scenario's model, or a number, is not that in its record."""
    records = manifest.scenarios
    if "model" in found and found["model"].tolist() != [record.model for record in records]:
        yield "model"
    for name in manifest.factor_names():
        if name in found and found[name].dtype.kind in "if":
            given = (record.factors.get(name, "") for record in records)
            pairs = zip(given, found[name].tolist(), strict=True)
            if any(is_number(one) and one == one and float(one) != float(other) for one, other in pairs):
                yield name
    if "truth" in found:
        places = {name: p for p, name in enumerate(manifest.parameters)}
        for record, stored in zip(records, found["truth"], strict=True):
            truths = (record.truth or {}).items()
            if any(name in places and value == value != stored[places[name]] for name, value in truths):
                yield "truth"
                return


def _rebuilt(name: str, location: Location, arrays: StoreArrays, manifest: Manifest) -> Array:
    if name == "planned":
        return _replications_reached(location, arrays)
    if name == "truth":
        return manifest.truth_table()
    derived = {
        "estimator": np.array(list(manifest.estimators), dtype=object),
        "model": np.array([record.model for record in manifest.scenarios], dtype=object),
        "precision_met": np.zeros(len(manifest.scenarios), dtype=bool),  # the next run tests it again
    }
    return (derived | manifest.factor_columns())[name]


def _replications_reached(location: Location, arrays: StoreArrays) -> Array:
    """Return by (scenario, estimator) how far the finished fits go. A run replaces this by its own plan."""
    shape, chunks = arrays.shape("status"), arrays.chunk_shape("status")
    reached = np.zeros((shape[0] + chunks[0], shape[1]), dtype=np.int64)
    for s, e, r in np.ndindex(*(-(-size // length) for size, length in zip(shape, chunks, strict=True))):
        key = chunk_key("status", Tile(s, e, r))
        with suppress(*DECODING_ERRORS):
            finished = arrays.decode_field(key, location.read(key)) != 0
            ends = (finished * (r * chunks[2] + np.arange(1, chunks[2] + 1))).max(axis=1)
            rows = reached[s * chunks[0] : (s + 1) * chunks[0], e]
            np.maximum(rows, ends, out=rows)
    return reached[: shape[0]]
