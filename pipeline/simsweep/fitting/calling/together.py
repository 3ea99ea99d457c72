"""The form `together: true`: one call gives the results of all the estimators of a sweep, as a list.

Where that call fails or warns, each member is called alone, so that the trouble stays with its cause.
"""

from collections.abc import Sequence
from dataclasses import replace

from simsweep.core.result import Status
from simsweep.fitting.calling.caller import Attempt, Caller, DataSet
from simsweep.fitting.calling.differences import rows_differ
from simsweep.fitting.calling.sweep_calls import SweepCalls
from simsweep.fitting.calling.sweep_check import SweepCheck


class TogetherCaller(Caller[Attempt]):
    """Takes one estimator's attempt from the sweep's attempts, which are made once for each data set."""

    def __init__(self, calls: SweepCalls, estimator: int, check: SweepCheck) -> None:
        self._calls, self._member, self._check = calls, calls.sweep.index(estimator), check
        self._key = "together", calls.sweep[0]

    def call(self, data_sets: Sequence[DataSet]) -> list[Attempt]:
        return [self._own_attempt(data_set) for data_set in data_sets]

    def _own_attempt(self, data_set: DataSet) -> Attempt:
        return data_set.compute_once(self._key, lambda: self._attempts_of_all(data_set))[self._member]

    def _attempts_of_all(self, data_set: DataSet) -> list[Attempt]:
        calls = self._calls
        shared = calls.shared(data_set)
        shares = calls.shares(shared)
        if data_set.failure:
            return shares
        if data_set.stacked_replications:  # each member reads its share only after calls for other stacks
            shares = calls.detach_all(shares, data_set)
            if len(data_set.stacked_replications) > 1:  # VectorizedCaller cuts one in trouble down to one
                return shares
        if shared.failure or shared.malformed:
            return _stand_ins(calls, shared, data_set) or shares
        gaps = [member for member, share in enumerate(shares) if share.returned is None]
        if gaps or shared.warnings:
            shares = calls.detach_all(shares, data_set)
        if shared.warnings and calls.allows_extra_calls(data_set):
            shares = _with_own_warnings(calls, shares, data_set)
        for member in gaps:
            shares[member] = calls.detach(calls.alone(data_set, member), data_set)
        if self._check.is_due(data_set, shared.seconds) and calls.allows_extra_calls(data_set):
            shares = self._check.check(calls, data_set, shares)
        return shares


class TogetherReplayCaller(Caller[Attempt]):
    """Makes one member's fit as `TogetherCaller` does, but lets the member's own exceptions pass through."""

    def __init__(self, calls: SweepCalls, catching: SweepCalls, estimator: int) -> None:
        """``calls`` lets exceptions pass, and ``catching`` is for the calls of the other members."""
        self._calls, self._catching, self._member = calls, catching, calls.sweep.index(estimator)

    def call(self, data_sets: Sequence[DataSet]) -> list[Attempt]:
        return [self._own_attempt(data_set) for data_set in data_sets]

    def _own_attempt(self, data_set: DataSet) -> Attempt:
        calls, member = self._calls, self._member
        try:
            shared = calls.shared(data_set)
        except Exception:
            if (alone := calls.alone(data_set, member)).malformed:
                raise
            return alone
        share = calls.shares(shared)[member]
        is_missing = (
            _stand_ins(self._catching, shared, data_set) if shared.malformed else share.returned is None
        )
        return calls.alone(data_set, member) if is_missing else share


def _stand_ins(calls: SweepCalls, shared: Attempt, data_set: DataSet) -> list[Attempt] | None:
    """Return the members' single calls for a shared one without results, or None if no member is to blame."""
    alone = [calls.detach(calls.alone(data_set, member), data_set) for member in range(len(calls.sweep))]
    if shared.failure:
        repeats_it = any(each.failure == shared.failure for each in alone)
        return alone if repeats_it or not all(each.failure or each.malformed for each in alone) else None
    rows = [calls.read(each, data_set) for each in alone]
    failed = [row.status >= Status.FAILED for row in rows]
    returned_count = len(shared.returned) if isinstance(shared.returned, list | tuple) else None
    is_short = returned_count is not None and returned_count < len(alone)
    if any(failed):
        return alone if is_short or not all(failed) else None
    # A path may stop early. But a method with one result, whatever the members, has ignored its list.
    ignores_list = returned_count == 1 and not any(rows_differ(rows[0], row) for row in rows[1:])
    return alone if is_short and not ignores_list else None


def _with_own_warnings(calls: SweepCalls, shares: list[Attempt], data_set: DataSet) -> list[Attempt]:
    """Give each member the warnings that it gives alone. Its numbers stay those of the shared call.

    A member that has other numbers alone may also be the cause of a warning that no member gives alone.
    """
    warned, alone = shares[0].warnings, []
    for member, share in enumerate(shares):
        attempt = calls.alone(data_set, member, extra=True)
        alone.append((attempt, rows_differ(calls.read(share, data_set), calls.read(attempt, data_set))))
    raised = set(map(_category, warned))
    explained = {_category(text) for attempt, _ in alone for text in attempt.warnings}
    unexplained = [text for text in warned if _category(text) not in explained]

    def warnings_of(attempt: Attempt, differs: bool) -> Sequence[str]:
        if attempt.failure or attempt.malformed:
            return warned
        if not differs:
            return attempt.warnings
        return [*(text for text in attempt.warnings if _category(text) in raised), *unexplained]

    return [replace(share, warnings=warnings_of(*own)) for share, own in zip(shares, alone, strict=True)]


def _category(warning: str) -> str:
    """Return the class of a warning. The rest of its text may hold numbers that differ between calls."""
    return warning.partition(":")[0]
