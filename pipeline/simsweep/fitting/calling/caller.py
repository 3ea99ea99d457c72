"""The interface for calling a method: data sets go in, and an attempt for each fit comes out.

Each form of calling is a `Caller`, and one may wrap another. choosing.py builds each estimator's caller.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from simsweep.core.result import Draw
from simsweep.fitting.calling.loaded_scenario import LoadedScenario
from simsweep.fitting.isolation.copies import private_copy
from simsweep.fitting.returns.row import FitRow
from simsweep.fitting.returns.vectorized import split_vectorized

T = TypeVar("T")


@dataclass(slots=True)  # quicker to make than a named tuple
class DataSet:
    """The data of one replication."""

    scenario: LoadedScenario
    replication: int
    data: Any
    #: The model's return value, if that was a Draw.
    draw: Draw | None = None
    #: If the model failed, the row that every estimator gets.
    failure: FitRow | None = None
    #: The warnings that the model gave.
    warnings: Sequence[str] = ()
    #: The data as `FlatData`, which can be stacked, once a vectorized estimator has needed them.
    flat: Any = None
    #: A stack of several data sets has their replications here.
    stacked_replications: Sequence[int] = ()
    _shared: dict[Hashable, Any] | None = None

    def own_copy(self) -> object:
        """Return the data for one call, which may change them. Data that cannot be copied are drawn again."""
        try:
            return private_copy(self.data)
        except Exception:
            return data_of(self.scenario.draw(self.replication)[0])

    def compute_once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Return a value that several estimators share. It is kept for as long as this data set is."""
        if self._shared is None:
            self._shared = {}
        if key not in self._shared:
            self._shared[key] = compute()
        return self._shared[key]


@dataclass(slots=True)
class Attempt:
    """How the call for one fit ended."""

    #: What the method returned, not yet read. It means nothing if there is a ``failure``.
    returned: object
    seconds: float
    failure: FitRow | None = None
    warnings: Sequence[str] = ()
    #: If the method returned something of the wrong form, the rest of a sentence "The estimator NAME ...".
    malformed: str = ""


@dataclass(slots=True)
class StackAttempt:
    """The attempts for consecutive data sets that one vectorized call has fitted without a failure.

    They stay in one piece until they are stored, since splitting them costs more than many a fit.
    """

    whole: Attempt
    size: int

    def split(self) -> list[Attempt]:
        """Return one attempt for each fit. Raises MalformedError unless there is a result for each."""
        seconds, warnings = self.whole.seconds / self.size, self.whole.warnings
        results = split_vectorized(self.whole.returned, self.size)
        return [Attempt(returned, seconds, None, warnings) for returned in results]


AttemptType = TypeVar("AttemptType", bound=Attempt | StackAttempt, covariant=True)


class Caller(Protocol[AttemptType]):
    """The way in which one estimator's method is called."""

    def call(self, data_sets: Sequence[DataSet]) -> Iterable[AttemptType]:
        """Fit data sets of one scenario, and return their attempts in the same order.

        For a vectorized method, the data sets must have one shape. Raises MalformedError if none of the
        estimator's fits can be trusted.
        """


def data_of(returned: object) -> object:
    """Return the data in what a model returned."""
    return returned.data if isinstance(returned, Draw) else returned
