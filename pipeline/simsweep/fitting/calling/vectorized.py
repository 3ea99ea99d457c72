"""The form `vectorized: true`: one call fits a stack of data sets, with the results of single calls."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from simsweep.fitting.calling.caller import Attempt, Caller, DataSet, StackAttempt
from simsweep.fitting.calling.checking import detached
from simsweep.fitting.calling.incidents import Incidents
from simsweep.fitting.calling.stack_check import StackCheck
from simsweep.fitting.calling.stacks import Stack
from simsweep.fitting.marker import REPLICATION, SIZE
from simsweep.fitting.returns.vectorized import has_one_flag_for_all

#: A stack whose call is in trouble is cut into this many, until the replications at fault stand alone.
_PARTS_PER_CUT = 8


class VectorizedCaller(Caller[Attempt | StackAttempt]):
    def __init__(self, inner: Caller[Attempt], incidents: Incidents, check: StackCheck) -> None:
        self._inner, self._incidents, self._check = inner, incidents, check

    def call(self, data_sets: Sequence[DataSet]) -> Iterator[Attempt | StackAttempt]:
        """Fit data sets that `split_by_shape` has put together.

        Each attempt must be read before the next is asked for, since a method may fill the same array again.
        """
        return self._fit(data_sets[0].compute_once(("stack", len(data_sets)), lambda: Stack.of(data_sets)))

    def _fit(self, stack: Stack) -> Iterator[Attempt | StackAttempt]:
        attempt, count = self._call_once(stack), len(stack)
        has_no_result = attempt.failure or attempt.malformed or attempt.returned is None
        if count > 1 and (has_no_result or attempt.warnings or has_one_flag_for_all(attempt.returned)):
            size = math.ceil(count / _PARTS_PER_CUT)
            for first in range(0, count, size):
                yield from self._fit(stack.part(first, size))
        elif has_no_result:
            yield attempt
        else:
            if self._check.is_due(stack, attempt.seconds):
                attempt = replace(attempt, returned=detached(attempt.returned, is_stack=True))
                self._check.check(stack, attempt, self._call_once)
                self._incidents.take_warnings()
            yield StackAttempt(attempt, count)

    def _call_once(self, stack: DataSet) -> Attempt:
        marker, replications = stack.scenario.loaded.marker, stack.stacked_replications
        marker[REPLICATION], marker[SIZE] = replications[-1], len(replications)
        self._incidents.take_warnings()  # those from reading an earlier result
        [attempt] = self._inner.call([stack])
        marker[SIZE] = 1
        return attempt
