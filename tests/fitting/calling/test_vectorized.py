"""A vectorized estimator gives what single calls give, and `threads` gives a fit several cores."""

import os
import time

import numpy as np
import pytest

import simsweep
from support import run, toy

ONE = [{"model": "own.py:normal", "grid": {"n": 7, "mu": 0}}]


def vectorized(function, **more):
    return {"method": function, "vectorized": True, **more}


def test_the_data_streams_and_results_are_those_of_single_calls():
    def nested(rng, n):
        x = rng.normal(size=n + (rng.random() < 0.1))  # so that some data sets cannot be stacked
        return simsweep.Draw(({"x": x}, rng.random()), truth={"mu": rng.random()})

    def single(data, rng):
        x = data[0]["x"]
        return simsweep.Result({"mu": x.mean() + data[1] + rng.random(), "ends": x[[0, -1]]}, {"mu": x.std()})

    def many(data, rng):
        x, noise = data[0]["x"], np.array([one.random() for one in rng])
        estimate = {"mu": x.mean(axis=1) + data[1] + noise, "ends": x[:, [0, -1]]}
        return simsweep.Result(estimate, {"mu": x.std(axis=1)})

    study = toy(scenarios={"model": nested, "grid": {"n": [5, 20]}}, replications=300)
    study["estimators"] = {"single": single, "many": vectorized(many)}
    results = run(study)
    assert (results["status"] == 1).all()
    for name in ("estimate", "std_error", "replication_truth"):
        np.testing.assert_allclose(results[name][:, 0], results[name][:, 1], rtol=1e-13)
    assert simsweep.replay(study, 1, 250, "many").estimate["mu"] == results["estimate"][1, 1, 250, 0]


@pytest.mark.parametrize(("ragged", "together"), [(True, False), (True, True), (False, False)])
def test_a_result_is_read_before_the_method_can_fill_its_array_again(ragged, together):
    """Each data set gets a call of its own: either its length differs, or the method refuses any more."""
    out = np.empty((2, 1))

    def model(rng):
        return rng.normal(size=rng.integers(10, 10_000) if ragged else 5)

    def refilling(data, plus):
        results = [{"mu": np.mean(data + x, axis=1, out=out[k])} for k, x in enumerate(np.atleast_1d(plus))]
        return results if together else results[0]

    sweep = vectorized(refilling, grid={"plus": [0, 10]}, together=together)
    study = toy(scenarios={"model": model}, estimators={"mean": "own.py:mean", "e": sweep}, replications=20)
    plain, first, second = run(study)["estimate"].values[0]
    np.testing.assert_allclose([first, second - 10], [plain, plain], atol=1e-12)


def test_many_replications_go_into_one_call_unless_the_data_are_large():
    def sizes(data):
        with open("sizes", "a") as file:
            file.write(f"{data.shape[0]} {data.nbytes}\n")
        return {"mu": data.mean(axis=1)}

    blocks = [{"model": "own.py:normal", "grid": {"n": n, "mu": 0}} for n in (5, 300_000)]
    run(toy(scenarios=blocks[0], estimators={"sizes": vectorized(sizes)}, replications=1000), "a.zarr")
    assert np.loadtxt("sizes")[:, 0].max() > 50
    run(toy(scenarios=blocks[1], estimators={"sizes": vectorized(sizes)}, replications=30), "b.zarr")
    assert np.loadtxt("sizes")[:, 1].max() < 12e6


@pytest.mark.slow
@pytest.mark.parametrize(("fault", "status"), [("raise", 3), ("warn", 1), ("sleep", 4), ("abort", 5)])
def test_a_fault_in_one_replication_costs_only_that_fit(fault, status):
    study = toy(scenarios=ONE, replications=60, timeout=1 if fault == "sleep" else None)
    bad = simsweep.generate(study, 0, 41)[0]

    def faulty(data):
        if (data[:, 0] == bad).any():
            {
                "raise": lambda: 1 / 0,
                "warn": lambda: np.log(-1.0),
                "sleep": lambda: time.sleep(60),
                "abort": os.abort,
            }[fault]()
        return {"mu": data.mean(axis=1)}

    results = run(study | {"estimators": {"mean": "own.py:mean", "faulty": vectorized(faulty)}}).isel(
        scenario=0
    )
    assert np.flatnonzero(results["message"].values[1] != "").tolist() == [41]
    assert results["status"][1, 41] == status
    np.testing.assert_allclose(*results["estimate"].drop_isel(replication=41).values)


@pytest.mark.parametrize(
    "function",
    [
        lambda data: {"mu": data.mean()},
        lambda data: {"mu": data.mean(axis=0)},
        lambda data: {"mu": data.mean(axis=1) / data.std()},
    ],
)
@pytest.mark.parametrize("n", [5, 7])
def test_a_forgotten_axis_is_an_error(function, n):
    block = {"model": "own.py:normal", "grid": {"n": n, "mu": 0}}
    with pytest.raises(simsweep.InputError, match="axis="):
        run(toy(scenarios=block, estimators={"wrong": vectorized(function)}, replications=50))


@pytest.mark.slow
def test_threads_reach_only_their_estimator_and_fewer_fits_run_at_a_time():
    def clock(data):
        began = time.time()
        time.sleep(0.03)
        return {"threads": int(os.environ["OPENBLAS_NUM_THREADS"]), "began": began, "ended": time.time()}

    estimators = {"wide": {"method": clock, "threads": 2}, "narrow": clock}
    fits = run(toy(scenarios=ONE, replications=12, estimators=estimators), workers=2)["estimate"].values[0]
    assert fits[:, :, 0].tolist() == [[2] * 12, [1] * 12]
    threads, began, ended = fits.reshape(-1, 3).T
    assert max(threads[(began <= moment) & (moment < ended)].sum() for moment in began) == 2
