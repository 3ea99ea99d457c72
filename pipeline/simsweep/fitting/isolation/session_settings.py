"""Carry a script's settings to wherever its fits run: warning filters, libraries' settings and variables."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from re import Pattern
from typing import Any, NamedTuple, cast

import numpy as np

from simsweep.code.packed import Packed
from simsweep.code.python.packing import pack
from simsweep.core.import_hooks import around_import_of
from simsweep.core.library_settings import (
    SettingValues,
    adopt_settings,
    change_settings,
    current_settings,
    using_settings,
)
from simsweep.fitting.isolation.environment import set_variables, values_at_start, variables_set_in_session

#: In a job array's task, the user's modules that the session which submitted it had imported.
_ADOPTED_MODULES: set[str] = set()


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
    libraries: SettingValues = field(default_factory=dict)
    #: The environment variables that the session has set. None marks one that it has deleted.
    variables: dict[str, str | None] = field(default_factory=dict)
    recursion_limit: int = 0
    #: The user's modules that the session has imported itself.
    own_modules: frozenset[str] = frozenset()
    #: The values that ``variables`` had when the session started.
    replaced_variables: dict[str, str | None] = field(default_factory=dict)

    @classmethod
    def capture(cls, modules: Iterable[str] = ()) -> "SessionSettings":
        """Return this process's settings, for a study with these local modules."""
        filters = []
        for action, message, category, module, line in warnings.filters:
            with suppress(Exception):  # a class that cannot be packed cannot be raised in a fit process
                filters.append(
                    WarningFilter(action, message, pack(category), category.__module__, module, line)
                )
        return cls(
            tuple(filters),
            {k: v for k, v in np.geterr().items() if v not in ("call", "log")},
            current_settings(),
            variables := variables_set_in_session(),
            sys.getrecursionlimit(),
            frozenset(name for name in modules if name in sys.modules or name in _ADOPTED_MODULES),
            values_at_start(variables),
        )

    def apply(self) -> None:
        """Give this process exactly these settings, as if it were the session that they came from."""
        set_filters([(f.action, f.message, f.category.unpack(), f.module, f.line) for f in self.filters])
        np.seterr(**self.numpy_errors)
        self._apply_to_process()
        adopt_settings(self.libraries)
        _ADOPTED_MODULES.update(self.own_modules)

    def _apply_to_process(self) -> None:
        set_variables(self.variables, self.replaced_variables)
        sys.setrecursionlimit(max(self.recursion_limit, sys.getrecursionlimit()))

    @contextmanager
    def for_libraries(self) -> Iterator[None]:
        """Give each library the session's settings once it is imported, and afterwards put its own back."""
        self._apply_to_process()
        with using_settings(self.libraries), around_import_of(self.own_modules, self._overruling_module):
            yield

    @contextmanager
    def _overruling_module(self, name: str) -> Iterator[None]:
        """Undo what a module sets when it is imported, if the session changed that after its own import."""
        before = current_settings()
        yield
        for library, values in current_settings().items():
            ours, earlier = self.libraries.get(library, {}), before.get(library, {})
            change_settings({library: {k: v for k, v in ours.items() if values.get(k) != earlier.get(k)}})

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
