"""The calls of a `together` method: for the whole sweep, or for one member alone."""

from dataclasses import replace

from simsweep.core.batch import DRAWING_DATA
from simsweep.fitting.calling.caller import Attempt, DataSet
from simsweep.fitting.calling.checking import detached, row_of
from simsweep.fitting.calling.incidents import Incidents
from simsweep.fitting.calling.loaded_program import LoadedProgram
from simsweep.fitting.calling.one_at_a_time import OneAtATimeCaller
from simsweep.fitting.returns.row import FitRow


class SweepCalls:
    """Calls a sweep's method for one of its estimators. A member is a position in the sweep."""

    def __init__(
        self, loaded: LoadedProgram, estimator: int, incidents: Incidents, catch_errors: bool
    ) -> None:
        self._loaded, self._estimator, self._incidents = loaded, estimator, incidents
        self._catch_errors = catch_errors
        #: The positions in the study of the sweep's estimators.
        self.sweep = loaded.program.estimators[estimator].together
        # A crash of the shared call, or of an extra call, is no member's fault. So each of the two is blamed
        # on a number that no estimator has.
        blamed_for_shared = DRAWING_DATA - 1 - 2 * self.sweep[0]
        self._blamed_for_extra = blamed_for_shared - 1
        self._shared = self._caller(blamed_for_shared, None)

    def shared(self, data_set: DataSet, *, extra: bool = False) -> Attempt:
        """Call the method for the whole sweep. It has returned a list, unless the attempt says otherwise.

        An ``extra`` call is one whose result will not be stored.
        """
        caller = self._caller(self._blamed_for_extra, None) if extra else self._shared
        [attempt] = caller.call((data_set,))
        results, size = attempt.returned, len(self.sweep)
        if not (attempt.failure or (isinstance(results, list | tuple) and len(results) == size)):
            attempt.malformed = _wrong_form(results, f"a list of {size} results, in the order of its grid")
        return attempt

    def alone(self, data_set: DataSet, member: int, *, extra: bool = False) -> Attempt:
        """Call the method with lists of one entry, and return that member's attempt."""
        blamed = self._blamed_for_extra if extra else self.sweep[member]
        [attempt] = self._caller(blamed, member).call((data_set,))
        results = attempt.returned
        if attempt.failure or not isinstance(results, list | tuple):  # one result need not be in a list
            return attempt
        if len(results) != 1:
            return replace(attempt, malformed=_wrong_form(results, "one result for a list of one value"))
        return replace(attempt, returned=results[0])

    def shares(self, shared: Attempt) -> list[Attempt]:
        """Return each member's part of a shared call. The call's time is split evenly."""
        seconds = shared.seconds / len(self.sweep)
        if shared.failure or shared.malformed:
            return [replace(shared, returned=None, seconds=seconds)] * len(self.sweep)
        return [Attempt(result, seconds, None, shared.warnings) for result in shared.returned]  # type: ignore[attr-defined]

    def detach(self, attempt: Attempt, data_set: DataSet) -> Attempt:
        """Return a member's attempt with a result that later calls cannot overwrite."""
        if attempt.returned is None or attempt.malformed:
            return attempt
        copy = replace(attempt, returned=detached(attempt.returned, bool(data_set.stacked_replications)))
        self._incidents.take_warnings()
        return copy

    def detach_all(self, shares: list[Attempt], data_set: DataSet) -> list[Attempt]:
        return [self.detach(share, data_set) for share in shares]

    def read(self, attempt: Attempt, data_set: DataSet) -> FitRow:
        """Read a member's attempt for a single data set."""
        row = row_of(attempt, data_set)
        self._incidents.take_warnings()  # those from reading a library's result are no fit's
        return row

    def allows_extra_calls(self, data_set: DataSet) -> bool:
        """Whether extra calls are safe. They are not once one has crashed or overrun on this data set."""
        place = data_set.scenario.position, data_set.replication
        incidents = self._incidents
        return incidents.allows_extra_calls and not incidents.earlier_failure(*place, self._blamed_for_extra)

    def _caller(self, blamed: int, member: int | None) -> OneAtATimeCaller:
        return OneAtATimeCaller(
            self._loaded, self._estimator, self._incidents, self._catch_errors, blamed=blamed, member=member
        )


def _wrong_form(results: object, expected: str) -> str:
    if isinstance(results, list | tuple):
        found = f"{len(results)} results"
    else:
        found = "nothing" if results is None else f"a {type(results).__name__}"
    return f"returned {found}. With together: true, it must return {expected}."
