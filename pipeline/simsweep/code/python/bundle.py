"""A user's local modules as text, so that any process can import them without the user's files."""

import ast
import importlib.abc
import importlib.machinery
import importlib.util
import linecache
import os
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import cache
from types import ModuleType

from simsweep.core.errors import InputError
from simsweep.core.global_streams import seeded
from simsweep.core.installation import PACKAGE_FOLDER, is_in_installed_package


@dataclass(frozen=True)
class ModuleSource:
    """The source code of one local module. A namespace package has no path and no text."""

    path: str
    text: str
    #: The folders of a package; None for a plain module.
    folders: tuple[str, ...] | None = None


@cache
def _library_folders() -> tuple[str, ...]:
    paths = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    paths += [*site.getsitepackages(), site.getusersitepackages(), str(PACKAGE_FOLDER)]
    return tuple(os.path.realpath(path) + os.sep for path in paths)


def is_local(path: str | None) -> bool:
    """Whether a file is the user's own, rather than part of Python or of an installed package."""
    real = os.path.realpath(path) + os.sep if path else ""
    installed = real.startswith(_library_folders()) or is_in_installed_package(real)
    # The example studies that ship with simsweep count as the user's own.
    return bool(path) and (
        not installed or real.startswith(os.path.realpath(PACKAGE_FOLDER / "studies") + os.sep)
    )


def is_local_module(module: object) -> bool:
    attributes = getattr(module, "__dict__", {})
    return is_local(attributes.get("__file__") or next(iter(attributes.get("__path__", ())), None))


def imported_names(node: ast.AST, package: str) -> list[str]:
    """Return the modules that one statement or call may import, if it stands in ``package``."""
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        base = imported_from(node, package)
        return [base, *(f"{base}.{alias.name}" for alias in node.names)]
    if isinstance(node, ast.Call) and node.args and isinstance(node.args[0], ast.Constant):
        called = getattr(node.func, "attr", getattr(node.func, "id", ""))
        return [str(node.args[0].value)] if called in ("import_module", "__import__") else []
    return []


def top_level_imports(tree: ast.Module) -> list[str]:
    """The modules that a module imports unconditionally. A name after `from ... import` may be no module."""
    return [name for statement in tree.body for name in imported_names(statement, "")]


def imported_from(node: ast.ImportFrom, package: str) -> str:
    try:
        return importlib.util.resolve_name("." * node.level + (node.module or ""), package)
    except ImportError:
        return node.module or ""


@dataclass
class Bundle:
    """Local modules by name. It keeps the text as it was read, so an edit cannot reach a running study."""

    modules: dict[str, ModuleSource] = field(default_factory=dict)
    #: The modules that these import unconditionally.
    top_level_imports: list[str] = field(default_factory=list)

    def collect(self, name: str) -> bool:
        """Add a local module with its packages and all that it imports, also inside functions.

        Returns whether the module is local.
        """
        parent = name.rpartition(".")[0]
        if (
            name in ("", "__main__")
            or name.partition(".")[0] == "simsweep"
            or not (source := _find_local_source(name))
        ):
            return False
        if name in self.modules:
            if (other := self.modules[name].path) != source.path:
                raise InputError(
                    f"{other} and {source.path} are both the module '{name}'. Rename one of them."
                )
            return True
        self.modules[name] = source
        while parent:
            if not self.collect(parent):
                self.modules.setdefault(parent, ModuleSource("", "", ()))
            parent = parent.rpartition(".")[0]
        tree = self.tree(name)
        self.top_level_imports += top_level_imports(tree)
        for node in ast.walk(tree):
            for imported in imported_names(node, self.package(name)):
                while imported and not self.collect(imported):
                    imported = imported.rpartition(".")[0]
        return True

    def libraries(self) -> set[str]:
        """The installed packages that the modules import."""
        nodes = (node for name in self.modules for node in ast.walk(self.tree(name)))
        names = {imported.partition(".")[0] for node in nodes for imported in imported_names(node, "")}
        return names - set(self.modules) - sys.stdlib_module_names

    def tree(self, name: str) -> ast.Module:
        source = self.modules[name]
        try:
            return ast.parse(source.text, source.path)
        except SyntaxError as error:
            raise InputError(f"{source.path}, line {error.lineno}: {error.msg}. Correct it.") from None

    def package(self, name: str) -> str:
        return name if self.modules[name].folders is not None else name.rpartition(".")[0]

    def file_name(self, name: str) -> str:
        """Return the module's name in a fingerprint: its file's name, or a package's own."""
        file = os.path.basename(self.modules[name].path)
        return name if file == "__init__.py" else file


class BundleImporter(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports a bundle's modules from their text.

    The global random streams are seeded with ``stream`` during an import. So anything that a module draws
    then, such as a fixed design, is the same in every process.
    """

    def __init__(self, bundle: Bundle, stream: bytes) -> None:
        self._sources, self._stream = bundle.modules, stream
        self._importing = False

    def find_spec(
        self, fullname: str, path: object = None, target: object = None
    ) -> importlib.machinery.ModuleSpec | None:
        if (source := self._sources.get(fullname)) is None:
            return None
        spec = importlib.machinery.ModuleSpec(fullname, self, origin=source.path or None)
        spec.has_location = bool(source.path)
        spec.submodule_search_locations = None if source.folders is None else list(source.folders)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        source = self._sources[module.__name__]
        linecache.cache[source.path] = (len(source.text), None, source.text.splitlines(True), source.path)
        # A module that another imports shares its stream, since either may call np.random.seed for both.
        nested, self._importing = self._importing, True
        try:
            with nullcontext() if nested else seeded(self._stream):
                exec(compile(source.text, source.path, "exec", dont_inherit=True), module.__dict__)
        finally:
            self._importing = nested

    @contextmanager
    def active(self) -> Iterator[None]:
        """Import from the bundle for a while, and then leave the process's own modules as they were."""
        hidden = {name: sys.modules.pop(name) for name in self._sources if name in sys.modules}
        sys.meta_path.insert(0, self)
        try:
            yield
        finally:
            sys.meta_path[:] = [finder for finder in sys.meta_path if finder is not self]
            for name in self._sources:
                sys.modules.pop(name, None)
            sys.modules.update(hidden)


def _find_local_source(name: str) -> ModuleSource | None:
    """Find a local module without running any code."""
    parent = name.rpartition(".")[0]
    if name in sys.modules:
        attributes = getattr(sys.modules[name], "__dict__", {})
        path, folders = attributes.get("__file__"), attributes.get("__path__")
    else:
        if parent:
            package = _find_local_source(parent)
            search = list(package.folders or ()) if package else []
            spec = importlib.machinery.PathFinder.find_spec(name.rpartition(".")[2], search)
        else:
            spec = importlib.util.find_spec(name) if name.isidentifier() else None
        if spec is None:
            return None
        path, folders = spec.origin, spec.submodule_search_locations
    folders = None if folders is None else tuple(folders)
    if path is None:  # a namespace package
        return ModuleSource("", "", folders) if folders and is_local(folders[0]) else None
    if not path.endswith(".py") or not is_local(path) or not os.path.isfile(path):
        return None
    with open(path, "rb") as file:
        return ModuleSource(os.path.abspath(path), importlib.util.decode_source(file.read()), folders)
