"""Notice an estimator all of whose fits are failing."""

from collections import Counter

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.batch import BatchOutcome
from simsweep.core.errors import IncompleteError, count
from simsweep.core.result import Status
from simsweep.core.values import show_all
from simsweep.study.checked import CheckedStudy

#: An estimator that works one time in five has a chance of 1 in 800 of starting with so many failures.
_MIN_FAILURES_TO_STOP = 30


class FailureTally:
    def __init__(self, study: CheckedStudy, worked: Array) -> None:
        """``worked`` says, by estimator, whether the store has a fit of it that did not fail."""
        self._study, self._worked = study, worked.copy()
        self.counts = np.zeros(worked.size, dtype=int)
        self._messages: dict[int, Counter[str]] = {}
        self._first_failure: dict[int, tuple[int, int]] = {}

    def record(self, outcome: BatchOutcome) -> None:
        for fits in outcome.fits:
            if "status" not in fits.values:
                continue
            failed = fits.values["status"] >= Status.FAILED
            self.counts[fits.estimator] += failed.sum()
            self._worked[fits.estimator] |= not failed.all()
            if not self._worked[fits.estimator]:
                self._messages.setdefault(fits.estimator, Counter()).update(
                    fits.values["message"][:_MIN_FAILURES_TO_STOP].tolist()
                )
                first = int(fits.scenario[0]), int(fits.replication[0])
                self._first_failure.setdefault(fits.estimator, first)

    def always_failing(self, min_failures: int = _MIN_FAILURES_TO_STOP) -> list[int]:
        """Return the estimators that have never worked, and have failed so often."""
        return np.flatnonzero(~self._worked & (self.counts >= min_failures)).tolist()

    def explain(self, estimator: int) -> str:
        scenario, replication = self._first_failure[estimator]
        where = show_all(self._study.scenarios[scenario].shown)
        return (
            f"Every fit of {self._study.estimators[estimator].name} has failed"
            f" ({count(self.counts[estimator], 'fit')},"
            f" the first at {where + ', ' if where else ''}replication {replication}):\n"
            f"  {self._messages[estimator].most_common(1)[0][0]}"
        )

    def stopped_early_error(self, estimators: list[int]) -> IncompleteError:
        advice = (
            "Stopped early. `simsweep replay` shows the traceback. Fix it and run again, or add --keep-going."
        )
        return IncompleteError("\n".join([*map(self.explain, estimators), advice]))
