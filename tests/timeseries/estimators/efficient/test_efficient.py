import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, signal

from simsweep import BlockModel, InputError
from simsweep.timeseries.estimators import METHODS
from simsweep.timeseries.estimators.efficient import inference, search, simulations
from simsweep.timeseries.estimators.efficient.features import tune_features
from simsweep.timeseries.estimators.efficient.steps import damped_step, nearest_edge
from simsweep.timeseries.estimators.series_checks import FitError
from simsweep.timeseries.models import MODELS
from simsweep.timeseries.models.block_model import family_of_block_model
from simsweep.timeseries.numerics.box import Axis, Box

PHI = (-0.95, 0.95)


def fit(family, x, seed=0, method="ecf_efficient", **options):
    if isinstance(family, BlockModel):
        family = family_of_block_model(family, "own")
    family = MODELS[family].family if isinstance(family, str) else family
    return METHODS[method].bind(family, METHODS[method].options(**options))(x, np.random.default_rng(seed))


def ar(noise, phi):
    return signal.lfilter([1], [1, -phi], noise)


def noise(n=300, seed=0):
    return np.random.default_rng(seed).standard_normal(n)


def assert_recovers(result, **truth):
    assert (result.converged, result.message) == (True, ""), result
    for name, value in truth.items():
        assert abs(result.estimate[name] - value) < 4 * result.std_error[name] < 1, result


def plain_features(x, features):
    """The formulas in the docstring of features.py, in double precision."""

    def lagged(values, lag):
        return np.concatenate([np.zeros(lag), values[: values.size - lag]])

    def harmonics(values):
        return [wave(k * np.arctan(values / 3)) for k in (1, 2, 4, 8) for wave in (np.sin, np.cos)]

    lags, slopes, intercept, scale = features.predictor
    v = (x - features.location) / features.scale
    predicted = sum(slope * lagged(np.clip(v, -4, 4), lag) for lag, slope in zip(lags, slopes, strict=True))
    e = (v - intercept - predicted) / scale
    q = e**2 / (1 + e**2 / 25)
    usual = features.centres[17]
    h = 1 + 0.75 * signal.lfilter([0, 0.12], [1, -0.88], q - usual) / usual
    signals = (
        np.array([np.ones(x.size), *harmonics(v), *harmonics(e / np.sqrt(h)), q])
        - features.centres[:18, None]
    )
    signals = [*signals, signals[10] / h]
    return [
        np.mean(signals[f.present] * signal.lfilter([1], [1, -f.rate], lagged(signals[f.past], f.lag)))
        for f in features.table
    ]


def test_the_compiled_features_are_the_plain_formulas():
    rng = np.random.default_rng(0)
    series = signal.lfilter([1], [1, -0.5, *[0] * 10, -0.4], rng.standard_t(2, (501, 4)), axis=0)
    features = tune_features(series[:, 0])
    assert {1, 12} <= set(features.predictor.lags)
    expected = [plain_features(x, features) for x in series.T]
    np.testing.assert_allclose(features(series), expected, rtol=1e-3, atol=2e-5)
    series[7, 1], series[9, 2], series[3, 3] = np.nan, np.inf, 1e300
    assert np.isfinite(features(series)).all(axis=1).tolist() == [True, False, False, True]


def test_noise_that_is_drawn_again_gives_the_same_features_as_noise_that_is_kept(monkeypatch):
    def values():
        family = MODELS["ar1"].family
        sample = simulations.SimulatedSample(
            family, tune_features(noise(50)), 50, 600, np.random.default_rng(1)
        )
        return sample.at([(0.5, 1), (0.1, 2)])

    kept = values()
    monkeypatch.setattr(simulations, "_MAX_NUMBERS_KEPT", 0)
    np.testing.assert_array_equal(values(), kept)
    assert len(np.unique(kept[0], axis=0)) == 600


@pytest.mark.parametrize(
    ("model", "n", "truth"),
    [
        ("poisson_ar", 400, (-0.613, 0.5, 1.236)),
        ("stochastic_volatility", 1000, (-0.9, 0.95, 0.26)),
        ("garch", 1000, (0.2, 0.3, 0.5)),
        ("arfima", 400, (0.2, 1.0)),
    ],
)
def test_the_simulator_alone_comes_close_to_the_mle(model, n, truth):
    """At an RMSE ratio of 1.1, the two differ with an sd of 0.46 standard errors."""
    x = MODELS[model].generate(np.random.default_rng(3), n, *truth)
    bare = replace(MODELS[model].family, start=None, moments=None, chf=None, likelihood=None)
    ours, exact = fit(bare, x), fit(model, x, method="mle", std_errors=True)
    assert ours == fit(model, x)
    for name, value in exact.estimate.items():
        assert abs(ours.estimate[name] - value) < 4 * 0.46 * exact.std_error[name]
        assert 0.6 < ours.std_error[name] / exact.std_error[name] < 1.6
        assert ours.interval[name][0] < ours.estimate[name] < ours.interval[name][1]


def test_options_fix_a_parameter_set_the_level_and_drop_the_errors():
    x = ar(noise(), 0.5)
    usual, narrow = (fit("ar1", x, fixed={"sigma": 1.0}, level=level) for level in (0.95, 0.5))
    assert list(usual.estimate) == ["phi"]
    assert (narrow.level, np.ptp(narrow.interval["phi"])) == pytest.approx(
        (0.5, np.ptp(usual.interval["phi"]) * 0.674 / 1.96), rel=0.1
    )
    bare = fit("ar1", x, fixed={"sigma": 1.0}, std_errors=False)
    assert (bare.estimate, bare.p_value, bare.std_error, bare.interval) == (
        usual.estimate,
        usual.p_value,
        {},
        {},
    )


def test_an_interval_reaches_further_on_the_side_where_the_standard_error_grows():
    result = fit("ar1", ar(noise(150), 0.93))
    (lower, upper), phi = result.interval["phi"], result.estimate["phi"]
    assert phi - lower > 1.2 * (upper - phi)


def test_a_strong_season_fails_the_test_of_fit_and_widens_the_errors():
    rng = np.random.default_rng(0)
    result = fit("poisson_ar", rng.poisson(np.exp(0.5 + np.sin(2 * np.pi * np.arange(400) / 12))))
    assert result.p_value["fit"] < 0.001
    assert "does not fit" in result.message
    assert result.fitted.widening > 1.5


def test_p_values_are_shares_of_the_simulated_distances_and_fall_on_beyond_them():
    simulated = np.random.default_rng(0).chisquare(40, 999)
    assert inference.p_value(np.sort(simulated)[-99], simulated) == 0.1
    beyond = [inference.p_value(distance, simulated) for distance in (70, 90, 200)]
    assert 0.01 > beyond[0] > beyond[1] > beyond[2] > 0


@pytest.mark.parametrize(
    ("simulate", "names"),
    [
        (lambda noise, a, b, phi: a * b * ar(noise, phi), "a, b"),
        (lambda noise, a, b, phi: np.floor(a * b * ar(noise, phi)), "a, b"),
        (lambda noise, a, b, phi: a * ar(noise, phi), "b"),
    ],
)
def test_parameters_that_the_data_cannot_identify_are_named(simulate, names):
    model = BlockModel(simulate, {"a": (0.1, 5), "b": (0.1, 5), "phi": PHI}, burn_in=30)
    result = fit(model, simulate(noise(), 1.0, 2.0, 0.5))
    assert result.message == f"the data do not identify {names}"
    assert result.std_error["b"] > 1
    assert abs(result.estimate["phi"] - 0.5) < 4 * result.std_error["phi"] < 0.4


def test_an_estimate_on_a_bound_or_at_the_edge_of_the_model_is_flagged():
    x = ar(noise(), 0.8)
    bounded = fit(BlockModel(lambda noise, s, phi: s * ar(noise, phi), {"s": (0.1, 5), "phi": (0, 0.6)}), x)
    assert (bounded.on_bound, bounded.estimate["phi"]) == (["phi"], pytest.approx(0.6))

    def simulate(noise, s, phi):
        return s * ar(noise, phi) if s + phi < 1.65 else np.nan

    edged = fit(BlockModel(simulate, {"s": (0.1, 5), "phi": PHI}), x)
    assert edged.on_bound == ["s", "phi"]
    assert sum(edged.estimate.values()) == pytest.approx(1.65, abs=0.02)


def test_a_step_slides_along_the_edge_of_the_model():
    box, point = Box([Axis(0, 1, 0.1)] * 2), np.array([0.2, 0.7])
    edge = nearest_edge(point, lambda at: at.sum() < 1, box)
    assert edge == pytest.approx([10, 10], rel=0.02)
    slopes, residuals = np.array([[30.0, 5, 0], [0, 20, 10]]), np.array([15.0, 1, 1])
    expected = optimize.minimize(
        lambda step: np.sum((residuals - step @ slopes) ** 2) + 16 * step @ step,
        np.zeros(2),
        constraints={"type": "ineq", "fun": lambda step: 0.8 - edge @ step},
    )
    assert damped_step(point, slopes, residuals, 16, box, edge) == pytest.approx(expected.x, abs=1e-3)


def test_explosive_regions_errors_heavy_tails_and_a_season_do_not_defeat_the_search():
    wide = BlockModel(
        lambda noise, s, phi: s * ar(noise, phi), {"s": (1e-3, 1e3), "phi": (-3, 3)}, burn_in=50
    )
    assert_recovers(fit(wide, 0.02 * ar(noise(), 0.8)), s=0.02, phi=0.8)
    raising = BlockModel(lambda noise, phi: math.sqrt(1 - phi**2) * ar(noise, phi), {"phi": (-2, 2)})
    assert_recovers(fit(raising, 0.6 * ar(noise(), 0.8)), phi=0.8)
    cauchy = BlockModel(lambda noise, phi: ar(noise[0] / noise[1], phi), {"phi": PHI}, sources=2)
    assert_recovers(fit(cauchy, ar(noise() / noise(seed=1), 0.6)), phi=0.6)

    def yearly(noise, phi):
        return signal.lfilter([1], [1, *[0] * 11, -phi], noise)

    assert_recovers(fit(BlockModel(yearly, {"phi": PHI}), yearly(noise(), 0.6)), phi=0.6)


def test_a_search_that_ends_in_the_wrong_place_starts_again(monkeypatch):
    """The distance has a false minimum at c = -1, where the first round of points is made to start."""
    model = BlockModel(lambda noise, c: ar(noise, 0.3 + 0.4 * c - 0.6 * (c**2 - 1) ** 2), {"c": (-1.2, 0.9)})
    x, spread = ar(noise(), 0.42), search.MultistageSearch._spread_points
    monkeypatch.setattr(
        search.MultistageSearch,
        "_spread_points",
        lambda self, effort: spread(self, effort) if effort > 1 else [np.array([-0.4])],
    )
    result = fit(model, x)
    assert (result.estimate["c"] > 0.5, result.message) == (True, "")
    monkeypatch.setattr(search, "_RESTART_EFFORTS", ())
    assert "the search missed" in fit(model, x).message


def test_a_simulator_that_works_nowhere_says_why():
    with pytest.raises(FitError, match="simulates NaN"):
        fit(BlockModel(lambda noise, a: np.nan, {"a": (0, 1)}), noise())
    with pytest.raises(FitError, match="raises ValueError: math domain|raises ValueError: expected"):
        fit(BlockModel(lambda noise, a: math.sqrt(-a) * noise, {"a": (1, 2)}), noise())
    with pytest.raises(InputError, match="must return an array of shape"):
        fit(BlockModel(lambda noise, a: noise[0], {"a": (0, 1)}), noise())
