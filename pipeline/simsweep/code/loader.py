"""Load the functions of one study, each from the first source that recognises it."""

from collections.abc import Iterable, Iterator
from importlib import import_module
from pathlib import Path

from simsweep.code.digests import digest
from simsweep.code.packed import Packed
from simsweep.code.python.bundle import Bundle
from simsweep.code.python.files import PythonFiles
from simsweep.code.python.objects import PythonObjects
from simsweep.code.python.packing import pack
from simsweep.code.selection_scores import SelectionScoreSource
from simsweep.code.source import Function, FunctionSource, LabelsAndTexts, LibraryListener, Role
from simsweep.core.errors import InputError, brief, suggest

#: The sources that live outside the engine, as "module:class". One is imported only when a spec names
#: something that no source before it knows. Its class takes a `LibraryListener`.
_PLUG_INS = ("simsweep.timeseries.source:TimeSeriesSource",)


class Loader:
    """The function sources of one study, and what they have learnt of its code."""

    def __init__(
        self, folder: Path, spec_strings: Iterable[str] = (), on_libraries: LibraryListener | None = None
    ) -> None:
        """Paths are relative to ``folder``. Any of the ``spec_strings`` may be a formula or name a file."""
        self.folder, self.spec_strings = folder, frozenset(spec_strings)
        #: The installed modules that the loaded functions import.
        self.libraries: list[str] = []
        #: The user's own Python modules, which travel to the fit processes as text.
        self.bundle = Bundle()
        self._on_libraries = on_libraries
        self.python_objects = PythonObjects(self.bundle, self.spec_strings, self.add_libraries)
        self.python_files = PythonFiles(folder, self.python_objects)
        self._sources: list[FunctionSource] = [self.python_files, self.python_objects, SelectionScoreSource()]
        self._unopened_plug_ins = list(_PLUG_INS)

    def recognises(self, target: object, role: Role) -> bool:
        return any(source.recognises(target, role) for source in self._each_source())

    def names(self, role: Role) -> list[str]:
        """The built-in functions, which a spec asks for by a bare name."""
        return [name for source in self._each_source() for name in source.names(role)]

    def load(self, target: object, role: Role) -> Function:
        """Find what a spec names. Raises InputError with the cause and the fix."""
        for source in self._each_source():
            if source.recognises(target, role):
                return source.load(target, role)
        if not (names := self.names(role)):
            raise InputError(f"expected file.py:function, but found {brief(target)}.")
        if not isinstance(target, str):
            raise InputError(f"expected a {role}'s name or file.py:function, but found {brief(target)}.")
        raise InputError(
            f"unknown {role} '{target}'. {suggest(target, names)} Name your own as file.py:function."
        )

    def pack_options(self, options: dict[str, object]) -> Packed | None:
        return pack(options, self.spec_strings) if options else None

    def code_digests(self) -> dict[str, str]:
        return {name: text for source in self._sources for name, text in source.code_digests().items()}

    def wide_digests(self, functions: LabelsAndTexts) -> dict[str, str]:
        by_source = [found for source in self._sources if (found := source.wide_digests(functions))]
        return {key: digest(str([found[key] for found in by_source])) for key in functions}

    def data_files(self) -> set[str]:
        return {path for source in self._sources for path in source.data_files()}

    def add_libraries(self, modules: Iterable[str]) -> None:
        if new := [name for name in dict.fromkeys(modules) if name not in self.libraries]:
            self.libraries += new
            if self._on_libraries:
                self._on_libraries(new)

    def _each_source(self) -> Iterator[FunctionSource]:
        yield from list(self._sources)
        while self._unopened_plug_ins:
            module, name = self._unopened_plug_ins.pop(0).split(":")
            self._sources.append(getattr(import_module(module), name)(self.add_libraries))
            yield self._sources[-1]
