"""Unite the fits that several sources (parts and stores) hold of one tile, and notice where they disagree.

A tile is the fits that share a chunk of the store. Each of them has a cell: its index in the flattened tile.
"Ours" is what the union holds so far, and "theirs" is what is being added.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.fields import FIELDS, PARAMETER_DIMENSIONS, SCORE_DIMENSIONS
from simsweep.core.fits import Fits
from simsweep.core.result import Status
from simsweep.store.manifest import Manifest
from simsweep.store.zarr_store.tiles import Tile

#: An extra key in `Fits.values`, with the number of each fit's source. The store that is merged into is 0.
_SOURCE = "source"
#: These fields may differ between two computations of one fit. A message can hold a path or an address.
_UNCOMPARED_FIELDS = ("seconds", "message")


@dataclass
class ConflictError(Exception):
    """Two sources have different values for one fit."""

    cell: tuple[int, int, int]  # (scenario, estimator, replication)
    field: str
    #: The name of the parameter or score, or "" for a field that has one value per fit.
    label: str
    #: The numbers of the two sources, and the value in each.
    sources: tuple[int, int]
    values: tuple[float, float]


class TileUnion:
    """The union of several sources' fits in one tile.

    Where two sources have one fit, a result (converged or not) beats an error, an error beats a time-out, and
    a time-out beats a crash. Two results must be exactly equal, though one may have scores, or fields that
    release 1.0 did not keep, which the other lacks. So the outcome does not depend on the order of the
    sources, but for times and messages: among equals, the first source gives those.
    """

    def __init__(self, manifest: Manifest, tile: Tile) -> None:
        assert manifest.chunks
        self._manifest, self._tile = manifest, tile
        self._height, self._width = manifest.chunks.scenario, manifest.chunks.replication
        size = self._height * self._width
        self._values: dict[str, Array] = {}
        #: By cell, the source that gave the fit, and whether the fit must be written to the store.
        self._source, self._changed = np.zeros(size, dtype=np.int32), np.zeros(size, dtype=bool)
        self._status = self._held_values("status")
        self._columns = {
            PARAMETER_DIMENSIONS: {name: p for p, name in enumerate(manifest.parameters)},
            SCORE_DIMENSIONS: {name: k for k, name in enumerate(manifest.score_names)},
        }
        #: Groups that have only scores. They wait for the fits that they belong to.
        self._only_scores: list[Fits] = []

    def add(self, fits: Fits) -> None:
        """Add fits that are marked with their source. Raises ConflictError if a result differs from ours."""
        if "status" not in fits.values:
            self._only_scores.append(fits)
            return
        for cells, distinct in self._split_repeats(fits):
            ours, theirs = self._status[cells], distinct.values["status"]
            better = (ours == Status.PENDING) | ((ours >= Status.FAILED) & (theirs < ours))
            self._overwrite(cells[better], distinct.take(better))
            if (both := (ours != Status.PENDING) & (np.maximum(ours, theirs) < Status.FAILED)).any():
                self._unite_results(cells[both], distinct.take(both))
                self._unite_scores(cells[both], distinct.take(both))

    def new_fits(self) -> Fits:
        """Return the fits to write: those that are new to the store, better, or have more fields or scores.

        Raises ConflictError if a score that came without its fit differs from ours.
        """
        while self._only_scores:
            for cells, distinct in self._split_repeats(self._only_scores.pop()):
                usable = (self._status[cells] != Status.PENDING) & (self._status[cells] < Status.FAILED)
                self._unite_scores(cells[usable], distinct.take(usable))
        cells, manifest = np.flatnonzero(self._changed), self._manifest
        values = {name: held[cells] for name, held in self._values.items()}
        rows, replications = self._scenarios_and_replications(cells)
        return Fits(
            self._tile.estimator, manifest.parameters, rows, replications, values, "", manifest.score_names
        )

    def _scenarios_and_replications(self, cells: Array) -> tuple[Array, Array]:
        rows, columns = np.divmod(cells, self._width)
        return rows + self._tile.scenario * self._height, columns + self._tile.replication * self._width

    def _split_repeats(self, fits: Fits) -> Iterator[tuple[Array, Fits]]:
        """Yield (cells, fits) in as many rounds as it takes for no round to have the same fit twice."""
        while len(fits):
            cells = fits.scenario % self._height * self._width + fits.replication % self._width
            distinct, first = np.unique(cells, return_index=True)
            yield distinct, fits.take(first)
            fits = fits.take(np.delete(np.arange(len(fits)), first))

    def _held_values(self, name: str) -> Array:
        """Return our array of one field, with a row per cell. It is created when first needed."""
        if name not in self._values:
            self._values[name] = self._empty_values(name, self._changed.size)
        return self._values[name]

    def _empty_values(self, name: str, count: int) -> Array:
        field, labels = FIELDS[name], self._manifest.labels_along(FIELDS[name])
        shape = (count,) if labels is None else (count, len(labels))
        return np.full(shape, field.fill, object if field.dtype == "str" else field.dtype)

    def _aligned_values(self, name: str, fits: Fits) -> Array:
        """Return one field of the fits, with the manifest's parameters or scores as its columns."""
        values, dimensions = self._empty_values(name, len(fits)), FIELDS[name].dimensions
        if name in fits.values and dimensions in self._columns:
            labels = fits.parameters if dimensions == PARAMETER_DIMENSIONS else fits.scores
            values[:, [self._columns[dimensions][label] for label in labels]] = fits.values[name]
        elif name in fits.values:
            values[:] = fits.values[name]
        return values

    def _fields_in_either(self, fits: Fits) -> list[str]:
        return [name for name in FIELDS if name in fits.values or name in self._values]

    def _overwrite(self, cells: Array, fits: Fits) -> None:
        for name in self._fields_in_either(fits):
            self._held_values(name)[cells] = self._aligned_values(name, fits)
        self._source[cells] = fits.values[_SOURCE]
        self._changed[cells] = fits.values[_SOURCE] != 0

    def _unite_results(self, cells: Array, fits: Fits) -> None:
        """Check that their results equal ours, and take the optional values that only they have."""
        for name in self._fields_in_either(fits):
            if name in _UNCOMPARED_FIELDS or FIELDS[name].dimensions == SCORE_DIMENSIONS:
                continue
            ours, theirs = self._held_values(name)[cells], self._aligned_values(name, fits)
            if FIELDS[name].always:
                self._require_equal(name, cells, fits, ours, theirs, np.True_)
            else:
                we_have, they_have = (_differ(v, np.array(FIELDS[name].fill)) for v in (ours, theirs))
                self._require_equal(name, cells, fits, ours, theirs, we_have & they_have)
                self._fill_gaps(name, cells, theirs, they_have & ~we_have)

    def _unite_scores(self, cells: Array, fits: Fits) -> None:
        """Check that the scores that both have are equal, and take the scores that only they have."""
        if "scored" not in fits.values:
            return
        we_have, they_have = self._held_values("scored")[cells], self._aligned_values("scored", fits)
        ours, theirs = self._held_values("score_value")[cells], self._aligned_values("score_value", fits)
        self._require_equal("score_value", cells, fits, ours, theirs, we_have & they_have)
        self._fill_gaps("score_value", cells, theirs, they_have & ~we_have)
        self._fill_gaps("scored", cells, they_have, they_have & ~we_have)

    def _fill_gaps(self, name: str, cells: Array, theirs: Array, gaps: Array) -> None:
        self._values[name][cells] = np.where(gaps, theirs, self._values[name][cells])
        self._changed[cells] |= gaps.reshape(cells.size, -1).any(axis=1) if gaps.size else False

    def _require_equal(
        self, name: str, cells: Array, fits: Fits, ours: Array, theirs: Array, where: Array | np.bool_
    ) -> None:
        """Raise ConflictError for the first value that differs, among those that ``where`` selects."""
        if (found := np.argwhere(_differ(ours, theirs) & where)).size:
            place, labels = tuple(found[0]), self._manifest.labels_along(FIELDS[name])
            rows, replications = self._scenarios_and_replications(cells)
            raise ConflictError(
                (int(rows[place[0]]), self._tile.estimator, int(replications[place[0]])),
                name,
                labels[place[1]] if labels else "",
                (int(self._source[cells[place[0]]]), int(fits.values[_SOURCE][place[0]])),
                (ours[place].item(), theirs[place].item()),
            )


def with_source_number(fits: Fits, source: int) -> Fits:
    """Return the fits, marked with the number of the source that they come from."""
    return replace(fits, values=fits.values | {_SOURCE: np.full(len(fits), source, dtype=np.int32)})


def _differ(one: Array, other: Array) -> Array:
    """Compare element by element, with NaN equal to NaN."""
    return (one != other) & ((one == one) | (other == other))  # np.isnan refuses text
