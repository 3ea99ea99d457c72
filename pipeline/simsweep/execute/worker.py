"""What a Dask worker runs. Arguments and results are bytes, so the scheduler needs no simsweep."""

import pickle
import platform
import socket
import threading

from simsweep.core.errors import SimsweepError
from simsweep.core.installation import build_id
from simsweep.execute.pool import ProcessPool

Answer = tuple[str, bytes | str | None]

#: By run. None marks a run that has ended, whose late batches must start no process.
POOLS: dict[str, ProcessPool | None] = {}
_LOCK = threading.Lock()


def identity() -> str:
    """Workers must match the driver in this. Functions from a notebook travel as bytecode."""
    return f"simsweep {build_id()} on Python {'.'.join(platform.python_version_tuple()[:2])}"


def run_batch(driver: str, run: str, program: bytes | None, timeout: float | None, batch: bytes) -> Answer:
    """("done", outcome), ("error", text), or ("program", None) to ask for a program that was left out.

    Every release must keep these arguments, so that it can refuse another release in words.
    """
    if driver != identity():
        return "error", (
            f"The worker on {socket.gethostname()} was refused: it has {identity()},"
            f" and this run has {driver}."
            " Install the same version on both."
        )
    with _LOCK:
        if run not in POOLS and program is not None:
            POOLS[run] = ProcessPool(program, timeout, _cores())
    if (pool := POOLS.get(run)) is None:
        return "program", None
    try:
        return "done", pickle.dumps(pool.run(*pickle.loads(batch)))
    except SimsweepError as error:
        return "error", str(error)


def end_run(run: str) -> None:
    with _LOCK:
        pool, POOLS[run] = POOLS.get(run), None
    if pool:
        pool.close()


def _cores() -> int:
    from distributed import get_worker

    return get_worker().state.nthreads
