"""In a space-filling design each factor gets its own share, and confounded factors are named."""

import io
import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import simsweep
from simsweep.analysis.importance.regression import SampledDesign, decompose_by_regression
from simsweep.analysis.importance.variance_shares import decompose
from simsweep.analysis.summary.design import level_codes
from support import dataset

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def shares(means, **factors):
    """The shares in a bias that has no Monte Carlo error. ``means`` is (scenario[, estimator])."""
    estimates = np.reshape(means, (len(means), -1, 1)) + np.zeros(2)
    return simsweep.importance(dataset(estimates, truth=0, **factors), "bias").set_index("term")


def caveats(means, **factors):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        shares(means, **factors)
    return " ".join(str(one.message) for one in caught)


@pytest.mark.parametrize("points", [6, 12, 20, 200])
@pytest.mark.parametrize("seed", range(3))
def test_a_factor_without_effect_gets_no_share_in_either_order(points, seed):
    dummy, sigma = np.random.default_rng(seed).uniform(1, 5, (2, points))
    first, second = shares(sigma**1.5, dummy=dummy, sigma=sigma), shares(sigma**1.5, sigma=sigma, dummy=dummy)
    assert first["share"]["sigma"] > (0.98 if points > 6 else 0.9) and first["share"]["dummy"] < 0.1 / points
    assert first["share"]["sigma"] == pytest.approx(second["share"]["sigma"])


@pytest.mark.parametrize("form", ["rounded", "two levels", "text", "correlated", "absent"])
def test_other_kinds_of_idle_factor_get_none_either(form):
    rng = np.random.default_rng(1)
    n, other = np.exp(rng.uniform(2.5, 6, 60)), rng.uniform(size=60)
    idle = {
        "rounded": (other * 30).round(),
        "two levels": other.round(),
        "text": rng.choice(["a", "b", "c"], 60).astype(object),
        "correlated": np.log(n) + 2 * other,
        "absent": np.where(other < 0.3, np.nan, other),
    }[form]
    found = shares(n**-0.5, idle=idle, n=n)["share"]
    assert found["n"] > 0.99 and found["idle"] < 0.002


def test_the_cause_may_be_the_factor_with_few_levels():
    rng = np.random.default_rng(1)
    arm = rng.integers(0, 2, 30)
    assert shares(arm, dummy=rng.uniform(size=30), arm=arm)["share"]["arm"] == pytest.approx(1)


def test_the_shares_are_those_of_the_function_over_the_whole_ranges():
    from scipy.stats import qmc

    x = 2 * qmc.Sobol(4, seed=1).random(256).T - 1
    sign = np.array([-1, 1])
    means = (x[0] + 2 * x[1] ** 2 + 2 * x[0] * x[2])[:, None] + (0.5 + x[2][:, None]) * sign
    variances = {"a": 1 / 3, "b": 16 / 45, "a:c": 4 / 9, "estimator": 1 / 4, "c:estimator": 1 / 3}
    found = shares(means, **dict(zip("abcd", x, strict=True)))["share"]
    expected = {term: variance / sum(variances.values()) for term, variance in variances.items()}
    assert found[found > 0.002].to_dict() == pytest.approx(expected, abs=0.01)


def test_in_a_crossed_design_the_regression_is_the_analysis_of_variance():
    rng = np.random.default_rng(0)
    cells = pd.DataFrame(itertools.product(range(30), range(3), range(2)), columns=["a", "b", "c"])
    values = (cells["a"] / 10 * (cells["b"] - 1) + cells["a"] / 7 + cells["c"]).to_numpy()
    covariance = sparse.csr_array((180, 180))
    plain = decompose(values, covariance, {name: level_codes(cells[name])[0] for name in cells}).shares
    design = SampledDesign(cells.iloc[(order := rng.permutation(180))], list(cells), ["a"])
    fitted = decompose_by_regression(values[order], covariance, design).shares
    for term, share in plain.items():
        assert fitted[term].value == pytest.approx(share.value, abs=1e-9)


def test_noise_is_taken_out_and_the_errors_match_the_spread():
    a, b = np.random.default_rng(0).uniform(size=(2, 60))
    means = (0.4 * a + 0.2 * b)[:, None] + np.array([0, 0.1])
    true, found = shares(means, a=a, b=b)["share"], []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        noise = rng.normal(size=(60, 1, 150)) + 0.2 * rng.normal(size=(60, 2, 150))
        found.append(simsweep.importance(dataset(means[..., None] + noise, truth=0, a=a, b=b), "bias"))
    found = pd.concat(found).set_index("term")
    assert found["noise"].mean() > 0.2
    for term in ("a", "b", "estimator"):
        own, slack = found.loc[term], 1 + 3.5 / np.sqrt(2 * 19)
        assert abs(own["share"].mean() - true[term]) < 3.5 * own["share"].sem()
        assert 1 / slack < own["mcse"].mean() / own["share"].std() < np.sqrt(2) * slack


def test_too_few_points_are_refused():
    x = np.random.default_rng(1).uniform(size=(4, 8))
    with pytest.raises(simsweep.InputError, match=r"8 combinations of a, b, c, d are too few.*at least 10"):
        shares(x[0], **dict(zip("abcd", x, strict=True)))


N, P = (values.ravel() for values in np.meshgrid(np.arange(1, 7), np.arange(10, 16)))
STEPS = np.arange(1.0, 9)


@pytest.mark.parametrize(
    "factors, dependent",
    [
        ({"n": STEPS, "p": STEPS**3}, "p"),
        ({"n": STEPS[:3], "p": STEPS[[1, 2, 0]]}, "p"),
        ({"n": np.array(list("abcdefgh"), dtype=object), "p": STEPS % 3 + STEPS / 10}, "p"),
        ({"ratio": np.sin(P / N), "n": N, "p": P}, "ratio"),
        ({"n": np.sin(P / N), "p": np.cos(P * N), "total": np.sin(P / N) + np.cos(P * N)}, "total"),
    ],
)
def test_a_factor_that_follows_from_others_is_named_beside_their_shares(factors, dependent):
    found = shares(factors["p"], **factors)
    assert dependent not in found.index and found["confounded_with"]["n"] == dependent
    assert f"The effect of {dependent} cannot be told from that of n" in caveats(factors["p"], **factors)


def test_figures_without_a_value_are_counted():
    assert "leave out 1 figure without" in caveats(np.array([1, 2, np.nan]), n=np.arange(3))


def test_the_caveats_and_the_cautions_reach_users_of_csv(cli, monkeypatch):
    dummy, sigma = np.random.default_rng(1).uniform(1, 5, (2, 20))
    results = dataset(sigma[:, None, None] + np.zeros(2), truth=0, dummy=dummy, sigma=sigma)
    results.attrs["cautions"] = [{"kind": "file", "text": "Something is amiss.", "estimators": []}]
    monkeypatch.setattr("simsweep.cli.plotting.store_named_by", lambda store: results)
    _, out, err = cli("importance", "made.zarr", "--format", "csv")
    assert pd.read_csv(io.StringIO(out))["term"][0] == "sigma"
    assert "regression on smooth curves" in err and "Warning: Something is amiss." in err
