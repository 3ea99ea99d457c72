"""Turn what an estimator returned, and the truth that a model drew, into one row of the store."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.elements import (
    Shape,
    Vector,
    element_names,
    labels_text,
    match_by_label,
    parameter_positions,
    read_labels,
    take_matched,
)
from simsweep.core.fields import FIELDS
from simsweep.core.result import Result, Status
from simsweep.fitting.returns.forms import EXPECTED, MalformedError, as_vector, by_name, is_name
from simsweep.fitting.returns.intervals import read_intervals
from simsweep.fitting.returns.libraries import as_result

#: By field, the attribute of a Result that gives it.
ATTRIBUTES = {name: field.attribute for name, field in FIELDS.items() if field.attribute}
#: The fields that can name a parameter. The others only describe parameters that these have named.
NAMING = ("estimate", "interval_lower", "interval_upper", "p_value")
#: The name of a p-value that was given as a bare number, where there is not just one estimate to go with.
_UNNAMED_TEST = "test"
_MOST_NAMED = 5
#: Up to this length, a loop over a vector is quicker than NumPy's calls.
_SHORT = 50


class Range(NamedTuple):
    least: float
    most: float
    #: The note for a value outside it, with a place for the parameter.
    note: str


RANGES = {
    "std_error": Range(0, math.inf, "the standard error of {} is negative, and was dropped"),
    "p_value": Range(0, 1, "the p-value of {} is outside [0, 1], and was dropped"),
    "degrees_of_freedom": Range(
        math.ulp(0), math.inf, "the degrees of freedom of {} are not positive, and were dropped"
    ),
}
_ANY_NUMBER = Range(-math.inf, math.inf, "")
_REVERSED = "the interval of {} has its upper end first, and was dropped"
_AMBIGUOUS = (
    "the interval of {} is ambiguous: a 2 by 2 array can hold (lowers, uppers) or a row per element."
    " Return a tuple (lowers, uppers)"
)


class FitRow(NamedTuple):
    status: Status
    message: str = ""
    parameters: tuple[str, ...] = ()
    #: By field, a list or an array with one entry per parameter, or one number for a field of the whole fit.
    values: Mapping[str, Any] = {}
    #: The JSON text of the labels of its labelled vectors, or "".
    labels: str = ""


def read_fit(returned: object) -> FitRow:
    """Raises MalformedError for a value of the wrong form. An impossible number is dropped with a note."""
    result = as_result(returned)
    return _plain_row(result) or _general_row(result)


def _plain_row(result: Result) -> FitRow | None:
    """A short cut for a converged fit with valid floats and short arrays of them. None for any other."""
    if result.converged is not True or type(result.on_bound) not in (tuple, list) or result.on_bound:
        return None
    given = _plain_fields(result)
    if given is None:
        return None
    named: dict[str, float] = {}
    for field in NAMING:
        if field in given:
            named |= given[field]
    names = tuple(named)
    if not names or not all(map(is_name, names)):
        return None
    if isinstance(result.df, float | int):
        given["degrees_of_freedom"] = dict.fromkeys(names, float(result.df))
    values: dict[str, Any] = {}
    for field, numbers in given.items():
        least, most, _ = RANGES.get(field, _ANY_NUMBER)
        for number in numbers.values():
            if not (least <= number <= most and math.isfinite(number)):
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
        values |= _level(result.level, "interval_lower" in given)
    return FitRow(Status.OK, str(result.message) if result.message else "", names, values)


def _plain_fields(result: Result) -> dict[str, dict[str, float]] | None:
    """By field and element name. None where a value is neither a float nor a short array of floats."""
    given = {field: getattr(result, attribute) for field, attribute in ATTRIBUTES.items()}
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
    for field, values in given.items():
        if type(values) is not dict:
            return None
        if not values:
            continue
        numbers = fields[field] = {}
        for name, value in values.items():
            if isinstance(value, float):
                numbers[name] = value
            elif type(value) is np.ndarray and 1 < value.size <= _SHORT and value.dtype == float:
                if not is_name(name):
                    return None
                numbers.update(zip(element_names(name, value.shape), value.ravel().tolist(), strict=True))
            else:
                return None
    return fields


def _general_row(result: Result) -> FitRow:
    if not isinstance(result.converged, bool | int | np.bool_):
        raise MalformedError(f"returned converged={result.converged!r:.40}. Expected True or False.")
    notes = [str(result.message)] if result.message else []
    given = _read_fields(result, notes)
    named = _align(given, notes)
    blocks = [(name, vector.numbers.shape) for field in NAMING for name, vector in given[field].items()]
    layout = layout_of(tuple(dict.fromkeys(blocks)))
    labels = labels_text(tuple((name, vector.labels) for name, vector in named.items() if vector.labels))
    if not layout.names and not labels:
        raise MalformedError(f"returned no estimate, no interval and no p-value. {EXPECTED}")

    values: dict[str, Any] = {
        field: _column(field, vectors, layout) for field, vectors in given.items() if vectors
    }
    notes += _drop_impossible(values, layout.names)
    if on_bound := _on_bound(result.on_bound, layout.names):
        values["on_bound"] = on_bound
    if result.level is not None:
        values |= _level(result.level, "interval_lower" in values)

    tests = {name: vector for name, vector in given["p_value"].items() if vector is named[name]}
    if missing := _not_finite(given["estimate"]):
        notes.append(f"the estimate of {missing} is NaN or infinite")
    if missing := _not_finite(tests):
        notes.append(f"the p-value of {missing} is NaN")
    has_estimate = "estimate" in values and np.isfinite(values["estimate"]).any()
    others = [values[field] for field in ("interval_lower", "p_value") if field in values]
    if layout.names and not has_estimate and all(np.isnan(column).all() for column in others):
        status, notes = Status.FAILED, notes or ["the interval is NaN"]
    elif not result.converged:
        status, notes = Status.NOT_CONVERGED, notes or ["did not converge"]
    else:
        status = Status.OK
    return FitRow(status, "; ".join(notes), layout.names, values, labels)


def _read_fields(result: Result, notes: list[str]) -> dict[str, dict[str, Vector]]:
    """By field and name, what the result gives."""
    estimates = {name: as_vector(value, name) for name, value in by_name(result.estimate).items()}
    intervals = read_intervals(result.interval, estimates)
    notes += [_AMBIGUOUS.format(name) for name, ends in intervals.items() if ends.ambiguous]
    given = {
        "estimate": estimates,
        "interval_lower": {name: ends.lower for name, ends in intervals.items()},
        "interval_upper": {name: ends.upper for name, ends in intervals.items()},
    }
    for field in sorted(ATTRIBUTES.keys() - {"estimate"}, key=lambda field: (field not in NAMING, field)):
        attribute = ATTRIBUTES[field]
        values = getattr(result, attribute)
        if isinstance(values, Real) or (isinstance(values, np.ndarray) and values.ndim == 0):
            named = [name for naming in NAMING for name in given.get(naming, ())]
            values = dict.fromkeys(names_for_bare_number(attribute, list(estimates), named), values)
        values = {} if values is None else by_name(values, attribute)
        given[field] = {name: as_vector(value, name, attribute) for name, value in values.items()}
    return {field: given[field] for field in FIELDS if field in given}


def names_for_bare_number(attribute: str, estimated: list[str], named: list[str]) -> list[str]:
    """The parameters that are meant by a number in place of a dictionary, such as df=9."""
    if attribute == "df":
        return named
    if len(estimated) == 1:
        return estimated
    if attribute == "p_value":
        return [_UNNAMED_TEST]
    raise MalformedError(
        f'returned one number as {attribute}. Name its parameter, as in {attribute}={{"mu": 0.1}}.'
    )


def _align(given: dict[str, dict[str, Vector]], notes: list[str]) -> dict[str, Vector]:
    """Put each value in the order of the first that has its name, mostly the estimate. Returns those."""
    named: dict[str, Vector] = {}
    for field in NAMING:
        for name, vector in given[field].items():
            named.setdefault(name, vector)
    for field, vectors in given.items():
        for name, vector in vectors.items():
            if name in named and vector is not named[name]:
                vectors[name], note = _aligned(vector, named[name], spread=field not in NAMING)
                if note and field != "interval_upper":
                    notes.append(f"the {ATTRIBUTES.get(field, 'interval')} of {name} {note}")
    return named


def _aligned(vector: Vector, target: Vector, spread: bool) -> tuple[Vector, str]:
    """`vector` in the order of `target`, and a note. With `spread`, one number serves every element."""
    numbers, shape = vector.numbers, target.numbers.shape
    if numbers.ndim == 0 and spread:
        return Vector(np.broadcast_to(numbers, shape)), ""
    positions = match_by_label(vector, target)
    if positions is None:
        return Vector(numbers.reshape(shape) if numbers.size == target.numbers.size == 1 else numbers), ""
    found = np.count_nonzero(positions >= 0)
    if not found and numbers.size and numbers.shape == shape:
        return Vector(numbers), "has other labels than its estimate, and was matched by position"
    note = "has labels that its estimate lacks, which were dropped" if found < numbers.size else ""
    return Vector(take_matched(numbers, positions).reshape(shape)), note


class ParameterLayout:
    """The parameters of a fit, and where each value goes among them."""

    def __init__(self, blocks: Iterable[tuple[str, Shape]]) -> None:
        self.names = tuple(dict.fromkeys(name for block in blocks for name in element_names(*block)))
        self._place = {name: position for position, name in enumerate(self.names)}
        self._positions: dict[tuple[str, Shape], Array] = {}

    def positions(self, stem: str, shape: Shape) -> Array:
        """Raises KeyError with the name of an element that is no parameter."""
        if (stem, shape) not in self._positions:
            positions = [self._place[name] for name in element_names(stem, shape)]
            self._positions[stem, shape] = np.array(positions, dtype=np.intp)
        return self._positions[stem, shape]


@lru_cache(128)
def layout_of(blocks: tuple[tuple[str, Shape], ...]) -> ParameterLayout:
    return ParameterLayout(blocks)


def _column(field: str, vectors: Mapping[str, Vector], layout: ParameterLayout) -> Array:
    column = np.full(len(layout.names), math.nan)
    for name, vector in vectors.items():
        try:
            column[layout.positions(name, vector.numbers.shape)] = vector.numbers.ravel()
        except KeyError as stray:
            raise MalformedError(
                f"returned a {ATTRIBUTES[field]} for '{stray.args[0]}', but no estimate of it."
                " Use the same names."
            ) from None
    return column


def _drop_impossible(values: Mapping[str, Array], names: tuple[str, ...]) -> list[str]:
    """Set what cannot be right to NaN, and return the notes that say so."""
    notes = []
    for field, (least, most, note) in RANGES.items():
        if field in values:
            outside = ((values[field] < least) | (values[field] > most)).nonzero()[0]
            values[field][outside] = math.nan
            notes += [note.format(names[position]) for position in outside]
    if "interval_lower" in values:
        lower, upper = values["interval_lower"], values["interval_upper"]
        backwards = (lower > upper).nonzero()[0]
        lower[backwards] = upper[backwards] = math.nan
        notes += [_REVERSED.format(names[position]) for position in backwards]
    return notes


def _not_finite(vectors: Mapping[str, Vector]) -> str:
    """The first few such elements. A long vector that has no other is named as a whole."""
    missing: list[str] = []
    for name, vector in vectors.items():
        finite = np.isfinite(vector.numbers).ravel()
        if finite.size > _MOST_NAMED and not finite.any():
            missing.append(name)
        elif not finite.all():
            elements = element_names(name, vector.numbers.shape)
            missing += [elements[position] for position in (~finite).nonzero()[0][:_MOST_NAMED]]
    return ", ".join(missing[:_MOST_NAMED])


def _on_bound(given: Any, names: Sequence[str]) -> list[bool]:
    try:
        bound = {given} if isinstance(given, str) else set(given)
    except TypeError:
        raise MalformedError(f"returned on_bound={given!r:.40}. Expected names of parameters.") from None
    return [name in bound or name.partition("[")[0] in bound for name in names] if bound else []


def _level(level: object, has_interval: bool) -> dict[str, float]:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise MalformedError(f"returned level={level!r:.40}. Expected a number between 0 and 1, like 0.95.")
    return {"interval_level": float(level)} if has_interval else {}


def truth_values(truth: object, row: FitRow) -> Array:
    """The truth of a Draw for each of the row's parameters, with NaN where it has none.

    Labelled vectors are matched by label. The MalformedError's message goes on from "the model ...".
    """
    where, labelled = parameter_positions(row.parameters), read_labels(row.labels)
    values = np.full(len(row.parameters), math.nan)
    for name, value in by_name(truth, "truth").items():
        true = as_vector(value, name, "truth")
        if true.numbers.ndim == 0 and name in where.elements:
            values[where.elements[name]] = true.numbers
        elif name in where.vectors:
            positions, labels = where.vectors[name], labelled.get(name)
            if labels:  # A p-value without labels can be longer than the labelled estimate.
                positions = positions if labels.axes else positions[: len(labels.items)]
            values[positions] = _true_elements(name, true, Vector(positions, labels))
        elif name in where.elements:
            values[where.elements[name]] = _true_elements(name, true, Vector(np.empty(())))
        elif true.numbers.ndim:
            _fill_by_element_name(values, name, true, where.scalars)
    return values


def _true_elements(name: str, true: Vector, estimate: Vector) -> Array:
    shape = estimate.numbers.shape
    if (positions := match_by_label(true, estimate)) is not None:
        return take_matched(true.numbers, positions).reshape(shape)
    if true.numbers.squeeze().shape == estimate.numbers.squeeze().shape:
        return true.numbers.reshape(shape)
    fix = (
        "Give the truth as a pandas Series, to match them by label."
        if estimate.labels
        else "They must agree."
    )
    raise MalformedError(
        f"returned a truth for '{name}' with {_size(true.numbers)}, and the estimate has"
        f" {_size(estimate.numbers)}. {fix}"
    )


def _size(numbers: Array) -> str:
    return "1 element" if numbers.size == 1 else f"{' by '.join(map(str, numbers.shape))} elements"


def _fill_by_element_name(values: Array, stem: str, true: Vector, scalars: Mapping[str, int]) -> None:
    """For an estimator that gives only some elements, by names such as beta[2]."""
    if wanted := [name for name in scalars if name.startswith(f"{stem}[")]:
        elements = dict(zip(element_names(stem, true.numbers.shape), true.numbers.flat, strict=True))
        for name in wanted:
            values[scalars[name]] = elements.get(name, math.nan)
