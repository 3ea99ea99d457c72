"""Numbers that differ only by rounding count as equal, and numbers that really differ do not."""

import numpy as np
import pytest

import simsweep
from simsweep.analysis.measures.rounding import interval_holds, is_at_most, tidy_levels
from tests.analysis.made import fits, prose, values

SINGLE, INF = np.float32, np.inf


@pytest.mark.parametrize("resamples", [20, 100, 200, 1000, 10_000])
def test_every_way_to_write_a_permutation_p_value_rejects_at_the_same_levels(resamples):
    k = np.arange(1, resamples // 10 + 2)
    rest = resamples - k
    ways = [
        k / resamples,
        1 - rest / resamples,
        SINGLE(k) / SINGLE(resamples),
        SINGLE(1) - SINGLE(rest) / SINGLE(resamples),
    ]
    for p_values in ways:
        found = is_at_most(p_values.astype(float)[:, None], k / resamples)
        assert (found == (k[:, None] <= k)).all()


@pytest.mark.parametrize(
    ("p_value", "alpha"), [(0.0500001, 0.05), (5.001e-8, 5e-8), (2.0**-23, 5e-8), (2e-20, 1e-20), (np.nan, 1)]
)
def test_a_p_value_that_is_really_above_the_level_does_not_reject(p_value, alpha):
    assert not is_at_most(np.array([p_value]), alpha).any()


def test_tables_reject_at_a_rounded_alpha_and_name_it_plainly():
    results = fits(p_value=[[[0.01, 1 - 99 / 100, float(SINGLE(0.01)), 0.0101]]])
    for alpha in (0.01, 1 - 0.99, SINGLE(0.01)):
        assert values(results, "rejection_rate", alpha=alpha) == {"mu": 0.75}
        assert "a p-value of 0.01 or less" in prose(results, alpha=alpha)


def test_size_adjusted_power_keeps_p_values_together_that_differ_by_rounding():
    tied = [0.3, 0.1 + 0.2]
    null, other = [0.3 - 0.2, *tied, *[0.9] * 7], [0.1, *tied, *[0.9] * 7]
    results = fits(p_value=[[null], [other]], factors={"d": [0, 1]})
    # A size of 0.2 would split the tie, so the critical value is 0.1.
    assert values(results, "size_adjusted_power", "d", null_scenario={"d": 0}, alpha=0.2) == {
        "0": 0.1,
        "1": 0.1,
    }


@pytest.mark.parametrize(
    ("lower", "upper", "value", "holds"),
    [
        (0.1 + 0.2, 0.5, 0.3, True),
        (0.1, 0.7 - 0.4, 0.3, True),
        (SINGLE(0.3), 0.5, 0.3, True),
        (0.1, 0.3, SINGLE(0.3), True),
        (SINGLE(0.3), INF, 0.3, True),
        (0.1 + 0.2, 0.1 + 0.2, 0.3, True),
        (0.1 + 0.2 - 0.3, 0.4, 0, True),
        (-0.4, SINGLE(0.5) - SINGLE(0.5000001), 0, True),
        (0.300001, 0.5, 0.3, False),
        (1e6 + 0.01, 1e6 + 0.05, 1e6, False),
        (1e6 + 0.01, INF, 1e6, False),
        (np.exp(-50), np.exp(50), 0, False),
        (1e-9, 3e-9, 0, False),
        (2.0**-30, 2.0**-29, 0, False),
        (np.nan, np.nan, 0, False),
    ],
)
def test_an_interval_holds_a_value_that_it_misses_only_by_rounding(lower, upper, value, holds):
    lower, upper, value = (np.array([x], dtype=float) for x in (lower, upper, value))
    assert interval_holds(lower, upper, value).tolist() == [holds]


def test_coverage_and_power_agree_on_an_end_at_the_truth():
    results = fits(truth=0.3, interval_lower=[[[0.1 + 0.2, 0.4]]], interval_upper=0.5)
    assert values(results, "coverage,power", "measure", null=0.3) == {"coverage": 0.5, "power": 0.5}


def test_a_level_in_single_precision_is_the_table_s_level(recwarn):
    results = fits(
        truth=0, interval_lower=[[[-1, -1]]], interval_upper=1, interval_level=[SINGLE(0.95), 0.95]
    )
    assert "and have the level 95%." in prose(results)
    simsweep.table(results, "csv", level=SINGLE(0.95))
    assert not recwarn


def test_levels_that_are_not_near_a_short_decimal_are_kept():
    levels = np.array([2 / 3, 0.05 / 7, 5e-8, 1 - 1e-9, np.nan])
    np.testing.assert_array_equal(tidy_levels(levels), levels)
