import numpy as np
import pytest

import simsweep
from simsweep.core.problems import Problems
from simsweep.core.table_options import check_table
from tests.analysis.made import assert_errors_match_the_spread, csv_rows, fits, prose, values

LOSS = np.array([[[1, 2, 3, 6], [2, 4, 4, 10]]])


def test_a_moving_truth_gives_the_figures_of_a_fixed_one():
    rng = np.random.default_rng(0)
    error, truth = rng.normal(0.3, 1, (2, 2, 50)), rng.normal(5, 10, (2, 1, 50))
    names = "bias,sd,rmse,model_se_error,coverage,bias_eliminated_coverage,precision_gain,rmse_ratio"
    moving = fits(truth=99, estimate=truth + error, std_error=0.7, replication_truth=truth)
    fixed = simsweep.summarize(fits(truth=0, estimate=error, std_error=0.7), names)
    summary = simsweep.summarize(moving, names)
    for name in ("value", "mcse"):
        np.testing.assert_allclose(summary[name], fixed[name], atol=1e-10)
    np.testing.assert_allclose(summary["truth"], truth.mean(axis=2))
    own = simsweep.summarize(moving, {"own": lambda x, t: np.mean((x - t) / t), "built in": "relative_bias"})
    np.testing.assert_allclose(
        own["value"][:, :, 0], (error / truth).mean(axis=2)[..., None].repeat(2, axis=2)
    )
    assert "Each replication has its own truth of mu. For sd, the estimates' errors" in prose(moving)


def test_a_score_is_a_measure_without_a_parameter():
    results = fits(truth=0, estimate=LOSS, scores={"loss": LOSS}, status=[[[1, 1, 1, 3], [1, 1, 1, 1]]])
    rows = csv_rows(results, reference="a", best="loss", where={"estimator": "b", "parameter": "mu"})
    assert [(row["parameter"], row["measure"]) for row in rows][-3:] == [
        ("mu", "rmse_ratio"),
        ("", "loss"),
        ("", "loss_difference"),
    ]
    assert [float(rows[-1][key]) for key in ("value", "mcse", "replications")] == pytest.approx(
        [4 / 3, 1 / 3, 3]
    )
    assert values(results, "loss", "estimator") == {"a": 2, "b": 5}
    assert "n/a" not in prose(results)


@pytest.mark.parametrize(("better", "best"), [("lower", ["true", "false"]), ("higher", ["false", "true"])])
def test_the_best_score_is_the_one_that_the_spec_calls_better(better, best):
    results = fits([], scores={"loss": LOSS}, attrs={"scores": {"loss": {"better": better}}})
    assert [row["best"] for row in csv_rows(results, best="loss")] == best


def test_an_estimator_with_only_scores_has_a_failure_rate():
    results = fits([], scores={"loss": LOSS}, status=[[[1, 1, 1, 3], [1, 1, 1, 1]]])
    assert values(results, "failure_rate", "estimator") == {"a": 0.25, "b": 0}


def test_an_infinite_score_counts_and_a_pending_one_is_said_to_be():
    results = fits([], scores={"loss": [[[1, np.inf], [1, np.nan]]]})
    results["scored"][0, 1, 1] = False
    assert values(results, "loss", "estimator") == {"a": np.inf, "b": 1}
    assert "Scores are still to be computed for 1 fit of b." in prose(results)


def test_the_errors_of_scores_and_of_moving_truths_match_the_spread_over_repeated_studies():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(500, 1, 200))
    error = rng.normal(size=(500, 1, 200)) + rng.normal(size=(500, 2, 200))
    results = fits(estimate=truth + error, std_error=1, replication_truth=truth, scores={"loss": abs(error)})
    summary = simsweep.summarize(
        results, "sd,bias_eliminated_coverage,precision_gain,loss,loss_difference"
    ).sel(estimator="b")
    assert_errors_match_the_spread(summary.sel(parameter="mu").isel(measure=slice(3)))
    assert_errors_match_the_spread(summary.sel(parameter="").isel(measure=slice(3, None)))


def test_a_spec_s_table_may_name_scores_and_takes_null_as_yaml_reads_it():
    problems = Problems("The spec")
    check_table(
        {"measures": "loss, loss_difference", None: 1, "alpha": 0.1, "pool": True}, ["loss"], problems
    )
    assert not len(problems)
    check_table({"measures": ["los"], "alpha": [0.05, 5]}, ["loss"], problems)
    with pytest.raises(simsweep.InputError, match=r"(?s)table.alpha: 5 is not allowed.*Did you mean 'loss'"):
        problems.raise_any()
