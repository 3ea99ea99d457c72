"""Work through a batch of pieces, and report what is finished several times a second."""

from collections.abc import Callable, Iterator
from time import monotonic

from simsweep.code.opened_files import OpenedFiles
from simsweep.core.batch import BatchOutcome, FitIndex, Piece, split_pieces
from simsweep.core.global_streams import GlobalState
from simsweep.fitting.calling.vectorized import ManyAtOnce
from simsweep.fitting.fitter import Fitter
from simsweep.fitting.returns.reader import FitRow

_REPORT_EVERY = 0.05  # seconds; a crash costs about this much finished work
_MOST_BYTES = 32 << 20  # of results in one batch
_SLOW_FIT = 0.02  # seconds, against which seeding the global streams costs under 1%


class _UnseededDraws(Exception):
    """A function drew from a global stream while those were not being seeded."""


class BatchRunner:
    """A function may ignore `rng` and draw from a global stream, so those are seeded for each call.

    That would double the cost of a trivial fit. So there it stops, until the streams turn out to be used,
    and then the fits since the last report are done again.
    """

    def __init__(self, fitter: Fitter, opened: OpenedFiles, send: Callable[[BatchOutcome], None]) -> None:
        self._fitter, self._opened, self._send = fitter, opened, send
        self._many_at_once = ManyAtOnce(fitter)
        self._streams, self._streams_are_used = GlobalState(), False
        self._loading_counted = 0.0

    def run(self, pieces: list[Piece], budget: float, verdicts: dict[FitIndex, FitRow | None]) -> None:
        """Fit for about ``budget`` seconds, and at least past the cells in ``verdicts``."""
        self._fitter.verdicts, self._sent, self._sent_bytes = verdicts, 0, 0
        try:
            self._run(pieces, monotonic() + budget, list(verdicts))
        except _UnseededDraws:
            self._fitter.ledger.take()
            self._run(split_pieces(pieces, self._sent)[1], monotonic() + budget, [])

    def _run(self, pieces: list[Piece], deadline: float, troubled: list[FitIndex]) -> None:
        fitter = self._fitter
        self._begin_report()
        must_do = max((_fits_through(pieces, cell) for cell in troubled), default=0)
        for piece in pieces:
            fitter.begin(piece)
            for can_stop in self._steps(piece):
                now = monotonic()
                if now > self._next_report or now > deadline:
                    self._report(piece.scenario)
                    if (
                        (now > deadline or self._sent_bytes > _MOST_BYTES)
                        and can_stop
                        and self._sent >= must_do
                    ):
                        return
            if fitter.outcome.refusal:
                self._send(BatchOutcome(refusal=fitter.outcome.refusal))
                fitter.ledger.take()
                return
            self._count(piece.scenario)
        self._report(pieces[-1].scenario)

    def _steps(self, piece: Piece) -> Iterator[bool]:
        if piece.stored is not None:
            return self._fitter.rescore()
        if self._fitter.program.estimators[piece.estimators[0]].vectorized:
            return self._many_at_once.steps()
        return self._fitter.one_by_one()

    def _begin_report(self, spent: float = 0.0) -> None:
        """With many estimators, a report takes long enough that there must be fewer of them."""
        self._fitter.outcome, self._counted = BatchOutcome(), 0
        self._began = self._counted_at = monotonic()
        self._next_report = self._began + max(_REPORT_EVERY, 20 * spent)

    def _count(self, scenario: int) -> None:
        """Loading happens once, so it is no part of what a scenario's fits cost."""
        outcome, now = self._fitter.outcome, monotonic()
        loading = self._fitter.functions.loading_seconds - self._loading_counted
        self._loading_counted += loading
        outcome.loading_seconds += loading
        if outcome.done > self._counted:
            outcome.costs.append((scenario, outcome.done - self._counted, now - self._counted_at - loading))
        self._counted, self._counted_at = outcome.done, now

    def _report(self, scenario: int) -> None:
        self._count(scenario)
        outcome, functions = self._fitter.outcome, self._fitter.functions
        if not functions.seeding and self._streams.has_moved():
            functions.seeding = self._streams_are_used = True
            raise _UnseededDraws
        if outcome.done:
            functions.seeding = (
                self._streams_are_used or self._counted_at - self._began > _SLOW_FIT * outcome.done
            )
            if not functions.seeding:
                self._streams = GlobalState()
            outcome.fits, outcome.files = self._fitter.ledger.take(), self._opened.new_data_files()
            outcome.drifted = functions.drifted
            self._send(outcome)
            self._sent += outcome.done
            self._sent_bytes += sum(fits.bytes for fits in outcome.fits)
        self._begin_report(min(monotonic() - self._counted_at, _REPORT_EVERY))


def _fits_through(pieces: list[Piece], cell: FitIndex) -> int:
    """How many fits of the batch there are up to the end of a cell's replication."""
    scenario, replication, _ = cell
    before, through = 0, 0
    for piece in pieces:
        if piece.scenario == scenario and piece.first <= replication < piece.stop:
            through = before + (replication + 1 - piece.first) * len(piece.estimators)
        before += piece.size
    return through
