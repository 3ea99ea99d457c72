"""The spec's key `depends`: the files and environment variables that simsweep cannot see by itself."""

import glob
import os
from pathlib import Path

from pydantic import Field

from simsweep.code.digests import matching_paths
from simsweep.code.python.input_watcher import portable_path
from simsweep.core.inputs import Input, InputKind
from simsweep.core.problems import Place, Problems, Schema


def as_list_of_text(value: object) -> list[object]:
    """Spell out one name without its list, and paths that are objects."""
    items = value if isinstance(value, list | tuple) else [value]
    return [os.fspath(item) if isinstance(item, os.PathLike) else item for item in items]


class DependsKeys(Schema):
    """Inputs that the fits depend on. A change in one is treated like an edit of the code."""

    files: list[str] = Field(
        default_factory=list,
        description="Files, folders or patterns such as `inputs/*.csv`, relative to the spec.",
    )
    environment: list[str] = Field(default_factory=list, description="The names of environment variables.")


def read_depends(given: object, folder: Path, problems: Problems, place: Place) -> frozenset[Input]:
    """Return the variables, files and patterns that `depends` names. `with_matching_files` expands them."""
    if not isinstance(given, dict):
        problems.add(place, "expected files and variables, as in {files: [fit.sh], environment: [SHRINK]}.")
        return frozenset()
    keys = problems.salvage(DependsKeys, {k: as_list_of_text(v) for k, v in given.items()}, place)
    inputs = {Input(InputKind.VARIABLE, name) for name in keys.environment}
    for name in keys.environment:
        if not name or set(name) & set("=$%, "):
            problems.add(
                (*place, "environment"),
                f"'{name}' is not a variable's name. List bare names: [SHRINK, SEED].",
            )
    for position, name in enumerate(keys.files):
        if found := _find(os.path.expanduser(name), folder):
            inputs.add(found)
        else:
            problems.add(
                (*place, "files", position),
                f"no file matches '{name}' in {folder}. Paths are relative to the spec.",
            )
    return frozenset(inputs)


def _find(name: str, folder: Path) -> Input | None:
    path = os.path.abspath(folder / name)
    if os.path.isfile(path):
        return Input(InputKind.FILE, portable_path(path))
    if os.path.isdir(path):
        return Input(InputKind.LISTING, os.path.join(glob.escape(portable_path(path + os.sep)), "**", "*"))
    pattern = os.path.normpath(os.path.join(glob.escape(portable_path(f"{folder}{os.sep}")), name))
    return Input(InputKind.LISTING, pattern) if glob.glob(pattern, recursive=True) else None


def with_matching_files(inputs: frozenset[Input]) -> set[Input]:
    """Return the inputs together with each file that one of their patterns matches now."""
    patterns = (name for kind, name in inputs if kind is InputKind.LISTING)
    paths = (path for pattern in patterns for path in matching_paths(pattern))
    files = (path for path in paths if os.path.isfile(path))
    return {*inputs, *(Input(InputKind.FILE, portable_path(path)) for path in files)}
