import numpy as np
import pytest

import simsweep
from support import run, toy

TARGET = {"mcse": {"bias": 0.02}, "min_replications": 20, "max_replications": 400}


def precise(precision, **changes):
    study = toy(
        scenarios=[{"model": "own.py:normal", "grid": {"n": [2, 30, 1000], "mu": 0}}],
        estimators={"mean": "own.py:mean"},
    )
    return study | {"replications": None, "precision": precision} | changes


@pytest.mark.slow
def test_each_scenario_stops_at_the_first_checkpoint_that_meets_the_target(cli):
    results = run(precise(TARGET))
    used = results["planned"].values[:, 0]
    assert (used[0], used[2], results["precision_met"].values.tolist()) == (400, 20, [False, True, True])
    np.testing.assert_array_equal((results["status"] > 0).sum("replication")[:, 0], used)
    x = results["estimate"].values[1, 0, :, 0]
    assert used[1] == next(
        k for k in (20, 30, 40, 50, 60, 70, 90, 110, 130, 150, 180) if x[:k].std(ddof=1) / k**0.5 <= 0.02
    )
    out = cli("status", "store.zarr")[1]
    assert ("2 of 3 scenarios met" in out, "not met at the maximum" in out) == (True, True)


@pytest.mark.slow
def test_the_decision_does_not_depend_on_workers_or_on_what_was_run_before():
    first = run(precise(TARGET), "a.zarr")
    run(precise(None, replications=35), "b.zarr")
    for results in (run(precise(TARGET), "b.zarr", workers=2), run(precise(TARGET), "a.zarr")):
        np.testing.assert_array_equal(results["planned"], first["planned"])
        np.testing.assert_array_equal(results["estimate"][:2], first["estimate"][:2])


def test_a_relative_target_and_a_floor_under_the_binomial_error():
    assert set(run(precise(TARGET | {"mcse": {"sd": "10%"}}), "a.zarr")["planned"].values.flat) == {
        60
    }  # 1 / sqrt(2 × 59) < 0.1
    always = {"wide": lambda data: simsweep.Result(interval={"mu": (-9, 9)})}
    assert set(
        run(precise(TARGET | {"mcse": {"coverage": 0.02}}, estimators=always), "b.zarr")[
            "planned"
        ].values.flat
    ) == {70}
