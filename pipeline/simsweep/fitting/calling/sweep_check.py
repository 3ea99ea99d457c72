"""Compare a `together` sweep's results with single calls of its members, on a few data sets."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Iterator, Sequence
from contextlib import nullcontext, suppress
from itertools import product
from typing import Any

import numpy as np

from simsweep.core.batch import SharedCallFault
from simsweep.core.result import Status
from simsweep.fitting.calling.caller import Attempt, DataSet
from simsweep.fitting.calling.checking import CheckBudget
from simsweep.fitting.calling.differences import Yardstick
from simsweep.fitting.calling.sweep_calls import SweepCalls
from simsweep.fitting.calling.sweep_faults import SweepFits, find_fault
from simsweep.fitting.returns.row import FitRow

#: One member is called alone on one data set in so many: always, and while the budget has room.
#: The first must be a multiple of the second.
_ROUTINE_PERIOD = 64
_SPARE_TIME_PERIOD = 8
#: Comparing costs more than a quicker call does, so there the budget alone decides. It pays for many.
_MIN_SECONDS_FOR_ROUTINE = 0.002
#: Whatever the budget, each scenario pays for so many calls of members that are still unconfirmed.
_CALLS_PER_SCENARIO = 2
#: Members that never differ are suspect too. So they are called alone after so many such data sets.
_CHECKED_WHILE_ALL_ALIKE = (2, 6, 18)
#: A warm start moves a solver's result a little. A difference is more than that if it passes the first
#: fraction of the number's scale, or the second in several checks running.
_CLEAR_DIFFERENCE = 0.05
_SMALL_DIFFERENCE = 0.01
_CHECKS_RUNNING = 3
#: A single call tells its member from another if it is this many times nearer to its own member's result.
_TELLS_APART = 10
#: Once so many of a scenario's data sets were checked, a number's scale is its range over them.
_DATA_SETS_FOR_A_RANGE = 4


class SweepCheck:
    """Chooses the single calls to make for one sweep in this process, and reports what they show.

    Results under the wrong member show only on a data set on which those members differ. So a member is
    called alone on the first data set on which it differs from one that it has not yet been told from.
    """

    def __init__(
        self, names: Sequence[str], lists: Sequence[Any], budget: CheckBudget, faults: list[SharedCallFault]
    ) -> None:
        """``names`` are the members', and ``lists`` the swept values. A finding goes to ``faults``."""
        self._names, self._budget, self._faults = tuple(names), budget, faults
        self._order = _members_in_checking_order(len(names), lists)
        #: By member, the others whose results it might still have. None until it has been called alone.
        self._rivals: dict[int, set[int] | None] = dict.fromkeys(self._order)
        #: The scenarios whose first check waits for a data set on which the members differ.
        self._waiting: set[int] = set()
        self._free_calls, self._routine_checks, self._times_all_alike = 0, 0, 0
        #: Whether a fault was reported, or the sweep has one member, whose shared call is a single one.
        self._is_settled = len(names) == 1
        self._small_differences: Counter[int] = Counter()
        #: The scenario of the latest checks, and its members' rows in each.
        self._scenario, self._recent = -1, deque[list[FitRow]](maxlen=2 * _DATA_SETS_FOR_A_RANGE)
        self._yardstick = Yardstick()

    def is_due(self, data_set: DataSet, seconds: float) -> bool:
        """Whether `check` should see a data set whose call took ``seconds``. This must be quick."""
        if self._is_settled:
            return False
        if data_set.replication == 0:
            return True
        if _is_one_in(_SPARE_TIME_PERIOD, data_set):
            return _is_routine(data_set, seconds) or self._budget.has_room()
        return bool(self._rivals or self._waiting) and self._budget.has_room()

    def check(self, calls: SweepCalls, data_set: DataSet, shares: list[Attempt]) -> list[Attempt]:
        """Call some members alone, and report any fault. Return the shares, copied if calls were made."""
        with self._budget.spending():
            fits = SweepFits(calls, data_set, [calls.read(share, data_set) for share in shares])
            alike = _members_alike(fits.shared)
        seconds = sum(share.seconds for share in shares)  # a single call hardly takes longer
        for k, (member, is_free) in enumerate(self._members_to_call(data_set, alike, seconds)):
            with nullcontext() if is_free else self._budget.spending():
                if k == 0:
                    shares = calls.detach_all(shares, data_set)
                fault = self._check_member(fits, member, alike)
            if fault:
                self._faults.append(fault)
                self._is_settled = True
                break
        return shares

    def _members_to_call(
        self, data_set: DataSet, alike: list[set[int]], seconds: float
    ) -> Iterator[tuple[int, bool]]:
        """Yield the members to call alone, each with whether its call is outside the budget."""
        scenario, all_alike = data_set.scenario.position, len(alike[0]) == len(alike)
        routine = None
        if data_set.replication == 0 or (scenario in self._waiting and not all_alike):
            self._free_calls = _CALLS_PER_SCENARIO
            (self._waiting.add if all_alike else self._waiting.discard)(scenario)
            # The last member follows all the others. But one that is stored for all is usually the last.
            routine = 0 if all_alike else len(alike) - 1
            yield routine, True
        elif (is_free := _is_routine(data_set, seconds)) or (
            _is_one_in(_SPARE_TIME_PERIOD, data_set) and self._budget.has_room(seconds)
        ):
            routine = self._order[self._routine_checks % len(alike)]
            self._routine_checks += 1
            yield routine, is_free
        if all_alike and len(self._rivals) == len(alike):
            self._times_all_alike += 1
            if self._times_all_alike in _CHECKED_WHILE_ALL_ALIKE:
                yield from [(0, True), (len(alike) - 1, True)]
        for member in [] if all_alike else list(self._rivals):
            if member == routine or not self._is_worth_a_call(member, alike[member]):
                continue
            if self._free_calls:
                self._free_calls -= 1
                yield member, True
            elif self._budget.has_room(seconds):
                yield member, False

    def _is_worth_a_call(self, member: int, alike: set[int]) -> bool:
        rivals = self._rivals.get(member, set())
        return rivals is None or not rivals <= alike

    def _check_member(self, fits: SweepFits, member: int, alike: list[set[int]]) -> SharedCallFault | None:
        yardstick, alone = self._yardstick_for(fits), fits.alone(member)
        size = yardstick.compare(fits.shared[member], alone).size
        self._small_differences[member] = (
            self._small_differences[member] + 1 if size > _SMALL_DIFFERENCE else 0
        )
        # A cold start may fail, or select another variable, now and then. That has an infinite size.
        is_clear = (
            _CLEAR_DIFFERENCE < size < math.inf
            or self._small_differences[member] >= _CHECKS_RUNNING
            or fits.shared[member].status >= Status.FAILED > alone.status
        )
        if size and (fault := find_fault(fits, member, yardstick, self._names, is_clear)):
            return fault
        if size > _SMALL_DIFFERENCE:
            self._rivals[member] = None  # so that the next data set settles it
        elif size and member in self._rivals:
            rivals = self._rivals[member] or range(len(alike))
            near = {m for m in rivals if yardstick.compare(fits.shared[m], alone).size < _TELLS_APART * size}
            self._keep_rivals(member, near)
        else:
            self._keep_rivals(member, alike[member])
        return None

    def _keep_rivals(self, member: int, indistinct: set[int]) -> None:
        """Record that the member was told from all others but these. The others were thereby told from it."""
        before = self._rivals.get(member, set())
        self._rivals[member] = (indistinct if before is None else before & indistinct) - {member}
        for other, rivals in list(self._rivals.items()):
            if rivals and other not in indistinct:
                rivals.discard(member)
            if rivals is not None and not rivals:
                del self._rivals[other]

    def _yardstick_for(self, fits: SweepFits) -> Yardstick:
        if self._scenario != fits.data_set.scenario.position:
            self._scenario = fits.data_set.scenario.position
            self._recent.clear()
        if not self._recent or self._recent[-1] is not fits.shared:
            self._recent.append(fits.shared)
            rows = [row for shared in self._recent for row in shared]
            self._yardstick = Yardstick(rows, by_range=len(self._recent) >= _DATA_SETS_FOR_A_RANGE)
        return self._yardstick


def _is_routine(data_set: DataSet, seconds: float) -> bool:
    return seconds >= _MIN_SECONDS_FOR_ROUTINE and _is_one_in(_ROUTINE_PERIOD, data_set)


def _is_one_in(period: int, data_set: DataSet) -> bool:
    """Whether a data set is among one in ``period``, which start at another replication in each scenario."""
    return (data_set.replication + 3 * data_set.scenario.position + 3) % period == 0


def _members_alike(rows: list[FitRow]) -> list[set[int]]:
    """Return for each member the members that have the same numbers, itself included."""
    by_numbers: dict[Hashable, set[int]] = defaultdict(set)
    groups = []
    for member, row in enumerate(rows):
        numbers = b"".join(np.asarray(values, dtype=float).tobytes() for values in row.values.values())
        groups.append(by_numbers[row.labels, numbers])
        groups[-1].add(member)
    return groups


def _members_in_checking_order(size: int, lists: Sequence[Any]) -> list[int]:
    """Return the members, starting with one that each way of sorting an option's values would move."""
    moved = []
    for values, descending in product(lists, (True, False)):
        with suppress(TypeError, ValueError):  # the values have no order
            places = sorted(range(size), key=values.__getitem__, reverse=descending)
            moved += [member for member, place in enumerate(places) if member != place][:1]
    return list(dict.fromkeys([*moved, *range(size)]))
