"""Put together the caller of each estimator, from the forms that its spec asks for."""

from simsweep.core.batch import SharedCallFault
from simsweep.fitting.calling.caller import Attempt, Caller, DataSet, StackAttempt
from simsweep.fitting.calling.checking import CheckBudget
from simsweep.fitting.calling.incidents import Incidents
from simsweep.fitting.calling.loaded_program import LoadedProgram
from simsweep.fitting.calling.one_at_a_time import OneAtATimeCaller
from simsweep.fitting.calling.stack_check import StackCheck
from simsweep.fitting.calling.stacks import Stack
from simsweep.fitting.calling.sweep_calls import SweepCalls
from simsweep.fitting.calling.sweep_check import SweepCheck
from simsweep.fitting.calling.together import TogetherCaller, TogetherReplayCaller
from simsweep.fitting.calling.vectorized import VectorizedCaller
from simsweep.fitting.returns.forms import MalformedError


def make_callers(
    loaded: LoadedProgram, incidents: Incidents, faults: list[SharedCallFault]
) -> list[Caller[Attempt | StackAttempt]]:
    """Return the callers of a program's estimators, in the order of the study. Checks add to ``faults``."""
    estimators = loaded.program.estimators
    sweeps = {estimator.together for estimator in estimators if estimator.together}
    checks = len(sweeps) + sum(estimator.vectorized for estimator in estimators)
    names = {sweep: tuple(estimators[e].name for e in sweep) for sweep in sweeps}
    sweep_checks = {
        sweep: SweepCheck(names[sweep], _swept_lists(loaded, sweep), CheckBudget(checks), faults)
        for sweep in sweeps
    }
    callers: list[Caller[Attempt | StackAttempt]] = []
    for e, estimator in enumerate(estimators):
        caller: Caller[Attempt] = OneAtATimeCaller(loaded, e, incidents, catch_errors=True)
        if sweep := estimator.together:
            caller = TogetherCaller(
                SweepCalls(loaded, e, incidents, catch_errors=True), e, sweep_checks[sweep]
            )
        if estimator.vectorized:
            concerned = names.get(sweep, (estimator.name,))
            check = StackCheck(estimator.name, concerned, CheckBudget(checks), faults)
            callers.append(VectorizedCaller(caller, incidents, check))
        else:
            callers.append(caller)
    return callers


def call_directly(estimator: int, data_set: DataSet) -> object:
    """Make one fit as a run would, and return its result unread. Exceptions and warnings pass through."""
    loaded, incidents = data_set.scenario.loaded, Incidents()
    calling = loaded.program.estimators[estimator]
    caller: Caller[Attempt] = OneAtATimeCaller(loaded, estimator, incidents, catch_errors=False)
    if calling.together:
        passing = SweepCalls(loaded, estimator, incidents, catch_errors=False)
        catching = SweepCalls(loaded, estimator, incidents, catch_errors=True)
        caller = TogetherReplayCaller(passing, catching, estimator)
    [attempt] = caller.call([Stack.of([data_set]) if calling.vectorized else data_set])
    if attempt.malformed:
        raise MalformedError(attempt.malformed)
    return StackAttempt(attempt, 1).split()[0].returned if calling.vectorized else attempt.returned


def _swept_lists(loaded: LoadedProgram, sweep: tuple[int, ...]) -> list[object]:
    """Return the list of values that a `together` method gets for each of its swept options."""
    for block in loaded.program.blocks:
        for e in sweep:
            if (call := block.estimators.get(e)) and call.options:
                return [loaded.unpack(call.options)[name] for name in loaded.program.estimators[e].swept]
    return []
