import json
import math

import numpy as np
import pytest
from scipy import stats

import simsweep
from simsweep import InputError
from simsweep.workflows.solving.rounds import RoundRunner
from support import calls, run, spec_file, toy, write

MORE = """
import numpy as np
from scipy import special
from simsweep import Result

def z(rng, n, effect):
    return effect * n**0.5 + rng.normal()

def test(data, inflation=1):
    return Result(p_value={"effect": special.ndtr(-inflation * data)})

def shifted(data, by):
    return {"mu": data.mean() + by, "other": 0.0}

def distance(estimate, mu):
    return abs(estimate["mu"] - mu)
"""


def solve(spec, *arguments, **options):
    return simsweep.solve(spec, *arguments, **{"workers": 1, "progress": False, "tolerance": "15%"} | options)


def z_study(**grid):
    write("more.py", MORE)
    blocks = [{"model": "more.py:z", "grid": grid}]
    return toy(scenarios=blocks, estimators={"z": {"method": "more.py:test", "inflation": 2}})


def near(answer, expected):
    """Within about four standard errors, and one step."""
    return abs(answer["value"] - expected) <= answer["upper"] - answer["lower"] + isinstance(expected, int)


@pytest.mark.slow
def test_the_command_solves_for_each_estimator_and_leaves_an_ordinary_store(cli):
    spec = toy(estimators={"mean": "own.py:mean", "jitter": {"method": "own.py:jitter", "size": 1}})
    spec["scenarios"][0]["grid"]["mu"] = {"none": 0, "some": 0.5}
    spec_file(spec)
    before = run("study.yaml", "results/toy.zarr")
    question = ["--factor", "n", "--between", "2,200", "--target", "mse=0.048", "--tolerance", "25%"]
    status, out, _ = cli("solve", "study.yaml", *question, "--json", "--workers", 1)
    answers = json.loads(out)
    assert status == 0
    assert [(a["mu"], a["estimator"], a["finding"]) for a in answers] == [
        (mu, *outcome)
        for mu in ("none", "some")
        for outcome in [("mean", "solved"), ("jitter", "out_of_reach")]
    ]
    assert near(answers[0], 21)
    assert near(answers[2], 21)
    assert [answers[1][key] for key in ("value", "lower", "upper")] == [None] * 3

    store = "results/toy-solve.zarr"
    assert (simsweep.open(store)["status"] > 0).sum() == sum(a["replications"] for a in answers)
    assert "(complete)" in cli("status", store)[1]
    assert "some" in simsweep.table(store)
    verification = simsweep.verify(store, fits=20, workers=1)
    assert (bool(verification), verification.notes) == (True, [])
    assert simsweep.open("results/toy.zarr").load().identical(before)
    status, _, error = cli("solve", "study.yaml", *question, "--out", "results/toy.zarr")
    assert (status, "is the store of the study 'toy'" in error) == (2, True)


@pytest.mark.slow
def test_an_interrupted_search_resumes_to_the_same_answer(monkeypatch, no_routine_checks):
    spec, question = toy(estimators={"mean": "own.py:mean"}), ("n", (2, 200), "rmse=0.22")
    spec["scenarios"][0]["grid"]["mu"] = 0
    whole = solve(spec, *question, out="whole.zarr")
    assert calls()["mean"] == whole[0]["replications"]

    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(RoundRunner, "_extend", interrupt)
        solve(spec, *question)
    assert solve(spec, *question) == whole
    assert calls()["mean"] == whole[0]["replications"]

    # A store that holds more than the search asks for gives the same answer, and keeps what it holds.
    assert solve(spec, *question, tolerance="5%")[0]["replications"] > whole[0]["replications"]
    calls()
    planned = simsweep.open("results/toy-solve.zarr")["planned"].sum()
    assert solve(spec, *question) == whole
    assert (calls(), simsweep.open("results/toy-solve.zarr")["planned"].sum()) == ({}, planned)
    with pytest.raises(InputError, match="The study has changed"):
        solve(spec | {"seed": 8}, *question)


@pytest.mark.slow
@pytest.mark.parametrize(("factor", "between", "expected"), [("effect", (0, 2), None), ("n", (2, 500), 25)])
def test_size_adjusted_power(factor, between, expected):
    (answer,) = solve(
        z_study(n=25, effect=[0, 0.5]),
        factor,
        between,
        {"size_adjusted_power": 0.8},
        null_scenario={"effect": 0},
    )
    assert near(answer, expected or (stats.norm.ppf(0.95) + stats.norm.ppf(0.8)) / 5)
    assert isinstance(answer["value"], int) == (factor == "n")


@pytest.mark.slow
def test_a_paired_score_within_a_filter_and_in_steps():
    write("more.py", MORE)
    spec = toy(
        scenarios=[{"model": "own.py:normal", "grid": {"n": 50, "mu": [1, 2]}, "filter": "n > 2 * mu"}],
        estimators={"s": {"method": "more.py:shifted", "grid": {"by": [0, 1]}}},
        scores={"distance": "more.py:distance"},
    )
    answers = solve(spec, "n", (1, 400), "distance_difference=0.8", step=2, where={"mu": 2})
    (answer,) = answers
    assert (answer["estimator"], answer["value"] % 2) == ("s[by=1]", 0)
    assert near(answer, 16)  # 1 − √(2 / (π n)) = 0.8
    assert simsweep.open(answers.store)["n"].min() == 6
    assert f"s[by=1], mu=2: n = {answer['value']} (95% interval" in repr(answers)
    with pytest.raises(InputError, match="for each of mu, other. Choose one with --parameter"):
        solve(spec, "n", (1, 400), "mean=0.5", out="other.zarr")
    with pytest.raises(InputError, match="No fit gives a coverage"):
        solve(spec, "n", (1, 400), "coverage=0.5", out="other.zarr")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"factor": "m"}, "no factor 'm'. Did you mean 'mu'"),
        ({"between": "10"}, "two ends"),
        ({"between": (1, math.inf)}, "finite number"),
        ({"between": (5.2, 5.9), "step": 1}, "fewer than two values"),
        ({"target": "0.8"}, "one measure and its value"),
        ({"target": "rsme=1"}, "Did you mean 'rmse'"),
        ({"target": "power=80"}, "between 0 and 1"),
        ({"target": "rmse=low"}, "finite number"),
        ({"target": "size_adjusted_power=0.8"}, "needs its null scenario"),
        ({"target": "rejection_rate=0.8", "alpha": "0.01,0.05"}, "one alpha"),
        ({"target": "rmse_ratio=1", "where": {"estimator": "mean"}}, "with itself"),
        ({"tolerance": "0%"}, "above 0"),
        ({"step": -1}, "The step is 0"),
        ({"max_replications": 10}, "from 320"),
        ({"where": {"mu": 3}}, "Nothing has mu=3"),
        ({"where": {"nu": 3}}, "Choose from: mu, estimator"),
    ],
)
def test_a_bad_question_is_refused_before_any_work(change, message, tmp_path):
    with pytest.raises(InputError, match=message):
        simsweep.solve(toy(), **{"factor": "n", "between": (2, 50), "target": "rmse=0.3"} | change)
    assert not (tmp_path / "results").exists()


def test_a_range_that_the_model_or_the_filter_cannot_take_is_refused():
    spec = toy(scenarios=[{"model": "ar1", "grid": {"n": 50, "phi": 0.5}}], estimators={"mle": "mle"})
    with pytest.raises(InputError, match="at phi=2"):
        solve(spec, "phi", np.array([0, 2]), "rmse=0.1")
    with pytest.raises(InputError, match="too short"):
        solve(spec, "n", (2, 100), "rmse=0.1")
    spec["scenarios"][0]["filter"] = "n % 2 == 0"
    with pytest.raises(InputError, match="a step such as 2"):
        solve(spec, "n", (10, 100), "rmse=0.1")


@pytest.mark.slow
def test_answers_come_with_the_warnings_of_their_fits(cli):
    text = """
    import warnings
    from simsweep import Result

    def shaky(data):
        if data < -1:
            warnings.warn(f"low at {data}")
            return Result({"effect": data}, {"effect": 1}, interval={"effect": (float("nan"),) * 2})
        return Result({"effect": data}, {"effect": 1}, interval={"effect": (data - 2, data + 2)})
    """
    write("shaky.py", text)
    spec = z_study(n=10, effect=0.5) | {"estimators": {"shaky": "shaky.py:shaky"}}
    with pytest.warns(UserWarning) as caught:
        answers = solve(spec, "n", (2, 60), {"power": 0.5}, tolerance="50%")
    missing, warned = answers.warnings
    assert [str(warning.message) for warning in caught] == [missing, warned]
    assert str(answers).endswith(f"{missing}\n{warned}")
    assert f"Some intervals are missing: {warned.split(', ')[1].split()[0]} for effect by shaky" in missing
    question = ["--factor", "n", "--between", "2,60", "--target", "power=0.5", "--tolerance", "50%"]
    _, out, err = cli("solve", spec_file(spec), *question, "--json", "--workers", 1)
    assert json.loads(out) == answers and f"Warning: {warned}" in err
