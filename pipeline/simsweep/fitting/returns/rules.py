"""The rules by which a Result's attributes become fields. The reader and its short cuts share them."""

import math
from collections.abc import Iterable
from functools import lru_cache
from numbers import Real
from typing import NamedTuple

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.elements import Shape, element_names
from simsweep.core.fields import FIELDS
from simsweep.fitting.returns.forms import MalformedError

#: The attribute of a Result that gives each field.
RESULT_ATTRIBUTES = {name: field.attribute for name, field in FIELDS.items() if field.attribute}
#: The fields that can name a parameter. The others only describe parameters that these have named.
NAMING_FIELDS = ("estimate", "interval_lower", "interval_upper", "p_value")
#: The parameter of a p-value that is a bare number, unless the result has exactly one estimate.
_UNNAMED_TEST = "test"


class ValidRange(NamedTuple):
    lower: float
    upper: float
    #: The message for a value outside the range, with a place for the parameter's name.
    message: str


VALID_RANGES = {
    "std_error": ValidRange(0, math.inf, "the standard error of {} is negative, and was dropped"),
    "p_value": ValidRange(0, 1, "the p-value of {} is outside [0, 1], and was dropped"),
    "degrees_of_freedom": ValidRange(
        math.ulp(0), math.inf, "the degrees of freedom of {} are not positive, and were dropped"
    ),
}


class ParameterLayout:
    """The parameters of a fit, and where each value goes among them."""

    def __init__(self, shapes: Iterable[tuple[str, Shape]]) -> None:
        self.names = tuple(dict.fromkeys(name for each in shapes for name in element_names(*each)))
        self._position_of = {name: position for position, name in enumerate(self.names)}
        self._positions: dict[tuple[str, Shape], Array] = {}

    def positions(self, stem: str, shape: Shape) -> Array:
        """Return the positions of a vector's elements. Raises KeyError if one is not a parameter."""
        if (stem, shape) not in self._positions:
            positions = [self._position_of[name] for name in element_names(stem, shape)]
            self._positions[stem, shape] = np.array(positions, dtype=np.intp)
        return self._positions[stem, shape]


@lru_cache(128)
def layout_of(shapes: tuple[tuple[str, Shape], ...]) -> ParameterLayout:
    return ParameterLayout(shapes)


def names_for_bare_number(attribute: str, estimated: list[str], named: list[str]) -> list[str]:
    """Return the parameters that are meant by a number in place of a dictionary, such as df=9."""
    if attribute == "df":
        return named
    if len(estimated) == 1:
        return estimated
    if attribute == "p_value":
        return [_UNNAMED_TEST]
    raise MalformedError(
        f'returned one number as {attribute}. Name its parameter, as in {attribute}={{"mu": 0.1}}.'
    )


def level_field(level: object, has_interval: bool) -> dict[str, float]:
    """Check the level of a result's own intervals, and return it as a field if there are any."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise MalformedError(f"returned level={level!r:.40}. Expected a number between 0 and 1, like 0.95.")
    number = float(str(level) if isinstance(level, np.float32) else level)  # 0.95, and not 0.949999988
    return {"interval_level": number} if has_interval else {}
