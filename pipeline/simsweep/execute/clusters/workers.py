"""A running cluster, as the driver sees it."""

import ipaddress
from collections.abc import Callable
from contextlib import ExitStack, suppress
from time import monotonic
from typing import TYPE_CHECKING, Any

from simsweep.core.times import duration

if TYPE_CHECKING:
    from distributed import Client, SpecCluster

LOOPBACK = "127.0.0.1:0"  # for dashboards, which TLS does not cover


def is_loopback(host: str | None) -> bool:
    """Workers listen on every interface by default, which those of a scheduler on loopback need not."""
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


class Workers:
    #: Seconds after which each worker retires, if that is known.
    lifetime: float | None = None
    #: Whether their number follows the work that is left.
    is_elastic = False

    def __init__(self, client: "Client", description: str, tell: Callable[[str], None]) -> None:
        self.client, self.description, self.tell = client, description, tell
        self.dashboard: str | None = None
        with suppress(Exception):  # another's scheduler may have none
            self.dashboard = client.dashboard_link
        self._waiting_since, self._told_at, self._told = monotonic(), 0.0, ""

    def tend(self, slots: int, fits_left: int, seconds_left: float) -> None:
        """Called a few times a second. While there is no worker, say why, at changes and now and then."""
        now = monotonic()
        if slots:
            self._waiting_since, self._told = now, ""
        elif now - self._waiting_since > 4:
            reason, waited = self.why_none(), now - self._waiting_since
            if reason != self._told or now - self._told_at > min(max(30, waited / 2), 600):
                self.tell(f"No worker for {duration(waited)}: {reason}")
                self._told, self._told_at = reason, now

    def why_none(self) -> str:
        address = getattr(self.client.scheduler, "address", "its address")  # None while it reconnects
        return f"the scheduler at {address} has none. Start some with `dask worker`."

    def advice_on_lifetime(self) -> str:
        return "Give the workers a longer walltime or --lifetime"


def attach(stack: ExitStack, target: "SpecCluster | str | None", **options: Any) -> "Client":
    """A client that leaves the process's default Dask scheduler alone."""
    from distributed import Client

    client = Client(target, set_as_default=False, **options)
    close_later(stack, client)
    return client


def close_later(stack: ExitStack, thing: "Client | SpecCluster") -> None:
    """A failure to close must not hide the error that ended the run."""

    def close() -> None:
        with suppress(Exception):
            thing.close(timeout=30)

    stack.callback(close)
