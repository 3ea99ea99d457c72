"""Take a run's outcomes: write their fits every few seconds, and keep what the run has to report."""

from collections import defaultdict
from dataclasses import replace
from time import monotonic

import numpy as np

from simsweep.core.batch import BatchOutcome
from simsweep.core.errors import listing
from simsweep.core.fits import Fits
from simsweep.core.times import duration
from simsweep.execute.batches import FitCosts
from simsweep.execute.pool import numerical_environment
from simsweep.plan.plan import Plan
from simsweep.store.cautions import Caution, CautionKind
from simsweep.store.manifest import Manifest
from simsweep.store.zarr_store.writer import StoreWriter
from simsweep.workflows.checks.evidence import with_used_inputs
from simsweep.workflows.checks.refusals import raise_if_refused, shared_call_cautions
from simsweep.workflows.checks.reproducibility import ReproducibilityCheck
from simsweep.workflows.running.failures import FailureTally
from simsweep.workflows.running.interrupts import Interrupts
from simsweep.workflows.running.progress import Progress

_WRITE_INTERVAL_SECONDS = 2.0
_MAX_UNWRITTEN_BYTES = 32 << 20


class OutcomeRecorder:
    def __init__(self, plan: Plan, writer: StoreWriter, interrupts: Interrupts, progress: Progress) -> None:
        self._plan, self._writer, self._interrupts, self._progress = plan, writer, interrupts, progress
        self.costs = FitCosts(len(plan.study.scenarios))
        self.reproducibility = ReproducibilityCheck(plan.study)
        self.failures = FailureTally(plan.study, (plan.usable * ~plan.stale).sum(axis=0)[plan.columns] > 0)
        #: The time spent in the user's code, under "the models" or an estimator's key in the spec.
        self._seconds: dict[str, float] = defaultdict(float)
        self.fit_count, self._loading_seconds = 0, 0.0
        self._unwritten: list[Fits] = []
        self._unwritten_bytes, self._next_write = 0, 0.0
        #: Outcomes, without their fits, that may have something to add to the manifest.
        self._amendments: list[BatchOutcome] = []

    def record(self, outcome: BatchOutcome) -> None:
        raise_if_refused(outcome)
        self.fit_count += outcome.done
        self.failures.record(outcome)
        self.reproducibility.collect(outcome)
        self._seconds["the models"] += outcome.model_seconds
        self._loading_seconds += outcome.loading_seconds
        for fits in outcome.fits:
            self._unwritten.append(self._plan.renumbered_for_store(fits))
            self._unwritten_bytes += fits.bytes + 16 * len(fits)
            group = self._plan.study.estimators[fits.estimator].group
            self._seconds[group] += float(np.nansum(fits.values.get("seconds", 0)))
        self._amendments.append(replace(outcome, fits=[], costs=[], data_set_digests=[]))

    def write_if_due(self) -> None:
        if monotonic() > self._next_write or self._unwritten_bytes > _MAX_UNWRITTEN_BYTES:
            self.write()

    def write(self) -> None:
        if not self._unwritten:
            return
        with self._interrupts.deferred():
            began, fits = monotonic(), self._unwritten
            self._unwritten, self._unwritten_bytes = [], 0
            manifest = self._writer.manifest
            while self._amendments:
                manifest = self.amend_manifest(manifest, self._amendments.pop())
            if manifest is not self._writer.manifest:
                self._writer.commit(manifest.extended_for(fits))
            self._writer.write(fits)
            took = monotonic() - began  # writing takes at most a third of the driver's time
            pause = min(max(_WRITE_INTERVAL_SECONDS, 5 * took), 3 * _WRITE_INTERVAL_SECONDS)
            self._next_write = monotonic() + max(pause, 2 * took)

    def amend_manifest(self, manifest: Manifest, outcome: BatchOutcome) -> Manifest:
        """Return the manifest with the outcome's inputs, cautions and kind of worker.

        New cautions and workers get a warning. The same object is returned if nothing is new.
        """
        assert manifest.evidence
        if (evidence := with_used_inputs(manifest.evidence, outcome.inputs)) is not manifest.evidence:
            manifest = replace(manifest, evidence=evidence)
        known = {caution.subject for caution in manifest.cautions}
        if cautions := [c for c in self._cautions_from(outcome) if c.subject not in known]:
            manifest = manifest.with_cautions(cautions)
            for caution in cautions:
                self._progress.warn(caution.text)
        others = manifest.runs[-1].get("other_workers", [])
        if outcome.environment not in ({}, numerical_environment(), *others):
            run = manifest.runs[-1] | {"other_workers": [*others, outcome.environment]}
            manifest = replace(manifest, runs=(*manifest.runs[:-1], run))
            differences = listing(
                f"{k} {v}" for k, v in outcome.environment.items() if v != numerical_environment()[k]
            )
            self._progress.warn(
                f"Some workers differ from this machine ({differences}), and so may their results."
            )
        return manifest

    def _cautions_from(self, outcome: BatchOutcome) -> list[Caution]:
        estimators = self._plan.study.estimators
        cautions = [
            Caution(
                CautionKind.SCORE_FAILED,
                f"The score {score} failed on fits of {estimators[e].name}, which it leaves out:"
                f" {error.message}.",
                [estimators[e].name],
                score=score,
            )
            for (score, e), error in outcome.score_errors.items()
        ]
        cautions += [
            Caution(CautionKind.SCORE_FAILED, f"{text} Those fits are left out of it.", score=name)
            for (kind, name), text in outcome.malformed.items()
            if kind == "score"
        ]
        cautions += shared_call_cautions(outcome)
        if outcome.changed_variables:
            text = (
                f"In the session that ran this study, {listing(outcome.changed_variables, 5)} had another"
                " value than a fresh import gives, and the fits use the fresh one. Set it in its module, or"
                " pass it as a factor or an option."
            )
            cautions.append(Caution(CautionKind.DRIFTED_VARIABLE, text))
        return cautions

    def describe_time_spent(self, seconds: float, start_up: float) -> str:
        """Say how the fit processes' time divides. Time outside the user's code is put down to simsweep."""
        shares = dict(self._seconds)
        total = max(self.costs.total_seconds, sum(shares.values()), 1e-9) + self._loading_seconds
        if self._loading_seconds > total / 200:
            shares["loading and compiling"] = self._loading_seconds
        largest = sorted(shares.items(), key=lambda part: -part[1])
        if len(largest) > 8:
            largest[7:] = [("the others", sum(spent for _, spent in largest[7:]))]
        parts = [f"{name} {spent / total:.0%}" for name, spent in largest]
        own = "simsweep itself and the scores" if self._plan.study.scores else "simsweep itself"
        parts.append(f"{own} {1 - sum(shares.values()) / total:.0%}")
        return (
            f"Time: start-up {duration(start_up)}, then {duration(seconds - start_up)} for"
            f" {', '.join(parts)}."
        )
