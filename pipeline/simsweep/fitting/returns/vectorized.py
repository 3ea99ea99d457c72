"""Split what a vectorized estimator returned into one result for each replication."""

from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from simsweep.core.elements import is_a
from simsweep.core.result import Result, states_bounds, states_convergence
from simsweep.fitting.returns.convergence import is_reported_unconverged
from simsweep.fitting.returns.forms import MalformedError, by_name
from simsweep.fitting.returns.libraries import as_result
from simsweep.fitting.returns.rules import RESULT_ATTRIBUTES


def split_vectorized(returned: Any, count: int, positions: Sequence[int] | None = None) -> list[Any]:
    """Return what the estimator would have returned for each of ``count`` replications, or for some."""
    splitter = _Splitter(count, range(count) if positions is None else positions)
    if isinstance(returned, list):
        return splitter.split(returned, "its results")
    result = as_result(returned, vectorized=True)
    each: dict[str, list[Any]] = {}
    for attribute in (*RESULT_ATTRIBUTES.values(), "interval"):
        each[attribute] = splitter.split_by_name(getattr(result, attribute), attribute)
    # What the estimator has left unsaid stays unsaid for each replication.
    for attribute in ("level", "message", *["converged"] * states_convergence(result)):
        each[attribute] = splitter.split(getattr(result, attribute), attribute, shared=True)
    if states_bounds(result):
        each["on_bound"] = splitter.split_on_bound(result.on_bound)
    each["fitted"] = splitter.split_fitted(result.fitted)
    return [Result(**dict(zip(each, values, strict=True))) for values in zip(*each.values(), strict=True)]


def has_one_flag_for_all(returned: object) -> bool:
    """Whether a result says that a fit is unconverged or on a bound, without saying which replication's."""
    if not isinstance(returned, Result):
        return False
    is_unconverged = isinstance(returned.converged, int | np.bool_) and not returned.converged
    is_unconverged = is_unconverged or is_reported_unconverged(returned)
    return is_unconverged or (_is_names(returned.on_bound) and len(returned.on_bound) > 0)


def values_by_parameter(given: Any, attribute: str) -> Mapping[str, Any] | None:
    """Return one attribute of a Result as a dictionary, or None if it is a bare number or array."""
    if given is None:
        return {}
    if is_a(given, "DataFrame"):  # a row per replication, and a column per parameter
        if given.columns.has_duplicates:
            repeated = given.columns[given.columns.duplicated()][0]
            raise MalformedError(f"returned the name {repeated!r:.40} twice. Give each column its own.")
        given = dict(given.items())
    if attribute not in ("estimate", "interval") and isinstance(given, Real | list | np.ndarray):
        return None
    return by_name(given, "" if attribute == "estimate" else attribute)


class _Splitter:
    """Takes the entries at some positions from values that have one for each of ``count`` replications."""

    def __init__(self, count: int, positions: Sequence[int]) -> None:
        self._count, self._positions = count, positions

    def split(self, value: Any, what: str, shared: bool = False) -> list[Any]:
        """Split a value along its first axis. With ``shared``, a single value serves every replication."""
        shape = _shape_of(value)
        if not shape and shared:
            return self._for_each(value[()] if isinstance(value, np.ndarray) else value)
        if shape[:1] != (self._count,):
            found = f"an array of shape {shape}" if shape else "a single value"
            fix = "An axis= was probably forgotten, as in data.mean(axis=1)."
            if shape and shape[0] < self._count:
                fix += " If a replication has no result, return NaN in its place."
            if "interval" in what:
                fix += " Give an interval as a tuple (lowers, uppers)."
            raise MalformedError(
                f"returned {found} for {what}, from {self._count} replications at once. With vectorized:"
                f" true, the first axis of each value has one entry per replication. {fix}"
            )
        rows = value.iloc if hasattr(value, "iloc") else value
        return [rows[i] for i in self._positions]

    def split_by_name(self, given: Any, attribute: str) -> list[Any]:
        values, shared = values_by_parameter(given, attribute), attribute == "df"
        if values is None:
            return self.split(given, attribute, shared)
        columns: dict[str, list[Any]] = {}
        for name, value in values.items():
            what = f"'{name}'" if attribute == "estimate" else f"the {attribute} of '{name}'"
            if attribute == "interval" and isinstance(value, tuple) and len(value) == 2:
                ends = (self.split(end, what, shared=_is_open_end(end)) for end in value)
                columns[name] = list(zip(*ends, strict=True))
            else:
                columns[name] = self.split(value, what, shared)
        return self._as_dictionaries(columns)

    def split_on_bound(self, given: Any) -> list[Any]:
        """Split `on_bound`: names for all, a list of names per replication, or by name a flag for each."""
        if isinstance(given, Mapping) or is_a(given, "DataFrame"):
            flags = {name: self.split(value, f"on_bound of '{name}'") for name, value in given.items()}
            return self._as_dictionaries(flags)
        return self._for_each(given) if _is_names(given) else self.split(given, "on_bound")

    def split_fitted(self, fitted: Any) -> list[Any]:
        """Split the fitted object, or each part of a tuple or dictionary. Any other object serves all."""
        if type(fitted) is dict:
            return self._as_dictionaries({key: self.split_fitted(part) for key, part in fitted.items()})
        if type(fitted) is tuple and fitted:
            return list(zip(*map(self.split_fitted, fitted), strict=True))
        is_splittable = isinstance(fitted, list | np.ndarray) or hasattr(fitted, "iloc")
        if is_splittable and _shape_of(fitted)[:1] == (self._count,):
            return self.split(fitted, "fitted")
        return self._for_each(fitted)

    def _for_each(self, value: object) -> list[Any]:
        return [value] * len(self._positions)

    def _as_dictionaries(self, columns: Mapping[Any, list[Any]]) -> list[dict[Any, Any]]:
        return [{name: column[k] for name, column in columns.items()} for k in range(len(self._positions))]


def _is_open_end(end: object) -> bool:
    """Whether one end of all the intervals is open, as in (lowers, None). No forgotten axis gives that."""
    return end is None or (isinstance(end, float) and bool(np.isinf(end)))


def _shape_of(value: Any) -> tuple[int, ...]:
    return (len(value),) if isinstance(value, list | tuple) else tuple(getattr(value, "shape", ()))


def _is_names(given: Any) -> bool:
    """Whether `on_bound` is one name or a collection of names."""
    if isinstance(given, Mapping) or is_a(given, "DataFrame") or not isinstance(given, Collection):
        return False
    return getattr(given, "ndim", 1) == 1 and all(isinstance(item, str) for item in given)
