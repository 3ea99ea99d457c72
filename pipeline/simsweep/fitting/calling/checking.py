"""The tools that the checks of `together` and of `vectorized` have in common.

A check makes extra calls and reports faults. It never changes a fit, so it may depend on the clock.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from time import monotonic
from typing import Any

from simsweep.core.errors import describe_error
from simsweep.core.global_streams import GlobalStreamsSnapshot
from simsweep.core.result import Status
from simsweep.core.values import show_all
from simsweep.fitting.calling.caller import Attempt, DataSet
from simsweep.fitting.isolation.copies import private_copy
from simsweep.fitting.returns.forms import MalformedError
from simsweep.fitting.returns.libraries import as_result
from simsweep.fitting.returns.reader import read_fit
from simsweep.fitting.returns.row import FitRow
from simsweep.fitting.returns.shortcuts import is_dictionary_of_floats
from simsweep.fitting.returns.vectorized import split_vectorized

#: Beyond the checks that are always made, those of one process may take these seconds, and this share.
_FREE_SECONDS = 0.1
_SHARE_OF_TIME = 0.015


class CheckBudget:
    """The time that one method's optional checks may take, where ``methods`` have shared calls."""

    def __init__(self, methods: int) -> None:
        self._methods, self._began, self._spent = methods, monotonic(), 0.0

    def has_room(self, seconds: float = 0.0) -> bool:
        earned = _FREE_SECONDS + _SHARE_OF_TIME * (monotonic() - self._began)
        return (self._spent + seconds) * self._methods < earned

    @contextmanager
    def spending(self) -> Iterator[None]:
        began = monotonic()
        try:
            yield
        finally:
            self._spent += monotonic() - began


class RepeatedDataSet(DataSet):
    """A single data set for a new call, which reuses no shared result. ``data`` has the original."""

    #: The copy that the latest call got.
    handed_out: object = None

    @classmethod
    def of(cls, original: DataSet, stream: int = 0) -> "RepeatedDataSet":
        """With a ``stream`` above 0, the method gets the random numbers of a later replication."""
        replication = original.replication + stream
        stacked = [replication] if original.stacked_replications else ()
        return cls(original.scenario, replication, original, stacked_replications=stacked)

    def own_copy(self) -> object:
        self.handed_out = self.data.own_copy()
        return self.handed_out


def detached(returned: Any, is_stack: bool) -> object:
    """Return a copy of one estimator's result, since a method may fill the same array in its next call."""

    def copy(one: object, vectorized: bool) -> object:
        if is_dictionary_of_floats(one):
            return dict(one)  # type: ignore[call-overload]
        with suppress(Exception):  # the reader will say what is wrong with it
            one = result = as_result(one, vectorized=vectorized)
            with suppress(Exception):  # not every fitted object can be copied
                return private_copy(result)
            return private_copy(result, shared=[result.fitted])
        return one

    if is_stack and isinstance(returned, list):
        return [copy(one, vectorized=False) for one in returned]
    return copy(returned, vectorized=is_stack)


def row_of(attempt: Attempt, data_set: DataSet) -> FitRow:
    """Read the attempt for a single data set, which may be a stack of one. An unreadable one has failed."""
    if attempt.failure or attempt.malformed:
        return attempt.failure or FitRow(Status.FAILED, f"it {attempt.malformed}")
    return read_or_fail(attempt.returned, is_stack=bool(data_set.stacked_replications))


def read_or_fail(returned: object, is_stack: bool = False) -> FitRow:
    """Read one fit's result, or that of a stack of one. If it is unreadable, return a failed row."""
    try:
        return read_fit(split_vectorized(returned, 1)[0] if is_stack else returned)
    except MalformedError as error:
        return FitRow(Status.FAILED, f"it {error}")
    except Exception as error:
        return FitRow(Status.FAILED, describe_error(error))


def is_repeatable(data_set: DataSet, comes_out_the_same: Callable[[], bool]) -> bool:
    """Whether a difference can be the shared call's fault, given a function that repeats the calls.

    It cannot if they never repeat, which the end of the run reports. Nor if they drew from a global stream
    that was not being seeded: the batch is then done again, and until then two calls agree only by chance.
    """
    streams = GlobalStreamsSnapshot()
    return comes_out_the_same() and (data_set.scenario.loaded.seeds_globals or not streams.has_moved())


def describe_place(data_set: DataSet) -> str:
    """Name a single data set, as in "n=20, replication 3"."""
    factors = {k: v for k, v in data_set.scenario.factors.items() if isinstance(v, int | float | str)}
    return ", ".join(filter(None, [show_all(factors), f"replication {data_set.replication}"]))
