"""A fingerprint changes with what a function computes, and with nothing else."""

import functools

import numpy as np
import pytest

from simsweep import InputError
from simsweep.code.loader import Loader
from simsweep.code.source import Role
from support import write

FILES = {
    "own.py": '''
import numpy as np
import helpers
from tools.inner import shift

SCALE = 2
TABLE = {"a": 1}
TABLE["b"] = 2
UNUSED = 1

class Box:
    size = 3

def estimate(data):
    """Words."""
    import late
    return {"mu": SCALE * helpers.centre(data) + shift() + TABLE["b"] + Box.size + late.extra}

def other(data):
    return {"mu": 0}

if __name__ == "__main__":
    estimate(np.ones(3))
''',
    "helpers.py": "def centre(x):\n    return x.mean()\n\ndef spare(x):\n    return 5\n",
    "late.py": "extra = 10\n",
    "tools/__init__.py": "",
    "tools/inner.py": "from .deep import amount\n\ndef shift():\n    return amount\n",
    "tools/deep.py": "amount = 20\n",
}


def digests(folder, old="", new=""):
    assert any(old in text for text in FILES.values())
    for name, text in FILES.items():
        write(folder / name, text.replace(old, new))
    return sorted(Loader(folder).load("own.py:estimate", Role.METHOD).fingerprint.values())


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("SCALE = 2", "SCALE = 3"),
        ("x.mean()", "x.max()"),
        ("amount = 20", "amount = 21"),
        ("extra = 10", "extra = 11"),
        ('"b"] = 2', '"b"] = 3'),
        ("size = 3", "size = 4"),
        ("UNUSED = 1", "TABLE.update(b=9)"),
    ],
)
def test_a_change_that_the_function_can_reach_is_seen(tmp_path, old, new):
    assert digests(tmp_path) != digests(tmp_path, old, new)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("Words.", "Other words."),
        ("SCALE = 2", "SCALE   = 2  # why"),
        ('{"mu": 0}', '{"mu": 1}'),
        ("return 5", "return 6"),
        ("UNUSED = 1", "import json\ndef added(data): pass"),
        ("ones(3)", "ones(4)"),
    ],
)
def test_comments_other_functions_and_a_move_change_nothing(tmp_path, old, new):
    assert digests(tmp_path / "here") == digests(tmp_path / "moved", old, new)


def test_a_closure_or_a_partial_is_known_by_the_values_that_it_holds(tmp_path):
    def closure(value):
        return lambda data: {"mu": value}

    for make in (closure, lambda value: functools.partial(np.quantile, q=value)):
        first, same, other = (
            Loader(tmp_path).load(make(np.array([x])), Role.METHOD).fingerprint for x in (0.1, 0.1, 0.2)
        )
        assert first == same != other


def test_files_of_one_name_stay_apart_and_helpers_of_one_name_are_refused(tmp_path):
    loader = Loader(tmp_path)
    for folder in "ab":
        write(f"{folder}/model.py", f"def f(): return {folder!r}")
        write(f"{folder}/uses.py", "import helper\ndef f(): return helper.x")
        write(f"{folder}/helper.py", f"x = {folder!r}")
    write("statistics.py", "def f(): return 'mine'")
    assert [
        loader.load(f"{name}.py:f", Role.METHOD).value()
        for name in ("a/model", "b/model", "statistics", "a/uses")
    ] == ["a", "b", "mine", "a"]
    with pytest.raises(InputError, match="both the module 'helper'"):
        loader.load("b/uses.py:f", Role.METHOD)
