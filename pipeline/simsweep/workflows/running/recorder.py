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
from simsweep.execute.pool import environment
from simsweep.plan.plan import Plan
from simsweep.store.cautions import Caution, CautionKind
from simsweep.store.manifest import Manifest
from simsweep.store.zarr_store.writer import StoreWriter
from simsweep.workflows.checks.comparison import refuse_if_malformed
from simsweep.workflows.checks.evidence import with_file_digests
from simsweep.workflows.checks.reproducibility import Witnesses
from simsweep.workflows.running.failures import Failures
from simsweep.workflows.running.interrupts import Interrupts
from simsweep.workflows.running.progress import Progress

_WRITE_EVERY = 2.0
_MOST_UNWRITTEN = 32 << 20  # bytes


class Recorder:
    def __init__(self, plan: Plan, writer: StoreWriter, interrupts: Interrupts, progress: Progress) -> None:
        self._plan, self._writer, self._interrupts, self._progress = plan, writer, interrupts, progress
        self.costs, self.witnesses = FitCosts(len(plan.study.scenarios)), Witnesses(plan.study)
        self.failures = Failures(plan.study, (plan.usable * ~plan.stale).sum(axis=0)[plan.columns] > 0)
        #: By "the models", or by an estimator's key in the spec.
        self.seconds: dict[str, float] = defaultdict(float)
        self.fits, self._loading_seconds = 0, 0.0
        self._unwritten: list[Fits] = []
        self._unwritten_bytes, self._next_write = 0, 0.0
        #: Outcomes, less their fits, that may have something to add to the manifest.
        self._amendments: list[BatchOutcome] = []
        self._labels: dict[tuple[int, int], int] = {}

    def record(self, outcome: BatchOutcome) -> None:
        refuse_if_malformed(outcome, only_refusals=True)
        self.fits += outcome.done
        self.failures.record(outcome)
        self.witnesses.note(outcome)
        self.seconds["the models"] += outcome.model_seconds
        self._loading_seconds += outcome.loading_seconds
        for fits in outcome.fits:
            self._unwritten.append(self._plan.renumbered_for_store(fits))
            self._unwritten_bytes += fits.bytes + 16 * len(fits)
            group = self._plan.study.estimators[fits.estimator].group
            self.seconds[group] += float(np.nansum(fits.values.get("seconds", 0)))
            if fits.labels:
                self._watch_labels(fits)
        self._amendments.append(replace(outcome, fits=[], costs=[], data_marks=[]))

    def write_if_due(self) -> None:
        if monotonic() > self._next_write or self._unwritten_bytes > _MOST_UNWRITTEN:
            self.write()

    def write(self) -> None:
        if not self._unwritten:
            return
        with self._interrupts.deferred():
            began, fits = monotonic(), self._unwritten
            self._unwritten, self._unwritten_bytes = [], 0
            manifest = self._writer.manifest
            while self._amendments:
                manifest = self.amended(manifest, self._amendments.pop())
            if manifest is not self._writer.manifest:
                self._writer.commit(manifest.extended_for(fits))
            self._writer.write(fits)
            took = monotonic() - began  # writing takes at most a third of the driver's time
            self._next_write = monotonic() + max(min(max(_WRITE_EVERY, 5 * took), 3 * _WRITE_EVERY), 2 * took)

    def amended(self, manifest: Manifest, outcome: BatchOutcome) -> Manifest:
        """With the files, cautions and workers that an outcome tells of. It is itself if none is new."""
        assert manifest.evidence
        if (evidence := with_file_digests(manifest.evidence, outcome.files)) is not manifest.evidence:
            manifest = replace(manifest, evidence=evidence)
        known = {caution.subject for caution in manifest.cautions}
        if cautions := [c for c in self._cautions(outcome) if c.subject not in known]:
            manifest = manifest.with_cautions(cautions)
            for caution in cautions:
                self._progress.warn(caution.text)
        others = manifest.runs[-1].get("other_workers", [])
        if outcome.environment not in ({}, environment(), *others):
            run = manifest.runs[-1] | {"other_workers": [*others, outcome.environment]}
            manifest = replace(manifest, runs=(*manifest.runs[:-1], run))
            differences = listing(f"{k} {v}" for k, v in outcome.environment.items() if v != environment()[k])
            self._progress.warn(
                f"Some workers differ from this machine ({differences}), and so may their results."
            )
        return manifest

    def _cautions(self, outcome: BatchOutcome) -> list[Caution]:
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
        if outcome.drifted:
            text = (
                f"In the session that ran this study, {listing(outcome.drifted, 5)} had another value"
                " than a fresh"
                " import gives, and the fits use the fresh one. Set it in its module, or pass it as a"
                " factor or an option."
            )
            cautions.append(Caution(CautionKind.DRIFTED_VARIABLE, text))
        return cautions

    def _watch_labels(self, fits: Fits) -> None:
        for scenario in np.unique(fits.scenario).tolist():
            if self._labels.setdefault((scenario, fits.estimator), hash(fits.labels)) != hash(fits.labels):
                self._progress.warn(
                    "The labels of the vectors that"
                    f" {self._plan.study.estimators[fits.estimator].group} returns"
                    " differ between replications. Tables and plots match their elements by label,"
                    " but the store's"
                    " `estimate` holds them by position, with the labels under `element_labels`."
                )

    def where_the_time_went(self, seconds: float, start_up: float) -> str:
        """Of the fit processes' time, each part's share.

        What they do not spend in the user's code is ours.
        """
        shares = dict(self.seconds)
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
