"""The forms in which a user's function may give values by name."""

from collections.abc import Mapping
from typing import Any

from simsweep.core.elements import Vector, VectorTooLongError, is_a, read_vector

EXPECTED_FORM = 'Expected a dictionary of numbers by parameter, like {"mu": 0.3}, or a simsweep.Result.'


class MalformedError(Exception):
    """A return value of the wrong form. The message completes "the estimator ..." or "the model ..."."""


def is_name(key: object) -> bool:
    return isinstance(key, str) and key.isprintable()


def by_name(given: Any, attribute: str = "") -> Mapping[str, Any]:
    """Return a dictionary, Series or named tuple as a mapping. ``attribute`` names it in error messages."""
    as_attribute = f" as {attribute}" if attribute else ""
    expected = (
        f'Expected a dictionary by parameter, like {attribute}={{"mu": 0.3}}.' if attribute else EXPECTED_FORM
    )
    if isinstance(given, Mapping):
        values = given
    elif is_a(given, "Series") and hasattr(given, "items"):
        values = {_join_levels(key): value for key, value in given.items()}
        if len(values) < len(given):
            repeated = given.index[given.index.duplicated()][0]
            raise MalformedError(
                f"returned the name {repeated!r:.40} twice{as_attribute}. Give each its own."
            )
    elif hasattr(given, "_asdict"):
        values = given._asdict()
    else:
        kind = "nothing" if given is None else f"a {type(given).__name__}"
        raise MalformedError(f"returned {kind}{as_attribute}. {expected}")
    for key in values:
        if not is_name(key):
            raise MalformedError(f"returned the key {key!r:.40}{as_attribute}, which is no name. {expected}")
    return values


def _join_levels(key: object) -> object:
    """Join the levels of a MultiIndex into one name, such as lambda_:age."""
    return ":".join(map(str, key)) if isinstance(key, tuple) else key


def as_vector(value: object, name: str, attribute: str = "") -> Vector:
    as_attribute = f" as {attribute}" if attribute else ""
    try:
        return read_vector(value)
    except VectorTooLongError as error:
        raise MalformedError(
            f"returned too long a vector for '{name}'{as_attribute}: it has {error}."
        ) from None
    except (TypeError, ValueError, OverflowError):
        raise MalformedError(
            f"returned {value!r:.40} for '{name}'{as_attribute}. Expected a real number or a vector."
        ) from None
