"""The modules of SciPy that fits use, imported on first use and off the clock."""

from functools import cache
from importlib import import_module
from types import ModuleType

from simsweep.core.pauses import off_the_clock


@cache
def scipy_module(name: str) -> ModuleType:
    with off_the_clock():
        return import_module(f"scipy.{name}")
