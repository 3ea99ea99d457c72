"""What libraries say, and what estimators return, reaches a run's store and its scores."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import simsweep
from simsweep.core.result import Status
from simsweep.workflows.running import computing
from support import FUNCTIONS, ROOT, calls, run, toy, write

WARNING = """
import warnings
from simsweep import Result

warnings.filterwarnings("ignore")

class ConvergenceWarning(UserWarning):
    pass

def search(x):
    if np.any(x > 0):
        warnings.warn("no luck", ConvergenceWarning)
    return x

def prepared():
    return search(1.0)

def model(rng, setup):
    return rng.normal(size=3) * search(setup)

def numbers(data):
    return {"mu": search(data[0])}

def sure(data):
    return Result({"mu": search(data[0])}, converged=True)

def stacked(data):
    return Result({"mu": search(data[:, 0])})

def path(data, shift):
    return [{"mu": search(data[0] - one) + one} for one in shift]
"""


def test_a_hidden_warning_marks_just_the_fits_that_gave_it():
    write("warning.py", FUNCTIONS + WARNING)
    estimators = {
        "numbers": "warning.py:numbers",
        "sure": "warning.py:sure",
        "stacked": {"method": "warning.py:stacked", "vectorized": True},
        "path": {"method": "warning.py:path", "grid": {"shift": [0, 100]}, "together": True},
    }
    block = {"model": "warning.py:model", "setup": "warning.py:prepared"}
    results = run(toy(scenarios=[block], estimators=estimators, replications=12)).squeeze()
    warned = results["estimate"].sel(estimator="numbers").values > 0
    assert 2 < warned.sum() < 10
    for name in results["estimator"].values:
        fits, marked = results.sel(estimator=name), warned & (name not in ("sure", "path[shift=100]"))
        assert fits["status"].values.tolist() == np.where(marked, Status.NOT_CONVERGED, Status.OK).tolist()
        assert set(fits["message"].values[marked]) <= {"did not converge; ConvergenceWarning: no luck"}
        assert set(fits["message"].values[~marked]) == {""}


RAGGED = """
def curve(data):
    log("curve")
    values = np.where(data > 0, data, np.nan)[: 2 + (data[0] > 0) * 2]
    return {"S": values, "jumps": data[data > 1.2], "late": values[-1], "mu": data.mean()}

def turned(data):
    log("turned")
    return {"mu": data.mean(), "late": 1.0, "jumps": [], "S": data}

def truth():
    return {"S": [1, np.nan, 2, np.nan, np.nan]}

def form(estimate, truth):
    assert len(truth["S"]) == 5
    curve = estimate["S"]
    digits = len(curve), np.isnan(curve).sum(), np.isnan(estimate["late"]), len(estimate["jumps"])
    return np.dot(digits, [1000, 100, 10, 1])

def size(estimate):
    return sum(np.size(value) for value in estimate.values())

def first(estimate):
    return np.size(list(estimate.values())[0])
"""


@pytest.fixture
def ragged():
    write("ragged.py", FUNCTIONS + RAGGED)
    block = {"model": "ragged.py:normal", "grid": {"n": 5, "mu": 0}, "truth": "ragged.py:truth"}
    return toy(scenarios=[block], estimators=["ragged.py:curve", "ragged.py:turned"], replications=12)


def test_a_score_from_the_store_equals_the_score_during_the_fit(ragged, no_routine_checks):
    scores = ["ragged.py:form", "ragged.py:size", "ragged.py:first"]
    fresh = run(ragged | {"scores": scores}, "fresh.zarr")["score_value"]
    for replication, found in enumerate(fresh.sel(estimator="curve", score_name="form").values.ravel()):
        data = simsweep.generate(ragged, 0, replication)
        kept = data[: 2 + (data[0] > 0) * 2]
        assert found == 1000 * kept.size + 100 * sum(kept <= 0) + 10 * (kept[-1] <= 0) + sum(data > 1.2)
    assert run(ragged).attrs["format_version"] == 1
    calls()
    np.testing.assert_array_equal(run(ragged | {"scores": scores[:2]})["score_value"], fresh[..., :2])
    assert not {"curve", "turned"} & calls().keys()
    np.testing.assert_array_equal(run(ragged | {"scores": scores})["score_value"], fresh)
    assert "turned" in calls()  # only the fit itself can tell the order of its names


def test_a_fit_stored_without_its_shapes_is_computed_again_for_a_score(
    ragged, no_routine_checks, monkeypatch
):
    scored = ragged | {"scores": ["ragged.py:form"]}
    fresh = run(scored, "fresh.zarr")
    run(ragged)
    calls()
    monkeypatch.setattr(computing, "_FIELDS_FOR_SCORES", ("estimate", "message"))  # as release 1.1 has them
    with_nan = ragged | {"scores": {"form": {"method": "ragged.py:form", "estimators": ["curve"]}}}
    found = run(with_nan)["score_value"].sel(estimator="curve")
    np.testing.assert_array_equal(found, fresh["score_value"].sel(estimator="curve"))
    assert calls()["curve"] == (fresh["message"].sel(estimator="curve") != "").sum() > 0


def test_a_store_with_bounds_and_shapes_opens_whole_and_serves_a_score():
    shutil.copytree(ROOT / "tests/store/optional_fields", ".", dirs_exist_ok=True)
    stored = simsweep.open("store.zarr").load()
    assert stored.attrs["format_version"] == 1
    assert stored["bound_reported"].all()
    data = np.array([simsweep.generate("study.yaml", 0, replication) for replication in range(6)])
    expected = np.where((data > 0).all(axis=1), "", '{"kept":[3]}')
    assert stored["estimate_shapes"].values.ravel().tolist() == expected.tolist()
    write("score.py", "def gaps(estimate):\n    return sum(estimate['kept'] != estimate['kept'])")
    write("study.yaml", Path("study.yaml").read_text() + "scores: [score.py:gaps]")
    np.testing.assert_array_equal(run("study.yaml")["score_value"].values.ravel(), (data <= 0).sum(axis=1))
