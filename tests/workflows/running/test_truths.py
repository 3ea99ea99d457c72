"""A scenario's truth follows all that it depends on, and nothing stands in for it quietly."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import simsweep
from simsweep.workflows.running import truths
from support import run, toy, write

MODEL = "def draw(rng, n, mu={mu}): return rng.normal(mu, 1, n)\ndef truth(mu): return {{'mu': mu}}"


@pytest.mark.slow
@pytest.mark.parametrize("truth", [{"mu": "mu"}, "m.py:truth"])
def test_a_truth_follows_an_edit_of_the_models_default(truth):
    study = toy(scenarios=[{"model": "m.py:draw", "grid": {"n": 5}, "truth": truth}], replications=2)
    for mu in (1, 2):
        write("m.py", MODEL.format(mu=mu))
        assert run(study, on_change="recompute")["truth"].item() == mu


def test_a_truth_follows_an_edit_of_a_level_that_is_an_object():
    for mu in (1.0, 2.0):
        block = {"model": lambda rng, beta: rng.normal(beta["a"], 1, 5), "name": "m"}
        block |= {"grid": {"beta": {"one": pd.Series({"a": mu})}}, "truth": lambda beta: {"mu": beta["a"]}}
        assert run(toy(scenarios=[block], replications=2), on_change="recompute")["truth"].item() == mu


def test_a_level_that_is_a_dictionary_is_not_changed_by_a_truth_or_a_fit():
    def draw(rng, design):
        design[0]["shifts"].append(1)
        return np.full(3, len(design[0]["shifts"]))

    def truth(design):
        design[0]["shifts"].append(1)
        return {"mu": len(design[0]["shifts"])}

    block = {"model": draw, "grid": {"design": {"one": [{"shifts": [0]}]}}, "truth": truth}
    results = run(toy(scenarios=[block], estimators=["own.py:mean"]))
    assert (results["estimate"] == 2).all()
    assert results["truth"].item() == 2


def test_an_edit_of_a_data_file_reaches_a_truth_that_a_sample_would_miss(monkeypatch, capsys):
    write("table.py", "import numpy as np\ndef truth(n): return {'mu': np.loadtxt('truths.txt')[n - 1]}")
    block = {"model": "own.py:normal", "grid": {"n": list(range(1, 21)), "mu": 0}, "truth": "table.py:truth"}
    study = toy(scenarios=[block], estimators=["own.py:mean"], replications=1)
    for values in (np.zeros(20), np.eye(20)[1]):
        np.savetxt("truths.txt", values)
        assert run(study)["truth"].values.ravel().tolist() == values.tolist()
    monkeypatch.setattr(truths, "_THOROUGH_CHECK_SECONDS", -1)
    run(study, redo=["all"], progress=True)
    assert "only 5 of its 20 stored values were computed again" in capsys.readouterr().err


def test_two_true_values_for_one_parameter_are_refused():
    study = toy()
    study["scenarios"][0]["truth"] = lambda: pd.Series([0, 1], index=["mu", "mu"])
    with pytest.raises(simsweep.InputError, match="more than one value for mu"):
        run(study)


def test_a_misspelt_truth_is_pointed_out_also_when_there_is_nothing_to_compute(capsys):
    run(study := toy())
    study["scenarios"][0]["truth"] = {"nu": 3}
    run(study)
    assert "`truth` gives nu, which no estimator has reported" in capsys.readouterr().err


SCRIPT = """
import numpy as np, simsweep
RNG = np.random.default_rng(1)
def population(): return RNG.normal(size=5)
def sample(rng, setup): return setup
def average(data): return {"mu": data.mean() + 0 * RNG.normal()}
block = {"model": sample, "setup": population, "truth": lambda setup: {"mu": setup.mean()}}
study = dict(name="s", seed=1, replications=2, scenarios=[block], estimators=[average])
results = simsweep.run(study, workers=1)
assert (results.estimate == results.truth).all()
"""


@pytest.mark.slow
def test_a_truth_gets_the_same_setup_as_the_fits_where_that_draws_from_a_scripts_generator():
    subprocess.run([sys.executable, write("script.py", SCRIPT)], check=True)


def test_a_factor_does_not_stand_in_for_a_truth_that_is_undefined():
    block = {"model": lambda rng, mu, df: mu + rng.standard_t(df, 5), "name": "t"}
    block |= {"grid": {"mu": 3, "df": [1, 5]}, "truth": lambda mu, df: {"mu": mu if df > 1 else np.nan}}
    results = run(toy(scenarios=[block], replications=2))
    np.testing.assert_array_equal(results["truth"].values.ravel(), [np.nan, 3])
