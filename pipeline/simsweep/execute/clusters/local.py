"""Start a Dask cluster on this machine.

Fits run in processes of their own (execute/pool.py), so Dask's workers only pass batches on, and can live in
the driver. That starts sooner than worker processes would, and a script needs no `__main__` guard.
"""

import logging
from collections.abc import Callable
from contextlib import ExitStack

from distributed import LocalCluster, Worker

from simsweep.core.errors import InputError, count, describe_error
from simsweep.execute.clusters.config import LocalConfig
from simsweep.execute.clusters.running_cluster import (
    DASHBOARD_ADDRESS,
    RunningCluster,
    close_later,
    open_client,
)


def start_local(
    config: LocalConfig, fits: int, tell: Callable[[str], None], stack: ExitStack
) -> RunningCluster:
    size = config.local_workers(fits)
    options = {
        "protocol": "tcp://",
        "dashboard_address": DASHBOARD_ADDRESS,
        "memory_limit": None,
        "silence_logs": logging.CRITICAL,
    }
    try:
        cluster = LocalCluster(
            n_workers=1,
            threads_per_worker=size,
            worker_class=Worker,
            host="127.0.0.1",
            **(options | config.options),
        )
    except Exception as error:
        raise InputError(
            f"The local cluster did not start: {describe_error(error)}. Check its `options`."
        ) from None
    close_later(stack, cluster)
    return RunningCluster(open_client(stack, cluster), f"Running on {count(size, 'local worker')}.", tell)
