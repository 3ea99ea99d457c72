"""A scheduler that someone else started. It is left running."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from time import monotonic, sleep

from distributed import Security

from simsweep.core.errors import IncompleteError, describe_error
from simsweep.execute.clusters.config import Given, Scheduler, Tls
from simsweep.execute.clusters.workers import Workers, attach

_WAIT_FOR_FILE = 60.0


def reach_scheduler(config: Scheduler | Given, tell: Callable[[str], None], stack: ExitStack) -> Workers:
    if isinstance(config, Given):
        return Workers(config.client, "Running on your Dask client.", tell)
    options = {"timeout": 15, **config.options}
    if config.tls:
        paths = {
            key: path and os.path.expanduser(path) for key, path in Tls(**config.tls).model_dump().items()
        }
        options["security"] = Security(
            True,
            tls_ca_file=paths["ca_file"],
            tls_client_cert=paths["certificate"],
            tls_client_key=paths["key"],
        )
    if config.scheduler_file:
        options["scheduler_file"] = _written(os.path.expanduser(config.scheduler_file), tell)
    where = (config.address or str(config.scheduler_file)).rpartition("@")[2]
    tell(f"Connecting to the scheduler at {where}.")
    try:
        client = attach(stack, config.address, **options)
    except Exception as error:
        raise IncompleteError(
            f"No scheduler answered at {where} ({describe_error(error.__cause__ or error)})."
            " Check that it is running,"
            " its address, and `tls` if it needs a certificate."
        ) from None
    return Workers(client, "Running on its workers.", tell)


def _written(path: str, tell: Callable[[str], None]) -> str:
    """Dask would wait for the file for ever, and in silence."""
    deadline = monotonic() + _WAIT_FOR_FILE
    if not os.path.exists(path):
        tell(f"Waiting up to {_WAIT_FOR_FILE:.0f} s for a scheduler to write {path}.")
    while not os.path.exists(path):
        if monotonic() > deadline:
            raise IncompleteError(f"No scheduler wrote {path}. Start it first, or correct `scheduler_file`.")
        sleep(0.2)
    return path
