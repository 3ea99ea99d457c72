"""The shipped studies at full size."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import simsweep
from simsweep.files.yaml_file import read_yaml
from support import STUDIES, run

pytestmark = pytest.mark.slow
SEEDS = [2021, 1]  # the shipped one, and another


def beside_the_paper(name, published, seed, **keys):
    spec = read_yaml(STUDIES / f"{name}.yaml")[0] | {"seed": seed}
    spec["scenarios"][0]["grid"] |= keys
    results = run(spec, f"{name}.zarr", workers=None)
    assert results.sizes["replication"] == 500
    assert (results["status"] == 1).mean() > 0.999
    rows = pd.read_csv(io.StringIO(simsweep.table(results, "csv", against=STUDIES / published))).dropna(
        subset="published"
    )
    return rows[rows["measure"] == "bias"].reset_index(), rows[rows["measure"] == "rmse"].eval(
        "ratio = value / published"
    ).reset_index()


@pytest.mark.parametrize("seed", SEEDS)
def test_tables_1_to_3_are_reproduced(seed):
    tables = [
        beside_the_paper(f"arfima_{noise}", "published_arfima.csv", seed)
        for noise in ("gaussian", "laplace", "student_t")
    ]
    bias, rmse = (pd.concat(parts) for parts in zip(*tables, strict=True))
    exact = (rmse["estimator"] != "sim").to_numpy()
    assert len(rmse) == 81
    assert ((bias["value"] - bias["published"]).abs()[exact] <= 0.012).all()
    assert (rmse["ratio"][exact] >= 0.82).all()
    assert (rmse["ratio"] <= 1.20).all()
    assert (np.exp(np.log(rmse["ratio"]).groupby(exact).mean()) <= 1.03).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_table_4_is_reproduced_at_n_500(seed):
    rmse = beside_the_paper("poisson_ar", "published_poisson_ar.csv", seed, n=500)[1]
    assert len(rmse) == 54
    assert (rmse["ratio"] <= 1.35).all()
    assert (np.exp(np.log(rmse["ratio"]).groupby(rmse["estimator"]).mean()) <= 1.05).all()


def test_the_intervals_cover_for_ar1():
    spec = read_yaml(STUDIES / "coverage.yaml")[0]
    block = spec["scenarios"][0]
    block["grid"]["phi"] = max(block["grid"]["phi"])  # the hardest for the long-run variance
    summary = simsweep.summarize(run(spec | {"scenarios": [block]}, workers=None), "coverage")
    coverage = summary["value"].values[summary["reported"].values]
    assert coverage.size == 8
    assert ((coverage >= 0.92) & (coverage <= 0.97)).all(), coverage


def test_stopping_at_a_precision_adds_no_bias_beyond_its_error():
    """Skewed estimates are the hard case, since there a low mean comes with a low sd."""
    study = {"name": "stops", "seed": 1, "precision": {"mcse": {"bias": 0.02}, "max_replications": 2000}}
    study["scenarios"] = [
        {
            "model": lambda rng, copy: rng.exponential(size=10),
            "grid": {"copy": range(400)},
            "truth": {"mean": 1},
        }
    ]
    summary = simsweep.summarize(
        run(study | {"estimators": {"mean": lambda data: {"mean": data.mean()}}}), "bias"
    )
    assert np.unique(summary["replications"]).size > 2
    assert (summary["mcse"] <= 0.02).all()
    assert abs(summary["value"].mean()) < 4 * summary["mcse"].mean() / np.sqrt(400)


@pytest.mark.parametrize("name", ["ranking", "tuning", "coverage"])
def test_the_other_studies_run_and_print_their_tables(name, cli):
    status, out, _ = cli("run", STUDIES / f"{name}.yaml", "--replications", 3)
    assert (status, "sigma" in out, "Left out" in out) == (0, True, False)


def test_the_figures_script_draws_both_figures(tmp_path):
    subprocess.run([sys.executable, STUDIES / "chf_figures.py", "figures"], check=True)
    assert [path.stat().st_size > 100_000 for path in (tmp_path / "figures").iterdir()] == [True, True]
