"""Notice an estimator all of whose fits are failing."""

from collections import Counter

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.batch import BatchOutcome
from simsweep.core.errors import IncompleteError, count
from simsweep.core.result import Status
from simsweep.core.values import show_all
from simsweep.study.checked import CheckedStudy

#: An estimator that works one time in five has a chance of 1 in 800 to fail so often at first.
ENOUGH = 30


class Failures:
    def __init__(self, study: CheckedStudy, worked: Array) -> None:
        """``worked`` says, by estimator, whether the store has a fit of it that did not fail."""
        self._study, self._worked = study, worked.copy()
        self.counts = np.zeros(worked.size, dtype=int)
        self._messages: dict[int, Counter[str]] = {}
        self._example: dict[int, tuple[int, int]] = {}

    def record(self, outcome: BatchOutcome) -> None:
        for fits in outcome.fits:
            if "status" not in fits.values:
                continue
            failed = fits.values["status"] >= Status.FAILED
            self.counts[fits.estimator] += failed.sum()
            self._worked[fits.estimator] |= not failed.all()
            if not self._worked[fits.estimator]:
                self._messages.setdefault(fits.estimator, Counter()).update(
                    fits.values["message"][:ENOUGH].tolist()
                )
                self._example.setdefault(fits.estimator, (int(fits.scenario[0]), int(fits.replication[0])))

    def always_failing(self, at_least: int = ENOUGH) -> list[int]:
        return np.flatnonzero(~self._worked & (self.counts >= at_least)).tolist()

    def explain(self, estimator: int) -> str:
        scenario, replication = self._example[estimator]
        where = show_all(self._study.scenarios[scenario].shown)
        return (
            f"Every fit of {self._study.estimators[estimator].name} has failed"
            f" ({count(self.counts[estimator], 'fit')},"
            f" the first at {where + ', ' if where else ''}replication {replication}):\n"
            f"  {self._messages[estimator].most_common(1)[0][0]}"
        )

    def stop(self, estimators: list[int]) -> IncompleteError:
        advice = (
            "Stopped early. `simsweep replay` shows the traceback. Mend it and run again,"
            " or add --keep-going."
        )
        return IncompleteError("\n".join([*map(self.explain, estimators), advice]))
