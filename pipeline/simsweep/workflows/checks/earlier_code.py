"""Find the stored fits that a change can reach, and record those that have not been confirmed since."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from simsweep.core.arrays import Array
from simsweep.plan.plan import Plan
from simsweep.store.earlier_code import EarlierFits
from simsweep.store.manifest import Definition, Manifest
from simsweep.workflows.checks.comparison import Comparison
from simsweep.workflows.checks.evidence import ChangedInputs, wide_code_key


def fits_reached_by_changes(plan: Plan, changed: ChangedInputs) -> dict[str, Array]:
    """By what has changed, in words, flag the fits that it may have altered, by (row, column)."""
    manifest = plan.manifest
    reached = {f"the {edit.subject} {edit.name}": edit.affected_fits(manifest) for edit in plan.changes}
    if changed.wide_code:
        reached[changed.code_in_words] = _fits_of(manifest, lambda d: wide_code_key(d) in changed.wide_code)
    if changed.packages:
        reached[changed.packages_in_words] = np.ones(manifest.planned.shape, dtype=bool)
    return reached | dict.fromkeys(changed.surroundings_in_words, fits_of_own_functions(manifest))


def fits_of_own_functions(manifest: Manifest) -> Array:
    """Flag the fits whose model or estimator is the user's own, by (row, column)."""
    return _fits_of(manifest, lambda definition: not definition.is_built_in)


def _fits_of(manifest: Manifest, is_chosen: Callable[[Definition], bool]) -> Array:
    models = {name for name, definition in manifest.models.items() if is_chosen(definition)}
    rows = np.array([record.model in models for record in manifest.scenarios], dtype=bool)
    return rows[:, None] | np.array(list(map(is_chosen, manifest.estimators.values())), dtype=bool)


def with_earlier_code(plan: Plan, reached: Mapping[str, Array], comparison: Comparison) -> Manifest:
    """Return the plan's manifest with a record of each reached pair whose fits were not all compared.

    A pair whose fits were all compared loses any earlier record.
    """
    manifest, study = plan.manifest, plan.study
    records = {(record.model, record.estimator): record for record in manifest.earlier_code}
    model_numbers = {model.name: number for number, model in enumerate(study.models)}
    estimator_numbers = {estimator.name: number for number, estimator in enumerate(study.estimators)}
    model_of_row, kept = np.array([record.model for record in manifest.scenarios]), plan.usable * ~plan.stale
    differing = comparison.count_differing(plan)
    for model in manifest.models:
        rows = model_of_row == model
        causes = {what: flags[rows].any(axis=0) for what, flags in reached.items()}
        for column, (estimator, fits) in enumerate(
            zip(manifest.estimators, kept[rows].sum(axis=0), strict=True)
        ):
            pair = model_numbers.get(model, -1), estimator_numbers.get(estimator, -1)
            confirmed, earlier = comparison.confirmed[pair], records.get((model, estimator))
            if confirmed + differing[pair] >= fits:
                records.pop((model, estimator), None)
            elif changed := [what for what, columns in causes.items() if columns[column]]:
                changed = list(dict.fromkeys([*changed, *(earlier.changed if earlier else ())]))
                records[model, estimator] = EarlierFits(model, estimator, int(fits), confirmed, changed)
    return replace(manifest, earlier_code=tuple(records.values()))
