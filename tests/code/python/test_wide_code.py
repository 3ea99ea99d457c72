"""An edit counts as reaching a function wherever reading the code cannot rule that out."""

import pytest

from simsweep.store.manifest import Manifest
from simsweep.study.spec import resolve
from simsweep.workflows.checks.evidence import gather_evidence, wide_code_key
from support import toy, write

HELPERS = "TABLE = {}\ndef register(f): TABLE['a'] = f\nclass Base: pass\n"
START = "import functools\nimport numpy as np\nfrom helpers import Base, TABLE, register\n"
ESTIMATOR = "def estimator(data): return {'mu': TABLE['a']()}\n"


def wide_digest(code):
    write("helpers.py", HELPERS)
    write("m.py", START + ESTIMATOR + code)
    study = resolve(toy(estimators=["m.py:estimator"]))
    return gather_evidence(study, Manifest("toy")).wide_code[wide_code_key(study.estimators[0].definition)]


@pytest.mark.parametrize(
    ("code", "reaches"),
    [
        ("@register\ndef f(): return NUMBER", True),
        ("@functools.singledispatch\ndef f(x): pass\n@f.register\ndef _(x: int): return NUMBER", True),
        ("class Plugin(Base):\n    value = NUMBER", True),
        ("alias = TABLE\nalias['a'] = NUMBER", True),
        ("def f(): return NUMBER\ndone = register(f)", True),
        ("def other(data): return NUMBER", False),
        ("@functools.cache\ndef other(data): return NUMBER", False),
        ("GRID = np.arange(NUMBER)", False),
    ],
)
def test_code_that_may_register_itself_is_reached_and_plain_definitions_are_not(code, reaches):
    assert (wide_digest(code.replace("NUMBER", "1")) != wide_digest(code.replace("NUMBER", "2"))) == reaches
