import numpy as np
import pytest

from simsweep.timeseries.numerics.elementary import exp, half_cos_sin, vector_exp
from simsweep.timeseries.numerics.jit import compiler
from simsweep.timeseries.numerics.vectors import (
    convert,
    load,
    register_lanes,
    store,
)


def test_exp_matches_numpys():
    x = np.linspace(-700, 700, 5001)
    np.testing.assert_allclose([exp(value) for value in x], np.exp(x), rtol=2e-13)
    assert np.isnan(exp(np.nan))


@pytest.mark.parametrize(("real", "tolerance"), [(np.float64, 2e-14), (np.float32, 6e-7)])
def test_the_vector_forms_match_numpys(real, tolerance):
    @compiler()
    def waves(turns, out):
        for j in range(0, turns.size, 8):
            c, s = half_cos_sin(load(turns, j, 8))
            store(out[0], j, 1 - 2 * s * s)
            store(out[1], j, 2 * s * c)
            store(out[2], j, vector_exp(convert(load(turns, j, 8), np.float64) * 200))

    turns, out = np.linspace(-3, 3, 2000).astype(real), np.empty((3, 2000))
    waves(turns, out)
    exact = turns.astype(float)
    np.testing.assert_allclose(
        out[:2], [np.cos(2 * np.pi * exact), np.sin(2 * np.pi * exact)], atol=tolerance
    )
    np.testing.assert_allclose(out[2], np.exp(200 * exact), rtol=2e-13)


def test_exp_in_single_precision_matches_numpys():
    @compiler()
    def fill(x, out):
        for j in range(0, x.size, register_lanes(x)):
            store(out, j, vector_exp(load(x, j, register_lanes(x))))

    x, out = np.linspace(-100, 100, 2000, dtype=np.float32), np.empty(2000, np.float32)
    fill(x, out)
    np.testing.assert_allclose(out, np.exp(x.clip(-87, 87).astype(float)), rtol=1e-5)
