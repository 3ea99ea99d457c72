"""What release 1.0.0 did. The files in recorded/ were written by it, and are never written again."""

import io
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simsweep
import surface
from support import run, spec_file, toy

RECORDED = Path(__file__).parent / "recorded"
SURFACE = json.loads((RECORDED / "surface.json").read_text())


@pytest.fixture
def stored():
    shutil.copytree(RECORDED, ".", dirs_exist_ok=True)
    return simsweep.open("store.zarr").load()


def test_a_seed_gives_the_same_data():
    study = RECORDED / "study.yaml"
    for scenario, ends in json.loads((RECORDED / "data.json").read_text()).items():
        drawn = [simsweep.generate(study, scenario, replication)[-4:] for replication in (0, 2, 1000)]
        np.testing.assert_allclose(drawn, ends, rtol=1e-11)


@pytest.mark.slow
def test_a_fresh_run_gives_the_same_identities_estimates_and_truths(stored):
    fresh = run("study.yaml", "fresh.zarr")
    assert list(fresh["scenario"].values) == list(stored["scenario"].values)
    assert list(fresh["estimator"].values) == list(stored["estimator"].values)
    assert set(fresh["parameter"].values) == set(stored["parameter"].values)
    fresh = fresh.sel(parameter=stored["parameter"])
    np.testing.assert_array_equal(fresh["status"], stored["status"])
    for name in ("estimate", "std_error", "interval_lower", "interval_upper", "truth"):
        # Another CPU rounds differently, and a search carries that into the sixth digit.
        np.testing.assert_allclose(fresh[name], stored[name], rtol=1e-4, atol=1e-6, err_msg=name)


def test_the_store_gives_the_same_csv(stored):
    text = simsweep.table("store.zarr", "csv", measures="bias,sd,rmse,coverage,rmse_ratio", reference="mle")
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(text)), pd.read_csv("table.csv"), rtol=1e-10)


@pytest.mark.slow
def test_the_store_extends_with_nothing_replaced_and_no_complaint(stored, cli):
    status, _, err = cli("run", "study.yaml", "--out", "store.zarr", "--replications", 4, "--workers", 1)
    assert (status, "45 of 180 fits to do" in err, "changed" in err) == (0, True, False), err
    grown = simsweep.open("store.zarr").load()
    for name in ("status", "estimate", "std_error", "seconds", "message"):
        np.testing.assert_array_equal(grown[name][:, :, :3], stored[name])
    assert grown.attrs["format_version"] == 1


@pytest.mark.parametrize("name", SURFACE["arguments"])
def test_a_function_takes_the_same_arguments(name):
    before, now = SURFACE["arguments"][name], surface.describe([name])["arguments"][name]
    positional = [key for key, p in before.items() if p["kind"] == "POSITIONAL_OR_KEYWORD"]
    assert list(now)[: len(positional)] == positional
    for key, was in before.items():
        assert now[key]["kind"] == was["kind"]
        # A default may become None where the function then chooses the same value, which other tests check.
        assert was["default"] is None or now[key]["default"] in (was["default"], "None"), key
    added = [p for key, p in now.items() if key not in before and not p["kind"].startswith("VAR")]
    assert all(p["default"] is not None for p in added)


def test_errors_flags_factors_options_and_measures_are_all_still_there(cli):
    now = surface.describe(SURFACE["errors"])
    assert now["errors"] == SURFACE["errors"]
    assert set(SURFACE["fit"]) <= set(now["fit"])
    for command, flags in SURFACE["flags"].items():
        assert set(flags) <= set(now["flags"][command]), command
    for kind in ("models", "methods"):
        for name, defaults in SURFACE[kind].items():
            assert defaults.items() <= now[kind][name].items(), name
    assert set(SURFACE["measures"]) <= set(cli("list")[1].replace(",", " ").split())


def test_every_spec_key_is_still_taken():
    study = toy()
    simsweep.Study(
        name="all",
        seed=0,
        timeout=5,
        precision={
            "mcse": {"bias": 0.1, "rmse": "5%"},
            "min_replications": 10,
            "max_replications": 20,
            "parameters": ["mu"],
            "estimators": ["mean"],
        },
        scenarios=[
            {
                "model": "own.py:normal",
                "name": "other",
                "grid": {"n": {"from": 10, "to": 1000, "count": 3, "log": True}},
                "cases": [{"mu": 0}],
                "truth": {"mu": "mu"},
                "estimators": ["mean"],
            }
        ],
        estimators=study["estimators"],
        table={
            "measures": ["bias"],
            "rows": ["n"],
            "columns": "estimator",
            "panels": ["parameter"],
            "wrap": 2,
            "errors": "below",
            "best": ["bias"],
            "where": {"n": 10},
        },
    )
    with pytest.raises(simsweep.InputError, match="unknown key 'tabel'"):
        run(toy(tabel={}))


def test_exit_statuses(cli):
    assert cli("run", spec_file(toy(replications=1)), "--workers", 1)[0] == 0
    assert cli("run", spec_file(toy(seed=-1)))[0] == 2
    Path("bad.py").write_text("def fails(data): raise ValueError")
    assert cli("run", spec_file(toy(name="bad", replications=3000, estimators=["bad.py:fails"])))[0] == 1
