"""Preview a run: its work, and its cost as estimated by a pilot. Nothing is written or submitted."""

import os
from collections.abc import Iterator
from time import monotonic
from typing import NamedTuple

import numpy as np

from simsweep.analysis.text.terminal import aligned
from simsweep.core.arrays import evenly_spaced
from simsweep.core.batch import BatchOutcome
from simsweep.core.errors import count
from simsweep.core.result import Status
from simsweep.core.times import duration
from simsweep.core.values import show_all
from simsweep.execute.batches import FitCosts
from simsweep.execute.clusters.config import BatchSystemConfig, ClusterConfig, LocalConfig
from simsweep.execute.engine import Engine
from simsweep.fitting.program import program_of
from simsweep.plan import pieces
from simsweep.plan.plan import Plan
from simsweep.store.earlier_code import describe_earlier_fits
from simsweep.store.zarr_store.snapshot import open_snapshot
from simsweep.study.checked import CheckedStudy
from simsweep.workflows.checks.refusals import raise_if_refused_or_malformed
from simsweep.workflows.running.planning import plan_run
from simsweep.workflows.running.session import RunOptions, locate_store

_MAX_SCENARIOS_LISTED = 40
_PILOT_SECONDS = 3.0
_MAX_FIT_SECONDS = 10.0  # the pilot gives up on a slower fit


class Pilot(NamedTuple):
    #: `costs.seconds_left()` is the plan's CPU time, unless `costs.total_fits` is 0: then no fit finished.
    costs: FitCosts
    outcome: BatchOutcome


def describe_plan(study: CheckedStudy, out: str | os.PathLike[str] | None, cluster: ClusterConfig) -> str:
    store = open_snapshot(locate_store(study, out), study.name)
    plan = plan_run(study, store, RunOptions(on_change="recompute"), engine=None)
    pilot, left = run_pilot(plan), plan.pending_counts.fits
    counts = f"{study.replications:,}" + (
        f" to {study.precision.checkpoints[-1]:,}" if study.precision else ""
    )
    sizes = count(len(study.scenarios), "scenario"), count(len(study.estimators), "estimator")
    lines = [f"{study.name}: {', '.join(sizes)}, {counts} replications", ""]
    lines += [*_scenario_lines(plan, pilot.costs), "", *_estimator_lines(plan, pilot.outcome)]
    lines += [notice.replace("Recomputing", "Changed, and counted as left:", 1) for notice in plan.notices]
    lines += dict.fromkeys(f"Warning: {caution.text}" for caution in plan.manifest.cautions)
    lines += [f"Warning: {text}" for text in describe_earlier_fits(plan.manifest.earlier_code)]
    scope = " up to the next checkpoints" if study.precision else ""
    lines.append(
        f"{left.sum():,} of {count(int(plan.manifest.planned.sum()), 'fit')} left{scope}, for"
        f" {store.location.name}."
    )
    if unscored := int(plan.pending_counts.scores.sum()):
        lines.append(f"{count(unscored, 'stored fit')} to score, without fitting again.")
    if left.any():
        lines.append(_describe_cost(pilot.costs, int(left.sum()), cluster))
    if isinstance(cluster, BatchSystemConfig):
        from simsweep.execute.clusters.worker_script import job_script

        lines += ["", f"The script of each of up to {count(cluster.max_jobs, 'job')}:", ""]
        lines.append(job_script(cluster, study.name))
    return "\n".join(lines).rstrip() + "\n"


def run_pilot(plan: Plan) -> Pilot:
    """Time fits from across the grid, after one call of each function to warm it up. Nothing is stored."""
    left, study = plan.pending_counts.fits, plan.study
    costs, pilot = FitCosts(len(left)), BatchOutcome()
    if left.any():
        with Engine(program_of(study), LocalConfig(workers=1), study.name, "", print) as engine:
            trial = engine.run_locally(pieces.trial_pieces(plan), _MAX_FIT_SECONDS, _MAX_FIT_SECONDS)
            raise_if_refused_or_malformed(trial)
            scenarios = np.random.default_rng(0).permutation(
                evenly_spaced(np.flatnonzero(left.any(axis=1)), 200)
            )
            fits = [(s, 0, e) for s in scenarios.tolist() for e in np.flatnonzero(left[s]).tolist()]
            deadline = monotonic() + _PILOT_SECONDS
            for first, stop in ((0, 1), (1, 5), (5, 25)):
                if trial.done and monotonic() < deadline:
                    work = [
                        piece._replace(first=first, stop=stop) for piece in pieces.pieces_for_fits(plan, fits)
                    ]
                    pilot.extend(engine.run_locally(work, deadline - monotonic(), _MAX_FIT_SECONDS))
            pilot = pilot if pilot.done else trial
    costs.record(pilot)
    costs.fits_left = left.sum(axis=1)
    return Pilot(costs, pilot)


def _scenario_lines(plan: Plan, costs: FitCosts) -> Iterator[str]:
    study, left, table = plan.study, plan.pending_counts.fits, [["model", "factors", "fits left", "per fit"]]
    for s, scenario in enumerate(study.scenarios[:_MAX_SCENARIOS_LISTED]):
        each = duration(costs.seconds_per_fit(s)) if costs.total_fits and left[s].any() else ""
        table.append([study.model_of(scenario).name, show_all(scenario.shown), f"{left[s].sum():,}", each])
    yield from aligned(table, left=2)
    if len(study.scenarios) > _MAX_SCENARIOS_LISTED:
        yield f"and {count(len(study.scenarios) - _MAX_SCENARIOS_LISTED, 'more scenario')}"


def _estimator_lines(plan: Plan, pilot: BatchOutcome) -> list[str]:
    table, notes = [["estimator", "method", "fits left", "per fit"]], []
    for e, estimator in enumerate(plan.study.estimators):
        own = [fits.values for fits in pilot.fits if fits.estimator == e]
        seconds = np.concatenate([values["seconds"] for values in own] or [np.empty(0)])
        each = duration(float(np.nanmean(seconds))) if np.isfinite(seconds).any() else ""
        table.append(
            [estimator.name, estimator.definition.source, f"{plan.pending_counts.fits[:, e].sum():,}", each]
        )
        failed = [text for v in own if "message" in v for text in v["message"][v["status"] >= Status.FAILED]]
        if failed:
            fits = count(seconds.size, "fit")
            notes.append(f"In the pilot, {len(failed)} of {fits} of {estimator.name} failed: {failed[0]}")
    return [*aligned(table, left=2), "", *notes]


def _describe_cost(costs: FitCosts, fits: int, cluster: ClusterConfig) -> str:
    if not costs.total_fits:
        return f"The first fit of the pilot took over {_MAX_FIT_SECONDS:.0f} s, so the cost is not estimated."
    cpu, slots = costs.seconds_left(), cluster.max_workers()
    if isinstance(cluster, BatchSystemConfig):
        slots = cluster.cores * cluster.jobs_for(fits, cpu)
    wall = f", or {duration(cpu / slots)} on {count(slots, 'worker')} plus start-up" if slots else ""
    return f"About {duration(cpu)} of CPU time{wall}, from a pilot of {count(costs.total_fits, 'fit')}."
