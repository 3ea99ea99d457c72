"""Stored fits are computed again, and compared, before a run builds on them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import simsweep
from support import ROOT, assert_same_fits, calls, edit, run, spec_file, toy, write

HIDDEN = """
import json, os
import numpy as np

SETTINGS = {}
def configure():
    SETTINGS["shift"] = 0
ready = configure()

def scaled(x): return x / 1
def resample(rng, n): return rng.choice(np.loadtxt("heights.txt"), n) + rng.random() / 100
def truth(): return {"mu": np.loadtxt("heights.txt").mean()}
def plain(data): return {"mu": data.mean()}
def shifted(data): return {"mu": data.mean() + SETTINGS["shift"] + float(os.environ.get("SHIFT", 0))}
def formula(data): return {"mu": globals()["scal" + "ed"](data).mean()}
"""


def hidden(**changes):
    write("hidden.py", HIDDEN)
    write("heights.txt", "1.6\n1.7\n1.8\n")
    block = {"model": "hidden.py:resample", "grid": {"n": 10}, "truth": "hidden.py:truth"}
    return (
        toy(scenarios=[block], estimators=[f"hidden.py:{k}" for k in ("plain", "shifted", "formula")])
        | changes
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "old", "new", "message", "kept"),
    [
        ("heights.txt", "1.8", "180", "the model resample: .* the file heights.txt changed", []),
        ("hidden.py", '"] = 0', '"] = 10', "the estimator shifted: it gives other results", ["plain"]),
        ("hidden.py", "x / 1", "x / 10", "the estimator formula: ", ["plain", "shifted"]),
    ],
)
def test_an_edit_that_reading_the_code_misses_stops_a_finished_study_and_is_named(
    file, old, new, message, kept
):
    study = hidden()
    before = run(study)
    edit(file, old, new)
    with pytest.raises(simsweep.InputError, match=message):
        run(study)
    assert_same_fits(before, simsweep.open("store.zarr"))
    after, clean = run(study, on_change="recompute"), run(study, "clean.zarr")
    assert_same_fits(after, clean)
    np.testing.assert_array_equal(after["truth"], clean["truth"])
    np.testing.assert_array_equal(after["seconds"].sel(estimator=kept), before["seconds"].sel(estimator=kept))


@pytest.mark.slow
def test_a_change_that_no_digest_shows_is_found_when_the_run_adds_to_the_store(monkeypatch):
    study = hidden()
    run(study)
    monkeypatch.setenv("SHIFT", "1")
    with pytest.raises(simsweep.InputError, match="the estimator shifted: it gives other results"):
        run(study, replications=8)
    run(study, replications=8, on_change="keep")
    assert "Fits from before a change were kept" in simsweep.table(run(study, replications=10))


def test_an_edit_that_changes_no_result_goes_on_with_a_line_and_is_checked_once(cli):
    before = run(toy(replications=200))
    edit("own.py", "data.mean()", "np.mean(data)")
    calls()
    status, _, err = cli("run", spec_file(toy(replications=200)), "--out", "store.zarr", "--workers", 1)
    assert (status, "came out the same" in err) == (0, True)
    counted = calls()
    assert counted["mean"] == 800  # each stored fit, once
    assert counted["jitter"] < 100
    np.testing.assert_array_equal(run("study.yaml")["seconds"], before["seconds"])
    assert 0 < calls()["mean"] <= 20


def test_an_edit_to_a_rare_branch_or_to_one_scenario_is_found():
    study = toy(replications=300, estimators=["own.py:mean"])
    largest = float(run(study)["estimate"].max())
    original = Path("own.py").read_text()
    for new in (
        f"min(data.mean(), {largest - 1e-3})",
        "data.mean() + (len(data) == 10 and data.mean() > 0.9)",
    ):
        write("own.py", original.replace("data.mean()", new))
        with pytest.raises(simsweep.InputError, match="mean: its code changed"):
            run(study)


def test_an_edit_that_only_fixes_failures_keeps_the_rest_and_runs_the_failed_fits_again():
    study = toy(estimators=["own.py:mean"])
    edit("own.py", '    log("mean")', '    assert data[0] < 1\n    log("mean")')
    before = run(study)
    edit("own.py", "assert data[0] < 1", "pass")
    after, worked = run(study), before["status"].values == 1
    assert not worked.all()
    assert (after["status"] == 1).all()
    np.testing.assert_array_equal(after["seconds"].values[worked], before["seconds"].values[worked])


def test_an_estimator_that_always_failed_is_tried_again_after_an_edit_that_reading_the_code_misses():
    study = hidden()
    edit("hidden.py", "x / 1", "x / nothing")
    assert (run(study)["status"].sel(estimator="formula") == 3).all()
    edit("hidden.py", "x / nothing", "x / 1")
    assert (run(study)["status"] == 1).all()


def test_a_store_of_the_first_release_gets_the_sample_check():
    shutil.copytree(ROOT / "tests/store/format1", ".", dirs_exist_ok=True)
    edit("own.py", "from simsweep", "import numpy as np\nfrom simsweep")
    shutil.copytree("store.zarr", "other.zarr")
    assert "evidence" in run("study.yaml").attrs
    root = json.loads(Path("other.zarr/zarr.json").read_text())
    root["attributes"]["seed"] = 4  # its fits now differ from those of the spec, and no digest shows why
    write("other.zarr/zarr.json", json.dumps(root))
    edit("study.yaml", "seed: 3", "seed: 4")
    with pytest.raises(simsweep.InputError, match="other results than those stored"):
        run("study.yaml", "other.zarr")


def test_verify_only_reads_and_exits_with_1_for_a_fit_or_a_truth_that_differs(cli):
    run(spec_file(hidden()))
    files = {path: path.stat().st_mtime_ns for path in Path("store.zarr").rglob("*")}
    status, out, _ = cli("verify", "store.zarr", "--workers", 1)
    assert (status, "18 stored fits computed again: all are identical" in out) == (0, True)
    assert simsweep.verify("store.zarr", "study.yaml", fits=6, workers=1).fits == 6
    edit("heights.txt", "1.6", "1.5")
    status, out, _ = cli("verify", "store.zarr", "--spec", "study.yaml", "--fits", 1000, "--workers", 1)
    assert (status, "heights.txt" in out, "had the estimate of mu" in out) == (1, True, True)
    assert any("the truth at n=10" in text for text in simsweep.verify("store.zarr", workers=1).differences)
    assert files == {path: path.stat().st_mtime_ns for path in Path("store.zarr").rglob("*")}


def test_writing_out_a_default_is_explained_and_tables_tell_the_two_scenarios_apart(cli):
    write("spread.py", "def normal(rng, n, sigma=1): return rng.normal(0, sigma, n)")
    study = toy(scenarios=[{"model": "spread.py:normal", "grid": {"n": 5}}], estimators=["own.py:mean"])
    run(study)
    study["scenarios"][0]["grid"]["sigma"] = [1, 2]
    assert "the default sigma=1 is written out" in cli("run", spec_file(study), "--out", "store.zarr")[2]
    keys = [
        line.rsplit(",", 3)[0] for line in simsweep.table("store.zarr", "csv", measures="mean").splitlines()
    ]
    assert len(keys) == len(set(keys)) == 4
