"""The steps of a fit in a fit process: draw the data, and record how the estimator's call ended.

Whatever goes wrong becomes that fit's status. loops.py takes these steps for each fit of a piece.
"""

from functools import partial
from time import monotonic

import numpy as np

from simsweep.code.python.tracebacks import describe_with_place
from simsweep.core import seeds
from simsweep.core.batch import DRAWING_DATA, BatchOutcome, Piece, SharedCallFault
from simsweep.core.errors import describe_error
from simsweep.core.fits import Fits
from simsweep.core.result import Draw, Status
from simsweep.fitting.calling.caller import Attempt, DataSet, StackAttempt
from simsweep.fitting.calling.choosing import make_callers
from simsweep.fitting.calling.incidents import Incidents, with_warnings
from simsweep.fitting.calling.loaded_program import LoadedProgram
from simsweep.fitting.calling.loaded_scenario import LoadedScenario
from simsweep.fitting.collector import FitCollector
from simsweep.fitting.data_set_digests import DataSetDigester
from simsweep.fitting.marker import ESTIMATOR, REPLICATION, SCENARIO, SIZE
from simsweep.fitting.returns.drawn_truth import has_truth, truth_values
from simsweep.fitting.returns.forms import MalformedError
from simsweep.fitting.returns.libraries import as_result
from simsweep.fitting.returns.reader import read_fit
from simsweep.fitting.returns.row import FitRow
from simsweep.fitting.returns.shortcuts import is_dictionary_of_floats, read_simple_stack
from simsweep.fitting.scoring import Scorer


class Fitter:
    """Draws data and records fits. ``collector`` gathers the fits, and ``outcome`` the counts and errors."""

    def __init__(self, loaded: LoadedProgram) -> None:
        self.loaded, self.program, self.marker = loaded, loaded.program, loaded.marker
        self.outcome, self.collector, self.incidents = BatchOutcome(), FitCollector(), Incidents()
        #: All that the checks of shared calls have found in this process.
        self.faults: list[SharedCallFault] = []
        loaded.own_generators.forget_call = self.incidents.take_warnings
        self.callers = make_callers(loaded, self.incidents, self.faults)
        #: How long the model took for the latest data set.
        self.draw_seconds = 0.0
        self._scores_of = [estimator.scores for estimator in self.program.estimators]
        self._digester = DataSetDigester()

    def begin_piece(self, piece: Piece) -> None:
        self.piece = piece
        self.scenario = LoadedScenario(self.loaded, piece.id, piece.block, piece.factors, piece.scenario)
        self.marker[SCENARIO], self.marker[SIZE] = piece.scenario, 1
        self._scorer = Scorer(piece.truth, self.incidents) if self.scenario.calls.scores else None
        self._wants_digest = self._digester.wants(piece.scenario)

    def draw(self, replication: int) -> DataSet:
        """Draw one replication's data, with the model's failure or warnings."""
        scenario, incidents, failure, returned = self.scenario, self.incidents, None, None
        self.marker[REPLICATION], self.marker[ESTIMATOR] = replication, DRAWING_DATA
        if incidents.earlier_failures:
            failure = incidents.earlier_failure(scenario.position, replication, DRAWING_DATA)
        if failure is None:
            began, loading = monotonic(), self.loaded.loading_seconds
            try:
                returned, rng = scenario.draw(replication)
            except BaseException as error:
                failure = FitRow(Status.FAILED, describe_with_place(error))
            self.draw_seconds = monotonic() - began
            self.outcome.model_seconds += self.draw_seconds - (self.loaded.loading_seconds - loading)
        if type(returned) is np.ndarray and not (self._wants_digest or incidents.warnings):  # the common case
            return DataSet(scenario, replication, returned)
        draw = returned if isinstance(returned, Draw) else None
        data = draw.data if draw else returned
        if failure is None and data is None:
            failure = self._malformed_model("returned nothing. Expected the data.")
        elif failure is None and self._wants_digest:
            stream = scenario.stream(replication, seeds.DATA)
            self.outcome.data_set_digests += self._digester.digest(
                scenario.position, replication, data, rng, stream
            )
            self._wants_digest = self._digester.wants(scenario.position)
        if not (failure or incidents.warnings):
            return DataSet(scenario, replication, data, draw)
        failure = failure and failure._replace(message=f"in the model: {failure.message}")
        warnings = [f"in the model: {text}" for text in incidents.take_shown_warnings()]
        return DataSet(scenario, replication, data, draw, failure, warnings)

    def record(self, data_set: DataSet, estimator: int, attempt: Attempt) -> None:
        """Read and score one fit, and hand it to the collector."""
        self.outcome.done += 1
        scenario, scores = self.piece.scenario, self._scores_of[estimator]
        if (
            not (attempt.failure or attempt.warnings or scores or data_set.warnings or data_set.draw)
            and is_dictionary_of_floats(attempt.returned)
            and self.collector.add_estimates(
                scenario, data_set.replication, estimator, attempt.seconds, attempt.returned
            )
        ):
            return
        row = attempt.failure or self._read(data_set, estimator, attempt)
        if attempt.warnings or data_set.warnings:
            row = with_warnings(row, data_set.warnings, attempt.warnings)
        scored = scores if "scored" in row.values else ()
        self.collector.add_row(scenario, data_set.replication, estimator, attempt.seconds, row, scored)

    def record_stack(self, data_sets: list[DataSet], estimator: int, attempt: StackAttempt) -> None:
        """Record the fits of one vectorized call: all at once if they are simple, or else one by one."""
        whole, count = attempt.whole, attempt.size
        is_simple = not (
            whole.warnings
            or self._scores_of[estimator]
            or any(each.draw or each.warnings for each in data_sets)
        )
        columns = read_simple_stack(whole.returned, count) if is_simple else None
        singles = [] if columns else attempt.split()
        self.incidents.take_warnings()  # those from reading a library's result are no fit's
        if columns:
            parameters, values = columns
            values["seconds"] = np.full(count, whole.seconds / count, np.float32)
            values["status"] = np.full(count, Status.OK, np.int8)
            where = np.full(count, self.piece.scenario), np.array([each.replication for each in data_sets])
            self.collector.add_arrays(Fits(estimator, parameters, *where, values))
            self.outcome.done += count
            return
        for data_set, single in zip(data_sets, singles, strict=True):
            self.marker[REPLICATION] = data_set.replication  # a score may crash
            self.record(data_set, estimator, single)

    def report_faults(self) -> None:
        """Put every fault so far into the outcome, since an earlier outcome may have been dropped."""
        self.outcome.shared_call_faults = tuple(self.faults)

    def record_new_scores(self, data_set: DataSet, estimator: int, stored: FitRow) -> None:
        """Score a stored fit. A score that needs the fitted object is left out, since that is not stored."""
        assert self._scorer
        calls = self.scenario.calls.scores
        names = tuple(name for name in self._scores_of[estimator] if not calls[name].takes("fitted"))
        fit_again = partial(self._fit_again, data_set.replication, estimator)
        values = self._scorer.score_fields(names, data_set, estimator, stored, None, self.outcome, fit_again)
        row = FitRow(Status.PENDING, values=values)
        self.collector.add_row(self.piece.scenario, data_set.replication, estimator, 0, row, names)
        self.outcome.done += 1

    def _fit_again(self, replication: int, estimator: int) -> FitRow:
        """Compute a stored fit again, for a score that needs to know more of it than the store does."""
        attempt = next(iter(self.callers[estimator].call([self.draw(replication)])))
        attempt = attempt.split()[0] if isinstance(attempt, StackAttempt) else attempt
        return attempt.failure or read_fit(attempt.returned)

    def _read(self, data_set: DataSet, estimator: int, attempt: Attempt) -> FitRow:
        """Return the row of a call that did not fail, with the drawn truth and the scores."""
        if attempt.malformed:
            return self._malformed_estimator(estimator, attempt.malformed)
        try:
            result = as_result(attempt.returned)
            row = read_fit(result, attempt.warnings)
        except MalformedError as error:
            return self._malformed_estimator(estimator, str(error))
        except Exception as error:
            return self._malformed_estimator(
                estimator, f"returned something unreadable: {describe_error(error)}"
            )
        finally:
            self.incidents.warnings.clear()  # those from reading a library's result are not the fit's
        if data_set.draw and has_truth(data_set.draw):
            try:
                truth = truth_values(data_set.draw.truth, row)
            except MalformedError as error:
                return self._malformed_model(str(error))
            row = row._replace(values={**row.values, "replication_truth": truth})
        if self._scorer and (names := self._scores_of[estimator]) and row.status < Status.FAILED:
            scores = self._scorer.score_fields(names, data_set, estimator, row, result.fitted, self.outcome)
            row = row._replace(values={**row.values, **scores})
        return row

    def _malformed_estimator(self, estimator: int, problem: str) -> FitRow:
        name = self.program.estimators[estimator].name
        self.outcome.malformed["estimator", name.partition("[")[0]] = f"The estimator {name} {problem}"
        return FitRow(Status.FAILED, f"it {problem}")

    def _malformed_model(self, problem: str) -> FitRow:
        assert self.scenario.calls.model
        name = self.scenario.calls.model.name
        self.outcome.malformed["model", name] = f"The model {name} {problem}"
        return FitRow(Status.FAILED, f"the model {problem}")
