"""The source of the functions that a script or a notebook passes as Python objects."""

import re
import sys
from collections.abc import Iterable
from typing import Any

from simsweep.code.digests import digest
from simsweep.code.python.bundle import Bundle
from simsweep.code.python.fingerprint import fingerprint, variable_digest
from simsweep.code.python.function import (
    PythonFunction,
    describes_a_model,
    doc_of,
    inner_function,
    recorded_reference,
)
from simsweep.code.python.packing import pack_with_dependencies
from simsweep.code.source import Function, FunctionSource, LabelsAndTexts, LibraryListener, Role
from simsweep.core.errors import InputError, describe_error

#: A variable with such a name is expected to change while a session runs, so a change is not reported.
_WORKING_VARIABLE = re.compile("(?i)^_|cache|memo")


class PythonObjects(FunctionSource):
    def __init__(self, bundle: Bundle, spec_strings: frozenset[str], add_libraries: LibraryListener) -> None:
        self.bundle, self.spec_strings, self.add_libraries = bundle, spec_strings, add_libraries
        #: By (module, name), a digest of a variable as this session has it. A fit process imports the module
        #: itself, and reports any variable that then has another value.
        self.variable_digests: dict[tuple[str, str], str] = {}
        #: By name, digests of the variables that a function reaches only through a formula.
        self.formula_digests: dict[str, str] = {}

    def recognises(self, target: object, role: Role) -> bool:
        return callable(target) or describes_a_model(target, role)

    def load(self, target: Any, role: Role) -> Function:
        return self.describe(target).in_role(role)

    def describe(self, value: Any) -> PythonFunction:
        """Pack and fingerprint any object: a function, or the value of an option or of a level."""
        inner = inner_function(value)
        name = getattr(inner, "__name__", type(inner).__name__).strip("<>")
        try:
            packed, formula_variables, modules = pack_with_dependencies(value, self.spec_strings)
        except Exception as error:
            raise InputError(
                f"{name} cannot be sent to workers: {describe_error(error)}."
                " Open files and connections inside the function, or move it into a .py file."
            ) from None
        for word, item in formula_variables.items():
            self.formula_digests[word] = digest(str(sorted(fingerprint(item, self.bundle).values())))
        digests = fingerprint(value, self.bundle)
        self._remember_variables(digests)
        self.add_libraries([*self.bundle.top_level_imports, *modules])
        return PythonFunction(
            value=value,
            name=name,
            reference=recorded_reference(inner, name),
            doc=doc_of(value),
            packed=packed,
            fingerprint=digests,
        )

    def code_digests(self) -> dict[str, str]:
        return self.formula_digests

    def wide_digests(self, functions: LabelsAndTexts) -> dict[str, str]:
        """Any function may reach any variable that a formula names."""
        return dict.fromkeys(functions, str(sorted(self.formula_digests.items())))

    def _remember_variables(self, labels: Iterable[str]) -> None:
        """Note the present values of the module variables among a fingerprint's labels, "file.py:NAME"."""
        modules = {self.bundle.file_name(name): name for name in self.bundle.modules}
        for label in labels:
            file, _, name = label.partition(":")
            value = getattr(sys.modules.get(modules.get(file, "")), name, None)
            if not _WORKING_VARIABLE.search(name) and (text := variable_digest(value)):
                self.variable_digests[modules[file], name] = text
