"""The source of the functions that a spec names as `file.py:function` or `module:function`."""

import ast
import contextlib
import importlib
import importlib.util
import os
import sys
import warnings
from collections.abc import Iterator
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from simsweep.code.digests import digest
from simsweep.code.packed import Packed
from simsweep.code.python.bundle import is_local_module, top_level_imports
from simsweep.code.python.function import PythonFunction, doc_of
from simsweep.code.python.input_watcher import portable_path
from simsweep.code.python.objects import PythonObjects
from simsweep.code.python.reach import ReachedCode, digests_of_possibly_reached_code, module_digests
from simsweep.code.python.tracebacks import describe_with_place
from simsweep.code.source import Function, FunctionSource, LabelsAndTexts, Role
from simsweep.core.errors import InputError, suggest
from simsweep.core.library_settings import using_settings

#: Compiled libraries open such files without raising Python's audit event.
_UNAUDITED_ENDINGS = (".parquet", ".feather", ".arrow", ".h5", ".hdf5", ".nc", ".sqlite", ".db", ".duckdb")


class PythonFiles(FunctionSource):
    def __init__(self, folder: Path, objects: PythonObjects) -> None:
        """Paths are relative to ``folder``. The two Python sources share one bundle of local modules."""
        self.folder, self.bundle, self._objects = folder, objects.bundle, objects
        #: The folders that the user's modules have added to `sys.path`.
        self.search_path: list[str] = []
        self._loaded: dict[str, ModuleType] = {}  # so that each module runs only once per study

    def recognises(self, target: object, role: Role) -> bool:
        return isinstance(target, str) and ":" in target

    def load(self, target: Any, role: Role) -> Function:
        function = self._find(target)
        self._objects.add_libraries(self.bundle.top_level_imports)
        return function.in_role(role)

    def code_digests(self) -> dict[str, str]:
        return module_digests(self.bundle)

    def wide_digests(self, functions: LabelsAndTexts) -> dict[str, str]:
        return digests_of_possibly_reached_code(self.bundle, functions)

    def data_files(self) -> set[str]:
        """The files that the code or the spec names, of the kinds that a fit process cannot see in use."""
        nodes = (node for name in self.bundle.modules for node in ast.walk(self.bundle.tree(name)))
        texts = [n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)]
        reads_csv_unseen = {"polars", "duckdb"} & set(sys.modules)
        endings = (*_UNAUDITED_ENDINGS, ".csv") if reads_csv_unseen else _UNAUDITED_ENDINGS
        names = [text for text in [*texts, *self._objects.spec_strings] if text.endswith(endings)]
        folders = {"", *(os.path.dirname(source.path) for source in self.bundle.modules.values())}
        paths = (os.path.join(folder, name) for name in names for folder in folders)
        return {portable_path(os.path.abspath(path)) for path in paths if os.path.isfile(path)}

    def _find(self, reference: str) -> PythonFunction:
        where, _, attribute = reference.rpartition(":")
        path = self._path_of(where) if where.endswith(".py") else None
        with self._importing([path.parent, self.folder] if path else [self.folder]):
            try:
                module = self._import_file(path) if path else importlib.import_module(where)
            except (Exception, SystemExit) as error:
                raise InputError(f"{where} cannot be imported: {describe_with_place(error)}.") from None
            try:
                value = reduce(getattr, attribute.split("."), module)
            except AttributeError:
                known = [k for k, v in vars(module).items() if callable(v) or hasattr(v, "simulate")]
                raise InputError(
                    f"{where} has no function '{attribute}'. {suggest(attribute, known)}"
                ) from None
            if module.__name__ == "__main__":
                return self._objects.describe(value)
            digests = {reference: digest(reference)}  # an installed module is known by its name alone
            if self.bundle.collect(module.__name__):
                reach = ReachedCode(self.bundle)
                reach.add(module.__name__, tuple(attribute.split(".")))
                digests = reach.digests
        return PythonFunction(
            value=value,
            name=attribute.rpartition(".")[2],
            reference=reference,
            doc=doc_of(value),
            packed=Packed.by_name(module.__name__, attribute),
            fingerprint=digests,
        )

    def _path_of(self, file: str) -> Path:
        path = Path(os.path.abspath(self.folder / Path(file).expanduser()))
        if not path.is_file():
            hint = suggest(path.name, [other.name for other in path.parent.glob("*.py")])
            raise InputError(f"there is no file {path}. Paths are relative to the spec. {hint}")
        return path

    def _import_file(self, path: Path) -> ModuleType:
        """Import a file under its own name, or under a made-up one if that is taken or not allowed."""
        name = path.stem
        taken = name in sys.modules and getattr(sys.modules[name], "__file__", None) != str(path)
        taken |= name in self.bundle.modules and self.bundle.modules[name].path != str(path)
        if taken or name in sys.stdlib_module_names or not name.isidentifier():
            name = f"_file_{digest(os.path.relpath(path, self.folder))}"
        if name not in sys.modules:
            # Told now, a fork server imports the file's libraries at the same time as this process does.
            self._objects.add_libraries(top_level_imports(ast.parse(path.read_bytes(), path)))
            spec = importlib.util.spec_from_file_location(name, path)
            assert spec and spec.loader
            sys.modules[name] = module = importlib.util.module_from_spec(spec)
            try:
                spec.loader.exec_module(module)
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]

    @contextlib.contextmanager
    def _importing(self, folders: list[Path]) -> Iterator[None]:
        """Import the files as they are now, whatever this process imported before, and leave no trace."""
        beside = {entry.name.partition(".")[0] for folder in folders for entry in folder.iterdir()}
        beside.discard("simsweep")
        imported = dict(sys.modules)  # a copy, since the first `is_local_module` may itself import a module
        stale = [n for n, m in imported.items() if n.partition(".")[0] in beside and is_local_module(m)]
        hidden = {name: sys.modules.pop(name) for name in stale}
        before, path, bytecode = set(sys.modules), list(sys.path), sys.dont_write_bytecode
        sys.path[:0], sys.dont_write_bytecode = map(str, folders), True
        for name, module in self._loaded.items():
            # Another folder's helper of the same name must be found anew, so that the clash is reported.
            own = next((f / f"{name}.py" for f in folders if (f / f"{name}.py").is_file()), None)
            if own is None or str(own) == getattr(module, "__file__", None):
                sys.modules.setdefault(name, module)
        importlib.invalidate_caches()
        try:
            with (
                contextlib.redirect_stdout(sys.stderr),
                warnings.catch_warnings(),
                np.errstate(),
                using_settings({}),
            ):
                yield
            for name in self._new_modules(before):
                self.bundle.collect(name)
            self.search_path += [entry for entry in sys.path if entry not in path + self.search_path]
        finally:
            self._loaded |= {name: sys.modules.pop(name) for name in self._new_modules(before)}
            sys.modules.update(hidden)
            sys.path[:], sys.dont_write_bytecode = path, bytecode

    @staticmethod
    def _new_modules(before: set[str]) -> list[str]:
        new = [name for name in set(sys.modules) - before if name.partition(".")[0] != "simsweep"]
        return [name for name in sorted(new) if is_local_module(sys.modules[name])]
