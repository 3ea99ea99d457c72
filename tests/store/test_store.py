import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simsweep
from simsweep.core.fields import FIELDS
from simsweep.store.zarr_store import location
from support import ROOT, assert_same_fits, calls, run, spec_file, toy, write

FIXTURE = ROOT / "tests/store/format1"
PLAIN = """
import sys; sys.modules["simsweep"] = None
import xarray as xr
ds = xr.open_zarr("store.zarr")
assert ds.estimate.dims == ds.std_error.dims == ("scenario", "estimator", "replication", "parameter")
assert ds.status.dims == ds.seconds.dims == ds.estimate.dims[:3] and ds.status.dtype == "int8"
assert ds.status.flag_meanings == "pending ok not_converged failed timed_out crashed"
assert {"model", "n", "mu"} <= set(ds.coords) and ds.truth.dims == ("scenario", "parameter")
assert ds.format_version == 1 and ds.spec["seed"] == 7 and "numpy" in ds.runs[0]["versions"]
assert len(ds.runs[0]["git_commit"]) == 40 and "own.py:mean" in ds.estimators["mean"]["code"]
assert ds.estimate.sel(estimator="mean").notnull().all() and ds.std_error.isnull().all()
xr.testing.assert_equal(ds.load(), xr.open_zarr("store.zarr", consolidated=False).load())
"""


@pytest.mark.slow
def test_plain_xarray_opens_the_store_and_finds_what_produced_it():
    subprocess.run(
        "git init -q && git -c user.name=a -c user.email=a@example.org commit -q --allow-empty -m a",
        shell=True,
        check=True,
    )
    run(toy())
    subprocess.run([sys.executable, "-W", "error::UserWarning", "-c", PLAIN], check=True)


def test_a_store_of_format_1_opens_whole_and_extends_on_the_same_data():
    shutil.copytree(FIXTURE, ".", dirs_exist_ok=True)
    stored = simsweep.open("store.zarr").load()
    assert np.bincount(stored["status"].values.ravel()).tolist() == [0, 10, 5, 9]
    assert "ValueError: too large (own.py, line 12)" in stored["message"].values
    assert stored["on_bound"].sum() == 30
    figures = pd.read_csv(io.StringIO(simsweep.table(stored, "csv", measures="bias,coverage")))
    pd.testing.assert_frame_equal(figures, pd.read_csv("expected.csv"), rtol=1e-12)
    grown = run("study.yaml", replications=7)
    assert_same_fits(stored, grown)
    np.testing.assert_allclose(run("study.yaml", "fresh.zarr")["estimate"], stored["estimate"], rtol=1e-12)


def test_a_store_of_format_2_opens_whole_and_extends_on_the_same_data():
    shutil.copytree(FIXTURE.with_name("format2"), ".", dirs_exist_ok=True)
    stored = simsweep.open("store.zarr").load()
    fields = FIELDS.keys() & stored.data_vars.keys()
    assert len(fields) == 15  # every field that release 1.1.0 had
    measures = "bias,coverage,rejection_rate,spread"
    figures = pd.read_csv(io.StringIO(simsweep.table(stored, "csv", measures=measures)))
    expected = pd.read_csv("expected.csv")
    pd.testing.assert_frame_equal(figures[expected.columns], expected, rtol=1e-12)
    grown, fresh = run("study.yaml", replications=7), run("study.yaml", "fresh.zarr")
    for name in fields - {"message"}:
        np.testing.assert_array_equal(grown[name][:, :, :6], stored[name])
        if name != "seconds":
            np.testing.assert_allclose(fresh[name], stored[name], rtol=1e-12)


def test_scenarios_can_be_laid_out_by_factor_also_where_the_grid_is_ragged():
    flat = run(
        toy(
            scenarios=[
                {"model": "own.py:normal", "cases": [{"n": 5, "mu": 0}, {"n": 5, "mu": 1}, {"n": 9, "mu": 1}]}
            ]
        )
    )
    grid = simsweep.open("store.zarr", by_factor=True)
    assert grid["estimate"].dims == ("n", "mu", "estimator", "replication", "parameter")
    np.testing.assert_array_equal(grid["estimate"].sel(n=9, mu=1), flat["estimate"][2])
    assert (grid["status"].sel(n=9, mu=0) == 0).all()


@pytest.mark.parametrize("name", ["out", "out/thesis.tex", "out/zarr.json", "out/status/notes"])
def test_out_never_touches_what_is_not_a_store(name):
    write(name, '{"zarr_format": 3, "node_type": "group"}')
    study = toy()
    before = sorted(Path().rglob("*"))
    with pytest.raises(simsweep.InputError, match="not a simsweep store"):
        run(study, "out")
    assert sorted(Path().rglob("*")) == before


def test_another_studys_store_a_newer_format_and_a_damaged_store_are_refused_clearly(cli):
    run(toy())
    with pytest.raises(simsweep.InputError, match="store of the study 'toy', not 'other'"):
        run(toy(name="other"))
    Path("store.zarr/status/c/0/0/0").write_bytes(b"junk")
    commands = (
        ["table", "store.zarr"],
        ["status", "store.zarr"],
        ["run", spec_file(toy()), "--out", "store.zarr"],
    )
    assert [
        (status, "is damaged" in err) for status, _, err in (cli(*command) for command in commands[:2])
    ] == [(2, True)] * 2
    root = json.loads(Path("store.zarr/zarr.json").read_text())
    root["attributes"]["format_version"] = 99
    write("store.zarr/zarr.json", json.dumps(root))
    calls()
    assert [
        (status, "Upgrade simsweep" in err) for status, _, err in (cli(*command) for command in commands)
    ] == [(2, True)] * 3
    assert calls() == {}


def test_values_are_on_the_disk_before_the_status_that_vouches_for_them(monkeypatch):
    events, replace, sync = [], os.replace, location.sync_to_disk

    def replacing(source, target):
        assert ("sync", str(source)) in events
        events.append(("replace", str(target)))
        replace(source, target)

    monkeypatch.setattr(os, "replace", replacing)
    monkeypatch.setattr(
        location, "sync_to_disk", lambda path: (events.append(("sync", str(path))), sync(path))
    )
    run(toy())
    unsynced, statuses = set(), 0
    for kind, path in events:
        if kind == "sync":
            unsynced.discard(path)
        elif "/status/c/" in path:
            statuses += 1
            assert all("/status/" in folder for folder in unsynced)
        elif ".zarr/status/run" not in path:
            unsynced.add(os.path.dirname(path))
    assert statuses >= 2
