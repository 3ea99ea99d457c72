"""Dask on Slurm, PBS, SGE and LSF. The scheduler runs in the driver, and each job is one worker."""

import logging
import os
import tempfile
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from time import monotonic

import dask
from distributed import Client, Scheduler, Security, SpecCluster

from simsweep.core.errors import InputError, count, describe_error
from simsweep.core.system import raise_open_file_limit
from simsweep.core.times import duration
from simsweep.execute.clusters.config import BatchSystemConfig
from simsweep.execute.clusters.job_scaler import JobScaler
from simsweep.execute.clusters.job_worker import TLS_VARIABLE
from simsweep.execute.clusters.queues import QUEUES
from simsweep.execute.clusters.running_cluster import (
    DASHBOARD_ADDRESS,
    RunningCluster,
    close_later,
    open_client,
)
from simsweep.execute.clusters.worker_script import job_script, worker_job

_FILES_PER_JOB = 4  # connections between a worker and the scheduler
_OTHER_FILES = 200


def start_jobs(
    config: BatchSystemConfig, study: str, store: str | None, tell: Callable[[str], None], stack: ExitStack
) -> RunningCluster:
    """Start the scheduler. The jobs are submitted later, as the returned cluster is monitored."""
    queue = QUEUES[config.kind]
    queue.require_installed("add --workers N to use this machine")
    security = Security.temporary()
    secret = security.tls_worker_cert + security.tls_worker_key
    try:
        job_script(config, study)  # to find bad options before anything starts
        os.makedirs(config.logs, exist_ok=True)
        key_file = "" if config.kind == "slurm" else _write_key_file(secret, stack)
        cluster = _start_scheduler(config, security)
    except Exception as error:
        raise InputError(
            f"The {config.kind} cluster did not start: {describe_error(error)}. Check the cluster file."
        ) from None
    close_later(stack, cluster)

    def submit(name: str) -> str:
        job = worker_job(config, name, cluster.scheduler_address, key_file)
        variables = {} if key_file else {TLS_VARIABLE: secret}
        return queue.submit(job.job_script(), variables, piped=getattr(job, "use_stdin", False))

    scaler = JobScaler(config.kind, study, store, config.logs, submit, tell)
    client = open_client(stack, cluster)
    stack.callback(scaler.close)
    thread = stack.enter_context(ThreadPoolExecutor(1))
    return _JobCluster(client, cluster, config, scaler, thread, tell)


def _write_key_file(secret: str, stack: ExitStack) -> str:
    """Write the TLS key in the home folder, which nodes share, and not among logs that get passed around."""
    folder = stack.enter_context(tempfile.TemporaryDirectory(prefix=".simsweep-", dir=Path.home()))
    path = Path(folder, "key.pem")
    path.write_text(secret)
    return str(path)


def _start_scheduler(config: BatchSystemConfig, security: Security) -> SpecCluster:
    options = {"protocol": "tls://", "security": security, "dashboard_address": DASHBOARD_ADDRESS}
    options |= config.options.get("scheduler_options", {})
    if config.host:
        options.setdefault("host", config.host)
    if "host" not in options:
        options.setdefault(
            "interface", config.interface or dask.config.get(f"jobqueue.{config.kind}.interface")
        )
    return SpecCluster(
        scheduler={"cls": config.options.get("scheduler_cls", Scheduler), "options": options},
        security=security,
        silence_logs=config.options.get("silence_logs", logging.CRITICAL),
        name=config.options.get("name"),
    )


def _max_jobs_within_file_limit(config: BatchSystemConfig, tell: Callable[[str], None]) -> int:
    """Return `max_jobs`, or fewer if the limit on open files cannot be raised far enough."""
    files = raise_open_file_limit(_OTHER_FILES + _FILES_PER_JOB * config.max_jobs)
    allowed = max((files - _OTHER_FILES) // _FILES_PER_JOB, 1)
    if allowed < config.max_jobs:
        tell(
            f"This machine allows {files:,} open files (`ulimit -Hn`), which is enough for"
            f" {count(allowed, 'job')}. To use more cores, raise `cores`, or use `simsweep submit`."
        )
    return min(allowed, config.max_jobs)


class _JobCluster(RunningCluster):
    """A cluster whose workers are jobs in a batch system, as many as the work left is worth.

    The queue's commands run in ``thread``, so that a slow one holds up no batch.
    """

    is_elastic = True

    def __init__(
        self,
        client: Client,
        cluster: SpecCluster,
        config: BatchSystemConfig,
        scaler: JobScaler,
        thread: ThreadPoolExecutor,
        tell: Callable[[str], None],
    ) -> None:
        self._max_jobs = _max_jobs_within_file_limit(config, tell)
        size = f"up to {count(self._max_jobs, 'job')} of {count(config.cores, 'core')}"
        super().__init__(client, f"Running on {config.kind}, with {size}. Logs: {config.logs}/.", tell)
        self.lifetime = config.worker_lifetime()
        self._cluster, self._config, self._scaler, self._thread = cluster, config, scaler, thread
        self._adjusting: Future[None] | None = None
        self._next_adjustment = 0.0

    def why_no_worker(self) -> str:
        return self._scaler.why_no_worker

    def advice_on_lifetime(self) -> str:
        walltime, lifetime = duration(self._config.walltime), duration(self._config.worker_lifetime())
        keys = "`lifetime` and `walltime`" if self._config.lifetime else "`walltime`"
        return f"The walltime is {walltime}, and a worker retires after {lifetime}. Raise {keys}"

    def monitor(self, slots: int, fits_left: int, seconds_left: float) -> None:
        if self._adjusting and self._adjusting.done():
            finished, self._adjusting = self._adjusting, None
            finished.result()
        if not self._adjusting and monotonic() > self._next_adjustment:
            self._next_adjustment = monotonic() + 1
            wanted = min(self._config.jobs_for(fits_left, seconds_left), self._max_jobs)
            busy = self._cluster.sync(self._busy_by_worker)
            self._adjusting = self._thread.submit(self._scaler.adjust, wanted, busy)
        super().monitor(slots, fits_left, seconds_left)

    async def _busy_by_worker(self) -> dict[str, bool]:
        assert self._cluster.scheduler
        workers = self._cluster.scheduler.workers.values()
        return {str(worker.name): bool(worker.processing) for worker in workers}
