"""Values that many calls get: a setup's result, a level that is an object, or a function's options.

Each call gets its own copy, whatever the size, so that none can change what the next one sees. The copy is
made from a recipe (copy_recipes.py). A large value's arrays are not copied until a call changes them.
"""

import ctypes
import io
import pickle
from contextlib import suppress
from typing import Any

import numpy as np

from simsweep.core.arrays import Array
from simsweep.fitting.isolation.array_file import ArrayFile, PrivateArrays
from simsweep.fitting.isolation.copy_recipes import PartKind, write_recipe

#: Arrays that take no more than this in all are simply copied for each call.
_MAX_COPIED_BYTES = 4 << 20


class SharedValue:
    """The master copy of a value, which no function sees."""

    def __init__(self, value: object, copies_closures: bool = False) -> None:
        """With ``copies_closures``, the data inside a nested function are copied too."""
        self.recipe = write_recipe(value, copies_closures)
        parts = self.recipe.parts
        array_bytes = sum(part.nbytes for kind, part in parts if kind in (PartKind.NUMBERS, PartKind.CELLS))
        self.bytes, self.is_large = array_bytes + len(self.recipe.pickled), array_bytes > _MAX_COPIED_BYTES
        self.file: ArrayFile | None = None
        numbers = [k for k, (kind, _) in enumerate(parts) if kind is PartKind.NUMBERS]
        if self.is_large and numbers:
            with suppress(OSError):  # they are then copied, which is only slower
                self.file = ArrayFile([parts[k][1] for k in numbers])
                for position, k in enumerate(numbers):
                    parts[k] = PartKind.IN_FILE, position


class ValueCopier:
    """Makes the copies of a shared value for the calls of one function."""

    def __init__(self, shared: SharedValue) -> None:
        self._shared, self._parts = shared, shared.recipe.parts
        #: The large parts of the latest copy. They serve the next one too, unless a call has changed them.
        self._arrays: PrivateArrays | None = None
        self._cells: dict[int, Array] = {}
        self._indexes: dict[int, Any] = {}

    def __call__(self) -> Any:
        if self._shared.is_large and not self._is_unchanged():
            self._arrays = PrivateArrays(self._shared.file) if self._shared.file else None
            self._cells, self._indexes = {}, {}
        return self._load(self._shared.recipe.pickled)

    def _is_unchanged(self) -> bool:
        if self._shared.file and not (self._arrays and self._arrays.is_surely_unchanged()):
            return False
        return all(_has_same_cells(cells, self._parts[k][1]) for k, cells in self._cells.items())

    def _load(self, pickled: bytes) -> Any:
        made: dict[int, object] = {}

        def part(k: int) -> object:
            if k not in made:
                made[k] = self._copy_part(k)
            return made[k]

        return _PartsUnpickler(pickled, part).load()

    def _copy_part(self, k: int) -> object:
        kind, part = self._parts[k]
        if kind is PartKind.IN_FILE:
            assert self._arrays
            return self._arrays.array(part)
        if kind is PartKind.CELLS and self._shared.is_large:
            if k not in self._cells:
                self._cells[k] = part.copy("K")
            return self._cells[k].view()
        if kind is PartKind.INDEX:
            if k not in self._indexes or not self._shared.file:
                self._indexes[k] = self._load(part)
            return self._indexes[k].view()  # it shares the table for look-ups, which is slow to build
        return kind.copy(part)


class _PartsUnpickler(pickle.Unpickler):
    def __init__(self, pickled: bytes, part: Any) -> None:
        super().__init__(io.BytesIO(pickled))
        self._part = part

    def persistent_load(self, pid: int) -> object:
        return self._part(pid)


def _has_same_cells(one: Array, other: Array) -> bool:
    """Whether two dense arrays hold the very same objects. Their addresses are quickest to compare."""
    ours, theirs = (
        np.frombuffer(memoryview((ctypes.c_char * cells.nbytes).from_address(cells.ctypes.data)), np.intp)
        for cells in (one, other)
    )
    return np.array_equal(ours, theirs)


def unchangeable_level(level: object) -> object:
    """Return a level with each list as a tuple. One that holds a dictionary becomes a SharedValue."""
    dictionaries = []

    def with_tuples(value: object) -> object:
        if isinstance(value, dict):
            dictionaries.append(value)
        return tuple(map(with_tuples, value)) if isinstance(value, list) else value

    converted = with_tuples(level)
    return SharedValue(converted) if dictionaries else converted
