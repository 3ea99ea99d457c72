"""The warnings that a call raises, and the crashes of earlier attempts at it."""

from collections.abc import Sequence

from simsweep.core.batch import FitIndex
from simsweep.fitting.returns.row import FitRow

_MAX_WARNINGS = 5  # of one call


class Incidents:
    def __init__(self) -> None:
        #: The warnings since the last `take_warnings`. The process sends them here through `keep_warning`.
        self.warnings: list[str] = []
        #: The calls of this batch in which an earlier process crashed or overran. Each has the row that its
        #: fit gets, or None if it is to be tried again.
        self.earlier_failures: dict[FitIndex, FitRow | None] = {}

    def keep_warning(self, message: object, category: type, *place: object, **more: object) -> None:
        """Keep a warning. This has the arguments of `warnings.showwarning`."""
        text = f"{category.__name__}: {message}"
        if category is not ResourceWarning and text not in self.warnings:
            self.warnings.append(text)
            del self.warnings[_MAX_WARNINGS:]

    def take_warnings(self) -> Sequence[str]:
        taken, self.warnings = self.warnings, []
        return taken

    def earlier_failure(self, scenario: int, replication: int, estimators: Sequence[int]) -> FitRow | None:
        """Return the row for a call that must not be made again. One call may serve several estimators."""
        rows = (self.earlier_failures.get((scenario, replication, e)) for e in estimators)
        return next(filter(None, rows), None)
