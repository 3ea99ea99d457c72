import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simsweep.core import limits
from simsweep.core.errors import InputError
from simsweep.core.values import canonical, is_json_value, is_number, narrowest_array, show, show_all

JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("ab"), inner),
    max_leaves=6,
)


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (2.0, "2"),
        (-0.0, "0"),
        (np.int8(2), "2"),
        (np.True_, "True"),
        (3 * 0.05, "0.15"),
        (0.15 + 1e-14, "0.15000000000001"),
        (2.0**53, "9007199254740992.0"),
        (math.inf, "inf"),
        ({"a": (1.0, [np.float64(0.5)])}, "{'a': [1, [0.5]]}"),
    ],
)
def test_a_value_has_one_form_however_it_was_written(value, expected):
    assert repr(canonical(value)) == expected


@given(JSON_VALUES)
def test_the_canonical_form_survives_json_and_a_second_pass(value):
    form = canonical(value)
    assert is_json_value(form)
    assert repr(canonical(json.loads(json.dumps(form)))) == repr(form)


def test_nesting_is_refused_just_past_the_limit():
    value = 1
    for _ in range(limits.SPEC_DEPTH):
        value = [value]
    assert canonical(value) == value
    with pytest.raises(InputError, match="nests deeper"):
        canonical({"a": value})


@pytest.mark.parametrize("value", [math.nan, (1,), {1: 2}, [b""], {"a": len}])
def test_what_json_would_change_is_no_json_value(value):
    assert not is_json_value(value)


def test_a_boolean_is_no_number():
    assert [is_number(value) for value in (1, 0.5, True, "1")] == [True, True, False, False]


def test_values_are_shown_as_a_spec_has_them():
    assert show_all({"n": 20.0, "b": (np.True_, 3 * 0.05), "f": len}) == "n=20, b=[true, 0.15], f=len"
    assert show("text") == "text"


@pytest.mark.parametrize(
    ("values", "kind", "expected"),
    [
        ([True, False], "b", [True, False]),
        ([1, 2], "i", [1, 2]),
        ([1, 0.5, None], "f", [1, 0.5, math.nan]),
        ([1, True, None], "T", ["1", "true", ""]),
        ([2**53 + 1], "T", ["9007199254740993"]),
    ],
)
def test_an_array_has_the_narrowest_type_that_loses_nothing(values, kind, expected):
    array = narrowest_array(values)
    assert array.dtype.kind == kind
    np.testing.assert_equal(array.tolist(), expected)
