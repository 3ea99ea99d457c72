"""The installed packages, and whether a study's fits use one."""

import os
import platform
import sys
from collections.abc import Collection
from contextlib import suppress
from importlib import metadata

from simsweep._version import __version__
from simsweep.store.evidence import RecordedVersion


def installed_packages() -> dict[str, RecordedVersion]:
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


def provides_any(package: str, modules: Collection[str]) -> bool:
    """Whether one of these top-level modules comes from the package, as `sklearn` does from scikit-learn.

    A new version of simsweep counts only if it has new rules for fits, or new numerics for a built-in.
    """
    if package in ("python", "simsweep"):
        return package == "python"
    provided = {package}
    with suppress(metadata.PackageNotFoundError):
        distribution = metadata.distribution(package)
        provided.update((distribution.read_text("top_level.txt") or "").split())
        for line in (distribution.read_text("RECORD") or "").splitlines():
            if (path := line.partition(",")[0]).endswith((".py", ".so", ".pyd")):
                provided.add(path.partition("/")[0].partition(".")[0])
    return not provided.isdisjoint(modules)
