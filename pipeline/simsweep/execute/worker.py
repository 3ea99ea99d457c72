"""The functions that a Dask worker runs.

They take and return only built-in types, so the scheduler needs no simsweep.
"""

import pickle
import platform
import socket
import threading
from typing import TYPE_CHECKING, Literal

from simsweep.core.errors import SimsweepError
from simsweep.core.installation import build_id
from simsweep.execute.pool import ProcessPool

if TYPE_CHECKING:
    from distributed import Worker

#: Plain tuples and text, which a driver of any release can read.
WorkerAnswer = tuple[Literal["done"], bytes] | tuple[Literal["error"], str] | tuple[Literal["program"], None]

#: The fit processes of each run. None marks a run that has ended, whose late batches must start no process.
POOLS: dict[str, ProcessPool | None] = {}
_LOCK = threading.Lock()


def identity() -> str:
    """Return the versions of simsweep and Python, in which a worker must match the driver.

    Python's version matters because functions from a notebook travel as bytecode.
    """
    return f"simsweep {build_id()} on Python {'.'.join(platform.python_version_tuple()[:2])}"


def run_batch(
    driver: str, run: str, program: bytes | None, timeout: float | None, batch: bytes
) -> WorkerAnswer:
    """Run a pickled batch in the fit processes of ``run``, for a driver whose `identity` is ``driver``.

    The answer is ("done", pickled outcome), ("error", message), or ("program", None) to ask for a program
    that was left out. Every release must keep these arguments, so that it can refuse another release in
    words.
    """
    if driver != identity():
        return "error", (
            f"The worker on {socket.gethostname()} was refused: it has {identity()}, and this run has"
            f" {driver}. Install the same version on both."
        )
    with _LOCK:
        if run not in POOLS and program is not None:
            POOLS[run] = ProcessPool(program, timeout, _this_worker().state.nthreads)
    if (pool := POOLS.get(run)) is None:
        return "program", None
    try:
        outcome = pool.run(*pickle.loads(batch))
    except SimsweepError as error:
        return "error", str(error)
    outcome.worker = f"{_this_worker().address} on {socket.gethostname()}"
    return "done", pickle.dumps(outcome)


def end_run(run: str) -> None:
    """End the run's fit processes on this worker."""
    with _LOCK:
        pool, POOLS[run] = POOLS.get(run), None
    if pool:
        pool.close()


def _this_worker() -> "Worker":
    from distributed import get_worker

    return get_worker()
