import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from simsweep.core.arrays import evenly_spaced


@given(st.integers(0, 300), st.integers(0, 300))
def test_a_sample_has_the_size_asked_for_both_ends_and_even_gaps(size, wanted):
    sample = evenly_spaced(np.arange(size) + 10, wanted) - 10
    assert sample.size == min(size, wanted)
    if sample.size > 1:
        assert (sample[0], sample[-1]) == (0, size - 1)
        assert np.abs(np.diff(sample) - (size - 1) / (sample.size - 1)).max() <= 1


def test_a_sample_of_one_is_the_first_value():
    assert evenly_spaced(np.array([5, 6, 7]), 1).tolist() == [5]
