"""Bring together what several sources hold of one tile, and notice where they disagree."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.fields import FIELDS, PARAMETER_DIMENSIONS, SCORE_DIMENSIONS
from simsweep.core.fits import Fits
from simsweep.core.result import Status
from simsweep.store.manifest import Manifest
from simsweep.store.tiles import Tile

#: Beside the fields in a group's values: by fit, the number of its source. The store itself is 0.
SOURCE = "source"
#: These may differ between two computations of one fit. A message can hold a path or an address.
_INCIDENTAL = ("seconds", "message")


@dataclass
class ConflictError(Exception):
    """Two sources have different values for one fit."""

    cell: tuple[int, int, int]  # (scenario, estimator, replication)
    field: str
    #: The parameter or score, or "".
    label: str
    sources: tuple[int, int]
    values: tuple[float, float]


class TileUnion:
    """Where two sources have one fit, a result beats a failure, and an error beats a time-out or a crash.

    Two results must agree bit for bit, though one may have scores, or fields that release 1.0 did not keep,
    which the other lacks. So the outcome does not depend on the order.
    """

    def __init__(self, manifest: Manifest, tile: Tile) -> None:
        assert manifest.chunks
        self._manifest, self._tile = manifest, tile
        self._height, self._width = manifest.chunks.scenario, manifest.chunks.replication
        size = self._height * self._width
        self._values: dict[str, Array] = {}
        self._source, self._changed = np.zeros(size, dtype=np.int32), np.zeros(size, dtype=bool)
        self._status = self._field("status")
        self._places = {
            PARAMETER_DIMENSIONS: {name: p for p, name in enumerate(manifest.parameters)},
            SCORE_DIMENSIONS: {name: k for k, name in enumerate(manifest.score_names)},
        }
        #: Groups that have only scores. They wait for the fits that they belong to.
        self._only_scores: list[Fits] = []

    def add(self, fits: Fits) -> None:
        """Raises ConflictError."""
        if "status" not in fits.values:
            self._only_scores.append(fits)
            return
        for cells, distinct in self._without_repeats(fits):
            ours, theirs = self._status[cells], distinct.values["status"]
            better = (ours == Status.PENDING) | ((ours >= Status.FAILED) & (theirs < ours))
            self._replace(cells[better], distinct.take(better))
            if (both := (ours != Status.PENDING) & (np.maximum(ours, theirs) < Status.FAILED)).any():
                self._reconcile(cells[both], distinct.take(both))
                self._add_scores(cells[both], distinct.take(both))

    def news(self) -> Fits:
        """The fits that the store lacks, or has less of. Raises ConflictError."""
        while self._only_scores:
            for cells, distinct in self._without_repeats(self._only_scores.pop()):
                usable = (self._status[cells] != Status.PENDING) & (self._status[cells] < Status.FAILED)
                self._add_scores(cells[usable], distinct.take(usable))
        cells, manifest = np.flatnonzero(self._changed), self._manifest
        values = {name: held[cells] for name, held in self._values.items()}
        rows, replications = self._place_of(cells)
        return Fits(
            self._tile.estimator, manifest.parameters, rows, replications, values, "", manifest.score_names
        )

    def _place_of(self, cells: Array) -> tuple[Array, Array]:
        rows, columns = np.divmod(cells, self._width)
        return rows + self._tile.scenario * self._height, columns + self._tile.replication * self._width

    def _without_repeats(self, fits: Fits) -> Iterator[tuple[Array, Fits]]:
        """The group in portions that have no fit twice, each with its places in the tile."""
        while len(fits):
            cells = fits.scenario % self._height * self._width + fits.replication % self._width
            distinct, first = np.unique(cells, return_index=True)
            yield distinct, fits.take(first)
            fits = fits.take(np.delete(np.arange(len(fits)), first))

    def _field(self, name: str) -> Array:
        if name not in self._values:
            self._values[name] = self._empty(name, self._changed.size)
        return self._values[name]

    def _empty(self, name: str, count: int) -> Array:
        field, labels = FIELDS[name], self._manifest.labels_along(FIELDS[name])
        shape = (count,) if labels is None else (count, len(labels))
        return np.full(shape, field.fill, object if field.dtype == "str" else field.dtype)

    def _given(self, name: str, fits: Fits) -> Array:
        """A field of the group, with the manifest's parameters or scores as its columns."""
        values, dimensions = self._empty(name, len(fits)), FIELDS[name].dimensions
        if name in fits.values and dimensions in self._places:
            labels = fits.parameters if dimensions == PARAMETER_DIMENSIONS else fits.scores
            values[:, [self._places[dimensions][label] for label in labels]] = fits.values[name]
        elif name in fits.values:
            values[:] = fits.values[name]
        return values

    def _fields_with(self, fits: Fits) -> list[str]:
        return [name for name in FIELDS if name in fits.values or name in self._values]

    def _replace(self, cells: Array, fits: Fits) -> None:
        for name in self._fields_with(fits):
            self._field(name)[cells] = self._given(name, fits)
        self._source[cells] = fits.values[SOURCE]
        self._changed[cells] = fits.values[SOURCE] != 0

    def _reconcile(self, cells: Array, fits: Fits) -> None:
        for name in self._fields_with(fits):
            if name in _INCIDENTAL or FIELDS[name].dimensions == SCORE_DIMENSIONS:
                continue
            ours, theirs = self._field(name)[cells], self._given(name, fits)
            if FIELDS[name].always:
                self._require_equal(name, cells, fits, ours, theirs, np.True_)
            else:
                we_have, they_have = (_differ(v, np.array(FIELDS[name].fill)) for v in (ours, theirs))
                self._require_equal(name, cells, fits, ours, theirs, we_have & they_have)
                self._fill_in(name, cells, theirs, they_have & ~we_have)

    def _add_scores(self, cells: Array, fits: Fits) -> None:
        if "scored" not in fits.values:
            return
        we_have, they_have = self._field("scored")[cells], self._given("scored", fits)
        ours, theirs = self._field("score_value")[cells], self._given("score_value", fits)
        self._require_equal("score_value", cells, fits, ours, theirs, we_have & they_have)
        self._fill_in("score_value", cells, theirs, they_have & ~we_have)
        self._fill_in("scored", cells, they_have, they_have & ~we_have)

    def _fill_in(self, name: str, cells: Array, theirs: Array, gaps: Array) -> None:
        self._values[name][cells] = np.where(gaps, theirs, self._values[name][cells])
        self._changed[cells] |= gaps.reshape(cells.size, -1).any(axis=1) if gaps.size else False

    def _require_equal(
        self, name: str, cells: Array, fits: Fits, ours: Array, theirs: Array, where: Array | np.bool_
    ) -> None:
        if (found := np.argwhere(_differ(ours, theirs) & where)).size:
            place, labels = tuple(found[0]), self._manifest.labels_along(FIELDS[name])
            rows, replications = self._place_of(cells)
            raise ConflictError(
                (int(rows[place[0]]), self._tile.estimator, int(replications[place[0]])),
                name,
                labels[place[1]] if labels else "",
                (int(self._source[cells[place[0]]]), int(fits.values[SOURCE][place[0]])),
                (ours[place].item(), theirs[place].item()),
            )


def from_source(fits: Fits, source: int) -> Fits:
    return replace(fits, values=fits.values | {SOURCE: np.full(len(fits), source, dtype=np.int32)})


def _differ(one: Array, other: Array) -> Array:
    """NaN equals NaN."""
    return (one != other) & ~(np.isnan(one) & np.isnan(other))
