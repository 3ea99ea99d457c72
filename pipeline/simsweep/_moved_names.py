"""Answer to the module paths of earlier releases, which users' pickles and files still name.

Users keep pickles of what simsweep returns, and a queued job array holds pickles of their functions, with
any name of simsweep's that those use. When such a name moves, add it here. A store also records a
moved object under its former name, so no entry may be dropped.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType

#: By a former module and a name in it, where that is now. Modules are given without "simsweep.".
MOVED_NAMES = {
    "analysis.summary": {
        "Summary": "analysis.summarize:Summary",
        "summarize": "analysis.summarize:summarize",
    },
    "code.packing": {
        "_cached": "code.python.packing:_cached",
        "_global_generator": "code.python.packing:_global_generator",
    },
    # The shipped study table4.py imported METHODS and MODELS, and users have copies of it.
    "estimators": {"METHODS": "timeseries.estimators:METHODS"},
    "models": {"MODELS": "timeseries.models:MODELS"},
    "estimators.ecf.chf": {
        "control_variates_chf": "timeseries.estimators.ecf.chf:control_variates_chf",
        "empirical_chf": "timeseries.estimators.ecf.chf:empirical_chf",
    },
    "models.block_model": {"BlockModel": "timeseries.models.block_model:BlockModel"},
    "series.fitting": {"fit": "timeseries.fit.fitting:fit"},
    "series.outcome": {"Fit": "timeseries.fit.outcome:Fit"},
    "store.part": {"PartProgress": "store.parts.file:PartProgress"},
    "store.reader": {"open": "workflows.open:open"},
}
#: The modules that no longer exist. A module that still does sets its own `__getattr__`.
_FORMER_MODULES = (
    *("code.packing", "estimators", "estimators.ecf", "estimators.ecf.chf", "models", "models.block_model"),
    *("series", "series.fitting", "series.outcome", "store.part", "store.reader"),
)


def finder_of_moved_names(module: str) -> Callable[[str], object]:
    """Return a `__getattr__` for the module of this full name."""

    def find(name: str) -> object:
        if (target := MOVED_NAMES.get(module.removeprefix("simsweep."), {}).get(name)) is None:
            raise AttributeError(f"module '{module}' has no attribute '{name}'")
        new_module, new_name = target.split(":")
        return getattr(import_module(f"simsweep.{new_module}"), new_name)

    return find


def register_former_modules() -> None:
    """Enter an empty stand-in for each former module. Nothing is imported until a pickle asks for a name."""
    for name in _FORMER_MODULES:
        stand_in = sys.modules[f"simsweep.{name}"] = ModuleType(f"simsweep.{name}")
        vars(stand_in)["__getattr__"] = finder_of_moved_names(stand_in.__name__)
