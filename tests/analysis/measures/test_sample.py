import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from simsweep.analysis.measures import sample as sample_module
from simsweep.analysis.measures.sample import FitSample, aligned_size, scenario_slices
from simsweep.core.result import Status

NAN, INF = np.nan, np.inf


def sample_of(status=None, level=None, unconverged=False, **fields):
    """One scenario, and one parameter with the truth 1. Each field has a number for each replication."""
    arrays = {name: np.array(values, dtype=float)[None, :, None] for name, values in fields.items()}
    arrays["status"] = np.array([status or [Status.OK] * len(next(iter(fields.values())))])
    return FitSample.of(arrays.get, np.ones((1, 1)), level, unconverged, scores=["loss"])


@pytest.mark.parametrize(
    ("size", "chunk", "aligned"), [(0, 1, 1), (0, 6, 1), (1, 6, 1), (5, 6, 4), (6, 6, 6), (17, 6, 12)]
)
def test_a_size_is_whole_chunks_or_a_power_of_two(size, chunk, aligned):
    assert aligned_size(size, chunk) == aligned


@pytest.mark.parametrize(("numbers_each", "ends"), [(3, [4, 8, 12, 13]), (1, [12, 13]), (0, [12, 13])])
def test_scenarios_come_in_groups_that_fit_in_memory(monkeypatch, numbers_each, ends):
    monkeypatch.setattr(sample_module, "MAX_NUMBERS_AT_ONCE", 12)
    assert list(scenario_slices(13, numbers_each, 2)) == list(map(slice, [0, *ends], ends))


def test_a_field_that_no_fit_gave_is_missing_in_the_shape_of_the_others():
    sample = FitSample.of({"status": np.ones((2, 5))}.get, np.zeros((2, 3)))
    for values in (sample.estimate, sample.std_error, *sample.interval):
        assert_array_equal(values, np.full((2, 3, 5), NAN), strict=True)
    assert_array_equal(sample.score("loss"), np.full((2, 1, 5), NAN), strict=True)
    assert_array_equal(sample.has_drawn_truth, np.zeros((2, 3, 1), dtype=bool), strict=True)


@pytest.mark.parametrize(("unconverged", "second"), [(False, NAN), (True, 2)])
def test_only_finite_estimates_of_usable_fits_count(unconverged, second):
    status = [Status.OK, Status.NOT_CONVERGED, Status.FAILED, Status.PENDING, Status.OK]
    values = [1, 2, 3, 4, INF]
    sample = sample_of(status, unconverged=unconverged, estimate=values, score_value=values)
    assert_array_equal(sample.estimate[0, 0], [1, second, NAN, NAN, NAN])
    assert_array_equal(sample.score("loss")[0, 0], [1, second, NAN, NAN, INF])
    assert np.isnan(sample.score("another")).all()


def test_a_standard_error_needs_an_estimate_and_may_be_zero():
    sample = sample_of(estimate=[1, 1, 1, NAN], std_error=[0.5, 0, -1, 1])
    assert_array_equal(sample.std_error[0, 0], [0.5, 0, NAN, NAN])


def test_where_truths_are_drawn_a_replication_without_one_has_none():
    sample = sample_of(
        [Status.OK, Status.OK, Status.PENDING], estimate=[7, 7, 7], replication_truth=[3, NAN, 5]
    )
    assert_array_equal(sample.truth[0, 0], [3, NAN, NAN])
    assert_array_equal(sample.scatter[0, 0], [4, NAN, NAN])


def test_a_parameter_with_a_fixed_truth_keeps_its_estimates_beside_one_with_a_drawn_truth():
    arrays = {
        "status": np.ones((1, 2)),
        "estimate": np.full((1, 2, 2), 7),
        "replication_truth": np.array([[[3, NAN], [4, NAN]]]),
    }
    assert FitSample.of(arrays.get, np.ones((1, 2))).scatter.tolist() == [[[4, 3], [7, 7]]]


def test_an_own_interval_needs_both_ends_which_may_be_infinite():
    sample = sample_of(
        estimate=[1] * 4, std_error=[2] * 4, interval_lower=[-INF, 0, NAN, 0], interval_upper=[3, INF, 3, NAN]
    )
    assert_allclose(sample.interval[0][0, 0], [-INF, 0, NAN, NAN])
    assert_allclose(sample.interval[1][0, 0], [3, INF, NAN, NAN])


def test_each_fit_has_the_t_quantile_of_its_own_degrees_of_freedom():
    df = [3, 3, 8, NAN, 8, 3, INF]
    sample = sample_of(level=0.9, estimate=[0] * 7, std_error=[2] * 7, degrees_of_freedom=df)
    assert_allclose(sample.interval[1][0, 0], 2 * stats.t.ppf(0.95, df))


@pytest.mark.parametrize("df", [None, 5])
@pytest.mark.parametrize(
    ("level", "shifts", "is_own"),
    [
        (0.99, (0, 0), False),
        (0.99, (5e-7, -5e-7), False),
        (0.99, (-2e-6, 0), True),
        (0.99, (0, -2e-6), True),
        (0.99, (2e-6, 0), True),
        (0.99, (0, 2e-6), True),
        (None, (0, 0), True),
    ],
)
def test_own_intervals_follow_a_chosen_level_only_if_all_come_from_the_standard_error(
    df, level, shifts, is_own
):
    stated, std_error = np.array([0.8, 0.9, 0.9, NAN]), np.array([10, 10, 0, 10])
    half = std_error * stats.t.ppf((1 + stated) / 2, df or INF)
    lower, upper = 3 - half, 3 + half
    lower[0], upper[0] = lower[0] + shifts[0] * half[0], upper[0] + shifts[1] * half[0]
    fields = {"degrees_of_freedom": [df] * 4} if df else {}
    fields |= {"interval_lower": lower, "interval_upper": upper, "interval_level": stated}
    sample = sample_of(level=level, estimate=[3] * 4, std_error=std_error, **fields)
    assert sample.uses_own_interval[0, 0].tolist() == [is_own] * 3 + [False]


def test_each_parameter_s_own_intervals_are_judged_apart():
    half = np.broadcast_to([stats.norm.ppf(0.95), 5], (1, 2, 2))
    arrays = {
        "status": np.ones((1, 2)),
        "estimate": np.zeros((1, 2, 2)),
        "std_error": np.ones((1, 2, 2)),
        "interval_lower": -half,
        "interval_upper": half,
        "interval_level": np.full((1, 2), 0.9),
    }
    sample = FitSample.of(arrays.get, np.zeros((1, 2)), level=0.99)
    assert sample.uses_own_interval.tolist() == [[[False, False], [True, True]]]
