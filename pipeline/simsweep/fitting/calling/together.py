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
            return self._stand_in_for(shared, data_set)
        gaps = [member for member, share in enumerate(shares) if share.returned is None]
        if gaps or shared.warnings:
            shares = calls.detach_all(shares, data_set)
        if shared.warnings and calls.allows_extra_calls(data_set):
            shares = self._with_own_warnings(shares, data_set)
        for member in gaps:
            shares[member] = self._alone(data_set, member)
        if self._check.is_due(data_set) and calls.allows_extra_calls(data_set):
            shares = self._check.check(calls, data_set, shares)
        return shares

    def _alone(self, data_set: DataSet, member: int) -> Attempt:
        return self._calls.detach(self._calls.alone(data_set, member), data_set, member)

    def _stand_in_for(self, shared: Attempt, data_set: DataSet) -> list[Attempt]:
        """Call each member alone. If that shows the fault to be the method's as a whole, all share it."""
        alone = [self._alone(data_set, member) for member in range(len(self._calls.sweep))]
        if shared.failure:
            explains_it = any(each.failure == shared.failure for each in alone)
            stands_in = explains_it or not all(each.failure or each.malformed for each in alone)
        else:
            stands_in = self._is_explained_by_members(shared, alone, data_set)
        return alone if stands_in else self._calls.shares(shared)

    def _is_explained_by_members(self, shared: Attempt, alone: list[Attempt], data_set: DataSet) -> bool:
        """Whether some members spoilt the list, or it stopped early. Otherwise the method misreads lists."""
        rows = [self._calls.read(each, data_set) for each in alone]
        failed = [row.status >= Status.FAILED for row in rows]
        results = shared.returned
        is_short = isinstance(results, list | tuple) and len(results) < len(alone)
        if any(failed):
            return is_short or not all(failed)
        return is_short and any(rows_differ(rows[0], row) for row in rows[1:])

    def _with_own_warnings(self, shares: list[Attempt], data_set: DataSet) -> list[Attempt]:
        """Give each member the warnings that it gives alone. Its numbers stay those of the shared call.

        A member that has other numbers alone may also be the cause of a warning that no member gives alone.
        """
        warned, alone = shares[0].warnings, []
        for member, share in enumerate(shares):
            attempt = self._calls.alone(data_set, member, extra=True)
            alone.append(
                (attempt, rows_differ(self._calls.read(share, data_set), self._calls.read(attempt, data_set)))
            )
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


class TogetherReplayCaller(Caller[Attempt]):
    """Makes one member's fit as `TogetherCaller` does, but lets the member's own exceptions pass through."""

    def __init__(self, calls: SweepCalls, estimator: int) -> None:
        self._calls, self._member = calls, calls.sweep.index(estimator)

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
        share, results = calls.shares(shared)[member], shared.returned
        may_be_one_members_fault = results is None or isinstance(results, list | tuple)
        return calls.alone(data_set, member) if share.returned is None and may_be_one_members_fault else share


def _category(warning: str) -> str:
    """Return the class of a warning. The rest of its text may hold numbers that differ between calls."""
    return warning.partition(":")[0]
