"""The record of one run: when, with which versions, and from which commit."""

import os
import platform
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from simsweep.core.installation import build_id, version_of
from simsweep.core.times import timestamp
from simsweep.core.values import JsonValue
from simsweep.store.zarr_store.location import Folder, Location
from simsweep.study.checked import CheckedStudy

_RECORDED_PACKAGES = ("numpy", "scipy", "numba", "dask", "distributed", "xarray", "zarr")


def describe_run(study: CheckedStudy, location: Location, cluster: str) -> dict[str, JsonValue]:
    versions = {name: version_of(name) for name in _RECORDED_PACKAGES}
    for name in sorted(study.loader.bundle.libraries()):  # the libraries that the user's modules import
        if (
            isinstance(version := getattr(sys.modules.get(name), "__version__", None), str)
            and name != "simsweep"
        ):
            versions.setdefault(name, version)
    record = {
        "started": timestamp(),
        "cluster": cluster,
        "platform": f"{platform.system()} {platform.machine()}",
        "versions": {"simsweep": build_id(), "python": platform.python_version(), **versions},
    }
    if study.file:  # relative to the store, so that the two can move together
        record["spec_file"] = str(study.file)
        if isinstance(location, Folder):
            with suppress(ValueError):  # on Windows, they may be on different drives
                record["spec_file"] = Path(os.path.relpath(study.file, location.path)).as_posix()
    return record | _git_state(study.loader.folder)


def _git_state(folder: Path) -> dict[str, JsonValue]:

    def git(*arguments: str) -> str:
        command = ["git", "--no-optional-locks", "-C", str(folder), *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True, timeout=10).stdout.strip()

    with suppress(OSError, subprocess.SubprocessError):
        return {
            "git_commit": git("rev-parse", "HEAD"),
            "git_dirty": bool(git("status", "--porcelain", "-uno")),
        }
    return {}
