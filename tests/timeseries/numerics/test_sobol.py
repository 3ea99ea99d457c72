import numpy as np
import pytest
from scipy.stats import qmc

from simsweep.timeseries.numerics.sobol import sobol


@pytest.mark.parametrize("dimensions", [1, 2, 5, 12, 13])
@pytest.mark.parametrize("count", [1, 2, 100, 40_000])
def test_the_points_are_scipys_bit_for_bit(dimensions, count):
    engine = qmc.Sobol(dimensions, bits=30, rng=np.random.default_rng(3))
    expected = engine.random_base2((count - 1).bit_length())[:count] + 2.0**-31
    np.testing.assert_array_equal(sobol(count, dimensions, np.random.default_rng(3)), expected)
