"""What the report claims, on made-up results whose answers are known."""

import re

import kinds_of_study as kinds
import numpy as np
import pytest
from scipy import special, stats

from simsweep.analysis.reading.selection import fits_of
from simsweep.analysis.report import significance
from simsweep.analysis.report.claims import FAMILYWISE_ERROR_RATE
from simsweep.analysis.report.contents import parameter_groups_of, topics_of
from simsweep.analysis.report.findings import findings_of
from simsweep.analysis.report.scenario_regions import ScenarioRegions
from simsweep.analysis.text.display import DisplayNames
from support import dataset
from tests.analysis.made import fits


def parts(results, **options):
    return parameter_groups_of(fits_of(results), {}, options, DisplayNames())


def findings(results, **options):
    found = parts(results, **options)
    return findings_of(found, [topic for part in found for topic in topics_of(part)])


def identical_methods(seed, scenarios=40, replications=200):
    """Four unbiased methods with exact intervals and tests, and one law. Their errors are correlated."""
    rng = np.random.default_rng(seed)
    shape = scenarios, 4, replications, 1
    z = 0.8 * rng.normal(size=(scenarios, 1, replications, 1)) + 0.6 * rng.normal(size=shape)
    truth = np.arange(scenarios)[:, None] % 2 * 2.0
    estimate = z + truth[:, None, None]
    fields = {"estimate": estimate, "std_error": 1, "p_value": 2 * special.ndtr(-abs(estimate))}
    return kinds.results(list("abcd"), ["mu"], {"k": np.arange(scenarios)}, truth, **fields)


def false_alarms_allowed(studies):
    return stats.binom.isf(0.001, studies, FAMILYWISE_ERROR_RATE)


def test_a_study_of_identical_methods_finds_nothing():
    found = [findings(identical_methods(seed)) for seed in range(6)]
    assert found[0].test_count == 40 * 6 + 20 * 6 + 160 + 160 + 80  # RMSE, power, bias, coverage and size
    assert sum(not one.nothing_stands_out for one in found) <= false_alarms_allowed(6)


@pytest.mark.slow
def test_identical_methods_give_a_finding_no_more_often_than_the_report_says():
    alarms = sum(not findings(identical_methods(seed, 20, 100)).nothing_stands_out for seed in range(300))
    assert alarms <= false_alarms_allowed(300)


def test_the_same_method_with_other_rounding_is_no_better():
    estimates = np.random.default_rng(0).normal(size=(3, 1, 500))
    assert findings(
        dataset(estimates * np.array([[1], [1], [1 + 1e-12]]), truth=0, n=[1, 2, 3])
    ).nothing_stands_out


def test_a_skewed_estimator_is_not_called_biased():
    errors = np.random.default_rng(0).chisquare(1, size=(20_000, 100)) - 1
    influence = (errors - errors.mean(axis=1, keepdims=True)) / np.sqrt(100 * 99)
    p_values = significance.skew_corrected_t_test(errors.mean(axis=1), influence, np.full(20_000, 100))
    allowed = stats.binom.isf(0.001, 20_000, 0.001)
    assert (p_values < 0.001).sum() <= allowed < (stats.ttest_1samp(errors, 0, axis=1).pvalue < 0.001).sum()


@pytest.mark.parametrize(("events", "nominal"), [(0, 0.05), (20, 0.05), (180, 0.95), (200, 0.95)])
def test_a_share_gets_the_exact_binomial_test(events, nominal):
    tail = min(stats.binomtest(events, 200, nominal, side).pvalue for side in ("less", "greater"))
    assert significance.binomial_test(np.array(events / 200), np.array(200), nominal) == pytest.approx(
        2 * tail
    )


def test_it_says_which_method_is_best_where_and_what_is_off():
    found = findings(kinds.estimation()).sentences
    assert [text.partition(" The next")[0] for text in found["best"]] == [
        "plain has the lowest RMSE of mu where n = 100 or 1000 (4 of 6 scenarios).",
        "shrunk has the lowest RMSE of mu where n = 10 (2 of 6 scenarios).",
    ]
    (bias,), (coverage,) = found["bias"], found["coverage"]
    assert bias.startswith("shrunk underestimates mu in all 6 scenarios, by 0.15")
    assert coverage.startswith("The intervals of shrunk cover mu too seldom in all 6 scenarios")


def test_a_small_difference_shows_because_methods_see_the_same_data():
    estimates = np.random.default_rng(0).normal(size=(1, 1, 200)) * np.array([[1], [1.01]])
    assert findings(dataset(estimates, truth=0)).sentences["best"] == [
        "a has the lowest RMSE of mu in the one scenario. The next best is 1.0% higher."
    ]


def test_power_that_comes_from_too_large_a_size_is_called_so():
    found = findings(kinds.testing()).sentences
    (size,) = found["size"]
    assert "by liberal rejects too often where variances = unequal (1 of 2 null scenarios)" in size
    assert found["best"][0].startswith("liberal has the highest rejection rate")
    assert "the size of liberal is too large" in found["best"][0]
    (adjusted,) = findings(kinds.testing(4000), null_scenario={"effect": 0}).sentences["best"][:1]
    assert adjusted.startswith("exact and liberal have the highest size-adjusted power")


def test_without_a_truth_a_rejection_rate_is_neither_size_nor_power():
    results = kinds.testing()
    found = findings(results.assign(truth=results["truth"] * np.nan))
    assert found.nothing_stands_out
    assert "--null-scenario" in found.sentences["unknown"][0]


def test_coverage_is_held_against_the_level_that_an_estimator_states():
    estimate = np.random.default_rng(0).normal(size=(1, 1, 2000, 1))
    ends = {"interval_lower": estimate - 1.645, "interval_upper": estimate + 1.645}
    results = kinds.results(["a"], ["mu"], {}, 0, estimate=estimate, **ends)
    assert "They state no level" in findings(results).sentences["coverage"][0]
    assert findings(results.assign(interval_level=results["status"] * 0.9)).nothing_stands_out


def test_failures_that_flatter_a_method_are_pointed_out():
    found = findings(kinds.survival()).sentences
    (failures,), (best,) = found["failures"], found["best"]
    assert failures.startswith("weibull has no usable result in")
    assert "where n = 100 and censoring = 0.6" in failures
    assert "does not fail at random" in failures
    assert best.endswith("Failed fits may bias this.")
    results = kinds.estimation()
    results["status"][:, 0, :40] = 3
    assert "at random" not in findings(results).sentences["failures"][0]


def test_biases_that_cancel_along_a_curve_are_found():
    (bias,) = findings(kinds.curves()).sentences["bias"]
    assert bias.startswith("wide is biased at some points of f in both scenarios, by up to 0.2")


def test_a_score_is_best_in_its_own_direction():
    results = kinds.selection(size=20)
    results["score_value"][..., 1] = results["score_value"][..., 0]
    best = findings(results).sentences["best"]
    assert any(text.startswith("lasso (penalty = 0.05) has the highest true_positives") for text in best)
    assert any(text.startswith("lasso (penalty = 0.6) has the lowest false_positives") for text in best)


def test_a_lone_method_gets_the_range_of_its_figures():
    results = dataset(np.array([3.0, 1.0, 2.0])[:, None, None] * [1, -1], truth=0, n=[1, 2, 3])
    (text,) = findings(results).sentences["range"]
    assert re.fullmatch(r"The RMSE of mu runs from 1 .* where n = 2 to 3 .* where n = 1\.", text)


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (lambda n, k: n >= 3, "where n ≥ 3 (9 of 15 scenarios)"),
        (lambda n, k: (n == 1) & (k != "b"), "where n = 1 and kind = a or c (2 of 15 scenarios)"),
        (lambda n, k: (n <= 3) | (k == "c"), "where n ≤ 3, and where kind = c (11 of 15 scenarios)"),
        (lambda n, k: (n > 1) & (n < 5), "where 2 ≤ n ≤ 4 (9 of 15 scenarios)"),
    ],
)
def test_scenarios_are_described_by_their_factors(rule, words):
    factors = kinds.grid(n=range(1, 6), kind="abc")
    (part,) = parts(dataset(np.ones((15, 1, 2)), **factors))
    assert ScenarioRegions(part.frame, np.ones(15, dtype=bool)).describe(rule(*factors.values())) == words


def test_a_comparison_names_the_method_that_has_no_figure():
    estimates = np.random.default_rng(0).normal(size=(2, 3, 200)) * np.array([[1], [3], [0.1]])
    status = np.ones(estimates.shape)
    status[1, 2] = 3
    found = findings(fits(truth=0, estimate=estimates, status=status)).sentences["best"]
    assert ["That leaves out c, for lack of a figure in 1 scenario." in text for text in found] == [
        text.startswith("a has the lowest") for text in found
    ]
    assert len(found) == 2


@pytest.mark.parametrize(("misses", "kind"), [(10, "within"), (80, "coverage")])
def test_a_claim_on_coverage_says_what_it_assumes_and_leaves_out(misses, kind):
    lower = np.r_[[1] * misses, [-1] * (200 - misses), [np.nan] * 50][None, None]
    text = " ".join(findings(fits(truth=0, interval_lower=lower, interval_upper=2)).sentences[kind])
    assert "state no level" in text
    assert re.search("Missing intervals are left out|leaves out 50 missing intervals", text)


def test_coverage_at_several_levels_is_not_tested_against_one():
    results = fits(
        truth=0, interval_lower=np.ones((1, 1, 200)), interval_upper=2, interval_level=[0.5, 0.9] * 100
    )
    assert findings(results).test_count == 0


def test_the_findings_say_where_a_method_has_no_coverage():
    estimates = np.random.default_rng(0).normal(size=(2, 2, 200))
    message = np.array([["the interval of mu is NaN"], [""]])
    found = findings(fits(truth=0, estimate=estimates, std_error=1, message=message))
    assert found.sentences["unknown"] == ["In 2 scenarios, a gave no coverage for mu that can be judged."]
