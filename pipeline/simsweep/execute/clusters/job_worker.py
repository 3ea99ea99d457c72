"""The command that a batch job runs: Dask's worker, with a certificate that is not in the job's script."""

import os
import signal
import sys
import threading
from pathlib import Path
from typing import Any

#: The certificate and its key come in this environment variable, or in the file that this option names.
TLS_VARIABLE, KEY_FILE_OPTION = "SIMSWEEP_TLS", "--key-file"
_MAX_CLOSING_SECONDS = 5
_END_OF_CERTIFICATE = "-----END CERTIFICATE-----\n"


def main(arguments: list[str]) -> None:
    import dask
    from distributed.cli import dask_worker

    secret = os.environ.pop(TLS_VARIABLE, "")  # fit processes do not inherit it
    if KEY_FILE_OPTION in arguments:
        at = arguments.index(KEY_FILE_OPTION)
        secret = Path(arguments[at + 1]).read_text()
        del arguments[at : at + 2]
    certificate, end, key = secret.partition(_END_OF_CERTIFICATE)
    if not key:
        sys.exit(f"simsweep: the job did not inherit {TLS_VARIABLE}. Remove any --export=NONE or `env -i`.")
    tls: Any = {"ca-file": certificate + end, "worker.cert": certificate + end, "worker.key": key}
    dask.config.set({f"distributed.comm.tls.{name}": value for name, value in tls.items()})
    dask.config.set({"distributed.comm.require-encryption": True})
    dask_worker.main([*arguments, "--no-nanny", "--preload", "simsweep.execute.clusters.job_worker"])


def dask_setup(worker: Any) -> None:
    """Let a signal end the worker at once. Dask calls this as the worker starts.

    Without a nanny, Dask would answer a signal by cancelling its tasks, which can hang.
    """
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, signal.SIG_DFL)


def dask_teardown(worker: Any) -> None:
    """Force an exit after a few seconds. Dask calls this as the worker closes.

    The worker's event loop can hang at that point, which would keep the job alive.
    """
    timer = threading.Timer(_MAX_CLOSING_SECONDS, os._exit, [0])
    timer.daemon = True
    timer.start()


if __name__ == "__main__":
    main(sys.argv[1:])
