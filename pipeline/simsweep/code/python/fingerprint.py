"""Fingerprint an object passed from Python, in the form in which it reaches a fit process.

An object from a local module travels as source code, so its source is read (reach.py). One from a script or
a notebook travels by value, so its code is hashed with the values that it refers to.
Stores keep the digests, so the texts that are hashed here must not change.
"""

import ast
import dis
import inspect
import io
import logging
import os
import random
import textwrap
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from simsweep.code.digests import digest
from simsweep.code.python.bundle import Bundle
from simsweep.code.python.packing import is_importable
from simsweep.code.python.reach import ReachedCode, normalized_code

#: The state of such an object changes with use, and says nothing of what a function computes.
_STATEFUL_TYPES = (np.random.Generator, np.random.RandomState, random.Random, logging.Logger, io.IOBase)
_MAX_DEPTH = 100


def fingerprint(value: object, bundle: Bundle) -> dict[str, str]:
    """Return a digest for each definition that the value depends on. Add local modules to the bundle."""
    describer = _ObjectDescriber(bundle)
    text = describer.describe(value)
    if not (is_importable(value) or isinstance(value, FunctionType)):
        describer.reach.digests[getattr(value, "__name__", type(value).__name__)] = digest(text)
    return describer.reach.digests


def variable_digest(value: object) -> str | None:
    """A digest of a number, text, an array, or a container of those. None for anything else, or if empty."""
    if isinstance(value, np.ndarray | np.generic):
        return None if value.dtype.hasobject else digest(value.tobytes())
    if isinstance(value, dict | list | tuple):
        parts = [variable_digest(item) for item in (value.items() if isinstance(value, dict) else value)]
        return digest(str(parts)) if any(parts) else None
    return digest(repr(value)) if isinstance(value, str | int | float) else None


class _ObjectDescriber:
    """Describes objects as text, and gathers in ``reach`` the digests of the code that they refer to."""

    def __init__(self, bundle: Bundle) -> None:
        self.bundle, self.reach = bundle, ReachedCode(bundle)
        #: The ids of the objects whose description is under way. Meeting one again means a cycle.
        self._in_progress: set[int] = set()
        self._function_digests: dict[FunctionType, str] = {}

    def describe(self, value: object) -> str:
        """Return text that changes when the value does, and is the same in every process."""
        if isinstance(value, os.PathLike) or (
            isinstance(value, str) and os.path.isabs(value) and os.path.exists(value)
        ):
            return f"path {os.path.basename(value)!r}"  # a study may move to another folder
        if value is None or isinstance(value, str | bytes | int | float | complex):
            return repr(value)
        if (
            id(value) in self._in_progress
            or isinstance(value, _STATEFUL_TYPES)
            or len(self._in_progress) > _MAX_DEPTH
        ):
            return type(value).__name__
        self._in_progress.add(id(value))
        try:
            return self._describe_compound(value)
        finally:
            self._in_progress.discard(id(value))

    def _describe_compound(self, value: Any) -> str:
        if isinstance(value, ModuleType):
            return self._describe_module(value.__name__, set())
        if is_importable(value):
            if self.bundle.collect(value.__module__):
                self.reach.add(value.__module__, (value.__qualname__.split(".")[0],))
                return value.__qualname__
            return f"{value.__module__.partition('.')[0]}.{value.__qualname__}"
        if isinstance(value, FunctionType):
            return self._describe_function(value)
        if isinstance(value, type):
            members = {
                k: v
                for k, v in vars(value).items()
                if not k.startswith(("__", "_abc")) or inspect.isfunction(v)
            }
            return f"class {value.__name__} {self.describe([value.__bases__, members])}"
        if isinstance(value, property):
            return self.describe([value.fget, value.fset])
        if isinstance(value, np.ndarray) and value.dtype.kind != "O":
            return f"{value.dtype}{value.shape}{digest(value.tobytes())}"
        if isinstance(value, set | frozenset):
            return digest(str(sorted(map(self.describe, value))))
        if type(value) in (list, tuple, dict):
            return digest(
                str([self.describe(item) for item in (value.items() if type(value) is dict else value)])
            )
        if callable(value) and hasattr(value, "__wrapped__"):  # compiled, cached and static functions
            return self.describe(value.__wrapped__)
        try:
            reduced = value.__reduce_ex__(4)
        except Exception:
            return self.describe(type(value))
        if isinstance(reduced, str):
            return reduced
        return self.describe(
            [type(value), *(list(part) if isinstance(part, Iterator) else part for part in reduced[1:])]
        )

    def _describe_module(self, name: str, attributes: set[str]) -> str:
        """Name a module. If it is local, gather the digests of these attributes, or of all if none."""
        if self.bundle.collect(name):
            for attribute in attributes:
                self.bundle.collect(f"{name}.{attribute}")
                self.reach.add(name, (attribute,))
            if not attributes or "getattr" in attributes:
                self.reach.add(name)
        return f"module {name}"

    def _describe_function(self, function: FunctionType) -> str:
        if function in self._function_digests:
            return self._function_digests[function]
        code = function.__code__
        instructions = list(_instructions(code))
        names = {i.argval for i in instructions if i.opcode in dis.hasname}
        used = {i.argval for i in instructions if i.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        scope = {name: function.__globals__[name] for name in used if name in function.__globals__}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            scope[name] = cell.cell_contents if "empty" not in repr(cell) else None
        lines = [
            _source_text(code) or _bytecode_text(instructions),
            self.describe([function.__defaults__, function.__kwdefaults__]),
        ]
        lines += [self._describe_module(i.argval, names) for i in instructions if i.opname == "IMPORT_NAME"]
        for name, value in sorted(scope.items()):
            text = (
                self._describe_module(value.__name__, names)
                if isinstance(value, ModuleType)
                else self.describe(value)
            )
            lines.append(f"{name} = {text}")
        label = function.__name__
        while label in self.reach.digests:
            label += "'"
        self._function_digests[function] = self.reach.digests[label] = digest("\n".join(lines))
        return self._function_digests[function]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    for instruction in dis.get_instructions(code):
        if isinstance(instruction.argval, CodeType):
            yield from _instructions(instruction.argval)
        else:
            yield instruction


def _bytecode_text(instructions: list[dis.Instruction]) -> str:
    return str(
        [
            (i.opname, sorted(map(repr, i.argval)) if type(i.argval) is frozenset else i.argval)
            for i in instructions
        ]
    )


def _source_text(code: CodeType) -> str | None:
    """Return a function's source, if it can be found. Unlike bytecode, it is the same in every Python."""
    try:
        definition = ast.parse(textwrap.dedent(inspect.getsource(code))).body[0]
    except (OSError, SyntaxError, TypeError, IndexError):
        return None
    return normalized_code(definition) if getattr(definition, "name", None) == code.co_name else None
