"""Read what an estimator returned into the fields of a fit.

Runs, replays, checks and `simsweep.fit` all read with `read_fit`, and `read_in_full` has the rules.
shortcuts.py reaches the same values sooner in the commonest cases.
"""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.elements import (
    Vector,
    labels_text,
    match_by_label,
    take_matched,
)
from simsweep.core.fields import FIELDS
from simsweep.core.result import Result, Status, states_bounds
from simsweep.fitting.returns.bounds import read_bounds
from simsweep.fitting.returns.convergence import is_reported_unconverged
from simsweep.fitting.returns.forms import EXPECTED_FORM, MalformedError, as_vector, by_name
from simsweep.fitting.returns.hypothesis_tests import is_test, p_value_of
from simsweep.fitting.returns.intervals import read_intervals
from simsweep.fitting.returns.libraries import as_result
from simsweep.fitting.returns.missing_names import name_nan, name_non_finite
from simsweep.fitting.returns.row import FitRow
from simsweep.fitting.returns.rules import (
    NAMING_FIELDS,
    RESULT_ATTRIBUTES,
    VALID_RANGES,
    ParameterLayout,
    layout_of,
    level_field,
    names_for_bare_number,
)
from simsweep.fitting.returns.shortcuts import read_simple_result

#: A p-value this little outside [0, 1] is there by rounding, perhaps in single precision.
_P_VALUE_ROUNDING = 1e-6
_NAN_MESSAGES = {
    "interval_lower": "the interval of {} is NaN",
    "interval_upper": "the interval of {} is NaN",
    "degrees_of_freedom": "the degrees of freedom of {} are NaN",
}
_REVERSED_INTERVAL = "the interval of {} has its upper end first, and was dropped"
_AMBIGUOUS_INTERVAL = (
    "the interval of {} is ambiguous: a 2 by 2 array can hold (lowers, uppers) or a row per element."
    " Return a tuple (lowers, uppers)"
)


def read_fit(returned: object, warnings: Sequence[str] = ()) -> FitRow:
    """Read anything that an estimator may return. ``warnings`` are its call's, as `Incidents` gives them.

    Raises MalformedError for a value of the wrong form. An impossible number is dropped, with a message.
    """
    result = as_result(returned)
    if (warnings or result.fitted is not None) and is_reported_unconverged(result, warnings):
        result = replace(result, converged=False)
    return read_simple_result(result) or read_in_full(result)


def read_in_full(result: Result) -> FitRow:
    """Read a Result by all the rules, without short cuts."""
    if not isinstance(result.converged, bool | int | np.bool_):
        raise MalformedError(f"returned converged={result.converged!r:.40}. Expected True or False.")
    messages = [str(result.message)] if result.message else []
    given = _read_fields(result, messages)
    messages += _name_missing_values(given)
    named = _align_elements(given, messages)
    forms = [(name, vector.numbers.shape) for field in NAMING_FIELDS for name, vector in given[field].items()]
    layout = layout_of(tuple(dict.fromkeys(forms)))
    labels = labels_text(tuple((name, vector.labels) for name, vector in named.items() if vector.labels))
    if not named:
        raise MalformedError(f"returned no estimate, no interval and no p-value. {EXPECTED_FORM}")

    values: dict[str, Any] = {
        field: _column(field, vectors, layout) for field, vectors in given.items() if vectors
    }
    messages += _drop_impossible(values, layout.names)
    if on_bound := read_bounds(result.on_bound, named, layout.names, messages):
        values["on_bound"] = on_bound
    if on_bound is not None and states_bounds(result):
        values["bound_reported"] = True
    if result.level is not None:
        values |= level_field(result.level, "interval_lower" in values)

    tests = {name: vector for name, vector in given["p_value"].items() if vector is named[name]}
    if not_finite := name_non_finite(given["estimate"]):
        messages.append(f"the estimate of {not_finite} is NaN or infinite")
    if missing := name_non_finite(tests):
        messages.append(f"the p-value of {missing} is NaN")
    if layout.names and not _has_any_value(values):
        status = Status.FAILED
    elif not result.converged:
        status, messages = Status.NOT_CONVERGED, messages or ["did not converge"]
    else:
        status = Status.OK
    needs_shapes = not_finite or not all(vector.numbers.size for vector in given["estimate"].values())
    shapes = _shapes_text(given["estimate"]) if needs_shapes and status != Status.FAILED else ""
    return FitRow(status, "; ".join(messages), layout.names, values, labels, shapes)


def _read_fields(result: Result, messages: list[str]) -> dict[str, dict[str, Vector]]:
    """Return the result's values by field and name. Any remark on them is added to ``messages``."""
    estimates = {name: as_vector(value, name) for name, value in by_name(result.estimate).items()}
    intervals = read_intervals(result.interval, estimates)
    messages += [_AMBIGUOUS_INTERVAL.format(name) for name, ends in intervals.items() if ends.ambiguous]
    given = {
        "estimate": estimates,
        "interval_lower": {name: ends.lower for name, ends in intervals.items()},
        "interval_upper": {name: ends.upper for name, ends in intervals.items()},
    }
    for field in sorted(
        RESULT_ATTRIBUTES.keys() - {"estimate"}, key=lambda field: (field not in NAMING_FIELDS, field)
    ):
        attribute = RESULT_ATTRIBUTES[field]
        values = getattr(result, attribute)
        if field == "p_value":
            values = _with_p_values_of_tests(values)
        if isinstance(values, Real) or (isinstance(values, np.ndarray) and values.ndim == 0):
            named = [name for naming in NAMING_FIELDS for name in given.get(naming, ())]
            values = dict.fromkeys(names_for_bare_number(attribute, list(estimates), named), values)
        values = {} if values is None else by_name(values, attribute)
        given[field] = {name: as_vector(value, name, attribute) for name, value in values.items()}
    return {field: given[field] for field in FIELDS if field in given}


def _with_p_values_of_tests(given: Any) -> Any:
    """Take the p-value of each test that stands in place of one. As a tuple, it would pass for a vector."""
    if isinstance(given, dict):
        return {name: p_value_of(value) if is_test(value) else value for name, value in given.items()}
    return p_value_of(given) if is_test(given) else given


def _name_missing_values(given: Mapping[str, Mapping[str, Vector]]) -> list[str]:
    """Return the messages by which tables tell an interval or df that is NaN from one that was not given."""
    messages = []
    for field, text in _NAN_MESSAGES.items():
        if given[field] and (missing := name_nan(given[field])):
            messages.append(text.format(missing))
    return list(dict.fromkeys(messages))


def _align_elements(given: dict[str, dict[str, Vector]], messages: list[str]) -> dict[str, Vector]:
    """Put the elements of all vectors of one name in the same order, in place.

    Returns, by name, the vector that sets the order: the estimate, or else the interval or the p-value.
    """
    named: dict[str, Vector] = {}
    for field in NAMING_FIELDS:
        for name, vector in given[field].items():
            named.setdefault(name, vector)
    for field, vectors in given.items():
        for name, vector in vectors.items():
            if name in named and vector is not named[name]:
                vectors[name], message = _align_vector(
                    vector, named[name], broadcast=field not in NAMING_FIELDS
                )
                text = f"the {RESULT_ATTRIBUTES.get(field, 'interval')} of {name} {message}"
                if message and text not in messages:  # an interval has two ends
                    messages.append(text)
    return named


def _align_vector(vector: Vector, target: Vector, broadcast: bool) -> tuple[Vector, str]:
    """Return ``vector`` in the order of ``target``, and a message. ``broadcast`` repeats a single number."""
    numbers, shape = vector.numbers, target.numbers.shape
    if numbers.ndim == 0 and broadcast:
        return Vector(np.broadcast_to(numbers, shape)), ""
    positions = match_by_label(vector, target, plain_by_position=True)
    if positions is None:
        if numbers.squeeze().shape == target.numbers.squeeze().shape:  # such as a column for a vector
            return Vector(numbers.reshape(shape)), ""
        is_uneven = numbers.ndim == len(shape)
        return Vector(
            numbers
        ), "has another length than its estimate, and was matched by position" * is_uneven
    found = np.count_nonzero(positions >= 0)
    if not found and numbers.size and numbers.shape == shape:
        return Vector(numbers), "has other labels than its estimate, and was matched by position"
    message = "has labels that its estimate lacks, which were dropped" if found < numbers.size else ""
    return Vector(take_matched(numbers, positions).reshape(shape)), message


def _column(field: str, vectors: Mapping[str, Vector], layout: ParameterLayout) -> Array:
    """Return a field's value for each parameter of the fit, with NaN where none was given."""
    column = np.full(len(layout.names), math.nan)
    for name, vector in vectors.items():
        try:
            column[layout.positions(name, vector.numbers.shape)] = vector.numbers.ravel()
        except KeyError as stray:
            raise MalformedError(
                f"returned a {RESULT_ATTRIBUTES[field]} for '{stray.args[0]}', but no estimate of it."
                " Use the same names."
            ) from None
    return column


def _drop_impossible(values: Mapping[str, Array], names: tuple[str, ...]) -> list[str]:
    """Set impossible values to NaN, and return the messages that say so."""
    messages = []
    for field, (minimum, maximum, message) in VALID_RANGES.items():
        if field in values:
            outside = ((values[field] < minimum) | (values[field] > maximum)).nonzero()[0]
            if outside.size and field == "p_value":
                outside = _clip_rounded(values[field], outside)
            values[field][outside] = math.nan
            messages += [message.format(names[position]) for position in outside]
    if "interval_lower" in values:
        lower, upper = values["interval_lower"], values["interval_upper"]
        backwards = (lower > upper).nonzero()[0]
        lower[backwards] = upper[backwards] = math.nan
        messages += [_REVERSED_INTERVAL.format(names[position]) for position in backwards]
    return messages


def _has_any_value(values: Mapping[str, Array]) -> bool:
    """Whether a fit has a finite estimate, a p-value, or an interval with both its ends."""
    if "estimate" in values and np.isfinite(values["estimate"]).any():
        return True
    if "p_value" in values and not np.isnan(values["p_value"]).all():
        return True
    return "interval_lower" in values and bool((values["interval_lower"] <= values["interval_upper"]).any())


def _clip_rounded(p_values: Array, outside: Array) -> Array:
    """Set to 0 or 1 the p-values at these positions that only rounding put outside. Return the others."""
    clipped = p_values[outside].clip(0, 1)
    is_rounded = np.abs(p_values[outside] - clipped) < _P_VALUE_ROUNDING
    p_values[outside[is_rounded]] = clipped[is_rounded]
    return outside[~is_rounded]


def _shapes_text(estimates: Mapping[str, Vector]) -> str:
    """Return the field `estimate_shapes`, or "" if a fit's numbers and labels tell what it returned."""
    shapes = {
        name: numbers.shape
        for name, (numbers, labels, _) in estimates.items()
        if not np.isfinite(numbers).all() or not (numbers.size or labels)
    }
    return json.dumps(shapes, separators=(",", ":")) if shapes else ""
