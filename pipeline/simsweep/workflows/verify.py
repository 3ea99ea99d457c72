"""Compute a store's fits again, and say whether they come out the same."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from simsweep.core.arrays import evenly_spaced
from simsweep.core.batch import Piece
from simsweep.core.errors import InputError, count
from simsweep.core.values import show_all
from simsweep.execute.clusters.config import choose_cluster
from simsweep.execute.engine import Engine
from simsweep.fitting.program import program_of
from simsweep.plan.pieces import pieces_for_fits, pieces_of
from simsweep.plan.plan import Plan, make_plan
from simsweep.store.earlier_code import describe_earlier_fits
from simsweep.store.zarr_store.location import locate
from simsweep.store.zarr_store.snapshot import Snapshot, open_snapshot
from simsweep.study.spec import StudyLike, resolve
from simsweep.workflows.checks.comparison import Comparison, compare_with_store, compute_again
from simsweep.workflows.checks.evidence import find_changed_inputs, gather_evidence
from simsweep.workflows.checks.samples import sample_in_rounds
from simsweep.workflows.lookup import recorded_study
from simsweep.workflows.running.truths import truths_agree, with_truths

_MAX_DIFFERENCES_SHOWN = 10


@dataclass(frozen=True, repr=False)
class Verification:
    """True if nothing differs. Printing it gives the findings in words."""

    #: The fits that were computed again, and those of them that came out the same bit for bit.
    fits: int
    identical: int
    #: One line for each fit, score or truth that differs by more than rounding.
    differences: list[str]
    #: Descriptions of the changes since the store was written, and of anything that could not be checked.
    notes: list[str]

    def __bool__(self) -> bool:
        return not self.differences

    def __repr__(self) -> str:
        again = f"{count(self.fits, 'stored fit')} computed again"
        if self.differences:
            lines = [f"{again}, with {count(len(self.differences), 'difference')}:"]
            lines += [f"  {text}" for text in self.differences[:_MAX_DIFFERENCES_SHOWN]]
        elif self.identical == self.fits:
            lines = [f"{again}: all are identical, bit for bit."]
        else:
            lines = [f"{again}: all agree, {self.identical:,} bit for bit and the rest up to rounding."]
        return "\n".join([*lines, *self.notes])


def verify(
    store: str | os.PathLike[str],
    spec: StudyLike | None = None,
    *,
    fits: int = 200,
    workers: int | None = None,
) -> Verification:
    """Compute some of a store's fits again on this machine, and compare. The store is only read.

    This runs the study's own code, so use it only on a study that you would run.

    Parameters
    ----------
    store
        The store to check.
    spec
        The study, as `run` takes it. The default is the spec that the store has recorded.
    fits
        About how many fits to compute, spread over the scenarios and estimators. Each pair of a model and an
        estimator gets at least one. A number above the store's checks every fit.
    workers
        The number of processes. The default is one per core.

    Returns
    -------
    Verification
        True if nothing differs. It has the counts ``fits`` and ``identical``, and the lists of text
        ``differences`` and ``notes``.

    Examples
    --------
    >>> import simsweep
    >>> blocks = [{"model": lambda rng, n: rng.normal(size=n), "grid": {"n": [5, 10]}}]
    >>> study = {"name": "means", "seed": 1, "replications": 20, "scenarios": blocks}
    >>> study["estimators"] = {"mean": lambda data: {"mu": data.mean()}}
    >>> _ = simsweep.run(study, "means.zarr", workers=1, progress=False)
    >>> verify("means.zarr", study, workers=1)
    40 stored fits computed again: all are identical, bit for bit.
    """
    if not isinstance(fits, int | np.integer) or fits < 1:
        raise InputError(f"The number of fits must be a whole number from 1, not {fits!r}.")
    stored = open_snapshot(locate(store))
    study = recorded_study(stored) if spec is None else resolve(spec)
    plan = replace(make_plan(study, stored.manifest, stored.statuses()), stale_scores=frozenset())
    in_study = plan.counts[np.ix_(plan.rows, plan.columns)].sum(axis=2) * study.runs_on_scenario
    if not in_study.any():
        raise InputError(
            f"{stored.location.name} has no fits of this study's scenarios and estimators. Check --spec."
        )
    cluster = choose_cluster({}, workers)
    with Engine(program_of(study), cluster, study.name, stored.location.name, lambda text: None) as engine:
        outcomes = compute_again(engine, plan, _pieces_to_verify(plan, int(fits)))
        comparison = compare_with_store(plan, stored, outcomes, Comparison())
    differences = [mismatch.describe(plan) for mismatch in sorted(comparison.mismatches)]
    differences += [f"the score {name} has other values" for name in sorted(comparison.differing_scores)]
    differences += _truth_differences(plan, stored)
    notes = [f"Since the store was written, {change.what}." for change in plan.changes]
    if changed_inputs := find_changed_inputs(study, stored.manifest, gather_evidence(study, stored.manifest)):
        notes.append(f"Since the store was written, {changed_inputs} changed.")
    if outside := int(plan.counts.sum() - in_study.sum()):
        notes.append(
            f"The store also has {count(outside, 'fit')} that this spec does not describe, and cannot check."
        )
    notes += dict.fromkeys(f"Warning: {caution.text}" for caution in stored.manifest.cautions)
    notes += [f"Warning: {text}" for text in describe_earlier_fits(stored.manifest.earlier_code)]
    return Verification(comparison.total, comparison.identical, differences, notes)


def _pieces_to_verify(plan: Plan, fits: int) -> Iterator[Piece]:
    """Yield pieces for about so many stored fits that did not fail, or for all if the number covers them."""
    in_study = np.ix_(plan.rows, plan.columns)
    eligible = (plan.usable[in_study] > 0) & plan.study.runs_on_scenario
    if fits >= plan.counts[in_study].sum() or not eligible.any():
        wanted = np.zeros((len(plan.manifest.scenarios), plan.columns.size, 1), dtype=bool)
        wanted[plan.rows, :, 0] = plan.study.runs_on_scenario
        for rows, replications in plan.slabs(plan.manifest.replications):
            done = plan.statuses.done.at(rows, len(plan.manifest.estimators), replications)[:, plan.columns]
            yield from pieces_of(plan, done & wanted[rows], rows, replications)
        return
    pairs = len({(plan.study.model_numbers[s], e) for s, e in np.argwhere(eligible).tolist()})
    rounds = sample_in_rounds(plan, eligible, math.ceil(fits / pairs), math.ceil(fits / eligible.sum()) + 1)
    chosen = next(rounds)
    for more in rounds:
        chosen += [more[k] for k in evenly_spaced(np.arange(len(more)), max(fits - len(chosen), 0))]
    yield from pieces_for_fits(plan, chosen)


def _truth_differences(plan: Plan, stored: Snapshot) -> list[str]:
    now = with_truths(plan, check_stored=True, thoroughly=True).manifest.scenarios
    differing = [
        old for old, new in zip(stored.manifest.scenarios, now, strict=False) if not truths_agree(old, new)
    ]
    return [f"the truth at {show_all(record.factors)} is not the stored one" for record in differing]
