"""Every state that a writer passes through is sound, and every damaged file of its store is noticed."""

import json
import pickle
import zlib
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
import xarray as xr

from simsweep.core.fields import FIELDS, PARAMETER_DIMENSIONS, SCORE_DIMENSIONS
from simsweep.core.fits import Fits
from simsweep.core.result import Status
from simsweep.store.layout import ChunkShape
from simsweep.store.manifest import Definition, Manifest, ScenarioRecord
from simsweep.store.parts.overlay import Overlay
from simsweep.store.zarr_store import chunk_writer, reader
from simsweep.store.zarr_store.checksums import RECORD_KEY
from simsweep.store.zarr_store.damage import DamagedStoreError, StoreChangedError
from simsweep.store.zarr_store.inspection import has_sound_copies, inspect_store
from simsweep.store.zarr_store.lock import LEASE_KEY, LOCK_KEY
from simsweep.store.zarr_store.root import has_arrays, read_root
from simsweep.store.zarr_store.spare import SPARE_KEY
from simsweep.store.zarr_store.tiles import field_of, marker_of, tile_of
from simsweep.store.zarr_store.writer import StoreWriter
from store_damage import damages, in_memory, save

OUR_LOCK = json.dumps({"host": "elsewhere", "pid": 1, "token": "t", "keeps_checksums": True}).encode()
PARAMETERS, LABELS = ("a", "b", "v[0]"), json.dumps({"v": {"name": None, "labels": ["x"]}})


def value(name, code, estimator, rows, replications, column=0):
    """A field's value follows from the fit and the version of its estimator's code, so it can be checked."""
    number = zlib.crc32(f"{name} {code} {estimator} {column}".encode()) % 997 + 1000 * rows + replications
    if name == "status":
        return np.where(replications % 5 == 4, Status.FAILED, Status.OK).astype(np.int8)
    if FIELDS[name].dtype == "str":
        return number.astype(str).astype(object)
    return (
        np.ones_like(number, bool)
        if name == "scored"
        else (number % 3 > 0 if FIELDS[name].dtype == "bool" else number / 8)
    )


def make_fits(manifest, estimator, scenarios, first, stop, names=FIELDS):
    rows, replications = np.repeat(scenarios, stop - first), np.tile(np.arange(first, stop), len(scenarios))
    code, values = list(manifest.estimators.values())[estimator].version, {}
    for name in set(names) - {"element_labels"}:
        width = {PARAMETER_DIMENSIONS: len(PARAMETERS), SCORE_DIMENSIONS: 1}.get(FIELDS[name].dimensions)
        columns = [value(name, code, estimator, rows, replications, k) for k in range(width or 1)]
        values[name] = np.stack(columns, axis=1) if width else columns[0]
    return Fits(estimator, PARAMETERS, rows, replications, values, LABELS * ("status" in values), ("loss",))


def study(scenarios, replications, version, runs):
    return {
        "estimators": {"one": Definition("one", version), "two": Definition("two", 1)},
        "scenarios": tuple(
            ScenarioRecord(f"id{s}", "m", {"n": s + 1}, truth={"a": s}) for s in range(scenarios)
        ),
        "planned": np.full((scenarios, 2), replications),
        "precision_met": np.ones(scenarios, bool),
        "runs": tuple({"started": str(run)} for run in range(runs)),
    }


class RecordedWrites(Overlay):
    """Keeps a copy of all the files after each change, as a kill would leave them."""

    def __init__(self):
        super().__init__("store.zarr", None)
        self.states = []

    def state(self):
        return {key: self.read(key) for key in self.files() if key != LEASE_KEY} | {LOCK_KEY: OUR_LOCK}

    def write(self, key, content, *, new=False):
        super().write(key, content, new=new)
        if key != LEASE_KEY and not key.endswith("/zarr.json"):
            self.states.append(self.state())

    def delete(self, key):
        super().delete(key)
        self.states.append(self.state())


class History(NamedTuple):
    #: The files after each single change, and at some moments of note. The last is the finished store.
    states: list
    moments: dict


@pytest.fixture(scope="module")
def history():
    """A store is filled, extended, recomputed in part, scored anew, and has its failures retried."""
    location, moments = RecordedWrites(), {}

    def opened():
        return closing(StoreWriter(location, "toy", print))

    with opened() as writer:
        first = Manifest("toy", 1, {"name": "toy"}, {"m": Definition("m")}, chunks=ChunkShape(2, 8, 2))
        writer.commit(replace(first, **study(1, 6, 1, 1)))
        writer.write([make_fits(writer.manifest, e, [0], 0, 3) for e in (0, 1)])
        moments["during the first run"] = location.state()
        writer.write([make_fits(writer.manifest, e, [0], 3, 6) for e in (0, 1)])
    moments["before the extension"] = location.state()
    with opened() as writer:
        writer.commit(replace(writer.manifest, **study(2, 10, 1, 2)))
        writer.write(
            [make_fits(writer.manifest, e, *some) for e in (0, 1) for some in [([0], 6, 10), ([1], 0, 10)]]
        )
    moments["before the recompute"] = location.state()
    with opened() as writer:
        writer.forget(np.array([[True, False]] * 2), np.array([[0, 8]] * 2))
        writer.forget_scores(["loss"])
        writer.commit(replace(writer.manifest, **study(2, 10, 2, 3)))
        writer.write(
            [make_fits(writer.manifest, 0, [0, 1], 0, 5), make_fits(writer.manifest, 1, [0, 1], 4, 5)]
        )
        moments["during the last run"] = location.state()
        scores = make_fits(writer.manifest, 1, [0, 1], 0, 10, ["score_value", "scored"])
        writer.write([make_fits(writer.manifest, 0, [0, 1], 5, 10), scores])
    moments["finished"] = location.state()
    return History(location.states, moments)


def finished_fits(inspection):
    """Check each value of each finished fit against its code, and return the number of fits."""
    arrays, total = inspection.arrays, 0
    codes = [entry["version"] for entry in arrays.attributes["estimators"].values()]

    def read(key):
        return arrays.decode_field(key, inspection.files.read(key))

    for tile in [tile_of(key) for key in inspection.record.chunks if field_of(key) == "status"]:
        finished = read(*arrays.keys_in(tile, "status")) > 0
        scored = finished & read(*arrays.keys_in(tile, "scored"))[:, :, 0]
        total += finished.sum()
        for name in set(arrays.fields) - {"element_labels"}:
            rows, columns = np.nonzero(finished if marker_of(name) == "status" else scored)
            for k, key in enumerate(arrays.keys_in(tile, name)):
                found = np.atleast_3d(read(key))[rows, columns, 0]
                where = tile.estimator, rows, columns + 8 * tile.replication
                assert (found == value(name, codes[tile.estimator], *where, 2 * k)).all(), key
    return total


def created(states):
    return [files for files in states if has_arrays(read_root(in_memory(files)))]


@pytest.mark.slow
def test_a_kill_at_any_point_leaves_no_damage_and_only_right_fits(history):
    counts = []
    for files in created(history.states):
        inspection = inspect_store(in_memory(files), thorough=False)
        assert not inspection.damage
        counts.append(finished_fits(inspection))
    assert len(counts) > 300 and counts[-1] == 40


def test_a_write_that_is_too_large_to_hold_is_made_tile_by_tile(history, monkeypatch):
    monkeypatch.setattr(chunk_writer, "_MAX_UNWRITTEN_BYTES", 0)
    location = in_memory(history.moments["before the extension"])
    with closing(StoreWriter(location, "toy", print)) as writer:
        writer.commit(replace(writer.manifest, **study(2, 10, 1, 2)))
        writer.write([make_fits(writer.manifest, e, [0, 1], 0, 10) for e in (0, 1)])
    expected = history.moments["before the recompute"]
    assert {key: location.read(key) for key in expected} == expected


@pytest.mark.slow
def test_every_damaged_file_is_named_and_costs_only_its_tile(history):
    *earlier, good = history.moments.values()
    sound, cases = inspect_store(in_memory(good), thorough=True), 0
    assert set(sound.arrays.fields) == set(FIELDS) and len(sound.record.fit_counts) == 4
    for key, how, files in damages(good, earlier):
        found, cases = inspect_store(in_memory(files), thorough=True), cases + 1
        if key == RECORD_KEY and found.damage.lost_scores:  # an old record cannot vouch for later scores
            assert key in found.damage.faults and not found.damage.lost_fits
            continue
        is_chunk = sound.arrays.is_field_chunk(key)
        is_needed = is_chunk or key in sound.files.held or key == RECORD_KEY
        assert list(found.damage.faults) == [key] * is_needed, (key, how)
        assert not is_needed or f"is damaged: {key} is " in str(found.damage.error())

        lost = {
            other
            for other in sound.record.chunks
            if is_chunk
            and key in sound.record.chunks
            and tile_of(other) == tile_of(key)
            and marker_of(field_of(key)) in ("status", marker_of(field_of(other)))
        }
        assert found.record.chunks.keys() == sound.record.chunks.keys() - lost, (key, how)
        assert sum(found.damage.lost_fits.values()) == 40 - sum(found.record.fit_counts.values())
        for other in {*sound.record.chunks, *sound.files.held} - lost - {"replication/c/0"}:
            assert found.files.read(other) == good[other], (key, how, other)
    assert cases > 400


@pytest.mark.slow
def test_a_file_that_is_damaged_after_a_kill_is_noticed_or_harmless(history):
    states = created(history.states)
    for number in range(3, len(states), 23):
        for key, _, files in damages(states[number], states[max(number - 30, 0) : number : 10]):
            if "/c/" in key and field_of(key) in ("estimate", "status", "score_value", "scored"):
                assert finished_fits(inspect_store(in_memory(files), thorough=True)) <= 40


def test_damage_that_keeps_the_size_is_noticed_when_the_chunk_is_read(history):
    good, key = history.moments["finished"], "estimate/c/0/1/0/0"
    found = inspect_store(in_memory(good | {key: good[key][::-1]}), thorough=False)
    assert not found.damage
    with pytest.raises(DamagedStoreError, match=f"{key} is not as it was last written"):
        found.files.read(key)


class ChangingFiles(Overlay):
    """Moves on to the next state after every few reads, as if a run were writing."""

    def __init__(self, states, reads_per_state):
        self.name, self._states, self._pace, self._reads = "store.zarr", states, reads_per_state, 0

    def _now(self):
        self._reads += 1
        return self._states[min(int(self._reads / self._pace), len(self._states) - 1)]

    def read(self, key):
        return self._now().get(key)

    def sizes(self):
        return {key: len(content) for key, content in self._now().items()}


@pytest.mark.parametrize("reads_per_state", [0.2, 1, 7])
def test_a_store_that_changes_while_it_is_opened_gives_right_fits(history, reads_per_state):
    states = created(history.states)
    for start in range(0, len(states), 17):
        location = ChangingFiles(states[start:], reads_per_state)
        inspection = inspect_store(location, thorough=False, max_held_bytes=10**9)
        assert not inspection.damage
        assert finished_fits(inspection) <= 40


def test_a_large_store_hides_later_fits_and_refuses_replaced_ones(history):
    states, outcomes = created(history.states), []
    runs = [len(json.loads(files["zarr.json"])["attributes"]["runs"]) for files in states]
    first_forgotten = states.index(history.moments["before the recompute"]) + 1
    for opened in range(0, len(states), 13):
        for later in range(opened, len(states), 41):
            location = ChangingFiles([states[opened]], 1)
            inspection = inspect_store(location, thorough=False)
            location._states = [states[later]]
            try:
                outcomes.append(finished_fits(inspection) == sum(inspection.record.fit_counts.values()))
            except StoreChangedError:
                outcomes.append("changed")
                assert runs[opened] != runs[later] or (later > first_forgotten and runs[opened] == 2)
    assert set(outcomes) == {True, "changed"}


REPAIRS = [
    "std_error/c/0/1/0/1",
    "status/c/0/0/1",
    "scored/c/0/0/0/0",
    "zarr.json",
    "replication/c/0",
    RECORD_KEY,
]


@pytest.mark.parametrize("key", [*REPAIRS, "scenario_record", SPARE_KEY, "estimate/zarr.json"])
def test_a_writer_repairs_only_with_its_first_change_and_can_be_killed_meanwhile(history, key):
    good = history.moments["finished"]
    key = inspect_store(in_memory(good), thorough=True).arrays.label_keys().get(key, key)
    location = RecordedWrites()
    location._files = good | {key: None}
    before, left = location.state(), finished_fits(inspect_store(location, thorough=True))
    StoreWriter(location, "toy", print).close()
    assert location.state() == before
    with closing(StoreWriter(location, "toy", print)) as writer:
        assert writer.store.statuses().counts.sum() == left
        writer.commit(writer.manifest)
    for files in location.states[::3]:
        assert finished_fits(inspect_store(in_memory(files), thorough=True)) == left
    repaired = inspect_store(location, thorough=True)
    assert not repaired.damage and has_sound_copies(location, repaired)
    assert repaired.files.checksums.keys() == set(filter(repaired.arrays.is_field_chunk, location.files()))


def test_a_writer_does_not_build_on_a_chunk_that_is_lost_during_its_run(history):
    location = in_memory(history.moments["before the extension"])
    with closing(StoreWriter(location, "toy", print)) as writer:
        writer.commit(replace(writer.manifest, **study(2, 10, 1, 2)))
        location.delete("p_value/c/0/0/0/0")
        with pytest.raises(DamagedStoreError, match="p_value/c/0/0/0/0 is missing"):
            writer.write([make_fits(writer.manifest, 0, [1], 0, 3)])
    assert inspect_store(location, thorough=True).damage.lost_fits == {"one": 6}


def test_a_root_without_a_spare_copy_is_beyond_repair(history):
    files = history.moments["finished"] | {"zarr.json": b"", SPARE_KEY: None}
    with pytest.raises(DamagedStoreError, match=r"zarr\.json is cut short.*Restore that file"):
        reader.open(save(files))


@pytest.mark.slow
def test_lazy_results_can_be_pickled_and_copied(history, monkeypatch):
    monkeypatch.setattr(reader, "_MAX_HELD_BYTES", 0)
    results = reader.open(save(history.moments["finished"]))
    xr.testing.assert_equal(pickle.loads(pickle.dumps(results.copy(deep=True))), xr.open_zarr("store.zarr"))
