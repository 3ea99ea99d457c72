"""The cluster file: its keys for each kind, checked as a spec is."""

import importlib.util
import inspect
import json
import math
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field

from simsweep.core.errors import InputError, brief, missing_extra, suggest
from simsweep.core.problems import Problems, Schema
from simsweep.core.system import usable_cores
from simsweep.core.values import canonical
from simsweep.execute.clusters.jobqueue import import_jobqueue, job_class
from simsweep.files.yaml_file import read_yaml

ClusterSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | None

DEFAULT_FILE = "cluster.yaml"
_MIN_SECONDS_PER_CORE = 15.0  # with less work than this, another job would mostly start up
_SECONDS_PER_UNIT = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}


def _parse_seconds(value: object) -> float:
    text = str(value).strip().lower()
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text):
        seconds: float = sum(
            int(part or 0) * unit for part, unit in zip(clock.groups(), (86_400, 3600, 60, 1), strict=True)
        )
    elif amount := re.fullmatch(r"(\d*\.?\d+) ?(s|m|min|h|d)", text):
        seconds = float(amount[1]) * _SECONDS_PER_UNIT[amount[2]]
    else:
        seconds = 0
    if seconds <= 0:  # queues disagree on what 90 and 01:30 mean
        raise ValueError(f"{brief(value)} is not a clear length of time. Write it as 01:30:00, 90m or 2h.")
    return seconds


def _must_match(pattern: str, expected: str) -> AfterValidator:
    """Return a validator for text that goes into a job script or a remote command."""

    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(f"{brief(text)} is not allowed. Expected {expected}.")
        return text

    return AfterValidator(check)


_AS_TEXT = BeforeValidator(lambda value: str(value) if type(value) is int else value)
_AS_LIST = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
Duration = Annotated[float, BeforeValidator(_parse_seconds)]
Word = Annotated[
    str, _AS_TEXT, _must_match(r"[\w@:\[][\w.,@:+=/\[\]-]*", "one word of letters, digits and .,@:+=/-")
]
Line = Annotated[str, _must_match(r"[^\x00-\x1f]+", "one line of text")]
Memory = Annotated[
    str, _AS_TEXT, _must_match(r"(?i)\d*\.?\d+ ?[kmgt]i?b?", "an amount with its unit, as in 8GB")
]
FolderName = Annotated[str, _must_match(r'[^\x00-\x1f"\\%$`]+', "a path without quotes, \\, %, $ or `")]
Count = Annotated[int, Field(ge=1, le=100_000)]


class ClusterConfig(Schema):
    """The keys that every kind of cluster has. Each kind is a subclass."""

    kind: str = "local"
    #: Further arguments for Dask's class of this kind.
    options: dict[str, Any] = Field(default_factory=dict)

    def local_workers(self, fits: int) -> int:
        """Return how many fit processes to start on this machine for this many fits."""
        return 0

    def max_workers(self) -> int | None:
        """Return the most fits that can run at a time, or None if that is not known in advance."""
        return None

    def require_libraries(self) -> None:
        """Raise InputError if Dask cannot be run on this kind without an extra that is not installed."""

    def check(self, problems: Problems) -> None:
        """Add the problems that the keys' types alone do not catch."""

    def _check_options(self, problems: Problems, known: set[str], reserved: Mapping[str, str]) -> None:
        """Refuse unknown `options`, and those that simsweep sets. ``reserved`` has advice on those."""
        for key in self.options:
            if key in reserved:
                problems.add(("options", key), f"simsweep sets this itself. {reserved[key]}")
            elif key not in known:
                problems.add(
                    ("options", key),
                    f"Dask has no option '{key}' here. {suggest(key, sorted(known - set(reserved)))}",
                )


def argument_names(*functions: Callable[..., object]) -> set[str]:
    parameters = (p for function in functions for p in inspect.signature(function).parameters.values())
    return {p.name for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}


def _require_extra(extra: str, purpose: str, *modules: str) -> None:
    if any(importlib.util.find_spec(module) is None for module in modules):
        raise missing_extra(extra, purpose)


_TLS_OPTIONS = dict.fromkeys(("security", "protocol"), "It always uses TLS, with a throwaway certificate.")


class LocalConfig(ClusterConfig):
    """The machine that runs the command."""

    #: The number of processes; by default one per core.
    workers: Annotated[int, Field(ge=1, le=1024)] | None = None
    #: Pass batches through Dask, for its dashboard. Giving it `options` does so too.
    dask: bool = False

    def max_workers(self) -> int:
        return self.workers or usable_cores()

    def local_workers(self, fits: int) -> int:
        return min(self.max_workers(), fits)

    def check(self, problems: Problems) -> None:
        if self.options:
            from distributed import LocalCluster, Worker

            reserved = dict.fromkeys(
                ("n_workers", "threads_per_worker", "processes", "worker_class"), "Use `workers`."
            )
            reserved |= dict.fromkeys(
                ("host", "ip", "interface"), "A local cluster listens on loopback only."
            )
            self._check_options(problems, argument_names(LocalCluster, Worker), reserved)


class RemoteConfig(ClusterConfig):
    """A cluster that simsweep starts on other machines."""

    #: Fit processes per job or host.
    cores: Count = 1
    #: The interpreter on the other machines; by default the one that runs the command.
    python: Line | None = None
    #: The network interface between the machines, such as ib0.
    interface: Word | None = None
    #: How long a worker waits for a driver that does not answer, as in 60s or 5m.
    death_timeout: Duration = 60.0


class BatchSystemConfig(RemoteConfig):
    """A batch system: Slurm, PBS, SGE or LSF."""

    #: The partition or queue.
    queue: Word | None = None
    #: The account or project to charge.
    account: Word | None = None
    #: Per job, with its unit, as in 8GB; by default 2 GiB per core.
    memory: Memory | None = None
    #: Per job, as in 01:30:00, 90m or 2h.
    walltime: Duration = 3600.0
    #: When a worker retires, as in 50m; by default shortly before its walltime.
    lifetime: Duration | None = None
    #: The most jobs, or tasks of an array, at a time.
    max_jobs: Count = 10
    #: The address at which the jobs reach this machine.
    host: Word | None = None
    #: Shell lines that run first in each job, such as `module load python`.
    setup: Annotated[list[str], _AS_LIST] = Field(default_factory=list)
    #: Further options for the batch system, such as `--qos=long`.
    directives: Annotated[list[Line], _AS_LIST] = Field(default_factory=list)
    #: The folder for the jobs' logs.
    logs: FolderName = "simsweep-logs"
    #: For `submit`: into how many tasks the study is split; by default as many as its cost calls for.
    tasks: Count | None = None
    #: For `submit`: the most tasks per array; by default what the batch system says.
    array_limit: Count | None = None

    def memory_or_default(self) -> str:
        return self.memory or f"{2 * self.cores}GiB"

    def memory_mebibytes(self) -> int:
        from dask.utils import parse_bytes

        return math.ceil(parse_bytes(self.memory_or_default()) / 2**20)

    def walltime_margin(self) -> float:
        """Return how many seconds before its walltime a worker retires by default."""
        return min(max(self.walltime / 10, 15.0), 300.0, self.walltime / 2)

    def worker_lifetime(self) -> float:
        return self.lifetime or self.walltime - self.walltime_margin()

    def jobs_for(self, fits: int, seconds: float) -> int:
        """Return how many jobs are worth starting for these fits, which take ``seconds`` of CPU time."""
        cores = min(fits, math.ceil(seconds / _MIN_SECONDS_PER_CORE))
        return min(max(math.ceil(cores / self.cores), 1), self.max_jobs)

    def require_libraries(self) -> None:
        purpose = f"Except with `simsweep submit`, a cluster of kind {self.kind}"
        _require_extra("jobqueue", purpose, "dask_jobqueue", "cryptography")

    def check(self, problems: Problems) -> None:
        if self.lifetime and self.lifetime >= self.walltime:
            problems.add(("lifetime",), "it must be shorter than the walltime. Shorten it, or leave it out.")
        if self.host and self.interface:
            problems.add(("host",), "`interface` chooses the address too. Give one of them.")
        if self.options and importlib.util.find_spec("dask_jobqueue"):  # `submit` does without both
            self._check_jobqueue_options(problems)

    def _check_jobqueue_options(self, problems: Problems) -> None:
        reserved = {key: f"Use the key `{key}`." for key in type(self).model_fields} | _TLS_OPTIONS
        reserved |= {
            "n_workers": "Use `max_jobs`.",
            "log_directory": "Use `logs`.",
            "job_script_prologue": "Use `setup`.",
        }
        reserved |= dict.fromkeys(
            ("processes", "nanny", "worker_command"), "A job runs one fit process per core."
        )
        core = import_jobqueue().core
        self._check_options(
            problems, argument_names(core.JobQueueCluster, core.Job, job_class(self.kind)), reserved
        )


class SshConfig(RemoteConfig):
    """Machines that are reached by SSH."""

    #: The machines that run fits.
    hosts: Annotated[list[Word], _AS_LIST, Field(min_length=1)]
    #: Where the scheduler runs; by default on the first host.
    scheduler_host: Word | None = None
    #: The name to log in with.
    user: Word | None = None
    #: The hosts' SSH port.
    port: Annotated[int, Field(ge=1, le=65_535)] | None = None
    #: The private key to log in with.
    key_file: str | None = None

    def max_workers(self) -> int:
        return self.cores * len(self.hosts)

    def require_libraries(self) -> None:
        _require_extra("ssh", "A cluster of kind ssh", "asyncssh", "cryptography")

    def check(self, problems: Problems) -> None:
        self._check_options(
            problems, {"connect_options", "worker_options", "scheduler_options"}, _TLS_OPTIONS
        )
        for key, value in self.options.items():
            if not isinstance(value, dict) or (key != "connect_options" and "'" in json.dumps(value)):
                problems.add(("options", key), "expected keys with values, none with a quote in it.")


class TlsFiles(Schema):
    ca_file: str
    certificate: str
    key: str | None = None


class SchedulerConfig(ClusterConfig):
    """A Dask scheduler that is already running."""

    #: The scheduler's, as in tcp://host:8786.
    address: str | None = None
    #: The file in which the scheduler has written its address.
    scheduler_file: str | None = None
    #: PEM files, as {ca_file: ..., certificate: ..., key: ...}.
    tls: Any = None

    def check(self, problems: Problems) -> None:
        if (self.address is None) == (self.scheduler_file is None):
            problems.add((), "give either `address`, as in tcp://host:8786, or `scheduler_file`.")
        if self.tls is not None and (tls := problems.check(TlsFiles, self.tls, ("tls",))):
            for key, path in tls.model_dump(exclude_none=True).items():
                if not os.path.isfile(os.path.expanduser(path)):
                    problems.add(("tls", key), "there is no such file. Give the path of a PEM file.")
        if self.options:
            from distributed import Client

            reserved = {
                "address": "Use the key `address`.",
                "scheduler_file": "Use the key.",
                "security": "Use `tls`.",
            }
            self._check_options(problems, argument_names(Client), reserved)


class ClientConfig(ClusterConfig):
    """A Dask client that the caller passed in, in place of a cluster file."""

    client: Any


KINDS: dict[str, type[ClusterConfig]] = {
    "local": LocalConfig,
    **dict.fromkeys(("slurm", "pbs", "sge", "lsf"), BatchSystemConfig),
    "ssh": SshConfig,
    "scheduler": SchedulerConfig,
}


def choose_cluster(source: ClusterSource, workers: int | None, client: Any = None) -> ClusterConfig:
    """Return the cluster that the arguments of `run` ask for, and check that its libraries are installed.

    ``workers`` alone means this machine, whatever ./cluster.yaml says.
    """
    if client is not None:
        if source is not None or workers is not None:
            raise InputError("A client already has its workers. Leave out `cluster` and `workers`.")
        if not hasattr(client, "nthreads") or client.asynchronous:
            raise InputError(f"`client` must be a synchronous distributed.Client, not {brief(client)}.")
        return ClientConfig(kind="client", client=client)
    cluster = read_cluster(source, workers)
    cluster.require_libraries()
    return cluster


def read_cluster(source: ClusterSource, workers: int | None = None) -> ClusterConfig:
    """Read and check a cluster file, or a mapping with its keys."""
    if source is None and workers is None and os.path.isfile(DEFAULT_FILE):
        source = DEFAULT_FILE
    if source is None or isinstance(source, Mapping):
        keys, problems = dict(source or {}), Problems("The cluster")
    else:
        keys, problems = read_yaml(Path(source))
    keys = {key: value for key, value in canonical(keys).items() if value is not None}
    if "kind" not in keys and not set(keys) <= set(LocalConfig.model_fields):
        problems.add((), f"'kind' is missing, so the cluster is local. Add one of: {', '.join(KINDS)}.")
    kind = keys["kind"] = str(keys.get("kind", "local")).lower()
    cluster = None
    if kind not in KINDS:
        problems.add(("kind",), f"unknown kind '{kind}'. {suggest(kind, KINDS)}")
    elif workers is not None and kind != "local":
        problems.add(
            ("kind",), f"--workers counts local processes, and this cluster is {kind}. Leave it out."
        )
    else:
        cluster = problems.check(
            KINDS[kind], keys if workers is None else keys | {"workers": canonical(workers)}, ()
        )
    if cluster:
        cluster.check(problems)
    problems.raise_any()
    assert cluster
    return cluster
