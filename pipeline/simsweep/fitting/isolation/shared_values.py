"""Values that every replication of a scenario gets, so that none may change them."""

from contextlib import suppress

import numpy as np

from simsweep.fitting.isolation.copies import bytes_in, private_copy
from simsweep.fitting.isolation.own_generators import AnyGenerator, generators_in

_MAX_COPIED_BYTES = 8 << 20


class SharedValue:
    """A setup's result, or a level that is an object.

    Each call gets its own copy of a small one. A large one is not copied, and its arrays are made read-only.
    """

    def __init__(self, label: str, value: object) -> None:
        self._value, self.bytes = value, bytes_in(value)
        #: The random generators inside it. They are seeded for each call, and so are never copied.
        self.generators: dict[str, AnyGenerator] = generators_in({label: value})
        self._is_copied = self.bytes <= _MAX_COPIED_BYTES
        if not self._is_copied:
            parts = value.values() if isinstance(value, dict) else value
            for part in parts if isinstance(value, dict | tuple | list) else [value]:  # type: ignore[attr-defined]
                if isinstance(part, np.ndarray):
                    part.flags.writeable = False

    def for_one_call(self) -> object:
        if self._is_copied:
            with suppress(Exception):
                return private_copy(self._value, self.generators.values())
        self._is_copied = False
        return self._value


def with_tuples_for_lists(level: object) -> object:
    """Return a factor's level with each list as a tuple, which no function can change."""
    return tuple(map(with_tuples_for_lists, level)) if isinstance(level, list) else level
