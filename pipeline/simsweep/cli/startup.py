"""Shorten the start of a command: leave out imports that it does not use, and overlap those that it does."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from simsweep.code.source import LibraryListener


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


def head_start_for_first_run(spec: Path, out: str | None) -> AbstractContextManager["LibraryListener | None"]:
    """Start a fork server at once, if the store seems not to exist, so that fit processes will be needed.

    The spec has not been read yet, and may give the study another name. A wrong guess only wastes a process.
    """
    if os.path.exists(out or f"results/{spec.stem}.zarr"):
        return nullcontext()
    from simsweep.execute.launching import early_fork_server

    return early_fork_server()
