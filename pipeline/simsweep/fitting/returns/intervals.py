"""Find the lower and the upper ends in the forms that intervals come in."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.elements import Vector, as_numbers, is_a
from simsweep.fitting.returns.forms import MalformedError, as_vector, by_name

_NO_PAIR = 'returned an interval that is no pair. Expected {"mu": (lower, upper)}.'
_WORDS_FOR_LOWER = ("low", "lo", "lb", "lcl", "left", "min", "2.5%", "5%")
#: An estimate this near to the middle, as a share of the width, was put there by a formula.
_CENTRED = 1e-6
#: One this far from the middle is in the first or the last fifth of its interval.
_NEAR_AN_END = 0.3


class Ends(NamedTuple):
    lower: Vector
    upper: Vector
    #: Whether the ends might as well have been on the other axis of the array.
    ambiguous: bool = False


def read_intervals(given: Any, estimates: Mapping[str, Vector]) -> dict[str, Ends]:
    """By parameter, from a dictionary, or from a DataFrame with a row or a column per parameter."""
    if given is None:
        return {}
    if is_a(given, "DataFrame"):
        given = _from_frame(given, estimates)
    elif isinstance(given, list | np.ndarray) or type(given) is tuple:
        raise MalformedError(
            f'returned a {type(given).__name__} as interval. Name its parameter: {{"mu": (lower, upper)}}.'
        )
    return {
        name: _ends(value, name, estimates.get(name)) for name, value in by_name(given, "interval").items()
    }


def _from_frame(frame: Any, estimates: Mapping[str, Vector]) -> Mapping[str, Any]:
    for name, estimate in estimates.items():
        if estimate.labels and set(estimate.labels.items) in (set(frame.index), set(frame.columns)):
            return {name: frame}
    numbered = frame.index.inferred_type not in ("string", "mixed")
    if _ends_are_rows(frame, set(estimates)) or (numbered and frame.columns.inferred_type == "string"):
        frame = frame.T
    if frame.shape[1] != 2:
        raise MalformedError(
            f"returned a DataFrame of {frame.shape[0]} by {frame.shape[1]} as interval."
            " Expected a row per parameter, and two columns: the lower and the upper end."
        )
    lower, upper = (by_name(frame.iloc[:, end], "interval") for end in (0, 1))
    return {name: (lower[name], upper[name]) for name in lower}


def _ends_are_rows(frame: Any, names: set[Any]) -> bool | None:
    """Whether the two ends are the frame's rows, as in `draws.quantile([0.025, 0.975])`. None: unknown."""
    if frame.shape != (2, 2):
        return bool(frame.shape[0] == 2)
    rows, columns = set(frame.index), set(frame.columns)
    if bool(rows & names) != bool(columns & names):
        return bool(columns & names)
    if _names_ends(frame.index) != _names_ends(frame.columns):
        return _names_ends(frame.index)
    if (rows == {0, 1}) != (columns == {0, 1}) and columns == {0, 1}:  # as conf_int() has them
        return False
    return None


def _names_ends(axis: Any) -> bool:
    first, second = axis
    if isinstance(first, float) and isinstance(second, float):
        return 0 < first < 0.5 and abs(first + second - 1) < 1e-9
    return "lower" in str(first).lower() or str(first).lower() in _WORDS_FOR_LOWER


def _ends(interval: Any, name: str, estimate: Vector | None) -> Ends:
    def pair(lower: object, upper: object, ambiguous: bool = False) -> Ends:
        ends = as_vector(lower, name, "interval"), as_vector(upper, name, "interval")
        return Ends(_spread(*ends), _spread(*ends[::-1]), ambiguous)

    if is_a(interval, "DataArray") and interval.ndim == 2:
        interval = interval.to_pandas()
    if isinstance(interval, Mapping | set | str):
        raise MalformedError(_NO_PAIR)
    if isinstance(interval, tuple) and len(interval) == 2:
        return pair(*interval)
    if isinstance(interval, list) and len(interval) == 2 and not _are_plain_pairs(interval):
        return pair(*interval)
    try:
        array = as_numbers(interval if hasattr(interval, "__len__") else list(interval))
    except (TypeError, ValueError, OverflowError):
        raise MalformedError(_NO_PAIR) from None
    if array.ndim == 0 or 2 not in (array.shape[0], array.shape[-1]):
        raise MalformedError(_NO_PAIR)
    first = None
    if is_frame := is_a(interval, "DataFrame"):
        first = _ends_are_rows(interval, set(estimate.labels.items if estimate and estimate.labels else ()))
    if first is None:
        first = _ends_come_first(array, estimate)
    ambiguous = first is None
    if is_frame:
        rows = interval if first else interval.T
        return pair(rows.iloc[0], rows.iloc[1], ambiguous)
    if first or ambiguous:
        return pair(array[0], array[1], ambiguous)
    return pair(array[..., 0], array[..., 1])


def _spread(end: Vector, other: Vector) -> Vector:
    """One number is that end of every element's interval, as in (0, uppers)."""
    return end if end.numbers.ndim else other._replace(numbers=np.full(other.numbers.shape, end.numbers))


def _are_plain_pairs(items: list[Any]) -> bool:
    return all(isinstance(item, list | tuple | np.ndarray) and np.shape(item) == (2,) for item in items)


def _ends_come_first(array: Array, estimate: Vector | None) -> bool | None:
    """Whether the ends lie along the first axis, and not along the last. None: nothing settles it.

    A 2 by 2 array can be (lowers, uppers) or a row per element. The first test that just one of the two
    readings passes decides: the ends are in order; they enclose the estimate; it is in their very middle.
    Last, a reading with each estimate well inside wins over one with each estimate near an end.
    """
    if array.ndim == 1 or array.shape[-1] != 2:
        return True
    if array.shape[0] != 2:
        return False
    readings = array, np.moveaxis(array, -1, 0)
    if np.array_equal(*readings, equal_nan=True):
        return True
    tests = [[not (lower > upper).any() for lower, upper in readings]]
    if estimate is not None:
        tests.insert(0, [lower.shape == estimate.numbers.shape for lower, _ in readings])
        if all(tests[0]):
            tests.append([_encloses(lower, upper, estimate.numbers) for lower, upper in readings])
            tests.append([_is_centred(lower, upper, estimate.numbers) for lower, upper in readings])
            offsets = [_offset(lower, upper, estimate.numbers) for lower, upper in readings]
            if any((offset > _NEAR_AN_END).all() for offset in offsets):
                tests.append([bool((offset <= _NEAR_AN_END).all()) for offset in offsets])
    return next((first for first, last in tests if first != last), None)


def _encloses(lower: Array, upper: Array, estimate: Array) -> bool:
    return not ((estimate < lower) | (estimate > upper)).any()


def _is_centred(lower: Array, upper: Array, estimate: Array) -> bool:
    """On the scale of the estimate or of its logarithm, as for an odds ratio."""
    with np.errstate(all="ignore"):
        logs = np.log(lower), np.log(upper), np.log(estimate)
    return any((_offset(*scale) < _CENTRED).all() for scale in ((lower, upper, estimate), logs))


def _offset(lower: Array, upper: Array, estimate: Array) -> Array:
    """The distance of the estimate from the middle, as a share of the width."""
    with np.errstate(all="ignore"):
        return abs((lower + upper) / 2 - estimate) / abs(upper - lower)
