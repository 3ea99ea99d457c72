"""The form `together: true`: one call gives the results of all the estimators of a sweep, as a list."""

from collections.abc import Sequence
from dataclasses import replace

from simsweep.fitting.calling.caller import Attempt, Caller, DataSet


class TogetherCaller(Caller[Attempt]):
    """Takes one estimator's result from the sweep's call, which is made once for each data set."""

    def __init__(self, inner: Caller[Attempt], sweep: tuple[int, ...], estimator: int) -> None:
        """``sweep`` has the positions in the study of all the sweep's estimators."""
        self._inner, self._size, self._position = inner, len(sweep), sweep.index(estimator)
        self._key = "together", sweep[0]

    def call(self, data_sets: Sequence[DataSet]) -> list[Attempt]:
        return [self._own_share(data_set) for data_set in data_sets]

    def _own_share(self, data_set: DataSet) -> Attempt:
        [shared] = data_set.compute_once(self._key, lambda: [*self._inner.call((data_set,))])
        results, seconds = shared.returned, shared.seconds / self._size
        if shared.failure:
            return replace(shared, seconds=seconds)
        if not isinstance(results, list | tuple):
            found = f"a {type(results).__name__}"
        elif len(results) != self._size:
            found = f"{len(results)} results"
        else:
            return Attempt(results[self._position], seconds, None, shared.warnings)
        problem = (
            f"returned {found}. With together: true, it must return a list of {self._size} results,"
            " in the order of its grid."
        )
        return Attempt(None, seconds, None, shared.warnings, malformed=problem)
