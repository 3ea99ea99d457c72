"""Put together the caller of each estimator, from the forms that its spec asks for."""

from simsweep.fitting.calling.caller import Attempt, Caller, DataSet, StackAttempt
from simsweep.fitting.calling.incidents import Incidents
from simsweep.fitting.calling.loaded_program import LoadedProgram
from simsweep.fitting.calling.one_at_a_time import OneAtATimeCaller
from simsweep.fitting.calling.together import TogetherCaller
from simsweep.fitting.calling.vectorized import VectorizedCaller
from simsweep.fitting.returns.forms import MalformedError


def make_callers(
    loaded: LoadedProgram, incidents: Incidents, catch_errors: bool = True
) -> list[Caller[Attempt | StackAttempt]]:
    """Return the callers of a program's estimators, in the order of the study."""
    callers: list[Caller[Attempt | StackAttempt]] = []
    checked: set[tuple[int, int]] = set()
    for e, estimator in enumerate(loaded.program.estimators):
        caller: Caller[Attempt] = OneAtATimeCaller(loaded, e, incidents, catch_errors)
        if estimator.together:
            caller = TogetherCaller(caller, estimator.together, e)
        callers.append(
            VectorizedCaller(caller, loaded.marker, e, checked) if estimator.vectorized else caller
        )
    return callers


def call_directly(estimator: int, data_set: DataSet) -> object:
    """Make one fit as a run would, and return its result unread. Exceptions and warnings pass through."""
    caller = make_callers(data_set.scenario.loaded, Incidents(), catch_errors=False)[estimator]
    [attempt] = caller.call([data_set])
    if isinstance(attempt, StackAttempt):
        [attempt] = attempt.split()
    if attempt.malformed:
        raise MalformedError(attempt.malformed)
    return attempt.returned
