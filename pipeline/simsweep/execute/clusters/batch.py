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
from simsweep.execute.clusters.config import Batch
from simsweep.execute.clusters.fleet import Fleet
from simsweep.execute.clusters.job_worker import VARIABLE
from simsweep.execute.clusters.queues import QUEUES
from simsweep.execute.clusters.worker_script import job_script, worker_job
from simsweep.execute.clusters.workers import LOOPBACK, Workers, attach, close_later

_FILES_PER_JOB = 4  # connections between a worker and the scheduler
_OTHER_FILES = 200


def start_jobs(
    config: Batch, study: str, store: str | None, tell: Callable[[str], None], stack: ExitStack
) -> Workers:
    queue = QUEUES[config.kind]
    queue.require("add --workers N to use this machine")
    security = Security.temporary()
    secret = security.tls_worker_cert + security.tls_worker_key
    try:
        job_script(config, study)  # bad options show here
        os.makedirs(config.logs, exist_ok=True)
        key_file = "" if config.kind == "slurm" else _write_key(secret, stack)
        cluster = _start_scheduler(config, security)
    except Exception as error:
        raise InputError(
            f"The {config.kind} cluster did not start: {describe_error(error)}. Check the cluster file."
        ) from None
    close_later(stack, cluster)

    def submit(name: str) -> str:
        job = worker_job(config, name, cluster.scheduler_address, key_file)
        variables = {} if key_file else {VARIABLE: secret}
        return queue.submit(job.job_script(), variables, piped=getattr(job, "use_stdin", False))

    fleet = Fleet(config.kind, study, store, config.logs, submit, tell)
    client = attach(stack, cluster)
    stack.callback(fleet.close)
    thread = stack.enter_context(ThreadPoolExecutor(1))
    return _Jobs(client, cluster, config, fleet, thread, tell)


def _write_key(secret: str, stack: ExitStack) -> str:
    """In the home folder, which nodes share, and not among logs that get passed around."""
    folder = stack.enter_context(tempfile.TemporaryDirectory(prefix=".simsweep-", dir=Path.home()))
    path = Path(folder, "key.pem")
    path.write_text(secret)
    return str(path)


def _start_scheduler(config: Batch, security: Security) -> SpecCluster:
    options = {"protocol": "tls://", "security": security, "dashboard_address": LOOPBACK}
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


def _most_jobs(config: Batch, tell: Callable[[str], None]) -> int:
    files = raise_open_file_limit(_OTHER_FILES + _FILES_PER_JOB * config.max_jobs)
    most = max((files - _OTHER_FILES) // _FILES_PER_JOB, 1)
    if most < config.max_jobs:
        tell(
            f"This machine allows {files:,} open files (`ulimit -Hn`), which is enough for"
            f" {count(most, 'job')}. To use more cores, raise `cores`, or use `simsweep submit`."
        )
    return min(most, config.max_jobs)


class _Jobs(Workers):
    """The queue's commands run in ``thread``, so that a slow one holds up no batch."""

    is_elastic = True

    def __init__(
        self,
        client: Client,
        cluster: SpecCluster,
        config: Batch,
        fleet: Fleet,
        thread: ThreadPoolExecutor,
        tell: Callable[[str], None],
    ) -> None:
        self._most = _most_jobs(config, tell)
        size = f"up to {count(self._most, 'job')} of {count(config.cores, 'core')}"
        super().__init__(client, f"Running on {config.kind}, with {size}. Logs: {config.logs}/.", tell)
        self.lifetime = config.worker_lifetime()
        self._cluster, self._config, self._fleet, self._thread = cluster, config, fleet, thread
        self._adjusting: Future[None] | None = None
        self._next_adjustment = 0.0

    def why_none(self) -> str:
        return self._fleet.why_no_worker

    def advice_on_lifetime(self) -> str:
        walltime, lifetime = duration(self._config.walltime), duration(self._config.worker_lifetime())
        keys = "`lifetime` and `walltime`" if self._config.lifetime else "`walltime`"
        return f"The walltime is {walltime}, and a worker retires after {lifetime}. Raise {keys}"

    def tend(self, slots: int, fits_left: int, seconds_left: float) -> None:
        if self._adjusting and self._adjusting.done():
            finished, self._adjusting = self._adjusting, None
            finished.result()
        if not self._adjusting and monotonic() > self._next_adjustment:
            self._next_adjustment = monotonic() + 1
            wanted = min(self._config.jobs_for(fits_left, seconds_left), self._most)
            busy = self._cluster.sync(self._busy_by_name)
            self._adjusting = self._thread.submit(self._fleet.adjust, wanted, busy)
        super().tend(slots, fits_left, seconds_left)

    async def _busy_by_name(self) -> dict[str, bool]:
        assert self._cluster.scheduler
        workers = self._cluster.scheduler.workers.values()
        return {str(worker.name): bool(worker.processing) for worker in workers}
