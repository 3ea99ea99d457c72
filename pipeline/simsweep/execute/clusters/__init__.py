"""Start or reach a Dask cluster, as a cluster file says."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from simsweep.execute.clusters.config import (
    BatchSystemConfig,
    ClientConfig,
    ClusterConfig,
    LocalConfig,
    SchedulerConfig,
    SshConfig,
)
from simsweep.execute.clusters.running_cluster import RunningCluster


@contextmanager
def connect(
    cluster: ClusterConfig, study: str, fits: int, tell: Callable[[str], None], store: str | None = None
) -> Iterator[RunningCluster]:
    """Start or reach the cluster, and on exit end every job and process that was started.

    Jobs are recorded beside ``store``, where the next run finds them if this one is killed.
    ``tell``, here and throughout this package, shows the user a message.
    """
    import dask
    import distributed  # noqa: F401  # it sets its log level on import

    with ExitStack() as stack:
        if not isinstance(cluster, ClientConfig):
            # A lost worker is routine here, and a failure that matters is reported in our own words.
            for name in ("distributed", "dask_jobqueue", "bokeh", "tornado", "asyncssh"):
                logger = logging.getLogger(name)
                stack.callback(logger.setLevel, logger.level)
                logger.setLevel(logging.CRITICAL + 1)
            # The profiler and the tick watch for slow Python code in Dask's processes, where none runs.
            stack.enter_context(
                dask.config.set(
                    {"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "1s"}
                )
            )
        running = _start(cluster, study, store, fits, tell, stack)
        tell(f"{running.description} Dashboard: {running.dashboard or 'none'}")
        yield running


def _start(
    cluster: ClusterConfig,
    study: str,
    store: str | None,
    fits: int,
    tell: Callable[[str], None],
    stack: ExitStack,
) -> RunningCluster:
    """Start the cluster. Its module is imported only here, because its libraries may not be installed."""
    if isinstance(cluster, LocalConfig):
        from simsweep.execute.clusters.local import start_local

        return start_local(cluster, fits, tell, stack)
    if isinstance(cluster, BatchSystemConfig):
        from simsweep.execute.clusters.worker_jobs import start_jobs

        return start_jobs(cluster, study, store, tell, stack)
    if isinstance(cluster, SshConfig):
        from simsweep.execute.clusters.ssh import start_hosts

        return start_hosts(cluster, tell, stack)
    assert isinstance(cluster, SchedulerConfig | ClientConfig)
    from simsweep.execute.clusters.existing import connect_to_scheduler

    return connect_to_scheduler(cluster, tell, stack)
