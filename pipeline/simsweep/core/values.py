"""The values of factors and options: one form for each however it was written, and their text and arrays."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from simsweep.core import limits
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError

#: A value as JSON holds it: a number, text, true, false, null, or lists and dictionaries of those.
JsonValue: TypeAlias = Any
#: A scenario's level of each factor, by the factor's name.
Factors: TypeAlias = dict[str, JsonValue]


def canonical(value: Any, depth: int = 0) -> Any:
    """Return the one form that stands for all the ways to write a value, so that equal values hash alike.

    Whole numbers become int, NumPy's numbers become Python's, and tuples become lists. Other objects pass
    through. A number within rounding error of a short decimal becomes that decimal, so that 3 * 0.05 is 0.15.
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
    """Whether the value is an int or a float, and not a boolean."""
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
    """Return a value as text, written as in a spec."""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(show, value))}]"
    plain = canonical(value)
    return str(plain) if is_json_value(plain) else getattr(value, "__name__", str(value))


def show_all(values: Mapping[str, Any]) -> str:
    """Return named values as text, as in "n=20, mu=0.5"."""
    return ", ".join(f"{name}={show(value)}" for name, value in values.items())


def narrowest_array(values: list[Any]) -> Array:
    """Return the values as an array of bool, integer, float or text, whichever is the first to hold them all.

    None is a missing value: NaN among numbers, and "" in text.
    """
    kinds = {type(value) for value in values}
    if kinds == {bool}:
        return np.array(values)
    if kinds <= {int, float, type(None)} and all(type(v) is not int or abs(v) < 2**53 for v in values):
        return np.array(values, dtype=np.int64 if kinds == {int} else float)
    return text_array(["" if value is None else show(value) for value in values])


def text_array(values: list[str]) -> Array:
    return np.array(values, dtype=np.dtypes.StringDType())
