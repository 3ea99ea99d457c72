"""A store and a part give back the fits that were written to them, and a store's digest shows a change."""

from contextlib import closing
from dataclasses import replace
from math import nan
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from simsweep import InputError
from simsweep.core.batch import DataSetDigest
from simsweep.core.fits import Fits
from simsweep.core.result import Status
from simsweep.store.layout import ChunkShape
from simsweep.store.manifest import Definition, Manifest, ScenarioRecord, label_set_id
from simsweep.store.merging.sources import PartSource, fits_in_tile, fits_of_store
from simsweep.store.parts.file import PartAppender, PartProgress, PartRecord, RecordKind
from simsweep.store.parts.records import SkippedStore, encode_fits, encode_manifest, encode_scenarios
from simsweep.store.zarr_store.location import Folder
from simsweep.store.zarr_store.snapshot import open_snapshot, state_digest
from simsweep.store.zarr_store.tiles import Tile
from simsweep.store.zarr_store.writer import StoreWriter

MANIFEST = Manifest(
    "toy",
    seed=1,
    models={"m": Definition("own.py:m")},
    estimators={"mean": Definition("own.py:mean"), "median": Definition("own.py:median")},
    scenarios=tuple(ScenarioRecord(f"id{n}", "m", {"n": n}) for n in range(12)),
    planned=np.tile([20, 0], (12, 1)),  # the median has left the spec, and its fits remain
    precision_met=np.zeros(12, bool),
    chunks=ChunkShape(3, 8, 2),
)
LABELS = '{"b": ["x"]}'
#: Three parameters fill one and a half chunks.
FITS = Fits(
    estimator=1,
    parameters=("a", "b", "c"),
    scenario=np.array([10, 11]),
    replication=np.array([19, 17]),
    values={
        "estimate": np.array([[1, 2, 3], [nan, nan, nan]]),
        "std_error": np.full((2, 3), nan),
        "on_bound": np.array([[False, True, False], [False, False, False]]),
        "score_value": np.array([[0.5], [nan]]),
        "scored": np.array([[True], [False]]),
        "message": np.array(["", "error"], object),
        "status": np.array([Status.OK, Status.FAILED], np.int8),
    },
    labels=LABELS,
    scores=("loss",),
)
TILE = Tile(3, 1, 2)
FIRST_FIT = Fits(0, (), np.array([0]), np.array([0]), {"status": np.array([Status.OK], np.int8)})


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with closing(StoreWriter(Folder(str(tmp_path_factory.mktemp("sources"))), "toy", print)) as writer:
        writer.commit(MANIFEST)
        writer.write([FITS, FIRST_FIT])
    return open_snapshot(writer.location)


def test_a_tile_gives_its_finished_fits_with_their_labels_and_without_empty_fields(store):
    found = fits_in_tile(store, TILE)
    assert (found.estimator, found.parameters, found.scores) == (1, FITS.parameters, FITS.scores)
    assert (found.scenario.tolist(), found.replication.tolist()) == ([10, 11], [19, 17])
    expected = FITS.values | {"element_labels": [label_set_id(LABELS)] * 2}
    assert found.values.keys() == expected.keys() - {"std_error"}
    for name, values in found.values.items():
        assert_array_equal(values, expected[name])


def test_a_tile_of_pending_fits_gives_none(store):
    assert fits_in_tile(store, Tile(1, 0, 0)) is None


def test_a_store_gives_every_fit_whether_or_not_it_is_still_planned(store):
    found = [(fits.estimator, fits.scenario.tolist(), len(fits.values)) for fits in fits_of_store(store)]
    assert found == [(0, [0], 1), (1, [10, 11], 7)]


def test_the_digest_of_a_store_changes_with_its_study_and_with_its_fits():
    location = Folder("store.zarr")
    with closing(StoreWriter(location, "toy", print)) as writer:
        digests = [state_digest(writer.store)]
        edited = MANIFEST.estimators | {"mean": Definition("own.py:mean", code={"own.py:mean": "new"})}
        for change in (
            lambda: writer.commit(MANIFEST),
            lambda: writer.write([replace(FIRST_FIT, values={"status": np.array([Status.FAILED])})]),
            lambda: writer.write([FIRST_FIT]),
            lambda: writer.commit(replace(writer.manifest, estimators=edited)),
        ):
            change()
            digests.append(state_digest(writer.store))
    assert digests[0] == "" and len(set(digests)) == 5
    assert state_digest(open_snapshot(location)) == digests[-1]


def test_the_digest_is_the_one_that_parts_of_release_1_1_recorded(store):
    assert state_digest(store) == "3a97e296199b72bb5abbc2955b35a024"


def write_part(*records):
    PartAppender(Path("one.part")).begin(records, PartProgress(1, 2, 3, 3, True))


def test_a_part_gives_its_latest_manifest_and_all_its_fits():
    skipped, digests = (
        SkippedStore("digest", ("loss",)),
        {("id1", 4): DataSetDigest(1, 4, "data", True, True)},
    )
    write_part(
        PartRecord(RecordKind.SCENARIOS, encode_scenarios(MANIFEST.scenarios)),
        PartRecord(RecordKind.MANIFEST, encode_manifest(replace(MANIFEST, seed=0), SkippedStore(), {})),
        PartRecord(RecordKind.FITS, encode_fits(FITS)),
        PartRecord(RecordKind.MANIFEST, encode_manifest(MANIFEST, skipped, digests)),
        PartRecord(RecordKind.FITS, encode_fits(FIRST_FIT)),
    )
    with PartSource("one.part") as part:
        assert part.manifest.same_as(MANIFEST) and (part.skipped_store, part.digests) == (skipped, digests)
        found = list(part.fits())
    np.testing.assert_equal(vars(found[1]), vars(FIRST_FIT))
    assert (len(found), found[0].labels, found[0].values.keys()) == (2, LABELS, FITS.values.keys())
    for name, values in FITS.values.items():
        assert_array_equal(found[0].values[name], values)


def test_a_part_whose_manifest_cannot_be_read_is_closed(monkeypatch):
    write_part(PartRecord(RecordKind.SCENARIOS, encode_scenarios(())))
    closed, close = [], PartSource.close
    monkeypatch.setattr(PartSource, "close", lambda part: closed.append(close(part)))
    with pytest.raises(InputError, match="damaged"):
        PartSource("one.part")
    assert closed
