"""Decide how many replications each scenario needs for its target precision.

A scenario stops at the first checkpoint whose own replications meet every target. That is a function of
the results alone, so no worker count or interruption can change it.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, suggest
from simsweep.plan.plan import Plan
from simsweep.study.estimators import StudyEstimator
from simsweep.study.precision import Precision

if TYPE_CHECKING:
    from simsweep.plan.judged_fits import JudgedFits

#: Reads a field of the store, given its name, rows of the manifest, one column and some replications.
FieldReader: TypeAlias = Callable[[str, slice, int, slice], Array]


def advance_checkpoints(plan: Plan, read: FieldReader, *, restart: bool = False) -> Plan:
    """Return the plan with each scenario moved past the checkpoints that the stored fits can decide.

    A checkpoint is a count of replications at which the targets are tested. With ``restart``, every scenario
    starts again at the first checkpoint.
    """
    precision, manifest = plan.study.precision, plan.manifest
    if precision is None or manifest.chunks is None:
        return plan
    from simsweep.analysis.measures.sample import scenario_slices  # only now: most runs need no measure

    checkpoints, wanted = np.array(precision.checkpoints), manifest.planned > 0
    # By row, the index of the checkpoint that is planned now.
    reached = np.searchsorted(checkpoints, manifest.planned.max(axis=1))
    met = manifest.precision_met.copy()
    if restart:
        reached[:], met[:] = 0, False
    is_open, truth = wanted.any(axis=1) & ~met, manifest.truth_table()
    stored_rows = plan.statuses.counts.shape[0]
    for step, count in enumerate(checkpoints.tolist()):
        if count > manifest.replications:
            break
        here = is_open & (reached == step)
        for rows in scenario_slices(stored_rows, count * len(manifest.parameters), manifest.chunks.scenario):
            if not here[rows].any():
                continue
            lacking = plan.lacking(rows, slice(0, count))
            unfinished = (lacking.fits | lacking.scores).any(axis=2) & wanted[rows][:, plan.columns]
            if (ready := here[rows] & ~unfinished.any(axis=1)).any():
                met[rows] |= ready & _targets_met(plan, precision, read, rows, count, truth[rows])
                reached[rows] += ready & ~met[rows] & (step < checkpoints.size - 1)
    planned = wanted * checkpoints[reached][:, None]
    return replace(plan, manifest=replace(manifest, planned=planned, precision_met=met))


def _targets_met(
    plan: Plan, precision: Precision, read: FieldReader, rows: slice, count: int, truth: Array
) -> Array:
    """Return by row whether some target applies, and the first ``count`` replications meet all that do."""
    from simsweep.plan.judged_fits import JudgedFits, matched_by_label

    applies, all_met = np.zeros(len(truth), dtype=bool), np.ones(len(truth), dtype=bool)
    for estimator, column in zip(plan.study.estimators, plan.columns.tolist(), strict=True):
        judged = not precision.estimators or {estimator.name, estimator.group} & set(precision.estimators)
        wanted = plan.manifest.planned[rows, column] > 0
        if judged and wanted.any() and column < plan.statuses.counts.shape[1]:

            @cache
            def field(name: str, column: int = column) -> Array | None:
                return read(name, rows, column, slice(0, count)) if name in plan.manifest.fields else None

            fits = JudgedFits(field, plan.manifest.parameters, truth)
            fits = matched_by_label(fits, plan.manifest, rows, precision.parameters or ())
            own_applies, own_met = _targets_met_by_estimator(plan, precision, estimator, fits)
            applies |= wanted & own_applies
            all_met &= ~wanted | own_met
    return applies & all_met


def _targets_met_by_estimator(
    plan: Plan, precision: Precision, estimator: StudyEstimator, fits: "JudgedFits"
) -> tuple[Array, Array]:
    """Return two flags by row: whether any target applies, and whether all that apply are met.

    A target applies to a parameter where its measure exists. An estimator with no usable fit meets none.
    """
    from simsweep.analysis.measures.formulas import measure_named
    from simsweep.analysis.measures.sample import FitSample
    from simsweep.analysis.reading.given_values import reader_with_given_values

    manifest, chosen, table = plan.manifest, precision.parameters, plan.study.record.get("table", {})
    scores, alpha = list(manifest.score_names), float(np.ravel(table.get("alpha") or 0.05)[0])
    null = table.get("null") or 0.0
    if isinstance(null, dict):
        null = np.array([[null.get(k, null.get(k.partition("[")[0], 0.0))] for k in fits.parameters])
    # The other scenarios may not have finished, so they cannot say which values the estimator gives.
    read = reader_with_given_values(fits.read, fits.parameters, estimator.definition.as_json())
    sample = FitSample.of(read, fits.truth, level=table.get("level"), null=null, scores=scores)
    used = np.array(
        [not chosen or k in chosen or k.partition("[")[0] in chosen for k in fits.parameters], bool
    )
    applies, all_met = np.zeros(len(fits.truth), dtype=bool), np.array(sample.usable.any(axis=(1, 2)))
    for name, (target, relative) in precision.targets.items():
        if name in manifest.scores and name not in scores:
            continue  # no fit has been scored
        measure = measure_named(name, scores, alpha)
        value, error, count = measure(sample)
        if measure.share or name in scores:
            # The binomial error is 0 at 0 and 1, so add two successes and two failures.
            share = np.clip((value * count + 2) / (count + 4), 0, 1)
            is_share = measure.share or np.isin(np.nan_to_num(sample.score(name)), (0, 1)).all(axis=-1)
            error = np.where(is_share, np.sqrt(share * (1 - share) / (count + 4)), error)
        # A bias may be near 0, so the estimates' sd is used as the scale.
        scale = np.abs(measure_named("sd")(sample)[0] if name in ("bias", "median_bias") else value)
        exists = count > 0 if name in scores else used & (count > 0)
        applies |= exists.any(axis=1)
        all_met &= ((error <= (target * scale if relative else target)) | ~exists).all(axis=1)
    return applies, all_met


def check_parameter_names(precision: Precision, reported: tuple[str, ...]) -> None:
    """Raise InputError if `precision.parameters` has a name that is no reported parameter or vector."""
    known = dict.fromkeys([*reported, *(name.partition("[")[0] for name in reported)])
    for name in precision.parameters or ():
        if reported and name not in known:
            raise InputError(f"precision.parameters: no estimator reports '{name}'. {suggest(name, known)}")
