"""One form for each value, however it was written."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from simsweep.core import limits
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError

#: A value as JSON holds it: a number, text, true, false, null, or lists and dictionaries of those.
JsonValue: TypeAlias = Any
Factors: TypeAlias = dict[str, JsonValue]


def canonical(value: Any, depth: int = 0) -> Any:
    """Whole numbers become int, NumPy's numbers Python's, and tuples lists. Other objects pass through.

    A number within rounding error of a short decimal becomes that decimal, so that 3 * 0.05 is 0.15.
    """
    if depth > limits.SPEC_DEPTH:
        raise InputError(f"The study nests deeper than the limit of {limits.SPEC_DEPTH}. Flatten its values.")
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and math.isfinite(value):
        short = float(f"{value:.12g}")
        value = short if abs(short - value) <= 4 * math.ulp(value) else value
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    if type(value) in (list, tuple):
        return [canonical(item, depth + 1) for item in value]
    if type(value) is dict:
        return {key: canonical(item, depth + 1) for key, item in value.items()}
    return value


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def is_json_value(value: Any) -> bool:
    """Whether JSON holds the value as it is."""
    if isinstance(value, list):
        return all(map(is_json_value, value))
    if isinstance(value, dict):
        return all(isinstance(key, str) and is_json_value(item) for key, item in value.items())
    return (
        value is None or isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value))
    )


def show(value: Any) -> str:
    """A value as a spec would have it."""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(show, value))}]"
    return (
        str(canonical(value)) if is_json_value(canonical(value)) else getattr(value, "__name__", str(value))
    )


def show_all(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={show(value)}" for name, value in values.items())


def narrowest_array(values: list[Any]) -> Array:
    """The narrowest of bool, integer, float and text that holds the values. None is a missing value."""
    kinds = {type(value) for value in values}
    if kinds == {bool}:
        return np.array(values)
    if kinds <= {int, float, type(None)} and all(type(v) is not int or abs(v) < 2**53 for v in values):
        return np.array(values, dtype=np.int64 if kinds == {int} else float)
    return text_array(["" if value is None else show(value) for value in values])


def text_array(values: list[str]) -> Array:
    return np.array(values, dtype=np.dtypes.StringDType())
