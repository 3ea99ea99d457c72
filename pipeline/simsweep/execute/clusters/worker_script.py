"""The script of a job that runs one Dask worker. dask-jobqueue writes it, and takes the user's `options`."""

import math
import re
import shlex
import sys
from typing import TYPE_CHECKING, Any

from simsweep.execute.clusters.config import BatchSystemConfig, argument_names
from simsweep.execute.clusters.job_worker import KEY_FILE_OPTION
from simsweep.execute.clusters.jobqueue import import_jobqueue, job_class
from simsweep.execute.clusters.queues.lsf import hours_and_minutes
from simsweep.execute.clusters.queues.queue import hours_minutes_seconds, new_job_name
from simsweep.execute.clusters.queues.sge import memory_per_core, parallel_environment
from simsweep.execute.clusters.running_cluster import DASHBOARD_ADDRESS, is_loopback

if TYPE_CHECKING:
    from dask_jobqueue.core import Job


def worker_job(config: BatchSystemConfig, name: str, scheduler: str, key_file: str) -> "Job":
    """Return dask-jobqueue's job for a worker that connects to the address ``scheduler``.

    ``key_file`` holds the certificate, except on Slurm. There it travels in the job's environment, which only
    the job's owner sees.
    """
    arguments: dict[str, Any] = _queue_arguments(config) | {
        "job_name": name,
        "queue": config.queue,
        "cores": config.cores,
        "memory": config.memory_or_default(),
        "processes": 1,
        "interface": config.interface,
        "protocol": "tls://",
        "python": shlex.quote(config.python or sys.executable),
        "worker_command": "simsweep.execute.clusters.job_worker",
        "death_timeout": math.ceil(config.death_timeout),
        "job_script_prologue": config.setup,
    }
    options = dict(config.options)
    extra = [*_worker_options(config, key_file), *map(str, options.pop("worker_extra_args", []))]
    arguments["worker_extra_args"] = [shlex.quote(word) for word in extra]
    arguments["job_extra_directives"] += [*config.directives, *options.pop("job_extra_directives", [])]
    if "local_directory" in options:  # in double quotes, so that $TMPDIR still works
        options["local_directory"] = '"' + re.sub(r'(["\\`])', r"\\\1", str(options["local_directory"])) + '"'
    make_job = options.get("job_cls") or job_class(config.kind)
    for_the_job = argument_names(import_jobqueue().core.Job, make_job) - {"name", "scheduler"}
    chosen = {key: value for key, value in (arguments | options).items() if key in for_the_job}
    return make_job(scheduler, name=name, **chosen)


def job_script(config: BatchSystemConfig, study: str) -> str:
    """Return a worker's script as `plan` shows it, with placeholders for the address and the key file."""
    return worker_job(config, new_job_name(study), "tls://SCHEDULER:PORT", "KEY_FILE").job_script()


def _worker_options(config: BatchSystemConfig, key_file: str) -> list[str]:
    lifetime = config.worker_lifetime()
    stagger = min(config.walltime_margin(), lifetime / 2) / 4
    words = ["--lifetime", f"{lifetime:g}s", "--lifetime-stagger", f"{stagger:g}s"]
    words += ["--no-dashboard", "--dashboard-address", DASHBOARD_ADDRESS]
    if is_loopback(config.host or config.options.get("scheduler_options", {}).get("host")):
        words += ["--host", "127.0.0.1"]
    if config.kind != "slurm":
        words += [KEY_FILE_OPTION, key_file]
    return words


def _queue_arguments(config: BatchSystemConfig) -> dict[str, Any]:
    """Return dask-jobqueue's arguments for the account, the walltime and the log."""
    arguments: dict[str, Any] = {"walltime": hours_minutes_seconds(config.walltime)}
    arguments["account" if config.kind in ("slurm", "pbs") else "project"] = config.account
    if config.kind == "slurm":
        directives = [f'-o "{config.logs}/%j.log"', "--export=ALL"]  # the environment carries the certificate
    elif config.kind == "pbs":
        directives = ["-j oe", f'-o "{config.logs}/"']
    elif config.kind == "sge":  # dask-jobqueue asks SGE for neither cores nor memory
        directives = ["-S /bin/bash", f'-o "{config.logs}/"']
        directives += parallel_environment(config.cores, config.directives)
        arguments["resource_spec"] = memory_per_core(config.memory_mebibytes(), config.cores)
    else:
        directives = [f'-o "{config.logs}/%J.log"']
        arguments["walltime"] = hours_and_minutes(config.walltime)
    return arguments | {"job_extra_directives": directives}
