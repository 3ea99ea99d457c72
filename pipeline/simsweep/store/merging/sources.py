"""Read the fits of a part or of a store in the same form, as groups of `Fits`.

A source is a part or a store that is being merged. Its scenarios and estimators are numbered as in its own
manifest.
"""

from collections.abc import Iterator

import numpy as np

from simsweep.core.fields import FIELDS
from simsweep.core.fits import Fits
from simsweep.core.result import Status
from simsweep.store.parts.file import PartReader, RecordKind
from simsweep.store.parts.records import decode_fits, decode_manifest, decode_scenarios
from simsweep.store.zarr_store.snapshot import Snapshot
from simsweep.store.zarr_store.tiles import Tile, tiles_in


class PartSource(PartReader):
    """An open part, with its records decoded: its manifest, the store that it skipped, and its fits."""

    def __init__(self, path: str) -> None:
        super().__init__(path)
        try:
            scenarios = decode_scenarios(self.last(RecordKind.SCENARIOS))
            self.manifest, self.skipped_store, self.digests = decode_manifest(
                self.last(RecordKind.MANIFEST), scenarios
            )
        except BaseException:
            self.close()
            raise

    def fits(self) -> Iterator[Fits]:
        return (decode_fits(content) for kind, content in self.records() if kind == RecordKind.FITS)


def fits_of_store(store: Snapshot) -> Iterator[Fits]:
    """Yield every finished fit of a store, in one group for each tile."""
    for tile in tiles_in(store.manifest, np.ones_like(store.manifest.planned)):
        if fits := fits_in_tile(store, tile):
            yield fits


def fits_in_tile(store: Snapshot, tile: Tile) -> Fits | None:
    """Return the finished fits of one tile, or None if it has none.

    Fields that are empty throughout the tile are left out. The labels of vectors stay in the field
    `element_labels`.
    """
    manifest = store.manifest
    status = store.tile("status", tile)
    finished = status != Status.PENDING
    if not finished.any():
        return None
    values = {}
    for name, field in FIELDS.items():
        if name in manifest.fields:
            held, labels = store.tile(name, tile), manifest.labels_along(field)
            if not (np.isnan(held) if held.dtype.kind == "f" else held == field.fill).all():
                values[name] = held[finished] if labels is None else held[finished][:, : len(labels)]
    rows, replications = np.nonzero(finished)
    rows = rows + tile.scenario * status.shape[0]
    replications = replications + tile.replication * status.shape[1]
    return Fits(tile.estimator, manifest.parameters, rows, replications, values, scores=manifest.score_names)
