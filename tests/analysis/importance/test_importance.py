import io
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import simsweep
from simsweep.analysis.importance import variance_shares
from simsweep.analysis.importance.variance_shares import decompose
from support import ROOT, dataset

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

A, B = (values.ravel() for values in np.meshgrid(np.arange(4), np.arange(5), indexing="ij"))


def shares(results, measure="bias", **options):
    return simsweep.importance(results, measure, **options).set_index("term")


def exact(values, **levels):
    codes = {name: np.unique(column, return_inverse=True)[1] for name, column in levels.items()}
    found = decompose(values, sparse.csr_array((values.size, values.size)), codes)
    return {term: share.value for term, share in found.shares.items()}


def explained(values, *columns):
    """R², by least squares on indicators."""
    x = np.hstack([np.ones((values.size, 1)), *(np.equal.outer(c, np.unique(c)) for c in columns)])
    return 1 - np.var(values - x @ np.linalg.lstsq(x, values)[0]) / np.var(values)


def test_a_crossed_design_gives_the_sums_of_squares_of_an_analysis_of_variance():
    values = np.random.default_rng(0).normal(size=20)
    a, b = explained(values, A), explained(values, B)
    assert exact(values, a=A, b=B) == pytest.approx({("a",): a, ("b",): b, ("a", "b"): 1 - a - b})


def test_in_a_ragged_design_a_factor_gets_its_mean_over_all_orders_of_entry():
    rng = np.random.default_rng(0)
    cells = np.array([c for c in itertools.product(range(4), repeat=3) if c[0] <= c[1] + c[2] <= 4])
    values, expected = cells @ [1, 2, -1] + rng.normal(size=len(cells)), np.zeros(3)
    for order in itertools.permutations(range(3)):
        fits = [explained(values, *cells.T[list(order[:k])]) for k in range(4)]
        expected[list(order)] += np.diff(fits) / 6
    found = exact(values, a=cells[:, 0], b=cells[:, 1], c=cells[:, 2])
    assert [found[name,] for name in "abc"] == pytest.approx(expected)
    assert sum(found.values()) == pytest.approx(1)


def test_the_quick_way_for_crossed_designs_agrees_with_regression():
    rng = np.random.default_rng(0)
    levels = dict(zip("abc", np.indices((3, 4, 2)).reshape(3, -1), strict=True))
    y, root = rng.normal(size=24), rng.normal(size=(24, 24))
    arguments = y - y.mean(), sparse.csr_array(root @ root.T), levels
    quick, plain = variance_shares._crossed_effects(*arguments), variance_shares._ragged_effects(*arguments)
    assert quick.keys() == plain.keys()
    for term, effect in quick.items():
        np.testing.assert_allclose(effect.fitted, plain[term].fitted, atol=1e-10)
        assert effect.noise == pytest.approx(plain[term].noise)


def test_interactions_that_need_too_many_columns_stay_together(monkeypatch):
    monkeypatch.setattr(variance_shares, "_MAX_COLUMNS", 10)
    a, b, c = np.indices((3, 3, 3)).reshape(3, -1)[:, 1:]
    values = np.random.default_rng(0).normal(size=26)
    assert exact(values, a=a, b=b, c=c)[()] == pytest.approx(1 - explained(values, a, b, c))


@pytest.mark.slow
@pytest.mark.parametrize("ragged", [False, True])
def test_noise_is_taken_out_although_the_estimators_share_their_data(ragged):
    # Enough scenarios that the effects always show: shares that are given only in lucky runs are biased.
    a, b = np.indices((4, 25)).reshape(2, -1)
    kept = b >= 3 * a if ragged else slice(None)
    a, b = a[kept], b[kept]
    means = 0.1 * a[:, None] + np.array([0, 0.1])
    true = exact(means.ravel(), a=a.repeat(2), b=b.repeat(2), estimator=np.tile([0, 1], a.size))
    found = []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        noise = rng.normal(size=(a.size, 1, 150)) + 0.2 * rng.normal(size=(a.size, 2, 150))
        found.append(shares(dataset(means[..., None] + noise, truth=0, a=a, b=b)))
    found = pd.concat(found)
    assert found["share"].notna().all()
    assert found["noise"].mean() > 0.25
    for term in ("a", "estimator"):
        own = found.loc[term]
        assert abs(own["share"].mean() - true[term,]) < 3.5 * own["share"].sem()
        slack = 1 + 3.5 / np.sqrt(2 * 24)
        assert 1 / slack < own["mcse"].mean() / own["share"].std() < np.sqrt(2) * slack


def test_a_measure_that_varies_only_by_noise_has_no_shares():
    found = simsweep.importance(dataset(np.random.default_rng(0).normal(size=(20, 3, 50)), a=A, b=B))
    assert found[["measure", "term", "noise"]].values.tolist() == [["rmse", "", 1]]
    assert found["share"].isna().all()


def test_a_factor_that_follows_another_has_no_share_and_a_swept_option_has_one():
    estimates = A[:, None, None] + np.array([0, 3.0])[:, None] + np.zeros(2)
    results = dataset(estimates, estimators=["m[k=1]", "m[k=2]"], a=A, twice=2 * A, b=B)
    results.attrs["estimators"] = {f"m[k={k}]": {"group": "m", "swept": {"k": k}} for k in (1, 2)}
    found = shares(results)["share"]
    assert found[found > 1e-9].to_dict() == pytest.approx({"k": 2.25 / 3.5, "a": 1.25 / 3.5})


def test_the_command_prints_the_shares_of_a_released_store(cli):
    store = ROOT / "tests/release/recorded/store.zarr"
    status, out, _ = cli("importance", store, "--measure", "mean", "--where", "parameter=sigma")
    assert (status, "Shares of the variation in the mean of sigma" in out) == (0, True), out
    out = cli("importance", store, "--measure", "mean", "--format", "csv")[1]
    pd.testing.assert_frame_equal(
        pd.read_csv(io.StringIO(out)).fillna({"term": ""}), simsweep.importance(store, "mean")
    )
    status, _, err = cli("importance", store, "--where", "model=ma1")
    assert (status, "no variation to share out" in err) == (2, True)
