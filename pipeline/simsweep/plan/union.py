"""Unite the manifests of results that were computed apart, or say why they do not belong together."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simsweep.code.digests import are_copies
from simsweep.core.agreement import numbers_agree
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, listing
from simsweep.core.fits import Fits
from simsweep.core.inputs import MISSING, InputKind
from simsweep.core.values import JsonValue, show_all
from simsweep.plan.changes import compare_definitions
from simsweep.store.cautions import Caution, CautionKind
from simsweep.store.earlier_code import EarlierFits
from simsweep.store.evidence import Evidence, MergedVersions
from simsweep.store.manifest import ChangeRecord, Definition, Manifest, ScenarioRecord


class ManifestUnion(NamedTuple):
    """The union of two manifests, "ours" and "theirs". Our scenarios and estimators keep their positions."""

    manifest: Manifest
    #: The position in the union of each of their scenarios and estimators.
    rows: Array
    columns: Array

    def renumbered(self, fits: Fits) -> Fits:
        """Return some of their fits, numbered as in the union."""
        return replace(fits, estimator=int(self.columns[fits.estimator]), scenario=self.rows[fits.scenario])


def unite_manifests(ours: Manifest, theirs: Manifest, our_name: str, their_name: str) -> ManifestUnion:
    """Extend our manifest, which may be empty, so that it plans every fit that either does.

    Raise InputError, with the two names, if the results do not belong together. The caller, who moves the
    fits, adds their parameters, scores' names and labels.
    """
    if reasons := _disagreements(ours, theirs):
        raise InputError(
            f"{their_name} does not belong with {our_name}:\n  {listing(reasons, 8)}.\n"
            "Leave it out, or compute it again from the same spec and code."
        )
    scenarios, rows = _united_scenarios(ours.scenarios, theirs.scenarios, our_name, their_name)
    estimators = _united_definitions(ours.estimators, theirs.estimators)
    places = {name: place for place, name in enumerate(estimators)}
    columns = np.array([places[name] for name in theirs.estimators], dtype=int)

    # The first axis is ours, then theirs.
    planned = np.zeros((2, len(scenarios), len(estimators)), dtype=np.int64)
    planned[0, : len(ours.scenarios), : len(ours.estimators)] = ours.planned
    planned[1][np.ix_(rows, columns)] = theirs.planned
    met = np.zeros((2, len(scenarios)), dtype=bool)
    met[0, : len(ours.scenarios)], met[1, rows] = ours.precision_met, theirs.precision_met
    # Only the side that went furthest in a scenario can say whether its target was met.
    met &= (planned == planned.max(axis=0)).all(axis=2)

    subjects = {caution.subject for caution in ours.cautions}
    manifest = replace(
        ours,
        seed=theirs.seed,
        spec=theirs.spec if not ours.spec or theirs.planned.sum() > ours.planned.sum() else ours.spec,
        models=_united_definitions(ours.models, theirs.models),
        estimators=estimators,
        scores=_united_definitions(ours.scores, theirs.scores),
        scenarios=scenarios,
        replications=max(ours.replications, theirs.replications),
        planned=planned.max(axis=0),
        precision_met=met[0] | met[1],
        chunks=ours.chunks or theirs.chunks,
        runs=_united_runs(ours.runs, theirs.runs),
        changes=_united_changes(ours, theirs),
        evidence=_united_evidence(ours.evidence, theirs.evidence) if ours.spec else theirs.evidence,
        earlier_code=_united_earlier_code(ours, theirs),
    ).with_cautions([caution for caution in theirs.cautions if caution.subject not in subjects])
    return ManifestUnion(manifest, rows, columns)


def with_study_of_part(store: Manifest, part: Manifest) -> Manifest:
    """Return the store's manifest with the study of a part that was run with `--skip` on this very store.

    The part has checked the store, so the result is what a run of its spec would leave: edits that change no
    fit are accepted, renamed estimators keep their fits, and what has left the spec is no longer planned.
    """
    return replace(
        part,
        parameters=store.parameters,
        score_names=store.score_names,
        label_sets=store.label_sets,
        fields=store.fields,
        chunks=store.chunks,
        runs=store.runs,
    )


def with_merged_code_caution(manifest: Manifest) -> Manifest:
    """Return the manifest with a caution if its sources had different versions of some code.

    The functions look the same in each, but reading code can miss what they reach, and a merge runs nothing.
    """
    if not (evidence := manifest.evidence):
        return manifest
    versions = evidence.code | {used.name: digest for used, digest in evidence.inputs.items()}
    versions |= {f"the setting {name}": value for name, value in evidence.settings.items()}
    if not all(d.is_built_in for d in [*manifest.models.values(), *manifest.estimators.values()]):
        versions["simsweep"] = evidence.fit_rules
    if not (names := [name for name, version in versions.items() if isinstance(version, MergedVersions)]):
        return manifest
    text = (
        f"These fits were merged from runs with different versions of {listing(names, 5)}. The models and"
        " estimators look the same in each. `simsweep run` checks whether the fits agree."
    )
    return manifest.with_cautions([Caution(CautionKind.MERGED_CODE, text)])


def _disagreements(ours: Manifest, theirs: Manifest) -> list[str]:
    if ours.name != theirs.name:
        return [f"it is of the study '{theirs.name}', not '{ours.name}'"]
    reasons = []
    if ours.seed not in (None, theirs.seed):
        reasons.append(f"it has the seed {theirs.seed}, not {ours.seed}")
    for kind, known, given in (
        ("model", ours.models, theirs.models),
        ("estimator", ours.estimators, theirs.estimators),
        ("score", ours.scores, theirs.scores),
    ):
        for name, definition in given.items():
            old = known.get(name)
            if old != definition and (how := compare_definitions(old, definition).detail):
                reasons.append(f"the {kind} {name} differs: {how}")
    if ours.evidence and theirs.evidence:
        for used, digest in theirs.evidence.inputs.items():
            digests = str(ours.evidence.inputs.get(used, digest)), str(digest)
            if used.kind is not InputKind.COMPILED and MISSING not in digests and not are_copies(*digests):
                name = f"the data file {used.name}" if used.kind is InputKind.FILE else str(used)
                reasons.append(f"{name} differs")
    return reasons


def _united_definitions(ours: dict[str, Definition], theirs: dict[str, Definition]) -> dict[str, Definition]:
    return ours | {name: definition for name, definition in theirs.items() if name not in ours}


def _united_scenarios(
    ours: tuple[ScenarioRecord, ...], theirs: tuple[ScenarioRecord, ...], our_name: str, their_name: str
) -> tuple[tuple[ScenarioRecord, ...], Array]:
    """Return all the scenarios, and the row of each of theirs. Raise InputError if a truth differs."""
    if not ours or ours[: len(theirs)] == theirs:  # keeping their objects makes the next comparison quick
        return theirs + ours[len(theirs) :], np.arange(len(theirs))
    records = {record.id: record for record in ours}
    for record in theirs:
        if not _same_truth(known := records.setdefault(record.id, record), record):
            raise InputError(
                f"{their_name} does not belong with {our_name}: the truth at {show_all(record.factors)} is"
                f" {show_all(record.truth or {}) or 'not given'}, and there it is"
                f" {show_all(known.truth or {}) or 'not given'}. Run the same spec on both first."
            )
    places = {identity: row for row, identity in enumerate(records)}
    return tuple(records.values()), np.array([places[record.id] for record in theirs], dtype=int)


def _same_truth(one: ScenarioRecord, other: ScenarioRecord) -> bool:
    ours, theirs = one.truth or {}, other.truth or {}
    return ours == theirs or (
        ours.keys() == theirs.keys()
        and bool(
            numbers_agree(np.array(list(ours.values())), np.array([theirs[name] for name in ours])).all()
        )
    )


def _united_runs(
    ours: tuple[dict[str, JsonValue], ...], theirs: tuple[dict[str, JsonValue], ...]
) -> tuple[dict[str, JsonValue], ...]:
    """Return all runs, earliest first. Parts of one split count as one if only their starts differ."""
    runs: dict[str, dict[str, JsonValue]] = {}
    for run in sorted([*ours, *theirs], key=lambda run: run.get("started", "")):
        runs.setdefault(repr(run | {"started": ""} if "parts" in run else run), run)
    return tuple(runs.values())


def _united_changes(ours: Manifest, theirs: Manifest) -> tuple[ChangeRecord, ...]:
    """Return all the records of changes in order of time, with each check of an edit only once.

    Every part that builds on a store checks the same edit, each at its own time.
    """
    checked = {change[1:] for change in ours.changes if change.action == "checked"}
    new = [change for change in theirs.changes if change not in ours.changes and change[1:] not in checked]
    return tuple(sorted([*ours.changes, *new], key=lambda change: change.time))


def _united_evidence(ours: Evidence | None, theirs: Evidence | None) -> Evidence | None:
    """Return the evidence of both, or None if either is a store of release 1.0, which recorded none."""
    return None if ours is None or theirs is None else ours.united_with(theirs)


def _united_earlier_code(ours: Manifest, theirs: Manifest) -> tuple[EarlierFits, ...]:
    """Return for each model and estimator the record with the most fits that are not confirmed.

    Parts that build on one store all carry its records, so the counts cannot be added up.
    """
    records = sorted([*ours.earlier_code, *theirs.earlier_code], key=lambda r: r.fits - r.confirmed)
    return tuple({(record.model, record.estimator): record for record in records}.values())
