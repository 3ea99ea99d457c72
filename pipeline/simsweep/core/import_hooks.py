"""Run some code around the import of certain modules, whenever that import comes."""

import sys
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeAlias

#: Takes a module's name, and returns the context in which that module's code is to run.
ImportContext: TypeAlias = Callable[[str], AbstractContextManager[object]]


@contextmanager
def around_import_of(names: Container[str], context: ImportContext) -> Iterator[None]:
    """For the length of a `with` block, import the modules of these names inside ``context``."""
    sys.meta_path.insert(0, finder := _WrappingFinder(names, context))
    try:
        yield
    finally:
        sys.meta_path[:] = [other for other in sys.meta_path if other is not finder]


class _WrappingFinder:
    def __init__(self, names: Container[str], context: ImportContext) -> None:
        self._names, self._context = names, context
        #: The modules that the other finders are being asked for. One of those may ask this one in turn.
        self._searching: set[str] = set()

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in self._names or name in self._searching:
            return None
        self._searching.add(name)
        try:
            finders = [finder for finder in sys.meta_path if hasattr(finder, "find_spec")]
            spec = next(filter(None, (finder.find_spec(name, path, target) for finder in finders)), None)
        finally:
            self._searching.discard(name)
        if spec and hasattr(spec.loader, "exec_module"):
            spec.loader = _WrappingLoader(spec, self._context)  # type: ignore[assignment]
        return spec


class _WrappingLoader:
    """Stands in for a module's loader until the module runs, and then gives the real one its place back."""

    def __init__(self, spec: ModuleSpec, context: ImportContext) -> None:
        self._spec, self._context = spec, context
        self._loader: Any = spec.loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        module.__loader__ = self._spec.loader = self._loader
        with self._context(self._spec.name):
            self._loader.exec_module(module)
