"""Find out why a member of a `together` sweep has another result alone, and put that in words."""

import pickle
from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from simsweep.core.batch import SharedCallFault
from simsweep.core.result import Status
from simsweep.fitting.calling.caller import DataSet
from simsweep.fitting.calling.checking import RepeatedDataSet, describe_place, is_repeatable
from simsweep.fitting.calling.differences import Yardstick, rows_differ
from simsweep.fitting.calling.sweep_calls import SweepCalls
from simsweep.fitting.returns.row import FitRow

#: A single call matches another member's result if it is this much nearer to that than to its own member's,
#: divided by the number of members. A mere solver's error, whose size is small, must match more closely.
_MATCH, _MATCH_OF_A_SMALL_DIFFERENCE = 0.05, 1e-4
#: The same for a member that holds a later one's result, and the least difference from its own that counts.
_MATCH_OF_A_LATER_MEMBER, _MIN_OVERWRITTEN = 0.1, 1e-3
#: A method that draws random numbers is judged on so many streams. Chance then explains under 1 in a million.
_STREAMS = 6
#: Two results differ by more than their random numbers if they are this many times further apart than noise.
_BEYOND_NOISE = 3
#: A slower call is not repeated on all those streams just to look beyond the noise.
_MAX_SECONDS_TO_REPEAT = 0.1


class SweepFits:
    """A sweep's fits of one data set: from the shared call, and from single calls made on demand."""

    def __init__(self, calls: SweepCalls, data_set: DataSet, shared: list[FitRow]) -> None:
        self._calls, self.data_set, self.shared = calls, data_set, shared
        self._alone: dict[int, FitRow] = {}
        self._repeats: dict[int, SweepFits] = {}
        #: What was wrong with the form of the latest single call's result, and how long the call took.
        self.malformed, self.seconds = "", 0.0

    def alone(self, member: int) -> FitRow:
        if member not in self._alone:
            attempt = self._calls.alone(self.data_set, member, extra=True)
            self.malformed, self.seconds = attempt.malformed, attempt.seconds
            self._alone[member] = self._calls.read(attempt, self.data_set)
        return self._alone[member]

    def repeated(self, stream: int) -> "SweepFits":
        """Return the fits from new calls, with the same random numbers for ``stream`` 0, and else others."""
        if stream not in self._repeats:
            data_set = RepeatedDataSet.of(self.data_set, stream)
            shares = self._calls.shares(self._calls.shared(data_set, extra=True))
            rows = [self._calls.read(share, data_set) for share in shares]
            self._repeats[stream] = SweepFits(self._calls, data_set, rows)
        return self._repeats[stream]

    def changes_its_data(self) -> bool:
        """Whether the shared call changes the copy of the data that it gets."""
        data_set = RepeatedDataSet.of(self.data_set)
        self._calls.shared(data_set, extra=True)
        try:
            return _content(data_set.handed_out) != _content(self.data_set.own_copy())
        except Exception:  # the data cannot be pickled
            return False


def find_fault(
    fits: SweepFits, member: int, yardstick: Yardstick, names: tuple[str, ...], is_clear: bool
) -> SharedCallFault | None:
    """Return the fault behind a member's difference, if any. Unless it ``is_clear``, only a mix-up counts."""
    alone, group = fits.alone(member), names[0].partition("[")[0]
    where, difference = describe_place(fits.data_set), yardstick.compare(fits.shared[member], alone)
    if fits.malformed or (is_clear and alone.status >= Status.FAILED):
        text = (
            f"The results of {group} cannot be checked against single calls, so nothing confirms that they"
            f" are in the order of its grid: at {where}, {names[member]} {difference.text.rstrip('.')}."
            " Let the function work for lists of any length."
        )
        return SharedCallFault(names, text, spoils_fits=False)
    closeness = (_MATCH if is_clear else _MATCH_OF_A_SMALL_DIFFERENCE) / len(names)
    holder = _holder_of_result(fits, member, yardstick, closeness)
    overwritten = _overwritten_pair(fits, member, yardstick) if holder is None else None
    if holder is None and not (overwritten or is_clear):
        return None
    if not is_repeatable(fits.data_set, lambda: not _differ(fits, fits.repeated(0), member)):
        return None
    is_random = any(_differ(fits, fits.repeated(stream), member) for stream in (1, 2))
    if is_random:
        holder = _holder_of_random_result(fits, member, yardstick, closeness, holder)
    example = f"at {where}, {names[member]} {difference.text}"
    if holder is not None:
        text = (
            f"The estimator {group} returns its results in another order than its grid, so they would be"
            f" stored under the wrong members: {example}, which the shared call gave to {names[holder]}."
            " With together: true, return one result for each value, in the order given. A library may sort"
            " the values, as scikit-learn's lasso_path does."
        )
        return SharedCallFault(names, text, spoils_fits=True)
    if overwritten and not is_random:
        earlier, later = overwritten
        text = (
            f"The estimator {group} returns results that would be stored under the wrong members: at {where},"
            f" {names[earlier]} got the result of {names[later]}. A later member's fit has probably"
            " overwritten an array that the function had kept for an earlier one, as scikit-learn's"
            " warm_start does with coef_. Return a copy for each member, as in model.coef_.copy()."
        )
        return SharedCallFault(names, text, spoils_fits=True)
    if not is_clear:
        return None
    text = (
        f"The fits of {group} differ from single calls, and depend on the other members of its sweep and on"
        f" their order: {example}. {_explain_dependence(fits, is_random)} Where the shared call fails, single"
        " calls stand in for it."
    )
    return SharedCallFault(names, text, spoils_fits=False)


def _explain_dependence(fits: SweepFits, is_random: bool) -> str:
    if fits.changes_its_data():
        return (
            "The function changes its data in place, and with together: true all members get the same copy."
            " Let each member work on its own."
        )
    if not any(rows_differ(fits.shared[0], row) for row in fits.shared[1:]):
        return (
            "All members got the same result there, as when the function fills one array or dictionary for"
            " all of them. Make a new one for each, or remove together: true."
        )
    if is_random:
        return (
            "With together: true, the members draw in turn from one generator, so single calls cannot confirm"
            " that the results are in the order of the grid. Give each member copy.deepcopy(rng), or remove"
            " together: true."
        )
    return (
        "A member may start from another's solution, or use the whole list. Unless you intend that, check"
        " that the results are in the order of the grid, or remove together: true."
    )


def _differ(one: SweepFits, other: SweepFits, member: int) -> bool:
    return any(map(rows_differ, one.shared, other.shared)) or rows_differ(
        one.alone(member), other.alone(member)
    )


def _holder_of_result(fits: SweepFits, member: int, yardstick: Yardstick, closeness: float) -> int | None:
    """Return the member that got this member's result, if some members have exchanged their results."""

    def distance(called: int, holder: int) -> float:
        is_usable = fits.alone(called).status < Status.FAILED
        return yardstick.compare(fits.shared[holder], fits.alone(called)).size if is_usable else 1.0

    limit = closeness * min(distance(member, member), 1.0)
    return _first_in_cycle(member, len(fits.shared), lambda *pair: distance(*pair) < limit)


def _holder_of_random_result(
    fits: SweepFits, member: int, yardstick: Yardstick, closeness: float, suspect: int | None
) -> int | None:
    """Do the same for a method that draws random numbers, where ``suspect`` may have matched by chance."""
    streams = range(_STREAMS)
    if suspect is not None and all(
        _holder_of_result(fits.repeated(stream), member, yardstick, closeness) is not None
        for stream in streams
    ):
        return suspect
    if fits.seconds > _MAX_SECONDS_TO_REPEAT:
        return None
    repeats = [fits.repeated(stream) for stream in streams]

    def distances(called: int, holder: int) -> Sequence[float]:
        pairs = product(repeats, repeats)
        return [yardstick.compare(one.shared[holder], other.alone(called)).size for one, other in pairs]

    limit = min(*distances(member, member), 1.0) / _BEYOND_NOISE
    return _first_in_cycle(member, len(fits.shared), lambda *pair: 0 < max(distances(*pair)) < limit)


def _overwritten_pair(fits: SweepFits, member: int, yardstick: Yardstick) -> tuple[int, int] | None:
    """Return a member whose vector is that of a later member, and the later one.

    A single number shows no such thing, since an adjusted p-value, say, may rightly equal another member's.
    """

    def distance(holder: int, called: int) -> float:
        return yardstick.compare(fits.shared[holder], fits.alone(called)).size

    last = len(fits.shared) - 1
    if distance(member, member) < _MIN_OVERWRITTEN:
        return None
    for earlier in dict.fromkeys([member, 0]):
        numbers = np.asarray(fits.shared[earlier].values.get("estimate", ()))
        if earlier == last or np.count_nonzero(np.nan_to_num(numbers) % 1) < 2:
            continue
        own = min(distance(earlier, earlier), 1.0)
        limit = _MATCH_OF_A_LATER_MEMBER * own
        # A warm start can explain a difference of any member but the first, unless all have moved up by one.
        if own >= _MIN_OVERWRITTEN and (earlier == 0 or distance(earlier - 1, earlier) < limit):
            for later in (earlier + 1, last):
                if distance(earlier, later) < limit:
                    return earlier, later
    return None


def _first_in_cycle(start: int, size: int, holds_result: Callable[[int, int], bool]) -> int | None:
    """Follow each member's result to the members that hold it. If that leads back, return the first step.

    One match alone shows no mix-up: halving each level, say, may turn one member into another.
    """
    first_steps = {
        holder: holder for holder in range(size) if holder != start and holds_result(start, holder)
    }
    queue = list(first_steps)
    for called in queue:
        if holds_result(called, start):
            return first_steps[called]
        for holder in range(size):
            if holder not in first_steps and holder != start and holds_result(called, holder):
                first_steps[holder] = first_steps[called]
                queue.append(holder)
    return None


def _content(data: object) -> object:
    """Return something that is equal for equal data. A DataFrame's pickle also shows how it was used."""
    if isinstance(data, tuple | list):
        return [_content(part) for part in data]
    if isinstance(data, dict) or hasattr(data, "iloc"):
        return [(key, _content(getattr(part, "values", part))) for key, part in data.items()]  # type: ignore[attr-defined]
    return pickle.dumps(data)
