import numpy as np
import pytest

from simsweep import InputError
from simsweep.plan.shares import PartNumber, has_every_scenario, part_number, share_of
from tests.plan.stores_in_memory import LARGEST, MEAN, block, study

PRECISION = {"replications": None, "precision": {"mcse": {"bias": 1}, "max_replications": 500}}


def shares(of, n):
    """(part, scenario, replication)."""
    scenarios, count = np.arange(len(of.scenarios)), of.replications
    flags = [share_of(of, PartNumber(k + 1, n))(scenarios, slice(0, count)) for k in range(n)]
    return np.array([np.broadcast_to(one, (scenarios.size, 1, count))[:, 0] for one in flags])


def on_grid(grid, **changes):
    return study(scenarios=[block(**grid)], **changes)


@pytest.mark.parametrize("replications", [1, 7, 24, 100, 1001])
def test_every_fit_is_in_one_share_and_shares_differ_by_at_most_one(replications):
    of = on_grid({"n": [5, 10, 20], "mu": [0, 1]}, replications=replications)
    for n in (1, 2, 3, 7, 16, 200):
        flags = shares(of, n)
        assert (flags.sum(axis=0) == 1).all()
        assert np.ptp(flags.sum(axis=2), axis=0).max() <= 1
        assert np.ptp(flags.sum(axis=(1, 2))) <= 1


def test_the_replications_that_a_larger_count_adds_are_spread_over_the_shares():
    added = shares(on_grid({"n": 5, "mu": 0}, replications=2000), 10)[:, 0, 1000:].sum(axis=1)
    assert added.tolist() == [100] * 10


def test_a_share_does_not_depend_on_which_replications_are_asked_about():
    of = on_grid({"n": [5, 10], "mu": 0}, replications=1001)
    some = share_of(of, PartNumber(2, 7))(np.array([1]), slice(500, 999))
    np.testing.assert_array_equal(some[0, 0], shares(of, 7)[1, 1, 500:999])


@pytest.mark.parametrize("changes", [{"replications": 1}, PRECISION])
def test_no_share_gets_all_the_large_samples_where_whole_scenarios_are_dealt(changes):
    of = on_grid({"mu": [0.5, 1.5, 2.5, 3.5], "n": [10, 100, 1000, 10_000]}, **changes)
    flags = shares(of, 4)
    assert (flags.all(axis=2) == flags.any(axis=2)).all()
    assert (flags[:, :, 0] @ [scenario.factors["n"] for scenario in of.scenarios] == 11_110).all()


@pytest.mark.parametrize("part", ["0/3", "4/3", "3", "1/0", "-1/3", "1.5/3", "/3", (1.0, 2), (1, 2, 3), 1])
def test_a_part_that_cannot_be_is_refused(part):
    with pytest.raises(InputError, match="K/N|K runs from 1"):
        part_number(part)


def test_an_index_from_zero_gets_a_hint():
    for part, hinted in [("0/3", True), ("4/3", False)]:
        with pytest.raises(InputError) as raised:
            part_number(part)
        assert ("add 1 to it" in str(raised.value)) == hinted


@pytest.mark.parametrize("part", ["3/10", " 3 / 10 ", (3, 10), np.array([3, 10])])
def test_a_part_is_text_or_a_pair(part):
    assert part_number(part) == (3, 10) and str(part_number(part)) == "3/10"


def test_there_may_be_from_one_to_a_billion_parts():
    assert part_number("1/1") == (1, 1) and part_number((1, 10**9)).n == 10**9
    with pytest.raises(InputError):
        part_number((1, 10**9 + 1))


def owners(of, n):
    """By scenario, the part of each replication, counted from 0 and written as a row of digits."""
    return ["".join(map(str, row)) for row in shares(of, n).argmax(axis=0)]


def test_the_split_stays_as_released_so_that_an_unfinished_part_resumes_with_its_own_fits():
    assert owners(on_grid({"n": [5, 10]}, replications=53), 2) == [
        "111000" * 8 + "11001",
        "000111" * 8 + "00110",
    ]
    assert owners(on_grid({"n": [5, 10, 20]}, replications=5), 3) == ["12012", "20120", "01201"]
    assert owners(on_grid({"n": 5}, replications=6), 2) == ["010101"]


def test_whole_scenarios_are_dealt_in_snake_order_by_block_and_then_by_their_whole_numbers():
    blocks = [block(n=[2, 3, 4, 5, 1], mu=[0], sd=0.5), block("uniform", n=[50, 60])]
    assert [row[0] for row in owners(study(scenarios=blocks, **PRECISION), 3)] == list("2210100")
    cases = [{"n": 5, "mu": 2}, {"n": 9, "mu": 99.5}, {"n": 4, "mu": 3}, {"n": 8, "mu": -9}]
    by_case = study(scenarios=[block() | {"cases": cases}], **PRECISION)
    assert [row[0] for row in owners(by_case, 4)] == list("1203")


def test_a_vectorized_estimator_gets_long_stretches():
    estimators = {"mean": {"method": MEAN, "vectorized": True}, "largest": LARGEST}
    (row,) = owners(on_grid({"n": 5}, replications=149, estimators=estimators), 2)
    assert row == "0" * 64 + "1" * 64 + "0" * 10 + "1" * 10 + "0"


@pytest.mark.parametrize("changes", [{"replications": 3}, PRECISION])
@pytest.mark.parametrize("n", [1, 2, 3, 4])
def test_whether_each_part_has_every_scenario_is_known_in_advance(changes, n):
    of = on_grid({"n": [5, 10]}, **changes)
    assert has_every_scenario(of, PartNumber(1, n)) == shares(of, n).any(axis=2).all()
