import numpy as np
import pytest

from simsweep.core.agreement import close_after_search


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
    assert close_after_search(np.array(stored), np.array(again)) == agree
