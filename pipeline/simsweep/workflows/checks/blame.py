"""Decide what the stored fits that came out differently show: a change, and of what, or mere randomness."""

from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

from simsweep.core.errors import listing
from simsweep.execute.engine import Engine
from simsweep.plan.changes import Change
from simsweep.plan.plan import Plan
from simsweep.store.earlier_code import EarlierFits
from simsweep.workflows.checks.comparison import Comparison, Mismatch, Pair
from simsweep.workflows.checks.evidence import ChangedInputs
from simsweep.workflows.checks.reproducibility import irreproducible_mismatches


class Verdict(NamedTuple):
    #: The changes that explain the differences.
    changes: list[Change]
    #: One fit that differs, and any remark on the cause, in sentences.
    explanation: str
    #: The mismatches of fits that come out differently every time.
    irreproducible: list[Mismatch]


def judge(plan: Plan, comparison: Comparison, inputs: ChangedInputs, engine: Engine) -> Verdict:
    mismatches = _mismatches_that_show_change(plan, comparison)
    irreproducible = irreproducible_mismatches(plan, mismatches, comparison, engine)
    excused = {mismatch for mismatch in irreproducible if not _edits_affecting(plan, mismatch)}
    showing_change = [mismatch for mismatch in mismatches if mismatch not in excused]
    if not showing_change:
        return Verdict([], "", irreproducible)
    explanation = f"For example, {showing_change[0].describe(plan)}."
    if inputs.simsweep:
        explanation += (
            " An earlier release of simsweep stored these fits, and simsweep has changed since: it has"
            " corrected how it calls functions and reads their results, as its changelog lists."
        )
    elif earlier := _record_of_earlier_code(plan, showing_change[0]):
        explanation += f" It comes from earlier code, before a change in {listing(earlier.changed, 4)}."
    elif not (inputs or plan.changes):
        explanation += (
            " No checksum has changed, so the cause may be an environment variable, another program or a"
            " library."
        )
    if _may_depend_on_its_batch(plan, showing_change[0]):
        explanation += " Or its result depends on the other replications in its vectorized call."
    return Verdict(_changes_to_blame(plan, showing_change, comparison, inputs), explanation, irreproducible)


def _record_of_earlier_code(plan: Plan, mismatch: Mismatch) -> EarlierFits | None:
    model, estimator = mismatch.pair(plan)
    names = plan.study.models[model].name, plan.study.estimators[estimator].name
    return next((r for r in plan.manifest.earlier_code if (r.model, r.estimator) == names), None)


def may_differ_rarely(plan: Plan, mismatch: Mismatch) -> bool:
    """Whether the estimator's method may give another result now and then, with nothing changed."""
    return plan.study.estimators[mismatch.estimator].function.tolerance.allows_rare_differences


def _mismatches_that_show_change(plan: Plan, comparison: Comparison) -> list[Mismatch]:
    """Return the mismatches that put stored numbers in doubt, which a fit that had failed does not.

    Where the tolerances of both the method and the model allow rare differences, most of the pair's fits
    must differ.
    """
    found = [mismatch for mismatch in comparison.mismatches if not mismatch.had_failed]
    pairs = [mismatch.pair(plan) for mismatch in found]
    differing = Counter(pairs)
    return [
        mismatch
        for mismatch, pair in zip(found, pairs, strict=True)
        if not may_differ_rarely(plan, mismatch)
        or not plan.study.models[pair[0]].function.tolerance.allows_rare_differences
        or 2 * differing[pair] > comparison.compared[pair]
    ]


def _may_depend_on_its_batch(plan: Plan, mismatch: Mismatch) -> bool:
    return plan.study.estimators[mismatch.estimator].calling.vectorized and not _edits_affecting(
        plan, mismatch
    )


def _edits_affecting(plan: Plan, mismatch: Mismatch) -> list[Change]:
    """Return the plan's undecided changes of this fit's model or estimator."""
    model = plan.study.model_of(plan.study.scenarios[mismatch.scenario])
    subjects = ("model", model.name), ("estimator", plan.study.estimators[mismatch.estimator].name)
    return [change for change in plan.changes if (change.subject, change.name) in subjects]


def _changes_to_blame(
    plan: Plan, mismatches: list[Mismatch], comparison: Comparison, inputs: ChangedInputs
) -> list[Change]:
    """Return the changes that explain the mismatches: the known edits of their models and estimators.

    Where no edit is known, the estimator is blamed if another one shows that the data are unchanged, and
    otherwise the model.
    """
    study, changes = plan.study, dict[Change, None]()
    by_pair = {m.pair(plan): m for m in mismatches}
    cause = f", since {inputs} changed" if inputs else ""
    by_simsweep = inputs.simsweep and not inputs._replace(simsweep=False, packages=())
    for (model, estimator), mismatch in by_pair.items():
        if edits := _edits_affecting(plan, mismatch):
            changes |= dict.fromkeys(edits)
        elif data_agree(model, by_pair, comparison, inputs):
            name = study.estimators[estimator].name
            detail = f"it gives other results than those stored{cause}"
            changes[Change("estimator", name, detail, by_simsweep=by_simsweep)] = None
        else:
            names = [study.estimators[e].name for m, e in by_pair if m == model]
            verb = "gives" if len(names) == 1 else "give"
            detail = f"on its data, {listing(names, 5)} {verb} other results than those stored{cause}"
            changes[Change("model", study.models[model].name, detail, by_simsweep=by_simsweep)] = None
    return list(changes)


def data_agree(
    model: int, differing: Collection[Pair], comparison: Comparison, inputs: ChangedInputs
) -> bool:
    """Whether the comparison shows that a model's data are unchanged, so that the estimators are at fault.

    An estimator that agrees throughout shows that. Where simsweep has changed, one fit that agrees will do,
    since a correction of how data are drawn alters them all.
    """
    return any(
        pair[0] == model and (inputs.simsweep or pair not in differing) for pair in comparison.same_data
    )
