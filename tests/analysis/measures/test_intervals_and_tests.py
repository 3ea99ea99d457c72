import numpy as np
import pytest
from scipy import stats

import simsweep
from simsweep.analysis.measures.formulas import measure_named
from simsweep.analysis.measures.sample import FitSample
from tests.analysis.made import assert_errors_match_the_spread, csv_rows, fits, prose, values

ESTIMATES = [[[0.0, 1.7, 2.0, 2.7]]]


@pytest.mark.parametrize(("level", "covered"), [(None, 0.5), (0.9, 0.25), (0.99, 0.75)])
def test_the_level_sets_coverage_power_and_width(level, covered):
    results = fits(truth=0, estimate=ESTIMATES, std_error=1)
    found = values(results, "coverage,power,interval_width", "measure", level=level)
    width = 2 * stats.norm.ppf((1 + (level or 0.95)) / 2)
    assert found == pytest.approx({"coverage": covered, "power": 1 - covered, "interval_width": width})
    assert f"level {100 * (level or 0.95):g}%" in prose(results, level=level)


def test_degrees_of_freedom_make_t_intervals():
    results = fits(truth=0, estimate=ESTIMATES, std_error=1, degrees_of_freedom=[3, 3, np.inf, np.inf])
    width = stats.t.ppf(0.95, 3) + stats.norm.ppf(0.95)
    found = values(results, "coverage,interval_width", "measure", level=0.9)
    assert found == pytest.approx({"coverage": 0.5, "interval_width": width})
    assert "t intervals" in prose(results)


def test_an_interval_that_ends_at_the_truth_covers_and_does_not_reject():
    results = fits(truth=0, interval_lower=[[[0, -0.3]]], interval_upper=[0.3, 0])
    assert values(results, "coverage,power", "measure") == {"coverage": 1, "power": 0}


def test_the_null_value_is_what_power_tests():
    results = fits(["odds", "b[0]"], estimate=np.array(ESTIMATES)[..., None], std_error=0.2)
    assert values(results, "power") == {"odds": 0.75, "b[0]": 0.75}
    assert values(results, "power", null=2) == {"odds": 0.5, "b[0]": 0.5}
    assert values(results, "power", null={"b": 1}) == {"odds": 0.75, "b[0]": 1}
    assert "exclude 2." in prose(results, null=2)
    with pytest.raises(simsweep.InputError, match="Did you mean 'odds'"):
        simsweep.table(results, null={"odd": 1})


def with_own_intervals(half, **fields):
    estimate = np.array(ESTIMATES).repeat(2, axis=1)
    half = np.array([[np.nan], [half]])
    ends = {"interval_lower": estimate - half, "interval_upper": estimate + half}
    return fits(truth=0, estimate=estimate, std_error=1, **ends, **fields)


def test_own_intervals_keep_their_level_and_a_note_says_so(recwarn):
    results = with_own_intervals(1.8)
    assert values(results, "coverage", "estimator") == {"a": 0.5, "b": 0.5}
    assert not recwarn
    assert values(results, "coverage", "estimator", level=0.99) == {"a": 0.75, "b": 0.5}
    assert "of b are the estimator's own, and state no level, and may not have 99%" in str(
        recwarn.pop().message
    )
    stated = with_own_intervals(1.8, interval_level=[[np.nan], [0.5]])
    assert "of b are the estimator's own, and have the level 50%, not 99%" in prose(stated, level=0.99)
    assert [row["best"] for row in csv_rows(stated, measures="coverage", best="coverage", level=0.99)] == [
        "false",
        "true",
    ]


def test_an_own_interval_that_is_the_usual_one_follows_a_level_that_was_asked_for():
    results = with_own_intervals(stats.norm.ppf(0.95), interval_level=[[np.nan], [0.9]])
    assert values(results, "coverage", "estimator") == {"a": 0.5, "b": 0.25}
    assert values(results, "coverage", "estimator", level=0.99) == {"a": 0.75, "b": 0.75}


@pytest.mark.parametrize(
    "option",
    [
        {"level": 0.9},
        {"alpha": 0.1},
        {"null": 1},
        {"reference": "b"},
        {"null_scenario": {"d": 1}},
        {"pool": True},
        {"unconverged": True},
    ],
)
def test_a_summary_refuses_an_option_that_would_change_its_figures(option):
    x = np.random.default_rng(0).random((2, 2, 40, 2))
    results = fits(["b[0]", "b[1]"], 0, factors={"d": [0, 1]}, estimate=x, std_error=1, p_value=x)
    results["status"][0, 0, 0] = 2
    made = {"level": 0.8, "reference": "a", "null_scenario": {"d": 0}}
    summary = simsweep.summarize(results, **made)
    assert "level 80%" in prose(summary) == prose(summary, **made)
    with pytest.raises(simsweep.InputError, match=f"made with {next(iter(option))}="):
        simsweep.table(summary, **option)
    assert csv_rows(summary, measures="bias", level=0.9) == csv_rows(results, measures="bias")


def test_the_rejection_rate_counts_p_values_at_or_below_each_alpha():
    results = fits("t", p_value=[[[0.01, 0.02, 0.05, 0.5, np.nan]]])
    assert values(results, None, "alpha") == {"0.05": 0.75}
    assert values(results, "rejection_rate", "alpha", alpha="0.01,0.05") == {"0.01": 0.25, "0.05": 0.75}
    summary = simsweep.summarize(results, "rejection_rate,failure_rate", alpha=[0.01, 0.05])
    assert summary["value"].sel(measure="rejection_rate[0.01]").item() == 0.25
    assert summary["mcse"].sel(measure="rejection_rate[0.01]").item() == (0.25 * 0.75 / 4) ** 0.5
    assert summary["value"].sel(measure="failure_rate").item() == 0.2
    assert values(summary, "rejection_rate", "alpha", alpha=0.01) == {"0.01": 0.25}
    assert "rejection rate at 0.01 rejection rate at 0.05" in prose(summary)
    assert "alpha = 0.01 alpha = 0.05" in prose(results, alpha=[0.01, 0.05], columns="alpha")
    with pytest.raises(simsweep.InputError, match="alpha must lie between 0 and 1"):
        simsweep.table(results, alpha=5)


def test_a_factor_called_alpha_keeps_its_column():
    results = fits("t", factors={"alpha": [1, 2]}, p_value=[[[0.01, 0.5]], [[0.2, 0.5]]])
    rows = csv_rows(results, alpha=0.1)
    assert [(row["alpha"], row["test_alpha"], row["value"]) for row in rows] == [
        ("1", "0.1", "0.5"),
        ("2", "0.1", "0.0"),
    ]


def test_a_factor_called_p_value_is_no_p_value():
    results = fits(truth=0, factors={"p_value": [0.01]}, estimate=ESTIMATES)
    assert [row["measure"] for row in csv_rows(results)] == ["bias", "sd", "rmse"]
    with pytest.raises(simsweep.InputError, match="needs p-values"):
        simsweep.table(results, measures="rejection_rate")


def test_size_adjusted_power_takes_the_critical_value_of_the_matching_null_scenario():
    grid = np.arange(1, 21) / 20
    p = np.array([grid / 2, grid / 4, grid, grid / 4, grid])[:, None]
    results = fits("t", factors={"n": [10, 10, 20, 20, 30], "d": [0, 1, 0, 1, 1]}, p_value=p)
    options = {"null_scenario": {"d": 0}, "alpha": 0.1}
    summary = simsweep.summarize(results, "size_adjusted_power", **options)
    np.testing.assert_allclose(summary["value"].values.ravel(), [0.1, 0.2, 0.1, 0.4, np.nan])
    assert summary["mcse"].values[0].item() == 0
    assert values(results, "size_adjusted_power", "n", where={"d": 1}, **options) == {
        "10": 0.2,
        "20": 0.4,
        "30": None,
    }
    assert "no null scenario for 1 scenario" in prose(results, **options)
    with pytest.raises(simsweep.InputError, match="--null-scenario d=0"):
        simsweep.table(results, measures="size_adjusted_power")


def test_tied_p_values_never_push_the_adjusted_size_above_alpha():
    p = [[[0.01] + [0.1] * 3 + [1] * 16], [[0.01] * 5 + [0.1] * 15]]
    results = fits("t", factors={"d": [0, 1]}, p_value=p)
    assert values(results, "size_adjusted_power", "d", null_scenario={"d": 0}, alpha=0.1) == {
        "0": 0.05,
        "1": 0.25,
    }


def test_the_error_of_size_adjusted_power_matches_the_spread_over_repeated_studies():
    studies = 400
    z = np.random.default_rng(0).normal(size=(studies, 2, 1000)) + np.array([[0], [2]])
    p = stats.norm.sf(1.3 * z).reshape(-1, 1, 1000)  # a test that rejects too often
    results = fits("t", factors={"k": np.repeat(range(studies), 2), "d": [0, 2] * studies}, p_value=p)
    summary = simsweep.summarize(
        results, "size_adjusted_power,rejection_rate", null_scenario={"d": 0}, where={"d": 2}
    )
    assert_errors_match_the_spread(summary)
    adjusted = summary["value"].sel(measure="size_adjusted_power").values
    assert adjusted.mean() == pytest.approx(
        stats.norm.sf(stats.norm.isf(0.05) - 2), abs=4 * adjusted.std() / studies**0.5
    )


def test_a_measure_or_a_score_can_be_had_from_plain_arrays():
    arrays = {
        "status": np.array([[1, 1, 3]]),
        "p_value": np.array([[[0.01], [0.07], [0.01]]]),
        "score_value": np.array([[[9, 1], [9, 3], [9, 50]]]),
    }
    sample = FitSample.of(arrays.get, np.zeros((1, 1)), scores=["other", "loss"])
    assert np.ravel(measure_named("loss", ["loss"])(sample)).tolist() == [2, 1, 2]
    assert [measure_named("rejection_rate", alpha=alpha)(sample)[0].item() for alpha in (0.05, 0.1)] == [
        0.5,
        1,
    ]


def test_the_spec_s_settings_hold_for_csv_too_and_its_layout_does_not():
    table = {None: 2, "level": 0.9, "measures": ["power"], "where": {"k": 0}}
    results = fits(truth=0, estimate=ESTIMATES * 2, std_error=0.16, attrs={"spec": {"table": table}})
    assert values(results, "power", "k") == {"0": 0.75, "1": 0.75}
    assert values(results, "power", "k", level=0.95) == {"0": 0.5, "1": 0.5}
    assert "exclude 2." in prose(results)


@pytest.mark.parametrize("option", [{"alpha": 0.01}, {"null": 1}, {"null_scenario": {"k": 0}}])
def test_an_option_that_would_change_nothing_is_refused(option):
    with pytest.raises(simsweep.InputError, match="which this table lacks"):
        simsweep.table(fits(truth=0, estimate=ESTIMATES * 2, std_error=1), measures="coverage", **option)
