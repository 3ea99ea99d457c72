"""Fits are read in slabs, whose size changes no figure."""

import numpy as np
import pandas as pd
import pytest

import simsweep
from simsweep.analysis.measures import sample
from tests.analysis.made import fits, vector

A, B, C = 1, 10, 20

TRUE = {"a": A, "b": B, "c": C}


def series(labels, true=TRUE):
    return pd.Series({label: true[label] for label in labels}, dtype=float)


def dependent(studies, replications, elements, seed=0):
    rng = np.random.default_rng(seed)
    shape = studies, 2, replications, elements
    shared = rng.normal(size=(studies, 1, replications, 1))
    x = 1.2 + (shared + 0.5 * rng.normal(size=(*shape[:3], 1)) + 0.5 * rng.normal(size=shape)) * [
        [[1]],
        [[1.2]],
    ]
    se = np.sqrt(rng.chisquare(20, (*shape[:3], 1)) / 20)
    return fits(vector("b", elements), 1, estimate=x, std_error=se, p_value=np.exp(-(x**2)))


@pytest.mark.parametrize("pool", [False, True])
@pytest.mark.parametrize("numbers", [20, 60, 400])
def test_no_figure_depends_on_the_size_of_the_slabs(monkeypatch, pool, numbers):
    results = dependent(3, 20, 7).assign_coords(
        parameter=["b[0]", "s", "b[1]", "g[0]", "b[2]", "g[1]", "b[3]"]
    )
    options = {"reference": "b", "null_scenario": {"k": 1}, "alpha": 0.2, "pool": pool}
    whole = simsweep.summarize(results, **options)
    monkeypatch.setattr(sample, "MAX_NUMBERS_AT_ONCE", numbers)
    in_blocks = simsweep.summarize(results, **options)
    for name in ("value", "mcse", "replications", "reported"):
        np.testing.assert_allclose(in_blocks[name], whole[name], atol=1e-12)
    assert whole.sel(parameter="s")["mcse"].equals(
        simsweep.summarize(results, **options | {"pool": False}).sel(parameter="s")["mcse"]
    )
