"""After a change, every fit that it can reach is compared, or else shown as coming from earlier code."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import simsweep
from simsweep.workflows.checks import evidence, full_comparison, prompted_sample
from support import FUNCTIONS, ROOT, assert_same_fits, calls, edit, run, spec_file, toy, write

MORE = """
def scaled(x): return x * 1
def rare(data):
    log("rare")
    return {"mu": data.mean() + (0 if abs(data[0] - ODD_ONE) > 1e-12 else 0.0)}
def formula(data):
    return {"mu": evaluate("scaled(data)", data).mean()}
def evaluate(text, data):
    return scope()[text.partition("(")[0]](data)
def scope():
    import sys
    return sys._getframe().f_globals
"""


def study_with_a_rare_branch(**changes):
    """A study in which `rare` takes its branch in one fit of 400, which is neither extreme nor sampled."""
    write("own.py", FUNCTIONS + MORE + "ODD_ONE = 0")
    study = toy(replications=100, estimators=["own.py:mean", "own.py:rare", "own.py:formula"]) | changes
    odd_one = simsweep.generate(study, {"n": 10, "mu": 0.5}, 57)[0]
    edit("own.py", "ODD_ONE = 0", f"ODD_ONE = {float(odd_one)!r}")
    return study


@pytest.fixture
def small_sample(monkeypatch):
    monkeypatch.setattr(prompted_sample, "_MAX_FIRST_ROUND_SECONDS", 0)


@pytest.fixture
def slow_fits(monkeypatch, small_sample):
    monkeypatch.setattr(full_comparison, "_MAX_STORED_SECONDS", 0)


def earlier(results):
    return {r["estimator"]: (r["fits"], r["confirmed"]) for r in results.attrs.get("earlier_code", [])}


def test_an_edit_that_alters_one_quick_fit_in_400_stops_the_run(small_sample):
    run(study := study_with_a_rare_branch())
    edit("own.py", "else 0.0", "else 0.001")
    with pytest.raises(simsweep.InputError, match=r"(?s)rare: its code changed.*replication 57"):
        run(study)


def test_slow_fits_are_shown_as_from_earlier_code_everywhere_until_they_are_redone(slow_fits, cli):
    run(study := study_with_a_rare_branch())
    edit("own.py", "else 0.0", "else 0.001")
    command = "run", spec_file(study), "--out", "store.zarr", "--workers", 1
    note = "400 fits of rare come from earlier code, before a change in the estimator rare. Of those, 4 were"
    cli(*command)
    assert cli("report", "store.zarr", "--out", "report.html")[0] == 0
    said = [cli(*command)[2], cli("status", "store.zarr")[1], cli("table", "store.zarr")[1]]
    said += [cli("verify", "store.zarr", "--fits", 3)[1], Path("report.html").read_text()]
    assert all(note in " ".join(text.split()) for text in said)
    assert "earlier code" not in simsweep.table("store.zarr", where={"estimator": "mean"})

    renamed = study | {"estimators": {"mean": "own.py:mean", "odd": "own.py:rare"}, "replications": 110}
    assert earlier(run(renamed)) == {"odd": (400, 4)}
    assert earlier(simsweep.merge("merged.zarr", "store.zarr", progress=False)) == {"odd": (400, 4)}
    redone = run(renamed, redo="odd")
    assert not earlier(redone)
    assert_same_fits(run(renamed, "clean.zarr"), redone)


@pytest.mark.parametrize(
    ("old", "new", "reached"),
    [
        ("def scaled", "def unused(data): return data.mean()\nTABLE = np.arange(3)\ndef scaled", set()),
        ("x * 1", "x * 1.0", {"formula"}),
        ("rng.normal(mu, 1, n)", "rng.normal(mu, 1.0, n)", {"mean", "rare", "formula"}),
        ("ODD_ONE =", "done = scaled(1)\nODD_ONE =", {"mean", "rare", "formula"}),
    ],
)
@pytest.mark.slow
def test_an_edit_marks_only_the_fits_that_it_can_reach(slow_fits, old, new, reached):
    run(study := study_with_a_rare_branch(replications=60))
    edit("own.py", old, new)
    assert earlier(run(study)).keys() == reached


@pytest.mark.slow
def test_a_later_full_comparison_clears_the_note(monkeypatch):
    run(study := toy())
    with monkeypatch.context() as slow:
        slow.setattr(full_comparison, "_MAX_STORED_SECONDS", 0)
        slow.setattr(prompted_sample, "_MAX_FIRST_ROUND_SECONDS", 0)
        edit("own.py", "data.mean()", "np.mean(data)")
        assert earlier(run(study)) == {"mean": (24, 4)}
    edit("own.py", "np.mean(data)", "data.mean()")
    assert not earlier(run(study))


@pytest.mark.slow
def test_fits_that_left_the_study_are_marked_and_are_compared_when_they_return():
    run(study := toy(estimators=["own.py:mean"]))
    edit("own.py", "data.mean()", "np.mean(data)")
    smaller = study | {"scenarios": [{"model": "own.py:normal", "grid": {"n": 5, "mu": [0, 0.5]}}]}
    assert earlier(run(smaller)) == {"mean": (24, 12)}
    assert not earlier(run(study))


@pytest.mark.slow
def test_a_comparison_that_turns_out_slow_is_given_up(monkeypatch, small_sample):
    run(study := toy(replications=500, estimators=["own.py:mean"]))
    edit("own.py", "data.mean()", "np.mean(data)")
    monkeypatch.setattr(full_comparison, "_MIN_SECONDS_FOR_FORECAST", 0.2)
    monkeypatch.setattr(full_comparison, "_MAX_SECONDS", 1.0)
    monkeypatch.setenv("PAUSE", "0.05")
    fits, confirmed = earlier(run(study))["mean"]
    assert 4 < confirmed < fits == 2000


@pytest.mark.parametrize(
    ("package", "matters"), [("numpy", True), ("scikit_learn", True), ("pandas", False), ("pydantic", False)]
)
@pytest.mark.slow
def test_only_a_package_that_the_fits_import_is_a_change(monkeypatch, slow_fits, package, matters):
    write("own.py", FUNCTIONS + "\ndef lazy(data):\n    __import__('skl' + 'earn')\n    return mean(data)")
    uses = "own.py:lazy" if package == "scikit_learn" else "own.py:mean"
    run(study := toy(estimators={"mean": uses}))
    packages = evidence.installed_packages() | {package: "99"}
    monkeypatch.setattr(evidence, "installed_packages", lambda: packages)
    results = run(study)
    assert bool(earlier(results)) == matters
    assert (f"the version of {package}" in " ".join(simsweep.table(results).split())) == matters


def as_release_1_1_leaves_it(store):
    root = json.loads(Path(store, "zarr.json").read_text())
    del root["attributes"]["more_evidence"]
    write(Path(store, "zarr.json"), json.dumps(root))


def test_fits_of_an_earlier_release_are_all_compared_once():
    run(study := toy(replications=100))
    as_release_1_1_leaves_it("store.zarr")
    calls()
    assert not earlier(run(study))
    assert calls()["mean"] == 400
    run(study)
    assert calls()["mean"] == 20


@pytest.mark.slow
def test_redo_replaces_the_named_fits_and_nothing_else(no_routine_checks):
    sweep = {"method": "own.py:jitter", "grid": {"size": [1, 2]}}
    before = run(study := toy(estimators={"mean": "own.py:mean", "jitter": sweep}))
    for redo, expected in [
        ("jitter[size=2]", {"normal": 24, "jitter": 24}),
        ("mean, jitter", {"normal": 24, "mean": 24, "jitter": 48}),
        (["normal"], {"normal": 24, "mean": 24, "jitter": 48}),
        ("all", {"normal": 24, "mean": 24, "jitter": 48}),
    ]:
        calls()
        assert_same_fits(run(study, redo=redo), before)
        assert calls() == expected
    with pytest.raises(simsweep.InputError, match=r"no estimator or model 'meen'. Did you mean 'mean'"):
        run(study, redo="meen")
    with pytest.raises(simsweep.InputError, match="A part cannot change"):
        simsweep.run(study, "1.part", part="1/2", skip="store.zarr", redo="mean")


@pytest.mark.slow
def test_redo_settles_the_changes_that_it_covers_and_ends_the_note_on_kept_fits():
    run(study := toy())
    edit("own.py", "data.mean()", "data.mean() + 1")
    run(study, on_change="keep")
    edit("own.py", "data.mean() + 1", "data.mean() + 2")
    results = run(study, redo="mean")
    np.testing.assert_array_equal(results["estimate"], run(study, "clean.zarr")["estimate"])
    assert "were kept" not in simsweep.table(results)
    with pytest.raises(simsweep.InputError, match="the seed changed from 7 to 8: 24 stored fits"):
        run(study | {"seed": 8}, redo="mean")


def test_the_recorded_store_keeps_its_note_and_its_evidence():
    shutil.copytree(ROOT / "tests/store/earlier_code", ".", dirs_exist_ok=True)
    shutil.unpack_archive("store.zip")
    stored = simsweep.open("store.zarr")
    table = " ".join(simsweep.table(stored).split())
    assert "12 fits of shrunk come from earlier code" in table and "draw in turn" in table
    assert stored.attrs["more_evidence"]["inputs"].keys() == {"listing", "variable"}
    np.testing.assert_allclose(run("study.yaml", redo="shrunk")["estimate"], stored["estimate"])
    assert not earlier(simsweep.open("store.zarr"))
