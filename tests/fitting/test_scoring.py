"""A score gets what the estimator returned, whether it runs with the fit or later from the store."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from simsweep import Draw, Result
from simsweep.code.selection_scores import false_discovery_proportion, model_size
from simsweep.core.batch import ScenarioTruth
from simsweep.core.elements import flatten_vectors
from simsweep.core.non_finite_truths import without_non_finite_values
from simsweep.fitting.collector import FitCollector
from simsweep.fitting.returns.reader import read_fit, read_in_full
from simsweep.fitting.score_arguments import TrueValues, in_layout_of, lacks_its_shapes, returned_estimates

NAN = np.nan
#: The parameters of other fits in the same store.
OTHERS = ("other", "b[0]", "b[1]", "b[2]", "b[3]", "b[4]", "m[2,0]", "m[2,1]", "mu", "test")


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    for name, value in expected.items():
        assert type(found[name]) is type(value)
        assert_array_equal(found[name], value, strict=True)
        assert list(map(list, getattr(found[name], "axes", ()))) == list(
            map(list, getattr(value, "axes", ()))
        )


def as_stored(row):
    by_name = dict.fromkeys(OTHERS, NAN) | dict(zip(row.parameters, row.values["estimate"], strict=True))
    return row._replace(parameters=tuple(by_name), values={"estimate": np.array(list(by_name.values()))})


@pytest.mark.parametrize(
    "estimate",
    [
        {"b": np.array([1, NAN, 2, NAN]), "mu": NAN},
        {"b": np.full(3, NAN), "mu": np.inf, "a": 1.0},
        {"b": np.array([1.0, 2.0])},
        {"b[2]": 1.0},
        {"mu": 1.0, "b": np.empty(0)},
        {"m": np.array([[1, NAN], [NAN, NAN]])},
        {"b": pd.Series({"y": 1, "x": NAN})},
        {"m": pd.DataFrame([[1, NAN], [NAN, NAN]], ["s", "r"], ["y", "x"])},
    ],
)
def test_a_score_gets_the_estimates_as_they_were_returned(estimate):
    row = read_fit(Result(estimate, p_value={"test": 0.5, "tests": pd.Series({"a": 0.1})}))
    assert list(returned_estimates(row)) == list(estimate)
    assert_same(returned_estimates(row), estimate)
    assert_same(returned_estimates(as_stored(row)), estimate)


def test_a_released_fit_with_nan_is_not_guessed_at():
    estimate = {"b": np.array([1, NAN, NAN])}
    row = read_fit(estimate)
    released = as_stored(row)._replace(shapes="")
    assert lacks_its_shapes(released)
    assert not lacks_its_shapes(as_stored(row))
    assert not lacks_its_shapes(as_stored(read_fit({"b": [1.0]})))
    assert_same(returned_estimates(in_layout_of(read_fit({"b": [7, NAN, NAN]}), released)), estimate)
    with pytest.raises(RuntimeError, match="--redo"):
        in_layout_of(read_fit({"b": [1, 2, NAN]}), released)


def truth_for(estimate, fixed, drawn=None):
    truth = ScenarioTruth(*without_non_finite_values(*flatten_vectors(fixed)))
    return TrueValues(truth).for_fit(Draw(None, truth=drawn or {}), read_fit(estimate).labels)


def test_a_score_gets_the_truth_with_its_nan_and_infinite_values():
    truth = {"b": np.array([1, NAN, 2, NAN]), "df": np.inf}
    assert_same(truth_for({"b": 1}, truth), truth)
    assert_same(truth_for({"b": 1}, {"b": 0}, truth), truth)


def test_a_truth_whose_labels_the_estimate_has_in_another_order_is_not_given_by_position():
    frame = pd.DataFrame([[1.0, 2], [3, 4]], ["r", "s"], ["x", "y"])
    turned = {"m": frame.iloc[::-1, ::-1]}
    for found in (truth_for(turned, {"m": frame}), truth_for(turned, {}, {"m": frame})):
        assert_array_equal(turned["m"] - found["m"], 0)
    counts = {"n": pd.Series([7.0, 5.0], [1, 0])}
    assert_array_equal(counts["n"] - truth_for(counts, {}, {"n": pd.Series([5, 7])})["n"], 0)


def test_the_scores_of_a_selection_take_nan_for_not_selected_and_agree_on_the_intercept():
    truth = {"b": pd.Series({"Intercept": 1, "x": 1, "y": 0, "z": 0, "w": 1})}
    estimate = returned_estimates(as_stored(read_fit({"b": [2, 1, 1, NAN, NAN]})))
    assert (false_discovery_proportion(estimate, truth), model_size(estimate, truth)) == (0.5, 2)


def test_whether_a_fit_has_shapes_does_not_depend_on_the_fits_beside_it():
    collector = FitCollector()
    for replication, second in enumerate([1.0, NAN, 2.0]):
        collector.add_row(0, replication, 0, 0.1, read_in_full(Result({"b": [1.0, second]})))
    groups = {"estimate_shapes" in fits.values: fits.replication.tolist() for fits in collector.take()}
    assert groups == {False: [0, 2], True: [1]}
