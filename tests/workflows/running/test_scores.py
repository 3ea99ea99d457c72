"""A truth per replication, scores, setups, and estimators that give a whole path."""

from pathlib import Path

import numpy as np
import pytest

import simsweep
from support import FUNCTIONS, calls, run, toy, write

SPARSE = """
from simsweep import Draw, Result

def design(rng, p):
    log("design")
    return rng.normal(size=p)

def sparse(rng, p, setup):
    beta = setup * (rng.random(p) < 0.5)
    setup[:] = 0  # no other replication may see this
    return Draw(beta + rng.normal(0, 0.1, p), truth={"beta": beta}, hidden=beta + 1)

def path(data, cut):
    if len(cut) > 1:  # the checks call a member alone
        log("path")
    return [Result({"beta": data * (abs(data) > one)}, fitted=one) for one in cut]

def single(data, cut):
    return Result({"beta": data * (abs(data) > cut)}, fitted=cut)

def error(estimate, truth, p):
    assert estimate["beta"].shape == (p,)
    return np.sum((estimate["beta"] - truth["beta"]) ** 2)

def held_out(fitted, hidden, data):
    return fitted + hidden[0] - data[0]
"""


def sparse(**changes):
    write("sparse.py", FUNCTIONS + SPARSE)
    block = {"model": "sparse.py:sparse", "grid": {"p": [3, 6]}, "setup": "sparse.py:design"}
    path = {"method": "sparse.py:path", "grid": {"cut": [0.2, 0.5]}, "together": True}
    return toy(scenarios=[block], estimators={"path": path}, replications=10) | changes


def test_each_fit_is_scored_against_its_own_truth_and_a_path_equals_separate_calls(no_routine_checks):
    study = sparse(
        scores={"error": "sparse.py:error", "size": "model_size", "held_out": "sparse.py:held_out"}
    )
    study["estimators"]["single"] = {"method": "sparse.py:single", "grid": {"cut": [0.2, 0.5]}}
    results = run(study)
    assert calls() == {"design": 2, "path": 20}
    assert results.attrs["format_version"] == 2
    for name in ("estimate", "score_value"):
        np.testing.assert_array_equal(results[name][:, :2], results[name][:, 2:])
    errors = results["estimate"] - results["replication_truth"]
    assert np.unique(results["replication_truth"][1, 0], axis=0).shape[0] > 5
    np.testing.assert_allclose(results["score_value"].sel(score_name="error"), (errors**2).sum("parameter"))
    np.testing.assert_array_equal(
        results["score_value"].sel(score_name="size"), (abs(results["estimate"]) > 0).sum("parameter")
    )
    bias = simsweep.summarize(results, "bias")["value"].sel(parameter="beta[0]", measure="bias")
    np.testing.assert_allclose(bias, errors.sel(parameter="beta[0]").mean("replication"))
    assert simsweep.replay(study, 1, 4, "path[cut=0.5]").fitted == 0.5
    assert simsweep.generate(study, 1, 4).shape == (6,)


@pytest.mark.slow
def test_a_new_or_edited_score_fits_nothing_again_unless_it_names_fitted(no_routine_checks):
    study = sparse()
    before = run(study)
    calls()
    scored = run(study | {"scores": ["sparse.py:error"]})
    assert "path" not in calls()
    np.testing.assert_array_equal(scored["seconds"], before["seconds"])
    fresh = run(study | {"scores": ["sparse.py:error"]}, "fresh.zarr")
    np.testing.assert_array_equal(scored["score_value"], fresh["score_value"])
    write("sparse.py", Path("sparse.py").read_text().replace("return np.sum(", "return 2 * np.sum("))
    calls()
    doubled = run(study | {"scores": ["sparse.py:error"]})
    assert "path" not in calls()
    np.testing.assert_array_equal(doubled["score_value"], 2 * fresh["score_value"])
    both = run(study | {"scores": ["sparse.py:error", "sparse.py:held_out"]})
    assert calls()["path"] == 20
    assert both["scored"].all()
    assert both["score_value"].notnull().all()


@pytest.mark.slow
def test_a_score_can_have_a_target_precision():
    study = sparse(scores=["sparse.py:error"], replications=None)
    study["precision"] = {"mcse": {"error": "15%"}, "min_replications": 10, "max_replications": 500}
    results = run(study)
    figures = simsweep.summarize(results, "error").sel(parameter="")
    assert results["precision_met"].all()
    assert (figures["mcse"] <= 0.15 * figures["value"]).all()
    assert (results["planned"] > 10).all()


def test_a_score_that_fails_on_some_fits_leaves_them_out_and_says_so():
    def picky(estimate):
        assert estimate["mu"] < 0.5, "too large"
        return 1

    results = run(toy(scores=[picky]))
    assert (results["status"] == 1).all()
    np.testing.assert_array_equal(results["score_value"].isnull(), results["estimate"] >= 0.5)
    assert "too large" in " ".join(simsweep.table(results).split())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scores": {"long": lambda estimate: [1, 2]}}, "The score long returned .* Expected one number"),
        ({"scores": {"typo": lambda estimate: estimate["nu"]}}, "The score typo failed .* KeyError"),
        (
            {
                "estimators": {
                    "path": {"method": lambda data, k: {"mu": 1}, "grid": {"k": [1, 2]}, "together": True}
                }
            },
            "must return a list of 2 results",
        ),
        ({"scenarios": {"model": lambda rng: simsweep.Draw(np.ones(3), truth=5)}}, "The model .*truth"),
    ],
)
def test_a_value_of_the_wrong_form_stops_the_run_before_any_store(changes, message):
    with pytest.raises(simsweep.InputError, match=message):
        run(toy(**changes))
    assert not Path("store.zarr").exists()
