import io
import pickle

import numpy as np
import pytest
from distributed import Client, LocalCluster

import simsweep
from simsweep.core.result import Status
from support import FUNCTIONS, assert_same_fits, calls, run, spec_file, toy, write

ONE = [{"model": "own.py:normal", "grid": {"n": 5, "mu": 0}}]


def with_fault(body, condition="data[0] > 1", **changes):
    """Return a study whose second estimator misbehaves on some data sets, and flags for those."""
    write(
        "own.py",
        FUNCTIONS
        + (
            "\nimport ctypes, signal, sys, warnings, simsweep\ndef faulty(data):\n    log('faulty')\n   "
            f" if {condition}:\n        {body}\n    return {{'mu': data[1]}}"
        ),
    )
    study = (
        toy(
            scenarios=ONE,
            replications=12,
            estimators={name: f"own.py:{name}" for name in ("mean", "faulty", "jitter")},
        )
        | changes
    )
    hit = np.array([simsweep.generate(study, 0, r)[0] > 1 for r in range(12)])
    assert 0 < hit.sum() < 12
    calls()
    return study, hit


@pytest.mark.parametrize(
    ("body", "status", "text"),
    [
        ("raise ValueError(f'singular at {data[0]}')", Status.FAILED, "ValueError: singular at"),
        ("sys.exit(3)", Status.FAILED, "SystemExit: 3"),
        ("return {'mu': np.nan}", Status.FAILED, "mu is NaN"),
        ("warnings.warn('wobbly')", Status.OK, "UserWarning: wobbly"),
        (
            "return simsweep.Result({'mu': 9}, converged=False, message='gave up')",
            Status.NOT_CONVERGED,
            "gave up",
        ),
        ("os.abort()", Status.CRASHED, "SIGABRT"),
        ("ctypes.string_at(0)", Status.CRASHED, "SIGSEGV"),
        ("os.kill(os.getpid(), signal.SIGKILL)", Status.CRASHED, "memory"),
        ("os._exit(0)", Status.CRASHED, "exited with status 0"),
        ("sum(range(10**15))", Status.TIMED_OUT, "timeout of 1 s"),  # it never releases the GIL
    ],
)
def test_a_fault_marks_its_own_fit_and_no_other(body, status, text, cli):
    study, hit = with_fault(body, timeout=1 if status == Status.TIMED_OUT else None)
    results = run(study).isel(scenario=0)
    np.testing.assert_array_equal(results["status"], [[1] * 12, np.where(hit, status, 1), [1] * 12])
    assert [text in message for message in results["message"].values[1]] == hit.tolist()
    assert results["estimate"][0, hit.argmax(), 0] == simsweep.generate(study, 0, hit.argmax()).mean()
    assert f"faulty, {status.label}, {hit.sum()} fit" in cli("status", "store.zarr")[1]
    assert (f"{hit.sum()} {status.label}" in simsweep.table("store.zarr")) == (status != Status.OK)


@pytest.mark.parametrize("body", ["raise KeyError('x')", "os.abort()"])
def test_a_model_that_fails_fails_that_replication_and_is_not_redrawn(body):
    write(
        "own.py",
        FUNCTIONS.replace(
            "return rng.normal(mu, 1, n)", f"x = rng.normal(mu, 1, n)\n    if x[0] > 1: {body}\n    return x"
        ),
    )
    results = run(toy(scenarios=ONE, replications=12)).isel(scenario=0)
    failed = results["status"].values >= Status.FAILED
    np.testing.assert_array_equal(failed, [with_fault("pass")[1]] * 2)
    assert all(message.startswith("in the model: ") for message in results["message"].values[failed])


def test_failed_fits_are_run_again_only_on_request(monkeypatch, no_routine_checks):
    study, hit = with_fault("raise OSError('busy')", "data[0] > 1 and 'BUSY' in os.environ")
    monkeypatch.setenv("BUSY", "1")
    run(study)
    monkeypatch.delenv("BUSY")
    calls()
    run(study)
    assert calls() == {}
    retried = run(study, retry_failed=True)
    assert calls() == {"normal": hit.sum(), "faulty": hit.sum()}
    assert (retried["message"].values == "").all()
    assert_same_fits(retried, run(study, "clean.zarr"))


def test_an_estimator_that_always_fails_stops_the_run_early_and_once_fixed_carries_on(cli, no_routine_checks):
    study = with_fault("raise TypeError('a typo')", "True")[0] | {"replications": 3000}
    status, _, err = cli("run", spec_file(study), "--workers", 1)
    assert (status, "Every fit of faulty has failed" in err, "TypeError: a typo (own.py, line" in err) == (
        1,
        True,
        True,
    )
    assert calls()["faulty"] < 1000
    assert cli("run", "study.yaml", "--workers", 1, "--keep-going")[0] == 0
    assert "n/a" in cli("table", "study.yaml")[1]
    with_fault("pass")
    assert (run(study, "results/toy.zarr")["status"] == Status.OK).all()
    assert "mean" not in calls()


def test_an_estimator_that_fails_in_the_first_scenarios_alone_does_not_stop_the_run():
    grid = [{"model": "own.py:normal", "grid": {"n": range(2, 120), "mu": 0}}]
    results = run(
        with_fault("raise ValueError", "len(data) < 115")[0] | {"scenarios": grid, "replications": 3}
    )
    np.testing.assert_array_equal(results["status"][:, 1, 2], np.where(results["n"] < 115, 3, 1))


@pytest.mark.slow
def test_a_fit_that_takes_its_whole_worker_down_is_found_and_marked_alone():
    study = with_fault(
        "os.kill(os.getppid(), signal.SIGKILL); time.sleep(60)", "data[0] == float(os.environ['FATAL'])"
    )[0]
    study |= {"replications": 2, "estimators": {"faulty": "own.py:faulty", "mean": "own.py:mean"}}
    import dask

    fatal = {"FATAL": repr(float(simsweep.generate(study, 0, 1)[0]))}
    with (
        pytest.MonkeyPatch.context() as patch,
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            env=fatal,
            silence_logs=50,
        ) as cluster,
        Client(cluster) as client,
    ):
        patch.setenv("FATAL", "nan")
        assert run(study, client=client)["status"].values.tolist() == [[[1, Status.CRASHED], [1, 1]]]


def test_replay_gives_the_stored_fit_a_full_traceback_a_debugger_and_the_data(cli, monkeypatch):
    study, hit = with_fault("secret = 6 * 7; raise ValueError('singular')")
    results = run(spec_file(study))
    status, out, _ = cli(
        "replay",
        "store.zarr",
        "--replication",
        3,
        "--estimator",
        "jitter",
        "--scenario",
        "n=5",
        "--save-data",
        "x.csv",
    )
    assert (status, repr(float(results["estimate"][0, 2, 3, 0])) in out) == (0, True)
    assert np.loadtxt("x.csv").mean() == results["estimate"][0, 0, 3, 0]
    monkeypatch.setattr("sys.stdin", io.StringIO("p secret\nq\n"))
    status, out, err = cli(
        "replay",
        "study.yaml",
        "--replication",
        hit.argmax(),
        "--estimator",
        "faulty",
        "--debug",
        "--save-data",
        "x.pkl",
    )
    assert (status, "Traceback" in err, "secret = 6 * 7" in err, "42" in out) == (1, True, True, True)
    with open("x.pkl", "rb") as file:
        assert pickle.load(file)[0] > 1
    assert "Did you mean 'jitter'" in cli("replay", "study.yaml", "--estimator", "jiter")[2]


def test_impossible_values_are_dropped_with_a_message_and_a_lost_parameter_counts_as_a_failure():
    def faulty(data):
        estimate = {"mu": data[0] if data[0] > 0 else float("nan"), "other": 1.0}
        return simsweep.Result(estimate, {"other": -1}, interval={"other": (1, -1)})

    results = run(toy(estimators=[faulty]))
    assert results["std_error"].isnull().all()
    assert results["interval_lower"].isnull().all()
    assert all("negative" in text and "upper end first" in text for text in results["message"].values.flat)
    rates = simsweep.summarize(results, "failure_rate")["value"]
    lost = results["estimate"].isnull().mean("replication")
    assert 0 < lost.sel(parameter="mu").max() < 1
    np.testing.assert_allclose(rates[..., 0], lost)
    assert "No truth is given for other" in simsweep.table(results)


def test_a_truth_that_no_estimator_reports_is_pointed_out(cli):
    study = toy()
    study["scenarios"][0]["truth"] = {"Mu": 5}
    assert "`truth` gives Mu, which no estimator has reported" in cli("run", spec_file(study))[2]


def test_the_short_cut_for_plain_fits_stores_what_the_full_path_does():
    write("eventful.py", """
        import warnings

        def model(rng):
            data = rng.random(3)
            if data[0] < 0.1:
                raise ValueError("no data")
            if data[0] < 0.2:
                warnings.warn("odd data")
            return (x for x in data) if data[0] > 0.8 else data  # a generator cannot be copied

        def estimator(data):
            _, kind, value = data
            if kind < 0.2:
                raise ValueError("no fit")
            if kind < 0.4:
                warnings.warn("odd fit")
            return {"mu": float("nan") if kind > 0.8 else value}
        """)  # fmt: skip
    study = toy(
        scenarios=[{"model": "eventful.py:model"}],
        estimators={"one": "eventful.py:estimator", "two": "eventful.py:estimator"},
        replications=100,
    )
    plain = run(study, "plain.zarr")
    full = run(study | {"timeout": 100}, "full.zarr")  # a timeout takes the full path
    assert_same_fits(plain, full)
    assert plain["message"].values.tolist() == full["message"].values.tolist()
    messages = " ".join(plain["message"].values.ravel())
    assert all(text in messages for text in ("no data", "odd data", "no fit", "odd fit"))
