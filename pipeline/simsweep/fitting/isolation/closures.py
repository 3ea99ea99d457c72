"""Copy a user's nested function, which can hold data as any other object does."""

import dis
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from types import CellType, CodeType, FunctionType

from simsweep.code.python.bundle import is_local

_is_own_file = cache(is_local)


def can_change(function: FunctionType, is_data: Callable[[object], bool]) -> bool:
    """Whether it is a user's nested function that holds data, or assigns to a variable that it holds."""
    if not (function.__closure__ and _is_own_file(function.__code__.co_filename)):
        return False
    return any(map(is_data, held_values(function).values())) or _assigns_nonlocal(function.__code__)


def held_values(function: FunctionType) -> dict[int, object]:
    """Return the values of the enclosing function's variables that it uses, by their positions."""
    values = {}
    for position, cell in enumerate(function.__closure__ or ()):
        with suppress(ValueError):  # the variable has no value yet
            values[position] = cell.cell_contents
    return values


def empty_copy(function: FunctionType) -> FunctionType:
    """Return a copy that holds no values yet. They come later, since one may be the function itself."""
    cells = tuple(CellType() for _ in function.__closure__ or ())
    copy = FunctionType(
        function.__code__, function.__globals__, function.__name__, function.__defaults__, cells
    )
    copy.__kwdefaults__ = function.__kwdefaults__
    vars(copy).update(vars(function))
    return copy


def fill_copy(copy: FunctionType, values: dict[int, object]) -> None:
    for position, value in values.items():
        (copy.__closure__ or ())[position].cell_contents = value


@cache
def _assigns_nonlocal(code: CodeType) -> bool:
    steps = dis.get_instructions(code)
    return any(step.opname == "STORE_DEREF" and step.argval in code.co_freevars for step in steps)
