"""The usual form of calling: one call of the method for each data set. The other forms wrap this one."""

import math
from collections.abc import Sequence

from simsweep.code.python.tracebacks import describe_with_place
from simsweep.core.result import Status
from simsweep.fitting.calling.caller import Attempt, Caller, DataSet
from simsweep.fitting.calling.incidents import Incidents
from simsweep.fitting.calling.loaded_program import LoadedProgram
from simsweep.fitting.marker import ESTIMATOR
from simsweep.fitting.returns.row import FitRow, timed_out_row


class OneAtATimeCaller(Caller[Attempt]):
    def __init__(
        self,
        loaded: LoadedProgram,
        estimator: int,
        incidents: Incidents,
        catch_errors: bool,
        *,
        blamed: int | None = None,
        member: int | None = None,
    ) -> None:
        """Without ``catch_errors``, the method's exceptions pass through, and no time-out applies.

        A crash is recorded under ``blamed``, by default the estimator. With ``member``, a position in a
        `together` sweep, the method gets only that member's options.
        """
        self._loaded, self._estimator, self._incidents = loaded, estimator, incidents
        self._caught = BaseException if catch_errors else ()
        self._timeout = loaded.program.timeout if catch_errors else None
        self._blamed, self._member = estimator if blamed is None else blamed, member

    def call(self, data_sets: Sequence[DataSet]) -> list[Attempt]:
        loaded, incidents, attempts = self._loaded, self._incidents, []
        for data_set in data_sets:
            scenario, failure = data_set.scenario, data_set.failure
            if incidents.earlier_failures and not failure:
                failure = incidents.earlier_failure(scenario.position, data_set.replication, self._blamed)
            if failure:
                attempts.append(Attempt(None, math.nan, failure))
                continue
            loaded.marker[ESTIMATOR] = self._blamed
            try:
                returned = scenario.estimate(
                    self._estimator,
                    data_set.replication,
                    data_set.own_copy,
                    data_set.stacked_replications,
                    self._member,
                )
            except self._caught as error:
                returned, failure = None, FitRow(Status.FAILED, describe_with_place(error))
            if self._timeout and loaded.seconds > self._timeout:
                failure = timed_out_row(self._timeout)
            warnings = incidents.take_warnings() if incidents.warnings else ()
            attempts.append(Attempt(returned, loaded.seconds, failure, warnings))
        return attempts
