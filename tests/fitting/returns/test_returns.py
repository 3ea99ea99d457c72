"""What an estimator returns keeps its meaning: masks, labels and the orientation of intervals."""

import json
from collections import namedtuple
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from simsweep import Result
from simsweep.core import limits
from simsweep.core.elements import flatten_vectors, rebuild_vectors
from simsweep.core.result import BuiltInResult, Status
from simsweep.fitting.collector import FitCollector
from simsweep.fitting.returns.drawn_truth import truth_values
from simsweep.fitting.returns.forms import MalformedError
from simsweep.fitting.returns.reader import read_fit, read_in_full
from simsweep.fitting.returns.shortcuts import is_dictionary_of_floats, read_simple_result, read_simple_stack
from simsweep.fitting.returns.vectorized import split_vectorized

NAN, INF = float("nan"), float("inf")


def series(**values):
    return pd.Series(values, dtype=float)


def ends(row):
    return np.array([row.values["interval_lower"], row.values["interval_upper"]]).T.tolist()


@pytest.mark.parametrize(
    "value",
    [
        np.ma.array([1.0, 7.0], mask=[False, True]),
        np.ma.array([1, 7], mask=[False, True]),
        [1.0, np.ma.masked],
        [Fraction(1), None],
        (1, pd.NA),
        pd.Series([1, pd.NA], dtype="Int64"),
        pd.Series([1, pd.NA], dtype=object),
        pd.array([True, pd.NA]),
        [np.ma.array([1.0, 7.0], mask=[False, True])],
    ],
)
def test_masked_and_missing_elements_are_nan(value):
    row = read_fit({"b": value})
    assert_array_equal(row.values["estimate"], [1, NAN])
    assert (row.status, "NaN or infinite" in row.message) == (Status.OK, True)


@pytest.mark.parametrize("value", [np.ma.masked, pd.NA, None])
def test_a_fit_with_only_a_missing_estimate_fails(value):
    assert read_fit({"tail": value}).status == Status.FAILED
    assert read_fit(Result(p_value={"a": value})).message == "the p-value of a is NaN"
    assert read_fit(Result(interval={"a": (value, value)})).message == "the interval of a is NaN"
    for half in ((1.0, NAN), (NAN, 1.0)):
        assert read_fit(Result(interval={"a": half})).status == Status.FAILED


def test_a_series_and_a_named_tuple_name_their_parameters():
    assert read_fit(series(a=1, b=2)).parameters == ("a", "b")
    assert read_fit(namedtuple("Fit", "a b")(1, [2, 3])).parameters == ("a", "b[0]", "b[1]")


def test_p_values_stand_alone_and_impossible_ones_are_dropped():
    row = read_fit(Result(p_value={"a": 0.0, "b": 1.2, "c": [1, -0.1]}))
    assert (row.status, row.parameters, list(row.values)) == (1, ("a", "b", "c[0]", "c[1]"), ["p_value"])
    assert_array_equal(row.values["p_value"], [0, NAN, 1, NAN])
    assert "the p-value of b is outside [0, 1]" in row.message
    assert read_fit(Result(p_value={"a": 5.0})).status == Status.FAILED
    assert read_fit(Result(p_value=0.2)).parameters == ("test",)
    assert read_fit(Result({"mu": 1}, p_value=0.2)).parameters == ("mu",)


def test_one_number_serves_a_whole_vector_but_a_joint_p_value_stays_one():
    row = read_fit(Result({"b": [1, 2], "c": 3}, {"b": 0.5}, df=9, p_value={"b": 0.1}))
    assert row.parameters == ("b[0]", "b[1]", "c", "b")
    assert_array_equal(row.values["std_error"], [0.5, 0.5, NAN, NAN])
    assert_array_equal(row.values["degrees_of_freedom"][:3], [9, 9, 9])
    assert_array_equal(row.values["p_value"], [NAN, NAN, NAN, 0.1])
    assert_array_equal(rebuild_vectors(row.parameters, row.values["estimate"])["b"], [1, 2])


def test_impossible_errors_and_intervals_are_dropped_with_a_note():
    row = read_fit(Result({"a": 1.0}, {"a": -1.0}, interval={"a": (2.0, 1.0)}, df=0, level=0.9))
    assert row.message.split("; ") == [
        "the standard error of a is negative, and was dropped",
        "the degrees of freedom of a are not positive, and were dropped",
        "the interval of a has its upper end first, and was dropped",
    ]
    assert np.isnan([row.values[k] for k in ("std_error", "interval_upper", "degrees_of_freedom")]).all()
    assert row.values["interval_level"] == 0.9


@pytest.mark.parametrize(
    ("value", "record"),
    [
        (pd.Series([1, 2], pd.Index(["b", "c"], name="g")), {"name": "g", "labels": ["b", "c"]}),
        (pd.Series([1, 2], [0.1 + 0.2, 1.0]), {"name": None, "labels": [0.3, 1.0]}),
        (pd.Series([1, 2], range(1, 3)), {"name": None, "labels": [1, 2]}),
        (pd.Series([1, 2], ["a", "a"]), {"name": None, "labels": ["a", "a (2)"]}),
        (pd.Series([1, 2], [NAN, np.inf]), {"name": None, "labels": ["nan", "inf"]}),
        (pd.Series([1, 2], pd.CategoricalIndex(["u", "v"])), {"name": None, "labels": ["u", "v"]}),
        (pd.Series([1, 2], pd.date_range("2020", periods=2)),
         {"name": None, "labels": ["2020-01-01", "2020-01-02"]}),
        (pd.Series({("a", 1): 1, ("a", 2): 2}), {"name": None, "labels": ["a, 1", "a, 2"]}),
        (xr.DataArray([1, 2], {"x": [0.0, 0.5]}), {"name": "x", "labels": [0.0, 0.5]}),
        ({"b": 1, "c": 2}, {"name": None, "labels": ["b", "c"]}),
        (pd.Series([1, 2]), None),
        (xr.DataArray([1, 2]), None),
    ],
)  # fmt: skip
def test_vectors_keep_their_positional_names_and_their_labels(value, record):
    row = read_fit({"f": value})
    assert row.parameters == ("f[0]", "f[1]")
    assert json.loads(row.labels or "{}").get("f") == record


def test_the_labels_of_a_matrix_are_kept_too():
    frame = pd.DataFrame([[1.0, 2.0], [3.0, 4.0]], ["a", "b"], ["x", "y"])
    row = read_fit(Result({"m": frame}, {"m": frame.iloc[::-1, ::-1]}))
    assert row.parameters == ("m[0,0]", "m[0,1]", "m[1,0]", "m[1,1]")
    assert_array_equal(row.values["std_error"], [1, 2, 3, 4])
    assert json.loads(row.labels)["m"]["labels"] == ["a, x", "a, y", "b, x", "b, y"]
    assert read_fit({"m": frame.iloc[::-1]}).labels != row.labels
    pd.testing.assert_frame_equal(rebuild_vectors(row.parameters, [1, 2, 3, 4], row.labels)["m"], frame)


def test_every_field_is_aligned_to_the_labels_of_the_estimate():
    other = series(c=0.3, a=0.1)
    row = read_fit(
        Result(
            {"m": series(a=1, b=2, c=3)},
            {"m": other},
            p_value={"m": other},
            df={"m": other},
            interval={"m": (other, other[::-1])},
        )
    )
    assert row.message == ""
    for field in ("std_error", "p_value", "degrees_of_freedom", "interval_lower", "interval_upper"):
        assert_array_equal(row.values[field], [0.1, NAN, 0.3])


def test_labels_that_do_not_match_are_reported():
    row = read_fit(Result({"m": series(a=1, b=2)}, {"m": series(x=3, y=4)}))
    assert ("by position" in row.message, list(row.values["std_error"])) == (True, [3, 4])
    assert "were dropped" in read_fit(Result({"m": series(a=1)}, {"m": series(a=3, y=4)})).message


def test_a_selection_of_nothing_is_a_fit():
    row = read_fit({"b": series(a=1)[lambda b: b > 5]})
    assert (row.status, row.parameters) == (Status.OK, ())
    assert rebuild_vectors((), [], row.labels)["b"].empty


ROWS = [[0.5, 1.5], [4.5, 5.5]]


@pytest.mark.parametrize(
    "interval",
    [
        np.array(ROWS),
        np.array(ROWS).T,
        ROWS,
        [(0.5, 1.5), (4.5, 5.5)],
        ([0.5, 4.5], [1.5, 5.5]),
        pd.DataFrame(ROWS),
        pd.DataFrame(ROWS[::-1], ["y", "x"]),
        pd.DataFrame(ROWS[::-1], ["y", "x"]).T,
        [series(y=4.5, x=0.5), series(x=1.5, y=5.5)],
        xr.DataArray(ROWS, {"term": ["x", "y"], "end": ["lower", "upper"]}),
    ],
)
def test_the_estimate_settles_a_two_by_two_interval(interval):
    row = read_fit(Result({"b": series(x=1, y=5)}, interval={"b": interval}))
    assert (ends(row), row.message) == (ROWS, "")


def test_an_unsettled_two_by_two_interval_says_so_and_a_tuple_is_never_in_doubt():
    for estimate in ({}, {"b": [1.4, 5.4]}):
        assert "ambiguous" in read_fit(Result(estimate, interval={"b": np.array(ROWS)})).message
    row = read_fit(Result({"b": [1, 5]}, interval={"b": tuple(ROWS)}))
    assert (ends(row), row.message) == ([[0.5, 4.5], [1.5, 5.5]], "")
    skewed = [[0.0, 3.0], [0.5, 4.0]]
    assert ends(read_fit(Result({"b": [2.9, 3.9]}, interval={"b": np.array(skewed)}))) == skewed
    assert (
        ends(read_fit(Result({"b": np.exp([1, 5])}, interval={"b": np.exp(ROWS)}))) == np.exp(ROWS).tolist()
    )


@pytest.mark.parametrize("size", [1, 2, 3])
def test_a_data_frame_of_intervals_may_have_a_row_or_a_column_per_parameter(size):
    names, expected = list("xyz")[:size], [[i, i + 10] for i in range(size)]
    frame = pd.DataFrame(expected, names)
    estimate = pd.Series(1.0, names)
    for interval in (frame, frame.T.set_axis([0.025, 0.975]), frame.T.set_axis(["lower", "upper"])):
        assert ends(read_fit(Result(interval=interval))) == expected
        assert ends(read_fit(Result(estimate[::-1], interval=interval))) == expected[::-1]
        assert ends(read_fit(Result({"b": estimate[::-1]}, interval=interval))) == expected[::-1]


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (None, "returned nothing. Expected a dictionary"),
        ({}, "no estimate, no interval and no p-value"),
        ({1: 2.0}, "the key 1, which is no name"),
        ({"a": 1j}, "Expected a real number"),
        ({"a": ["1"]}, "Expected a real number"),
        ({"a": np.zeros(limits.PARAMETERS + 1)}, f"the limit is {limits.PARAMETERS:,}"),
        (pd.Series([1, 2], ["a", "a"]), "'a' twice"),
        (Result({"a": 1.0}, {"b": 1.0}), "a std_error for 'b', but no estimate"),
        (Result({"a": 1.0}, df={"b": 1.0}), "a df for 'b'"),
        (Result({"a": 1.0, "b": 1.0}, 0.1), "Name its parameter"),
        (Result({"a": 1.0}, interval=(0, 1)), "Name its parameter"),
        (Result(interval={"a": (1, 2, 3)}), "no pair"),
        (Result(interval={"a": 1}), "no pair"),
        (Result(interval=pd.DataFrame(np.eye(3), list("abc"))), "two columns"),
        (Result(interval={"a": (0.0, 1.0)}, level=95), "level=95"),
        (Result({"a": 1.0}, converged="no"), "Expected True or False"),
        (Result({"a": 1.0}, on_bound=True), "Expected names"),
    ],
)
def test_a_wrong_form_is_named(returned, message):
    with pytest.raises(MalformedError, match=message):
        read_fit(returned)


_numbers = st.sampled_from([0.0, 0.25, 0.5, 1.0, 0.75, 2.0, -1.0, NAN, np.inf])
_arrays = st.lists(_numbers, min_size=1, max_size=3).map(np.array)
_values = _numbers | _arrays | _arrays.map(np.atleast_2d)
_by_name = st.dictionaries(st.sampled_from("ab"), _values)


def _without_idle_df(row):
    """The short cut also gives `df` to a joint test that has a vector's name. No measure reads it there."""
    values = dict(row.values)
    if "degrees_of_freedom" in values:
        has_estimate = ~np.isnan(values.get("estimate", NAN))
        values["degrees_of_freedom"] = np.where(has_estimate, values["degrees_of_freedom"], NAN)
    return tuple(row._replace(values=values))


@settings(max_examples=400, derandomize=True)
@given(_by_name, _by_name, _by_name, st.none() | _numbers, st.none() | st.tuples(_values, _values))
def test_the_short_cut_gives_the_row_of_the_general_path(estimate, errors, p_values, df, interval):
    result = Result(
        estimate,
        {name: error for name, error in errors.items() if name in estimate},
        p_value=p_values,
        df={} if df is None else df,
        interval={"b": interval} if interval else {},
        level=0.9,
    )
    if quick := read_simple_result(result):
        np.testing.assert_equal(_without_idle_df(quick), _without_idle_df(read_in_full(result)))


def test_one_standard_error_serves_a_whole_vector_that_also_has_a_joint_test():
    row = read_fit(Result({"b": np.array([1.0, 2.0])}, {"b": 0.5}, p_value={"b": 0.03}))
    assert row.parameters == ("b[0]", "b[1]", "b")
    assert_array_equal(row.values["std_error"], [0.5, 0.5, NAN])


@given(st.dictionaries(st.sampled_from(["a", "b", "b[0]", "\n"]), _values | st.integers(0, 1)))
def test_a_dictionary_of_floats_is_stored_as_the_full_reader_would_store_it(returned):
    quick, full = FitCollector(), FitCollector()
    if is_dictionary_of_floats(returned) and quick.add_estimates(2, 3, 4, 0.5, returned):
        full.add_row(2, 3, 4, 0.5, read_in_full(Result(returned)))
        np.testing.assert_equal(vars(quick.take()[0]), vars(full.take()[0]))


def test_plain_floats_take_the_short_cut_and_long_vectors_share_their_names():
    assert is_dictionary_of_floats({"a": 1.0, "b": np.float64(2)})
    assert read_simple_result(Result({"a": 1.0}, {"a": 0.1}, p_value={"a": 0.3}, df=9))
    first, second = (read_fit({"b": pd.Series(0.0, np.arange(5000) / 2)}) for _ in range(2))
    assert first.parameters is second.parameters
    assert first.labels is second.labels


@pytest.mark.parametrize(
    ("truth", "estimate", "expected"),
    [
        ({"b": [1, 2], "other": 3}, {"a": 0, "b": [0, 0]}, [NAN, 1, 2]),
        (series(y=1, x=2), series(x=0, y=0), [2, 1]),
        ({"b": series(a=1, b=2, c=3)}, {"b": series(c=0, z=0, b=0)}, [3, NAN, 2]),
        ({"b": {"a": 1, "b": 2}}, {"b": [0, 0]}, [1, 2]),
        ({"b": [1, 2]}, {"b": series(y=0, x=0)}, [1, 2]),
        ({"b": [1, 2]}, {"b": pd.Series([0, 0], [1, 0])}, [2, 1]),
        ({"b": [1, 2]}, {"b": pd.Series([0, 0], [1, 2])}, [1, 2]),
        ({"b": pd.Series([5, 6, 7])}, {"b": pd.Series([0, 0], [2, 0])}, [7, 5]),
        ({"b": [1, 2, 3]}, {"b[2]": 0}, [3]),
        ({"b[1]": 4}, {"b": [0, 0]}, [NAN, 4]),
        ({"b": 4}, {"b": [0]}, [4]),
        ({"m": [[1, 2], [3, 4]]}, {"m": np.eye(2)}, [1, 2, 3, 4]),
    ],
)
def test_the_truth_of_a_draw_meets_its_parameter(truth, estimate, expected):
    assert_array_equal(truth_values(truth, read_fit(estimate)), expected)


@pytest.mark.parametrize(
    ("truth", "estimate", "message"),
    [
        ({"b": [1, 2, 3]}, {"b": [0, 0]}, "3 elements, and the estimate has 2"),
        ({"b": [1, 2, 3]}, {"b": pd.Series([0, 0], [1, 2])}, "to match them by label"),
        ({"b": [1, 2]}, {"b": 0}, "the estimate has 1 element"),
        ({"b": "high"}, {"b": 0}, "as truth"),
        (0.5, {"b": 0}, "a float as truth"),
    ],
)
def test_a_truth_that_cannot_be_matched_is_refused(truth, estimate, message):
    with pytest.raises(MalformedError, match=message):
        truth_values(truth, read_fit(estimate))


def test_whole_values_is_the_inverse_of_flatten():
    values = {"mu": 1.0, "C(g)[2]": 2.0, "m": np.arange(6.0).reshape(2, 3), "s": series(b=1, a=2)}
    numbers, labels = flatten_vectors(values)
    whole = rebuild_vectors(tuple(numbers), list(numbers.values()), labels)
    pd.testing.assert_series_equal(whole.pop("s"), values.pop("s"))
    np.testing.assert_equal(dict(whole), values)
    assert whole["m[1,0]"] == 3


def test_whole_values_leaves_out_the_elements_that_only_other_fits_have():
    labels = read_fit({"s": series(b=1)}).labels
    assert rebuild_vectors(("s[0]", "s[1]"), [1, NAN], labels)["s"].to_dict() == {"b": 1}


def test_percentile_intervals_of_two_distant_elements_are_read_either_way_round():
    draws = np.random.default_rng(1).gamma([20, 200], size=(500, 2))
    percentiles = np.percentile(draws, [2.5, 97.5], axis=0)
    for array in (percentiles, percentiles.T):
        row = read_fit(Result({"b": draws.mean(axis=0)}, interval={"b": array}))
        assert (ends(row), row.message) == (percentiles.T.tolist(), "")


def test_one_end_may_serve_every_element():
    row = read_fit(Result({"b": series(x=1, y=2)}, interval={"b": (0, series(y=5, x=4))}))
    assert ends(row) == [[0, 4], [0, 5]]


@pytest.mark.parametrize(
    ("on_bound", "reported"), [({}, False), ({"on_bound": ()}, True), ({"on_bound": ["a"]}, True)]
)
def test_a_fit_records_whether_its_estimator_reported_bounds(on_bound, reported):
    one, many = Result({"a": 1.0}, **on_bound), Result({"a": np.ones(3)}, **on_bound)
    rows = [read_fit(one), read_in_full(one), *map(read_fit, split_vectorized(many, 3))]
    assert [row.values.get("bound_reported", False) for row in rows] == [reported] * 5
    if stack := read_simple_stack(many, 3):
        assert list(stack[1].get("bound_reported", [False] * 3)) == [reported] * 3
    assert "bound_reported" not in read_fit(BuiltInResult({"a": 1.0}, **on_bound)).values


@pytest.mark.parametrize(
    ("on_bound", "expected"),
    [
        ("mu", [1, 0, 0]),
        ({"b"}, [0, 1, 1]),
        (["b[1]"], [0, 0, 1]),
        (["b[x]"], [0, 1, 0]),
        (pd.Index(["y"]), [0, 0, 1]),
        ({"mu": False, "b": False}, [0, 0, 0]),
        ({"mu": np.True_, "b": np.array([False, True])}, [1, 0, 1]),
        ({"b": pd.Series({"y": False, "x": True})}, [0, 1, 0]),
        (pd.Series({"mu": False, "b": True}), [0, 1, 1]),
    ],
)
def test_bounds_are_given_by_name_by_label_or_as_flags(on_bound, expected):
    row = read_fit(Result({"mu": 1.0, "b": series(x=1, y=2)}, on_bound=on_bound))
    assert list(row.values.get("on_bound", [0, 0, 0])) == expected
    assert (row.values["bound_reported"], row.message) == (True, "")


def test_bounds_that_are_unknown_or_match_nothing_do_not_pass_for_none():
    estimate = {"b": [1.0, 2.0]}
    assert read_fit(Result(estimate, on_bound=["c"])).message == "on_bound names no parameter: c"
    for unknown in (None, {"b": [False, pd.NA]}):
        assert "bound_reported" not in read_fit(Result(estimate, on_bound=unknown)).values
    for wrong in ([False, True], np.array([1]), {"b": [True, False, False]}):
        with pytest.raises(MalformedError, match="on_bound"):
            read_fit(Result(estimate, on_bound=wrong))


@pytest.mark.parametrize(
    ("interval", "expected"),
    [
        (([1, 2], None), [[1, INF], [2, INF]]),
        ((None, series(y=4, x=3)), [[-INF, 3], [-INF, 4]]),
        (([1, None], [None, 4]), [[1, INF], [-INF, 4]]),
        (([1, NAN], None), [[1, INF], [NAN, NAN]]),
        (({"x": 1, "y": 2}, {"y": None, "x": 3}), [[1, 3], [2, INF]]),
        (([1, None], [3, None]), [[1, 3], [NAN, NAN]]),
        (([1, 2], [pd.NA, NAN]), [[1, NAN], [2, NAN]]),
    ],
)
def test_an_end_that_is_none_is_open_and_one_that_is_nan_is_missing(interval, expected):
    row = read_fit(Result({"b": series(x=2, y=3)}, interval={"b": interval}))
    assert_array_equal(ends(row), expected)
    assert ("the interval of b" in row.message) == np.isnan(expected).any()


def test_an_open_end_may_be_in_a_list_or_in_rows():
    assert ends(read_fit(Result(interval={"a": [1.0, None]}))) == [[1, INF]]
    assert ends(read_fit(Result({"b": [1, 2]}, interval={"b": [(0, None), (1, None)]}))) == [
        [0, INF],
        [1, INF],
    ]
    rows = [(1, None), (None, 2), (0, 3)]
    assert ends(read_fit(Result(interval={"a": rows}))) == [[1, INF], [-INF, 2], [0, 3]]


def test_labelled_ends_are_matched_to_each_other_where_the_estimate_has_no_labels():
    row = read_fit(Result({"b": [1, 5]}, interval={"b": (series(x=0, y=4), series(y=6, x=2))}))
    assert ends(row) == [[0, 2], [4, 6]]


def test_an_array_beside_a_labelled_estimate_is_in_its_order_even_if_the_labels_are_numbers():
    counts = pd.Series([2, 2, 2, 0, 0, 1]).value_counts()
    for estimate, error in [(counts, counts.to_numpy()), (counts.to_numpy(), counts)]:
        assert_array_equal(read_fit(Result({"n": estimate}, {"n": error})).values["std_error"], [3, 2, 1])
    by_number = pd.Series([2, 1, 3])
    assert_array_equal(read_fit(Result({"n": counts}, {"n": by_number})).values["std_error"], [3, 2, 1])


def test_a_column_serves_a_vector_and_another_length_is_reported():
    b = np.array([1.0, 2.0, 3.0])
    row = read_fit(Result({"b": b}, {"b": b[:, None]}, interval={"b": (b[:, None] - 1, b[:, None] + 1)}))
    assert (len(row.parameters), row.message, ends(row)[2]) == (3, "", [2, 4])
    for result in (Result({"b": b}, {"b": b[1:]}), Result({"b": b}, interval={"b": (b[1:], b[1:])})):
        assert read_fit(result).message.count("has another length than its estimate") == 1


def test_rounding_makes_no_p_value_impossible_and_no_level_another():
    p_values = {"a": 1 + 2e-16, "b": -1e-17, "c": np.float32(1.0000001), "d": np.float32(0.05)}
    row = read_fit(Result(p_value=p_values, interval={"a": (0, 1)}, level=np.float32(0.95)))
    assert_array_equal(row.values["p_value"], [1, 0, 1, np.float32(0.05)])
    assert (row.message, row.values["interval_level"]) == ("", 0.95)


def test_degrees_of_freedom_that_are_nan_are_reported_for_one_fit_and_for_a_stack():
    assert read_fit(Result({"a": 1.0}, {"a": 1.0}, df=NAN)).message == "the degrees of freedom of a are NaN"
    ones, gap = np.ones(2), np.array([1, NAN])
    for result in (Result({"a": ones}, df=gap), Result({"a": ones}, interval={"a": (ones, gap)})):
        assert read_simple_stack(result, 2) is None
