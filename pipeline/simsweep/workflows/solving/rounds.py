"""Compute the fits that the searches ask for, round by round, into one store."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simsweep.plan.plan import make_plan
from simsweep.study.checked import CheckedStudy
from simsweep.study.scenarios import Scenario
from simsweep.workflows.running.computing import compute_pending_fits
from simsweep.workflows.running.progress import Progress
from simsweep.workflows.running.recorder import OutcomeRecorder
from simsweep.workflows.running.session import RunOptions, RunSession
from simsweep.workflows.running.truths import with_truths
from simsweep.workflows.running.updating import update_store
from simsweep.workflows.solving.free_factor import FreeFactor


class FitsNeeded(NamedTuple):
    """The first ``replications`` fits of one estimator in one scenario."""

    scenario: Scenario
    estimator: int
    replications: int


class RoundRunner:
    """Grows the study in a store by the scenarios and replications that each round of the searches needs."""

    def __init__(self, free: FreeFactor, session: RunSession, choices: RunOptions) -> None:
        self._free, self._session, self._choices = free, session, choices
        self._scenarios: dict[str, Scenario] = {}
        #: The replications that this call of `solve` has asked for, by (scenario's id, estimator).
        self.asked: dict[tuple[str, int], int] = {}
        #: The replications that earlier calls left in the store, by the same key. They stay in its study.
        self._earlier: dict[tuple[str, int], int] = {}
        self._is_checked = self._is_on_record = False
        if choices.on_change != "recompute":
            self._take_over_stored_fits()

    def _take_over_stored_fits(self) -> None:
        free, store = self._free, self._session.writer.store
        manifest = store.manifest
        if not manifest.scenarios:
            return
        held = np.minimum(store.statuses().counts.sum(axis=2), manifest.planned)
        columns = {name: column for column, name in enumerate(manifest.estimators)}
        values = {
            r.factors[free.name] for r in manifest.scenarios if type(r.factors.get(free.name)) in (int, float)
        }
        rows = {record.id: row for row, record in enumerate(manifest.scenarios)}
        possible = [free.scenario_at(one.scenario, value) for one in free.combinations for value in values]
        for scenario in sorted((s for s in possible if s.id in rows), key=lambda s: rows[s.id]):
            for e, estimator in enumerate(free.study.estimators):
                if estimator.name in columns and (count := held[rows[scenario.id], columns[estimator.name]]):
                    self._scenarios.setdefault(scenario.id, scenario)
                    self._earlier[scenario.id, e] = int(count)

    def compute(self, needs: Iterable[FitsNeeded]) -> None:
        """Compute the needed fits that the store lacks."""
        is_new = False
        for scenario, estimator, replications in needs:
            key = scenario.id, estimator
            self._scenarios.setdefault(scenario.id, scenario)
            is_new |= replications > max(self.asked.get(key, 0), self._earlier.get(key, 0))
            self.asked[key] = max(self.asked.get(key, 0), replications)
        if is_new and self._is_on_record:
            self._extend(self._study())
        elif is_new or not self._is_checked:
            # Once per run, the stored fits are checked against the code, and the run is put on record.
            runs = len(self._session.writer.manifest.runs)
            choices = (
                self._choices if not self._is_checked else replace(self._choices, retry_failed=False, redo=())
            )
            update_store(self._study(), replace(self._session, progress=Progress(False)), choices)
            self._is_checked, self._is_on_record = True, len(self._session.writer.manifest.runs) > runs

    def _study(self) -> CheckedStudy:
        """Return the study with every scenario and replication that is stored or has been asked for."""
        rows = {identity: row for row, identity in enumerate(self._scenarios)}
        replications = np.zeros((len(rows), len(self._free.study.estimators)), dtype=np.int64)
        for (identity, e), count in [*self._earlier.items(), *self.asked.items()]:
            replications[rows[identity], e] = max(replications[rows[identity], e], count)
        return self._free.study_of(list(self._scenarios.values()), replications)

    def _extend(self, study: CheckedStudy) -> None:
        """Compute a later round's fits, without checking the stored fits or recording the run again."""
        session, writer = self._session, self._session.writer
        plan = with_truths(make_plan(study, writer.manifest, writer.store.statuses()))
        with session.interrupts.deferred():
            writer.commit(plan.manifest)
        recorder = OutcomeRecorder(plan, writer, session.interrupts, session.progress)
        try:
            compute_pending_fits(plan, session, recorder, keep_going=True)
        finally:
            recorder.write()
