"""Fingerprint an object passed from Python, in the way that it will reach the workers.

What a local module defines travels as source, so it is read as source (reach.py). What a script or a
notebook defines travels by value, so its code is hashed with the values that it refers to.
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
from simsweep.code.python.reach import Reach, normal_text

# Their state moves on by itself, and is no part of what a function means.
_STATEFUL = (np.random.Generator, np.random.RandomState, random.Random, logging.Logger, io.IOBase)


def fingerprint(value: object, bundle: Bundle) -> dict[str, str]:
    """A digest for each definition that the value depends on. Local modules are added to the bundle."""
    walk = _Walk(bundle)
    text = walk.text(value)
    if not (is_importable(value) or isinstance(value, FunctionType)):
        walk.reach.parts[getattr(value, "__name__", type(value).__name__)] = digest(text)
    return walk.reach.parts


def settings_digest(value: object) -> str | None:
    """A digest of a number, text, an array, or a container of those. None for anything else, or if empty."""
    if isinstance(value, np.ndarray | np.generic):
        return None if value.dtype.hasobject else digest(value.tobytes())
    if isinstance(value, dict | list | tuple):
        parts = [settings_digest(item) for item in (value.items() if isinstance(value, dict) else value)]
        return digest(str(parts)) if any(parts) else None
    return digest(repr(value)) if isinstance(value, str | int | float) else None


class _Walk:
    def __init__(self, bundle: Bundle) -> None:
        self.bundle, self.reach = bundle, Reach(bundle)
        self._open: set[int] = set()
        self._functions: dict[FunctionType, str] = {}

    def text(self, value: object) -> str:
        if isinstance(value, os.PathLike) or (
            isinstance(value, str) and os.path.isabs(value) and os.path.exists(value)
        ):
            return f"path {os.path.basename(value)!r}"  # a study may move to another folder
        if value is None or isinstance(value, str | bytes | int | float | complex):
            return repr(value)
        if id(value) in self._open or isinstance(value, _STATEFUL) or len(self._open) > 100:
            return type(value).__name__
        self._open.add(id(value))
        try:
            return self._compound(value)
        finally:
            self._open.discard(id(value))

    def _compound(self, value: Any) -> str:
        if isinstance(value, ModuleType):
            return self._module(value.__name__, set())
        if is_importable(value):
            if self.bundle.collect(value.__module__):
                self.reach.add(value.__module__, (value.__qualname__.split(".")[0],))
                return value.__qualname__
            return f"{value.__module__.partition('.')[0]}.{value.__qualname__}"
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            members = {
                k: v
                for k, v in vars(value).items()
                if not k.startswith(("__", "_abc")) or inspect.isfunction(v)
            }
            return f"class {value.__name__} {self.text([value.__bases__, members])}"
        if isinstance(value, property):
            return self.text([value.fget, value.fset])
        if isinstance(value, np.ndarray) and value.dtype.kind != "O":
            return f"{value.dtype}{value.shape}{digest(value.tobytes())}"
        if isinstance(value, set | frozenset):
            return digest(str(sorted(map(self.text, value))))
        if type(value) in (list, tuple, dict):
            return digest(
                str([self.text(item) for item in (value.items() if type(value) is dict else value)])
            )
        if callable(value) and hasattr(value, "__wrapped__"):  # compiled, cached and static functions
            return self.text(value.__wrapped__)
        try:
            reduced = value.__reduce_ex__(4)
        except Exception:
            return self.text(type(value))
        if isinstance(reduced, str):
            return reduced
        return self.text(
            [type(value), *(list(part) if isinstance(part, Iterator) else part for part in reduced[1:])]
        )

    def _module(self, name: str, attributes: set[str]) -> str:
        if self.bundle.collect(name):
            for attribute in attributes:
                self.bundle.collect(f"{name}.{attribute}")
                self.reach.add(name, (attribute,))
            if not attributes or "getattr" in attributes:
                self.reach.add(name)
        return f"module {name}"

    def _function(self, function: FunctionType) -> str:
        if function in self._functions:
            return self._functions[function]
        code = function.__code__
        instructions = list(_instructions(code))
        names = {i.argval for i in instructions if i.opcode in dis.hasname}
        used = {i.argval for i in instructions if i.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        scope = {name: function.__globals__[name] for name in used if name in function.__globals__}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            scope[name] = cell.cell_contents if "empty" not in repr(cell) else None
        lines = [
            _source(code) or _bytecode(instructions),
            self.text([function.__defaults__, function.__kwdefaults__]),
        ]
        lines += [self._module(i.argval, names) for i in instructions if i.opname == "IMPORT_NAME"]
        for name, value in sorted(scope.items()):
            text = self._module(value.__name__, names) if isinstance(value, ModuleType) else self.text(value)
            lines.append(f"{name} = {text}")
        label = function.__name__
        while label in self.reach.parts:
            label += "'"
        self._functions[function] = self.reach.parts[label] = digest("\n".join(lines))
        return self._functions[function]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    for instruction in dis.get_instructions(code):
        if isinstance(instruction.argval, CodeType):
            yield from _instructions(instruction.argval)
        else:
            yield instruction


def _bytecode(instructions: list[dis.Instruction]) -> str:
    return str(
        [
            (i.opname, sorted(map(repr, i.argval)) if type(i.argval) is frozenset else i.argval)
            for i in instructions
        ]
    )


def _source(code: CodeType) -> str | None:
    """Source is the same under every version of Python, which bytecode is not."""
    try:
        definition = ast.parse(textwrap.dedent(inspect.getsource(code))).body[0]
    except (OSError, SyntaxError, TypeError, IndexError):
        return None
    return normal_text(definition) if getattr(definition, "name", None) == code.co_name else None
