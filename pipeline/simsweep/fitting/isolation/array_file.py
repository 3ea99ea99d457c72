"""Keep large arrays in a file, from which each call gets a private copy without any copying.

The file is mapped copy-on-write: the system copies a page only when a function writes to it. A new mapping
is slow to read at first, so on Linux one is used again for as long as nothing has written to it.
"""

import mmap
import os
import sys
import tempfile
import weakref
from collections.abc import Sequence
from functools import cache
from typing import IO, Any, NamedTuple

import numpy as np

from simsweep.core import system
from simsweep.core.arrays import Array

_ALIGNMENT = 64
#: Each file and each mapping takes a descriptor, and a process may have as few as 256.
_MAX_DESCRIPTORS = 160
_OPEN: weakref.WeakSet[Any] = weakref.WeakSet()
#: The flags of a page in Linux's /proc/self/pagemap, shifted to the lowest three bits of its entry.
_FLAGS_SHIFT, _IS_THE_FILES_PAGE = 61, 1


class _ArrayPlace(NamedTuple):
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    dtype: np.dtype[Any]


class ArrayFile:
    """Arrays of numbers, in a file that has no name. Raises OSError if there is no room for it."""

    def __init__(self, arrays: Sequence[Array]) -> None:
        if len(_OPEN) >= _MAX_DESCRIPTORS:
            raise OSError("too many files are open")
        self._file = _unnamed_file()
        weakref.finalize(self, self._file.close)
        _OPEN.add(self)
        self.places = []
        for array in arrays:
            dense = array if array.flags.forc else array.copy("K")
            self._file.write(bytes(-self._file.tell() % _ALIGNMENT))
            self.places.append(_ArrayPlace(self._file.tell(), dense.shape, dense.strides, dense.dtype))
            self._file.write(dense.ravel("K").view(np.uint8).data)
        self._size = self._file.tell()
        self._file.flush()

    def private_memory(self) -> mmap.mmap | bytearray:
        """Return the file's content, in memory that nothing else sees."""
        if len(_OPEN) < _MAX_DESCRIPTORS:
            _OPEN.add(mapping := mmap.mmap(self._file.fileno(), self._size, access=mmap.ACCESS_COPY))
            return mapping
        self._file.seek(0)
        self._file.readinto(content := bytearray(self._size))  # type: ignore[attr-defined]
        return content


class PrivateArrays:
    """One private copy of the arrays in a file."""

    def __init__(self, file: ArrayFile) -> None:
        self._places, self._memory = file.places, file.private_memory()
        # While this array lives, the memory cannot be closed or moved.
        self._bytes = np.frombuffer(self._memory, np.uint8)
        self._faults = -1

    def array(self, position: int) -> Array:
        offset, shape, strides, dtype = self._places[position]
        return np.ndarray(shape, dtype, self._bytes, offset, strides)

    def is_surely_unchanged(self) -> bool:
        return isinstance(self._memory, mmap.mmap) and _can_see_writes() and not self._has_written_pages()

    def _has_written_pages(self) -> bool:
        # The first write to a page is a page fault, and counting those is far quicker than reading the flags.
        if (faults := _page_faults()) == self._faults:
            return False
        first, pages = self._bytes.ctypes.data // mmap.PAGESIZE, -(-self._bytes.size // mmap.PAGESIZE)
        descriptor = os.open("/proc/self/pagemap", os.O_RDONLY)
        try:
            entries = np.frombuffer(os.pread(descriptor, 8 * pages, 8 * first), np.uint64)
        finally:
            os.close(descriptor)
        # A page with no flags has not been touched. One in memory or in swap is the file's, or else a copy.
        flags = entries >> _FLAGS_SHIFT
        if entries.size < pages or ((flags != 0) & (flags & _IS_THE_FILES_PAGE == 0)).any():
            return True
        self._faults = faults
        return False


@cache
def _can_see_writes() -> bool:
    """Test whether this system tells a page that was written from one that was read. A sandbox may not."""
    if not system.LINUX:
        return False
    try:
        trial = PrivateArrays(ArrayFile([np.ones(mmap.PAGESIZE)]))
        array = trial.array(0)
        array.sum()
        if trial._has_written_pages():
            return False
        faults = _page_faults()
        array[-1] = 0
        return _page_faults() != faults and trial._has_written_pages()
    except OSError:
        return False


def _page_faults() -> int:
    assert sys.platform != "win32"
    import resource

    usage = resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_minflt + usage.ru_majflt


def _unnamed_file() -> IO[bytes]:
    if system.LINUX and hasattr(os, "memfd_create"):  # it lives in memory, and needs no room on a disk
        return open(os.memfd_create("simsweep"), "w+b")
    return tempfile.TemporaryFile()
