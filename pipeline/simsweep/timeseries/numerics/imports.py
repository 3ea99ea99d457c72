"""Import SciPy's modules on first use, without adding the time of the import to that of a fit."""

from functools import cache
from importlib import import_module
from types import ModuleType

from simsweep.core.pauses import off_the_clock


@cache
def scipy_module(name: str) -> ModuleType:
    with off_the_clock():
        return import_module(f"scipy.{name}")
