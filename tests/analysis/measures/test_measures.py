import numpy as np
import pandas as pd
import pytest

import simsweep
from simsweep.analysis.measures import sample
from simsweep.analysis.measures.formulas import MEASURES
from support import dataset, shared

STATA = {
    "bias": "bias",
    "empse": "sd",
    "relprec": "precision_gain",
    "mse": "mse",
    "modelse": "model_se",
    "relerror": "model_se_error",
    "cover": "coverage",
    "power": "power",
}


def figures(summary, measure, estimator="a", scenario=0):
    cell = summary.sel(measure=measure, estimator=estimator).isel(scenario=scenario, parameter=0)
    return [cell[name].item() for name in ("value", "mcse", "replications")]


def test_the_measures_match_statas_whatever_the_order_of_rows():
    rows = pd.read_csv(shared("MIsim.csv")).sample(frac=1, random_state=0)
    summary = simsweep.summarize(
        rows,
        estimate="b",
        std_error="se",
        estimator="method",
        replication="dataset",
        truth=0.5,
        reference="CC",
    )
    for _, row in pd.read_csv(shared("MIsim_stata.csv")).iterrows():
        value, error, _ = figures(summary, STATA[row["stat"]], row["method"])
        assert value == pytest.approx(row["est"], rel=2e-5)
        assert error == pytest.approx(
            row["mcse"], rel=6e-4 if row["stat"] == "relprec" else 2e-5
        )  # Stata divides by R - 2


def test_the_measures_of_a_case_that_can_be_worked_by_hand():
    summary = simsweep.summarize(
        dataset([[[0, 1, 2, 5, np.nan], [1, 1, 1, 3, 9]]], std_error=1.0, truth=1), reference="b"
    )
    expected = {
        "mean": 2,
        "bias": 1,
        "relative_bias": 1,
        "sd": (14 / 3) ** 0.5,
        "mse": 4.5,
        "rmse": 4.5**0.5,
        "model_se": 1,
        "coverage": 0.75,
        "bias_eliminated_coverage": 0.5,
        "power": 0.5,
        "interval_width": 3.919928,
        "median_bias": 0.5,
        "median_absolute_error": 1,
        "bias_difference": 0.5,
        "rmse_ratio": 4.5**0.5,
        "precision_gain": 100 * (3 / 14 - 1),
        "model_se_error": 100 * ((3 / 14) ** 0.5 - 1),
    }
    for name, value in expected.items():
        assert figures(summary, name)[::2] == pytest.approx([value, 4]), name
    assert figures(summary, "failure_rate") == pytest.approx([0.2, 0.032**0.5, 5])


def test_each_monte_carlo_error_matches_the_spread_over_repeated_studies():
    rng, shape = np.random.default_rng(0), (1000, 2, 400)
    estimates = 0.55 + 0.2 * rng.normal(size=(1000, 1, 400)) + rng.normal(size=shape) * [[0.1], [0.15]]
    estimates[rng.random(shape) < 0.1] = np.nan
    results = dataset(estimates, std_error=0.2 * np.sqrt(rng.chisquare(20, shape) / 20))
    results["seconds"] = results["status"].dims, rng.exponential(size=shape)
    results["on_bound"] = results["estimate"] > 0.8
    summary = simsweep.summarize(results, reference="a").sel(estimator="b", parameter="mu")
    assert set(MEASURES) - set(summary["measure"].values) == {
        "rejection_rate",
        "size_adjusted_power",
        "integrated_mse",
    }
    ratio = np.sqrt((summary["mcse"] ** 2).mean("scenario")) / summary["value"].std("scenario", ddof=1)
    assert (abs(ratio - 1) < 4 / np.sqrt(2 * 1000)).all(), ratio.to_series()


def test_a_users_measure_gets_a_resampled_error():
    def own_bias(estimates, truth):
        return estimates.mean() - truth

    summary = simsweep.summarize(
        dataset(np.random.default_rng(1).normal(size=(1, 1, 500))), ["bias", own_bias]
    )
    (value, error, count), exact = figures(summary, "own_bias"), figures(summary, "bias")
    assert (value, count) == (pytest.approx(exact[0]), 500)
    assert error == pytest.approx(exact[1], rel=4 / np.sqrt(2 * 200))


def test_one_missing_standard_error_blanks_nothing_else():
    summary = simsweep.summarize(dataset([[[0.1, 0.4, 0.9]]], std_error=[0.2, np.nan, 0.2]))
    assert [figures(summary, name)[2] for name in ("bias", "coverage", "model_se", "model_se_error")] == [
        3,
        2,
        2,
        2,
    ]
    assert np.isfinite(summary["value"].drop_sel(measure=["seconds", "bound_rate"])).all()


def test_fits_that_did_not_converge_count_only_on_request():
    results = dataset([[[1, 1, 7]]], status=np.array([[[1, 1, 2]]]))
    assert [figures(simsweep.summarize(results, unconverged=used), "mean")[0] for used in (False, True)] == [
        1,
        3,
    ]


def test_the_summary_does_not_depend_on_how_many_scenarios_are_read_at_once(monkeypatch):
    results = dataset(np.random.default_rng(2).normal(size=(7, 2, 30)), std_error=1.0)
    whole = simsweep.summarize(results, reference="b")
    monkeypatch.setattr(sample, "MAX_NUMBERS_AT_ONCE", 60)
    assert simsweep.summarize(results, reference="b").identical(whole)
