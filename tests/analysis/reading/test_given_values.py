"""A value that an estimator gives in some fits gets no quiet stand-in in the others."""

import numpy as np
import pytest

import simsweep
from simsweep.analysis.measures import sample
from simsweep.analysis.reading import given_values
from simsweep.core.result import Status
from tests.analysis.made import csv_rows, fits, prose, values, vector

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NAN = np.nan


def own_and_made(**fields):
    """Estimator a has own intervals that cover: two in scenario 0, and none in scenario 1. b has none.

    Every interval from a standard error misses the truth.
    """
    lower = np.array([[[-1, -1, NAN, NAN], [NAN] * 4], [[NAN] * 4, [NAN] * 4]])
    fields = {"interval_lower": lower, "interval_upper": lower + 9, "std_error": 0.1} | fields
    return fits(truth=0, **fields, estimate=5)


def figures(results, measure="coverage", **options):
    rows = csv_rows(results, measures=measure, **options)
    return {row.get("k", "") + row["estimator"]: (row["value"], int(row["replications"])) for row in rows}


@pytest.mark.parametrize("at_once", [1, 4, 1 << 20])
def test_a_missing_own_interval_stays_missing_however_the_fits_are_read(monkeypatch, at_once):
    monkeypatch.setattr(sample, "MAX_NUMBERS_AT_ONCE", at_once)
    whole = {"0a": ("1.0", 2), "0b": ("0.0", 4), "1a": ("", 0), "1b": ("0.0", 4)}
    assert figures(own_and_made()) == whole
    assert figures(own_and_made(), where={"k": 1, "estimator": "a"}) == {"1a": ("", 0)}
    assert (
        figures(own_and_made(), "power")["1a"] == figures(own_and_made(), "interval_width")["1a"] == ("", 0)
    )


def test_missing_intervals_are_counted_in_whatever_is_selected():
    summary = simsweep.summarize(own_and_made())
    for results in (own_and_made(), summary):
        assert "Some intervals are missing: 6 for mu by a." in prose(results)
        assert "missing: 4 for mu by a." in prose(results, where={"k": 1, "estimator": "a"})
        assert "missing" not in prose(results, where={"estimator": "b"})
        assert "missing" not in prose(results, measures="bias")


def test_an_unconverged_fit_shows_that_the_estimator_has_own_intervals():
    status = np.ones((2, 2, 4))
    status[0, 0, :2] = Status.NOT_CONVERGED
    assert figures(own_and_made(status=status))["0a"] == ("", 0)


@pytest.mark.parametrize(
    "evidence",
    [
        {"message": "the interval of mu is NaN"},
        {"message": "the interval of mu has its upper end first, and was dropped"},
        {"interval_level": 0.95},
        {"interval_lower": 1},
        {"interval_upper": 1},
    ],
)
def test_an_own_interval_that_is_missing_in_every_fit_is_not_replaced(evidence):
    results = fits(truth=0, estimate=[[[5, 5]]], std_error=1, **evidence)
    assert figures(results) == {"a": ("", 0)}
    assert "Some intervals are missing: 2 for mu by a." in prose(results)


def test_a_parameter_without_own_intervals_gets_them_from_its_standard_error():
    ends = {"interval_lower": [-9, NAN], "interval_upper": [9, NAN], "interval_level": 0.95}
    results = fits(["sigma", "mu"], truth=0, estimate=np.full((1, 1, 2, 2), 5), std_error=1, **ends)
    assert values(results, "coverage") == {"sigma": 1, "mu": 0}
    assert values(results, "coverage", where={"parameter": "mu"}) == {"mu": 0}


def test_intervals_made_again_at_another_level_are_only_those_that_existed():
    lower = np.array([[[-1.959963984540054, NAN]]])
    ends = {"interval_lower": lower, "interval_upper": -lower, "interval_level": 0.95}
    assert figures(fits(truth=2.2, **ends, estimate=0, std_error=1), level=0.99) == {"a": ("1.0", 1)}


def test_missing_degrees_of_freedom_give_no_normal_interval_or_are_counted():
    df = [[[2, 2, NAN]], [[NAN] * 3]]
    results = fits(truth=0, degrees_of_freedom=df, estimate=3, std_error=1)
    assert figures(results) == {"0a": ("1.0", 2), "1a": ("0.0", 3)}
    assert "Some intervals are missing: 1 for mu by a." in prose(results)
    stand_in = "Normal intervals stand in for t intervals where no fit has degrees of freedom: 3 for mu by a."
    assert stand_in in prose(results, where={"k": 1})


def test_missing_p_values_and_standard_errors_are_counted():
    results = fits(truth=0, p_value=[[[0.01, 0.5, NAN]]], estimate=9, std_error=[1, NAN, NAN])
    assert figures(results, "rejection_rate") == {"a": ("0.5", 2)}
    assert "Some p-values are missing: 1 for mu by a." in prose(results)
    assert "Some standard errors are missing: 2 for mu by a." in prose(results, measures="model_se")


def test_a_missing_drawn_truth_is_not_the_scenario_s():
    drawn = np.array([[[3, NAN], [NAN, NAN]], [[NAN, NAN], [NAN, NAN]]])
    status = np.ones((2, 2, 2))
    status[0, 1, 0] = Status.FAILED
    results = fits(truth=1, replication_truth=drawn, estimate=3, status=status)
    assert figures(results, "bias") == {"0a": ("0.0", 1), "0b": ("", 0), "1a": ("2.0", 2), "1b": ("2.0", 2)}
    assert figures(results, "bias", where={"k": 0, "estimator": "b"}) == {"0b": ("", 0)}
    assert "Some drawn truths are missing: 1 for mu by a, 1 for mu by b." in prose(results)
    assert "In 1 scenario it draws none, and the scenario's own truth stands in." in prose(
        results, where={"k": 1}
    )
    assert "truth" not in prose(results, measures="mean").replace("its own truth", "")


def test_only_an_estimator_that_says_so_has_a_rate_on_a_bound():
    flags, said = np.zeros((2, 2, 4, 2), dtype=bool)
    flags[0, 1, 0] = said[1, 2, 1] = True
    attrs = {"estimators": {"d": {"source": "mle", "version": 1}}}
    results = fits(on_bound=flags, bound_reported=said, estimate=1, attrs=attrs)
    none = ("0.0", 2)
    assert figures(results, "bound_rate", where={"k": 1}) == {
        "1a": ("", 0),
        "1b": none,
        "1c": none,
        "1d": none,
    }
    assert figures(results, "bound_rate")["0b"] == ("0.5", 2)
    assert "There is no rate on a bound for a, since" in prose(results, measures="mean,bound_rate")


def test_a_table_that_needs_none_of_this_makes_no_pass_over_the_other_fits(monkeypatch):
    monkeypatch.setattr(given_values, "_slabs", None)
    assert values(own_and_made(), "bias", "k", where={"estimator": "a"}) == {"0": 5, "1": 5}
    assert "bias" in prose(fits(truth=0, estimate=[[[1, 2]]]))


def test_a_pooled_figure_says_which_elements_it_leaves_out():
    estimate = np.ones((1, 2, 3, 3))
    estimate[0, 1, :, 2] = NAN
    results = fits(vector("v", 3), truth=[0, 0, 9], estimate=estimate)
    assert "leave out the elements that have no figure: v by b in 1 scenario." in prose(results, pool=True)
    assert "leave out" not in prose(results, pool=True, where={"estimator": "a"})
    assert "leave out" not in prose(results, pool=True, where={"parameter": ["v[0]", "v[1]"]})


def test_a_pooled_figure_has_no_error_if_an_element_rests_on_one_fit():
    results = fits(vector("v", 2), truth=0, estimate=[[[[1, 7], [2, NAN], [3, NAN]]]])
    (row,) = csv_rows(results, measures="bias", pool=True)
    assert (row["value"], row["mcse"]) == ("4.5", "")
    assert "no Monte Carlo error where an element rests on one fit" in prose(results, pool=True)


def test_a_long_run_of_nan_elements_fails_in_the_pooled_failure_rate():
    message = "the estimate of v[2] to v[9] is NaN or infinite"
    results = fits(vector("v", 10), estimate=[[[[1, 2, *[NAN] * 8]] * 2]], message=message)
    assert values(results, "failure_rate", pool=True) == {"v": 0.8}
    assert "NaN or infinite were left out, in 2 fits of a." in prose(results)


def test_a_pooled_failure_rate_says_when_a_message_names_too_few_elements():
    message = f"the estimate of {', '.join(vector('v', 7)[2:])} is NaN or infinite"
    results = fits(vector("v", 10), estimate=[[[[1, 2, *[NAN] * 8]] * 2]], message=message)
    assert "leave out the elements that have no figure" in prose(results, measures="failure_rate", pool=True)


def test_a_pooled_failure_rate_says_that_it_leaves_out_a_true_element_that_no_fit_has():
    results = fits(vector("v", 2), truth=0, estimate=[[[[1, NAN]] * 2]])
    assert "leave out the elements that have no figure" in prose(results, measures="failure_rate", pool=True)


def test_a_table_of_scores_says_where_they_got_the_scenario_s_truth():
    results = fits(truth=1, estimate=[[[3, 3]]], replication_truth=[3, NAN], scores={"loss": [[[0, 2]]]})
    assert "In 1 fit a drawn truth is missing. A score that takes" in prose(results, measures="loss")


def test_a_measure_of_one_s_own_gets_no_missing_truth():
    def close(estimates, truth):
        return np.mean(abs(estimates - truth) < 1)

    def highest(estimates, truth):
        return estimates.max()

    results = fits(estimate=[[[5, 6, 7]]])
    assert values(results, [close, highest], "measure") == {"close": None, "highest": 7}
    drawn = fits(estimate=[[[5, 6, 7]]], replication_truth=[5, 6, NAN])
    assert values(drawn, [close, highest], "measure") == {"close": 1, "highest": 7}
