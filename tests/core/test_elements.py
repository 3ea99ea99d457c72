import math
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from simsweep.core import elements, limits
from simsweep.core.elements import as_numbers, flatten_vectors, read_vector, rebuild_vectors


@pytest.mark.parametrize(
    "value",
    [[1, None], (True, pd.NA), [Fraction(1), math.nan], [Decimal(1), None], np.ma.array([1, 2], mask=[0, 1])],
)
def test_real_numbers_become_floats_and_missing_ones_nan(value):
    np.testing.assert_array_equal(as_numbers(value), np.array([1, math.nan]), strict=True)


@pytest.mark.parametrize("value", ["1", [1, "2"], 1j, np.array(["1"], dtype=object), [[1], [1, 2]]])
def test_what_is_not_real_numbers_is_refused(value):
    with pytest.raises((TypeError, ValueError)):
        as_numbers(value)


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ([1, 2], None),
        (pd.Series([1, 2]), None),
        ({"a": 1, 2.0: 2}, ("a", 2)),
        (pd.Series([1, 2, 3], list("aaa")), ("a", "a (2)", "a (3)")),
        (pd.Series([1], np.float32([0.1])), (0.1,)),
        (pd.Series([1], pd.to_datetime(["2020-01-02"])), ("2020-01-02",)),
        (pd.DataFrame({"x": [1, 2]}), ("0, x", "1, x")),
        (xr.DataArray([1, 2], {"lag": [3, 4]}), (3, 4)),
    ],
)
def test_labels_are_distinct_numbers_or_text(value, expected):
    labels = read_vector(value).labels
    assert (labels and labels.items) == expected


def test_a_vector_past_the_limit_is_refused():
    read_vector(np.zeros(limits.PARAMETERS))
    with pytest.raises(elements.VectorTooLongError):
        read_vector(np.zeros(limits.PARAMETERS + 1))


@given(st.dictionaries(st.sampled_from("abc"), st.lists(st.integers(1, 3), max_size=3)))
def test_rebuilding_undoes_flattening_in_any_order_of_the_elements(shapes):
    values = {stem: np.arange(math.prod(shape)).reshape(shape) + ord(stem) for stem, shape in shapes.items()}
    numbers, _ = flatten_vectors(values)
    names = tuple(reversed(numbers))
    rebuilt = rebuild_vectors(names, [numbers[name] for name in names])
    assert {k: np.asarray(v).tolist() for k, v in rebuilt.items()} == {
        k: v.tolist() for k, v in values.items()
    }


def test_a_labelled_matrix_comes_back_from_its_stored_text():
    frame = pd.DataFrame([[1.0, 2.0]], pd.Index(["r"], name="row"), ["x", "y"])
    numbers, _ = flatten_vectors({"m": frame})
    text = elements.labels_text((("m", read_vector(frame).labels),))
    pd.testing.assert_frame_equal(rebuild_vectors(tuple(numbers), list(numbers.values()), text)["m"], frame)
    assert (elements.labels_text(()), elements.read_labels("")) == ("", {})


def test_labels_decide_the_length_of_a_rebuilt_vector():
    names = ("b[0]", "b[1]")
    assert rebuild_vectors(names, [1, 2], {"b": ["x"]})["b"].to_dict() == {"x": 1}
    np.testing.assert_array_equal(rebuild_vectors(names, [1, 2], {"b": list("xyz")})["b"], [1, 2, math.nan])


def test_only_names_that_count_from_zero_without_a_gap_make_a_vector():
    found = elements.parameter_positions(("b[1]", "gap[0]", "gap[2]", "b[0]", "zero[00]"))
    assert found.scalars == {"gap[0]": 1, "gap[2]": 2, "zero[00]": 4}
    assert {stem: positions.tolist() for stem, positions in found.vectors.items()} == {"b": [3, 0]}


def test_a_name_from_a_formula_that_looks_like_an_element_is_still_found():
    values = rebuild_vectors(("C(g)[0]",), [5])
    assert values["C(g)[0]"] == 5
    for name in ("C(g)[1]", "other[0]", "other"):
        with pytest.raises(KeyError):
            values[name]


@pytest.mark.parametrize(
    ("source", "target", "expected"),
    [
        ({"a": 1, "b": 2}, {"b": 0, "c": 0}, [2, math.nan]),
        ([1, 2], {1: 0, 0: 0}, [2, 1]),
        (pd.Series([1, 2, 3]), {2: 0}, [3]),
        ([1, 2, 3], {2: 0}, None),
        ([1, 2], {"a": 0, "b": 0}, None),
        ([1, 2], [0, 0], None),
    ],
)
def test_elements_are_matched_by_label_only_where_labels_decide(source, target, expected):
    source = read_vector(source)
    positions = elements.match_by_label(source, read_vector(target))
    matched = None if positions is None else elements.take_matched(source.numbers, positions).tolist()
    np.testing.assert_equal(matched, expected)
