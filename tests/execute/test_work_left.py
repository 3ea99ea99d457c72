from types import SimpleNamespace

import pytest

from simsweep.core.batch import BatchOutcome
from simsweep.execute.batches import FitCosts
from simsweep.execute.work_left import WorkLeft


@pytest.mark.parametrize(("first_done", "expected"), [(1, 0.1), (0, 500)])
def test_start_up_does_not_count_as_work_until_the_workers_have_their_own_timings(first_done, expected):
    costs, returned = FitCosts(1), []
    costs.record(BatchOutcome(1, [], [(0, 1, 5.0)]))
    costs.fits_left[0] = 100
    outcomes = [BatchOutcome(first_done, [], [(0, 1, 5.0)]), BatchOutcome(2, [], [(0, 2, 0.002)])]
    pool = SimpleNamespace(run=lambda *arguments: outcomes.pop(0), end_idle_processes=lambda: None)
    work = WorkLeft()
    work.time_warm_fits(SimpleNamespace(take=lambda slots: ["piece"], put_back=returned.extend), pool)
    assert returned == ["piece"]
    assert work.estimate_seconds(costs, now=3600) == pytest.approx(expected)
    work.note_answer(3600)
    work.note_answer(3605)
    assert work.estimate_seconds(costs, now=3609) == pytest.approx(expected)
    assert work.estimate_seconds(costs, now=3611) == 500
