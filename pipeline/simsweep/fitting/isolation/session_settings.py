"""Carry a script's warning filters and NumPy error settings to wherever its fits run."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from re import Pattern
from typing import Any, NamedTuple, cast

import numpy as np

from simsweep.code.packed import Packed
from simsweep.code.python.packing import pack


class WarningFilter(NamedTuple):
    """An entry of `warnings.filters`, in a form that can be sent to another process."""

    action: str
    message: Pattern[str] | None
    #: The class of warning, and the module that defines it.
    category: Packed
    home: str
    module: Pattern[str] | str | None
    line: int


@dataclass(frozen=True)
class SessionSettings:
    filters: tuple[WarningFilter, ...]
    #: How NumPy treats floating-point errors, as from `np.geterr`.
    numpy_errors: dict[str, Any]

    @classmethod
    def capture(cls) -> "SessionSettings":
        filters = []
        for action, message, category, module, line in warnings.filters:
            with suppress(Exception):  # a class that cannot be packed cannot be raised in a fit process
                filters.append(
                    WarningFilter(action, message, pack(category), category.__module__, module, line)
                )
        return cls(tuple(filters), {k: v for k, v in np.geterr().items() if v not in ("call", "log")})

    def apply(self) -> None:
        """Give this process exactly these settings, as if it were the session that they came from."""
        set_filters([(f.action, f.message, f.category.unpack(), f.module, f.line) for f in self.filters])
        np.seterr(**self.numpy_errors)

    @contextmanager
    def around_imports(self) -> Iterator[None]:
        """Apply the settings around the import of the user's modules, whose warnings are hidden.

        Filters that the imports add come first, as if the script had imported those modules last.
        """
        np.seterr(**self.numpy_errors)
        show, warnings.showwarning = warnings.showwarning, lambda *_, **__: None  # the driver has shown these
        yield
        warnings.showwarning = show
        added = list(warnings.filters)
        from_session = [
            (f.action, f.message, f.category.unpack(), f.module, f.line)
            for f in self.filters
            if f.action == "error" or f.home in sys.modules  # an unused library is not worth importing
        ]
        filters = [
            *(entry for entry in added if entry not in from_session),
            *from_session,
            ("always", None, Warning, None, 0),
        ]
        # To show a warning only once would make a fit's message depend on the fits before it.
        set_filters(
            [(action if action in ("error", "ignore") else "always", *rest) for action, *rest in filters]
        )


def set_filters(filters: list[Any]) -> None:
    warnings.resetwarnings()
    cast(list[Any], warnings.filters).extend(filters)
