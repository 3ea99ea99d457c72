import tracemalloc

import numpy as np
import pandas as pd
import pytest

import simsweep
from simsweep.analysis.measures import sample
from simsweep.analysis.summary.dataset import influences
from tests.analysis.made import assert_errors_match_the_spread, fits, prose, stored, values, vector


def dependent(studies, replications, elements, seed=0):
    rng = np.random.default_rng(seed)
    shape = studies, 2, replications, elements
    shared = rng.normal(size=(studies, 1, replications, 1))
    x = 1.2 + (shared + 0.5 * rng.normal(size=(*shape[:3], 1)) + 0.5 * rng.normal(size=shape)) * [
        [[1]],
        [[1.2]],
    ]
    se = np.sqrt(rng.chisquare(20, (*shape[:3], 1)) / 20)
    return fits(vector("b", elements), 1, estimate=x, std_error=se, p_value=np.exp(-(x**2)))


def test_a_pooled_mean_is_that_of_each_replication_s_own_figure():
    results = dependent(2, 30, 5)
    each = ((results["estimate"] - 1) ** 2).mean("parameter")
    summary = simsweep.summarize(results, "mse", pool=True).sel(parameter="b", measure="mse")
    np.testing.assert_allclose(summary["value"], each.mean("replication"))
    np.testing.assert_allclose(summary["mcse"], each.std("replication", ddof=1) / 30**0.5)
    assert "Figures of b are averages over the elements" in prose(results, pool=True)


def test_each_pooled_error_matches_the_spread_over_repeated_studies():
    results = dependent(300, 300, 3)
    results["estimate"].values[np.random.default_rng(1).random(results["estimate"].shape) < 0.1] = np.nan
    summary = simsweep.summarize(results, reference="a", pool=True).sel(estimator="b")
    assert_errors_match_the_spread(summary.drop_sel(measure=["seconds", "bound_rate", "failure_rate"]))


def test_the_pooled_error_of_size_adjusted_power_matches_the_spread_over_repeated_studies():
    rng, studies = np.random.default_rng(0), 300
    z = rng.normal(size=(2 * studies, 1, 600, 1)) + 0.5 * rng.normal(size=(2 * studies, 1, 600, 2))
    z[1::2] += 2
    factors = {"k": np.repeat(range(studies), 2), "d": [0, 2] * studies}
    results = fits(vector("b", 2), factors=factors, p_value=1 / (1 + np.exp(z)))
    options = {"null_scenario": {"d": 0}, "where": {"d": 2}, "alpha": 0.1, "pool": True}
    assert_errors_match_the_spread(simsweep.summarize(results, "size_adjusted_power", **options))


def test_a_user_s_measure_is_pooled_with_its_dependence():
    measures = {"own": lambda x, truth: np.mean(x - truth), "bias": "bias"}
    summary = simsweep.summarize(dependent(1, 200, 4), measures, pool=True, where={"estimator": "a"})
    own, exact = summary["mcse"].values.ravel()
    assert own == pytest.approx(exact, rel=4 / np.sqrt(2 * 200))


@pytest.mark.parametrize("pool", [False, True])
@pytest.mark.parametrize("numbers", [20, 60, 400])
def test_no_figure_depends_on_the_size_of_the_slabs(monkeypatch, pool, numbers):
    results = dependent(3, 20, 7).assign_coords(
        parameter=["b[0]", "s", "b[1]", "g[0]", "b[2]", "g[1]", "b[3]"]
    )
    options = {"reference": "b", "null_scenario": {"k": 1}, "alpha": 0.2, "pool": pool}
    whole = simsweep.summarize(results, **options)
    monkeypatch.setattr(sample, "MAX_NUMBERS_AT_ONCE", numbers)
    in_blocks = simsweep.summarize(results, **options)
    for name in ("value", "mcse", "replications", "reported"):
        np.testing.assert_allclose(in_blocks[name], whole[name], atol=1e-12)
    assert whole.sel(parameter="s")["mcse"].equals(
        simsweep.summarize(results, **options | {"pool": False}).sel(parameter="s")["mcse"]
    )


def test_a_long_vector_needs_little_memory_beyond_its_estimates(monkeypatch):
    monkeypatch.setattr(sample, "MAX_NUMBERS_AT_ONCE", 1 << 14)
    results = fits(
        vector("b", 2000), 0, estimate=np.random.default_rng(0).normal(size=(1, 1, 1000, 2000)), std_error=1
    )
    tracemalloc.start()
    simsweep.table(results, pool=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < results["estimate"].nbytes / 2


def test_influences_give_the_error_of_a_paired_difference():
    results = dependent(2, 40, 3)
    ((_, parts),) = influences(results, "bias")
    paired = simsweep.summarize(results, "bias_difference")["mcse"][:, 1, :, 0]
    np.testing.assert_allclose(np.sqrt(((parts[:, 1] - parts[:, 0]) ** 2).sum(axis=-1)), paired)


def test_a_pooled_vector_has_only_the_elements_that_its_scenario_has():
    results = fits(vector("b", 2), 0, estimate=[[[[1, 3], [1, 3]]], [[[5, np.nan], [5, np.nan]]]])
    assert values(results, "bias", "k", pool=True) == {"0": 2, "1": 5}
    assert values(results, "failure_rate", "k", pool=True) == {"0": 0, "1": 0}


def curve(at, name="t"):
    return [pd.Series(np.array(at) + shift, pd.Index(at, name=name)) for shift in (-1, 1)]


def test_the_integrated_mse_is_the_trapezoid_rule_over_each_estimator_s_own_grid():
    grids = [0, 0.1, 2], [2, 0, 1]
    results = stored([list(map(curve, grids))], pd.Series(0.0, [0, 0.1, 1, 2]))
    summary = simsweep.summarize(results, "integrated_mse,mse")
    for e, at in enumerate(map(np.sort, grids)):
        each = [np.trapezoid((at + shift) ** 2, at) for shift in (-1, 1)]
        assert summary["value"].values[0, e, 0] == pytest.approx([np.mean(each), np.mean(at**2 + 1)])
        assert summary["mcse"].values[0, e, 0, 0] == pytest.approx(np.std(each, ddof=1) / 2**0.5)
    assert "trapezoid rule" in prose(results, pool=True)


def test_pooling_keeps_a_joint_test_and_a_formula_s_interaction_apart():
    names = ["b", "b[0]", "b[1]", "g[T.b]", "g[T.b]:x"]
    results = fits(names, p_value=[[[[0, 0, 1, 0, 1]] * 2]])
    assert values(results, "rejection_rate", pool=True) == {"b": 1, "b[*]": 0.5, "g": 1, "g[T.b]:x": 0}
