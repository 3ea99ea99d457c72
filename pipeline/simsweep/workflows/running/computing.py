"""Carry out a plan: try each function, change the store, and compute until nothing is pending."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from importlib import import_module
from itertools import chain
from time import monotonic

import numpy as np

from simsweep.core.batch import BatchOutcome, Piece, count_fits
from simsweep.core.errors import InputError
from simsweep.execute.batches import BatchSupply
from simsweep.plan import pieces
from simsweep.plan.plan import Plan
from simsweep.plan.stopping import advance_checkpoints, check_parameter_names
from simsweep.store.zarr_store.snapshot import Snapshot
from simsweep.workflows.checks.comparison import refuse_if_malformed
from simsweep.workflows.running.recorder import Recorder
from simsweep.workflows.running.session import Session
from simsweep.workflows.running.truths import idle_truths

_TRIAL_SECONDS = 10.0  # a fit that takes longer is left to the workers
_PROBED_SCENARIOS = 64
_NUMBERS_PER_PIECE = 1 << 19  # of stored estimates that travel to be scored


def try_each_function(plan: Plan, session: Session) -> BatchOutcome:
    """On this machine, before the store is changed and before any job is submitted."""
    trial, study = pieces.trial_pieces(plan), plan.study
    threads = min(estimator.calling.threads for estimator in study.estimators)
    session.engine.warm_up(int(plan.pending_counts.fits.sum() + plan.pending_counts.scores.sum()), threads)
    import_module("simsweep.store.zarr_store.skeleton")  # and zarr with it, while the fit processes start
    if not trial:
        trial = [next(with_stored_fits(plan, session.writer.store, pieces.pending_scores(plan)))]
        trial = [trial[0]._replace(stop=trial[0].first + 1)]
    outcome = session.engine.try_here(trial, _TRIAL_SECONDS, _TRIAL_SECONDS)
    refuse_if_malformed(outcome)
    for (name, _), error in outcome.score_errors.items():
        scored = [
            fits.values["score_value"][:, fits.scores.index(name)]
            for fits in outcome.fits
            if name in fits.scores
        ]
        if np.isnan(np.concatenate(scored)).all() and error.is_mistake_in_code:
            raise InputError(f"The score {name} failed on the first fit of every estimator: {error.message}.")
    if not plan.share and outcome.done == count_fits(trial) and all(fits.parameters for fits in outcome.fits):
        manifest = plan.manifest.extended_for(outcome.fits)
        if warning := idle_truths(manifest, plan):
            session.progress.warn(warning)
        if study.precision:
            check_parameter_names(study.precision, manifest.parameters)
    return outcome


def carry_out_decisions(plan: Plan, session: Session) -> None:
    """Outdated fits go before the record of what outdated them, so that a kill in between mixes nothing."""
    writer, precision = session.writer, plan.study.precision
    cautions = tuple(caution for caution in plan.manifest.cautions if caution.score not in plan.stale_scores)
    with session.interrupts.deferred():
        for notice in plan.notices:
            session.progress.tell(notice)
        for caution in cautions:
            session.progress.warn(caution.text)
        writer.forget(plan.stale, plan.manifest.planned * plan.retry)
        writer.forget_scores(plan.stale_scores)
        writer.commit(
            replace(plan.manifest, cautions=cautions), precision.checkpoints[-1] if precision else 0
        )


def compute_all(plan: Plan, session: Session, recorder: Recorder, keep_going: bool) -> Plan:
    """One round does a fixed count. A target precision takes one round per checkpoint."""
    writer, failures = session.writer, recorder.failures
    while True:
        recorder.write()
        plan = advance_checkpoints(
            plan.after_writing(writer.manifest, writer.store.statuses()), writer.store.read
        )
        with session.interrupts.deferred():
            writer.commit(plan.manifest)
        recorder.costs.fits_left = (plan.pending_counts.fits + plan.pending_counts.scores).sum(axis=1)
        if not plan.has_work:
            return plan
        if keep_going or not (failing := failures.always_failing()):
            work = chain(
                with_stored_fits(plan, writer.store, pieces.pending_scores(plan)), pieces.pending_fits(plan)
            )
            _compute(work, plan, session, recorder, stop_on_failures=not keep_going)
            continue
        # An estimator may fail in the first scenarios alone, so it is tried across the grid before giving up.
        _compute(
            pieces.pieces_across_the_grid(plan, failing, _PROBED_SCENARIOS), plan, session, recorder, False
        )
        if (
            still := [e for e in failures.always_failing() if e in failing]
        ) and recorder.costs.fits_left.any():
            raise failures.stop(still)


def with_stored_fits(plan: Plan, store: Snapshot, unscored: Iterable[Piece]) -> Iterator[Piece]:
    for piece in unscored:
        step = max(_NUMBERS_PER_PIECE // (len(piece.estimators) * max(len(store.manifest.parameters), 8)), 1)
        for first in range(piece.first, piece.stop, step):
            replications = np.arange(first, min(first + step, piece.stop))
            rows = np.full(replications.size, plan.rows[piece.scenario])
            stored = {
                e: store.fits(rows, int(plan.columns[e]), replications, ["estimate"])
                for e in piece.estimators
            }
            yield piece._replace(first=first, stop=first + replications.size, stored=stored)


def _compute(
    work: Iterable[Piece], plan: Plan, session: Session, recorder: Recorder, stop_on_failures: bool
) -> None:
    batches, costs, next_update = BatchSupply(work, recorder.costs), recorder.costs, 0.0
    total = int(costs.fits_left.sum()) + costs.total_fits if plan.share else int(plan.manifest.planned.sum())
    for outcome in session.engine.outcomes(batches):
        if outcome:
            recorder.record(outcome)
            if stop_on_failures and recorder.failures.always_failing():
                batches.stop()
        recorder.write_if_due()
        if monotonic() > next_update and (slots := session.engine.slots):
            next_update = monotonic() + 0.25
            seconds = costs.seconds_left() / slots if costs.total_fits else None
            session.progress.update(
                total - int(costs.fits_left.sum()), total, int(recorder.failures.counts.sum()), seconds
            )
