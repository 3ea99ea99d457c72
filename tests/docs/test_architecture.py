"""The map of the code is true: what docs/architecture.md and the docstrings name exists, and only once."""

import ast
import re
from collections import defaultdict
from functools import cache

import pytest

import simsweep
from support import ROOT

PACKAGE = ROOT / "pipeline" / "simsweep"
SOURCES = sorted(PACKAGE.rglob("*.py"))
NAMED = sorted(set(re.findall(r"`([^`]+)`", (ROOT / "docs" / "architecture.md").read_text("utf-8"))))
FOLDERS = {path.parent.relative_to(PACKAGE).as_posix() for path in SOURCES} - {"."}


@cache
def tree_of(path):
    return ast.parse(path.read_text("utf-8"))


def defined_in(path):
    """The classes, functions and constants at the top of a file. An import defines nothing."""
    names = set()
    for node in tree_of(path).body:
        targets = getattr(node, "targets", [getattr(node, "target", node)])
        names |= {getattr(target, "id", getattr(target, "name", None)) for target in targets}
    return names - {None}


@cache
def classes():
    found = defaultdict(list)
    for path in SOURCES:
        for node in ast.walk(tree_of(path)):
            if isinstance(node, ast.ClassDef):
                found[node.name.lstrip("_")].append(path.relative_to(PACKAGE).as_posix())
    return found


def exists(text):
    file, _, name = text.partition(":")
    if name:
        return (PACKAGE / file).is_file() and name in defined_in(PACKAGE / file)
    if text.startswith("simsweep."):
        return text.removeprefix("simsweep.") in simsweep.__all__
    if text.startswith("make "):
        return f"\n{text.removeprefix('make ')}:" in (ROOT / "Makefile").read_text("utf-8")
    return text in classes() or (PACKAGE / text).exists() or (ROOT / text).exists()


def test_everything_that_the_page_names_exists():
    assert len(NAMED) > 100
    assert [text for text in NAMED if not exists(text)] == []


@pytest.mark.parametrize(
    "text", ["workflows/run.py:Function", "plan/gone.py", "plan/gone/", "Gone", "simsweep.gone"]
)
def test_a_name_that_is_missing_or_in_another_file_is_noticed(text):
    assert not exists(text)


def test_the_page_names_every_package_and_the_folders_in_it():
    assert [name for name in FOLDERS if name.count("/") < 2 and f"{name}/" not in NAMED] == []


def test_no_two_classes_are_named_alike():
    assert {name: files for name, files in classes().items() if len(files) > 1} == {}


def test_each_file_that_a_docstring_or_comment_points_to_exists():
    tops = "|".join(name for name in FOLDERS if "/" not in name)
    pointers = {
        (path.name, pointer)
        for path in SOURCES
        for pointer in re.findall(rf"(?<![\w/])(?:{tops})/[\w/]+\.py", path.read_text("utf-8"))
    }
    assert pointers and [pair for pair in pointers if not (PACKAGE / pair[1]).exists()] == []


def test_the_folders_of_the_tests_mirror_the_package():
    tests = ROOT / "tests"
    folders = {path.parent.relative_to(tests).as_posix() for path in tests.rglob("test_*.py")}
    assert folders - FOLDERS == {".", "docs", "reference", "release", "services", "studies"}
    assert {name for name in FOLDERS if "/" not in name} <= folders | {name.split("/")[0] for name in folders}


def test_no_folder_of_code_has_a_name_that_git_ignores():
    """Git would drop its new files without a word, and the wheel would lack all of it."""
    ignored = {
        line.strip("/") for line in (ROOT / ".gitignore").read_text("utf-8").split() if line.endswith("/")
    }
    files = [*SOURCES, *(ROOT / "tests").rglob("test_*.py")]
    assert "results" in ignored
    assert [path for path in files if ignored & set(path.relative_to(ROOT).parts)] == []
