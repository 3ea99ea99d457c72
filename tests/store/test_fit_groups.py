import numpy as np
import pytest

from simsweep.core.fits import Fits
from simsweep.store.fit_groups import split_by_memory, without_scores


def fits(count):
    """Each fit takes 24 bytes."""
    return Fits(0, (), np.zeros(count, np.int64), np.zeros(count, np.int64), {"seconds": np.zeros(count)})


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ([], []),
        ([1, 2, 3], [[1, 2, 3]]),
        ([250_000] * 4 + [1], [[250_000] * 3, [250_000, 1]]),
        ([1, 1_000_000], [[1, 1_000_000]]),
    ],
)
def test_groups_are_gathered_in_order_until_they_pass_16_megabytes(counts, expected):
    assert [list(map(len, groups)) for groups in split_by_memory(map(fits, counts))] == expected


def test_many_tiny_groups_are_split_too():
    assert len(list(split_by_memory([fits(1)] * 20_000))) == 2


@pytest.mark.parametrize(
    ("names", "kept"), [(set(), [0, 1, 2]), ({"y", "unknown"}, [0, 2]), ({"x", "y", "z"}, [])]
)
def test_dropping_scores_leaves_the_other_scores_and_fields(names, kept):
    row = np.array([[0, 1, 2]])
    values = {"estimate": row, "score_value": row, "scored": row > 0, "status": np.ones(1)}
    left = without_scores(
        Fits(0, ("a", "b", "c"), np.zeros(1), np.zeros(1), values, "", ("x", "y", "z")), names
    )
    assert left.scores == tuple("xyz"[k] for k in kept)
    assert {name: values.tolist() for name, values in left.values.items()} == {
        "estimate": [[0, 1, 2]],
        "score_value": [kept],
        "scored": [[k > 0 for k in kept]],
        "status": [1],
    }
