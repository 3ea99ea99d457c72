"""Record a run's code, data files and package versions, and find which differ from the store's record.

A difference does not prove that stored fits are out of date. It prompts a check of some stored fits,
and gives messages a likely cause to name.
"""

import os
import platform
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from simsweep._version import __version__
from simsweep.code.digests import file_digest
from simsweep.core.errors import listing
from simsweep.store.evidence import Evidence, RecordedVersion
from simsweep.study.checked import CheckedStudy


class ChangedInputs(NamedTuple):
    """The code, data files and packages that have changed since the last run. False if none has."""

    code: list[str]
    files: list[str]
    packages: list[str]

    def __bool__(self) -> bool:
        return any(self)

    def __str__(self) -> str:
        phrases = "the code in {}", "the file {}", "the version of {}"
        return ", and ".join(
            phrase.format(listing(names, 5)) for phrase, names in zip(phrases, self, strict=True) if names
        )


def gather_evidence(study: CheckedStudy, before: Evidence | None) -> Evidence:
    """Return this run's evidence, which also covers the files in ``before``, the store's record.

    Its data files are digested again. Code that this run has not loaded keeps its recorded digest.
    """
    loader = study.loader
    files = loader.data_files() | set(before.files if before else ())
    code = (before.code if before else {}) | loader.code_digests()
    return with_file_digests(Evidence(code, {}, _installed_packages()), files)


def with_file_digests(evidence: Evidence, paths: Iterable[str]) -> Evidence:
    """Return the evidence with digests of these data files added, or the same object if it has them."""
    new = {path: file_digest(path) for path in sorted(paths) if path not in evidence.files}
    return replace(evidence, files=evidence.files | new) if new else evidence


def find_changed_inputs(before: Evidence | None, now: Evidence) -> ChangedInputs:
    """Return the inputs that differ. One that is new is left out: it cannot have affected stored fits."""
    if before is None:
        return ChangedInputs([], [], [])

    def changed(old: Mapping[str, RecordedVersion], new: Mapping[str, RecordedVersion]) -> list[str]:
        return [name for name in old if name in new and old[name] != new[name]]

    packages = [
        f"{k} ({before.packages[k]} to {now.packages[k]})" for k in changed(before.packages, now.packages)
    ]
    return ChangedInputs(changed(before.code, now.code), changed(before.files, now.files), packages)


def _installed_packages() -> dict[str, RecordedVersion]:
    """Return the version of Python and of each installed package.

    The names of the `.dist-info` folders give them in a millisecond. Reading metadata would take a second.
    """
    versions: dict[str, RecordedVersion] = {"python": platform.python_version(), "simsweep": __version__}
    for folder in filter(None, sys.path):
        with suppress(OSError):
            for entry in sorted(os.listdir(folder)):
                if entry.endswith(".dist-info"):
                    name, _, version = entry.removesuffix(".dist-info").partition("-")
                    versions.setdefault(name.lower(), version)
    return versions
