import numpy as np
import pytest

from simsweep.analysis.measures import sample
from simsweep.analysis.status import tally_fits
from tests.analysis.made import fits


@pytest.mark.parametrize("numbers", [1, 1 << 20])
def test_the_status_groups_messages_by_estimator_and_status(monkeypatch, numbers):
    monkeypatch.setattr(sample, "MAX_NUMBERS_AT_ONCE", numbers)
    messages = [[["", "x is 1.5", "x is 2"], ["x is 3", "", "x is 4"]]]
    found = tally_fits(fits(estimate=np.ones((1, 2, 3)), status=[[[1, 3, 3], [1, 0, 3]]], message=messages))
    assert [(k.estimator, k.status, k.text, k.replication, k.fits) for k in found.message_groups] == [
        ("a", 3, "x is 1.5", 1, 2),
        ("b", 3, "x is 4", 2, 1),
        ("b", 1, "x is 3", 0, 1),
    ]
    assert found.counts[0, :, :4].tolist() == [[0, 1, 0, 2], [1, 1, 0, 1]]
