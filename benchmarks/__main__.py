"""`python -m benchmarks [NAME ...]`. Each figure is a ratio within one run; docs/performance.md has them."""

import os
import platform
import sys
import tempfile
from contextlib import chdir
from importlib import import_module

from simsweep.execute.launching import fit_process_variables

NAMES = [
    *("estimators", "vectorised", "scaling", "efficient", "first_fit", "paper"),
    *(
        "own_functions",
        "start_up",
        "reading",
        "throughput",
        "checks",
        "growth",
        "tables",
        "merging",
        "driver",
    ),
    *("precision", "solving", "report"),
]
#: These take half an hour, and run only when they are named.
LONG = ["largest"]

if __name__ == "__main__":
    if (
        not fit_process_variables().items() <= os.environ.items()
    ):  # the baselines get the same settings as our fits
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | fit_process_variables())
    if unknown := set(sys.argv[1:]) - {*NAMES, *LONG}:
        sys.exit(f"Unknown benchmark {unknown.pop()}. Choose from: {', '.join(NAMES + LONG)}.")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in sys.argv[1:] or NAMES:
        module = import_module(f"benchmarks.{name}")
        print(f"\n{name}: {module.__doc__.splitlines()[0]}", flush=True)
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            module.main()
