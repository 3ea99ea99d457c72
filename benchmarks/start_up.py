"""Commands that compute nothing, against their imports; and what two short cuts at the start save."""

import shutil
import subprocess
import sys

from benchmarks.measuring import STUDIES, command, seconds, show, trivial_study

_READING = "import sys; sys.modules['dask'] = None; import xarray, zarr"
#: The command line, without the one or the other short cut of cli/startup.py.
_WITH_DASK = (
    "from simsweep.cli import main, startup; startup._FinderWithoutDask.find_spec ="
    " startup.PathFinder.find_spec; main()"
)
_NO_HEAD_START = (
    "from contextlib import nullcontext; from simsweep.cli import main, running;"
    " running.head_start_for_first_run = lambda *_: nullcontext(); main()"
)


def _quickest(*arguments: object, new_store: bool = False) -> float:
    words, times = [sys.executable, *map(str, arguments)], []
    for _ in range(5):
        if new_store:
            shutil.rmtree("results")
        times.append(seconds(lambda: subprocess.run(words, check=True, capture_output=True)))
    return min(times)


def _show_saving(what: str, without: str, *arguments: object, new_store: bool = False) -> None:
    ours = _quickest("-m", "simsweep", *arguments, new_store=new_store)
    plain = _quickest("-c", without, *arguments, new_store=new_store)
    show(what, f"{ours:.2f} s / {plain:.2f} s = {ours / plain:.2f}")


def main() -> None:
    numpy, ours = _quickest("-c", "import numpy"), _quickest("-m", "simsweep", "--help")
    show("--help / import numpy", f"{ours:.2f} s / {numpy:.2f} s = {ours / numpy:.2f}", "2", ours < 2 * numpy)
    spec, store = trivial_study(10, 100)
    command("run", spec)
    reading = _quickest("-c", _READING)
    for name, target in (("status", store), ("table", store), ("run", spec)):
        ours = _quickest("-m", "simsweep", name, target)
        show(f"{name} / import xarray, zarr", f"{ours:.2f} s / {reading:.2f} s = {ours / reading:.2f}")
    _show_saving("table / the same with Dask in sight", _WITH_DASK, "table", store)
    first_run = "run", STUDIES / "location.yaml", "--replications", 100
    _show_saving("a first run / the same with no head start", _NO_HEAD_START, *first_run, new_store=True)
