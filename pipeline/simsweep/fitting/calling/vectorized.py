"""The form `vectorized: true`: one call fits a stack of data sets, with the results of single calls."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from simsweep.core.agreement import numbers_agree
from simsweep.fitting.calling.caller import Attempt, Caller, DataSet, StackAttempt
from simsweep.fitting.calling.stacks import FlatData, flatten_data, stack_data
from simsweep.fitting.marker import REPLICATION, SIZE, Marker
from simsweep.fitting.returns.forms import MalformedError
from simsweep.fitting.returns.reader import read_fit

#: A stack whose call fails or warns is cut into this many, until the replications at fault stand alone.
_PARTS_PER_CUT = 8
#: A stack is compared with single calls once in each scenario. After this many such checks in a process,
#: only one scenario in `_CHECK_EVERY` has one.
_MAX_ROUTINE_CHECKS = 200
_CHECK_EVERY = 20


class _Stack(DataSet):
    """Data sets of one shape, which an estimator gets as one. ``data`` has the `FlatData` of each."""

    def __len__(self) -> int:
        return len(self.stacked_replications)

    def own_copy(self) -> object:
        return stack_data(self.data)

    def part(self, first: int, size: int) -> "_Stack":
        """Return some of the data sets as a stack. The part is kept, so that a sweep can share its call."""

        def cut() -> _Stack:
            replications = self.stacked_replications[first : first + size]
            data = self.data[first : first + size]
            return _Stack(self.scenario, replications[0], data, stacked_replications=replications)

        return self.compute_once(("part", first, size), cut)


class VectorizedCaller(Caller[Attempt | StackAttempt]):
    def __init__(
        self, inner: Caller[Attempt], marker: Marker, estimator: int, checked: set[tuple[int, int]]
    ) -> None:
        """``checked`` gathers each (scenario, estimator) that this process has compared with single calls."""
        self._inner, self._marker, self._estimator, self._checked = inner, marker, estimator, checked

    def call(self, data_sets: Sequence[DataSet]) -> Iterator[Attempt | StackAttempt]:
        """Fit data sets that `split_by_shape` has put together.

        Each attempt must be read before the next is asked for, since a method may fill the same array again.
        """
        return self._fit(data_sets[0].compute_once(("stack", len(data_sets)), lambda: _stack_of(data_sets)))

    def _fit(self, stack: _Stack) -> Iterator[Attempt | StackAttempt]:
        attempt, count = self._call_once(stack), len(stack)
        if count > 1 and (attempt.failure or attempt.warnings):
            size = math.ceil(count / _PARTS_PER_CUT)
            for first in range(0, count, size):
                yield from self._fit(stack.part(first, size))
        elif attempt.failure:
            yield attempt
        else:
            if count > 1 and self._needs_check(stack):
                self._compare_with_single_calls(stack, attempt)
            yield StackAttempt(attempt, count)

    def _call_once(self, stack: _Stack) -> Attempt:
        self._marker[REPLICATION], self._marker[SIZE] = stack.stacked_replications[-1], len(stack)
        [attempt] = self._inner.call([stack])
        self._marker[SIZE] = 1
        if attempt.malformed:
            raise MalformedError(attempt.malformed)
        return attempt

    def _needs_check(self, stack: _Stack) -> bool:
        if any(len(stack) in array.shape for array in stack.data[0].arrays):
            return True  # a result along the wrong axis would have the right length
        scenario = stack.scenario.position
        is_skipped = len(self._checked) > _MAX_ROUTINE_CHECKS and scenario % _CHECK_EVERY
        if is_skipped or (scenario, self._estimator) in self._checked:
            return False
        self._checked.add((scenario, self._estimator))
        return True

    def _compare_with_single_calls(self, stack: _Stack, attempt: Attempt) -> None:
        """Fit the first, middle and last data sets alone, and raise MalformedError if a result differs."""
        count = len(stack)
        among_many = StackAttempt(attempt, count).split()
        for k in sorted({0, count // 2, count - 1}):
            alone = self._call_once(stack.part(k, 1))
            if alone.failure:
                difference = f"works, but alone it gives {alone.failure.message}"
            else:
                difference = _difference(among_many[k], StackAttempt(alone, 1).split()[0])
            if difference:
                raise MalformedError(
                    f"is vectorized, and mixes replications: among {count} at once, replication"
                    f" {stack.stacked_replications[k]} {difference}. An axis= was probably forgotten, as in"
                    " data.mean(axis=1). If it draws random numbers, use `rng`, which is a list with a"
                    " generator for each replication."
                )


def flat_data_of(data_set: DataSet) -> FlatData:
    """Return a copy of a data set's arrays. Call this before the next draw, which may overwrite them."""
    if data_set.flat is None:
        data_set.flat = FlatData(None, []) if data_set.failure else flatten_data(data_set.data)
    return data_set.flat


def split_by_shape(data_sets: Sequence[DataSet]) -> Iterator[list[DataSet]]:
    """Yield each run of data sets that can be stacked. A data set whose model failed stands alone."""
    for _, group in itertools.groupby(
        data_sets, lambda each: each.replication if each.failure else flat_data_of(each).layout
    ):
        yield list(group)


def _stack_of(data_sets: Sequence[DataSet]) -> _Stack:
    first, replications = data_sets[0], [each.replication for each in data_sets]
    data = [flat_data_of(each) for each in data_sets]
    return _Stack(
        first.scenario, first.replication, data, failure=first.failure, stacked_replications=replications
    )


def _difference(among_many: Attempt, alone: Attempt) -> str:
    """Say how two results for one replication differ, or return "" if they agree."""
    many, one = read_fit(among_many.returned), read_fit(alone.returned)
    if many.parameters != one.parameters:
        return f"reports {len(many.parameters)} values, but alone it reports {len(one.parameters)}"
    for field in many.values.keys() & one.values.keys():
        ours, theirs = (np.atleast_1d(np.asarray(row.values[field], dtype=float)) for row in (many, one))
        for p in np.flatnonzero(~numbers_agree(ours, theirs)).tolist():
            return f"has the {field} {ours[p]:.6g} for {many.parameters[p]}, but alone it has {theirs[p]:.6g}"
    return ""
