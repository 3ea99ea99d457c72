"""Notice which data files a user's code reads, so that a later run can tell whether they have changed."""

import ast
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache

from simsweep.code.python.bundle import Bundle, is_local

_MOST_FILES = 1000
_NOT_DATA = (".py", ".pyc", ".nbi", ".nbc", ".pth", ".so", "entry_points.txt", "METADATA")
#: Compiled readers open these without Python hearing of it.
_OPENED_UNSEEN = (".parquet", ".feather", ".arrow", ".h5", ".hdf5", ".nc", ".sqlite", ".db", ".duckdb")


class OpenedFiles:
    def __init__(self) -> None:
        self.read: set[str] = set()
        self.written: set[str] = set()
        self._reported: set[str] = set()

    def new_data_files(self) -> set[str]:
        """Those that were read and never written, since this was last asked."""
        new = self.read - self._reported
        self._reported |= new
        return {_portable(path) for path in new - self.written if _is_data(path)}


_WATCHERS: list[OpenedFiles] = []


@contextmanager
def watching_files() -> Iterator[OpenedFiles]:
    _listen()
    _WATCHERS.append(opened := OpenedFiles())
    try:
        yield opened
    finally:
        _WATCHERS.remove(opened)


@cache  # a hook cannot be removed, so one serves every watcher
def _listen() -> None:
    def hear(event: str, arguments: tuple) -> None:
        if event != "open" or not _WATCHERS or isinstance(arguments[0], int):
            return
        path = os.fsdecode(arguments[0])
        if not path.endswith(_NOT_DATA) and "-packages" not in path:
            opened = _WATCHERS[-1]
            paths = opened.written if arguments[2] & (os.O_WRONLY | os.O_RDWR) else opened.read
            if len(paths) < _MOST_FILES:
                paths.add(os.path.abspath(path))

    sys.addaudithook(hear)


def mentioned_files(bundle: Bundle, texts: Iterable[str]) -> set[str]:
    """The data files that the code or the spec names, among those whose opening cannot be heard."""
    nodes = (node for name in bundle.modules for node in ast.walk(bundle.tree(name)))
    texts = [*texts, *(n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str))]
    endings = (*_OPENED_UNSEEN, ".csv") if {"polars", "duckdb"} & set(sys.modules) else _OPENED_UNSEEN
    folders = {"", *(os.path.dirname(source.path) for source in bundle.modules.values())}
    paths = (os.path.join(folder, text) for text in texts if text.endswith(endings) for folder in folders)
    return {_portable(os.path.abspath(path)) for path in paths if os.path.isfile(path)}


def _is_data(path: str) -> bool:
    hidden = any(part in (".cache", ".config", "__pycache__") for part in path.split(os.sep))
    of_the_system = path.startswith(("/proc/", "/sys/", "/dev/", "/etc/", "/usr/share/"))
    return not (hidden or of_the_system) and is_local(path) and os.path.isfile(path)


def _portable(path: str) -> str:
    """Relative to the working folder if it lies inside, so that a study can move with its files."""
    return path.removeprefix(os.getcwd() + os.sep)
