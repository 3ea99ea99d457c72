import numpy as np
import pytest
from scipy import linalg, stats

from benchmarks import literal
from simsweep import BlockModel
from simsweep.timeseries.estimators import METHODS
from simsweep.timeseries.models import MODELS
from simsweep.timeseries.models.block_model import family_of_block_model
from support import run

TRUTH = {
    "ar1": (0.6, 1.0),
    "arfima": (0.2, 1.0),
    "garch": (0.5, 0.4, 0.2),
    "poisson_ar": (0.5, 0.5, 0.6),
    "stochastic_volatility": (0.0, 0.7, 0.8),
}
PAIRS = [
    (model, method)
    for model in MODELS
    for method in METHODS
    if not METHODS[method].missing_part(MODELS[model].family)
]


def fit(family, method, x, seed=0, **options):
    family = MODELS[family].family if isinstance(family, str) else family
    return METHODS[method].bind(family, METHODS[method].options(**options))(x, np.random.default_rng(seed))


def assert_recovers(result, truth):
    assert result.converged
    errors = np.array(list(result.std_error.values()))
    assert (errors < 0.15).all(), result
    assert (np.abs(np.array(list(result.estimate.values())) - truth) < 4 * errors).all(), result


@pytest.mark.parametrize(("model", "method"), PAIRS)
def test_every_method_recovers_the_parameters_within_its_own_errors(model, method):
    x = MODELS[model].generate(np.random.default_rng(1), 4000, *TRUTH[model])
    assert_recovers(fit(model, method, x, std_errors=True), TRUTH[model])


@pytest.mark.parametrize("model", ["ar1", "poisson_ar"])
@pytest.mark.parametrize("method", ["ecf_sim", "ecf_cv"])
@pytest.mark.parametrize(
    "options",
    [
        {"weight": "cauchy"},
        {"weight": "laplace", "block_length": 2},
        {"weight": "gaussian", "block_length": 6},
        {"base_noise": "sobol"},
        {"one_path": True},
    ],
    ids=str,
)
def test_every_option_recovers_the_parameters(model, method, options):
    x = MODELS[model].generate(np.random.default_rng(2), 3000, *TRUTH[model])
    assert_recovers(fit(model, method, x, std_errors=True, simulated_blocks=2000, **options), TRUTH[model])


@pytest.mark.parametrize("method", ["ecf_oracle", "ecf_sim", "ecf_cv"])
def test_blocks_of_length_one_identify_the_rest_once_the_dependence_is_known(method):
    x = MODELS["ar1"].generate(np.random.default_rng(3), 3000, 0.5, 2.0)
    assert_recovers(fit("ar1", method, x, block_length=1, fixed={"phi": 0.5}, std_errors=True), [2.0])


@pytest.mark.parametrize("method", ["ecf_sim", "ecf_cv"])
def test_the_fast_fit_on_counts_is_the_literal_one(method):
    x = MODELS["poisson_ar"].generate(np.random.default_rng(4), 400, 0.15, 0.5, 0.619)
    found = list(fit("poisson_ar", method, x, seed=5).estimate.values())
    np.testing.assert_allclose(
        found, literal.fit("poisson_ar", method, x, seed=5), atol=0.01
    )  # the search's tolerance


def test_the_fast_arfima_fits_are_the_literal_ones():
    x = MODELS["arfima"].generate(np.random.default_rng(6), 400, 0.45)
    exact = literal.fit("arfima", "ecf_sim", x, seed=7, exact=True)[0]
    assert fit("arfima", "ecf_sim", x, seed=7).estimate["d"] == pytest.approx(exact, abs=1e-3)
    assert fit("arfima", "ecf_sim", x, seed=7, exact_sums=True).estimate["d"] == pytest.approx(
        exact, abs=1e-4
    )
    assert fit("arfima", "mle", x).estimate["d"] == pytest.approx(literal.arfima_mle(x), abs=3e-5)


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["gaussian", "laplace", "student_t"])
@pytest.mark.parametrize("d", np.arange(1, 10) / 20)
def test_the_fast_arfima_fit_is_within_a_thousandth_of_the_exact_minimiser(noise, d):
    factors = {
        "laplace": {"sigma": 2**0.5, "simulation": "truncated"},
        "student_t": {"sigma": 1.5**0.5, "simulation": "truncated"},
    }
    gaps = []
    for seed in range(6):
        x = MODELS["arfima"].generate(
            np.random.default_rng([seed, int(100 * d)]), 400, d, noise=noise, **factors.get(noise, {})
        )
        gaps.append(
            np.subtract(
                *(
                    fit("arfima", "ecf_sim", x, seed, exact_sums=exact).estimate["d"]
                    for exact in (False, True)
                )
            )
        )
    assert np.sqrt(np.mean(np.square(gaps))) <= 0.001


def test_sobol_noise_lessens_the_spread_from_seed_to_seed():
    x = MODELS["ar1"].generate(np.random.default_rng(8), 400, 0.5)
    spread = {
        noise: np.std(
            [fit("ar1", "ecf_sim", x, seed, base_noise=noise).estimate["phi"] for seed in range(30)]
        )
        for noise in ("random", "sobol")
    }
    assert spread["sobol"] < spread["random"] / 2


def test_standard_errors_include_the_simulation_noise():
    x = MODELS["ar1"].generate(np.random.default_rng(9), 50_000, 0.5)
    fits = [fit("ar1", "ecf_sim", x, seed, simulated_blocks=200) for seed in range(60)]
    stated = fit(
        "ar1", "ecf_sim", x[:20_000], simulated_blocks=200, std_errors=True, frequencies=128
    ).std_error["phi"]
    assert stated == pytest.approx(
        np.std([result.estimate["phi"] for result in fits]), rel=4 / np.sqrt(2 * 60)
    )


def test_an_assumed_model_converges_to_what_theory_says_of_the_wrong_model():
    """A Gaussian AR(1) fitted to pairs matches their variance, and their correlation d / (1 - d)."""
    d, pairs = 0.2, {"assume": "ar1", "block_length": 2}
    estimators = {
        "mle": {"method": "mle", "assume": "ar1", "mean": 0},
        "oracle": {"method": "ecf_oracle", **pairs},
        "sim": {"method": "ecf_sim", **pairs},
    }
    scenarios = [{"model": "arfima", "grid": {"n": 20_000, "d": d, "sigma": 2}}]
    study = {"name": "wrong", "seed": 1, "replications": 30, "scenarios": scenarios, "estimators": estimators}
    estimates = run(study)["estimate"].isel(scenario=0)
    phi, variance = d / (1 - d), literal.arfima_covariance(d, 2, 1)[0, 0]
    for name, limit in {"phi": phi, "sigma": np.sqrt(variance * (1 - phi**2))}.items():
        values = estimates.sel(parameter=name).transpose("estimator", "replication").values
        assert (np.abs(values.mean(axis=1) - limit) < 4 * stats.sem(values, axis=1)).all(), name
        assert (stats.sem(values, axis=1) < 0.01).all()


def test_a_known_parameter_is_judged_by_its_own_range():
    def conflicts(**fixed):
        return list(METHODS["ecf_sim"].options(fixed=fixed).conflicts(MODELS["garch"].family))

    assert not conflicts(beta=0.85)
    assert conflicts(beta=1.0)


def moving_average(noise, theta, sigma):
    return sigma * (noise + theta * np.roll(noise, 1, axis=1))


def moving_average_moments(length, theta, sigma):
    return 0, sigma**2 * linalg.toeplitz(np.r_[1 + theta**2, theta, np.zeros(length)][:length])


@pytest.mark.parametrize("method", ["ecf_sim", "ecf_cv"])
def test_a_simulator_and_bounds_are_enough_for_a_users_model(method):
    moments = moving_average_moments if method == "ecf_cv" else None
    model = BlockModel(
        moving_average, {"theta": (-0.95, 0.95), "sigma": (0.01, 10)}, burn_in=1, moments=moments
    )
    x = moving_average(np.random.default_rng(11).normal(size=(1, 3000)), 0.4, 1.2)[0]
    assert_recovers(fit(family_of_block_model(model, "ma"), method, x, std_errors=True), [0.4, 1.2])


def test_a_users_model_of_counts_is_searched_as_a_step_function():
    model = BlockModel(
        lambda noise, level: 1.0 * (noise < level), {"level": (-2, 2)}, start=lambda x: {"level": 0}
    )
    x = 1.0 * (np.random.default_rng(12).normal(size=3000) < 0.8)
    assert_recovers(
        fit(family_of_block_model(model, "coin"), "ecf_sim", x, block_length=1, std_errors=True), [0.8]
    )
