"""Shorten the start of a command: leave out imports that it does not use, and overlap those that it does."""

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from simsweep.study.spec_reader import StudyLibraryListener


class _FinderWithoutDask(PathFinder):
    @classmethod
    def find_spec(
        cls, fullname: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return None if fullname == "dask" else super().find_spec(fullname, path, target)


@contextmanager
def without_dask() -> Iterator[None]:
    """Hide Dask, for a command that ends the process and runs none of a user's code.

    Wherever Dask is installed, some versions of xarray import it, and SciPy through it, only to ask whether
    an array is Dask's. They remember the answer, so nothing is hidden once either is imported.
    The benchmark `start_up` shows what this saves.
    """
    if "dask" in sys.modules or "xarray" in sys.modules or PathFinder not in sys.meta_path:
        yield
        return
    sys.meta_path[sys.meta_path.index(PathFinder)] = _FinderWithoutDask
    try:
        yield
    finally:
        sys.meta_path[sys.meta_path.index(_FinderWithoutDask)] = PathFinder


@contextmanager
def head_start_for_first_run(spec: Path, out: str | None) -> Iterator["StudyLibraryListener | None"]:
    """Start a fork server before the spec is read, if there is no store yet, so that fits are sure to follow.

    Yields the function that tells the server which libraries to import.
    """

    def has_store(study_name: str) -> bool:
        return os.path.exists(out or f"results/{study_name}.zarr")

    if has_store(spec.stem):  # the study's name, unless the spec gives another
        yield None
        return
    from simsweep.execute.launching import early_fork_server

    with early_fork_server() as server:

        def preload(study_name: str, libraries: Iterable[str]) -> None:
            if server and not has_store(study_name):
                server.preload(libraries)

        yield preload
