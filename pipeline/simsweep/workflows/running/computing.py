"""Carry out a plan: try each function, change the store, and compute until nothing is pending."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from importlib import import_module
from itertools import chain
from time import monotonic

import numpy as np

from simsweep.core.batch import BatchOutcome, Piece, count_fits
from simsweep.core.errors import InputError, listing
from simsweep.execute.batches import BatchSupply
from simsweep.plan import pieces
from simsweep.plan.plan import Plan
from simsweep.plan.stopping import advance_checkpoints, check_parameter_names
from simsweep.store.manifest import Manifest
from simsweep.store.zarr_store.snapshot import Snapshot
from simsweep.workflows.checks.own_process import find_session_cautions
from simsweep.workflows.checks.refusals import raise_if_refused_or_malformed
from simsweep.workflows.running.recorder import OutcomeRecorder
from simsweep.workflows.running.session import RunSession

_MAX_TRIAL_SECONDS = 10.0  # a fit that takes longer is left to the workers
_MAX_SCENARIOS_TRIED = 64  # before giving up on an estimator that always fails
_FIELDS_FOR_SCORES = ("estimate", "estimate_shapes", "message")
_MAX_ESTIMATES_PER_PIECE = 1 << 19  # when stored fits are sent to be scored


def try_each_function(plan: Plan, session: RunSession) -> BatchOutcome:
    """Compute one fit per model and estimator here, before the store is changed or a job is submitted."""
    trial, study = pieces.trial_pieces(plan), plan.study
    threads = min(estimator.calling.threads for estimator in study.estimators)
    session.engine.start_local_processes(
        int(plan.pending_counts.fits.sum() + plan.pending_counts.scores.sum()), threads
    )
    import_module("simsweep.store.zarr_store.skeleton")  # and zarr with it, while the fit processes start
    if not trial:  # only scores are pending
        trial = [next(with_stored_fits(plan, session.writer.store, pieces.pending_scores(plan)))]
        trial = [trial[0]._replace(stop=trial[0].first + 1)]
    outcome = session.engine.run_locally(trial, _MAX_TRIAL_SECONDS, _MAX_TRIAL_SECONDS)
    raise_if_refused_or_malformed(outcome)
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
        _warn_of_unmatched_truths(manifest, plan, session)
        if study.precision:
            check_parameter_names(study.precision, manifest.parameters)
    return outcome


def _warn_of_unmatched_truths(manifest: Manifest, plan: Plan, session: RunSession) -> None:
    """Warn of names under `truth` that no estimator reports.

    A misspelt name would leave the factor of the right name as the truth, and the table plausible.
    """
    given = dict.fromkeys(name for row in plan.rows for name in manifest.scenarios[row].truth or ())
    stems = {name.partition("[")[0] for name in manifest.parameters if "[" in name} | set(manifest.parameters)
    unmatched = [
        name for name in given if name not in stems and not ("[" in name and name.partition("[")[0] in stems)
    ]
    if plan.share or not (unmatched and stems) or any(score.takes("truth") for score in plan.study.scores):
        return
    session.progress.warn(
        f"`truth` gives {listing(unmatched, 5)}, which no estimator has reported."
        f" They report {listing(manifest.parameters, 10)}."
    )


def apply_plan_to_store(plan: Plan, session: RunSession) -> None:
    """Show the plan's notices, delete the fits and scores that it replaces, and commit its manifest.

    Deleting comes first, so that a kill in between cannot leave old fits under the new definitions.
    """
    writer, precision = session.writer, plan.study.precision
    cautions = tuple(caution for caution in plan.manifest.cautions if caution.score not in plan.stale_scores)
    with session.interrupts.deferred():
        for notice in plan.notices:
            session.progress.tell(notice)
        for caution in cautions:
            session.progress.warn(caution.text)
        if not plan.has_work:  # otherwise the trial and the last round do this
            _warn_of_unmatched_truths(plan.manifest, plan, session)
        writer.forget(plan.stale, plan.manifest.planned * plan.retry)
        writer.forget_scores(plan.stale_scores)
        writer.commit(
            replace(plan.manifest, cautions=cautions), precision.checkpoints[-1] if precision else 0
        )


def warn_if_session_differs(plan: Plan, session: RunSession, trial: BatchOutcome) -> None:
    """Show and store a caution if the trial's fits come out otherwise in the user's own process."""
    with session.interrupts.deferred():  # a fit would take Ctrl-C for its own failure
        if cautions := find_session_cautions(plan, trial, session.engine):
            session.progress.warn(cautions[0].text)
            session.writer.commit(session.writer.manifest.with_cautions(cautions))


def compute_pending_fits(
    plan: Plan, session: RunSession, recorder: OutcomeRecorder, keep_going: bool
) -> Plan:
    """Compute until nothing is pending, and return the last plan. Each checkpoint takes one round."""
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
            _warn_of_unmatched_truths(plan.manifest, plan, session)
            return plan
        if keep_going or not (failing := failures.always_failing()):
            work = chain(
                with_stored_fits(plan, writer.store, pieces.pending_scores(plan)), pieces.pending_fits(plan)
            )
            _compute_pieces(work, plan, session, recorder, stop_on_failures=not keep_going)
            continue
        # An estimator may fail in the first scenarios alone, so it is tried across the grid before giving up.
        across_the_grid = pieces.pieces_across_the_grid(plan, failing, _MAX_SCENARIOS_TRIED)
        _compute_pieces(across_the_grid, plan, session, recorder, stop_on_failures=False)
        still_failing = [e for e in failures.always_failing() if e in failing]
        if still_failing and recorder.costs.fits_left.any():
            raise failures.stopped_early_error(still_failing)


def with_stored_fits(plan: Plan, store: Snapshot, unscored: Iterable[Piece]) -> Iterator[Piece]:
    """Yield the pieces, cut small, with the stored fits that they are to score."""
    for piece in unscored:
        step = max(
            _MAX_ESTIMATES_PER_PIECE // (len(piece.estimators) * max(len(store.manifest.parameters), 8)), 1
        )
        for first in range(piece.first, piece.stop, step):
            replications = np.arange(first, min(first + step, piece.stop))
            rows = np.full(replications.size, plan.rows[piece.scenario])
            stored = {
                e: store.fits(rows, int(plan.columns[e]), replications, _FIELDS_FOR_SCORES)
                for e in piece.estimators
            }
            yield piece._replace(first=first, stop=first + replications.size, stored=stored)


def _compute_pieces(
    work: Iterable[Piece], plan: Plan, session: RunSession, recorder: OutcomeRecorder, stop_on_failures: bool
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
