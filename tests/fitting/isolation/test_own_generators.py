"""A generator that a user's code holds is seeded for each replication, however it is held or made."""

import subprocess
import sys
from functools import partial

import numpy as np
import pytest

import simsweep
from simsweep.fitting.calling.loaded_program import load_program
from simsweep.fitting.calling.loaded_scenario import LoadedScenario
from simsweep.fitting.isolation.copies import private_copy
from simsweep.fitting.program import program_of
from simsweep.study.spec import resolve
from support import assert_same_fits, run, toy, write

HEAD = """
import collections, dataclasses, functools, itertools, random, threading, types
import numpy as np
from numpy.random import default_rng as new
"""
#: Release 1.1.0 seeded these. Each has its code, which defines `one`, and that release's first number.
RELEASED = {
    "bound method": ("one = new(1).random", 0.5700498233502489),
    "default": ("def one(g=new(1)): return g.random()", 0.15180817338610353),
    "partial": ("one = functools.partial(lambda g: g.random(), random.Random(1))", 0.6144356057598043),
    "class": ("class A: g = np.random.RandomState(1)\ndef one(): return A.g.rand()", 0.9440849096297185),
    "children": ("G = new(1).spawn(2)\ndef one(): return G[1].random()", 0.32517403894479613),
    "shared bits": (
        "B = np.random.PCG64(1)\nG = np.random.Generator(B)\nH = {np.random.Generator(B)}\none = G.random",
        0.47180598406634733,
    ),
    # A generator that each call puts in place follows from `rng`, and is left as it is.
    "renewed": (
        "def one():\n global G\n G = new(np.random.randint(10**9))\n return G.random()",
        0.7541702384002761,
    ),
    "logged": (
        "L = []\ndef one():\n L.append(new(np.random.randint(10**9)))\n return L[-1].random()",
        0.7541702384002761,
    ),
}
HELD = {
    "slots": "class A: __slots__ = ('g',)\nX = A(); X.g = new(1)\ndef one(): return X.g.random()",
    "frozen dataclass": (
        "@dataclasses.dataclass(frozen=True, slots=True)\nclass A: g: object\nX = A(new(1))\n"
        "def one(): return X.g.random()"
    ),
    "base class": "class B(type('A', (), {'g': new(1)})): pass\none = lambda: B.g.random()",
    "static method": "class A:\n @staticmethod\n def f(g=new(1)): return g.random()\none = lambda: A.f()",
    "property": "class A:\n p = property(lambda self, g=new(1): g.random())\none = lambda: A().p",
    "function attribute": "def one(): return one.g.random()\none.g = new(1)",
    "deque": "Q = collections.deque([new(1)])\ndef one(): return Q[0].random()",
    "set": "S = {new(1)}\ndef one(): return next(iter(S)).random()",
    "key": "D = {random.Random(1): 1}\ndef one(): return next(iter(D)).random()",
    "object array": "A = np.array([new(1), None])\ndef one(): return A[0].random()",
    "long list": "L = [0] * 5000 + [new(1)]\ndef one(): return L[-1].random()",
    "deep": (
        "L = new(1)\nfor _ in range(40): L = [L]\n"
        "def one(): return functools.reduce(lambda x, _: x[0], range(40), L).random()"
    ),
    "bit generator": "B = np.random.PCG64(1)\ndef one(): return np.random.Generator(B).random()",
    "spawning": "G = new(1)\ndef one(): return G.spawn(1)[0].random()",
    "seed sequence": "S = np.random.SeedSequence(1)\ndef one(): return new(S.spawn(2)[1]).random()",
    "private name": "__g = new(1)\ndef one(): return __g.random()",
    "lru_cache": "@functools.lru_cache\ndef get(): return new(1)\ndef one(): return get().random()",
    "cache": "@functools.cache\ndef get(k): return random.Random(k)\ndef one(): return get(3).random()",
    "lazy global": "G = None\ndef one():\n global G\n G = G or np.random.RandomState(1)\n return G.rand()",
    "cached property": (
        "class A:\n @functools.cached_property\n def g(self): return new(1)\nX = A()\n"
        "one = lambda: X.g.random()"
    ),
    "made late": (
        "D = {}\ndef one():\n k = np.random.randint(4)\n if k not in D: D[k] = new(1)\n return D[k].random()"
    ),
    "made late after none": (
        "@functools.cache\ndef get(): return new(1)\n"
        "def one(): return get().random() if np.random.rand() < 0.4 else np.random.rand()"
    ),
    "made by a call that fails": (
        "@functools.cache\ndef get(): return new(1)\n"
        "def one():\n if np.random.rand() < 0.6: return np.random.rand()\n x = get().random()\n"
        " assert x != new(1).random()\n return x"
    ),
    "imported by the function": "def one():\n import helper\n return helper.G.random()",
}
#: These cannot be sent from a script.
IN_A_MODULE = {
    "running generator": "def f():\n g = new(1)\n while True: yield g.random()\nI = f()\none = I.__next__",
    "iterator": "I = iter(new(1).random, None)\ndef one(): return next(I)",
    "thread local": "T = threading.local(); T.g = new(1)\ndef one(): return T.g.random()",
}
TAIL = "\ndef model(rng): return one()\ndef report(data): return {'x': data}\n"


def study_with(code, **block):
    write("helper.py", "import numpy as np\nG = np.random.default_rng(1)")
    write("held.py", HEAD + code + TAIL)
    return toy(scenarios=[{"model": "held.py:model"} | block], estimators=["held.py:report"])


def drawn(study, replications, estimator=False):
    """What one process draws, or what its first estimator returns, for these replications in this order."""
    checked = resolve(study)
    with load_program(program_of(checked)) as loaded:
        scenario = LoadedScenario(loaded, checked.scenarios[0].id, 0, checked.scenarios[0].factors)
        values = {}
        for r in replications:
            data = scenario.draw(r)[0]
            values[r] = scenario.estimate(0, r, partial(private_copy, data), ())["x"] if estimator else data
        return values


def assert_seeded(study, estimator=False):
    forwards = drawn(study, range(12), estimator)
    assert forwards == drawn(study, reversed(range(12)), estimator)
    assert len(set(forwards.values())) == 12
    assert drawn(study | {"seed": 8}, [5], estimator)[5] != forwards[5]
    return forwards


@pytest.mark.parametrize(("code", "first"), RELEASED.values(), ids=RELEASED)
def test_what_the_last_release_seeded_gives_the_same_data(code, first):
    assert assert_seeded(study_with(code))[0] == first


@pytest.mark.parametrize("code", (HELD | IN_A_MODULE).values(), ids=HELD | IN_A_MODULE)
def test_a_model_gets_distinct_data_that_do_not_depend_on_earlier_replications(code):
    assert_seeded(study_with(code))


@pytest.mark.parametrize("kind", ["slots", "lru_cache", "made late after none", "made by a call that fails"])
def test_so_does_an_estimator(kind):
    study = study_with(HELD[kind] + "\ndef fixed(rng): return 1.0\ndef fit(data): return {'x': one()}")
    assert_seeded(study | {"scenarios": [{"model": "held.py:fixed"}], "estimators": ["held.py:fit"]}, True)


@pytest.mark.parametrize(
    ("made", "used"),
    [
        ("collections.deque([rng])", "setup[0].random()"),
        ("rng", "setup.spawn(1)[0].random()"),
        ("(lambda x: lambda: rng.random() + x[0])(np.zeros(1))", "setup()"),
        ("globals().update(G=rng)", "G.random()"),
        ("globals().update(G=new(1))", "G.random()"),
    ],
)
def test_a_generator_from_a_setup_is_seeded(made, used):
    code = f"def prepare(rng): return {made}\ndef with_setup(rng, setup): return {used}"
    assert_seeded(study_with(code, model="held.py:with_setup", setup="held.py:prepare"))


def test_a_generator_in_an_option_or_in_a_scikit_learn_object_is_seeded():
    from sklearn.model_selection import KFold

    def direct(data, noise):
        return {"x": noise["g"].random()}

    def folds(data, cv):
        return {"x": tuple(next(cv.split(np.zeros(40)))[1])}

    cv = KFold(2, shuffle=True, random_state=np.random.RandomState(0))
    for entry in ({"method": direct, "noise": {"g": np.random.default_rng(1)}}, {"method": folds, "cv": cv}):
        assert_seeded(toy(estimators={"e": entry}), estimator=True)


def test_a_generator_that_the_model_only_hands_on_is_seeded():
    code = "G = new(1)\ndef one(): return {'g': G}\ndef fit(data): return {'x': data['g'].random()}"
    assert_seeded(study_with(code) | {"estimators": ["held.py:fit"]}, estimator=True)


def test_a_generator_that_the_model_leaves_for_the_estimator_goes_on_where_it_was():
    code = (
        "def leave(rng):\n global G\n G = rng\n return 1.0\n"
        "def fit(data): return {'x': G.random(), 'fitted': new(1)}\ndef plain(rng): return rng.random()"
    )
    study = study_with(code, model="held.py:leave", name="m") | {"estimators": ["held.py:fit"]}
    plain = study | {"scenarios": [{"model": "held.py:plain", "name": "m"}]}
    assert drawn(study, range(9), estimator=True) == drawn(plain, range(9))


def test_a_fixed_stream_from_a_seed_sequence_is_not_moved_by_another_functions_spawning():
    study = study_with(HELD["seed sequence"] + "\ndef fit(data): return {'x': new(S).random()}")
    values = drawn(study | {"estimators": ["held.py:fit"]}, range(3), estimator=True)
    assert set(values.values()) == {np.random.default_rng(1).random()}


def test_a_function_that_always_leaves_a_generator_behind_is_soon_called_once_and_not_searched(monkeypatch):
    from simsweep.fitting.isolation import own_generators

    searches, search = [], own_generators.other_generators_in
    monkeypatch.setattr(own_generators, "other_generators_in", lambda *a: searches.append(1) or search(*a))
    code = "L = []\ndef one():\n L.append(new(1))\n return len(L)"
    assert drawn(study_with(code), range(50))[49] <= 55
    assert len(searches) <= 10


def test_a_run_gives_the_same_for_any_workers_and_in_a_replay():
    study = study_with(HELD["made late"]) | {"replications": 300}
    results = run(study, "a.zarr", workers=2)
    assert_same_fits(results, run(study, "b.zarr"))
    assert np.unique(results["estimate"]).size == 300
    assert "cautions" not in results.attrs
    assert simsweep.replay(study, 0, 299)["x"] == results["estimate"].values.flat[-1]


SCRIPT = """
import simsweep, sys
study = dict(name="s", seed=1, replications=40, scenarios=[{"model": model}], estimators=[report])
results = simsweep.run(study, sys.argv[1], workers=2)
assert np.unique(results.estimate).size == 40 and "cautions" not in results.attrs
assert simsweep.generate(study, 0, 39) == results.estimate.values.flat[-1]
"""


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["base class", "static method", "lru_cache", "lazy global", "spawning"])
def test_so_are_the_generators_of_a_script(kind):
    script = write("script.py", HEAD + HELD[kind] + TAIL + SCRIPT)
    subprocess.run([sys.executable, script, "out.zarr"], check=True)


def test_the_warnings_of_a_call_that_is_made_again_do_not_count():
    code = "import warnings\nG = new(1)\ndef one():\n x = G.random()\n warnings.warn(repr(x))\n return x"
    results = run(study_with(code))
    expected = [f"in the model: UserWarning: {x!r}" for x in results["estimate"].values.ravel().tolist()]
    assert results["message"].values.ravel().tolist() == expected
