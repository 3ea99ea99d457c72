"""Monte Carlo simulation studies: a spec in, tables with Monte Carlo errors out.

The names in ``__all__`` are the public interface. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from simsweep._version import __version__

if TYPE_CHECKING:
    from simsweep.analysis.plots.plot import plot
    from simsweep.analysis.report import report
    from simsweep.analysis.summary import summarize
    from simsweep.analysis.tables.table import table
    from simsweep.engine.replay import generate, replay
    from simsweep.engine.runner import run
    from simsweep.errors import IncompleteError, InputError, SimsweepError
    from simsweep.estimators.ecf.chf import control_variates_chf, empirical_chf
    from simsweep.files.results import read_results
    from simsweep.models.block_model import BlockModel
    from simsweep.result import Result
    from simsweep.series.fitting import fit
    from simsweep.series.outcome import Fit
    from simsweep.store.reader import open
    from simsweep.study.spec import Study

__all__ = [
    "BlockModel",
    "Fit",
    "IncompleteError",
    "InputError",
    "Result",
    "SimsweepError",
    "Study",
    "__version__",
    "control_variates_chf",
    "empirical_chf",
    "fit",
    "generate",
    "open",
    "plot",
    "read_results",
    "replay",
    "report",
    "run",
    "summarize",
    "table",
]

# Imported on first use, so that `simsweep --help` and a fit process start without Dask or xarray.
_HOMES = {
    "analysis.plots.plot": ["plot"],
    "analysis.report": ["report"],
    "analysis.summary": ["summarize"],
    "analysis.tables.table": ["table"],
    "engine.replay": ["generate", "replay"],
    "engine.runner": ["run"],
    "errors": ["IncompleteError", "InputError", "SimsweepError"],
    "estimators.ecf.chf": ["control_variates_chf", "empirical_chf"],
    "files.results": ["read_results"],
    "models.block_model": ["BlockModel"],
    "result": ["Result"],
    "series.fitting": ["fit"],
    "series.outcome": ["Fit"],
    "store.reader": ["open"],
    "study.spec": ["Study"],
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"simsweep.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'simsweep' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
