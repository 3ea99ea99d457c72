"""Every run computes a few stored fits again, for the changes that no checksum shows."""

from pathlib import Path

import numpy as np
import pytest

import simsweep
from simsweep.workflows.checks import full_comparison, routine_sample
from support import FUNCTIONS, assert_same_fits, calls, run, spec_file, toy, write

BY_ENVIRONMENT = """
import subprocess, sys
def shrink(): return float(os.environ.get("SHRINK", 1))
def shrunk(data): return {"mu": data.mean() * shrink()}
def rarely(data): return {"mu": data.mean() * (shrink() if 1.3 < data[0] < 1.4 else 1)}
def wider(rng, n, mu): return rng.normal(mu, shrink(), n)
def truth(mu): return {"mu": mu * shrink()}
def fussy(data): return {"mu": data.mean() / shrink() ** -1}
def external(data):
    subprocess.run([sys.executable, "-S", "-c", ""])
    return mean(data)
def slow_model(rng, n, mu):
    time.sleep(float(os.environ.get("MODEL_PAUSE", 0)))
    return normal(rng, n, mu)
"""


def study_of(*estimators, **changes):
    write("own.py", FUNCTIONS + BY_ENVIRONMENT)
    return toy(estimators=[f"own.py:{name}" for name in estimators], **changes)


def test_a_finished_study_has_a_few_fits_checked_and_its_store_left_alone(cli):
    run(spec := spec_file(toy(replications=100)))
    calls()
    written = Path("store.zarr/zarr.json").stat().st_mtime_ns
    status, _, err = cli("run", spec, "--out", "store.zarr", "--workers", 1)
    assert (status, calls()) == (0, {"normal": 20, "mean": 20, "jitter": 20})
    assert "Checked: 40 stored fits came out the same" in err
    assert Path("store.zarr/zarr.json").stat().st_mtime_ns == written


@pytest.mark.slow
def test_an_environment_variable_stops_a_finished_study_and_only_its_fits_are_replaced(monkeypatch):
    study = study_of("mean", "shrunk", "rarely", replications=60)
    before = run(study)
    monkeypatch.setenv("SHRINK", "0.5")
    with pytest.raises(
        simsweep.InputError, match=r"(?s)estimator shrunk: it gives other.*environment variable"
    ):
        run(study)
    after = run(study, on_change="recompute")
    assert_same_fits(after, run(study, "clean.zarr"))
    assert (after["estimate"] != before["estimate"]).sel(estimator="rarely").any()
    np.testing.assert_array_equal(
        after["seconds"].sel(estimator="mean"), before["seconds"].sel(estimator="mean")
    )


@pytest.mark.slow
def test_a_model_and_a_truth_that_read_the_environment_are_checked_too(monkeypatch):
    block = {"model": "own.py:normal", "grid": {"n": 5, "mu": 1}, "truth": "own.py:truth"}
    only_truth = study_of("mean", scenarios=[block])
    with_model = study_of("mean", "jitter", scenarios=[block | {"model": "own.py:wider"}])
    run(only_truth), run(with_model, "model.zarr")
    monkeypatch.setenv("SHRINK", "0.5")
    assert run(only_truth)["truth"].item() == 0.5
    with pytest.raises(simsweep.InputError, match="the model wider"):
        run(with_model, "model.zarr")


def test_slow_fits_that_such_a_change_may_have_reached_come_from_earlier_code(monkeypatch):
    run(study := study_of("shrunk", "mean", replications=60))
    monkeypatch.setenv("SHRINK", "0.5")
    monkeypatch.setattr(full_comparison, "_MAX_STORED_SECONDS", 0)
    [record] = run(study, on_change="recompute").attrs["earlier_code"]
    assert (record["estimator"], record["fits"], record["confirmed"]) == ("mean", 240, 12)


@pytest.mark.slow
def test_a_fit_that_fails_only_on_this_machine_gets_a_warning_and_no_refusal(monkeypatch, capsys):
    before = run(study := study_of("fussy"))
    monkeypatch.setenv("SHRINK", "0")
    assert_same_fits(run(study), before)
    assert "could not be checked, since they fail here" in capsys.readouterr().err


@pytest.mark.slow
def test_slow_fits_are_not_sampled_and_those_that_start_programs_get_advice_once(monkeypatch, cli):
    monkeypatch.setattr(routine_sample, "_FIRST_FITS_SECONDS", 0.1)
    monkeypatch.setattr(routine_sample, "_FURTHER_FITS_SECONDS", 0.1)
    monkeypatch.setenv("PAUSE", "0.15")
    block = {"model": "own.py:normal", "grid": {"n": 5, "mu": 1}}
    study = study_of("external", "jitter", scenarios=[block], replications=2)
    command = "run", spec_file(study), "--workers", 1
    assert "depends: {files" in cli(*command)[2]
    calls()
    again = cli(*command)[2]
    assert "depends" not in again
    assert "Those of external are too slow to check" in again
    assert calls().keys() == {"normal", "jitter"}
    for k, other in enumerate(({"depends": {"environment": "SHRINK"}}, {"estimators": ["own.py:mean"]})):
        assert "depends" not in cli("run", spec_file(study | other), "--workers", 1, "--out", f"{k}.zarr")[2]


@pytest.mark.slow
def test_a_slow_model_is_abandoned_although_the_store_has_no_time_for_it(monkeypatch, cli):
    study = study_of("mean", scenarios=[{"model": "own.py:slow_model", "grid": {"n": 5, "mu": 1}}])
    run(study)
    monkeypatch.setattr(routine_sample, "_ABANDON_SECONDS", 0.2)
    monkeypatch.setenv("MODEL_PAUSE", "600")
    status, _, err = cli("run", spec_file(study), "--out", "store.zarr", "--workers", 1)
    assert (status, "too slow to check" in err) == (0, True)


@pytest.mark.slow
def test_a_scripts_constant_that_no_fingerprint_shows_is_found():
    def study_with(folder):
        path = Path(folder).absolute()
        block = {"model": lambda rng: rng.normal(size=5), "name": "normal"}
        return toy(scenarios=[block], estimators={"shifted": lambda y: {"mu": y.mean() + len(str(path))}})

    run(study_with("a/data"))
    with pytest.raises(simsweep.InputError, match="other results than those stored"):
        run(study_with("bb/data"))


def test_rounding_in_single_precision_is_no_change_of_a_vectorized_estimator():
    def by_size(data):
        return {"mu": data[:, 0].astype(np.float32) * np.float32(1 + 5e-6 * (len(data) > 1))}

    study = toy(estimators={"single": {"method": by_size, "vectorized": True}})
    assert "not reproducible" not in [caution["kind"] for caution in run(study).attrs.get("cautions", [])]
    assert simsweep.verify("store.zarr", study, workers=1)
