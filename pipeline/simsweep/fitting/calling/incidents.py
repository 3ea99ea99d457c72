"""The warnings that a call raises, and the crashes of earlier attempts at it."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any

from simsweep.core.batch import FitIndex
from simsweep.core.result import Status
from simsweep.fitting.calling.filtered_warnings import is_silenced_by_its_library, overhearing
from simsweep.fitting.returns.convergence import (
    ConvergenceFailure,
    says_not_converged,
    withdraws_last_failure,
)
from simsweep.fitting.returns.foreign_objects import library_of_class
from simsweep.fitting.returns.row import MAX_MESSAGE_LENGTH, FitRow

_MAX_WARNINGS = 5  # of one call, and as many again that say that it did not converge
#: A fit's own message is cut to no less than this, to make room for its warnings.
_MIN_OWN_MESSAGE_LENGTH = 1000

_is_dropping = ContextVar("whether warnings are dropped", default=False)


class Incidents:
    def __init__(self) -> None:
        #: The warnings since the last `take_warnings`. They come here while the process is `listening`.
        self.warnings: list[str] = []
        #: The calls of this batch in which an earlier process crashed or overran. Each has the row that its
        #: fit gets, or None if it is to be tried again.
        self.earlier_failures: dict[FitIndex, FitRow | None] = {}
        #: False in the user's own process, which a call that no fit process has tried might crash.
        self.allows_extra_calls = True
        self._latest_failure: ConvergenceFailure | None = None
        self._was_shown = False

    @contextmanager
    def listening(self, also_show: bool = False) -> Iterator[None]:
        """Keep the warnings that would be shown, and those on convergence even if a filter hides them."""
        show = warnings.showwarning

        def keep_and_show(*arguments: Any, **options: Any) -> None:
            self.keep_warning(*arguments, **options)
            show(*arguments, **options)

        warnings.showwarning = keep_and_show if also_show else self.keep_warning
        try:
            with overhearing(self._expect_warning, self._keep_if_hidden):
                yield
        finally:
            warnings.showwarning = show

    def keep_warning(self, message: object, category: type, *place: object, **more: object) -> None:
        """Keep a warning. This has the arguments of `warnings.showwarning`."""
        self._was_shown = True
        if category is ResourceWarning or self._keep_if_on_convergence(category, str(message), shown=True):
            return
        text = _warning_text(category, message)
        if text not in self.warnings and len(self.warnings) < _MAX_WARNINGS:
            self.warnings.append(text)

    def _expect_warning(self) -> None:
        self._was_shown = False

    def _keep_if_hidden(self, category: type, message: str, origin: FrameType) -> None:
        if self._was_shown or _is_dropping.get():
            return
        matters = says_not_converged(category, message) or withdraws_last_failure(category, message)
        if matters and not is_silenced_by_its_library(category, origin):
            self._keep_if_on_convergence(category, message, shown=False)

    def _keep_if_on_convergence(self, category: type, message: str, shown: bool) -> bool:
        """Keep a warning if it says that a search has failed, and return whether it does."""
        if not says_not_converged(category, message):
            if self._latest_failure and withdraws_last_failure(category, message):
                self._latest_failure.standing -= 1
                self._latest_failure = None
            return False
        text, library = _warning_text(category, message), library_of_class(category)
        alike = [w for w in self.warnings if isinstance(w, ConvergenceFailure) and w.library == library]
        failure = next((earlier for earlier in alike if earlier == text), None)
        if failure is None and len(alike) >= _MAX_WARNINGS:
            failure = alike[-1]  # only the count matters now
        elif failure is None:
            self.warnings.append(failure := ConvergenceFailure(text))
        failure.library, failure.shown = library, failure.shown or shown
        failure.standing += 1
        self._latest_failure = failure
        return True

    def take_warnings(self) -> Sequence[str]:
        """Return the warnings, with those on convergence that a filter has hidden, and forget them."""
        taken, self.warnings, self._latest_failure = self.warnings, [], None
        return taken

    def take_shown_warnings(self) -> Sequence[str]:
        return _shown(self.take_warnings())

    def earlier_failure(self, scenario: int, replication: int, estimator: int) -> FitRow | None:
        """Return the row for a call that must not be made again."""
        return self.earlier_failures.get((scenario, replication, estimator))


@contextmanager
def dropping_warnings() -> Iterator[None]:
    """Keep a stretch of code from giving any warning to the current fit."""
    token = _is_dropping.set(True)
    try:
        with warnings.catch_warnings(record=True):
            yield
    finally:
        _is_dropping.reset(token)


def with_warnings(row: FitRow, of_model: Sequence[str], of_estimator: Sequence[str]) -> FitRow:
    """Add warnings to a row's message."""
    added = "; ".join([*of_model, *warnings_to_tell(row, of_estimator)])
    room = max(MAX_MESSAGE_LENGTH - len(added) - len("; "), _MIN_OWN_MESSAGE_LENGTH)
    return row._replace(message="; ".join(filter(None, [row.message[:room], added])))


def warnings_to_tell(row: FitRow, texts: Sequence[str]) -> Sequence[str]:
    """Return a fit's warnings. One that a filter has hidden is told only to explain the fit's status."""
    return texts if row.status == Status.NOT_CONVERGED else _shown(texts)


def _shown(texts: Sequence[str]) -> list[str]:
    return [text for text in texts if not isinstance(text, ConvergenceFailure) or text.shown]


def _warning_text(category: type, message: object) -> str:
    """Write a warning as a fit's message has it. Tables know it there by the word Warning in its class."""
    name = category.__name__
    if "Warning" not in name:
        base = next((base.__name__ for base in category.__mro__ if "Warning" in base.__name__), "Warning")
        name = f"{name} ({base})"
    return f"{name}: {message}"
