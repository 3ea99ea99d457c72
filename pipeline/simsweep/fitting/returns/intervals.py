"""Find the lower and the upper ends in the forms that intervals come in."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.elements import Vector, as_numbers, is_a, match_by_label, take_matched
from simsweep.fitting.returns.forms import MalformedError, as_vector, by_name

_NO_PAIR = 'returned an interval that is no pair. Expected {"mu": (lower, upper)}.'
_WORDS_FOR_LOWER = ("low", "lo", "lb", "lcl", "left", "min", "2.5%", "5%")
#: An estimate this near to its interval's middle, as a share of the width, was put there by a formula.
_MAX_OFFSET_IF_CENTRED = 1e-6
#: An estimate this far from the middle is in the first or the last fifth of its interval.
_MIN_OFFSET_NEAR_AN_END = 0.3


class IntervalEnds(NamedTuple):
    lower: Vector
    upper: Vector
    #: Whether the ends might as well have been on the other axis of the array.
    ambiguous: bool = False


def read_intervals(given: Any, estimates: Mapping[str, Vector]) -> dict[str, IntervalEnds]:
    """Return each parameter's ends, from a dictionary or a DataFrame with a row or column for each."""
    if given is None:
        return {}
    if is_a(given, "DataFrame"):
        given = _frame_by_parameter(given, estimates)
    elif isinstance(given, list | np.ndarray) or type(given) is tuple:
        raise MalformedError(
            f'returned a {type(given).__name__} as interval. Name its parameter: {{"mu": (lower, upper)}}.'
        )
    return {
        name: _read_ends(value, name, estimates.get(name))
        for name, value in by_name(given, "interval").items()
    }


def _frame_by_parameter(frame: Any, estimates: Mapping[str, Vector]) -> Mapping[str, Any]:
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
    if _are_labels_of_ends(frame.index) != _are_labels_of_ends(frame.columns):
        return _are_labels_of_ends(frame.index)
    if (rows == {0, 1}) != (columns == {0, 1}) and columns == {0, 1}:  # as conf_int() has them
        return False
    return None


def _are_labels_of_ends(axis: Any) -> bool:
    """Whether two labels are those of an interval's ends, such as (0.025, 0.975) or (lower, upper)."""
    first, second = axis
    if isinstance(first, float) and isinstance(second, float):
        return 0 < first < 0.5 and abs(first + second - 1) < 1e-9
    return "lower" in str(first).lower() or str(first).lower() in _WORDS_FOR_LOWER


def _read_ends(interval: Any, name: str, estimate: Vector | None) -> IntervalEnds:
    def pair(lower: object, upper: object, ambiguous: bool = False) -> IntervalEnds:
        ends = as_vector(lower, name, "interval"), as_vector(upper, name, "interval")
        return IntervalEnds(*_with_open_ends(*ends, lower, upper), ambiguous)

    if is_a(interval, "DataArray") and interval.ndim == 2:
        interval = interval.to_pandas()
    if isinstance(interval, Mapping | set | str):
        raise MalformedError(_NO_PAIR)
    if isinstance(interval, tuple) and len(interval) == 2:
        return pair(*interval)
    if isinstance(interval, list) and len(interval) == 2 and not _are_plain_pairs(interval):
        return pair(*interval)
    try:
        items = interval if hasattr(interval, "__len__") else list(interval)
        array = as_numbers(items)
    except (TypeError, ValueError, OverflowError):
        raise MalformedError(_NO_PAIR) from None
    if array.ndim == 0 or 2 not in (array.shape[0], array.shape[-1]):
        raise MalformedError(_NO_PAIR)
    on_first_axis = None
    if is_frame := is_a(interval, "DataFrame"):
        on_first_axis = _ends_are_rows(
            interval, set(estimate.labels.items if estimate and estimate.labels else ())
        )
    if on_first_axis is None:
        on_first_axis = _ends_are_on_first_axis(array, estimate)
    is_none = _is_none(items) if np.isnan(array).any() else np.zeros(array.shape, dtype=bool)
    if on_first_axis is None and is_none.all(axis=0).any() != is_none.all(axis=-1).any():
        on_first_axis = bool(is_none.all(axis=-1).any())  # one end is open, and not both ends of one element
    ambiguous = on_first_axis is None
    if is_frame:
        rows = interval if on_first_axis else interval.T
        return pair(rows.iloc[0], rows.iloc[1], ambiguous)
    if is_none.any():
        array = np.where(is_none, None, array)  # type: ignore[call-overload]
    if on_first_axis or ambiguous:
        return pair(array[0], array[1], ambiguous)
    return pair(array[..., 0], array[..., 1])


def _is_none(value: Any) -> Array:
    """Whether a value is None, or where it holds None. pd.NA, NaN and masked values are not None."""
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return np.array([_is_none(item) for item in value], dtype=bool)
    if (array := np.asarray(value)).dtype.kind != "O":
        return np.zeros(array.shape, dtype=bool)
    return np.reshape([item is None for item in array.flat], array.shape)


def _with_open_ends(lower: Vector, upper: Vector, *given: object) -> tuple[Vector, Vector]:
    """Match the ends, and make infinite each that was ``given`` as None while the other is known."""
    low, high = _matched_ends(lower, upper)
    if low.numbers.shape != high.numbers.shape or not np.isnan(np.minimum(low.numbers, high.numbers)).any():
        return low, high
    flags = (
        end._replace(numbers=1.0 * _is_none(raw)) for end, raw in zip((lower, upper), given, strict=True)
    )
    no_low, no_high = (flag.numbers > 0 for flag in _matched_ends(*flags))
    return (
        low._replace(numbers=np.where(no_low & ~np.isnan(high.numbers), -math.inf, low.numbers)),
        high._replace(numbers=np.where(no_high & ~np.isnan(low.numbers), math.inf, high.numbers)),
    )


def _matched_ends(lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """Give both ends one shape and, if they have the same labels, one order."""
    lower, upper = _broadcast_end(lower, upper), _broadcast_end(upper, lower)
    labels = lower.labels, upper.labels
    if (
        labels[0]
        and labels[1]
        and labels[0] is not labels[1]
        and set(labels[0].items) == set(labels[1].items)
    ):
        positions = match_by_label(upper, lower)
        assert positions is not None
        upper = lower._replace(numbers=take_matched(upper.numbers, positions).reshape(lower.numbers.shape))
    return lower, upper


def _broadcast_end(end: Vector, other: Vector) -> Vector:
    """Repeat an end that is a single number for every element, as in (0, uppers)."""
    return end if end.numbers.ndim else other._replace(numbers=np.full(other.numbers.shape, end.numbers))


def _are_plain_pairs(items: list[Any]) -> bool:
    return all(isinstance(item, list | tuple | np.ndarray) and np.shape(item) == (2,) for item in items)


def _ends_are_on_first_axis(array: Array, estimate: Vector | None) -> bool | None:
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
            if any((offset > _MIN_OFFSET_NEAR_AN_END).all() for offset in offsets):
                tests.append([bool((offset <= _MIN_OFFSET_NEAR_AN_END).all()) for offset in offsets])
    return next((first for first, last in tests if first != last), None)


def _encloses(lower: Array, upper: Array, estimate: Array) -> bool:
    return not ((estimate < lower) | (estimate > upper)).any()


def _is_centred(lower: Array, upper: Array, estimate: Array) -> bool:
    """Whether each estimate is its interval's middle, perhaps on the log scale, as for an odds ratio."""
    with np.errstate(all="ignore"):
        logs = np.log(lower), np.log(upper), np.log(estimate)
    return any((_offset(*scale) < _MAX_OFFSET_IF_CENTRED).all() for scale in ((lower, upper, estimate), logs))


def _offset(lower: Array, upper: Array, estimate: Array) -> Array:
    """The distance of the estimate from the middle, as a share of the width."""
    with np.errstate(all="ignore"):
        return abs((lower + upper) / 2 - estimate) / abs(upper - lower)
