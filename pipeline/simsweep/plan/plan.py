"""The plan of a run: the fits that the study asks for and the store lacks.

A first run, a resume and an extension are all planned in this one way.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.batch import Piece
from simsweep.core.fits import Fits
from simsweep.core.result import Status
from simsweep.plan.alignment import align
from simsweep.plan.changes import Change, compare_definitions
from simsweep.store.layout import choose_chunks, slabs
from simsweep.store.manifest import Manifest
from simsweep.store.statuses import FitFlags, Statuses
from simsweep.study.checked import CheckedStudy


class Share(Protocol):
    """Limits a plan to some of the study's fits."""

    def __call__(self, scenarios: Array, replications: slice) -> Array:
        """Flag the fits of the share, in an array that broadcasts to (scenario, estimator, replication).

        Scenarios and estimators are numbered as in the study.
        """


class PendingWork(NamedTuple):
    """Flags for what is left to compute, by (row of the manifest, estimator of the study, replication)."""

    fits: Array
    #: Stored fits that lack only a score, which their estimates can give.
    scores: Array


class PendingCounts(NamedTuple):
    """How much is left to compute, by (scenario, estimator) of the study."""

    fits: Array
    #: The replication of the first pending fit, or 0 if there is none.
    first: Array
    #: The number of stored fits that lack only a score.
    scores: Array


@dataclass(frozen=True, eq=False)
class Plan:
    """A study, the state of its store, and the decisions on stored fits. The pending fits follow from these.

    A store may hold more scenarios and estimators than the study, so there are two numberings. A "row" or
    a "column" is the position of a scenario or an estimator in the manifest.
    """

    study: CheckedStudy
    #: The store's manifest, extended by the study.
    manifest: Manifest
    statuses: Statuses
    #: The row of each of the study's scenarios, and the column of each of its estimators.
    rows: Array
    columns: Array
    #: The changes that affect stored fits and still need a decision.
    changes: tuple[Change, ...]
    #: By (row, column): whether all the stored fits are to be replaced.
    stale: Array
    #: By (row, column): whether the failed fits are to be computed again.
    retry: Array
    #: The scores that are new or have changed, so that no stored value of theirs counts.
    stale_scores: frozenset[str] = frozenset()
    #: Messages for the user, shown once the run goes ahead.
    notices: tuple[str, ...] = ()
    #: Messages that are shown even where progress is hidden.
    warnings: tuple[str, ...] = ()
    #: The estimators with stored fits of which the checks had no time to compute any again.
    too_slow_to_sample: tuple[str, ...] = ()
    share: Share | None = None

    @cached_property
    def counts(self) -> Array:
        """The number of stored fits, by (row, column, status)."""
        return self.statuses.counts_in(self.manifest.planned.shape)

    @cached_property
    def usable(self) -> Array:
        """The number of stored fits that did not fail, by (row, column)."""
        return self.counts[:, :, : Status.FAILED].sum(axis=2)

    @cached_property
    def pending_counts(self) -> PendingCounts:
        fits, first, scores = np.zeros((3, len(self.manifest.scenarios), self.columns.size), dtype=np.int64)
        for rows, replications in self.slabs(int(self.manifest.planned.max())):
            pending = self.pending(rows, replications)
            if pending.fits.any():
                first[rows] = np.where(
                    fits[rows], first[rows], replications.start + pending.fits.argmax(axis=2)
                )
                fits[rows] += np.count_nonzero(pending.fits, axis=2)
            if self.study.scores:
                scores[rows] += np.count_nonzero(pending.scores, axis=2)
        return PendingCounts(fits[self.rows], first[self.rows], scores[self.rows])

    @property
    def has_work(self) -> bool:
        return bool(self.pending_counts.fits.any() or self.pending_counts.scores.any())

    @cached_property
    def scenario_at(self) -> Array:
        """For each row, the scenario's position in the study, or -1 if the study does not have it."""
        places = np.full(len(self.manifest.scenarios), -1)
        places[self.rows] = np.arange(self.rows.size)
        return places

    def slabs(self, replications: int) -> Iterator[tuple[slice, slice]]:
        """Yield (rows, replications) in whole chunks of the store, so that a write touches few files."""
        chunks = self.manifest.chunks or choose_chunks(len(self.manifest.scenarios), replications, 1)
        return slabs((*self.manifest.planned.shape, replications), (chunks.scenario, 1, chunks.replication))

    def lacking(self, rows: slice, replications: slice) -> PendingWork:
        """Return the fits and scores that are missing or to be replaced, whether or not they are planned."""

        def flags(of: FitFlags) -> Array:
            return of.at(rows, len(self.manifest.estimators), replications)[:, self.columns]

        failed = flags(self.statuses.failed)
        fits = ~flags(self.statuses.done) | self.stale[rows, self.columns, None]
        fits |= failed & self.retry[rows, self.columns, None]
        scores = np.zeros_like(fits)
        for score in self.study.scores:
            applies = np.array([score.applies_to(e.name, e.group) for e in self.study.estimators])
            unscored = ~failed & applies[:, None]
            if score.name in self.statuses.scored and score.name not in self.stale_scores:
                unscored &= ~flags(self.statuses.scored[score.name])
            if score.takes("fitted"):  # the fitted object is not stored, so the fit is computed again
                fits |= unscored
            else:
                scores |= unscored
        return PendingWork(fits, scores & ~fits)

    def pending(self, rows: slice, replications: slice) -> PendingWork:
        """Return the lacking fits and scores that are planned, and are in this plan's share."""
        wanted = (
            np.arange(replications.start, replications.stop) < self.manifest.planned[rows, self.columns, None]
        )
        if self.share:
            wanted &= self.share(self.scenario_at[rows].clip(0), replications)
        lacking = self.lacking(rows, replications)
        return PendingWork(lacking.fits & wanted, lacking.scores & wanted)

    def piece(self, index: int, estimators: tuple[int, ...], first: int, stop: int) -> Piece:
        """Return a piece of the study's scenario ``index``. The estimators must be of one calling group."""
        scenario, truth = self.study.scenarios[index], None
        if self.study.scores and any(score.takes("truth") for score in self.study.scores):
            truth = self.manifest.truth_of(self.manifest.scenarios[self.rows[index]])
        threads = self.study.estimators[estimators[0]].calling.threads
        return Piece(
            index, scenario.id, scenario.block, scenario.factors, estimators, first, stop, threads, truth
        )

    @cached_property
    def calling_groups(self) -> list[Array]:
        """The estimators that can share a piece: those with the same threads, vectorized or not."""
        kinds = [(e.calling.threads, e.calling.vectorized) for e in self.study.estimators]
        return [np.flatnonzero([kind == wanted for kind in kinds]) for wanted in sorted(set(kinds))]

    def renumbered_for_store(self, fits: Fits) -> Fits:
        """Return the fits with rows and columns in place of the study's numbering."""
        return replace(fits, estimator=int(self.columns[fits.estimator]), scenario=self.rows[fits.scenario])

    def after_writing(self, manifest: Manifest, statuses: Statuses) -> "Plan":
        """Return the plan once its decisions have been carried out on the store, which is now as given."""
        nowhere = np.zeros_like(self.stale)
        decided = replace(self, stale=nowhere, retry=nowhere, stale_scores=frozenset(), notices=())
        return replace(decided, manifest=manifest, statuses=statuses)


def make_plan(
    study: CheckedStudy,
    manifest: Manifest,
    statuses: Statuses,
    retry_failed: bool = False,
    share: Share | None = None,
) -> Plan:
    """Plan a study against a store's manifest and statuses. Changes are listed, and not yet decided."""
    aligned = align(study, manifest)
    shape = aligned.manifest.planned.shape
    stored = statuses.counts_in(shape).sum(axis=2)
    stale_scores = frozenset(
        score.name
        for score in study.scores
        if score.name not in manifest.scores
        or compare_definitions(manifest.scores[score.name], score.definition).detail
    )
    return Plan(
        study,
        aligned.manifest,
        statuses,
        aligned.rows,
        aligned.columns,
        tuple(change for change in aligned.changes if stored[change.affected_fits(aligned.manifest)].any()),
        stale=np.zeros(shape, dtype=bool),
        retry=np.full(shape, retry_failed),
        stale_scores=stale_scores,
        notices=aligned.notices,
        share=share,
    )
