import math
import statistics

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simsweep.analysis.measures.values import (
    complete_pairs,
    influence_on_mean,
    mean_of,
    mean_sd_count,
    median_of,
    root_of,
    scale_influence,
)

NAN = np.nan
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # `Measure.compute` silences 0 / 0


@pytest.mark.parametrize(
    "rows", [[[1, 2, 6], [0, 5, 5]], [[1, NAN, 6], [0, 5, 5]], [[1, 2, 6], [NAN] * 3], [[NAN] * 3] * 2]
)
def test_mean_sd_and_count_skip_what_is_missing(rows):
    kept = [[x for x in row if not math.isnan(x)] for row in rows]
    means, sds, counts = mean_sd_count(np.array(rows))
    assert counts.tolist() == [len(row) for row in kept]
    assert_allclose(means, [statistics.mean(row) if row else NAN for row in kept])
    assert_allclose(sds[counts > 0], [statistics.stdev(row) for row in kept if row])


def test_a_lone_fit_has_no_influence():
    rows = np.array([[1, NAN, NAN], [1, NAN, 5]])
    assert_allclose(influence_on_mean(rows), [[0, 0, 0], [-(2**0.5), 0, 2**0.5]])


def test_the_root_of_zero_has_no_error():
    root = root_of(mean_of(np.zeros((1, 3))))
    assert (root.value.item(), root.error.item(), root.influence().tolist()) == (0, 0, [[0, 0, 0]])


@pytest.mark.parametrize("n", [2, 3, 10, 101])
def test_the_median_has_the_error_of_mckean_and_schrader(n):
    x = np.random.default_rng(n).exponential(size=n)
    z = min(1.96, math.sqrt(n))  # the interval cannot reach beyond the extremes
    lower, upper = np.quantile(x, [0.5 - z / (2 * math.sqrt(n)), 0.5 + z / (2 * math.sqrt(n))])
    error = (upper - lower) / (2 * z)
    median = median_of(np.array([[NAN, *x]]))
    assert_allclose(np.ravel(median[:3]), [np.median(x), error, n])
    assert_allclose(median.influence()[0], [0, *np.sign(x - np.median(x)) * error / math.sqrt(n - 1)])


def test_the_median_of_one_fit_is_that_fit_and_of_none_is_missing():
    assert_allclose(median_of(np.array([[3], [NAN]])).value, [3, NAN])


def test_a_slope_that_is_not_finite_gives_no_influence():
    assert scale_influence(np.ones((3, 1)), np.array([2, np.inf, NAN])).tolist() == [[2], [0], [0]]


def test_a_pair_is_dropped_where_either_value_is_missing():
    pairs = complete_pairs(np.array([1, NAN, 3]), np.array([4, 5, NAN]))
    assert_allclose(pairs, [[1, NAN, NAN], [4, NAN, NAN]])
