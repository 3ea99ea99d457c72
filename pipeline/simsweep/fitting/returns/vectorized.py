"""Read what a vectorized estimator returned for many replications at once."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from simsweep.core import limits
from simsweep.core.arrays import Array
from simsweep.core.elements import as_numbers, is_a
from simsweep.core.result import Result
from simsweep.fitting.returns.forms import MalformedError, by_name
from simsweep.fitting.returns.libraries import as_result
from simsweep.fitting.returns.reader import ATTRIBUTES, NAMING, RANGES, layout_of, names_for_bare_number


def split_vectorized(returned: Any, count: int) -> list[Any]:
    """What the estimator would have returned for each of the `count` replications."""
    if isinstance(returned, list):
        return _split(returned, count, "its results")
    result = as_result(returned, vectorized=True)
    each: dict[str, list[Any]] = {}
    for attribute in (*ATTRIBUTES.values(), "interval"):
        each[attribute] = _split_by_name(getattr(result, attribute), count, attribute)
    for attribute in ("level", "converged", "message"):
        each[attribute] = _split(getattr(result, attribute), count, attribute, shared=True)
    each["on_bound"] = _split_on_bound(result.on_bound, count)
    one_each = isinstance(result.fitted, list | np.ndarray) and len(result.fitted) == count
    each["fitted"] = list(result.fitted) if one_each else [result.fitted] * count  # type: ignore[call-overload]
    return [Result(**dict(zip(each, values, strict=True))) for values in zip(*each.values(), strict=True)]


def _named_values(given: Any, attribute: str) -> Mapping[str, Any] | None:
    """None for a bare value, such as an array of degrees of freedom."""
    if given is None:
        return {}
    if is_a(given, "DataFrame"):  # a row per replication, and a column per parameter
        given = dict(given.items())
    if attribute not in ("estimate", "interval") and isinstance(given, Real | list | np.ndarray):
        return None
    return by_name(given, "" if attribute == "estimate" else attribute)


def _split_by_name(given: Any, count: int, attribute: str) -> list[Any]:
    values, shared = _named_values(given, attribute), attribute == "df"
    if values is None:
        return _split(given, count, attribute, shared)
    columns = {}
    for name, value in values.items():
        what = f"'{name}'" if attribute == "estimate" else f"the {attribute} of '{name}'"
        if attribute == "interval" and isinstance(value, tuple) and len(value) == 2:
            columns[name] = list(zip(*(_split(end, count, what) for end in value), strict=True))
        else:
            columns[name] = _split(value, count, what, shared)
    return [{name: column[i] for name, column in columns.items()} for i in range(count)]


def _split(value: Any, count: int, what: str, shared: bool = False) -> list[Any]:
    """Along the first axis. With `shared`, a single value serves every replication."""
    is_sequence = isinstance(value, list | tuple)
    shape = (len(value),) if is_sequence else tuple(getattr(value, "shape", ()))
    if not shape and shared:
        return [value[()] if isinstance(value, np.ndarray) else value] * count
    if shape[:1] != (count,):
        found = f"an array of shape {shape}" if shape else "a single value"
        fix = "An axis= was probably forgotten, as in data.mean(axis=1)."
        if "interval" in what:
            fix += " Give an interval as a tuple (lowers, uppers)."
        raise MalformedError(
            f"returned {found} for {what}, from {count} replications at once. With vectorized: true, the"
            f" first axis of each value has one entry per replication. {fix}"
        )
    rows = value.iloc if hasattr(value, "iloc") else value
    return [rows[i] for i in range(count)]


def _split_on_bound(given: Any, count: int) -> list[Any]:
    """Names for all, a list of names per replication, or by name a flag per replication."""
    if isinstance(given, Mapping):
        flags = {name: _split(value, count, f"on_bound of '{name}'") for name, value in given.items()}
        return [[name for name in flags if flags[name][i]] for i in range(count)]
    if isinstance(given, Sequence) and not all(isinstance(item, str) for item in given):
        return _split(given, count, "on_bound")
    return [given] * count


def vectorized_columns(returned: Any, count: int) -> tuple[tuple[str, ...], dict[str, Array]] | None:
    """The parameters, and by field an array (replication, parameter) or (replication,), with no loop.

    None unless every replication is plainly OK and has no labels. `split_vectorized` reads the rest, and
    says what is wrong with a value of the wrong form.
    """
    try:
        result = as_result(returned, vectorized=True)
        if not _is_uneventful(result, count):
            return None
        given = _read_arrays(result, count)
        blocks = [(name, array.shape[1:]) for field in NAMING for name, array in given[field].items()]
        layout = layout_of(tuple(dict.fromkeys(blocks)))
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
    return layout.names, columns


def _is_uneventful(result: Result, count: int) -> bool:
    converged = np.asarray(result.converged)
    return (
        converged.dtype == bool
        and converged.shape in ((), (count,))
        and bool(converged.all())
        and isinstance(result.message, str)
        and not result.message
        and len(result.on_bound) == 0
        and (result.level is None or (isinstance(result.level, float) and 0 < result.level < 1))
    )


def _read_arrays(result: Result, count: int) -> dict[str, dict[str, Array]]:
    """By field and name. Raises ValueError for what only the slow path reads."""
    given: dict[str, dict[str, Array]] = {}
    ends = {name: _ends(value) for name, value in by_name(result.interval or {}).items()}
    shapes: dict[str, tuple[int, ...]] = {}
    for field in dict.fromkeys((*NAMING, *ATTRIBUTES)):
        attribute = ATTRIBUTES.get(field)
        if attribute is None:
            values: Any = {name: pair[field == "interval_upper"] for name, pair in ends.items()}
        elif (values := _named_values(getattr(result, attribute), attribute)) is None:
            names = names_for_bare_number(attribute, list(given["estimate"]), list(shapes))
            values = dict.fromkeys(names, _one_each(getattr(result, attribute)))
        given[field] = {}
        for name, value in values.items():
            array = _unlabelled(value, count, shared=attribute == "df")
            shape = shapes.setdefault(name, array.shape) if field in NAMING else shapes[name]
            if array.ndim == 1 and field not in NAMING:
                array = np.broadcast_to(array.reshape(count, *[1] * (len(shape) - 1)), shape)
            if array.shape != shape:
                raise ValueError("the shapes differ")
            given[field][name] = array
    return given


def _one_each(value: Any) -> Any:
    if np.ndim(value) > 1:
        raise ValueError("a vector needs a name")
    return value


def _ends(interval: Any) -> tuple[Any, Any]:
    if isinstance(interval, tuple):
        lower, upper = interval
        return lower, upper
    if isinstance(interval, np.ndarray) and interval.ndim in (2, 3) and interval.shape[1:] != (2, 2):
        lower, upper = np.moveaxis(interval, -1, 0)
        return lower, upper
    raise ValueError("the ends must be found replication by replication")


def _unlabelled(value: Any, count: int, shared: bool) -> Array:
    if not isinstance(value, np.ndarray | Real) and not is_a(value, "Series"):
        raise ValueError("it may have labels")
    array = as_numbers(value)
    if shared and array.ndim == 0:
        return np.full(count, array)
    if array.shape[:1] != (count,) or not 0 < array.size <= count * limits.PARAMETERS:
        raise ValueError("it has not one entry per replication")
    return array


def _are_valid(columns: Mapping[str, Array], given: Mapping[str, Mapping[str, Array]]) -> bool:
    """Whether no replication has failed, and none needs a note."""
    if not all(
        np.isfinite(array).all() for field in ("estimate", "p_value") for array in given[field].values()
    ):
        return False
    for field, (least, most, _) in RANGES.items():
        if field in columns and ((columns[field] < least) | (columns[field] > most)).any():
            return False
    if "interval_lower" in columns and (columns["interval_lower"] > columns["interval_upper"]).any():
        return False
    if given["estimate"] or given["p_value"]:
        return True
    return not np.isnan(columns["interval_lower"]).all(axis=1).any()
