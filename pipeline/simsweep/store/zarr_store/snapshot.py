"""Read a store's manifest and its fits, without xarray."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from hashlib import blake2b
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.errors import InputError
from simsweep.core.fields import FIELDS
from simsweep.core.fits import Fits
from simsweep.core.result import Status
from simsweep.store.layout import ChunkShape, slabs
from simsweep.store.manifest import Manifest, ScenarioRecord
from simsweep.store.statuses import FitFlags, Statuses
from simsweep.store.zarr_store.damage import Damage
from simsweep.store.zarr_store.inspection import Inspection, inspect_store
from simsweep.store.zarr_store.location import Location, ReadableFiles
from simsweep.store.zarr_store.root import has_arrays, read_root, reporting_damage
from simsweep.store.zarr_store.tiles import Tile, by_tile, read_tile

if TYPE_CHECKING:
    import zarr

Index: TypeAlias = int | slice | Array


@dataclass(frozen=True)
class Snapshot:
    """A store with the shape and manifest that it had when it was opened. Fits are read when asked for."""

    location: Location
    manifest: Manifest
    #: The zarr group, or None if the store has not been created yet.
    group: "zarr.Group | None" = None
    #: The store's files, each checked as it is read. None likewise.
    files: ReadableFiles | None = None
    #: What was wrong with the store when it was opened. Its lost fits count as pending.
    damage: Damage | None = None

    def array(self, name: str) -> "zarr.Array":
        assert self.group is not None
        return cast("zarr.Array", self.group[name])

    def read(self, name: str, *indices: Index) -> Array:
        """Return part of an array. Each index selects along its own dimension."""
        with reporting_damage(self.location.name):
            return np.asarray(self.array(name).get_orthogonal_selection(indices or ...))

    def tile(self, name: str, tile: Tile) -> Array:
        """Return one field of a tile, as (scenario, replication[, parameter or score]), in whole chunks."""
        assert self.files is not None
        return read_tile(self.files, self.manifest, name, tile)

    def statuses(self) -> Statuses:
        """Read which fits are finished, failed and scored."""
        if self.group is None:
            return Statuses.empty()
        shape, names = self.array("status").shape, self.manifest.score_names
        counts = np.zeros((*shape[:2], len(Status)), np.int64)
        done, failed, scored = (
            FitFlags.none(*shape),
            FitFlags.none(*shape),
            {k: FitFlags.none(*shape) for k in names},
        )
        for rows, replications in slabs(shape, self.array("status").chunks):
            status = self.read("status", rows, slice(None), replications)
            for value in range(1, int(status.max(initial=0)) + 1):
                counts[rows, :, value] += np.count_nonzero(status == value, axis=2)
            done.fill(rows, replications, status != Status.PENDING)
            failed.fill(rows, replications, status >= Status.FAILED)
            if names:
                flags = self.read("scored", rows, slice(None), replications)
                for k, name in enumerate(names):
                    scored[name].fill(rows, replications, flags[..., k])
        return Statuses(counts, done, failed, scored)

    def values(self, name: str, rows: Array, estimator: int, replications: Array) -> Array:
        """Return one field of some fits. Fit i has the scenario ``rows[i]`` and ``replications[i]``."""
        field, labels = FIELDS[name], self.manifest.labels_along(FIELDS[name])
        shape = (rows.size,) if labels is None else (rows.size, len(labels))
        values = np.full(shape, field.fill, object if field.dtype == "str" else field.dtype)
        if name in self.manifest.fields:
            for tile, places in by_tile(self.manifest, rows, estimator, replications):
                held = self.tile(name, tile)
                held = held[rows[places] % held.shape[0], replications[places] % held.shape[1]]
                values[places] = held if labels is None else held[:, : len(labels)]
        return values

    def fits(
        self, rows: Array, estimator: int, replications: Array, fields: Iterable[str] = FIELDS
    ) -> list[Fits]:
        """Return the finished fits among those that ``rows`` and ``replications`` pair up, as in `values`.

        The fits come in one group for each set of element labels.
        """
        manifest = self.manifest
        finished = self.values("status", rows, estimator, replications) != Status.PENDING
        place = rows[finished], estimator, replications[finished]
        values = {name: self.values(name, *place) for name in fields if name in manifest.fields}
        values.pop("element_labels", None)
        labels = self.values("element_labels", *place)
        everything = Fits(
            estimator, manifest.parameters, place[0], place[2], values, scores=manifest.score_names
        )
        return [
            replace(everything.take(labels == number), labels=manifest.label_sets.get(number, ""))
            for number in np.unique(labels).tolist()
        ]


def open_snapshot(location: Location, name: str | None = None) -> Snapshot:
    """Open a store, and raise DamagedStoreError if it is damaged.

    If a study's ``name`` is given, the store must be that study's, or not exist yet.
    """
    store = open_despite_damage(location, name)
    if store.damage:
        raise store.damage.error()
    return store


def open_despite_damage(location: Location, name: str | None = None, *, thorough: bool = True) -> Snapshot:
    """Open a store as a repair would leave it, with its lost fits pending. Nothing is written.

    Unless ``thorough``, damage that leaves a chunk's size as it was raises an error when that chunk is read.
    """
    if exists(location, name):
        return snapshot_of(inspect_store(location, thorough=thorough))
    if name is None:
        raise InputError(f"{location.name} holds no study. `simsweep run` writes to results/NAME.zarr.")
    return Snapshot(location, Manifest(name))


def exists(location: Location, name: str | None) -> bool:
    """Whether a store has been created. Raises InputError if it is not that of the study ``name``."""
    root = read_root(location)
    if root is None or not has_arrays(root):
        return False
    if name not in (None, other := root["attributes"]["name"]):
        raise InputError(
            f"{location.name} is the store of the study '{other}', not '{name}'. Choose another --out."
        )
    return True


def snapshot_of(inspection: Inspection) -> Snapshot:
    files = inspection.files
    with reporting_damage(files.name):
        group = open_group(files)
        store = Snapshot(
            files.location, Manifest.from_attributes(group.attrs.asdict()), group, files, inspection.damage
        )
        manifest = _manifest_with_labels(store)
    assert manifest.chunks
    rows = np.arange(len(manifest.scenarios)) // manifest.chunks.scenario
    has_lost_fits = np.isin(rows, [tile.scenario for tile in inspection.lost_tiles])
    return replace(store, manifest=replace(manifest, precision_met=manifest.precision_met & ~has_lost_fits))


def state_digest(store: Snapshot) -> str:
    """Return a digest that changes with a store's study, its code and its counts of fits.

    A store that has not been created has the digest "".
    """
    if store.group is None:
        return ""
    manifest = store.manifest
    state = [manifest.attributes(), manifest.scenarios, store.statuses().counts.sum(axis=0).tolist()]
    return blake2b(json.dumps(state, sort_keys=True).encode(), digest_size=16).hexdigest()


def open_group(files: ReadableFiles) -> "zarr.Group":
    import zarr

    from simsweep.store.zarr_store.zarr_view import ZarrView

    return zarr.open_group(ZarrView(files), mode="r", zarr_format=3)


def _manifest_with_labels(store: Snapshot) -> Manifest:
    """Complete a manifest, read from the root's attributes, with what the store keeps in arrays."""
    assert store.group is not None
    # A factor may be named like an optional array, such as p_value.
    present = set(store.group.array_keys()) - set(store.group.attrs.asdict().get("factors", ()))  # type: ignore[arg-type]

    def labels(name: str) -> list:
        return store.read(name).tolist() if name in present else []

    records = json.loads(f"[{','.join(labels('scenario_record'))}]")
    chunks = store.array("estimate").chunks
    return replace(
        store.manifest,
        estimators={name: store.manifest.estimators[name] for name in labels("estimator")},
        scenarios=tuple(
            ScenarioRecord(identity, **record)
            for identity, record in zip(labels("scenario"), records, strict=True)
        ),
        parameters=tuple(labels("parameter")),
        score_names=tuple(labels("score_name")),
        label_sets=dict(zip(labels("label_set"), labels("label_set_record"), strict=True)),
        fields=frozenset(present & set(FIELDS)),
        replications=store.array("status").shape[2],
        planned=store.read("planned"),
        precision_met=store.read("precision_met"),
        chunks=ChunkShape(chunks[0], chunks[2], chunks[3]),
    )
