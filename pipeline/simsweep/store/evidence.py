"""A store's record of the code, data files and packages with which its fits were computed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

from simsweep.core.values import JsonValue

_SEPARATOR = " or "


@dataclass(frozen=True)
class MergedVersions:
    """The different digests of one file, or versions of one package, in the stores or parts of a merge.

    An instance equals no single digest or version, so the next run sees a change and checks a sample of fits.
    """

    versions: tuple[str, ...]

    def __str__(self) -> str:
        """The spelling in a store and in messages, as in "1.26.4 or 2.0.1"."""
        return _SEPARATOR.join(self.versions)


#: The digest of a file of code or the version of a package, or several of them after a merge.
RecordedVersion: TypeAlias = str | MergedVersions


@dataclass(frozen=True)
class Evidence:
    """Digests and versions that are cheap to compare. Where one changes, stored fits may be out of date.

    A change only prompts a check: a sample of the fits is computed again and compared.
    """

    #: A digest for each file of the user's code, and for each global that a model formula such as
    #: "y ~ f(x)" refers to by name.
    code: dict[str, RecordedVersion]
    #: A digest for each data file, by its path. A merge refuses sources in which these differ.
    files: dict[str, str]
    #: The version of Python and of each installed package, whether or not the study uses it.
    packages: dict[str, RecordedVersion]

    @classmethod
    def from_json(cls, entry: Mapping[str, JsonValue]) -> "Evidence":
        return cls(**{**entry, **{key: _parse_versions(entry[key]) for key in ("code", "packages")}})

    def as_json(self) -> dict[str, JsonValue]:
        return {
            "code": {name: str(digest) for name, digest in self.code.items()},
            "files": dict(self.files),
            "packages": {name: str(version) for name, version in self.packages.items()},
        }


def unite_versions(one: RecordedVersion, other: RecordedVersion) -> RecordedVersion:
    """Return the version that both have, or else all the versions of either, sorted."""
    if one == other:
        return one
    return MergedVersions(tuple(sorted({*_each_version(one), *_each_version(other)})))


def _each_version(recorded: RecordedVersion) -> tuple[str, ...]:
    return recorded.versions if isinstance(recorded, MergedVersions) else (recorded,)


def _parse_versions(stored: Mapping[str, str]) -> dict[str, RecordedVersion]:
    return {
        name: MergedVersions(tuple(text.split(_SEPARATOR))) if _SEPARATOR in text else text
        for name, text in stored.items()
    }
