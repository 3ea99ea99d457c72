"""Decide what becomes of the stored fits that a change touches."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, count, suggest
from simsweep.plan.changes import Change
from simsweep.plan.plan import Plan
from simsweep.store.cautions import Caution
from simsweep.store.manifest import ChangeRecord

OnChange: TypeAlias = Literal["stop", "recompute", "keep"]
_CHOICES = (
    "Add --on-change recompute to replace those fits, or --on-change keep to keep them beside the new ones."
    " Or choose another --out."
)
_ON_REQUEST = "--redo asks for it"


class OutOfDateError(InputError):
    """Stored fits are out of date, and the user has to decide what becomes of them."""

    def __init__(self, culprit: str, store: str, details: list[str], advice: str = _CHOICES) -> None:
        super().__init__("\n".join([f"{culprit} has changed since {store} was written:", *details, advice]))
        self.culprit, self.details = culprit, details

    def __reduce__(self) -> tuple[object, ...]:
        return InputError, self.args


def decide_changes(
    plan: Plan, changes: Sequence[Change], on_change: OnChange, store: str, time: str, why: str = ""
) -> Plan:
    """Return the plan with the fits that these changes affect kept or made stale, by ``on_change``.

    With "stop", raise InputError, which names the ``store`` and adds ``why``. A change that affects only
    failed fits needs no decision: those are always computed again. Each decision is recorded with ``time``.
    """
    if not changes:
        return plan
    stored = plan.counts.sum(axis=2)
    found = [(change, change.affected_fits(plan.manifest) & ~plan.stale) for change in changes]
    found = [(change, touched) for change, touched in found if stored[touched].any()]
    need_a_decision = [
        f"  {change.what}: {count(int(stored[touched].sum()), 'stored fit')}{_deletion_note(plan, touched)}"
        for change, touched in found
        if plan.usable[touched].any()
    ]
    if on_change == "stop" and need_a_decision:
        culprit = "simsweep" if all(change.by_simsweep for change in changes) else "The study"
        raise OutOfDateError(culprit, store, [*need_a_decision, *filter(None, [why])])
    stale, notices, records = plan.stale.copy(), [], []
    for change, touched in found:
        fits, any_usable = int(stored[touched].sum()), plan.usable[touched].any()
        described = f"{count(fits, 'stored fit' if any_usable else 'failed fit')}: {change.what}"
        if on_change == "keep" and any_usable:
            notices.append(f"Keeping {described}.")
            records.append(ChangeRecord(time, change.what, fits, "kept"))
        else:
            stale |= touched
            notices.append(f"Recomputing {described}{_deletion_note(plan, touched)}.")
            records.append(ChangeRecord(time, change.what, fits, "recomputed"))
    names = list(plan.manifest.estimators)
    replaced = {(plan.manifest.scenarios[row].model, names[column]) for row, column in np.argwhere(stale)}
    # A caution about stored fits goes once all of those fits are to be replaced.
    manifest = replace(
        plan.manifest,
        changes=(*plan.manifest.changes, *records),
        earlier_code=tuple(r for r in plan.manifest.earlier_code if (r.model, r.estimator) not in replaced),
        cautions=tuple(
            caution
            for caution in plan.manifest.cautions
            if caution.is_rechecked_each_run or (stored * ~stale)[fits_concerned_by(plan, caution)].any()
        ),
    )
    undecided = tuple(change for change in plan.changes if change not in changes)
    return replace(plan, manifest=manifest, stale=stale, changes=undecided, notices=(*plan.notices, *notices))


def redo_fits(plan: Plan, names: Sequence[str], time: str) -> Plan:
    """Return the plan with all the fits of these estimators or models stale. "all" names every fit."""
    study, changes = plan.study, dict[Change, None]()
    models = [model.name for model in study.models]
    known = {*models, *(name for estimator in study.estimators for name in (estimator.name, estimator.group))}
    for name in names:
        if name != "all" and name not in known:
            hint = suggest(name, [*sorted(known), "all"])
            raise InputError(f"--redo: the study has no estimator or model '{name}'. {hint}")
        everything = name == "all" and name not in known
        for model in models:
            if everything or name == model:
                changes[Change("model", model, _ON_REQUEST)] = None
        for estimator in study.estimators:
            if name in (estimator.name, estimator.group):
                changes[Change("estimator", estimator.name, _ON_REQUEST)] = None
    return decide_changes(plan, list(changes), "recompute", "", time)


def accept_checked_edits(plan: Plan, changes: Sequence[Change], time: str) -> Plan:
    """Return the plan with these edits accepted, since no stored fit was found to differ.

    An edit may well have fixed the cause of the failed fits, so those are tried again.
    """
    stored, retry, records = plan.counts.sum(axis=2), plan.retry.copy(), []
    for change in changes:
        touched = change.affected_fits(plan.manifest)
        retry |= touched
        records.append(ChangeRecord(time, change.what, int(stored[touched].sum()), "checked"))
    manifest = replace(plan.manifest, changes=(*plan.manifest.changes, *records))
    undecided = tuple(change for change in plan.changes if change not in changes)
    return replace(plan, manifest=manifest, retry=retry, changes=undecided)


def fits_concerned_by(plan: Plan, caution: Caution) -> Array:
    """Return by (scenario, estimator) of the manifest whether the caution is about the fits there."""
    rows = [caution.model in (None, record.model) for record in plan.manifest.scenarios]
    columns = [not caution.estimators or name in caution.estimators for name in plan.manifest.estimators]
    return np.outer(rows, columns)


def _deletion_note(plan: Plan, touched: Array) -> str:
    """Return a remark on the stored fits that recomputing would delete and not replace, or "" for none."""
    stored, planned = plan.counts.sum(axis=2), plan.manifest.planned
    # With a target precision, the planned count may still grow to the stored one.
    surplus = np.where(planned == 0, stored, 0 if plan.study.precision else stored - planned).clip(0)
    lost = int(surplus[touched].sum())
    return f" (recomputing deletes {lost:,} of them, which have left the spec)" if lost else ""
