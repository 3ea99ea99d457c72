import statistics

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import simsweep
from simsweep.analysis.measures.own_measure import own_measure
from simsweep.analysis.measures.sample import FitSample
from simsweep.core.result import Status
from tests.analysis.made import fits, values

TWO = np.array([[[0.4, 0.6], [0.3, 0.9]]])


def test_an_own_measure_keeps_its_defaults_and_gets_the_truth_where_it_asks():
    measures = {f"below {a}": (lambda estimates, a=a: np.mean(estimates < a)) for a in (0.1, 0.5)}
    measures |= {
        "any names": lambda x, t: t,
        "by keyword": lambda x, scale=2, *, truth: scale * truth,
        "with a default": lambda x, truth=0: truth,
        "errors": lambda x, std_errors: std_errors.mean(),
        "median": np.median,
    }
    found = values(fits(truth=7, estimate=TWO[:, :1], std_error=3), measures, "measure")
    assert list(found.values()) == [0, 0.5, 7, 14, 7, 3, 0.5]
    assert list(values(fits(estimate=TWO[:, :1]), [lambda x: 1, lambda x: 2], "measure").values()) == [1, 2]


def sample_of(estimate, status=None, **fields):
    """One scenario, with the truth 7. Fields are (replication, parameter)."""
    arrays = {
        name: np.array([values], dtype=float) for name, values in {"estimate": estimate, **fields}.items()
    }
    arrays["status"] = np.array([status or [Status.OK] * len(estimate)])
    return FitSample.of(arrays.get, np.full((1, len(estimate[0])), 7.0))


def resamples(size):
    rng = np.random.default_rng(0)
    return [rng.choice(size, size) for _ in range(200)]


def test_the_error_is_the_sd_over_bootstrap_resamples_of_the_usable_fits():
    x = np.array([1.0, 4, 9, 16])
    estimates = [[np.nan, 3, np.nan], *([value, np.nan, np.nan] for value in x)]
    value, error, count = own_measure("top", lambda x: x.max())(sample_of(estimates))
    assert_allclose(value[0], [16, 3, np.nan])
    assert error[0, 0] == pytest.approx(statistics.stdev(x[rows].max() for rows in resamples(4)))
    assert count.tolist() == [[4, 1, 0]]


def test_parameters_share_their_resamples_of_the_finished_fits():
    x = np.array([[1, np.nan, np.nan], [4, 2, np.nan], [9, 5, np.nan], [0, 0, 0]])
    sample = sample_of(x, [Status.OK] * 3 + [Status.PENDING])
    influence = own_measure("own", lambda x: x.mean()).compute(sample).influence()[0]
    for p in (0, 1):
        # A resample without a usable fit has the value of the fits themselves.
        means = [pd.Series(x[rows, p]).mean() for rows in resamples(3)]
        means = np.nan_to_num(means, nan=np.nanmean(x[:3, p]))
        assert_allclose(influence[p], (means - means.mean()) / 199**0.5, atol=1e-12)
    assert not influence[2].any()


def test_drawn_truths_and_standard_errors_stay_with_their_estimates():
    sample = sample_of(
        [[1], [2], [3]], std_error=[[10], [np.nan], [30]], replication_truth=[[100], [200], [300]]
    )
    measure = own_measure("own", lambda x, truth, std_errors: np.mean(truth / x + std_errors / x))
    assert np.ravel(measure(sample)).tolist() == [110, 0, 2]


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda *arguments: arguments[1], 7),
        (lambda x, *rest: rest[0], 7),
        (lambda x, scale=2, *rest: scale, 2),
        (lambda x, *, scale=2: scale, 2),
        (lambda x, **others: len(others), 0),
        (lambda x, true_value=0: true_value, 7),
        (lambda x, scale=2, truth=0: scale * truth, 14),
        (lambda x, *, truth: truth, 7),
        (lambda x, std_errors, truth: truth, 7),
        (lambda truth: len(truth), 2),
        (max, 3),
    ],
)
def test_the_truth_goes_only_to_an_argument_that_asks_for_it(function, expected):
    assert own_measure("own", function)(sample_of([[1], [3]], std_error=[[1], [1]]))[0].item() == expected


def test_a_function_that_cannot_be_called_is_refused_with_the_forms_that_can():
    with pytest.raises(simsweep.InputError, match="own failed: .*'scale'.* Expected a function like"):
        own_measure("own", lambda x, scale, truth: 0)(sample_of([[1], [3]]))
