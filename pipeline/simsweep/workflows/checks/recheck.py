"""Before a run builds on stored fits, see whether the study as it is now would still give them."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.errors import count, listing
from simsweep.core.times import timestamp
from simsweep.execute.engine import Engine
from simsweep.plan.changes import Change, kept_after_a_change
from simsweep.plan.decisions import OnChange, accept_checked_edits, decide_changes, fits_concerned_by
from simsweep.plan.pieces import pieces_for_fits
from simsweep.plan.plan import Plan
from simsweep.store.cautions import CautionKind
from simsweep.store.zarr_store.snapshot import Snapshot
from simsweep.workflows.checks import samples
from simsweep.workflows.checks.comparison import (
    Comparison,
    Mismatch,
    compare,
    compute,
    refuse_if_malformed,
    same_fit,
)
from simsweep.workflows.checks.evidence import ChangedInputs, with_file_digests
from simsweep.workflows.checks.reproducibility import irreproducible

#: The scenarios per model that get a fit each, whatever that costs: routinely, and after any change.
_ROUTINE_SCENARIOS, _SCENARIOS_AFTER_A_CHANGE = 3, 200
#: After a change, further rounds take up to this share of the replications, within this time.
_SHARE_AFTER_A_SIGN, _SHARE_AFTER_AN_EDIT, _MOST_ROUNDS = 0.05, 0.25, 500
_FURTHER_SECONDS = 3.0


def settle_certain_changes(plan: Plan, signs: ChangedInputs, on_change: OnChange, store: Snapshot) -> Plan:
    """Decide on the changes that no sample can clear, such as another seed."""
    checkable = _checkable(plan)
    unverifiable = _unverifiable(plan) & (plan.usable > 0)
    certain = [
        change
        for change in plan.changes
        if on_change == "recompute"
        or not change.only_code
        or unverifiable[touched := change.affected_fits(plan.manifest)].any()
        or not checkable[touched].any()
    ]
    if signs.files:
        rows = np.flatnonzero((unverifiable & (plan.manifest.planned > 0)).any(axis=1)).tolist()
        for model in dict.fromkeys(plan.manifest.scenarios[row].model for row in rows):
            certain.append(Change("model", model, f"the file {listing(signs.files, 5)} changed"))
    plan = decide_changes(plan, certain, on_change, store.location.name, timestamp())
    if signs.code or signs.files:  # the edit may have mended what has always failed
        plan = replace(plan, retry=plan.retry | (plan.usable == 0))
    return plan


def recheck(plan: Plan, signs: ChangedInputs, on_change: OnChange, store: Snapshot, engine: Engine) -> Plan:
    """Compute a sample of the stored fits again, and decide on whatever came out differently."""
    cells, was_planned = _checkable(plan), np.zeros(plan.stale.shape, dtype=bool)
    was_planned[: len(store.manifest.scenarios), : len(store.manifest.estimators)] = (
        store.manifest.planned > 0
    )
    returning, unknown = (cells & ~was_planned).any(), store.manifest.evidence is None
    adds = plan.has_work and not plan.share  # or each of a thousand parts would check the same fits
    if not cells.any() or not (plan.changes or signs or unknown or returning or adds):
        return accept_checked_edits(plan, plan.changes, timestamp()) if plan.changes else plan
    comparison = _compare_a_sample(plan, cells, bool(signs or unknown or returning), store, engine)
    mismatches = _telling(plan, comparison)
    erratic = _erratic(plan, mismatches, comparison, engine)
    excused = {mismatch for mismatch in erratic if not _edits_of(plan, mismatch)}
    changes = _to_blame(plan, [m for m in mismatches if m not in excused], comparison, signs)
    why = f"For example, {mismatches[0].describe(plan)}." if mismatches else ""
    if mismatches and unknown:
        why += " Release 1.0 wrote the store, and did not seed a generator that a module or a script holds."
    manifest = plan.manifest.with_cautions(irreproducible(plan, erratic, comparison))
    assert manifest.evidence
    manifest = replace(manifest, evidence=with_file_digests(manifest.evidence, comparison.files))
    checked = replace(plan, manifest=manifest, stale_scores=plan.stale_scores | comparison.other_scores)
    checked = decide_changes(checked, changes, on_change, store.location.name, timestamp(), why)
    if not mismatches:
        checked = replace(checked, notices=(*checked.notices, _agreement(plan, signs, comparison)))
    return accept_checked_edits(checked, checked.changes, timestamp())


def _unverifiable(plan: Plan) -> Array:
    """(scenario, estimator) of the manifest: where stored fits are known to differ from fresh ones."""
    cells = kept_after_a_change(plan.manifest)
    for caution in plan.manifest.cautions:
        if caution.kind is CautionKind.NOT_REPRODUCIBLE:
            cells |= fits_concerned_by(plan, caution)
    return cells


def _checkable(plan: Plan) -> Array:
    return (plan.usable > 0) & (plan.manifest.planned > 0) & ~plan.stale & ~_unverifiable(plan)


def _compare_a_sample(plan: Plan, cells: Array, doubted: bool, store: Snapshot, engine: Engine) -> Comparison:
    """The sample is largest where code that a function reaches was edited, and smallest with no sign."""
    edited = np.zeros_like(cells)
    for change in plan.changes:
        edited |= cells & change.affected_fits(plan.manifest)
    in_study, most = np.ix_(plan.rows, plan.columns), int(plan.usable[cells].max())
    after_edit, others = edited[in_study], (cells & ~edited)[in_study]

    def rounds(share: float, least: int) -> int:
        return min(max(int(share * most), least), _MOST_ROUNDS)

    deep = list(
        samples.in_rounds(plan, after_edit, _SCENARIOS_AFTER_A_CHANGE, rounds(_SHARE_AFTER_AN_EDIT, 30))
    )
    if doubted:
        wide = list(
            samples.in_rounds(plan, others, _SCENARIOS_AFTER_A_CHANGE, rounds(_SHARE_AFTER_A_SIGN, 3))
        )
    else:
        wide = list(samples.in_rounds(plan, others, _ROUTINE_SCENARIOS, 2))
    required = [cell for chosen in (*deep[:1], *wide[:1]) for cell in chosen]
    further = samples.unusual(plan, store, after_edit | others & doubted, 20)
    for k in range(1, max(len(deep), len(wide))):
        further += [cell for chosen in (*deep[k : k + 1], *wide[k : k + 1]) for cell in chosen]
    engine.warm_up(len(required))
    outcomes = list(compute(engine, plan, pieces_for_fits(plan, required)))
    for outcome in outcomes:  # every one of these fits was sound when it was stored
        refuse_if_malformed(outcome)
    comparison = compare(plan, store, outcomes, Comparison())
    done, seconds = set(required), _FURTHER_SECONDS if doubted or plan.changes else 0.1
    # Where the first round alone has taken long, it has to do. Where it differs, it has settled the matter.
    settled = {
        (plan.study.model_numbers[m.scenario], m.estimator)
        for m in comparison.mismatches
        if not _may_differ_rarely(plan, m)
    }
    further = [c for c in further if c not in done and (plan.study.model_numbers[c[0]], c[2]) not in settled]
    if sum(cost for outcome in outcomes for *_, cost in outcome.costs) < 20 * seconds:
        compare(plan, store, compute(engine, plan, pieces_for_fits(plan, further), seconds), comparison)
    return comparison


def _may_differ_rarely(plan: Plan, mismatch: Mismatch) -> bool:
    """Whether the estimator's method may give another result now and then, with nothing changed."""
    return plan.study.estimators[mismatch.estimator].function.tolerance.allows_rare_differences


def _telling(plan: Plan, comparison: Comparison) -> list[Mismatch]:
    """The mismatches that show a change.

    A fit that failed and now works puts no stored number in doubt. Where the tolerances of both the method
    and the model allow rare differences, most of their fits must differ.
    """
    found = [mismatch for mismatch in comparison.mismatches if not mismatch.had_failed]
    pairs = [(int(plan.study.model_numbers[m.scenario]), m.estimator) for m in found]
    differing = Counter(pairs)
    return [
        mismatch
        for mismatch, pair in zip(found, pairs, strict=True)
        if not _may_differ_rarely(plan, mismatch)
        or not plan.study.models[pair[0]].function.tolerance.allows_rare_differences
        or 2 * differing[pair] > comparison.compared[pair]
    ]


def _erratic(
    plan: Plan, mismatches: list[Mismatch], comparison: Comparison, engine: Engine
) -> list[Mismatch]:
    """Those of pairs whose fits come out differently every time, so that the store is not to blame."""
    by_pair = defaultdict(list)
    for mismatch in mismatches:
        by_pair[plan.study.model_numbers[mismatch.scenario], mismatch.estimator].append(mismatch)
    again = [m for found in by_pair.values() for m in found[:3] if m[:3] in comparison.fresh]
    pieces = [
        pieces_for_fits(plan, [m[:3]])[0]._replace(avoid=m.process)
        for m in sorted(again, key=lambda m: m.process)
    ]
    erratic = set()
    for outcome in compute(engine, plan, pieces):
        for fits in outcome.fits:
            for k, cell in enumerate(zip(fits.scenario.tolist(), fits.replication.tolist(), strict=True)):
                if not same_fit(fits.take(slice(k, k + 1)), comparison.fresh[*cell, fits.estimator]):
                    erratic.add((plan.study.model_numbers[cell[0]], fits.estimator))
    return [mismatch for pair in erratic for mismatch in by_pair[pair]]


def _edits_of(plan: Plan, mismatch: Mismatch) -> list[Change]:
    """Those of this fit's model or estimator."""
    model = plan.study.model_of(plan.study.scenarios[mismatch.scenario])
    subjects = ("model", model.name), ("estimator", plan.study.estimators[mismatch.estimator].name)
    return [change for change in plan.changes if (change.subject, change.name) in subjects]


def _to_blame(
    plan: Plan, mismatches: list[Mismatch], comparison: Comparison, signs: ChangedInputs
) -> list[Change]:
    """The edits that touch these fits.

    Without one, the estimator if its data are the same, or else the model.
    """
    study, changes = plan.study, dict[Change, None]()
    by_pair = {(int(study.model_numbers[m.scenario]), m.estimator): m for m in mismatches}
    cause = f", since {signs} changed" if signs else ""
    for (model, estimator), mismatch in by_pair.items():
        if edits := _edits_of(plan, mismatch):
            changes |= dict.fromkeys(edits)
        elif any(pair[0] == model and pair not in by_pair for pair in comparison.same_data):
            name = study.estimators[estimator].name
            changes[Change("estimator", name, f"it gives other results than those stored{cause}")] = None
        else:
            names = [study.estimators[e].name for m, e in by_pair if m == model]
            verb = "gives" if len(names) == 1 else "give"
            detail = f"on its data, {listing(names, 5)} {verb} other results than those stored{cause}"
            changes[Change("model", study.models[model].name, detail)] = None
    return list(changes)


def _agreement(plan: Plan, signs: ChangedInputs, comparison: Comparison) -> str:
    agreed = (
        f"{count(comparison.total - len(comparison.mismatches), 'stored fit')} came out the same when"
        " computed again"
    )
    if plan.changes:
        edited = listing([f"the {change.subject} {change.name}" for change in plan.changes], 5)
        return (
            f"The code of {edited} has changed, but {agreed}, so the store is kept. `simsweep verify`"
            " checks more."
        )
    return f"Since the last run, {signs} changed, but {agreed}." if signs else f"Checked: {agreed}."
