"""The elements of labelled vectors are lined up by their labels."""

import numpy as np
import pandas as pd
import pytest

import simsweep
from tests.analysis.made import csv_rows, fits, prose, stored, values, vector

A, B, C = 1, 10, 20

TRUE = {"a": A, "b": B, "c": C}


def series(labels, true=TRUE):
    return pd.Series({label: true[label] for label in labels}, dtype=float)


def test_labels_that_never_vary_keep_their_names():
    results = stored([[[series("abc")] * 2]], [A, B, C])
    assert values(results, "bias") == {"v[0]": 0, "v[1]": 0, "v[2]": 0}
    assert "The elements of v are, from [0]: a, b, c." in prose(results)


@pytest.mark.parametrize("truth", [[A, B, C], series("cab")])
@pytest.mark.parametrize("returned", [["bc", "abc", "ac"], ["bc", "ab", "ac"], ["cba", "bac", "bc"]])
def test_labels_that_vary_are_matched_by_label(truth, returned):
    results = stored([[list(map(series, returned))]], truth)
    assert values(results, "rmse") == {"v[a]": 0, "v[b]": 0, "v[c]": 0}
    assert [int(row["replications"]) for row in csv_rows(results, measures="mean")] == [
        sum(label in one for one in returned) for label in "abc"
    ]
    assert "vary between replications" in prose(results)
    assert ("taken in the order a, b, c" in prose(results)) == isinstance(truth, list)
    assert values(results, "mean", where={"parameter": "v[c]"}) == {"v[c]": C}


def test_labels_that_are_not_sorted_keep_the_order_that_they_agree_on():
    true = {"low": 1, "mid": 2, "high": 3}
    results = stored([[[series(["mid", "high"], true), series(["low", "mid"], true)]]], [1, 2, 3])
    assert values(results, "bias") == {"v[low]": 0, "v[mid]": 0, "v[high]": 0}


def test_a_truth_without_labels_is_not_used_where_its_length_differs():
    results = stored([[[series("bc"), series("ac")]]], [B, C])
    assert set(values(results, "bias").values()) == {None}
    assert "has 2 values without labels, and the estimates have 3 labels" in prose(results)


def test_a_labelled_truth_is_matched_by_label():
    assert values(stored([[[series("ca")] * 2]], series("abc")), "bias") == {"v[0]": 0, "v[1]": 0}


def test_estimators_are_paired_by_label():
    results = stored([[[series(labels)] * 2 for labels in ("abc", "cba", "bc")]], [A, B, C])
    rows = csv_rows(results, measures="bias,bias_difference")
    assert {row["value"] for row in rows} == {"0.0"}
    assert [row["parameter"] for row in rows if row["estimator"] == "c"][::2] == ["v[1]", "v[2]"]


def test_other_names_for_the_same_places_are_matched_by_position_with_a_note():
    results = stored([[[pd.Series([A, B], [first, "x"])] * 2 for first in ("const", "Intercept")]], [A, B])
    assert {row["value"] for row in csv_rows(results, measures="bias")} == {"0.0"}
    assert "(const, x; Intercept, x). Its elements are matched by position" in prose(results)


def test_a_default_index_among_integer_labels_counts_from_zero():
    results = stored(
        [[[pd.Series([A, B, C]), pd.Series([B, C], [1, 2]), pd.Series([A, C], [0, 2])]]], [A, B, C]
    )
    assert values(results, "rmse") == {"v[0]": 0, "v[1]": 0, "v[2]": 0}


def test_row_numbers_are_not_taken_for_labels():
    results = stored([[[pd.Series([A, B], [2 * r + 5, 2 * r + 6]) for r in range(20)]]], [A, B])
    assert values(results, "rmse") == {"v[0]": 0, "v[1]": 0}
    assert "differ in nearly every replication" in prose(results)


def test_a_matrix_is_matched_by_label_only_where_its_labels_vary():
    whole = pd.DataFrame([[1, 2], [3, 4]], ["a", "b"], ["x", "y"])
    assert list(values(stored([[[whole] * 2]], whole), "bias")) == ["v[0,0]", "v[0,1]", "v[1,0]", "v[1,1]"]
    for truth in (whole, whole.values, whole.iloc[::-1]):
        results = stored([[[whole[["y"]], whole, whole.iloc[1:]]]], truth)
        assert values(results, "rmse") == {f"v[{row}, {column}]": 0 for row in "ab" for column in "xy"}


def test_a_truth_that_is_drawn_with_the_data_follows_the_labels():
    drawn = [
        [[[B, C, np.nan], [A, B, C], [A, B, C]]]
    ]  # the last had no labels, and is longer than its estimate
    results = stored([[[series("bc"), series("abc"), series("ac")]]], replication_truth=drawn)
    assert values(results, "rmse") == {"v[a]": 0, "v[b]": 0, "v[c]": 0}


def test_an_unlabelled_vector_whose_length_varies_gets_a_note():
    results = fits(vector("v", 2), 0, estimate=[[[[1, 2], [2, np.nan]]]], message="")
    assert "The length of v varies" in prose(results)
    results["message"][0, 0, 1] = "the estimate of v[1] is NaN or infinite"
    assert "length" not in prose(results)


def curve(at, name="t"):
    return [pd.Series(np.array(at) + shift, pd.Index(at, name=name)) for shift in (-1, 1)]


def test_a_curve_keeps_its_coordinate():
    results = stored([[curve([0, 0.1, 1])]], [0, 0, 0])
    assert values(results, "bias", "t") == {"0": 0, "0.1": 0.1, "1": 1}
    assert values(results, "bias", where={"t": ["0.10", 1]}) == {"v[1]": 0.1, "v[2]": 1}
    assert simsweep.summarize(results)["t"].values.tolist() == [0, 0.1, 1]
    assert "t = 0 t = 0.1 t = 1" in prose(results, measures="bias", columns="t")
    assert "parameter t estimator bias" in prose(results, measures="bias")


def test_scenarios_may_have_a_curve_on_different_grids():
    results = stored([[curve([0.5, 1.0], None)], [curve([0.0, 0.5], None)]], [0, 0])
    assert values(results, "mean", "k", where={"x": 0.5}) == {"0": 0.5, "1": 0.5}
    assert values(results, "mean", "k", where={"x": 0.5}, pool=True) == {"0": 0.5, "1": 0.5}
    assert values(simsweep.summarize(results), "mean", "k", where={"x": 1}) == {"0": 1}


def test_a_coordinate_gives_way_to_a_factor_of_its_name():
    results = stored([[curve([0.5, 1.0])]], [0, 0], factors={"t": [7]})
    assert [(row["t"], row["t_index"]) for row in csv_rows(results, measures="bias")] == [
        ("7", "0.5"),
        ("7", "1"),
    ]


@pytest.mark.parametrize("chosen", [["v[0]", "v[2]"], ["v[1]", "v[2]"], ["v[0]"]])
def test_a_selection_of_elements_keeps_their_coordinate_and_truth(chosen):
    results = stored([[curve([0, 0.1, 1])]], [0, 1, 2])
    assert csv_rows(results.sel(parameter=chosen)) == csv_rows(results, where={"parameter": chosen})


def test_labels_that_differ_only_by_rounding_are_one():
    stepped, spaced = np.arange(-1, 0.15, 0.1)[-3:], [-0.1, 0, 0.1]
    results = stored([[curve(stepped), curve(spaced)]], pd.Series(spaced, np.float32(spaced).astype(float)))
    assert values(results, "bias", "t", where={"estimator": "a"}) == {"-0.1": 0, "0": 0, "0.1": 0}


def test_a_note_names_the_estimator_whose_plain_vector_is_taken_by_position():
    labelled = [series("ab"), series("cb")]
    assert "Where b gives v without labels, its elements are taken in the order a, c, b" in prose(
        stored([[labelled, [np.array([A, B])] * 2]])
    )
    assert "without labels" not in prose(stored([[labelled, [np.array([np.nan])] * 2]]))


def test_a_plain_truth_is_not_taken_by_position_in_silence_where_labels_leave_doubt():
    lacking = stored([[[series("abc")] * 2], [[series("bc")] * 2]], [A, B, C])
    assert values(lacking, "bias", where={"k": 1}) == {"v[b]": None, "v[c]": None}
    assert values(lacking, "bias", where={"k": 0}) == {"v[a]": 0, "v[b]": 0, "v[c]": 0}
    assert "has 3 values without labels, and the estimates have 2 labels" in prose(lacking)
    for returned in (["abc", "cba"], ["bc"]):
        results = stored([[[series(labels)] * 2] for labels in returned], [A, B, C])
        assert "has no labels, and is matched by position" in prose(results)
    assert "truth" not in prose(stored([[[series("abc")] * 2], [[series("ab")] * 2]], [A, B, C]))
