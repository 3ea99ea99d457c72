import numpy as np
import pytest
from numpy.testing import assert_allclose

from simsweep.analysis.measures.pooling import VectorPooler, trapezoid_weights
from simsweep.analysis.measures.sample import slices
from simsweep.analysis.measures.values import MeasureValues

VECTORS = np.array([0, 0, 0, 1, 2, 2, 3, 3, 3, 3, 4])


def elements():
    """Four rows: complete; with gaps; with one or two fits; and without any value."""
    rng, shape = np.random.default_rng(0), (4, VECTORS.size)
    value, error, fits = rng.normal(size=shape), rng.random(shape), rng.integers(3, 50, shape)
    influence, weights = rng.normal(size=(*shape, 5)), rng.uniform(0.1, 0.4, shape)
    fits[2] = [1, 1, 1, 1, 2, 1, 1, 1, 1, 1, 2]
    value[1, 1] = value[3] = influence[1, 1] = np.nan
    weights[1, [3, 7]], fits[1, [1, 7]], value[1, 7] = 0, 99, np.inf
    return value, error, fits, influence, weights


@pytest.mark.parametrize("average", [True, False])
@pytest.mark.parametrize("at_once", [1, 2, 5, 11])
def test_pooling_is_a_weighted_sum_however_the_elements_arrive(average, at_once):
    value, error, fits, influence, weights = elements()
    pooler, parts, finished = VectorPooler(VECTORS, average), [], []
    for part in slices(VECTORS.size, at_once):
        values = MeasureValues(value[:, part], error[:, part], fits[:, part], influence[:, part].copy)
        for vectors, pooled in pooler.add(part, values, weights[:, part]):
            finished += range(vectors.start, vectors.stop)
            parts.append((*pooled[:3], pooled.influence()))
    assert finished == [0, 1, 2, 3, 4]
    found = [np.concatenate(arrays, axis=1) for arrays in zip(*parts, strict=True)]

    for row, vector in np.ndindex(4, 5):
        own = np.flatnonzero(np.equal(VECTORS, vector))
        used = [j for j in own if weights[row, j] and not np.isnan(value[row, j])]
        w = weights[row, used] / (weights[row, used].sum() if average else 1)
        count, summed = max(fits[row, used], default=0), w @ influence[row, used]
        pooled_error = np.linalg.norm(summed) if min(fits[row, used], default=0) > 1 else np.nan
        if average and len(own) == len(used) == 1:
            pooled_error = error[row, used[0]]
        expected = w @ value[row, used] if used else np.nan, pooled_error, count, summed
        for array, wanted in zip(found, expected, strict=True):
            assert_allclose(array[row, vector], wanted)


def test_trapezoid_weights_follow_the_points_in_any_order_and_skip_missing_ones():
    points = np.array([[0, 1, 3, 7], [7, np.nan, 0, 3]])
    assert_allclose(trapezoid_weights(points), [[0.5, 1.5, 3, 2], [2, 0, 1.5, 3.5]])
