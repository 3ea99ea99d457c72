"""Stores that releases 1.0 and 1.1 have written get the checks that need no record, and no false alarm."""

import shutil
import zipfile
from pathlib import Path

import pytest
import xarray as xr

import simsweep
from simsweep.store.zarr_store.checksums import RECORD_KEY
from simsweep.store.zarr_store.damage import DamagedStoreError
from simsweep.store.zarr_store.inspection import inspect_store
from simsweep.store.zarr_store.location import Folder
from simsweep.store.zarr_store.lock import LOCK_KEY
from simsweep.store.zarr_store.tiles import field_of
from store_damage import damages, files_of, in_memory, save
from support import ROOT, assert_same_fits, run

FIXTURES = ROOT / "tests/store"


@pytest.fixture
def stores():
    """The files of each store in the fixture checksums1, whose study.yaml describes them."""
    shutil.copytree(FIXTURES / "checksums1", ".", dirs_exist_ok=True)
    zipfile.ZipFile("stores.zip").extractall()
    return {path.stem: files_of(path) for path in Path().glob("*.zarr")}


def faults(files):
    return inspect_store(Folder(save(files)), thorough=True).damage.faults


@pytest.mark.slow
@pytest.mark.parametrize("fixture", ["format1", "format2"])
def test_each_lost_or_cut_file_is_named(fixture):
    good = files_of(FIXTURES / fixture / "store.zarr")
    sound, store = inspect_store(Folder(save(good)), thorough=False), Path("store.zarr")
    assert not sound.damage and not sound.is_recorded
    for key, how, files in damages(good):
        if key not in sound.files.held and key not in sound.files.checksums:
            continue
        (store / key).unlink()
        if files[key] is not None:
            (store / key).write_bytes(files[key])
        try:
            found = inspect_store(Folder("store.zarr"), thorough=False)
        except DamagedStoreError as error:
            assert f"is damaged: {key} is" in str(error) and "Restore that file" in str(error)
        else:
            if how == "deleted" and field_of(key) in ("status", "scored"):  # as a kill can leave it
                assert not found.damage and key not in found.files.checksums
            else:
                assert key in found.damage.faults, (key, how)
        (store / key).write_bytes(good[key])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["truth", "planned", "scale", "estimator", "replication", "estimate"])
def test_a_run_rebuilds_what_is_lost_and_adds_the_record(name):
    shutil.copytree(FIXTURES / "format2", ".", dirs_exist_ok=True)
    expected = simsweep.open("store.zarr").drop_vars("seconds")
    for path in filter(
        Path.is_file, [*Path("store.zarr", name).glob("c*"), *Path("store.zarr", name).glob("c/**/*")]
    ):
        path.unlink()
    xr.testing.assert_allclose(run("study.yaml")[list(expected.data_vars)], expected)
    assert inspect_store(Folder("store.zarr"), thorough=True).is_recorded


@pytest.mark.parametrize("key", ["estimate/c/0/1/0/0", "seconds/c/0/1/0", "replication_truth/c/0/1/0/0"])
def test_a_chunk_from_before_an_extension_is_noticed(stores, key):
    assert faults(stores["extended"] | {key: stores["recorded"][key]}) == {key: "is older than the rest"}


def test_a_truth_is_missed_where_another_estimator_has_it_though_no_folder_is_left(stores):
    key = "replication_truth/c/0/0/0/0"
    found = inspect_store(in_memory(stores["extended"] | {key: None}), thorough=False)
    assert found.damage.faults == {key: "is missing"}


def test_a_root_from_before_an_extension_is_noticed(stores):
    with pytest.raises(DamagedStoreError, match=r"zarr\.json is older than the rest"):
        faults(stores["extended"] | {"zarr.json": stores["recorded"]["zarr.json"]})


def test_a_released_root_that_is_put_back_after_the_upgrade_is_noticed(stores):
    run("study.yaml", "extended.zarr", replications=10)
    assert faults(files_of("extended.zarr") | {"zarr.json": stores["extended"]["zarr.json"]}) == {
        "zarr.json": "is older than the rest"
    }


@pytest.mark.parametrize("has_lock_file", [True, False], ids=["folder", "as on S3"])
def test_what_release_1_1_writes_to_a_store_with_a_record_is_no_damage(stores, has_lock_file):
    assert stores["merged"]["zarr.json"].count(b'"revision"') == 1
    for name, fits in {"recorded": 24, "extended": 36, "recomputed": 24, "merged": 24}.items():
        files = stores[name] if has_lock_file else stores[name] | {LOCK_KEY: None}
        assert RECORD_KEY in files
        assert (simsweep.open(save(files))["status"] > 0).sum() == fits


@pytest.mark.slow
@pytest.mark.parametrize("name", ["extended", "merged"])
def test_such_a_store_survives_a_refused_run_and_has_a_true_record_after_the_next(stores, name):
    store, before = f"{name}.zarr", simsweep.open(f"{name}.zarr")
    Path("other.yaml").write_text(Path("study.yaml").read_text().replace("seed: 3", "seed: 4"))
    with pytest.raises(simsweep.InputError, match="seed"):
        run("other.yaml", store)
    assert_same_fits(before, simsweep.open(store))
    assert_same_fits(before, run("study.yaml", store, replications=10))
    assert faults(files_of(store) | {"std_error/c/0/1/0/0": stores[name]["std_error/c/0/1/0/0"]})


def test_a_copy_that_xarray_has_saved_without_consolidated_metadata_opens(stores):
    xr.open_zarr("recorded.zarr").to_zarr("copy.zarr", consolidated=False)
    assert_same_fits(simsweep.open("recorded.zarr"), simsweep.open("copy.zarr"))
