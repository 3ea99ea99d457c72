"""The arrays that a store's root describes, read without zarr: their shapes, and the keys of their chunks."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numcodecs import VLenUTF8, Zstd

from simsweep.core.arrays import Array
from simsweep.core.fields import FIELDS
from simsweep.core.values import JsonValue
from simsweep.store.zarr_store.checksums import ROOT_ATTRIBUTE, Checksum
from simsweep.store.zarr_store.tiles import Tile, chunk_key, decode_chunk, field_of

#: The codecs raise any of these on a damaged file.
DECODING_ERRORS = (ValueError, RuntimeError, TypeError, IndexError, MemoryError)
#: The arrays that every commit writes whole, besides one for each factor.
_LABEL_ARRAYS = (
    *("scenario", "model", "scenario_record", "precision_met", "estimator", "parameter", "truth", "planned"),
    *("score_name", "label_set", "label_set_record"),
)
_FIELD_CHUNK_KEY = re.compile(r"[^/]+/c(/\d+){3,4}")


@dataclass(frozen=True)
class StoreArrays:
    """A parsed root file."""

    root: dict[str, JsonValue]

    @property
    def attributes(self) -> dict[str, JsonValue]:
        return self.root["attributes"]

    @property
    def is_saved_by_xarray(self) -> bool:
        """Whether the store is a dataset that was saved with `to_zarr`, in a layout of xarray's choice."""
        status = self.metadata.get("status", {}).get("attributes", {})
        return (
            "coordinates" in status or "coordinates" not in self.attributes or "estimate" not in self.metadata
        )

    @property
    def revision(self) -> int | None:
        """The number of the commit that wrote the root, or None if release 1.0 or 1.1 or xarray did."""
        return None if self.is_saved_by_xarray else self.attributes.get(ROOT_ATTRIBUTE, {}).get("revision")

    @property
    def run_count(self) -> int:
        """The number of different runs on record. It never falls."""
        return len(set(map(repr, self.attributes.get("runs", ()))))

    @property
    def metadata(self) -> dict[str, dict[str, JsonValue]]:
        return self.root["consolidated_metadata"]["metadata"]

    @cached_property
    def fields(self) -> list[str]:
        """The fields of a fit that the store has. A factor may be named like one that it lacks."""
        return [name for name in FIELDS if name in self.metadata and len(self.shape(name)) > 2]

    @cached_property
    def _label_names(self) -> set[str]:
        return {*_LABEL_ARRAYS, *self.attributes["factors"]}

    @property
    def users_own(self) -> set[str]:
        """The arrays that another tool has written, and that cannot be checked."""
        if self.is_saved_by_xarray:
            return set(self.metadata)
        return self.metadata.keys() - {*self.fields, *self._label_names, "replication"}

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self.metadata[name]["shape"])

    def chunk_shape(self, name: str) -> tuple[int, ...]:
        return tuple(self.metadata[name]["chunk_grid"]["configuration"]["chunk_shape"])

    def is_field_chunk(self, key: str) -> bool:
        return field_of(key) in self.fields and bool(_FIELD_CHUNK_KEY.fullmatch(key))

    def keys_in(self, tile: Tile, name: str) -> list[str]:
        """Return every key that a field's chunks can have in a tile."""
        if len(shape := self.shape(name)) == 3:
            return [chunk_key(name, tile)]
        return [f"{chunk_key(name, tile)}/{k}" for k in range(-(-shape[3] // self.chunk_shape(name)[3]))]

    def decode_field(self, key: str, content: bytes | None) -> Array:
        """Return a chunk of a field as (scenario, replication[, parameter or score])."""
        rows, _, *rest = self.chunk_shape(field_of(key))
        return decode_chunk(content, FIELDS[field_of(key)], (rows, *rest))

    def label_keys(self) -> dict[str, str]:
        """Return the key of the one chunk of each array of labels, by name. An empty array has none."""
        return {
            name: about["chunk_key_encoding"]["configuration"]["separator"].join(
                [f"{name}/c", *"0" * len(about["shape"])]
            )
            for name, about in self.metadata.items()
            if name in self._label_names and all(about["shape"])
        }

    def label_checksums(self) -> dict[str, Checksum]:
        """Return the checksum of each chunk of labels, by key. A released store has none."""
        recorded = self.attributes.get(ROOT_ATTRIBUTE, {}).get("labels", {})
        return {key: Checksum(*numbers) for key, numbers in recorded.items()}

    def decode_labels(self, name: str, content: bytes) -> Array:
        """Return a chunk of an array that is no field. Raises one of `DECODING_ERRORS` if it is damaged."""
        plain, kind = Zstd().decode(content), self.metadata[name]["data_type"]
        values = (
            VLenUTF8().decode(plain)
            if kind == "string"
            else np.frombuffer(plain, np.dtype(kind).newbyteorder("<"))
        )
        return values.reshape(self.chunk_shape(name))

    def encode_labels(self, name: str, values: Array) -> bytes:
        kind = self.metadata[name]["data_type"]
        if kind == "string":
            return bytes(Zstd().encode(VLenUTF8().encode(values.astype(object).ravel())))
        return bytes(Zstd().encode(np.ascontiguousarray(values, np.dtype(kind).newbyteorder("<"))))
