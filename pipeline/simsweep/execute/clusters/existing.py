"""Connect to a scheduler that someone else started, and leave it running afterwards."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from time import monotonic, sleep

from distributed import Security

from simsweep.core.errors import IncompleteError, describe_error
from simsweep.execute.clusters.config import ClientConfig, SchedulerConfig, TlsFiles
from simsweep.execute.clusters.running_cluster import RunningCluster, open_client

_MAX_WAIT_SECONDS = 60.0


def connect_to_scheduler(
    config: SchedulerConfig | ClientConfig, tell: Callable[[str], None], stack: ExitStack
) -> RunningCluster:
    if isinstance(config, ClientConfig):
        return RunningCluster(config.client, "Running on your Dask client.", tell)
    options = {"timeout": 15, **config.options}
    if config.tls:
        paths = {
            key: path and os.path.expanduser(path)
            for key, path in TlsFiles(**config.tls).model_dump().items()
        }
        options["security"] = Security(
            True,
            tls_ca_file=paths["ca_file"],
            tls_client_cert=paths["certificate"],
            tls_client_key=paths["key"],
        )
    if config.scheduler_file:
        options["scheduler_file"] = _wait_for_file(os.path.expanduser(config.scheduler_file), tell)
    where = (config.address or str(config.scheduler_file)).rpartition("@")[2]
    tell(f"Connecting to the scheduler at {where}.")
    try:
        client = open_client(stack, config.address, **options)
    except Exception as error:
        raise IncompleteError(
            f"No scheduler answered at {where} ({describe_error(error.__cause__ or error)})."
            " Check that it is running, its address, and `tls` if it needs a certificate."
        ) from None
    return RunningCluster(client, "Running on its workers.", tell)


def _wait_for_file(path: str, tell: Callable[[str], None]) -> str:
    """Return the scheduler file's path once it exists. Dask itself would wait for ever, and in silence."""
    deadline = monotonic() + _MAX_WAIT_SECONDS
    if not os.path.exists(path):
        tell(f"Waiting up to {_MAX_WAIT_SECONDS:.0f} s for a scheduler to write {path}.")
    while not os.path.exists(path):
        if monotonic() > deadline:
            raise IncompleteError(f"No scheduler wrote {path}. Start it first, or correct `scheduler_file`.")
        sleep(0.2)
    return path
