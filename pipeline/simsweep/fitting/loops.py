"""Work through the replications of one piece: singly, in stacks, or only to score stored fits."""

import math
from collections.abc import Iterator
from contextlib import suppress
from time import monotonic

from simsweep.core.batch import Piece
from simsweep.core.result import Status
from simsweep.fitting.calling.caller import Attempt, DataSet, StackAttempt
from simsweep.fitting.calling.stacks import flat_data_of, split_by_shape
from simsweep.fitting.fitter import Fitter
from simsweep.fitting.isolation.copies import private_copy
from simsweep.fitting.returns.forms import MalformedError
from simsweep.fitting.returns.row import FitRow

#: Stopping in the middle of a replication means drawing its data again. So a batch stops there only once the
#: fits so far have taken this many times as long as the draw.
_FITS_PER_DRAW_WORTH_STOPPING = 4

#: A scenario's first stack is small. Each later one is sized to take about `_STACK_SECONDS`, so that progress
#: is reported and a crash costs little.
_FIRST_STACK_SIZE = 7
_MAX_STACK_GROWTH = 16
_MAX_STACK_SIZE = 2000
_MAX_STACK_BYTES = 8 << 20
_STACK_SECONDS = 0.2


class PieceLoops:
    def __init__(self, fitter: Fitter) -> None:
        self._fitter = fitter
        #: By scenario, the size of its next stack.
        self._stack_sizes: dict[int, int] = {}

    def work_through(self, piece: Piece) -> Iterator[bool]:
        """Compute a piece. After each step, yield whether the batch could stop there with little waste."""
        self._fitter.begin_piece(piece)
        if piece.stored is not None:
            return self._score_stored_fits(piece)
        if self._fitter.program.estimators[piece.estimators[0]].vectorized:
            return self._fit_in_stacks(piece)
        return self._fit_singly(piece)

    def _fit_singly(self, piece: Piece) -> Iterator[bool]:
        fitter, last = self._fitter, piece.estimators[-1]
        draw, record = fitter.draw, fitter.record
        steps = [(e, fitter.callers[e].call, fitter.program.estimators[e].together) for e in piece.estimators]
        for replication in range(piece.first, piece.stop):
            data_set = draw(replication)
            worth_stopping_at = monotonic() + _FITS_PER_DRAW_WORTH_STOPPING * fitter.draw_seconds
            for estimator, call, shares_its_call in steps:
                [attempt] = call((data_set,))
                assert type(attempt) is Attempt
                record(data_set, estimator, attempt)
                if shares_its_call and fitter.faults:
                    fitter.report_faults()
                yield estimator == last or (not shares_its_call and monotonic() > worth_stopping_at)

    def _fit_in_stacks(self, piece: Piece) -> Iterator[bool]:
        fitter, replication = self._fitter, piece.first
        seconds = min(_STACK_SECONDS, (fitter.program.timeout or math.inf) / 4)
        while replication < piece.stop:
            size = self._stack_sizes.get(piece.scenario, _FIRST_STACK_SIZE)
            if fitter.incidents.earlier_failures:
                size = 1  # single calls find the replication that crashed or overran
            began, estimator = monotonic(), piece.estimators[0]
            try:
                replications = range(replication, min(replication + size, piece.stop))
                data_sets = self._draw_for_a_stack(replications, deadline=began + seconds)
                for alike in split_by_shape(data_sets):
                    for estimator in piece.estimators:
                        self._fit_stack(alike, estimator)
            except MalformedError as error:
                fitter.outcome.refusal = f"The estimator {fitter.program.estimators[estimator].name} {error}"
                return
            replication += len(data_sets)
            affordable = int(len(data_sets) * seconds / max(monotonic() - began, 1e-6))
            self._stack_sizes[piece.scenario] = max(
                1, min(affordable, _MAX_STACK_GROWTH * size, _MAX_STACK_SIZE)
            )
            yield True

    def _draw_for_a_stack(self, replications: range, deadline: float) -> list[DataSet]:
        """Draw as many of the replications as the time and the memory allow, and at least one."""
        data_sets, held_bytes, has_scores = [], 0, bool(self._fitter.scenario.calls.scores)
        for replication in replications:
            data_sets.append(data_set := self._fitter.draw(replication))
            held_bytes += sum([array.nbytes for array in flat_data_of(data_set).arrays])
            if data_set.draw or has_scores:  # the truth and scores are read after later draws have run
                with suppress(Exception):
                    data_set.data, data_set.draw = private_copy(data_set.data), private_copy(data_set.draw)
            if held_bytes > _MAX_STACK_BYTES or monotonic() > deadline:
                break
        return data_sets

    def _fit_stack(self, data_sets: list[DataSet], estimator: int) -> None:
        fitter, done = self._fitter, 0
        for attempt in fitter.callers[estimator].call(data_sets):
            if isinstance(attempt, StackAttempt):
                fitter.record_stack(data_sets[done : done + attempt.size], estimator, attempt)
                done += attempt.size
            else:
                fitter.record(data_sets[done], estimator, attempt)
                done += 1
        fitter.report_faults()

    def _score_stored_fits(self, piece: Piece) -> Iterator[bool]:
        """Score the piece's stored fits. Their data are drawn again only if a score needs them."""
        fitter, scores = self._fitter, self._fitter.scenario.calls.scores.values()
        assert piece.stored is not None
        stored = {
            (estimator, replication): (fits, k)
            for estimator, groups in piece.stored.items()
            for fits in groups
            for k, replication in enumerate(fits.replication.tolist())
        }
        needs_data = any(score.takes(name) for score in scores for name in ("truth", "data", "hidden"))
        for replication in range(piece.first, piece.stop):
            data_set = fitter.draw(replication) if needs_data else DataSet(fitter.scenario, replication, None)
            for estimator in piece.estimators:
                fits, k = stored[estimator, replication]
                values = {name: column[k] for name, column in fits.values.items()}
                message, shapes = values.pop("message", ""), values.pop("estimate_shapes", "")
                row = FitRow(Status.PENDING, message, fits.parameters, values, fits.labels, shapes)
                fitter.record_new_scores(data_set, estimator, row)
                yield estimator == piece.estimators[-1]
