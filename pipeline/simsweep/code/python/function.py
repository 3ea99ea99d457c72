"""A Python function, or another Python object, as the engine sees it."""

import inspect
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

from simsweep._moved_names import MOVED_NAMES
from simsweep.code.signatures import Signature
from simsweep.code.source import Function, Role

_MAX_DOC_LENGTH = 2000
#: An object that is no function can still be a model, if its class has a method of this name. The method
#: takes the object's `PythonFunction`, and returns the `Function` that the study uses in its place.
_MODEL_HOOK = "_as_model"
_FORMER_REFERENCES = {
    f"simsweep.{present}": f"simsweep.{module}:{name}"
    for module, names in MOVED_NAMES.items()
    for name, present in names.items()
}


@dataclass(frozen=True, kw_only=True, eq=False)
class PythonFunction(Function):
    #: The object itself, in the process that loaded it.
    value: Any

    def signature(self, positional: int, expected: str) -> Signature:
        return Signature.from_callable(self.name, self.value, positional, expected)

    @property
    def qualified_name(self) -> str:
        file_or_module = self.reference.rpartition(":")[0].removesuffix(".py")
        return ".".join([*PurePath(file_or_module).parts, self.name])

    def in_role(self, role: Role) -> Function:
        if describes_a_model(self.value, role):
            return getattr(self.value, _MODEL_HOOK)(self)
        return self

    def __reduce__(self) -> tuple[object, ...]:
        """In a pickled study, the object travels in the same way as it does to a fit process."""
        return _unpack_function, ({name: item for name, item in vars(self).items() if name != "value"},)


def describes_a_model(value: object, role: Role) -> bool:
    """Whether a model is wanted, and the value is an object that can turn itself into one."""
    return role is Role.MODEL and hasattr(type(value), _MODEL_HOOK)


def inner_function(value: object) -> object:
    """The function that gives an object its name: its `simulate`, or the function inside a `partial`."""
    return getattr(value, "simulate", getattr(value, "func", value))


def recorded_reference(value: object, name: str) -> str:
    """Return "module:name" for an object, as a store records it.

    An object of simsweep's own keeps its former module, so that a study's record survives an upgrade.
    """
    reference = f"{getattr(value, '__module__', '__main__')}:{name}"
    return _FORMER_REFERENCES.get(reference, reference)


def doc_of(value: object) -> str | None:
    return (inspect.getdoc(inner_function(value)) or "")[:_MAX_DOC_LENGTH] or None


def _unpack_function(fields: dict[str, Any]) -> PythonFunction:
    return PythonFunction(value=fields["packed"].unpack(), **fields)
