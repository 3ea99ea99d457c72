"""What an estimator returns when a dictionary of estimates is not enough."""

from collections.abc import Collection, Mapping
from dataclasses import KW_ONLY, dataclass, field
from enum import IntEnum
from typing import Any


@dataclass(frozen=True)
class Result:
    """The outcome of one fit. Each mapping goes from a parameter's name to a number or a vector.

    ``interval`` holds ``(lower, upper)`` pairs, and may stand without an estimate. ``on_bound`` names
    the parameters whose estimate lies on a bound. ``message`` is stored with the fit.
    """

    estimate: Mapping[str, Any] = field(default_factory=dict)
    std_error: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    interval: Mapping[str, Any] = field(default_factory=dict)
    converged: bool = True
    on_bound: Collection[str] = ()
    message: str = ""


class Status(IntEnum):
    """How a fit ended. The numbers are part of the store format."""

    PENDING = 0
    OK = 1
    NOT_CONVERGED = 2
    FAILED = 3
    TIMED_OUT = 4
    CRASHED = 5

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")
