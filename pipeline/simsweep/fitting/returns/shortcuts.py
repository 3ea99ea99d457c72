"""Quick ways to read the commonest results. Each declines whatever it cannot read as reader.py would.

The tests compare each with `read_in_full`, and the benchmark `reading` shows what each saves. One
difference remains, since stores hold it: where a name is both a vector and a single number, such as a joint
test, `read_simple_result` gives a bare `df` to entries without an estimate too. No measure reads it there.
"""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from simsweep.core import limits
from simsweep.core.arrays import Array
from simsweep.core.elements import as_numbers, element_names, is_a
from simsweep.core.result import Result, Status, states_bounds
from simsweep.fitting.returns.convergence import is_reported_unconverged
from simsweep.fitting.returns.forms import MalformedError, by_name, is_name
from simsweep.fitting.returns.libraries import as_result
from simsweep.fitting.returns.row import FitRow
from simsweep.fitting.returns.rules import (
    NAMING_FIELDS,
    RESULT_ATTRIBUTES,
    VALID_RANGES,
    ValidRange,
    layout_of,
    level_field,
    names_for_bare_number,
)
from simsweep.fitting.returns.vectorized import values_by_parameter

#: Up to this length, a loop over a vector is quicker than NumPy's calls.
_MAX_LOOPED_LENGTH = 50
_ANY_NUMBER = ValidRange(-math.inf, math.inf, "")


def is_dictionary_of_floats(returned: Any) -> bool:
    """Whether the values can be stored as estimates just as they are, provided that the keys are names."""
    if type(returned) is not dict or not returned:
        return False
    for value in returned.values():  # noqa: SIM110 - `all` over a generator takes twice as long
        if not (isinstance(value, float) and math.isfinite(value)):
            return False
    return True


def read_simple_result(result: Result) -> FitRow | None:
    """Read a converged fit that has only valid floats and short arrays of them, or return None."""
    if result.converged is not True or not isinstance(result.on_bound, tuple | list) or result.on_bound:
        return None
    given = _float_fields(result)
    if given is None:
        return None
    named: dict[str, float] = {}
    for field in NAMING_FIELDS:
        if field in given:
            named |= given[field]
    names = tuple(named)
    if not names or not all(map(is_name, names)):
        return None
    if isinstance(result.df, float | int):
        given["degrees_of_freedom"] = dict.fromkeys(names, float(result.df))
    values: dict[str, Any] = {}
    for field, numbers in given.items():
        lower_limit, upper_limit, _ = VALID_RANGES.get(field, _ANY_NUMBER)
        for number in numbers.values():
            if not (lower_limit <= number <= upper_limit and math.isfinite(number)):
                return None
        if tuple(numbers) == names:
            values[field] = list(numbers.values())
        elif numbers.keys() <= named.keys():
            values[field] = [numbers.get(name, math.nan) for name in names]
        else:
            return None
    if "interval_lower" in given:
        lower, upper = given["interval_lower"], given["interval_upper"]
        if lower.keys() != upper.keys() or any(lower[name] > upper[name] for name in lower):
            return None
    if result.level is not None:
        values |= level_field(result.level, "interval_lower" in given)
    if states_bounds(result):
        values["bound_reported"] = True
    return FitRow(Status.OK, str(result.message) if result.message else "", names, values)


def _float_fields(result: Result) -> dict[str, dict[str, float]] | None:
    """Return the numbers by field and element, or None if one is no float or short array of floats."""
    given = {field: getattr(result, attribute) for field, attribute in RESULT_ATTRIBUTES.items()}
    if isinstance(result.df, float | int):
        del given["degrees_of_freedom"]
    if type(result.interval) is not dict:
        return None
    if result.interval:
        if not all(type(ends) is tuple and len(ends) == 2 for ends in result.interval.values()):
            return None
        given["interval_lower"] = {name: ends[0] for name, ends in result.interval.items()}
        given["interval_upper"] = {name: ends[1] for name, ends in result.interval.items()}
    fields: dict[str, dict[str, float]] = {}
    shapes: dict[str, tuple[int, ...]] = {}
    for field, values in given.items():
        if type(values) is not dict:
            return None
        if not values:
            continue
        numbers = fields[field] = {}
        for name, value in values.items():
            if isinstance(value, float):
                numbers[name] = value
            elif type(value) is np.ndarray and 1 < value.size <= _MAX_LOOPED_LENGTH and value.dtype == float:
                if not is_name(name) or shapes.setdefault(name, value.shape) != value.shape:
                    return None
                numbers.update(zip(element_names(name, value.shape), value.ravel().tolist(), strict=True))
            else:
                return None
    # One standard error for a whole vector serves each of its elements, which needs the full reader.
    if shapes and any(shapes.keys() & fields[field] for field in fields if field not in NAMING_FIELDS):
        return None
    return fields


def read_simple_stack(returned: Any, count: int) -> tuple[tuple[str, ...], dict[str, Array]] | None:
    """Read a vectorized estimator's result for ``count`` replications, with no loop over them.

    Returns the parameters, and by field an array (replication, parameter) or (replication,). Returns None
    unless every replication is OK, with no message and no labels.
    """
    try:
        result = as_result(returned, vectorized=True)
        if not _all_converged_without_message(result, count):
            return None
        given = _read_arrays(result, count)
        value_shapes = [
            (name, array.shape[1:]) for field in NAMING_FIELDS for name, array in given[field].items()
        ]
        layout = layout_of(tuple(dict.fromkeys(value_shapes)))
        columns: dict[str, Array] = {}
        for field, arrays in given.items():
            if arrays:
                columns[field] = np.full((count, len(layout.names)), math.nan)
            for name, array in arrays.items():
                columns[field][:, layout.positions(name, array.shape[1:])] = array.reshape(count, -1)
    except (MalformedError, TypeError, ValueError, OverflowError, KeyError):
        return None
    if not layout.names or not _are_valid(columns, given):
        return None
    if result.level is not None and "interval_lower" in columns:
        columns["interval_level"] = np.full(count, result.level)
    if states_bounds(result):
        columns["bound_reported"] = np.full(count, True)
    return layout.names, columns


def _all_converged_without_message(result: Result, count: int) -> bool:
    converged = np.asarray(result.converged)
    return (
        converged.dtype == bool
        and converged.shape in ((), (count,))
        and bool(converged.all())
        and isinstance(result.message, str)
        and not result.message
        and isinstance(result.on_bound, tuple | list)
        and not result.on_bound
        and not _has_unconverged_fitted_object(result)
        and (result.level is None or (isinstance(result.level, float) and 0 < result.level < 1))
    )


def _has_unconverged_fitted_object(result: Result) -> bool:
    if isinstance(result.fitted, list | np.ndarray) and np.iterable(result.fitted):
        return any(is_reported_unconverged(Result(fitted=each)) for each in result.fitted)
    return is_reported_unconverged(result)


def _read_arrays(result: Result, count: int) -> dict[str, dict[str, Array]]:
    """Return the arrays by field and name. Raises ValueError for a form that needs the full reader."""
    given: dict[str, dict[str, Array]] = {}
    ends = {name: _interval_ends(value) for name, value in by_name(result.interval or {}).items()}
    shapes: dict[str, tuple[int, ...]] = {}
    for field in dict.fromkeys((*NAMING_FIELDS, *RESULT_ATTRIBUTES)):
        attribute = RESULT_ATTRIBUTES.get(field)
        if attribute is None:
            values: Any = {name: pair[field == "interval_upper"] for name, pair in ends.items()}
        elif (values := values_by_parameter(getattr(result, attribute), attribute)) is None:
            names = names_for_bare_number(attribute, list(given["estimate"]), list(shapes))
            values = dict.fromkeys(names, _check_one_per_replication(getattr(result, attribute)))
        given[field] = {}
        for name, value in values.items():
            array = _unlabelled_array(value, count, shared=attribute == "df")
            shape = shapes.setdefault(name, array.shape) if field in NAMING_FIELDS else shapes[name]
            if array.ndim == 1 and field not in NAMING_FIELDS:
                array = np.broadcast_to(array.reshape(count, *[1] * (len(shape) - 1)), shape)
            if array.shape != shape:
                raise ValueError("the shapes differ")
            given[field][name] = array
    return given


def _check_one_per_replication(value: Any) -> Any:
    if np.ndim(value) > 1:
        raise ValueError("a vector needs a name")
    return value


def _interval_ends(interval: Any) -> tuple[Any, Any]:
    if isinstance(interval, tuple):
        lower, upper = interval
        return lower, upper
    if isinstance(interval, np.ndarray) and interval.ndim in (2, 3) and interval.shape[1:] != (2, 2):
        lower, upper = np.moveaxis(interval, -1, 0)
        return lower, upper
    raise ValueError("the ends must be found replication by replication")


def _unlabelled_array(value: Any, count: int, shared: bool) -> Array:
    if not isinstance(value, np.ndarray | Real) and not is_a(value, "Series"):
        raise ValueError("it may have labels")
    array = as_numbers(value)
    if shared and array.ndim == 0:
        return np.full(count, array)
    if array.shape[:1] != (count,) or not 0 < array.size <= count * limits.PARAMETERS:
        raise ValueError("it has not one entry per replication")
    return array


def _are_valid(columns: Mapping[str, Array], given: Mapping[str, Mapping[str, Array]]) -> bool:
    """Whether no replication has failed, and none needs a message."""
    if not all(
        np.isfinite(array).all() for field in ("estimate", "p_value") for array in given[field].values()
    ):
        return False
    for field, (lower, upper, _) in VALID_RANGES.items():
        if field in columns and ((columns[field] < lower) | (columns[field] > upper)).any():
            return False
    if "interval_lower" in columns and (columns["interval_lower"] > columns["interval_upper"]).any():
        return False
    remarked_on = ("interval_lower", "interval_upper", "degrees_of_freedom")
    return not any(np.isnan(array).any() for field in remarked_on for array in given[field].values())
