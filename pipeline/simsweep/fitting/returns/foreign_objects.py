"""Look at the objects of other libraries, without importing those libraries."""

from functools import lru_cache
from typing import Any

#: The libraries whose results have rules of their own.
_KNOWN_LIBRARIES = ("statsmodels", "lifelines", "scipy", "sklearn")
#: Classes that only hold values. Some give their labels as attributes, which says nothing of a test or a fit.
_PLAIN_CLASSES = frozenset(
    {
        "NoneType",
        "float",
        "int",
        "str",
        "list",
        "generic",
        "ndarray",
        "Series",
        "DataFrame",
        "DataArray",
        "Dataset",
    }
)


def is_plain_value(value: object) -> bool:
    """Whether a value is a number, text, an array or a table."""
    return _is_plain_class(type(value))  # type: ignore[arg-type]


@lru_cache(256)
def _is_plain_class(kind: type) -> bool:
    return any(base.__name__ in _PLAIN_CLASSES for base in kind.__mro__)


def library_of(value: object) -> str | None:
    """Return the known library that defines the value's class, or a base of it."""
    return library_of_class(type(value))  # type: ignore[arg-type]


@lru_cache(256)
def library_of_class(kind: type) -> str | None:
    packages = (str(base.__module__).partition(".")[0] for base in kind.__mro__)
    return next((name for name in packages if name in _KNOWN_LIBRARIES), None)


def attribute_or_none(value: object, attribute: str) -> Any:
    """Return an attribute, or None if it is unavailable, as a penalised fit's standard errors are."""
    try:
        return getattr(value, attribute, None)
    except Exception:  # a property may fail in any way
        return None
