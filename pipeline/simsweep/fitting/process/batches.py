"""Work through a batch of pieces, and report what is finished several times a second."""

from collections.abc import Callable
from time import monotonic

from simsweep.code.python.input_watcher import InputWatcher
from simsweep.core.batch import BatchOutcome, FitIndex, Piece, split_pieces
from simsweep.core.global_streams import GlobalStreamsSnapshot
from simsweep.fitting.fitter import Fitter
from simsweep.fitting.loops import PieceLoops
from simsweep.fitting.returns.row import FitRow

_REPORT_SECONDS = 0.05  # a crash costs about this much finished work
#: With many estimators a report is slow. Reports are then spaced out, to take at most this share of the time.
_MAX_REPORTING_SHARE = 0.05
_MAX_BATCH_BYTES = 32 << 20  # of results
_SLOW_FIT_SECONDS = 0.02  # for a slower fit, seeding the global streams costs under 1%


class _UnseededDrawError(Exception):
    """A function drew from a global stream while those were not being seeded."""


class BatchRunner:
    """Computes batches, and decides whether the global random streams need seeding.

    A function may ignore `rng` and draw from a global stream, so those are seeded for each call. That would
    double the cost of a trivial fit. So seeding stops while fits are quick and leave the streams alone. If
    the streams then turn out to have moved, it starts again, and the fits since the last report are redone.
    """

    def __init__(self, fitter: Fitter, watcher: InputWatcher, send: Callable[[BatchOutcome], None]) -> None:
        self._fitter, self._watcher, self._send = fitter, watcher, send
        self._loops = PieceLoops(fitter)
        self._streams, self._streams_are_used = GlobalStreamsSnapshot(), False
        self._loading_counted = 0.0

    def run(
        self, pieces: list[Piece], budget: float, earlier_failures: dict[FitIndex, FitRow | None]
    ) -> None:
        """Fit for about ``budget`` seconds, and at least past each fit in ``earlier_failures``."""
        self._fitter.incidents.earlier_failures = earlier_failures
        self._sent_fits, self._sent_bytes = 0, 0
        min_fits = max((_count_fits_through(pieces, fit) for fit in earlier_failures), default=0)
        try:
            self._run(pieces, monotonic() + budget, min_fits)
        except _UnseededDrawError:
            self._fitter.collector.take()
            self._run(split_pieces(pieces, self._sent_fits)[1], monotonic() + budget, 0)

    def _run(self, pieces: list[Piece], deadline: float, min_fits: int) -> None:
        fitter = self._fitter
        self._begin_report()
        for piece in pieces:
            for can_stop in self._loops.work_through(piece):
                now = monotonic()
                if now > self._next_report or now > deadline:
                    self._report(piece.scenario)
                    has_done_enough = now > deadline or self._sent_bytes > _MAX_BATCH_BYTES
                    if has_done_enough and can_stop and self._sent_fits >= min_fits:
                        return
            if fitter.outcome.refusal:
                self._send(BatchOutcome(refusal=fitter.outcome.refusal))
                fitter.collector.take()
                return
            self._add_cost(piece.scenario)
        self._report(pieces[-1].scenario)

    def _begin_report(self, last_report_seconds: float = 0.0) -> None:
        """Start a new outcome, and set the time at which it will be sent."""
        self._fitter.outcome, self._counted_fits = BatchOutcome(), 0
        self._began = self._counted_at = monotonic()
        self._next_report = self._began + max(_REPORT_SECONDS, last_report_seconds / _MAX_REPORTING_SHARE)

    def _add_cost(self, scenario: int) -> None:
        """Charge the latest fits' time to their scenario, less any loading, which happens only once."""
        outcome, now = self._fitter.outcome, monotonic()
        loading = self._fitter.loaded.loading_seconds - self._loading_counted
        self._loading_counted += loading
        outcome.loading_seconds += loading
        if new_fits := outcome.done - self._counted_fits:
            outcome.costs.append((scenario, new_fits, now - self._counted_at - loading))
        self._counted_fits, self._counted_at = outcome.done, now

    def _report(self, scenario: int) -> None:
        """Send the finished fits to the supervisor, unless they drew from a stream that was not seeded."""
        self._add_cost(scenario)
        outcome, loaded = self._fitter.outcome, self._fitter.loaded
        if not loaded.seeds_globals and self._streams.has_moved():
            loaded.seeds_globals = self._streams_are_used = True
            raise _UnseededDrawError
        if outcome.done:
            fits_are_slow = self._counted_at - self._began > _SLOW_FIT_SECONDS * outcome.done
            loaded.seeds_globals = self._streams_are_used or fits_are_slow
            if not loaded.seeds_globals:
                self._streams = GlobalStreamsSnapshot()
            outcome.fits, outcome.inputs = self._fitter.collector.take(), self._watcher.new_inputs()
            outcome.changed_variables = loaded.changed_variables
            self._send(outcome)
            self._sent_fits += outcome.done
            self._sent_bytes += sum(fits.bytes for fits in outcome.fits)
        self._begin_report(min(monotonic() - self._counted_at, _REPORT_SECONDS))


def _count_fits_through(pieces: list[Piece], fit: FitIndex) -> int:
    """Count the fits of a batch from its start to the end of this fit's replication."""
    scenario, replication, _ = fit
    before, through = 0, 0
    for piece in pieces:
        if piece.scenario == scenario and piece.first <= replication < piece.stop:
            through = before + (replication + 1 - piece.first) * len(piece.estimators)
        before += piece.size
    return through
