"""The scores of a selection, against counts worked out on paper."""

import numpy as np
import pandas as pd
import pytest

from simsweep import InputError
from simsweep.code.selection_scores import SELECTION_SCORES

TRUE = np.array([2.0, -1.0, 0.0, 0.0, 3.0, 1.0])
FOUND = np.array([1.5, -0.5, 0.1, 0.0, 0.0, 0.0])
NAMES = list("abcdef")


def scores(estimate, truth, **options):
    return [function(estimate, truth, **options) for function, _ in SELECTION_SCORES.values()]


@pytest.mark.parametrize(
    ("estimate", "truth"),
    [
        (FOUND, TRUE),
        (FOUND != 0, list(TRUE)),
        (np.where(FOUND == 0, np.nan, FOUND), TRUE),
        (np.append(FOUND, np.nan), TRUE),
        (FOUND.reshape(2, 3), TRUE.reshape(2, 3)),
        (pd.Series(FOUND, NAMES), TRUE),
        (FOUND, pd.Series(TRUE, NAMES)),
        (pd.Series(FOUND, NAMES)[::-1], pd.Series(TRUE, NAMES)),
        (pd.Series({2: 0.1, 0: 1.5, 1: -0.5}), TRUE),
        (pd.Series({"Intercept": 4, "c": 1, "a": 1, "b": 1}), pd.Series(TRUE, NAMES)[TRUE != 0]),
    ],
)
def test_two_of_four_are_found_with_one_false_discovery(estimate, truth):
    assert scores({"beta": estimate, "sigma": 1.0}, {"beta": truth}) == [1 / 3, 1 / 2, 0, 3]


def test_the_right_selection_an_empty_one_and_an_empty_truth():
    assert scores({"b": TRUE / 2}, {"b": TRUE}) == [0, 1, 1, 4]
    assert scores({"b": pd.Series(dtype=float)}, {"b": TRUE}) == [0, 0, 0, 0]
    np.testing.assert_equal(scores({"b": FOUND}, {"b": 0 * TRUE}), [1, np.nan, 0, 3])


def test_the_vector_is_the_one_with_a_truth_or_the_one_named():
    estimate = {"a": TRUE, "b": FOUND}
    assert scores(estimate, {"b": TRUE})[3] == 3
    assert scores(estimate, {"a": TRUE, "b": TRUE}, parameter="a")[3] == 4
    assert SELECTION_SCORES["model_size"][0]({"b": FOUND}, {}) == 3


@pytest.mark.parametrize(
    ("estimate", "truth", "options", "message"),
    [
        ({"a": TRUE, "b": TRUE}, {"a": TRUE, "b": TRUE}, {}, "several vectors: a, b"),
        ({"beta": TRUE}, {"beta": TRUE}, {"parameter": "bta"}, "Did you mean 'beta'"),
        ({"x1": 1.0}, {"x1": 1.0}, {}, "scored on a vector"),
        ({"b": TRUE}, {}, {}, "'b' has none"),
        ({"b": TRUE[:3]}, {"b": TRUE}, {}, "3 elements, and its truth 6"),
        ({"b": pd.Series({"a": 1})}, {"b": TRUE}, {}, "or labels"),
        ({"b": pd.Series({3: 1})}, {"b": pd.Series(TRUE, NAMES)}, {}, "the same labels"),
    ],
)
def test_what_cannot_be_scored_says_why(estimate, truth, options, message):
    with pytest.raises(InputError, match=message):
        scores(estimate, truth, **options)
