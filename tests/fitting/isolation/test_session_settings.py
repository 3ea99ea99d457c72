"""The settings of a script reach every process that computes its fits, and none leaks back."""

import decimal
import importlib.util
import os
import subprocess
import sys

import mpmath
import numpy as np
import pandas as pd
import pytest
import sklearn
import xarray as xr
from scipy import special

import simsweep
from simsweep.core.errors import SimsweepError
from simsweep.core.library_settings import change_settings, changed_settings, current_settings, using_settings
from simsweep.fitting.isolation import environment
from support import run, toy, write

OTHER_VALUES = {
    "decimal": {"prec": 5, "rounding": "ROUND_UP", "traps": ["Inexact"]},
    "mpmath": {"mp.prec": 100, "iv.prec": 70},
    "pandas": {"mode.chained_assignment": "raise", "compute.use_numexpr": False},
    "scipy.special": {"singular": "raise"},
    "sklearn": {"transform_output": "pandas"},
    "xarray": {"arithmetic_join": "outer"},
}
#: These import their libraries only when they are called.
PROBES = """
def probe(data):
    import decimal, mpmath, pandas as pd, sklearn, sys, xarray as xr
    from scipy import special
    return {
        "third": float(decimal.Decimal(1) / 3), "digits": mpmath.mp.dps,
        "frames": sklearn.get_config()["transform_output"] == "pandas",
        "raises": special.geterr()["singular"] == "raise",
        "outer": xr.get_options()["arithmetic_join"] == "outer",
        "strict": pd.get_option("mode.chained_assignment") == "raise",
    }
"""


def test_a_session_that_has_set_nothing_has_no_changed_settings():
    assert changed_settings() == {}


def test_settings_are_read_as_they_were_written_and_are_put_back():
    before = current_settings()
    with using_settings(OTHER_VALUES):
        expected = {f"{m} {k}": repr(v) for m, values in OTHER_VALUES.items() for k, v in values.items()}
        assert changed_settings() == expected
    assert current_settings() == before


def test_a_setting_that_a_workers_library_refuses_is_an_error():
    with pytest.raises(SimsweepError, match="xarray does not take the setting arithmetic_join='sideways'"):
        change_settings({"xarray": {"arithmetic_join": "sideways"}})


@pytest.mark.slow
def test_settings_reach_a_run_a_replay_and_a_verification():
    write("probes.py", PROBES)
    study = toy(estimators=["probes.py:probe"], replications=2)
    with (
        decimal.localcontext(prec=3),
        mpmath.workdps(40),
        sklearn.config_context(transform_output="pandas"),
        special.errstate(singular="raise"),
        xr.set_options(arithmetic_join="outer"),
        pd.option_context("mode.chained_assignment", "raise"),
    ):
        results = run(study)
        assert list(simsweep.replay(study, 0).values()) == [0.333, 40, 1, 1, 1, 1]
    assert (results["estimate"] == [0.333, 40, 1, 1, 1, 1]).all()
    assert "cautions" not in results.attrs


def test_a_files_setting_holds_for_its_fits_and_does_not_stay_in_the_session():
    write("exact.py", "import mpmath\nmpmath.mp.dps = 50\ndef digits(data): return {'d': mpmath.mp.dps}")
    study = toy(estimators=["exact.py:digits"])
    with mpmath.workdps(20):
        assert simsweep.replay(study, 0) == {"d": 50}
        assert mpmath.mp.dps == 20


def test_one_fits_decimal_precision_does_not_reach_the_next():
    def careless(data):
        before, decimal.getcontext().prec = decimal.getcontext().prec, 3
        return {"before": before}

    with decimal.localcontext(prec=9):
        results = run(toy(estimators=[careless]))
        assert simsweep.verify("store.zarr", toy(estimators=[careless]), workers=1)
    assert (results["estimate"] == 9).all()


def test_only_a_scripts_own_harmless_variables_are_sent(monkeypatch):
    start = {"SAME": "1", "GONE": "1", "SHRINK": "1", "PATH": "bin"}
    now = {"SAME": "1", "SHRINK": "2", "PATH": os.pathsep.join(["mine", "bin"]), "OMP_NUM_THREADS": "8"}
    monkeypatch.setattr(environment, "_variables_at_start", lambda: start)
    monkeypatch.setattr(os, "environ", now | {"MY_API_KEY": "x", "PGPASSWORD": "x", "TMPDIR": "x"})
    sent = environment.variables_set_in_session()
    assert sent == {"GONE": None, "PATH": "mine", "SHRINK": "2"}
    monkeypatch.setattr(os, "environ", {"GONE": "1", "PATH": "theirs"})
    environment.set_variables(sent, environment.values_at_start(sent))
    assert os.environ == {"SHRINK": "2", "PATH": os.pathsep.join(["mine", "theirs"])}
    monkeypatch.setattr(os, "environ", {"SHRINK": "the worker's own"})
    environment.set_variables(sent, environment.values_at_start(sent))
    assert os.environ["SHRINK"] == "the worker's own"


#: Stand-ins with the interface of the two large libraries, for where those are not installed.
STAND_INS = {
    "jax": """
        class Config:
            jax_enable_x64 = False
            def update(self, name, value): setattr(self, name, value)
        config = Config()
        """,
    "torch": """
        float32, float64 = "torch.float32", "torch.float64"
        _dtype = [float32]
        def get_default_dtype(): return _dtype[-1]
        def set_default_dtype(dtype): _dtype.append(dtype)
        """,
}
SCRIPT = """
import os, sys
from distributed import Client
import simsweep
from simsweep.study.spec import resolve
from simsweep.workflows.parts.frozen_study import freeze_study

def probe(data):
    import jax, torch, helper
    return {"x64": jax.config.jax_enable_x64, "double": torch.get_default_dtype() == torch.float64,
            "shrink": float(os.environ.get("SHRINK", 0)), "digits": helper.mpmath.mp.dps,
            "unused": "sklearn" in sys.modules}

if __name__ == "__main__":
    with Client(n_workers=1, dashboard_address="127.0.0.1:0", host="127.0.0.1") as client:
        import helper, jax, sklearn, torch
        jax.config.update("jax_enable_x64", True)
        torch.set_default_dtype(torch.float64)
        sklearn.set_config(transform_output="pandas")
        os.environ["SHRINK"], helper.mpmath.mp.dps = "0.5", 30
        study = dict(name="s", seed=1, replications=3, scenarios=[{"model": lambda rng: rng.random()}])
        study["estimators"] = [probe]
        simsweep.run(study, "dask.zarr", client=client)
    open("frozen", "wb").write(freeze_study(resolve(study)))
"""
TASK = """
from pathlib import Path
import simsweep
from simsweep.core.library_settings import changed_settings
from simsweep.workflows.parts.frozen_study import read_frozen_study
from simsweep.workflows.parts.part import run_part
from simsweep.workflows.running.progress import Progress
from simsweep.workflows.running.session import RunOptions
study = read_frozen_study(Path("frozen"))
assert changed_settings()["sklearn transform_output"] == "'pandas'"
run_part(study, "1/1", "1.part", workers=1, walltime=None, skip=None, choices=RunOptions(),
         progress=Progress(False))
simsweep.merge("task.zarr", "1.part")
"""


@pytest.mark.slow
def test_settings_reach_dask_workers_and_the_tasks_of_a_job_array(monkeypatch):
    for name, text in STAND_INS.items():
        if not importlib.util.find_spec(name):
            write(f"site-packages/{name}.py", text)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([os.path.abspath("site-packages"), *sys.path]))
    write("helper.py", "import mpmath\nmpmath.mp.dps = 50")
    for name, text in {"script.py": SCRIPT, "task.py": TASK}.items():
        subprocess.run([sys.executable, write(name, text)], check=True)
    for store in ("dask.zarr", "task.zarr"):
        assert (simsweep.open(store)["estimate"] == [1, 1, 0.5, 30, 0]).all()


@pytest.mark.slow
def test_pytorchs_global_and_own_generators_are_seeded():
    pytest.importorskip("torch")
    write("tensors.py", """
        import torch
        torch.manual_seed(0)
        OWN = torch.Generator().manual_seed(1)
        def draw(rng): return torch.rand(1).item(), torch.rand(1, generator=OWN).item()
        def report(data): return {"shared": data[0], "own": data[1]}
        """)  # fmt: skip
    study = toy(scenarios=[{"model": "tensors.py:draw"}], estimators=["tensors.py:report"], replications=50)
    results = run(study, workers=2)["estimate"]
    assert np.unique(results).size == 100
    assert list(simsweep.generate(study, 0, 49)) == results.values[0, 0, 49].tolist()
