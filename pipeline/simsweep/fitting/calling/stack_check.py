"""Compare a vectorized call's results with single calls, on a few of its replications."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from simsweep.core.arrays import evenly_spaced
from simsweep.core.batch import SharedCallFault
from simsweep.core.result import Status
from simsweep.fitting.calling.caller import Attempt, DataSet
from simsweep.fitting.calling.checking import (
    CheckBudget,
    RepeatedDataSet,
    describe_place,
    is_repeatable,
    read_or_fail,
    row_of,
)
from simsweep.fitting.calling.differences import Difference, Yardstick, rows_differ
from simsweep.fitting.calling.stacks import Stack
from simsweep.fitting.returns.row import FitRow
from simsweep.fitting.returns.shortcuts import read_simple_stack
from simsweep.fitting.returns.vectorized import split_vectorized

#: A stack that holds one of these replications is checked whatever the budget. Later stacks are larger, and
#: likelier to hold the rare data set that changes how a library treats all of them.
_ALWAYS_CHECKED = (0, 500, 5_000, 50_000)
#: So is one that holds this replication, in the first scenarios and in one in so many of the rest.
_EARLY_REPLICATION, _FIRST_SCENARIOS, _SCENARIO_PERIOD = 50, 50, 10
#: A solver that goes on until all replications have converged moves each by less than this part of its range.
_SOLVER_ERROR = 1e-3
_ROWS_FOR_A_RANGE = 12


class StackCheck:
    """Chooses the single calls to make for one vectorized estimator, and reports what they show."""

    def __init__(
        self, name: str, concerned: tuple[str, ...], budget: CheckBudget, faults: list[SharedCallFault]
    ) -> None:
        """A finding goes to ``faults``. It is about the ``concerned``: the estimator, or its whole sweep."""
        self._name, self._concerned, self._budget, self._faults = name, concerned, budget, faults
        self._checks, self._has_cautioned, self._has_refused = 0, False, False

    def is_due(self, stack: Stack, seconds: float) -> bool:
        """Whether to check a stack whose call took ``seconds``."""
        if self._has_refused or len(stack) == 1:
            return False
        return _must_be_checked(stack) or self._budget.has_room(seconds / len(stack))

    def check(self, stack: Stack, attempt: Attempt, call: Callable[[DataSet], Attempt]) -> None:
        """Fit some data sets alone with ``call``, which must not overwrite ``attempt``. Report any fault."""
        self._checks += 1
        count = len(stack)
        is_first = self._checks == 1 and _must_be_checked(stack)  # as in the trial before a run
        if not (is_first or self._budget.has_room(attempt.seconds / count)):
            differing = list(_differing_fits(stack, attempt, [count - 1], call))
        else:
            with self._budget.spending():
                positions = self._positions_to_check(attempt, count)
                if not (is_first or self._budget.has_room(len(positions) * attempt.seconds / count)):
                    del positions[1:]
                differing = list(_differing_fits(stack, attempt, positions, call))
        if not differing:
            return
        with self._budget.spending():
            if not self._has_cautioned:  # look further, since that difference may happen to be small
                differing += _differing_fits(stack, attempt, self._positions_to_check(attempt, count), call)
            spread = evenly_spaced(np.arange(count), _ROWS_FOR_A_RANGE).tolist()
            rows = [*(among_many for _, among_many, _ in differing), *_rows_at(attempt, count, spread)]
            yardstick = Yardstick(rows, by_range=count > 3)
            found = [(yardstick.compare(many, alone), single, alone) for single, many, alone in differing]
            self._report(count, *max(found, key=lambda each: each[0].size), call)

    def _positions_to_check(self, attempt: Attempt, count: int) -> list[int]:
        """Return the last and the first position, and those of one parameter's extremes, in varying order."""
        positions = [count - 1, count // 2, 0]
        if simple := read_simple_stack(attempt.returned, count):
            table = next(values for values in simple[1].values() if values.ndim == 2)
            column = table[:, self._checks % table.shape[1]]
            positions[1:1] = [int(column.argmin()), int(column.argmax())]
        positions = list(dict.fromkeys(positions))
        first = (self._checks - 1) % len(positions)
        return positions[first:] + positions[:first]

    def _report(
        self,
        count: int,
        difference: Difference,
        single: Stack,
        alone: FitRow,
        call: Callable[[DataSet], Attempt],
    ) -> None:
        def comes_out_differently(stream: int) -> bool:
            repeated = RepeatedDataSet.of(single, stream)
            return rows_differ(alone, row_of(call(repeated), repeated))

        is_wrong = difference.size > _SOLVER_ERROR
        if self._has_cautioned and not is_wrong:
            return
        if not is_repeatable(single, lambda: not comes_out_differently(0)):
            return
        if alone.status == Status.FAILED:
            cause = "Let the function work for a stack of any size, even of one."
        elif comes_out_differently(1) or comes_out_differently(2):
            cause = (
                "It draws random numbers. Draw those of each replication from its own generator: `rng` is a"
                " list with one for each. Check too that no axis= was forgotten."
            )
        elif is_wrong:
            cause = (
                "Either an axis= was forgotten, as in data.mean(axis=1), or something is decided once for the"
                " whole call: SciPy's rank tests, for one, choose their method by whether any row has ties."
                " Decide it for each replication, or remove vectorized: true."
            )
        else:
            cause = (
                "The difference is small there, as when a search goes on until all replications have"
                " converged. For fits that do not depend on the batch, remove vectorized: true."
            )
        text = (
            f"The estimator {self._name} is vectorized, and a replication's result depends on the others in"
            f" its vectorized call: among {count} at once, the fit at {describe_place(single)}"
            f" {difference.text.rstrip('.')}. {cause}"
        )
        self._faults.append(SharedCallFault(self._concerned, text, spoils_fits=is_wrong))
        self._has_cautioned, self._has_refused = True, is_wrong


def _must_be_checked(stack: Stack) -> bool:
    first, last = stack.stacked_replications[0], stack.stacked_replications[-1]
    if any(first <= replication <= last for replication in _ALWAYS_CHECKED):
        return True
    scenario = stack.scenario.position
    if first <= _EARLY_REPLICATION <= last and (
        scenario < _FIRST_SCENARIOS or not scenario % _SCENARIO_PERIOD
    ):
        return True
    # Where an axis of the data is as long as the stack, a result along the wrong axis has the right length.
    return any(len(stack) in array.shape for array in stack.data[0].arrays)


def _differing_fits(
    stack: Stack, attempt: Attempt, positions: Sequence[int], call: Callable[[DataSet], Attempt]
) -> Iterator[tuple[Stack, FitRow, FitRow]]:
    """Yield each data set that has another result alone, with its fit among many and its fit alone."""
    for position, among_many in zip(positions, _rows_at(attempt, len(stack), positions), strict=True):
        single = stack.part(position, 1)
        alone = row_of(call(single), single)
        if alone.status <= Status.FAILED and rows_differ(among_many, alone):  # a time-out shows nothing
            yield single, among_many, alone


def _rows_at(attempt: Attempt, count: int, positions: Sequence[int]) -> list[FitRow]:
    """Read some replications' fits. Raises MalformedError unless there is a result for each replication."""
    return [read_or_fail(returned) for returned in split_vectorized(attempt.returned, count, positions)]
