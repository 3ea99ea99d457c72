"""Find a user's function, and pack it for other processes."""

import contextlib
import importlib
import importlib.util
import inspect
import os
import re
import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from simsweep.code.python.bundle import Bundle, is_local, is_local_module
from simsweep.code.python.fingerprint import fingerprint, settings_digest
from simsweep.code.python.packing import Packed, pack_with_formulas
from simsweep.code.python.reach import Reach, digest
from simsweep.code.signatures import Signature
from simsweep.core.errors import InputError, describe_error, suggest


@dataclass(frozen=True)
class Code:
    """A user's function or BlockModel."""

    value: Any
    name: str
    reference: str
    packed: Packed
    fingerprint: dict[str, str]

    @property
    def doc(self) -> str | None:
        inner = getattr(self.value, "simulate", getattr(self.value, "func", self.value))
        return (inspect.getdoc(inner) or "")[:2000] or None

    def signature(self, leading: int, expected: str) -> Signature:
        return Signature(self.name, self.value, leading, expected)


class Loader:
    """Loads the code of one study, and gathers its local modules in ``bundle``."""

    def __init__(self, folder: Path, texts: Iterable[str] = ()) -> None:
        """``texts`` are the strings of the spec, any of which may be a formula or name a file."""
        self.folder, self.bundle, self.texts = folder, Bundle(), frozenset(texts)
        self.search_path: list[str] = []
        #: Digests of what a script's functions reach only through a formula.
        self.named_in_formulas: dict[str, str] = {}
        #: By (module, name), a digest of a variable as this session has it. A fit imports the module afresh.
        self.session_values: dict[tuple[str, str], str] = {}
        self._loaded: dict[str, ModuleType] = {}  # so that each module runs once a study

    def load(self, target: Any) -> Code:
        return self._by_name(target) if isinstance(target, str) else self.adopt(target)

    def adopt(self, value: Any) -> Code:
        inner = getattr(value, "simulate", getattr(value, "func", value))
        name = getattr(inner, "__name__", type(inner).__name__).strip("<>")
        try:
            packed, named = pack_with_formulas(value, self.texts)
        except Exception as error:
            raise InputError(
                f"{name} cannot be sent to workers: {describe_error(error)}. Open files and connections inside the"
                " function, or move it into a .py file."
            ) from None
        reference = f"{getattr(inner, '__module__', '__main__')}:{name}"
        for word, item in named.items():
            self.named_in_formulas[word] = digest(str(sorted(fingerprint(item, self.bundle).values())))
        parts = fingerprint(value, self.bundle)
        self._note_session_values(parts)
        return Code(value, name, reference, packed, parts)

    def _note_session_values(self, reached: Iterable[str]) -> None:
        modules = {self.bundle.file_name(name): name for name in self.bundle.modules}
        for label in reached:
            file, _, name = label.partition(":")
            value = getattr(sys.modules.get(modules.get(file, "")), name, None)
            if not re.search("(?i)^_|cache|memo", name) and (text := settings_digest(value)):
                self.session_values[modules[file], name] = text

    def _by_name(self, reference: str) -> Code:
        where, _, attribute = reference.rpartition(":")
        path = (
            Path(os.path.abspath(self.folder / Path(where).expanduser())) if where.endswith(".py") else None
        )
        if path and not path.is_file():
            hint = suggest(path.name, [other.name for other in path.parent.glob("*.py")])
            raise InputError(f"there is no file {path}. Paths are relative to the spec. {hint}")
        with self._importing([path.parent, self.folder] if path else [self.folder]):
            try:
                module = self._import_file(path) if path else importlib.import_module(where)
            except (Exception, SystemExit) as error:
                raise InputError(
                    f"{where} cannot be imported: {describe_error(error)}{place_in_user_code(error)}."
                ) from None
            try:
                value = reduce(getattr, attribute.split("."), module)
            except AttributeError:
                known = [k for k, v in vars(module).items() if callable(v) or hasattr(v, "simulate")]
                raise InputError(
                    f"{where} has no function '{attribute}'. {suggest(attribute, known)}"
                ) from None
            if module.__name__ == "__main__":
                return self.adopt(value)
            parts = {reference: digest(reference)}
            if self.bundle.collect(module.__name__):
                reach = Reach(self.bundle)
                reach.add(module.__name__, tuple(attribute.split(".")))
                parts = reach.parts
        return Code(
            value, attribute.rpartition(".")[2], reference, Packed.by_name(module.__name__, attribute), parts
        )

    def _import_file(self, path: Path) -> ModuleType:
        name = path.stem
        taken = name in sys.modules and getattr(sys.modules[name], "__file__", None) != str(path)
        taken |= name in self.bundle.modules and self.bundle.modules[name].path != str(path)
        if taken or name in sys.stdlib_module_names or not name.isidentifier():
            name = f"_file_{digest(os.path.relpath(path, self.folder))}"
        if name not in sys.modules:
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
        beside = {entry.name.partition(".")[0] for folder in folders for entry in folder.iterdir()} - {
            "simsweep"
        }
        stale = [n for n, m in sys.modules.items() if n.partition(".")[0] in beside and is_local_module(m)]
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
            with contextlib.redirect_stdout(sys.stderr), warnings.catch_warnings(), np.errstate():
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


def place_in_user_code(error: BaseException) -> str:
    """Where in the user's own code an error arose, as " (file.py, line 3)"."""
    frames = [(frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)]
    own = [(file, line) for file, line in frames if not file.startswith("<frozen") and is_local(file)]
    return f" ({os.path.basename(own[-1][0])}, line {own[-1][1]})" if own else ""
