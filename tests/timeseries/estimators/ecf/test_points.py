from collections import Counter

import numpy as np
import pytest

from simsweep.timeseries.estimators.ecf.points import PointMasses


@pytest.mark.parametrize("length", [1, 2, 3, 6, 32])
@pytest.mark.parametrize("level", [-3, 0, 500])
def test_merging_keeps_the_mass_of_every_point(length, level):
    rng = np.random.default_rng(length)
    blocks, data = (level + np.floor(rng.lognormal(0, 1.5, (length, size))) for size in (128, 256))
    blocks[-1, 5] += 0.5
    merged = PointMasses(blocks.shape, level + 2.0, integer_valued=True, others=data)
    merged.load_blocks(blocks[::-1] + 1)  # nothing of an earlier call may stay
    size = merged.load_blocks(blocks)
    points, masses = merged.points[:, :size], merged.masses[:size]
    left = Counter()
    for columns, shares in ((blocks, 1 / 128), (data, -1 / 256), (points[:length] + level + 2, -masses)):
        for point, share in zip(columns.T.tolist(), np.broadcast_to(shares, columns.shape[1]), strict=True):
            left[tuple(point)] += share
    assert not any(left.values())
    assert length > 2 or np.count_nonzero(masses) < 150
