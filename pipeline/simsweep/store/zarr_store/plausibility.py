"""Check fits of which there are no checksums, as in a store of release 1.0 or 1.1.

Each rule holds for whatever those releases write, also when they are killed or while they run. So a broken
rule shows damage, but damage need not break a rule: a lost standard error can look like one never given.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.elements import read_labels
from simsweep.core.fields import FIELDS
from simsweep.core.result import Status
from simsweep.store.zarr_store.arrays import DECODING_ERRORS, StoreArrays
from simsweep.store.zarr_store.damage import CUT_SHORT, MISSING, OLDER
from simsweep.store.zarr_store.location import Folder, Location
from simsweep.store.zarr_store.root import ROOT_KEY
from simsweep.store.zarr_store.tiles import Tile, chunk_key, field_of, marker_of, tile_of

#: A usable fit has a number in at least one of these.
_RESULT_FIELDS = ("estimate", "interval_lower", "interval_upper", "p_value")
#: A store gains one of these optional fields only with a value that is not empty.
_NEVER_EMPTY_FIELDS = ("interval_level", "element_labels")


class PlausibilityCheck:
    """The rules for the fits of one store. ``labels`` has the sound chunks of its labels, by key."""

    def __init__(self, location: Location, arrays: StoreArrays, labels: Mapping[str, bytes]) -> None:
        self._location, self._arrays, self._label_files = location, arrays, labels

    def faults_in_tile(self, tile: Tile, contents: Mapping[str, bytes | None]) -> dict[str, str]:
        """Return what is wrong with a tile's chunks, by key. ``contents`` has every key that it can have."""
        chunks, faults = {}, {}
        for key, content in contents.items():
            try:
                if content is not None:
                    chunks[key] = self._arrays.decode_field(key, content)
            except DECODING_ERRORS:
                faults[key] = CUT_SHORT
        if faults or (status := chunks.get(chunk_key("status", tile))) is None:
            return faults
        scenarios, estimators, replications = self._arrays.shape("status")
        rows, columns = (
            scenarios - tile.scenario * len(status),
            replications - tile.replication * status.shape[1],
        )
        if tile.estimator >= estimators or status[max(rows, 0) :].any() or status[:, max(columns, 0) :].any():
            return {ROOT_KEY: OLDER}
        for name in self._fields_with_gaps(status, chunks):
            keys = self._arrays.keys_in(tile, name) or [chunk_key(name, tile)]
            absent = [key for key in keys if key not in chunks]
            faults[(absent or keys)[0]] = MISSING if absent else OLDER
        return faults

    def _fields_with_gaps(self, status: Array, chunks: Mapping[str, Array]) -> Iterator[str]:
        """Yield the fields in which some finished fit lacks a value that it must have."""

        def has_value(name: str) -> Array:
            found = np.zeros(status.shape, dtype=bool)
            for values in (values for key, values in chunks.items() if field_of(key) == name):
                given = ~np.isnan(values) if values.dtype.kind == "f" else values != FIELDS[name].fill
                found |= given if given.ndim == 2 else given.any(axis=2)
            return found

        usable = (status != Status.PENDING) & (status < Status.FAILED)
        if (usable & ~has_value("seconds")).any():
            yield "seconds"
        if (failed := status >= Status.FAILED).any() and (failed & ~has_value("message")).any():
            yield "message"
        without_result = usable
        for name in _RESULT_FIELDS:
            if without_result.any():
                without_result = without_result & ~has_value(name)
        for key, numbers in chunks.items():
            if field_of(key) == "element_labels":  # a selection may be empty
                without_result = without_result & ~np.isin(numbers, self._empty_label_sets)
        if without_result.any():
            yield "estimate"

    def faults_across_tiles(self, keys: Iterable[str], fit_counts: Mapping[Tile, int]) -> dict[str, str]:
        """Return the faults that only the whole store shows, by key.

        ``keys`` has the store's chunks, and ``fit_counts`` its sound tiles. These rules hold only where no
        fit was ever replaced or kept after a change.
        """
        actions = {change["action"] for change in self._arrays.attributes.get("changes", ())}
        if actions - {"checked"}:
            return {}
        keys, tiles = set(keys), [tile for tile, fits in fit_counts.items() if fits]
        faults = dict(self._truths_that_others_have(keys, tiles))
        if self._is_complete(fit_counts):
            faults |= dict.fromkeys(self._vanished_chunks(keys, tiles), MISSING)
        return faults

    def _is_complete(self, fit_counts: Mapping[Tile, int]) -> bool:
        return sum(fit_counts.values()) >= self._labels("planned").sum()

    def _vanished_chunks(self, keys: set[str], tiles: list[Tile]) -> Iterator[str]:
        """Yield the keys of missing chunks that the store must once have had."""
        folders, present = {key.rpartition("/")[0] for key in keys}, set(map(field_of, keys))
        for name in self._arrays.fields:
            if name in ("message", "scored"):  # --retry-failed, or a change of a score, may have emptied them
                continue
            possible = [key for tile in tiles for key in self._arrays.keys_in(tile, name)]
            if marker_of(name) == "scored":
                possible = [key for key in possible if key.replace(name, "scored", 1) in keys]
            # A chunk's folder is made only for its file, and stays when the file is deleted.
            vanished = [
                key
                for key in possible
                if (folder := key.rpartition("/")[0]) not in folders
                and isinstance(self._location, Folder)
                and self._location.is_empty_folder(folder)
            ]
            yield from vanished or (possible if name in _NEVER_EMPTY_FIELDS and name not in present else ())

    def _truths_that_others_have(self, keys: set[str], tiles: list[Tile]) -> Iterator[tuple[str, str]]:
        """Yield faults where an estimate lacks the drawn truth that another has for the same data."""
        arrays, name = self._arrays, "replication_truth"
        if name not in arrays.fields or arrays.shape(name)[1] < 2:
            return
        # The elements of vectors are left out, since their lengths and labels may differ between estimators.
        is_scalar = np.array(["[" not in parameter for parameter in self._labels("parameter")], dtype=bool)
        width = arrays.chunk_shape(name)[3]
        same_data: dict[tuple[int, int, int], list[str]] = {}
        for tile in tiles:
            for k, key in enumerate(arrays.keys_in(tile, name)):
                if is_scalar[k * width : (k + 1) * width].any():
                    same_data.setdefault((tile.scenario, tile.replication, k), []).append(key)
        for (_, _, k), group in same_data.items():
            scalars = np.flatnonzero(is_scalar[k * width : (k + 1) * width])
            drawn, lacking = np.False_, {}
            for key in group:
                finished = self._read(chunk_key("status", tile_of(key)))[:, :, None] != Status.PENDING
                has_truth = finished & ~np.isnan(self._read(key)[:, :, scalars])
                estimates = self._read(key.replace(name, "estimate", 1))[:, :, scalars]
                drawn, lacking[key] = drawn | has_truth, finished & ~np.isnan(estimates) & ~has_truth
            yield from (
                (key, OLDER if key in keys else MISSING) for key in group if (lacking[key] & drawn).any()
            )

    def _read(self, key: str) -> Array:
        return self._arrays.decode_field(key, self._location.read(key))

    def _labels(self, name: str) -> Array:
        key = self._arrays.label_keys().get(name)
        return self._arrays.decode_labels(name, self._label_files[key]) if key else np.zeros(0, dtype=object)

    @cached_property
    def _empty_label_sets(self) -> list[int]:
        """The sets of labels of those fits whose labelled vectors all have no elements."""
        sets = zip(self._labels("label_set").tolist(), self._labels("label_set_record").tolist(), strict=True)
        return [number for number, text in sets if not any(v.items for v in read_labels(text).values())]
