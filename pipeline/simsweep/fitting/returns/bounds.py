"""Read `on_bound`: names of parameters, or by name a flag for each."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from simsweep.core.elements import Vector, element_names, is_a, match_by_label, take_matched
from simsweep.fitting.returns.forms import MalformedError, as_vector, by_name

_EXPECTED = 'Expected names of parameters, like ["sigma"], or flags by name, like {"sigma": sigma == 0}.'
_UNKNOWN_NAME = "on_bound names no parameter: {}"
_MAX_NAMES_SHOWN = 5


def read_bounds(
    given: Any, named: Mapping[str, Vector], parameters: Sequence[str], messages: list[str]
) -> list[bool] | None:
    """Return a flag for each parameter, or [] if none is on a bound, or None if a flag is missing.

    ``named`` has the fit's vectors by name. A name that matches nothing adds a remark to ``messages``.
    """
    if given is None:
        return None
    if isinstance(given, Mapping) or (is_a(given, "Series") and not all(isinstance(x, str) for x in given)):
        if (names := _flagged_names(by_name(given, "on_bound"), named)) is None:
            return None
    else:
        names = _listed_names(given)
    if not names:
        return []
    elements = _elements_by_name(named, parameters)
    if unknown := [str(name) for name in names if name not in elements]:
        messages.append(_UNKNOWN_NAME.format(", ".join(unknown[:_MAX_NAMES_SHOWN])))
    on_bound = {element for name in names for element in elements.get(name, ())}
    return [name in on_bound for name in parameters]


def _listed_names(given: Any) -> list[object]:
    try:
        names = [given] if isinstance(given, str) else list(dict.fromkeys(given))
    except TypeError:
        names = [None]
    if not all(isinstance(name, str) for name in names):
        raise MalformedError(f"returned on_bound={given!r:.40}. {_EXPECTED}")
    return sorted(names) if isinstance(given, set | frozenset) else names  # a set's order varies by process


def _flagged_names(flags: Mapping[str, Any], named: Mapping[str, Vector]) -> list[object] | None:
    """Return the names and elements whose flag is set, or None if a flag is missing."""
    names: list[object] = []
    for name, value in flags.items():
        vector = as_vector(value, name, "on_bound")
        numbers = vector.numbers
        if np.isnan(numbers).any():
            return None
        if numbers.ndim == 0 or name not in named:
            names += [name] if numbers.any() else []
            continue
        shape = named[name].numbers.shape
        if (positions := match_by_label(vector, named[name], plain_by_position=True)) is not None:
            unmatched = np.count_nonzero(numbers) > np.nansum(take_matched(numbers != 0, positions))
            names += [f"a label of {name}"] if unmatched else []
            numbers = np.nan_to_num(take_matched(numbers, positions))
        elif numbers.size != named[name].numbers.size:
            raise MalformedError(
                f"returned {numbers.size} flags as on_bound of '{name}', which has"
                f" {named[name].numbers.size} elements. Give one flag for each, or one for all."
            )
        names += [element_names(name, shape)[position] for position in np.flatnonzero(numbers)]
    return names


def _elements_by_name(
    named: Mapping[str, Vector], parameters: Sequence[str]
) -> Mapping[object, Collection[str]]:
    """Return the parameters that each name stands for: b[0] for itself, b for a vector, and b[x] or x."""
    elements: dict[object, list[str]] = {}
    for name in parameters:
        for key in {name, name.partition("[")[0], name.rpartition("[")[0] or name}:
            elements.setdefault(key, []).append(name)
    by_label: dict[object, list[str]] = {}
    for stem, vector in named.items():
        if vector.labels:
            for label, name in zip(
                vector.labels.items, element_names(stem, vector.numbers.shape), strict=True
            ):
                by_label.setdefault(label, []).append(name)
                by_label[f"{stem}[{label}]"] = [name]
    return by_label | elements
