"""One fit's status and values, between the call that gave them and the arrays that go to the store."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from simsweep.core.result import Status

#: A store keeps this many characters of a fit's message.
MAX_MESSAGE_LENGTH = 2000


class FitRow(NamedTuple):
    status: Status
    message: str = ""
    parameters: tuple[str, ...] = ()
    #: By field, a list or an array with one entry per parameter, or one number for a field of the whole fit.
    values: Mapping[str, Any] = {}
    #: The JSON text of the labels of its labelled vectors, or "".
    labels: str = ""
    #: The JSON text of the shapes of its estimates that are not all finite, or are empty, or "".
    shapes: str = ""


def timed_out_row(timeout: float) -> FitRow:
    return FitRow(Status.TIMED_OUT, f"took longer than the timeout of {timeout:g} s")
