import numpy as np
import pytest
from scipy import optimize

from simsweep.timeseries.numerics.box import Axis, Box
from simsweep.timeseries.numerics.newton import least_squares, minimize
from simsweep.timeseries.numerics.simplex import nelder_mead

SEARCHES = {
    "newton": lambda residuals, start, box: minimize(lambda x: (residuals(x) ** 2).sum(), start, box),
    "gauss-newton": least_squares,
    "simplex": lambda residuals, start, box: nelder_mead(
        lambda x: (residuals(x) ** 2).sum(), start, box, 1e-5
    ),
}


def valley(x):
    return np.array([3 * (x[1] - x[0] ** 2), 1 - x[0], 0.3 * x[1]])


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("upper", [2.0, 0.5])
@pytest.mark.parametrize("start", [(-1.0, 1.0), (-2.0, 0.01)], ids=["inside", "in a corner"])
def test_each_search_finds_scipys_minimum_inside_the_box_or_on_its_edge(search, upper, start):
    box = Box([Axis(-2, upper, 0.2), Axis(0.01, 5, 0.2, "log")])
    found = SEARCHES[search](valley, start, box)
    expected = optimize.least_squares(valley, (0.2, 1), bounds=([-2, 0.01], [upper, 5]), xtol=1e-12).x
    assert found.converged
    np.testing.assert_allclose(found.theta, expected, atol=1e-3)
    assert box.interior(found.theta) == ([1] if upper < 1 else [0, 1])


@pytest.mark.parametrize("search", SEARCHES)
def test_an_objective_that_is_never_finite_is_not_called_converged(search):
    assert not SEARCHES[search](lambda x: np.full(2, np.nan), [0.0], Box([Axis(-1, 1, 0.1)])).converged
