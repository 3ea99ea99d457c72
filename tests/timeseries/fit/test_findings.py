"""`fit` says when a fit is not to be trusted."""

import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_rgba

import simsweep
from simsweep.analysis.plots import style
from simsweep.timeseries.fit import diagnostics
from simsweep.timeseries.models import MODELS
from support import shared

QUICK = {"simulated_series": 500}


def seasonal(n=240):
    return np.random.default_rng(0).poisson(np.exp(0.5 + np.sin(2 * np.pi * np.arange(n) / 12)))


def counts():
    return MODELS["poisson_ar"].generate(np.random.default_rng(0), 240, 0.15, 0.5, 0.8)


def normal():
    return np.random.default_rng(0).normal(size=100)


def missed(figure):
    """By panel's title, the number of points outside the model's band."""
    return {
        axes.get_title(): sum(
            len(points.get_offsets())
            for points in axes.collections
            if tuple(points.get_facecolor()[0]) == to_rgba(style.COLOURS[1])
        )
        for axes in figure.axes
    }


@pytest.mark.parametrize(("method", "options"), [("ecf_efficient", QUICK), ("ecf_cv", {})])
def test_a_model_that_fits_gets_its_p_value_and_no_warning(method, options):
    result = simsweep.fit(counts(), "poisson_ar", method, **options)
    assert list(result.estimate) == ["beta", "phi", "sigma"]
    assert f"Test of fit: p = {result.p_value['fit']:.2g}." in str(result)
    assert not result.warnings


def test_a_season_gets_a_warning_under_each_method_and_shows_in_the_picture():
    efficient = simsweep.fit(seasonal(), "poisson_ar", "ecf_efficient", **QUICK)
    assert "does not fit" in efficient.warnings[0]
    assert "were multiplied by" in efficient.warnings[0]
    assert any("may be far too small" in text for text in simsweep.fit(seasonal(), "poisson_ar").warnings)
    assert any("does not fit" in text for text in simsweep.fit(seasonal(), "poisson_ar", "mle").notes)
    assert missed(efficient.plot())["rank autocorrelation of values"] > 20
    assert missed(simsweep.fit(counts(), "poisson_ar", "mle").plot(kind="features"))["quantiles"] < 5


@pytest.mark.parametrize(("method", "options"), [("ecf_efficient", QUICK), ("ecf_sim", {})])
def test_parameters_that_are_not_identified_get_a_warning(method, options):
    model = simsweep.BlockModel(lambda noise, a, b: a * b * noise, {"a": (0.2, 5), "b": (0.2, 5)})
    result = simsweep.fit(normal(), model, method, **options)
    assert any("do not identify a, b" in text for text in result.warnings)


def test_an_estimate_on_a_bound_gets_a_warning():
    model = simsweep.BlockModel(lambda noise, sigma: sigma * noise, {"sigma": (1.05, 5)})
    result = simsweep.fit(normal(), model, "ecf_efficient", **QUICK)
    assert result.on_bound == ["sigma"]
    assert any("On a bound" in text for text in result.warnings)


def test_a_simulator_of_short_blocks_is_still_fitted_and_a_long_series_is_tested_in_part(monkeypatch):
    model = simsweep.BlockModel(lambda noise, sigma: sigma * noise[:, :3], {"sigma": (0.2, 5)})
    result = simsweep.fit(normal(), model)
    assert (result.p_value, result.warnings) == ({}, [])
    assert "no test of fit" in str(result)
    monkeypatch.setattr(diagnostics, "MAX_TESTED_LENGTH", 50)
    assert "the last 50 values" in str(simsweep.fit(normal(), "ar1", "mle"))


def test_the_level_reaches_the_intervals_and_a_users_own_p_values_and_level_are_shown():
    wide, narrow = (simsweep.fit(normal(), "ar1", "ecf_efficient", level=p, **QUICK) for p in (0.95, 0.5))
    assert np.ptp(narrow.interval["phi"]) < 0.4 * np.ptp(wide.interval["phi"])

    def own(data):
        return simsweep.Result({"mu": 0}, interval={"mu": (-1, 1)}, level=0.9, p_value={"zero": 0.25})

    result = simsweep.fit(normal(), method=own)
    assert (result.estimate, result.level, result.p_value) == ({"mu": 0}, 0.9, {"zero": 0.25})


def test_the_encoding_is_the_files_unless_a_users_method_has_that_option(cli):
    Path("x.csv").write_bytes("\n".join(["цена;объём", *(f"{v:.3f};1" for v in normal())]).encode("koi8-r"))
    status, out, _ = cli(
        *("fit", "x.csv", "--model", "ar1", "--method", "ecf_efficient", "--option", "simulated_series=250"),
        *("--column", "цена", "--encoding", "koi8-r", "--json", "--plot", "features.png"),
    )
    assert (status, list(json.loads(out)["p_value"])) == (0, ["fit"])
    assert Path("features.png").stat().st_size > 10_000
    result = simsweep.fit(normal(), method=lambda data, encoding: {"size": len(encoding)}, encoding="onehot")
    assert result.estimate == {"size": 6}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "model"), [("polio.csv", "poisson_ar"), ("pound_dollar.csv", "stochastic_volatility")]
)
def test_on_real_series_the_seed_hardly_matters_and_the_mle_is_near(file, model):
    exact = simsweep.fit(shared(file), model, "mle")
    fits = [simsweep.fit(shared(file), model, "ecf_efficient", seed=seed) for seed in range(4)]
    for name, value in exact.estimate.items():
        estimates = np.array([fit.estimate[name] for fit in fits])
        assert np.ptp(estimates) < 0.5 * fits[0].std_error[name]
        assert abs(estimates.mean() - value) < exact.std_error[name]
