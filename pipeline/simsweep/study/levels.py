"""The levels of a factor: plain values, arrays, and levels with a name."""

import math
from typing import NamedTuple

import numpy as np

from simsweep.core.errors import InputError, brief
from simsweep.core.rounding import intended_numbers
from simsweep.core.values import JsonValue, canonical, is_json_value, is_number


class Named(NamedTuple):
    """A level as the spec gives it under a name, as in {heavy: 3}."""

    name: str
    value: object


class Level(NamedTuple):
    #: The value that goes into a scenario's id. An object that has no plain form goes in by its name.
    value: JsonValue
    #: The name that tables show in place of the value.
    name: str | None = None
    #: The array or other object that functions get in place of the value.
    content: object = None
    #: The number that a filter compares, where the value differs from it by rounding.
    intended: float | None = None


def with_intended_numbers(levels: list[Level]) -> list[Level]:
    """Return one factor's levels, each with the number that it stands for."""
    intended = intended_numbers(level.value for level in levels)
    if not intended:
        return levels
    return [
        level._replace(intended=intended.get(level.value)) if is_number(level.value) else level
        for level in levels
    ]


def read_level(raw: object) -> Level:
    if isinstance(raw, dict) and len(raw) == 1:
        raw = Named(*next(iter(raw.items())))
    name, given = (str(raw.name), raw.value) if isinstance(raw, Named) else (None, raw)
    if name is not None and not name.strip():
        raise InputError("a level's name is blank. Give it one.")
    if name is None and isinstance(given, dict) and {"from", "to"} <= given.keys():
        raise InputError(
            "a range stands by itself in the `grid`, and not in a list or a case. Move it there."
        )
    value = canonical(given.tolist() if isinstance(given, np.ndarray) else given)
    if _is_plain_level(value):
        return Level(value, name, given if isinstance(given, np.ndarray) else None)
    if name is not None and not (isinstance(value, float) and math.isnan(value)):
        return Level(value if is_json_value(value) else name, name, given)
    raise InputError(
        f"{brief(given)} is no factor value. Use a number, text, true, false, null or a list of those."
        " Any other object needs a name, as in {heavy: VALUE}."
    )


def _is_plain_level(value: object) -> bool:
    if isinstance(value, list):
        return is_json_value(value) or all(map(_is_plain_level, value))
    return (
        value is None or isinstance(value, str | int) or (isinstance(value, float) and not math.isnan(value))
    )
