"""Notice which data files a user's code reads, so that a later run can tell whether they have changed."""

import ast
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache

from simsweep.code.python.bundle import Bundle, is_local

_MAX_WATCHED_FILES = 1000
_NON_DATA_ENDINGS = (".py", ".pyc", ".nbi", ".nbc", ".pth", ".so", "entry_points.txt", "METADATA")
#: Compiled libraries open such files without raising Python's audit event.
_UNAUDITED_ENDINGS = (".parquet", ".feather", ".arrow", ".h5", ".hdf5", ".nc", ".sqlite", ".db", ".duckdb")


class OpenedFiles:
    def __init__(self) -> None:
        self.read: set[str] = set()
        self.written: set[str] = set()
        self._reported: set[str] = set()

    def new_data_files(self) -> set[str]:
        """Return the data files that were first read since the last call, and have never been written."""
        new = self.read - self._reported
        self._reported |= new
        return {_portable_path(path) for path in new - self.written if _is_data_file(path)}


_WATCHERS: list[OpenedFiles] = []


@contextmanager
def watching_files() -> Iterator[OpenedFiles]:
    _install_audit_hook()
    _WATCHERS.append(opened := OpenedFiles())
    try:
        yield opened
    finally:
        _WATCHERS.remove(opened)


@cache  # a hook cannot be removed, so one serves every watcher
def _install_audit_hook() -> None:
    def note_open(event: str, arguments: tuple) -> None:
        if event != "open" or not _WATCHERS or isinstance(arguments[0], int):
            return
        path = os.fsdecode(arguments[0])
        if not path.endswith(_NON_DATA_ENDINGS) and "-packages" not in path:
            opened = _WATCHERS[-1]
            paths = opened.written if arguments[2] & (os.O_WRONLY | os.O_RDWR) else opened.read
            if len(paths) < _MAX_WATCHED_FILES:
                paths.add(os.path.abspath(path))

    sys.addaudithook(note_open)


def mentioned_files(bundle: Bundle, texts: Iterable[str]) -> set[str]:
    """Return the data files that the code or ``texts`` name, of the kinds that the audit hook misses."""
    nodes = (node for name in bundle.modules for node in ast.walk(bundle.tree(name)))
    texts = [*texts, *(n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str))]
    endings = (*_UNAUDITED_ENDINGS, ".csv") if {"polars", "duckdb"} & set(sys.modules) else _UNAUDITED_ENDINGS
    folders = {"", *(os.path.dirname(source.path) for source in bundle.modules.values())}
    paths = (os.path.join(folder, text) for text in texts if text.endswith(endings) for folder in folders)
    return {_portable_path(os.path.abspath(path)) for path in paths if os.path.isfile(path)}


def _is_data_file(path: str) -> bool:
    hidden = any(part in (".cache", ".config", "__pycache__") for part in path.split(os.sep))
    of_the_system = path.startswith(("/proc/", "/sys/", "/dev/", "/etc/", "/usr/share/"))
    return not (hidden or of_the_system) and is_local(path) and os.path.isfile(path)


def _portable_path(path: str) -> str:
    """Make a path inside the working folder relative, so that a study can move with its files."""
    return path.removeprefix(os.getcwd() + os.sep)
