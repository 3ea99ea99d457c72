"""Randomness that a function does not take from `rng` is seeded where it can be, and reported where not."""

import subprocess
import sys

import numpy as np
import pytest

import simsweep
from support import assert_same_fits, run, toy, write

SOURCES = """
import functools, random
import numba, numpy as np
from numpy.random import normal as imported_normal
from scipy import stats

RNG, LEGACY, PYTHONS = np.random.default_rng(1), np.random.RandomState(1), random.Random(1)
FROZEN, FROZEN_OWN = stats.norm(), stats.norm()
FROZEN_OWN.random_state = 3
AT_IMPORT = np.random.normal() + np.random.default_rng().normal()

class Holder:
    def __init__(self): self.generators = {"one": [np.random.default_rng(2)]}
HOLDER = Holder()

def enclosing():
    own = np.random.default_rng(5)
    return lambda: own.normal()
ENCLOSED = enclosing()

@numba.njit
def compiled():
    return np.random.random()

def with_default(own=np.random.default_rng(7)):
    return own.normal()

def everything(rng, n):
    return {
        "module": RNG.normal(), "legacy": LEGACY.normal(), "python": PYTHONS.random(), "frozen": FROZEN.rvs(),
        "frozen_own": FROZEN_OWN.rvs(), "scipy": stats.norm.rvs(), "imported": imported_normal(),
        "held": HOLDER.generators["one"][0].normal(), "enclosed": ENCLOSED(), "numba": compiled(),
        "default": with_default(), "unseeded": np.random.default_rng().normal(),
    }

def report(data):
    return {name: float(value) for name, value in data.items()} | {"in_fit": RNG.normal(), "fixed": AT_IMPORT}

def truth():
    return {"fixed": AT_IMPORT}
"""
SCRIPT = """
import simsweep
study = simsweep.Study(name="toy", seed=7, replications=150, estimators=[report],
                       scenarios=[{"model": everything, "grid": {"n": [1, 2]}, "truth": truth}])
results = [simsweep.run(study, f"{workers}.zarr", workers=workers) for workers in (1, 2)]
assert simsweep.replay(study, 1, 149)["held"] == results[0].estimate.sel(parameter="held")[1, 0, 149]
"""


def assert_seeded(one, other):
    assert_same_fits(one, other)
    assert "cautions" not in one.attrs
    assert (one["estimate"] == one["truth"]).sel(parameter="fixed").all()
    drawn = one["estimate"].drop_sel(parameter="fixed").values
    assert np.unique(drawn).size == drawn.size


@pytest.mark.slow
def test_generators_in_a_module_give_distinct_data_and_the_same_for_any_workers():
    write("sources.py", SOURCES)
    block = {"model": "sources.py:everything", "grid": {"n": [1, 2]}, "truth": "sources.py:truth"}
    study = toy(scenarios=[block], estimators=["sources.py:report"], replications=150)
    results = run(study, "a.zarr", workers=2)
    assert_seeded(results, run(study, "b.zarr"))
    assert list(simsweep.replay(study, 1, 149).values()) == results["estimate"].values[1, 0, 149].tolist()


@pytest.mark.slow
def test_so_do_generators_in_a_script():
    subprocess.run([sys.executable, write("script.py", SOURCES + SCRIPT)], check=True)
    assert_seeded(simsweep.open("1.zarr").load(), simsweep.open("2.zarr").load())


def test_a_generator_that_is_only_copied_or_only_used_at_import_gives_what_it_gave_before():
    write("fixed.py", """
        import copy, numpy as np
        RNG = np.random.default_rng(1)
        DESIGN = RNG.normal()
        def fixed(data): return {"design": DESIGN, "copied": copy.deepcopy(RNG).normal()}
        """)  # fmt: skip
    results = run(toy(estimators=["fixed.py:fixed"]))
    assert (results["estimate"] == np.random.default_rng(1).normal(size=2)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "workers"),
    [("int.from_bytes(os.urandom(4)) / 7", 1), ("next(COUNTER) / 7", 2), ("os.getpid() / 7", 1)],
)
def test_fits_that_cannot_be_repeated_get_a_warning_and_a_footnote_and_can_be_extended(body, workers, capsys):
    write(
        "loose.py",
        f"import itertools, os\nCOUNTER = itertools.count()\ndef loose(data): return {{'mu': {body}}}",
    )
    study = toy(estimators={"mean": "own.py:mean", "loose": "loose.py:loose"}, replications=30)
    results = run(study, workers=workers)
    assert "The fits of loose cannot be reproduced" in capsys.readouterr().err
    assert [caution["estimators"] for caution in results.attrs["cautions"]] == [["loose"]]
    assert "cannot be reproduced" in " ".join(simsweep.table(results).split())
    assert "reproduced" not in simsweep.table(results, where={"estimator": "mean"})
    assert (run(study, replications=32)["status"] == 1).all()


def test_data_sets_that_repeat_get_a_warning_unless_chance_explains_it(capsys):
    def reseeded(rng, n):
        return np.random.default_rng(42).normal(size=n)

    def rare(rng, n):
        return rng.binomial(1, 0.001, n)

    blocks = [{"model": model, "grid": {"n": 10}} for model in (reseeded, rare)]
    results = run(toy(scenarios=blocks, estimators=["own.py:mean"], replications=20))
    assert [(c["kind"], c["model"]) for c in results.attrs["cautions"]] == [("repeated data", "reseeded")]
    assert "gives the same data in different replications" in capsys.readouterr().err


def test_a_truth_that_is_drawn_once_per_scenario_says_so():
    study = toy()
    study["scenarios"][0]["truth"] = lambda rng, mu: {"mu": rng.normal(mu, 0.01)}
    assert "drawn once per scenario" in " ".join(simsweep.table(run(study)).split())
