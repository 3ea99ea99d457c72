"""Encode and decode a part's records: JSON and plain arrays, compressed. Decoding runs no code."""

import json
import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numcodecs import Zstd

from simsweep.core.arrays import Array
from simsweep.core.batch import DataSetDigest
from simsweep.core.fields import FIELDS, PARAMETER_DIMENSIONS, SCORE_DIMENSIONS
from simsweep.core.fits import Fits
from simsweep.core.values import JsonValue
from simsweep.store.layout import ChunkShape
from simsweep.store.manifest import Manifest, ScenarioRecord

_ZSTD = Zstd(level=1)
_LENGTH_BYTES = 8

#: Digests of a few data sets, by scenario id and replication. A merge compares the digests of all the parts,
#: to notice data sets that repeat.
DataSetDigests: TypeAlias = dict[tuple[str, int], DataSetDigest]


class SkippedStore(NamedTuple):
    """The store that a part was told to skip (`--skip`), and whose fits it therefore leaves out."""

    #: A digest of the store's state when the part's study was checked against it. "" stands for no store.
    state: str = ""
    #: The store's scores that are out of date, and that the part computes again.
    stale_scores: tuple[str, ...] = ()


def encode_scenarios(scenarios: tuple[ScenarioRecord, ...]) -> bytes:
    return _pack([list(record) for record in scenarios], [])


@lru_cache(maxsize=1)  # all parts of one study have the same scenarios
def decode_scenarios(content: bytes) -> tuple[ScenarioRecord, ...]:
    return tuple(ScenarioRecord(*record) for record in _UnpackedRecord(content).head)


def encode_manifest(manifest: Manifest, skipped_store: SkippedStore, digests: DataSetDigests) -> bytes:
    """Encode a manifest, but for what other records hold.

    The scenarios seldom change, so they have a record of their own. The names of parameters and scores, and
    the labels of vectors, come with the fits.
    """
    head = {
        "attributes": manifest.attributes(),
        "replications": manifest.replications,
        "chunks": manifest.chunks,
        "base": skipped_store,
        "marks": [[scenario, *digest] for (scenario, _), digest in digests.items()],
    }
    return _pack(head, [manifest.planned.astype("<i8"), manifest.precision_met.astype(bool)])


def decode_manifest(
    content: bytes, scenarios: tuple[ScenarioRecord, ...]
) -> tuple[Manifest, SkippedStore, DataSetDigests]:
    record = _UnpackedRecord(content)
    manifest = Manifest.from_attributes(record.head["attributes"])
    manifest = replace(
        manifest,
        scenarios=scenarios,
        replications=record.head["replications"],
        chunks=ChunkShape(*record.head["chunks"]),
        planned=record.next_array("int64", len(scenarios), len(manifest.estimators)),
        precision_met=record.next_array("bool", len(scenarios)),
    )
    state, stale_scores = record.head["base"]
    digests = [(scenario, DataSetDigest(*digest)) for scenario, *digest in record.head["marks"]]
    return (
        manifest,
        SkippedStore(state, tuple(stale_scores)),
        {(s, digest.replication): digest for s, digest in digests},
    )


def encode_fits(fits: Fits) -> bytes:
    numbers = [name for name in fits.values if FIELDS[name].dtype != "str"]
    head = {
        "count": len(fits),
        "estimator": fits.estimator,
        "parameters": fits.parameters,
        "scores": fits.scores,
        "labels": fits.labels,
        "numbers": numbers,
        "texts": {name: values.tolist() for name, values in fits.values.items() if name not in numbers},
    }
    arrays = [fits.scenario.astype("<i4"), fits.replication.astype("<i4")]
    arrays += [fits.values[name].astype(_little_endian(FIELDS[name].dtype)) for name in numbers]
    return _pack(head, arrays)


def decode_fits(content: bytes) -> Fits:
    record = _UnpackedRecord(content)
    head, count = record.head, record.head["count"]
    scenario, replication = record.next_array("int32", 2, count).astype(np.int64)
    widths = {PARAMETER_DIMENSIONS: [len(head["parameters"])], SCORE_DIMENSIONS: [len(head["scores"])]}
    values = {
        name: record.next_array(FIELDS[name].dtype, count, *widths.get(FIELDS[name].dimensions, []))
        for name in head["numbers"]
    }
    values |= {name: np.array(texts, dtype=object) for name, texts in head["texts"].items()}
    parameters, scores = tuple(head["parameters"]), tuple(head["scores"])
    return Fits(head["estimator"], parameters, scenario, replication, values, head["labels"], scores)


def _little_endian(dtype: str) -> np.dtype:
    return np.dtype(dtype).newbyteorder("<")


def _pack(head: JsonValue, arrays: list[Array]) -> bytes:
    """Join and compress the length of a JSON head, that head, and the bytes of each array."""
    text = json.dumps(head).encode()
    length = len(text).to_bytes(_LENGTH_BYTES, "little")
    return _ZSTD.encode(b"".join([length, text, *(array.tobytes() for array in arrays)]))


class _UnpackedRecord:
    """A record that `_pack` made: its JSON ``head``, and its arrays, which must be taken in order."""

    def __init__(self, content: bytes) -> None:
        self._plain = _ZSTD.decode(content)
        self._offset = _LENGTH_BYTES + int.from_bytes(self._plain[:_LENGTH_BYTES], "little")
        self.head = json.loads(self._plain[_LENGTH_BYTES : self._offset])

    def next_array(self, dtype: str, *shape: int) -> Array:
        array = np.frombuffer(self._plain, _little_endian(dtype), math.prod(shape), self._offset)
        self._offset += array.nbytes
        return array.reshape(shape)
