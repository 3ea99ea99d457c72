import errno
import itertools
import os
import shutil
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr

import simsweep
from simsweep.execute import engine, pool
from simsweep.fitting.program import program_of
from simsweep.study.spec import resolve
from simsweep.timeseries.estimators import METHODS
from support import (
    alive,
    assert_same_fits,
    calls,
    finish,
    fits_done,
    run,
    spec_file,
    start,
    toy,
    wait_for,
    write,
)

pytestmark = pytest.mark.usefixtures("no_routine_checks")


def block(**grid):
    return [{"model": "own.py:normal", "grid": grid}]


def edit(old, new):
    write("own.py", Path("own.py").read_text().replace(old, new))


def test_but_for_its_checks_a_finished_study_calls_nothing_starts_nothing_and_writes_nothing(monkeypatch):
    study = toy()
    edit("def mean", "def truth(mu):\n    log('truth')\n    return {'mu': mu}\ndef mean")
    study["scenarios"][0]["truth"] = "own.py:truth"
    run(study)
    assert calls() == {"normal": 24, "mean": 24, "jitter": 24, "truth": 4}
    monkeypatch.delattr(pool, "FitProcess")
    written = Path("store.zarr/zarr.json").stat().st_mtime_ns
    run(study)
    assert (calls(), Path("store.zarr/zarr.json").stat().st_mtime_ns) == ({}, written)


@pytest.mark.slow
def test_growing_computes_only_what_is_new_and_shrinking_deletes_nothing():
    run(toy(replications=4, estimators={"mean": "own.py:mean"}, scenarios=block(n=10, mu=[0, 0.5])))
    calls()
    grown = run(toy())
    assert calls() == {"normal": 24, "mean": 16, "jitter": 24}
    assert_same_fits(grown, run(toy(), "clean.zarr"))
    calls()
    edit("def mean", "def added(data): pass\n# a remark\ndef mean")
    run(
        toy(
            scenarios=block(mu=[0.5, 0.0], n=[10.0, 5]),
            estimators={"jitter": {"method": "own.py:jitter", "size": 0.1}, "mean": "own.py:mean"},
        )
    )
    assert_same_fits(
        grown, run(toy(replications=2, estimators={"mean": "own.py:mean"}, scenarios=block(n=5, mu=0)))
    )
    renamed = run(toy(estimators={"average": "own.py:mean", "jitter": "own.py:jitter"}))
    assert calls() == {}
    np.testing.assert_array_equal(
        renamed["estimate"].sel(estimator="average"), grown["estimate"].sel(estimator="mean")
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "code", "message", "recomputed"),
    [
        ({"seed": 8}, None, "the seed changed from 7 to 8: 48 stored fits", {"mean", "jitter"}),
        (
            {"estimators": {"mean": "own.py:mean", "jitter": {"method": "own.py:jitter", "size": 2}}},
            None,
            "size changed from its default to 2: 24 stored",
            {"jitter"},
        ),
        ({}, ("data.mean()", "data.max()"), r"mean: its code changed \(own.py:mean\): 24 stored", {"mean"}),
        (
            {},
            ("mu, 1, n", "mu, 2, n"),
            "the model normal: its code changed .*: 48 stored",
            {"mean", "jitter"},
        ),
    ],
)
def test_a_change_stops_the_run_until_the_user_chooses(change, code, message, recomputed):
    before = run(toy())
    shutil.copytree("store.zarr", "kept.zarr")
    if code:
        edit(*code)
    with pytest.raises(simsweep.InputError, match=message):
        run(toy(**change))
    assert_same_fits(before, simsweep.open("store.zarr"))
    calls()
    assert_same_fits(before, run(toy(**change), "kept.zarr", on_change="keep"))
    assert "Fits from before a change were kept" in simsweep.table(run(toy(**change), "kept.zarr"))
    calls()
    run(toy(**change), "kept.zarr")
    assert calls() == {}
    after = run(toy(**change), on_change="recompute")
    assert calls() == dict.fromkeys({"normal", *recomputed}, 24)
    assert_same_fits(after, run(toy(**change), "clean.zarr"))


def test_a_new_version_of_a_built_in_method_is_a_change(monkeypatch):
    study = toy(scenarios=[{"model": "ar1", "grid": {"n": 50, "phi": 0.5}}], estimators=["mle"])
    run(study)
    monkeypatch.setitem(METHODS, "mle", replace(METHODS["mle"], version=99))
    with pytest.raises(
        simsweep.InputError, match="numerics for it changed from version 1 to 99: 6 stored fits"
    ):
        run(study)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 130), (signal.SIGKILL, -9)]
)
def test_a_killed_run_leaves_no_process_and_resumes_bit_identically(number, status, cli):
    spec = spec_file(toy(replications=400))
    process = start("run", spec, "--out", "store.zarr", "--workers", 2, env=os.environ | {"PAUSE": "0.02"})
    wait_for(lambda: fits_done("store.zarr") > 20)
    children = psutil.Process(process.pid).children(recursive=True)
    addresses = {
        c.laddr.ip
        for p in [psutil.Process(process.pid), *children]
        for c in p.net_connections()
        if c.status == "LISTEN"
    }
    assert not addresses
    assert "(running)" in cli("status", "store.zarr")[1]
    assert "incomplete" in cli("table", "store.zarr")[1]
    refused = cli("run", spec, "--out", "store.zarr")
    assert (refused[0], f"in use by another run (process {process.pid}" in refused[2]) == (2, True)
    os.killpg(process.pid, number)
    assert finish(process)[0] == status
    wait_for(lambda: not alive(children))

    stored = (xr.open_zarr("store.zarr")["status"].sel(estimator="mean") > 0).sum().values
    assert calls()["mean"] - stored <= 2 * 8 / 0.02  # under eight seconds' work a worker
    assert f"{fits_done('store.zarr'):,} of 3,200 fits done (incomplete" in cli("status", "store.zarr")[1]
    resumed = run(spec)
    assert calls()["mean"] == 1600 - stored
    assert_same_fits(resumed, run(spec, "clean.zarr"))


@pytest.mark.slow
def test_the_work_of_a_fit_process_that_someone_kills_is_not_lost():
    spec = spec_file(toy(replications=60))
    process = start("run", spec, "--out", "store.zarr", "--workers", 2, env=os.environ | {"PAUSE": "0.02"})
    wait_for(lambda: fits_done("store.zarr"))
    for child in psutil.Process(process.pid).children():
        child.kill()
    assert finish(process)[0] == 0
    assert_same_fits(simsweep.open("store.zarr"), run(spec, "clean.zarr"))


class LastingPool(pool.ProcessPool):
    """Keeps its fit processes from run to run, so that a study can be run hundreds of times."""

    def close(self):
        pass


@pytest.mark.slow
@pytest.mark.parametrize("stage", ["creating", "growing", "recomputing"])
def test_the_store_survives_the_failure_of_each_write_in_turn(stage, monkeypatch):
    """Nothing is written after the failure, so each case is also a kill at that point."""
    write(
        "extra.py",
        "import simsweep\ndef wide(data): return simsweep.Result({'low': data.min()}, {'low': 1},"
        " message='note')",
    )
    old = toy(replications=2, scenarios=block(n=5, mu=0), estimators={"mean": "own.py:mean"})
    new = old | {
        "replications": 3,
        "scenarios": block(n=5, mu=[0, 0.5]),
        "estimators": {"mean": "own.py:mean", "wide": "extra.py:wide"},
    }
    new = {"creating": old, "growing": new, "recomputing": old | {"seed": 8}}[stage]
    expected, before = run(new, "clean.zarr"), run(old, "old.zarr")
    lasting, real_replace, writes_left = (
        LastingPool(program_of(resolve(new)).pack(), None),
        os.replace,
        [np.inf],
    )
    lasting.start(2)  # here, since a fit process ends with the thread that started it
    monkeypatch.setattr(engine, "ProcessPool", lambda *arguments: lasting)

    def failing_replace(source, target, **options):
        writes_left[0] -= "store.zarr" in str(target)
        if writes_left[0] < 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        real_replace(source, target, **options)

    monkeypatch.setattr(os, "replace", failing_replace)
    for writes in itertools.count():
        shutil.rmtree("store.zarr", ignore_errors=True)
        if stage != "creating":
            shutil.copytree("old.zarr", "store.zarr")
        writes_left[0] = writes
        try:
            run(new, on_change="recompute")
            break
        except simsweep.IncompleteError as error:
            assert "No space left on device" in str(error)
        writes_left[0] = np.inf
        if stage != "creating":
            plain = xr.open_zarr("store.zarr", chunks=None).load()
            truth = before if plain.attrs["seed"] == 7 else expected
            done = (plain["status"][:1, :1, :2] > 0).values
            assert done.all() or stage == "recomputing"
            np.testing.assert_array_equal(
                plain["estimate"].values[:1, :1, :2, 0][done], truth["estimate"].values[..., 0][done]
            )
        assert_same_fits(expected, run(new, on_change="recompute"))
    pool.ProcessPool.close(lasting)
    assert writes > 5


def test_fits_that_left_the_spec_are_noted_in_tables_and_counted_before_they_are_deleted(cli):
    run(toy())
    smaller = spec_file(toy(scenarios=block(n=5, mu=[0, 0.5]), estimators={"jitter": "own.py:jitter"}))
    text = " ".join(simsweep.table(run(smaller), measures="rmse_ratio").split())
    assert "compare with jitter" in text
    assert "includes 36 fits of scenarios or estimators that have left the spec" in text
    edit("rng.normal(mu, 1, n)", "rng.normal(mu, 2, n)")
    for flags in ([], ["--on-change", "recompute"]):
        assert "deletes 36 of them" in cli("run", smaller, "--out", "store.zarr", *flags)[2]


def test_a_renamed_model_is_told_how_to_keep_its_fits(cli):
    before = run(toy())
    edit("def normal", "def gaussian")
    renamed = toy()
    renamed["scenarios"][0]["model"] = "own.py:gaussian"
    assert "give its block `name: normal`" in cli("plan", spec_file(renamed), "--out", "store.zarr")[1]
    renamed["scenarios"][0]["name"] = "normal"
    np.testing.assert_array_equal(run(renamed)["seconds"], before["seconds"])
