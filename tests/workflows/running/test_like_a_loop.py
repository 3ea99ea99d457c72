"""What works when it is called directly works in a run, and in a replay."""

import subprocess
import sys
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import patsy
import pytest

import simsweep
from simsweep.fitting.isolation.copies import private_copy
from support import run, toy, write

SCRIPT = """
import functools, warnings
import numpy as np, pandas as pd, patsy, simsweep
import settings

K, FORMULA = 2.0, "np.log(x) + halved(x)"
warnings.simplefilter("error", RuntimeWarning)
settings.SHIFTS["one"] = 5

def halved(x): return x / 2
@functools.lru_cache
def factorial(n): return n * factorial(n - 1) if n else 1
def draw(rng, n): return pd.DataFrame({"x": rng.uniform(1, 5, n)})
def guarded():
    try: return np.log(-1.0)
    except RuntimeWarning: return 7.0
def mixed(data, extra="x"):
    design = patsy.dmatrix(FORMULA + " + " + extra, data)
    above = len(data.query("x > @K"))
    return {"design": design.sum(), "query": above, "cached": factorial(4), "guarded": guarded()}
def squared(x): return x ** 2

study = simsweep.Study(name="script", seed=1, replications=3, scenarios=[{"model": draw, "grid": {"n": 9}}],
    estimators={"mixed": {"method": mixed, "extra": "squared(x)"}, "shift": settings.shift})
stored = simsweep.run(study, workers=1).estimate.values[0, 0, 2, :4].tolist()
assert stored == list(mixed(simsweep.generate(study, 0, 2), "squared(x)").values()), stored
assert stored == list(simsweep.replay(study, 0, 2, "mixed").values())
"""


@pytest.mark.slow
def test_a_scripts_formulas_queries_caches_and_filters_reach_the_run_and_a_setting_that_cannot_is_named():
    write("settings.py", "SHIFTS = {'one': 1}\ndef shift(data): return {'shift': SHIFTS['one']}")
    done = subprocess.run([sys.executable, write("script.py", SCRIPT)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "settings.SHIFTS had another value" in done.stderr


def test_one_fits_numpy_error_setting_does_not_reach_the_next():
    write("errors.py", """
        import numpy as np

        def strict(data):
            np.seterr(all="raise")
            return {"mu": 1.0}
        def underflows(data):
            return {"mu": 1.0 + np.exp(np.float64(-1000))}
        """)  # fmt: skip
    assert (run(toy(estimators=["errors.py:strict", "errors.py:underflows"]))["estimate"] == 1).all()


def test_a_modules_warning_filters_hold_and_one_fits_filter_does_not_reach_the_next():
    write("strict.py", """
        import warnings
        warnings.simplefilter("error", RuntimeWarning)
        warnings.filterwarnings("ignore", "noise")

        def guarded(data):
            warnings.warn("noise")
            warnings.warn("worth noting")
            try: warnings.warn("did not converge", RuntimeWarning)
            except RuntimeWarning: return {"mu": 1.0}
            return {"mu": 100.0}
        def careless(data):
            warnings.simplefilter("ignore")
            return {"mu": 1.0}
        """)  # fmt: skip
    study = toy(estimators=["strict.py:careless", "strict.py:guarded"])
    results = run(study)
    assert (results["estimate"] == 1).all()
    assert set(results["message"].values[:, 1].flat) == {"UserWarning: worth noting"}
    with pytest.warns(UserWarning, match="worth noting"):
        assert simsweep.replay(study, 0, 1, "guarded") == {"mu": 1.0}
    assert not any(entry[0] == "error" and entry[2] is RuntimeWarning for entry in warnings.filters)


@dataclass
class Nested:
    frame: pd.DataFrame
    cells: np.ndarray


def test_a_copy_of_the_data_shares_nothing_that_can_change_and_keeps_what_deepcopy_drops():
    def make():
        cells = np.empty(2, dtype=object)
        cells[:] = [np.zeros(2), [0]]
        frame = pd.DataFrame({"x": [1.0, 2.0], "lists": [[0], [0, 0]]}, index=[5, 6])
        return {
            "deep": [Nested(frame, cells)],
            "series": frame["lists"].map(list),
            "masked": np.ma.masked_less([0, 2], 1),
        }

    data = make()
    own = private_copy(data)
    nested = own["deep"][0]
    nested.frame["lists"].iloc[0].append(1)
    nested.frame.iloc[0, 0] = nested.cells[0][0] = 9
    nested.cells[1].append(1)
    own["series"].iloc[1].append(1)
    assert own["masked"].mask.tolist() == [True, False]
    own["masked"][:] = 9
    assert repr(data) == repr(make())
    for kind in ("matrix", "dataframe"):
        design = patsy.dmatrices("y ~ x", {"x": [1, 2], "y": [3, 4]}, return_type=kind)
        assert private_copy(design)[1].design_info.column_names == ["Intercept", "x"]


def test_an_argument_named_like_a_factor_is_pointed_out_until_the_factor_is_passed(capsys):
    def z(data, mu=0):
        return {"seen": mu}

    results = run(toy(estimators=[z]), "a.zarr")
    assert "`known: [mu]`" in capsys.readouterr().err
    assert "does not see the factor mu" in " ".join(simsweep.table(results).split())
    results = run(toy(estimators={"z": {"method": z, "known": ["mu"]}}), "b.zarr")
    assert (results["estimate"] == results["mu"]).all()
    assert "cautions" not in results.attrs


def test_a_run_in_which_every_fit_fails_says_so_without_progress(capsys):
    run(toy(estimators={"broken": lambda data: 1 / 0}, replications=2))
    assert "Every fit of broken has failed" in capsys.readouterr().err
