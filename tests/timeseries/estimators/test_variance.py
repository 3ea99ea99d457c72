import numpy as np
import pytest
from scipy import signal, stats

from simsweep.timeseries.estimators.variance import long_run_variance


def test_the_long_run_variance_counts_both_directions_of_lagged_covariance():
    shocks = np.random.default_rng(10).normal(size=(100_000, 2))
    terms = np.c_[signal.lfilter([1], [1, -0.6], shocks[:, 0]), shocks[:, 1] + np.roll(shocks[:, 0], 2)]
    np.testing.assert_allclose(long_run_variance(terms), [[6.25, 2.5], [2.5, 2]], rtol=0.1)


@pytest.mark.parametrize("length", [2, 3, 6])
def test_the_long_run_variance_is_right_for_sums_over_overlapping_blocks(length):
    shocks = np.random.default_rng(11).normal(size=(100, 5000))
    found = [long_run_variance(np.convolve(z, np.ones(length), "valid")[:, None])[0, 0] for z in shocks]
    assert abs(np.mean(found) - length**2) < 4 * stats.sem(found)
