"""Parts and stores, read alike: a manifest, and fits that are numbered by it."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from hashlib import blake2b

import numpy as np

from simsweep.core.fields import FIELDS, SCORE_DIMENSIONS
from simsweep.core.fits import Fits
from simsweep.core.result import Status
from simsweep.store.part import Kind, PartReader
from simsweep.store.part_records import decode_fits, decode_manifest, decode_scenarios
from simsweep.store.snapshot import Snapshot
from simsweep.store.tiles import Tile, read_tile, tiles_in

_BYTES_PER_LOT = 16 << 20
_BYTES_PER_GROUP = 1000  # of Python's objects around the arrays


class PartSource(PartReader):
    def __init__(self, path: str) -> None:
        super().__init__(path)
        try:
            scenarios = decode_scenarios(self.last(Kind.SCENARIOS))
            self.manifest, self.base, self.marks = decode_manifest(self.last(Kind.MANIFEST), scenarios)
        except BaseException:
            self.close()
            raise

    def fits(self) -> Iterator[Fits]:
        return (decode_fits(content) for kind, content in self.records() if kind == Kind.FITS)


def fits_of_store(store: Snapshot) -> Iterator[Fits]:
    for tile in tiles_in(store.manifest, np.ones_like(store.manifest.planned)):
        if fits := fits_in_tile(store, tile):
            yield fits


def fits_in_tile(store: Snapshot, tile: Tile) -> Fits | None:
    """Its finished fits, with their labels as the field `element_labels`, and without empty fields."""
    manifest = store.manifest
    status = read_tile(store.location, manifest, "status", tile)
    finished = status != Status.PENDING
    if not finished.any():
        return None
    values = {}
    for name, field in FIELDS.items():
        if name in manifest.fields:
            held, labels = read_tile(store.location, manifest, name, tile), manifest.labels_along(field)
            if not (np.isnan(held) if held.dtype.kind == "f" else held == field.fill).all():
                values[name] = held[finished] if labels is None else held[finished][:, : len(labels)]
    rows, replications = np.nonzero(finished)
    rows, replications = (
        rows + tile.scenario * status.shape[0],
        replications + tile.replication * status.shape[1],
    )
    return Fits(tile.estimator, manifest.parameters, rows, replications, values, scores=manifest.score_names)


def in_lots(groups: Iterable[Fits]) -> Iterator[list[Fits]]:
    """As many groups at a time as take a few megabytes."""
    lot, size = [], 0
    for fits in groups:
        lot.append(fits)
        size += fits.bytes + fits.scenario.nbytes + fits.replication.nbytes + _BYTES_PER_GROUP
        if size > _BYTES_PER_LOT:
            yield lot
            lot, size = [], 0
    if lot:
        yield lot


def without_scores(fits: Fits, names: set[str]) -> Fits:
    kept = [k for k, name in enumerate(fits.scores) if name not in names]
    if len(kept) == len(fits.scores):
        return fits
    values = {
        k: v[:, kept] if FIELDS[k].dimensions == SCORE_DIMENSIONS else v for k, v in fits.values.items()
    }
    return replace(fits, scores=tuple(fits.scores[k] for k in kept), values=values)


def state_of(store: Snapshot) -> str:
    """A digest that changes with the store's study, its code, and the number of its fits."""
    if store.group is None:
        return ""
    manifest = store.manifest
    state = [manifest.attributes(), manifest.scenarios, store.statuses().counts.sum(axis=0).tolist()]
    return blake2b(json.dumps(state, sort_keys=True).encode(), digest_size=16).hexdigest()
