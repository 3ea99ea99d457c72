import numpy as np
import pytest
from scipy import stats

import simsweep
from simsweep.timeseries.models import MODELS
from support import STUDIES, shared

GARCH = MODELS["garch"]


def test_the_likelihood_is_the_product_of_normal_densities():
    x, (omega, alpha, beta) = np.random.default_rng(0).normal(size=50), (0.3, 0.2, 0.6)
    variances = [omega / (1 - alpha - beta)]
    for value in x[:-1]:
        variances.append(omega + alpha * value**2 + beta * variances[-1])
    expected = stats.norm.logpdf(x, scale=np.sqrt(variances)).sum()
    assert GARCH.family.likelihood(x)((omega, alpha, beta)) == pytest.approx(expected, rel=1e-12)
    assert GARCH.family.likelihood(x)((omega, 0.5, 0.5)) == -np.inf


def test_series_and_blocks_are_stationary_from_their_first_value():
    theta, rng = (0.3, 0.2, 0.5), np.random.default_rng(1)
    omega, alpha, beta = theta
    persistence, variance = alpha + beta, omega / (1 - alpha - beta)
    fourth = 3 * variance**2 * (1 - persistence**2) / (1 - persistence**2 - 2 * alpha**2)
    lag_one = omega * variance + alpha * fourth + beta * fourth / 3  # E X_1² X_2²
    generated = np.array([GARCH.generate(rng, 2, *theta) for _ in range(60_000)]).T
    noise = rng.standard_normal((1, GARCH.family.burn_in + 2, 40_000))
    for first, second in (generated, GARCH.family.simulator(noise)(theta)):
        for values, expected in ((first**2, variance), (first**4, fourth), ((first * second) ** 2, lag_one)):
            assert abs(values.mean() - expected) < 4 * values.std() / np.sqrt(values.size)
    assert GARCH.family.moments(theta, 2)[1] == pytest.approx(variance * np.eye(2))


def test_the_mark_agrees_with_rs_fgarch():
    """fGarch starts its recursion at the sample variance, which moves the estimates a little."""
    result = simsweep.fit(shared("dem2gbp.csv"), "garch", "mle", mean=-0.00619)
    for name, theirs in {"omega": 0.01076, "alpha": 0.15313, "beta": 0.80597}.items():
        assert abs(result.estimate[name] - theirs) < 0.25 * result.std_error[name]


def study(model, **factors):
    scenario = {"model": model, "grid": {"n": 100, "omega": 0.2, "alpha": 0.3, "beta": 0.5} | factors}
    return {"name": "g", "seed": 1, "replications": 2, "scenarios": [scenario], "estimators": ["mle"]}


def test_a_model_without_a_variance_is_refused():
    with pytest.raises(simsweep.InputError, match=r"alpha \+ beta is 1.1"):
        simsweep.run(study("garch", beta=0.8))


def test_a_users_model_named_garch_is_not_taken_for_the_built_in_one():
    with pytest.raises(simsweep.InputError, match="needs a known likelihood"):
        simsweep.run(study(f"{STUDIES}/garch.py:garch"))
