"""Many replications at once give the rows that they would have given one by one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from simsweep import Result
from simsweep.core.result import Status
from simsweep.fitting.returns.forms import MalformedError
from simsweep.fitting.returns.reader import read_fit
from simsweep.fitting.returns.shortcuts import read_simple_stack
from simsweep.fitting.returns.vectorized import split_vectorized

DATA = np.random.default_rng(1).normal(size=(4, 9))
ONES = np.ones(4)

#: Each works on one replication and on many.
PLAIN = {
    "dictionary": lambda x: {"mu": x.mean(-1), "b": x[..., :3], "m": x.reshape(*x.shape[:-1], 3, 3)},
    "result": lambda x: Result(
        {"mu": x.mean(-1), "b": x[..., :2]},
        {"b": x.std(-1)},
        interval={"b": (x[..., :2] - 1, x[..., :2] + 2), "range": np.stack([x.min(-1), x.max(-1)], -1)},
        p_value={"other": stats.norm.cdf(x[..., 0])},
        df=8,
        level=0.9,
        converged=x.std(-1) > 0,
    ),
    "rows": lambda x: Result(interval={"b": np.stack([x, x + 1], -1)}),
    "bare": lambda x: Result(p_value=stats.norm.cdf(x[..., 0]), df=1 + x.std(-1)),
    "t": lambda x: stats.ttest_1samp(x, 0, axis=-1),
    "named": lambda x: {"t": stats.ttest_1samp(x, 0, axis=-1), "w": stats.wilcoxon(x, axis=-1)},
}


@pytest.mark.parametrize("count", [1, 2, 4])
@pytest.mark.parametrize("name", PLAIN)
def test_the_fast_path_the_slow_path_and_a_loop_agree(name, count):
    estimator, data = PLAIN[name], DATA[:count]
    parameters, columns = read_simple_stack(estimator(data), count)
    for i, returned in enumerate(split_vectorized(estimator(data), count)):
        for row in (read_fit(returned), read_fit(estimator(data[i]))):
            assert (row.status, row.message, row.parameters) == (Status.OK, "", parameters)
            assert row.values.keys() == columns.keys()
            for field, values in row.values.items():
                assert_allclose(columns[field][i], values, rtol=1e-12)


@pytest.mark.parametrize(
    "returned",
    [
        {"a": np.array([1, np.nan, 1, 1])},
        {"a": np.ma.array(ONES, mask=[0, 1, 0, 0])},
        Result({"a": ONES}, {"a": np.array([1, -1, 1, 1])}),
        Result({"a": ONES}, interval={"a": (ONES, np.array([2, 0, 2, 2]))}),
        Result(p_value={"a": np.array([1, np.nan, 1, 1])}),
        Result({"a": ONES}, converged=np.array([True, False, True, True])),
        Result({"a": ONES}, message=["", "slow", "", ""]),
    ],
)
def test_one_eventful_replication_leaves_the_fast_path_and_the_others_alone(returned):
    assert read_simple_stack(returned, 4) is None
    assert [bool(read_fit(one).message) for one in split_vectorized(returned, 4)] == [0, 1, 0, 0]


def test_labels_bounds_and_fitted_objects_are_split_too():
    frame = pd.DataFrame(DATA[:, :2], columns=["x", "y"])
    assert read_simple_stack({"b": frame}, 4) is None
    result = Result({"b": frame}, on_bound={"b": [0, 0, 1, 0]}, fitted=list("pqrs"))
    third = split_vectorized(result, 4)[2]
    assert (read_fit(third).labels, third.fitted) == (read_fit({"b": frame.iloc[2]}).labels, "r")
    assert read_fit(third).values["on_bound"] == [True, True]
    assert read_simple_stack(frame, 4)[0] == ("x", "y")


@pytest.mark.parametrize(
    "returned",
    [
        {"mu": DATA.mean()},
        {"mu": DATA.mean(0)},
        Result({"mu": ONES}, {"mu": 1.0}),
        stats.ttest_1samp(DATA, 0),
    ],
)
def test_a_forgotten_axis_is_named(returned):
    assert read_simple_stack(returned, 4) is None
    with pytest.raises(MalformedError, match="axis= was probably forgotten"):
        split_vectorized(returned, 4)
