import numpy as np
import pytest

from simsweep.core.agreement import Tolerance
from simsweep.timeseries.source import SEARCH_TOLERANCE


@pytest.mark.parametrize(
    ("stored", "again", "agree"),
    [
        (0.3, 0.30001, True),
        (0.3, 0.3001, False),
        (1e-4, 1.01e-4, True),  # near zero, the search's error is no smaller
        (1e-7, 2e-7, False),  # data on a tiny scale hide no change
        (np.nan, np.nan, True),
        (np.nan, 0.0, False),
    ],
)
def test_a_built_in_fit_agrees_within_its_searchs_tolerance_and_no_further(stored, again, agree):
    assert SEARCH_TOLERANCE.agree(np.array(stored), np.array(again)) == agree


@pytest.mark.parametrize(
    ("stored", "again", "agree"),
    [(0.3, 0.3000002, True), (0.3, 0.300001, False), (1e-4, 1.01e-4, False), (0.0, 1e-14, True)],
)
def test_the_default_tolerance_allows_only_for_rounding(stored, again, agree):
    assert Tolerance().agree(np.array(stored), np.array(again)) == agree
