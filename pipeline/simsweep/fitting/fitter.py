"""One fit, from drawing its data to its row in the ledger. Whatever goes wrong becomes that fit's status."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from time import monotonic
from typing import Any

import numpy as np

from simsweep.code.python.modules import place_in_user_code
from simsweep.core import seeds
from simsweep.core.batch import DRAWING_DATA, BatchOutcome, FitIndex, Piece, ScenarioTruth
from simsweep.core.errors import describe_error
from simsweep.core.result import Draw, Status
from simsweep.fitting.calling.functions import Functions
from simsweep.fitting.collector import Ledger
from simsweep.fitting.data_marks import DataMarker
from simsweep.fitting.isolation.copies import private_copy
from simsweep.fitting.marker import ESTIMATOR, REPLICATION, SCENARIO, SIZE, Marker, timed_out
from simsweep.fitting.returns.forms import MalformedError
from simsweep.fitting.returns.libraries import as_result
from simsweep.fitting.returns.reader import FitRow, read_fit, truth_values
from simsweep.fitting.scoring import Truths, as_score, estimate_for_scores

_MOST_WARNINGS = 5


@dataclass(slots=True)  # quicker to make than a named tuple
class Drawn:
    """One replication's data."""

    replication: int
    data: object
    #: What the model returned, if that was a Draw.
    draw: Draw | None = None
    #: The row that every estimator gets, if the model failed.
    failure: FitRow | None = None
    warnings: Sequence[str] = ()


@dataclass(slots=True)
class Attempt:
    """One call of an estimator."""

    returned: object
    seconds: float
    failure: FitRow | None = None
    warnings: Sequence[str] = ()


def data_of(returned: object) -> object:
    return returned.data if isinstance(returned, Draw) else returned


def member_of(returned: Any, together: tuple[int, ...], estimator: int) -> object:
    """One estimator's result, from a call that gave those of a whole sweep."""
    if not isinstance(returned, list | tuple) or len(returned) != len(together):
        found = (
            f"{len(returned)} results"
            if isinstance(returned, list | tuple)
            else f"a {type(returned).__name__}"
        )
        raise MalformedError(
            f"returned {found}. With together: true, it must return a list of {len(together)} results,"
            " in the order of its grid."
        )
    return returned[together.index(estimator)]


class Fitter:
    """Works through one piece at a time. ``outcome`` and ``ledger`` gather what is finished."""

    def __init__(self, functions: Functions, marker: Marker) -> None:
        self.functions, self.program, self.marker = functions, functions.program, marker
        self.outcome, self.ledger = BatchOutcome(), Ledger()
        #: The calls that crashed or overran before. Each has the row that it gets, or None to try again.
        self.verdicts: dict[FitIndex, FitRow | None] = {}
        self._warnings: list[str] = []
        self._data_marker = DataMarker()

    def note_warning(self, message: object, category: type, *place: object, **more: object) -> None:
        text = f"{category.__name__}: {message}"
        if category is not ResourceWarning and text not in self._warnings:
            self._warnings.append(text)
            del self._warnings[_MOST_WARNINGS:]

    def take_warnings(self) -> Sequence[str]:
        taken, self._warnings = self._warnings, []
        return taken

    def begin(self, piece: Piece) -> None:
        self.piece, self.setting = piece, self.functions.setting(piece.id, piece.block, piece.factors)
        self.marker[SCENARIO], self.marker[SIZE] = piece.scenario, 1
        self._truths = Truths(piece.truth or ScenarioTruth({}, {})) if self.setting.calls.scores else None
        self._marking = self._data_marker.wants(piece.scenario)

    def one_by_one(self) -> Iterator[bool]:
        """Do the piece. After each fit, yield whether stopping there would waste little."""
        piece, estimators = self.piece, self.program.estimators
        calls = [estimators[e] for e in piece.estimators]
        if self.verdicts or self.program.timeout or any(call.together or call.scores for call in calls):
            return self._in_full()
        return self._plainly()

    def _plainly(self) -> Iterator[bool]:
        """`_in_full`, where a fit without incident goes straight to the ledger."""
        piece, setting, marker = self.piece, self.setting, self.marker
        functions, add_plain, again = self.functions, self.ledger.add_plain, self._draw_again
        scenario, estimators, last = piece.scenario, piece.estimators, piece.estimators[-1]
        for replication in range(piece.first, piece.stop):
            began = monotonic()
            drawn = self.draw(replication)
            ready = monotonic()
            for estimator in estimators:
                if drawn.failure or drawn.warnings or drawn.draw:
                    self.record(drawn, estimator, self.attempt(drawn, estimator))
                else:
                    marker[ESTIMATOR], error = estimator, None
                    try:
                        returned = functions.estimate(setting, replication, estimator, drawn.data, again)
                    except BaseException as raised:
                        returned, error = None, raised
                    if not self._warnings and add_plain(
                        scenario, replication, estimator, functions.seconds, returned
                    ):
                        self.outcome.done += 1
                    else:
                        self.record(drawn, estimator, self.ended(returned, error))
                yield estimator == last or monotonic() - ready > 4 * (ready - began)

    def _in_full(self) -> Iterator[bool]:
        piece, estimators = self.piece, self.program.estimators
        last = piece.estimators[-1]
        for replication in range(piece.first, piece.stop):
            began = monotonic()
            drawn = self.draw(replication)
            ready, shared = monotonic(), dict[int, Attempt]()
            for estimator in piece.estimators:
                if together := estimators[estimator].together:
                    attempt = shared[together[0]] = shared.get(together[0]) or self.attempt(drawn, estimator)
                    self.record(drawn, estimator, self.share_of(attempt, estimator))
                else:
                    self.record(drawn, estimator, self.attempt(drawn, estimator))
                # Leaving in mid-replication means drawing its data again, so that must be cheap.
                yield estimator == last or (not together and monotonic() - ready > 4 * (ready - began))

    def rescore(self) -> Iterator[bool]:
        """Score the piece's stored fits, on data that are drawn again if a score needs them."""
        piece, calls = self.piece, self.setting.calls.scores
        assert piece.stored is not None
        stored = {
            (estimator, replication): (fits, k)
            for estimator, groups in piece.stored.items()
            for fits in groups
            for k, replication in enumerate(fits.replication.tolist())
        }
        needs_data = any(call.names(name) for call in calls.values() for name in ("truth", "data", "hidden"))
        for replication in range(piece.first, piece.stop):
            drawn = self.draw(replication) if needs_data else Drawn(replication, None)
            for estimator in piece.estimators:
                fits, k = stored[estimator, replication]
                row = FitRow(
                    Status.PENDING, "", fits.parameters, {"estimate": fits.values["estimate"][k]}, fits.labels
                )
                names = tuple(
                    n for n in self.program.estimators[estimator].scores if not calls[n].names("fitted")
                )
                values = self._scores(names, drawn, estimator, row, None)
                self.ledger.add(
                    piece.scenario, replication, estimator, 0, FitRow(Status.PENDING, values=values), names
                )
                self.outcome.done += 1
                yield estimator == piece.estimators[-1]

    def draw(self, replication: int) -> Drawn:
        self.marker[REPLICATION], self.marker[ESTIMATOR] = replication, DRAWING_DATA
        failure, returned = self.verdict(replication, DRAWING_DATA) if self.verdicts else None, None
        if failure is None:
            began = monotonic() - self.functions.loading_seconds
            try:
                returned, rng = self.functions.draw(self.setting, replication)
            except BaseException as error:
                failure = FitRow(Status.FAILED, f"{describe_error(error)}{place_in_user_code(error)}")
            self.outcome.model_seconds += monotonic() - self.functions.loading_seconds - began
        if type(returned) is np.ndarray and not (self._marking or self._warnings):  # the common case
            return Drawn(replication, returned)
        draw = returned if isinstance(returned, Draw) else None
        data = draw.data if draw else returned
        if failure is None and data is None:
            failure = self._malformed_model("returned nothing. Expected the data.")
        elif failure is None and self._marking:
            stream = seeds.stream(self.program.seed, self.piece.id, replication, seeds.DATA)
            self.outcome.data_marks += self._data_marker.mark(
                self.piece.scenario, replication, data, rng, stream
            )
            self._marking = self._data_marker.wants(self.piece.scenario)
        if not (failure or self._warnings):
            return Drawn(replication, data, draw)
        failure = failure and failure._replace(message=f"in the model: {failure.message}")
        return Drawn(
            replication, data, draw, failure, [f"in the model: {text}" for text in self.take_warnings()]
        )

    def verdict(self, replication: int, estimator: int) -> FitRow | None:
        """Of an earlier crash or overrun. One call that serves several estimators has one verdict."""
        if not self.verdicts:
            return None
        callers = self.program.estimators[estimator].together if estimator != DRAWING_DATA else ()
        found = (self.verdicts.get((self.piece.scenario, replication, e)) for e in callers or [estimator])
        return next(filter(None, found), None)

    def attempt(self, drawn: Drawn, estimator: int) -> Attempt:
        if failure := drawn.failure or self.verdict(drawn.replication, estimator):
            return Attempt(None, math.nan, failure)
        self.marker[ESTIMATOR] = estimator
        try:
            returned = self.functions.estimate(
                self.setting, drawn.replication, estimator, drawn.data, self._draw_again
            )
        except BaseException as error:
            return self.ended(None, error)
        return self.ended(returned, None)

    def _draw_again(self) -> object:
        return data_of(self.functions.draw(self.setting, int(self.marker[REPLICATION]))[0])

    def ended(self, returned: object, error: BaseException | None) -> Attempt:
        """The call that has just returned or raised."""
        seconds, timeout, failure = self.functions.seconds, self.program.timeout, None
        if timeout and seconds > timeout:
            failure = timed_out(timeout)
        elif error:
            failure = FitRow(Status.FAILED, f"{describe_error(error)}{place_in_user_code(error)}")
        return Attempt(returned, seconds, failure, self.take_warnings() if self._warnings else ())

    def share_of(self, attempt: Attempt, estimator: int) -> Attempt:
        together = self.program.estimators[estimator].together
        attempt = replace(attempt, seconds=attempt.seconds / len(together))
        if attempt.failure:
            return attempt
        try:
            return replace(attempt, returned=member_of(attempt.returned, together, estimator))
        except MalformedError as error:
            return replace(attempt, failure=self._malformed_estimator(estimator, error))

    def record(self, drawn: Drawn, estimator: int, attempt: Attempt) -> None:
        self.outcome.done += 1
        returned, seconds, row, warnings = (
            attempt.returned,
            attempt.seconds,
            attempt.failure,
            attempt.warnings,
        )
        scenario, scores = self.piece.scenario, self.program.estimators[estimator].scores
        eventful = row or warnings or scores or drawn.warnings or drawn.draw
        if not eventful and self.ledger.add_plain(scenario, drawn.replication, estimator, seconds, returned):
            return
        if row is None:
            row = self._row(drawn, estimator, returned, scores)
        if warnings or drawn.warnings:
            row = row._replace(message="; ".join(filter(None, [row.message, *drawn.warnings, *warnings])))
        self.ledger.add(
            scenario, drawn.replication, estimator, seconds, row, scores if "scored" in row.values else ()
        )

    def _row(self, drawn: Drawn, estimator: int, returned: object, scores: tuple[str, ...]) -> FitRow:
        try:
            result = as_result(returned)
            row = read_fit(result)
        except Exception as error:
            return self._malformed_estimator(estimator, error)
        finally:
            self._warnings.clear()  # from reading a library's result
        if drawn.draw and _has_entries(drawn.draw.truth):
            try:
                row = row._replace(
                    values={**row.values, "replication_truth": truth_values(drawn.draw.truth, row)}
                )
            except MalformedError as error:
                return self._malformed_model(str(error))
        if scores and row.status < Status.FAILED:
            row = row._replace(
                values={**row.values, **self._scores(scores, drawn, estimator, row, result.fitted)}
            )
        return row

    def _scores(
        self, names: tuple[str, ...], drawn: Drawn, estimator: int, row: FitRow, fitted: object
    ) -> dict[str, Any]:
        """The score fields of a fit. A score that fails is NaN, and leaves the fit as it is."""
        assert self._truths
        truths, draw, values = self._truths, drawn.draw or Draw(None), []
        numbers = row.values.get("estimate", np.full(len(row.parameters), math.nan))
        makers = {
            "estimate": lambda: estimate_for_scores(row.parameters, numbers, row.labels),
            "truth": lambda: truths.with_drawn(draw.truth if _has_entries(draw.truth) else {}),
            "data": lambda: private_copy(drawn.data),
            "hidden": lambda: private_copy(draw.hidden),
            "fitted": lambda: fitted,
        }
        self.marker[ESTIMATOR] = estimator
        stream = seeds.stream(self.program.seed, self.piece.id, drawn.replication, seeds.SCORE)
        for name in names:
            call, value = self.setting.calls.scores[name], math.nan
            try:
                if failure := drawn.failure or self.verdict(drawn.replication, estimator):
                    raise RuntimeError(failure.message)
                given = {argument: make() for argument, make in makers.items() if call.names(argument)}
                value = as_score(self.functions.call(self.setting, call, stream, given))
            except MalformedError as error:
                self.outcome.malformed[f"score {name}"] = f"The score {name} {error}"
            except BaseException as error:
                self.outcome.score_errors.setdefault(
                    (name, estimator), f"{describe_error(error)}{place_in_user_code(error)}"
                )
            values.append(value)
        self._warnings.clear()
        return {"score_value": values, "scored": [True] * len(names)}

    def _malformed_estimator(self, estimator: int, error: Exception) -> FitRow:
        problem = (
            str(error)
            if isinstance(error, MalformedError)
            else f"returned something unreadable: {describe_error(error)}"
        )
        name = self.program.estimators[estimator].name
        self.outcome.malformed[f"estimator {name.partition('[')[0]}"] = f"The estimator {name} {problem}"
        return FitRow(Status.FAILED, f"it {problem}")

    def _malformed_model(self, problem: str) -> FitRow:
        assert self.setting.calls.model
        name = self.setting.calls.model.name
        self.outcome.malformed[f"model {name}"] = f"The model {name} {problem}"
        return FitRow(Status.FAILED, f"the model {problem}")


def _has_entries(truth: object) -> bool:
    """A truth of the wrong form counts as having some, so that it gets its message."""
    return bool(truth) if isinstance(truth, dict | None) else True
