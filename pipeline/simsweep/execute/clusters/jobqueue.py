"""The one place that imports dask-jobqueue."""

import signal
import threading
from types import ModuleType


def import_jobqueue() -> ModuleType:
    """Import dask-jobqueue, and restore the handler of Ctrl-C.

    The import installs a handler that ends the process in silence and with status 0.
    """
    handler = signal.getsignal(signal.SIGINT)
    try:
        import dask_jobqueue
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, handler)
    return dask_jobqueue


def job_class(kind: str) -> type:
    """Return dask-jobqueue's class for one job of this kind, such as SLURMJob."""
    return getattr(import_jobqueue(), f"{kind.upper()}Cluster").job_cls
