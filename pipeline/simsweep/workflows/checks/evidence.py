"""Record a run's code, inputs, settings and package versions, and find which differ from the store's record.

A difference does not prove that stored fits are out of date. It prompts a check of the fits that it can
reach, and gives messages a likely cause to name.
"""

import os
import sys
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple, TypeVar

from simsweep.code.digests import are_copies, digest, input_digest
from simsweep.code.python.packing import strings_in
from simsweep.core.errors import listing
from simsweep.core.inputs import MISSING, Input, InputKind, UsedInputs
from simsweep.core.installation import FIT_RULES
from simsweep.core.library_settings import changed_settings
from simsweep.store.evidence import Evidence, RecordedVersion
from simsweep.store.manifest import Definition, Manifest
from simsweep.study.checked import CheckedStudy
from simsweep.study.depends import with_matching_files
from simsweep.workflows.checks.packages import installed_packages, provides_any

Key = TypeVar("Key")
#: Release 1.1 did not record what its fits imported. The built-in methods need these.
_ASSUMED_IMPORTS = frozenset({"numpy", "scipy", "numba", "llvmlite"})


class ChangedInputs(NamedTuple):
    """All that has changed since the last run, outside the functions' fingerprints. False if nothing has."""

    #: The files of the user's code.
    code: Collection[str] = ()
    #: The keys, as `wide_code_key` gives them, of the functions that might reach the edited code.
    wide_code: Collection[str] = ()
    inputs: Collection[Input] = ()
    #: The packages that the fits import, each with its two versions.
    packages: Collection[str] = ()
    settings: Collection[str] = ()
    #: Whether some fits were stored before a correction of simsweep's own.
    simsweep: bool = False

    def __bool__(self) -> bool:
        return any(self)

    def __str__(self) -> str:
        return ", and ".join(
            filter(None, [self.code_in_words, *self.surroundings_in_words, self.packages_in_words])
        )

    @property
    def code_in_words(self) -> str:
        return f"the code in {listing(self.code, 5)}" if self.code else ""

    @property
    def packages_in_words(self) -> str:
        return f"the version of {listing(self.packages, 5)}" if self.packages else ""

    @property
    def surroundings_in_words(self) -> list[str]:
        """The changes that can reach any function of the user's, and no built-in one."""
        phrases = [
            listing(self.inputs, 5),
            f"the setting {listing(self.settings, 5)}" if self.settings else "",
            "simsweep itself" if self.simsweep else "",
        ]
        return list(filter(None, phrases))


def gather_evidence(study: CheckedStudy, stored: Manifest) -> Evidence:
    """Return this run's evidence, which also covers the inputs in the store's record.

    An input that is now missing keeps its digest, as does code that this run has not loaded. A run from
    another folder, or on a machine without the data, would otherwise look like a change.
    """
    before, known = stored.evidence or Evidence({}, {}, {}), study.known_inputs()
    inputs: dict[Input, RecordedVersion] = {}
    for used in sorted({*before.inputs, *known}):
        if used.kind is InputKind.VARIABLE and used not in known:  # `depends` no longer names it
            continue
        now = input_digest(used)
        inputs[used] = before.inputs.get(used, now) if now == MISSING else now
    models = stored.models | {model.name: model.definition for model in study.models}
    estimators = stored.estimators | {estimator.name: estimator.definition for estimator in study.estimators}
    keys = set(map(wide_code_key, [*models.values(), *estimators.values()]))
    return replace(
        before,
        code=before.code | study.loader.code_digests(),
        inputs=inputs,
        packages=installed_packages(),
        wide_code={key: text for key, text in before.wide_code.items() if key in keys} | _wide_code(study),
        settings=dict(changed_settings()),
        fit_rules=FIT_RULES,
    )


def wide_code_key(definition: Definition) -> str:
    return digest(str(sorted((definition.code or {}).values())))


def _wide_code(study: CheckedStudy) -> dict[str, str]:
    levels = set(strings_in(study.record["scenarios"]))
    functions: dict[str, tuple[Collection[str], set[str]]] = {}
    for definition in [m.definition for m in study.models] + [e.definition for e in study.estimators]:
        if definition.code:
            _, texts = functions.setdefault(wide_code_key(definition), (definition.code, set(levels)))
            texts.update(strings_in(definition.options))
    return study.loader.wide_digests(functions)


def with_used_inputs(evidence: Evidence, used: UsedInputs) -> Evidence:
    """Return the evidence with what fit processes have reported, or the same object if nothing is new."""
    inputs = dict(evidence.inputs)
    inputs |= {key: text for key, text in sorted(used.digests.items()) if inputs.get(key, MISSING) == MISSING}
    amended = replace(
        evidence,
        inputs={key: text for key, text in inputs.items() if key not in used.scratch_files},
        imports=evidence.imports | used.imports,
        starts_programs=evidence.starts_programs or used.starts_programs,
    )
    return evidence if amended == evidence else amended


def find_changed_inputs(study: CheckedStudy, stored: Manifest, now: Evidence) -> ChangedInputs:
    """Return what differs. A file that `depends` has gained counts if it is newer than the first run."""
    if (before := stored.evidence) is None:
        return ChangedInputs(simsweep=bool(stored.scenarios))

    def changed(old: Mapping[Key, RecordedVersion], new: Mapping[Key, RecordedVersion]) -> list[Key]:
        return [name for name in old if name in new and old[name] not in (new[name], MISSING)]

    imports = before.imports or {
        *_ASSUMED_IMPORTS,
        *(name.partition(".")[0] for name in study.loader.libraries),
        *study.loader.bundle.libraries(),
    }
    code = changed(before.code, now.code)
    return ChangedInputs(
        code=code,
        wide_code=changed(before.wide_code, now.wide_code) if code else (),
        inputs=changed(before.inputs, now.inputs)
        + [key for key in newly_declared_inputs(study, stored) if _is_newer_than_the_store(key, stored)],
        packages=[
            f"{name} ({before.packages[name]} to {now.packages[name]})"
            for name in changed(before.packages, now.packages)
            if provides_any(name, imports)
        ],
        settings=[
            name
            for name in sorted({*before.settings, *now.settings})
            if before.settings.get(name) != now.settings.get(name)
            and name.partition(" ")[0] in {*imports, *sys.stdlib_module_names}
        ],
        simsweep=before.fit_rules != FIT_RULES,
    )


def inputs_with_other_content(evidence: Evidence, used: UsedInputs) -> list[Input]:
    """Return the inputs that fit processes found otherwise than the evidence has them.

    That includes a file that is now read from another folder, if the evidence has one file of its name.
    """
    by_name: dict[str, set[RecordedVersion]] = defaultdict(set)
    for key, version in evidence.inputs.items():
        by_name[os.path.basename(key.name)].add(version)
    found = []
    for key, text in used.digests.items():
        if key.kind is not InputKind.FILE or key in used.scratch_files or text == MISSING:
            continue
        if key in evidence.inputs:  # the driver has already compared the files that it has itself
            recorded = evidence.inputs[key] if input_digest(key) == MISSING else text
        else:
            namesakes = by_name[os.path.basename(key.name)]
            recorded = next(iter(namesakes)) if len(namesakes) == 1 else text
        if recorded != MISSING and not are_copies(str(recorded), text):
            found.append(key)
    return found


def newly_declared_inputs(study: CheckedStudy, stored: Manifest) -> list[Input]:
    """Return the files and variables under `depends` of which the store has no record."""
    recorded = stored.evidence.inputs if stored.evidence else {}
    declared = with_matching_files(study.depends) if stored.runs else ()
    return sorted(key for key in declared if key not in recorded and key.kind is not InputKind.LISTING)


def _is_newer_than_the_store(key: Input, stored: Manifest) -> bool:
    first_run = datetime.fromisoformat(stored.runs[0]["started"]).timestamp() + 1  # it is cut to a second
    return key.kind is InputKind.FILE and os.path.isfile(key.name) and os.path.getmtime(key.name) > first_run
