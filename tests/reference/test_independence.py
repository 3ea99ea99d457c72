"""The reference shares no code with the package but `generate`, and lacks none of its measures."""

import ast
from pathlib import Path

import pytest
from reference import measures

from simsweep.core.measure_kinds import MEASURE_KINDS

REFERENCE = ["loop.py", "measures.py", "figures.py", "study/plain.py"]
LIBRARIES = {
    "collections",
    "inspect",
    "numpy",
    "os",
    "pandas",
    "pathlib",
    "runpy",
    "scipy",
    "types",
    "typing",
    "warnings",
}


def imports_of(file):
    for node in ast.walk(ast.parse((Path(__file__).parent / file).read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (prefix + alias.name for alias in node.names)


@pytest.mark.parametrize("file", REFERENCE)
def test_the_reference_imports_only_generate_itself_and_libraries(file):
    own = {f"reference.{Path(one).stem}" for one in REFERENCE}
    others = {name for name in imports_of(file) if name.split(".")[0] not in LIBRARIES}
    assert {".".join(name.split(".")[:2]) for name in others} <= own | {"simsweep.generate"}


def test_the_reference_has_every_built_in_measure():
    assert set(MEASURE_KINDS) == {*measures.MEASURES, "integrated_mse"}
