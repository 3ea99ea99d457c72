import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simsweep
from simsweep.execute import clusters
from simsweep.timeseries.fit import diagnostics
from simsweep.timeseries.fit.diagnostics import widen_for_seed_spread
from simsweep.timeseries.models import MODELS
from support import STUDIES, shared, write

METHODS = ["ecf_oracle", "ecf_sim", "ecf_cv", "mle"]


@pytest.fixture(autouse=True)
def _no_test_of_fit(monkeypatch):
    """It takes longer than the fits here. test_findings.py covers it."""
    monkeypatch.setattr(diagnostics, "run_test_of_fit", lambda *arguments: (None, []))


def series(model="arfima", *theta, n=500):
    return MODELS[model].generate(np.random.default_rng(0), n, *(theta or [0.3]))


def values(result):
    return list(result.estimate.values())


def test_the_nile_agrees_with_rs_arfima_and_an_independent_implementation():
    result = simsweep.fit(shared("nile_minima.csv"), "arfima", "mle")
    assert result.estimate["d"] == pytest.approx(0.392643, abs=1e-4)
    assert (result.std_error["d"], result.log_likelihood) == pytest.approx((0.0299, -3757.961), abs=5e-4)
    assert result.estimate["sigma"] ** 2 == pytest.approx(4893.88, rel=1e-5)
    assert not result.warnings
    assert values(simsweep.fit(shared("nile_minima.csv"), "arfima", "ecf_oracle")) == pytest.approx(
        [0.3847, 63.7], rel=1e-3
    )


def test_polio_agrees_with_rs_lacm_and_an_independent_implementation():
    exact = simsweep.fit(shared("polio.csv"), "poisson_ar", "mle")
    assert [*values(exact), exact.log_likelihood] == pytest.approx(
        [-0.0725, 0.6312, 0.6569, -257.449], abs=0.01
    )
    assert values(simsweep.fit(shared("polio.csv"), "poisson_ar", "pairwise")) == pytest.approx(
        [-0.085, 0.580, 0.683], abs=0.01
    )
    fits = [
        values(simsweep.fit(shared("polio.csv"), "poisson_ar", "ecf_cv", seed=seed, std_errors=False))
        for seed in range(20)
    ]
    assert (np.abs(np.mean(fits, axis=0) - [-0.14, 0.64, 0.69]) <= [0.01, 0.04, 0.03]).all(), np.mean(
        fits, axis=0
    )


def test_the_pound_agrees_with_an_independent_implementation():
    beta, phi, sigma = values(simsweep.fit(shared("pound_dollar.csv"), "stochastic_volatility", "mle"))
    assert (np.exp(beta / 2), phi, sigma) == pytest.approx((0.6315, 0.9741, 0.1715), abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", ["ar1", "arfima"])
def test_level_and_scale_make_no_difference_and_no_cluster_starts(model, method, monkeypatch):
    monkeypatch.delattr(clusters, "connect")
    plain, moved = (simsweep.fit(x, model, method) for x in (series(), pd.Series(1000 * series() + 5)))
    assert values(moved) == pytest.approx(np.multiply(values(plain), [1, 1000]), rel=1e-5)
    assert list(moved.std_error.values()) == pytest.approx(
        np.multiply(list(plain.std_error.values()), [1, 1000]), rel=1e-3
    )
    assert "The sample mean" in str(moved)
    assert values(simsweep.fit(series() + 5, model, method, mean=5)) == pytest.approx(
        values(simsweep.fit(series(), model, method, mean=0)), rel=1e-5
    )


@pytest.mark.parametrize("method", [*METHODS, "pairwise"])
def test_counts_in_the_hundreds_are_fitted(method):
    result = simsweep.fit(series("poisson_ar", 6.0, 0.6, 0.15), "poisson_ar", method)
    errors = np.array(list(result.std_error.values()))
    assert (errors < 0.08).all()
    assert (np.abs(np.subtract(values(result), [6.0, 0.6, 0.15])) < 4 * errors).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_random_walk_gets_a_warning_and_differencing_or_detrending_mends_it(method):
    x = series("arfima", 0.0)
    walk = simsweep.fit(np.cumsum(x), "arfima", method)
    assert "non-stationary" in walk.warnings[0]
    assert np.isnan(walk.std_error["d"])
    assert values(simsweep.fit(np.cumsum(x), "arfima", method, difference=1)) == pytest.approx(
        values(simsweep.fit(x[1:], "arfima", method)), abs=1e-5
    )
    flat, sloped = (
        simsweep.fit(x + slope * np.arange(500), "arfima", method, detrend=True) for slope in (0, 3)
    )
    assert values(sloped) == pytest.approx(values(flat), abs=1e-5)
    assert not any(
        "non-stationary" in text
        for text in sloped.warnings + simsweep.fit(series("arfima", 0.4), "arfima", method).warnings
    )


def test_where_the_theorem_fails_it_says_so_and_the_bootstrap_gives_the_real_spread():
    assert "--bootstrap" in simsweep.fit(series(), "arfima", "ecf_oracle").warnings[0]
    result = simsweep.fit(series(), "arfima", "mle", bootstrap=200, workers=1)
    assert result.std_error["d"] == pytest.approx(
        np.sqrt(6 / 500) / np.pi, rel=0.1 + 4 / np.sqrt(400)
    )  # 10%: n is finite
    assert result.interval["d"][0] < result.estimate["d"] < result.interval["d"][1]
    bounded = simsweep.fit(np.random.default_rng(0).binomial(4, 0.5, 200), "poisson_ar", "mle")
    assert "sigma" in bounded.on_bound
    assert np.isnan(bounded.std_error["sigma"])
    assert "on a bound" in str(bounded)


@pytest.mark.parametrize(
    ("data", "model", "message"),
    [
        ([1, 2] * 20 + [-1], "poisson_ar", "position 40: -1 is negative"),
        ([1, 2.5] * 20, "poisson_ar", "fractional"),
        ([3] * 40, "ar1", "constant"),
        ([1, np.nan] * 20, "ar1", "missing"),
        (np.ones((30, 2)), "ar1", "one series"),
        ([1, 2] * 20, "arfma", "Did you mean"),
    ],
)
def test_bad_series_are_refused(data, model, message):
    with pytest.raises(simsweep.InputError, match=message):
        simsweep.fit(data, model)


@pytest.mark.slow
def test_the_command_prints_json_draws_a_plot_and_takes_users_models_and_methods(cli):
    np.savetxt("x.csv", series("stochastic_volatility", 0, 0.8, 0.5, n=1000))
    shutil.copy(STUDIES / "garch.py", ".")
    command = [
        "fit",
        "x.csv",
        "--model",
        "garch.py:garch",
        "--method",
        "ecf_sim",
        "--option",
        "simulated_blocks=500",
        "--json",
    ]
    status, out, _ = cli(*command, "--plot", "chf.png")
    result = json.loads(out)
    assert (status, result["converged"], list(result["estimate"]), list(result["std_error"])) == (
        0,
        True,
        *[["omega", "alpha", "beta"]] * 2,
    )
    assert Path("chf.png").stat().st_size > 10_000
    assert cli(*command)[1] == out
    write("own.py", "def count(data, times): return {'size': times * len(data)}")
    assert json.loads(cli("fit", "x.csv", "--method", "own.py:count", "--option", "times=2", "--json")[1])[
        "estimate"
    ] == {"size": 2000}
    assert "Did you mean 'weight'" in cli("fit", "x.csv", "--model", "ar1", "--option", "wieght=laplace")[2]


def test_errors_are_widened_only_where_the_spread_over_seeds_is_too_large_for_them():
    def refit(k):
        return {"a": float(k), "b": 0.0}  # with the first fit, a has the variance 2.5

    assert widen_for_seed_spread(refit, refit(0), {"a": 1, "b": 1}) == ({"a": 1, "b": 1}, [])
    errors, warnings = widen_for_seed_spread(refit, refit(0), {"a": 0.5, "b": 1})
    assert errors == pytest.approx({"a": 2.75**0.5, "b": 1})
    assert "1.6 for a." in warnings[0]


@pytest.mark.slow
def test_garch_on_daily_returns_says_that_it_depends_on_the_seed():
    result = simsweep.fit(shared("dem2gbp.csv"), f"{STUDIES}/garch.py:garch", block_length=4)
    assert any("depend on the seed" in text for text in result.warnings)


def test_a_users_model_far_from_the_series_level_gets_a_warning():
    model = simsweep.BlockModel(lambda noise, sigma: sigma * noise, {"sigma": (0.2, 5)})
    x = 50 + np.random.default_rng(2).normal(size=300)
    assert any("--mean sample" in text for text in simsweep.fit(x, model).warnings)
    assert not simsweep.fit(x, model, mean="sample").warnings


def test_an_own_method_keeps_its_t_intervals_its_missing_intervals_and_its_hidden_warnings():
    def method(data):
        import warnings

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.warn("the search did not converge", stacklevel=1)
        ones = dict.fromkeys(["t", "normal", "lost"], 1.0)
        return simsweep.Result(ones, ones, df={"t": 3}, interval={"lost": (np.nan, np.nan)})

    found = simsweep.fit(np.random.default_rng(1).normal(size=50), method=method)
    upper = [found.interval[name][1] for name in ("t", "normal", "lost")]
    np.testing.assert_allclose(upper, [1 + 3.182446, 1 + 1.959964, np.nan], rtol=1e-6)
    assert not found.converged
    assert "UserWarning: the search did not converge" in found.warnings
