"""Carry the environment variables that a script has set to fit processes that do not inherit them."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from simsweep.core import system

#: These describe one machine or process, or simsweep sets them for a fit process.
_OF_ONE_MACHINE = re.compile(
    r"HOME|USER|PWD|OLDPWD|HOSTNAME|DISPLAY|TMP|TMPDIR|TEMP|MPLBACKEND|PYTHON\w+|\w+_VISIBLE_DEVICES"
    r"|\w+_THREADS|LOKY_MAX_CPU_COUNT|(KMP|MALLOC|DASK|SLURM|PBS|LSB|SGE|SIMSWEEP)_\w+"
)
#: These are never sent, since a job array keeps what it sends in a file.
_SECRET = re.compile(r"(?i)(^|_)((API)?KEY|TOKEN|SECRET|CREDENTIALS?|AUTH|PASS|PWD)(_|$)|PASSWORD|PASSWD")
#: Of these lists of folders, only the entries that the script added are sent.
_SEARCH_PATHS = ("PATH", "LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH")


def variables_set_in_session() -> dict[str, str | None]:
    """Return the variables that have changed since this process started. None marks one that was deleted."""
    at_start, now = _variables_at_start(), dict(os.environ)
    changed = {
        name: now.get(name)
        for name in sorted(at_start.keys() | now.keys())
        if at_start.get(name) != now.get(name)
        and not (_OF_ONE_MACHINE.fullmatch(name) or _SECRET.search(name))
    }
    for name in changed.keys() & _SEARCH_PATHS:
        changed[name] = os.pathsep.join(_entries_added(now.get(name, ""), at_start.get(name, "")))
    return changed


def values_at_start(names: Iterable[str]) -> dict[str, str | None]:
    return {name: _variables_at_start().get(name) for name in names}


def set_variables(variables: Mapping[str, str | None], replaced: Mapping[str, str | None]) -> None:
    """Make a session's changes in this process. ``replaced`` has the values that the session started with.

    A worker that was given a value of its own, such as its machine's folder of data, keeps that.
    """
    for name, value in variables.items():
        if name not in _SEARCH_PATHS and os.environ.get(name) not in (None, replaced.get(name)):
            continue
        if value is None:
            os.environ.pop(name, None)
        elif name not in _SEARCH_PATHS:
            os.environ[name] = value
        elif added := _entries_added(value, own := os.environ.get(name, "")):
            os.environ[name] = os.pathsep.join(filter(None, [*added, own]))


@contextmanager
def variables_put_back() -> Iterator[None]:
    before = dict(os.environ)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update({name: value for name, value in before.items() if os.environ.get(name) != value})


def _entries_added(path: str, earlier: str) -> list[str]:
    return [entry for entry in path.split(os.pathsep) if entry and entry not in earlier.split(os.pathsep)]


@cache
def _variables_at_start() -> dict[str, str]:
    """Return the environment that this process was given, before any line of a script ran."""
    with suppress(OSError):
        entries = os.fsdecode(Path("/proc/self/environ").read_bytes()).split("\0")
        return dict(entry.split("=", 1) for entry in entries if "=" in entry)
    import psutil

    # Windows keeps no record of the start, so the parent's environment stands for it there.
    process = psutil.Process() if system.POSIX else psutil.Process().parent()
    with suppress(psutil.Error, OSError):
        if process:
            return process.environ()
    return dict(os.environ)
