"""This installation of simsweep: its folders, its exact build, and the versions of other packages."""

import hashlib
from functools import cache
from importlib import metadata
from pathlib import Path

from simsweep._version import __version__

PACKAGE_FOLDER = Path(__file__).parent.parent


@cache
def build_id() -> str:
    """Return the version with a hash of the sources, since two checkouts of one version may differ."""
    digest = hashlib.sha256()
    for path in sorted(PACKAGE_FOLDER.rglob("*.py")):
        if path.relative_to(PACKAGE_FOLDER).parts[0] != "studies":
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__}+{digest.hexdigest()[:12]}"


@cache
def version_of(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "unknown"


def shipped_studies() -> Path:
    """Return the folder of shipped specs: inside an installed package, or at the top of a checkout."""
    installed = PACKAGE_FOLDER / "studies"
    return installed if installed.is_dir() else PACKAGE_FOLDER.parent.parent / "studies"
