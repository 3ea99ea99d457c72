"""This installation of simsweep: its folders, its exact build, and the versions of other packages."""

import hashlib
from functools import cache
from importlib import metadata
from pathlib import Path

from simsweep._version import __version__

PACKAGE_FOLDER = Path(__file__).parent.parent
_PACKAGE_FOLDER_NAMES = frozenset({"site-packages", "dist-packages"})
#: The revision of the rules by which users' functions are called, and their results are read. Raise it with
#: any correction that changes a stored fit. Releases 1.0 and 1.1 have revision 1.
FIT_RULES = "2"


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


def is_in_installed_package(path: str) -> bool:
    """Whether a file lies in a folder that packages are installed into, in any Python environment."""
    return not _PACKAGE_FOLDER_NAMES.isdisjoint(path.replace("\\", "/").split("/"))


def shipped_studies() -> Path:
    """Return the folder of shipped specs: inside an installed package, or at the top of a checkout."""
    installed = PACKAGE_FOLDER / "studies"
    return installed if installed.is_dir() else PACKAGE_FOLDER.parent.parent / "studies"
