"""Add a study's scenarios and estimators to a store's manifest. Stored ones keep their places."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.errors import InputError
from simsweep.core.seeds import scenario_id
from simsweep.core.values import show_all
from simsweep.plan.changes import Change, changes_between, compare_definitions
from simsweep.store.manifest import Definition, Manifest, ScenarioRecord
from simsweep.study.cautions import design_cautions
from simsweep.study.checked import CheckedStudy
from simsweep.study.models import StudyModel


class Alignment(NamedTuple):
    """A study's place in a store, and how the study differs from what the store recorded."""

    manifest: Manifest
    #: For each of the study's scenarios and estimators, its position in the manifest.
    rows: Array
    columns: Array
    changes: tuple[Change, ...]
    #: Messages for the user, such as that an estimator was renamed.
    notices: tuple[str, ...]


def align(study: CheckedStudy, stored: Manifest) -> Alignment:
    """Extend the stored manifest by the study. Only the study's own fits are planned in the result."""
    _check_model_names(study, stored.models)
    stored, renames = _follow_renames(study, stored)
    records = {record.id: record for record in stored.scenarios}
    for scenario in study.scenarios:
        levels = {name: scenario.factors[name] for name in scenario.names} or None
        record = records.get(scenario.id) or ScenarioRecord(scenario.id, study.model_of(scenario).name, {})
        records[scenario.id] = record._replace(factors=scenario.shown, levels=levels)
    estimators = stored.estimators | {estimator.name: estimator.definition for estimator in study.estimators}
    rows = _positions(records, [scenario.id for scenario in study.scenarios])
    columns = _positions(estimators, [estimator.name for estimator in study.estimators])
    planned = np.zeros((len(records), len(estimators)), dtype=np.int64)
    planned[np.ix_(rows, columns)] = study.runs_on_scenario * study.replications
    lasting = [caution for caution in stored.cautions if not caution.is_rechecked_each_run]
    manifest = replace(
        stored,
        seed=study.seed,
        spec=study.record,
        models=stored.models | {model.name: model.definition for model in study.models},
        estimators=estimators,
        scores={score.name: score.definition for score in study.scores},
        scenarios=tuple(records.values()),
        planned=planned,
        precision_met=np.zeros(len(records), dtype=bool),
        cautions=(*design_cautions(study), *lasting),
    )
    notices = (*renames, *_new_model_notices(study, stored), *_written_default_notices(study, stored))
    return Alignment(manifest, rows, columns, changes_between(stored, study), notices)


def _positions(among: dict[str, Definition] | dict[str, ScenarioRecord], names: list[str]) -> Array:
    places = {name: place for place, name in enumerate(among)}
    return np.array([places[name] for name in names], dtype=int)


def _follow_renames(study: CheckedStudy, stored: Manifest) -> tuple[Manifest, list[str]]:
    """Return the manifest with the new names of renamed estimators, and a notice for each.

    An estimator's name has no part in its results, so under a new name it keeps its fits.
    """
    names = {estimator.name for estimator in study.estimators}
    dropped, new_names = [name for name in stored.estimators if name not in names], {}
    for estimator in study.estimators:
        if estimator.name not in stored.estimators:
            same = (
                name
                for name in dropped
                if not compare_definitions(stored.estimators[name], estimator.definition).detail
            )
            if (former := next(same, None)) is not None:
                new_names[former] = estimator.name
                dropped.remove(former)

    def renamed(what: str) -> str:
        former = what.removeprefix("the estimator ").partition(": ")[0]
        return what.replace(f" {former}: ", f" {new_names.get(former, former)}: ", 1)

    stored = replace(
        stored,
        estimators={new_names.get(name, name): definition for name, definition in stored.estimators.items()},
        cautions=tuple(
            replace(c, estimators=[new_names.get(e, e) for e in c.estimators]) for c in stored.cautions
        ),
        changes=tuple(change._replace(what=renamed(change.what)) for change in stored.changes),
        earlier_code=tuple(
            record._replace(estimator=new_names.get(record.estimator, record.estimator))
            for record in stored.earlier_code
        ),
    )
    return stored, [
        f"The estimator {old} is now called {new}, and keeps its fits." for old, new in new_names.items()
    ]


def _new_model_notices(study: CheckedStudy, stored: Manifest) -> list[str]:
    """Return a notice for each new model that may be a stored one renamed, which only the user can know."""
    planned = {stored.scenarios[row].model for row in np.flatnonzero(stored.planned.any(axis=1))}
    dropped = [name for name in planned - {model.name for model in study.models} if stored.models[name].code]
    return [
        f"The model {model.name} is new, and gets its own data. If it is {dropped[0]} renamed,"
        f" give its block `name: {dropped[0]}` to use the stored fits."
        for model in study.models
        if len(dropped) == 1 and model.definition.code is not None and model.name not in stored.models
    ]


def _written_default_notices(study: CheckedStudy, stored: Manifest) -> list[str]:
    """Return a notice if new scenarios differ from stored ones only in whether a default is written out.

    The factors that a spec gives seed the data, so writing out a default makes another scenario. To use the
    stored one in its place would give figures that no fresh run of the spec could reproduce.
    """
    stored_ids = {record.id for record in stored.scenarios}
    new = [
        s for s in study.scenarios if s.id not in stored_ids and _defaults_seed_the_data(study.model_of(s))
    ]
    if not (new and stored_ids):
        return []
    by_id_with_defaults = {
        scenario_id(r.model, (stored.models[r.model].defaults or {}) | r.factors): r for r in stored.scenarios
    }
    twins = [
        (scenario, twin)
        for scenario in new
        if (model := study.model_of(scenario))
        and (twin := by_id_with_defaults.get(scenario_id(model.name, model.defaults | scenario.shown)))
    ]
    if not twins:
        return []
    scenario, twin = twins[0]
    written = {
        k: v
        for k, v in (scenario.shown | twin.factors).items()
        if (k in twin.factors) != (k in scenario.shown)
    }
    return [
        f"Some new scenarios ({len(twins):,}) differ from stored ones only in whether the default"
        f" {show_all(written)} is written out. What is written seeds the data, so they get new data, and"
        " tables show both. To use the stored fits, write them as before: `cases: [{}, {NAME: VALUE}]`"
        " leaves a factor out of the first case."
    ]


def _check_model_names(study: CheckedStudy, stored: dict[str, Definition]) -> None:
    """Refuse a study in which a stored model would get another name that the user did not choose.

    That happens when a function of the same name joins or leaves the spec. A model's name seeds its data.
    """
    names = {model.name for model in study.models}
    chosen_names = {block.get("name") for block in study.record["scenarios"]}
    for model in study.models:
        for former, definition in stored.items():
            renamed = model.name not in stored and former not in names and model.name not in chosen_names
            if renamed and definition.code is not None and definition.source == model.function.reference:
                raise InputError(
                    f"The store knows {definition.source} as '{former}', and the spec would call it"
                    f" '{model.name}'. Give its block `name: {former}` to keep its fits, or"
                    f" `name: {model.name}` to start it afresh."
                )


def _defaults_seed_the_data(model: StudyModel) -> bool:
    """Whether a scenario of this model gets other data when one of its defaults is written out."""
    return bool(model.function.identifying_factors(model.defaults))
