"""Split what a vectorized estimator returned into one result for each replication."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from simsweep.core.elements import is_a
from simsweep.core.result import Result
from simsweep.fitting.returns.forms import MalformedError, by_name
from simsweep.fitting.returns.libraries import as_result
from simsweep.fitting.returns.rules import RESULT_ATTRIBUTES


def split_vectorized(returned: Any, count: int) -> list[Any]:
    """Return what the estimator would have returned for each of the ``count`` replications."""
    if isinstance(returned, list):
        return _split(returned, count, "its results")
    result = as_result(returned, vectorized=True)
    each: dict[str, list[Any]] = {}
    for attribute in (*RESULT_ATTRIBUTES.values(), "interval"):
        each[attribute] = _split_by_name(getattr(result, attribute), count, attribute)
    for attribute in ("level", "converged", "message"):
        each[attribute] = _split(getattr(result, attribute), count, attribute, shared=True)
    each["on_bound"] = _split_on_bound(result.on_bound, count)
    one_each = isinstance(result.fitted, list | np.ndarray) and len(result.fitted) == count
    each["fitted"] = list(result.fitted) if one_each else [result.fitted] * count  # type: ignore[call-overload]
    return [Result(**dict(zip(each, values, strict=True))) for values in zip(*each.values(), strict=True)]


def values_by_parameter(given: Any, attribute: str) -> Mapping[str, Any] | None:
    """Return one attribute of a Result as a dictionary, or None if it is a bare number or array."""
    if given is None:
        return {}
    if is_a(given, "DataFrame"):  # a row per replication, and a column per parameter
        given = dict(given.items())
    if attribute not in ("estimate", "interval") and isinstance(given, Real | list | np.ndarray):
        return None
    return by_name(given, "" if attribute == "estimate" else attribute)


def _split_by_name(given: Any, count: int, attribute: str) -> list[Any]:
    values, shared = values_by_parameter(given, attribute), attribute == "df"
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
    """Split a value along its first axis. With ``shared``, a single value serves every replication."""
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
    """Split `on_bound`: names for all, a list of names per replication, or by name a flag for each."""
    if isinstance(given, Mapping):
        flags = {name: _split(value, count, f"on_bound of '{name}'") for name, value in given.items()}
        return [[name for name in flags if flags[name][i]] for i in range(count)]
    if isinstance(given, Sequence) and not all(isinstance(item, str) for item in given):
        return _split(given, count, "on_bound")
    return [given] * count
