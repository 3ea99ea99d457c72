import numpy as np
import pytest
from scipy import linalg, special, stats

from benchmarks import literal
from simsweep import empirical_chf
from simsweep.timeseries.models import MODELS, arfima
from simsweep.timeseries.models.poisson_inversion import count_simulator, step_log_rate

CASES = [
    ("ar1", (0.8, 1.5), {}),
    ("arfima", (0.4, 1.2), {}),
    ("arfima", (-0.3, 1.0), {"noise": "laplace"}),
    ("arfima", (0.2, 2.0), {"noise": "student_t", "df": 10}),
    ("arfima", (0.1, 1.0), {"simulation": "truncated", "burn_in": 300}),
    ("poisson_ar", (0.15, 0.9, 0.312), {}),
    ("poisson_ar", (5.0, -0.5, 0.2), {}),
    ("stochastic_volatility", (-1.0, 0.7, 0.4), {}),
]


def assert_moments(blocks, mean, covariance):
    """Within 4.5 Monte Carlo errors, from the first value on."""
    centred = blocks - mean
    for values, expected in ((centred, 0), (centred[:, :, None] * centred[:, None, :], covariance)):
        assert (
            np.abs(values.mean(axis=0) - expected) < 4.5 * values.std(axis=0) / np.sqrt(len(blocks))
        ).all()


@pytest.mark.parametrize(("name", "theta", "factors"), CASES)
def test_generated_series_and_simulated_blocks_have_the_models_moments(name, theta, factors):
    model, rng = MODELS[name], np.random.default_rng(1)
    values = dict(zip(model.family.parameters, theta, strict=True)) | factors
    assert_moments(
        np.array([model.generate(rng, n=4, **values) for _ in range(6000)]), *model.family.moments(theta, 4)
    )
    blocks = model.family.simulator(rng.standard_normal((model.family.sources, 4, 100_000)))(theta)
    assert_moments(blocks.T, *model.family.moments(theta, 4))


@pytest.mark.parametrize(
    ("name", "theta"),
    [("ar1", (0.5, 1.0)), ("poisson_ar", (-0.613, 0.9, 0.622)), ("poisson_ar", (0.15, -0.5, 0.619))],
)
@pytest.mark.parametrize("length", [1, 3, 5])
def test_the_exact_chf_is_that_of_simulated_blocks(name, theta, length):
    family, rng = MODELS[name].family, np.random.default_rng(2)
    blocks = family.simulator(rng.standard_normal((family.sources, length, 200_000)))(theta).T
    t = rng.normal(size=(12, length)) * np.geomspace(0.01, 1, 12)[:, None]
    exact = family.chf(theta, t)
    assert (
        np.abs(exact - empirical_chf(blocks, t)) < 4 * np.sqrt((1 - np.abs(exact) ** 2) / len(blocks))
    ).all()


@pytest.mark.parametrize("d", [-0.49, 0.0, 0.25, 0.49])
def test_arfima_is_the_cholesky_factor_or_the_ma_filter_times_the_noise(d):
    noise = np.random.default_rng(3).standard_normal(300)
    exact = arfima.generate(np.random.default_rng(3), 300, d, 2.0)
    np.testing.assert_allclose(
        exact, np.linalg.cholesky(literal.arfima_covariance(d, 2, 300)) @ noise, atol=1e-9
    )
    truncated = arfima.generate(np.random.default_rng(3), 100, d, simulation="truncated", burn_in=200)
    weights = special.binom(-d, np.arange(300)) * (-1.0) ** np.arange(300)
    np.testing.assert_allclose(truncated, np.convolve(weights, noise)[200:300], atol=1e-10)


@pytest.mark.parametrize("n", [5, 400, 1600])
@pytest.mark.parametrize("value", [-0.45, 0.0, 0.45])
def test_gaussian_likelihoods_are_the_dense_ones(n, value):
    x = np.random.default_rng(4).normal(size=n)
    ar = linalg.toeplitz(1.69 * value ** np.arange(n) / (1 - value**2))
    for name, covariance in (("arfima", literal.arfima_covariance(value, 1.3, n)), ("ar1", ar)):
        found = MODELS[name].family.likelihood(x)((value, 1.3))
        assert found == pytest.approx(literal.gaussian_log_likelihood(x, covariance), rel=1e-10)


@pytest.mark.parametrize(
    ("name", "x", "density"),
    [
        ("poisson_ar", [0, 4, 1], lambda x, eta: stats.poisson.pmf(x, np.exp(eta))),
        ("stochastic_volatility", [0.1, -2.5, 0.7], lambda x, eta: stats.norm.pdf(x, 0, np.exp(eta / 2))),
    ],
)
def test_the_grid_filter_is_the_integral_over_the_latent_path(name, x, density):
    x, (beta, phi, sigma) = np.array(x, dtype=float), (0.2, 0.7, 0.5)
    nodes, weights = np.polynomial.hermite_e.hermegauss(50)
    z = np.stack(np.meshgrid(nodes, nodes, nodes), axis=-1).reshape(-1, 3)
    w = np.prod(np.meshgrid(weights, weights, weights), axis=0).ravel() / weights.sum() ** 3
    eta = beta + z @ np.linalg.cholesky(linalg.toeplitz(sigma**2 / (1 - phi**2) * phi ** np.arange(3))).T
    family, each = MODELS[name].family, density(x, eta)
    assert family.likelihood(x)((beta, phi, sigma)) == pytest.approx(np.log(w @ each.prod(axis=1)), abs=1e-5)
    if family.pair_likelihood:
        np.testing.assert_allclose(
            family.pair_likelihood(x)((beta, phi, sigma)), np.log(w @ (each[:, 1:] * each[:, :-1])), atol=1e-5
        )


def poisson_quantiles(log_rate, normal):
    return count_simulator(np.array([log_rate, normal]))((0.0, 0.0, 1.0))


def test_poisson_quantiles_are_scipys_from_tiny_rates_to_huge():
    rng = np.random.default_rng(5)
    log_rate = np.r_[rng.uniform(np.log(1e-8), np.log(1e6), 30_000), rng.uniform(-1, 4, 30_007)][None]
    normal = rng.normal(size=log_rate.shape) * rng.choice([1, 1.3], log_rate.shape)
    uniform = special.ndtr(normal)
    np.testing.assert_array_equal(
        poisson_quantiles(log_rate, normal), stats.poisson.ppf(uniform, np.exp(log_rate))
    )


def test_poisson_quantiles_are_right_just_beside_each_step():
    rate, k, gap = (a.ravel() for a in np.meshgrid(np.geomspace(0.5, 25, 200), range(8), [1e-9, 1e-7, 1e-5]))
    for side, expected in ((-1, k), (1, k + 1)):
        edge = stats.poisson.cdf(k, rate)
        uniform = edge + side * gap * np.minimum(edge, 1e4 * (1 - edge))
        found = poisson_quantiles(np.log(rate)[None], special.ndtri(uniform)[None])
        np.testing.assert_array_equal(found[0], expected)


def test_the_table_of_steps_never_settles_a_close_call_wrongly():
    gaps = np.geomspace(1e-6, 2e-3, 20)  # the table's unit is 2.4e-4
    z, k, gap = (a.ravel() for a in np.meshgrid(np.linspace(-4.2, 4.2, 401), range(18), np.r_[-gaps, gaps]))
    found = poisson_quantiles((step_log_rate(k, z) + gap)[None], z[None])[0]
    np.testing.assert_array_equal(found, k + (gap > 0))
    np.testing.assert_array_equal(
        found[::97], stats.poisson.ppf(special.ndtr(z[::97]), np.exp(step_log_rate(k, z) + gap)[::97])
    )
