"""Start Dask on machines reached by SSH, through distributed's SSHCluster.

That class takes TLS only as files named in Dask's configuration. So the certificate is copied into a private
folder on each host, and removed as soon as the cluster has read it.
"""

import asyncio
import logging
import os
import shlex
import sys
import uuid
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from shutil import rmtree
from time import monotonic
from typing import Any

import asyncssh
import dask
from distributed import Security, SpecCluster, SSHCluster

from simsweep.core.errors import IncompleteError, count, describe_error
from simsweep.execute import worker
from simsweep.execute.clusters.config import SshConfig
from simsweep.execute.clusters.running_cluster import (
    DASHBOARD_ADDRESS,
    RunningCluster,
    close_later,
    is_loopback,
    open_client,
)

_PRINT_IDENTITY = "from simsweep.execute.worker import identity; print(identity())"


def start_hosts(config: SshConfig, tell: Callable[[str], None], stack: ExitStack) -> RunningCluster:
    hosts = [config.scheduler_host or config.hosts[0], *config.hosts]
    python = shlex.quote(config.python or sys.executable)
    given = {
        "username": config.user,
        "port": config.port,
        "client_keys": config.key_file and [os.path.expanduser(config.key_file)],
    }
    login = {
        "connect_timeout": 20,
        **{k: v for k, v in given.items() if v},
        **config.options.get("connect_options", {}),
    }
    security, folder = Security.temporary(), f"/tmp/simsweep-{uuid.uuid4().hex}"
    files = {"certificate": security.tls_ca_file, "key": security.tls_worker_key}

    async def prepare_host(host: str) -> None:
        """Check that the host has this run's simsweep and Python, and copy the certificate to it."""
        try:
            async with asyncssh.connect(host, **login) as connection:
                answer = await connection.run(f"{python} -c {shlex.quote(_PRINT_IDENTITY)}", timeout=120)
                output = answer.stdout if answer.exit_status == 0 else answer.stderr
                found = str(output).strip().rpartition("\n")[2]
                if host in config.hosts and found != worker.identity():
                    raise IncompleteError(
                        f"The host {host} was refused: it answers '{found}', and this run has"
                        f" {worker.identity()}. Install the same version there, or set `python` in the"
                        " cluster file."
                    )
                for name, content in files.items():
                    await connection.run(
                        f"umask 077 && mkdir -p {folder} && cat > {folder}/{name}.$$"
                        f" && mv {folder}/{name}.$$ {folder}/{name}",
                        input=content,
                        check=True,
                    )
        except (OSError, TypeError, ValueError, asyncssh.Error) as error:
            raise IncompleteError(
                f"SSH to {host} failed: {describe_error(error)}."
                f" Check that `ssh {host}` works without a prompt."
            ) from None

    async def remove_certificate(host: str) -> None:
        with suppress(OSError, TypeError, ValueError, asyncssh.Error):
            async with asyncssh.connect(host, **login) as connection:
                await connection.run(f"rm -rf {folder}")

    tell(f"Starting Dask on {', '.join(dict.fromkeys(hosts))}.")
    os.mkdir(folder, 0o700)
    try:
        for name, content in files.items():
            Path(folder, name).write_text(content)
        _on_each_host(hosts, prepare_host)
        cluster = _start_dask(config, hosts, login, python, folder)
        close_later(stack, cluster)
        cluster.security = security  # the same certificate, held in memory
        client = open_client(stack, cluster.scheduler_address, security=security)
    finally:
        _on_each_host(hosts, remove_certificate)
        rmtree(folder, ignore_errors=True)
    running = _SshHosts(client, f"Running on {count(len(config.hosts), 'host')} by SSH.", tell)
    port = client.scheduler_info()["services"].get("dashboard")
    running.dashboard = (
        port and f"http://127.0.0.1:{port}/status on {hosts[0]} (ssh -L {port}:127.0.0.1:{port} {hosts[0]})"
    )
    return running


def _start_dask(
    config: SshConfig, hosts: list[str], login: dict[str, Any], python: str, folder: str
) -> SpecCluster:
    tls = {"ca-file": f"{folder}/certificate"}
    for role in ("client", "scheduler", "worker"):
        tls |= {f"{role}.cert": f"{folder}/certificate", f"{role}.key": f"{folder}/key"}
    settings = {f"distributed.comm.tls.{name}": path for name, path in tls.items()}
    common = {
        "protocol": "tls",
        "dashboard_address": DASHBOARD_ADDRESS,
        **({"interface": config.interface} if config.interface else {}),
    }
    scheduler = common | {"port": 0, "dashboard": True, "idle_timeout": f"{config.death_timeout:g}s"}
    if not config.interface:
        scheduler["host"] = login.get("host", hosts[0])
    workers = common | {"nthreads": config.cores, "memory_limit": 0, "death_timeout": config.death_timeout}
    if is_loopback(str(scheduler.get("host"))):
        workers["host"] = "127.0.0.1"
    # The whole configuration travels on a remote command line, so send only Dask's defaults and ours.
    saved = dask.config.global_config.copy()
    dask.config.global_config.clear()
    dask.config.global_config.update(dask.config.merge(*dask.config.defaults))
    try:
        with dask.config.set(settings | {"distributed.comm.require-encryption": True}):
            return SSHCluster(
                hosts,
                connect_options=login,
                scheduler_options=scheduler | config.options.get("scheduler_options", {}),
                worker_options=workers | config.options.get("worker_options", {}),
                worker_class="distributed.Worker",
                remote_python=python,
                silence_logs=logging.CRITICAL,
            )
    except Exception as error:
        raise IncompleteError(
            f"Dask did not start by SSH: {describe_error(error)}. Check `interface` and `options`,"
            " and that the hosts can reach each other."
        ) from None
    finally:
        dask.config.global_config.clear()
        dask.config.global_config.update(saved)


def _on_each_host(hosts: list[str], action: Callable[[str], Coroutine[Any, Any, None]]) -> None:
    """Run the action once for each host. It runs in threads, because a notebook already has an event loop."""
    with ThreadPoolExecutor(16) as threads:
        list(threads.map(lambda host: asyncio.run(action(host)), dict.fromkeys(hosts)))


class _SshHosts(RunningCluster):
    """A cluster of SSH workers, which ends the run once all of them have gone."""

    _last_seen = 0.0

    def monitor(self, slots: int, fits_left: int, seconds_left: float) -> None:
        if slots or not self._last_seen:
            self._last_seen = monotonic()
        elif monotonic() - self._last_seen > 3:  # nothing would replace them
            raise IncompleteError(
                "Every SSH worker has gone. Check the hosts, and run the same command again."
            )
