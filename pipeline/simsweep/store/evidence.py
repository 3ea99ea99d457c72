"""A store's record of the code, inputs and packages with which its fits were computed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias, TypeVar

from simsweep.core.inputs import Input, InputKind
from simsweep.core.values import JsonValue

_SEPARATOR = " or "
_FIRST_RULES = "1"
_FLAGS = ("starts_programs", "has_advised_depends", "has_slow_truths")
Key = TypeVar("Key")


@dataclass(frozen=True)
class MergedVersions:
    """The different digests of one file, or versions of one package, in the stores or parts of a merge.

    An instance equals no single digest or version, so the next run sees a change and checks the fits.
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

    A change only prompts a check: fits are computed again and compared. Release 1.1 knows the first three
    fields alone and refuses others beside them, so a store has the rest in an attribute of their own.
    """

    #: A digest for each file of the user's code, and for each global that a model formula such as
    #: "y ~ f(x)" refers to by name.
    code: dict[str, RecordedVersion]
    #: A digest for each input. A merge refuses sources in which these differ, but for compiled ones.
    inputs: dict[Input, RecordedVersion]
    #: The version of Python and of each installed package, whether or not the study uses it.
    packages: dict[str, RecordedVersion]
    #: The top-level modules of installed packages that the fits have imported.
    imports: frozenset[str] = frozenset()
    #: By the digest of a function's fingerprint, a digest of all the code that the function might reach.
    wide_code: dict[str, RecordedVersion] = field(default_factory=dict)
    #: The settings of libraries that differ from their defaults.
    settings: dict[str, RecordedVersion] = field(default_factory=dict)
    #: The revision of simsweep's rules, as in `core.installation.FIT_RULES`.
    fit_rules: RecordedVersion = _FIRST_RULES
    starts_programs: bool = False
    #: Whether the user has been told that `depends` is needed.
    has_advised_depends: bool = False
    #: Whether the truth functions are too slow for each run to check.
    has_slow_truths: bool = False

    @classmethod
    def from_attributes(cls, attributes: Mapping[str, JsonValue]) -> "Evidence | None":
        """Parse a store's attributes. A store of release 1.0 has no evidence."""
        if "evidence" not in attributes:
            return None
        first, more = attributes["evidence"], attributes.get("more_evidence", {})
        by_kind = {kind: more.get("inputs", {}).get(kind, {}) for kind in InputKind}
        return cls(
            code=_parse_versions(first["code"]),
            inputs={
                Input(kind, name): version
                for kind, digests in (by_kind | {InputKind.FILE: first["files"]}).items()
                for name, version in _parse_versions(digests).items()
            },
            packages=_parse_versions(first["packages"]),
            imports=frozenset(more.get("imports", ())),
            wide_code=_parse_versions(more.get("wide_code", {})),
            settings=_parse_versions(more.get("settings", {})),
            fit_rules=_parse_version(more.get("fit_rules", _FIRST_RULES)),
            **{flag: more.get(flag, False) for flag in _FLAGS},
        )

    def attributes(self) -> dict[str, JsonValue]:
        by_kind: dict[str, dict[str, str]] = {}
        for (kind, name), version in sorted(self.inputs.items(), key=lambda item: item[0]):
            by_kind.setdefault(str(kind), {})[name] = str(version)
        files = by_kind.pop(InputKind.FILE, {})
        more = {
            "fit_rules": self.fit_rules != _FIRST_RULES and str(self.fit_rules),
            "inputs": by_kind,
            "imports": sorted(self.imports),
            "wide_code": _as_text(self.wide_code),
            "settings": _as_text(self.settings),
        } | {flag: getattr(self, flag) for flag in _FLAGS}
        return {
            "evidence": {"code": _as_text(self.code), "files": files, "packages": _as_text(self.packages)},
            "more_evidence": {key: value for key, value in more.items() if value},
        }

    def united_with(self, other: "Evidence") -> "Evidence":
        """Return the evidence of a store that has the fits of both."""
        defaults = dict.fromkeys([*self.settings, *other.settings], "its default")
        return Evidence(
            code=_united(self.code, other.code),
            inputs=_united(self.inputs, other.inputs),
            packages=_united(self.packages, other.packages),
            imports=self.imports | other.imports,
            wide_code=_united(self.wide_code, other.wide_code),
            settings=_united({**defaults, **self.settings}, {**defaults, **other.settings}),
            fit_rules=unite_versions(self.fit_rules, other.fit_rules),
            **{flag: getattr(self, flag) or getattr(other, flag) for flag in _FLAGS},
        )


def _united(
    ours: dict[Key, RecordedVersion], theirs: dict[Key, RecordedVersion]
) -> dict[Key, RecordedVersion]:
    return ours | {key: unite_versions(ours.get(key, version), version) for key, version in theirs.items()}


def unite_versions(one: RecordedVersion, other: RecordedVersion) -> RecordedVersion:
    """Return the version that both have, or else all the versions of either, sorted."""
    if one == other:
        return one
    return MergedVersions(tuple(sorted({*_each_version(one), *_each_version(other)})))


def _each_version(recorded: RecordedVersion) -> tuple[str, ...]:
    return recorded.versions if isinstance(recorded, MergedVersions) else (recorded,)


def _parse_version(text: str) -> RecordedVersion:
    return MergedVersions(tuple(text.split(_SEPARATOR))) if _SEPARATOR in text else text


def _parse_versions(stored: Mapping[str, str]) -> dict[str, RecordedVersion]:
    return {name: _parse_version(text) for name, text in stored.items()}


def _as_text(versions: Mapping[str, RecordedVersion]) -> dict[str, str]:
    return {name: str(version) for name, version in versions.items()}
