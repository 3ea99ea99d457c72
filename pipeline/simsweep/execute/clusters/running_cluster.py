"""A running cluster, as the driver sees it."""

import ipaddress
from collections.abc import Callable
from contextlib import ExitStack, suppress
from time import monotonic
from typing import TYPE_CHECKING, Any

from simsweep.core.times import duration

if TYPE_CHECKING:
    from distributed import Client, SpecCluster

DASHBOARD_ADDRESS = "127.0.0.1:0"  # on loopback, because TLS does not cover dashboards


def is_loopback(host: str | None) -> bool:
    """Whether the host is a loopback address.

    Workers listen on every interface by default, which they need not do for a scheduler on such an address.
    """
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


class RunningCluster:
    """A client's connection to a Dask cluster. Some kinds of cluster have a subclass that does more."""

    #: Seconds after which each worker retires, if that is known.
    lifetime: float | None = None
    #: Whether the number of workers follows the work that is left.
    is_elastic = False

    def __init__(self, client: "Client", description: str, tell: Callable[[str], None]) -> None:
        self.client, self.description = client, description
        #: Shows the user a message.
        self.tell = tell
        self.dashboard: str | None = None
        with suppress(Exception):  # someone else's scheduler may have none
            self.dashboard = client.dashboard_link
        self._waiting_since, self._told_at, self._told_reason = monotonic(), 0.0, ""

    def monitor(self, slots: int, fits_left: int, seconds_left: float) -> None:
        """Look after the cluster. The executor calls this regularly, with the workers' threads as ``slots``.

        While there is no worker, tell the user why: whenever the reason changes, and otherwise now and then.
        """
        now = monotonic()
        if slots:
            self._waiting_since, self._told_reason = now, ""
        elif now - self._waiting_since > 4:
            reason, waited = self.why_no_worker(), now - self._waiting_since
            if reason != self._told_reason or now - self._told_at > min(max(30, waited / 2), 600):
                self.tell(f"No worker for {duration(waited)}: {reason}")
                self._told_reason, self._told_at = reason, now

    def why_no_worker(self) -> str:
        address = getattr(self.client.scheduler, "address", "its address")  # None while it reconnects
        return f"the scheduler at {address} has none. Start some with `dask worker`."

    def advice_on_lifetime(self) -> str:
        return "Give the workers a longer walltime or --lifetime"


def open_client(stack: ExitStack, target: "SpecCluster | str | None", **options: Any) -> "Client":
    """Return a client that closes with ``stack``, and that leaves Dask's default scheduler alone."""
    from distributed import Client

    client = Client(target, set_as_default=False, **options)
    close_later(stack, client)
    return client


def close_later(stack: ExitStack, resource: "Client | SpecCluster") -> None:
    """Close the resource with ``stack``. A failure to close must not hide the error that ended the run."""

    def close() -> None:
        with suppress(Exception):
            resource.close(timeout=30)

    stack.callback(close)
