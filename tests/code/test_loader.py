"""The engine reaches every function through a source, and needs to know nothing of its language."""

import inspect
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import simsweep
from simsweep import InputError
from simsweep.code import loader
from simsweep.code.loader import Loader
from simsweep.code.packed import Packed
from simsweep.code.signatures import Signature
from simsweep.code.source import Function, FunctionSource, Role
from simsweep.study.spec import resolve
from support import COMMAND, run, spec_file, toy, write


@dataclass(frozen=True, kw_only=True, eq=False)
class Formula(Function):
    """A function in a toy language: a file with its arguments on one line and its value on the next."""

    arguments: tuple[str, ...]

    def signature(self, positional, expected):
        arguments = [inspect.Parameter(k, inspect.Parameter.POSITIONAL_OR_KEYWORD) for k in self.arguments]
        return Signature.from_arguments(self.name, arguments, positional, expected)


class FormulaFiles(FunctionSource):
    def __init__(self, add_libraries):
        pass

    def recognises(self, target, role):
        return isinstance(target, str) and target.endswith(".formula")

    def load(self, target, role):
        arguments, value = Path(target).read_text().splitlines()
        return Formula(
            name=Path(target).stem,
            reference=target,
            doc=None,
            packed=Packed(eval, (f"lambda {arguments}: {value}", Packed(dict, ()))),
            fingerprint={target: value},
            arguments=tuple(arguments.split(", ")),
        )


def test_a_new_source_serves_every_role_with_no_change_to_the_engine(monkeypatch):
    monkeypatch.setitem(sys.modules, "formulas", sys.modules[__name__])
    monkeypatch.setattr(loader, "_PLUG_INS", ("formulas:FormulaFiles",))
    write("shift.formula", "n\n10 * n")
    write("normal.formula", "rng, n, setup\nrng.normal(setup, 1, n)")
    write("centre.formula", "n\n{'mu': 10 * n}")
    write("mean.formula", "data, plus\n{'mu': data.mean() + plus}")
    write("error.formula", "estimate, truth\nestimate['mu'] - truth['mu']")
    block = {"model": "normal.formula", "setup": "shift.formula", "truth": "centre.formula", "grid": {"n": 5}}
    study = toy(
        scenarios=[block],
        estimators={"mean": {"method": "mean.formula", "grid": {"plus": [0, 1]}}},
        scores={"error": "error.formula"},
    )
    results = run(study).isel(scenario=0)
    means = np.array([simsweep.generate(study, 0, r).mean() for r in range(6)])
    np.testing.assert_array_equal(results["estimate"].squeeze(), [means, means + 1])
    np.testing.assert_allclose(results["score_value"].squeeze(), [means - 50, means - 49])
    assert simsweep.replay(study, 0, 2, "mean[plus=1]") == {"mu": means[2] + 1}
    write("mean.formula", "data, plus\n{'mu': data.max() + plus}")
    with pytest.raises(InputError, match="mean.formula"):
        run(study)


@pytest.mark.parametrize(
    ("target", "role", "message"),
    [
        ("arfma", Role.MODEL, "unknown model 'arfma'. Did you mean 'arfima'?"),
        ("ar1", Role.METHOD, "unknown method 'ar1'"),
        ("model_sise", Role.SCORE, "unknown score 'model_sise'. Did you mean 'model_size'?"),
        (3, Role.METHOD, "expected a method's name or file.py:function, but found 3"),
        ("ar1", Role.SETUP, "expected file.py:function, but found 'ar1'"),
    ],
)
def test_a_target_that_no_source_knows_is_refused_with_the_names_of_its_role(target, role, message):
    with pytest.raises(InputError) as refusal:
        Loader(Path.cwd()).load(target, role)
    assert message in str(refusal.value)


@pytest.mark.slow
def test_a_study_of_own_functions_never_imports_the_time_series_package():
    program = "import sys, simsweep; simsweep.run('study.yaml', workers=1); print(*sys.modules)"
    spec_file(toy())
    modules = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout
    assert "simsweep.study.spec" in modules and "simsweep.timeseries" not in modules


def test_a_files_libraries_are_reported_before_the_file_runs():
    write("own.py", "import scipy.stats\nfrom scipy import (\n    special,\n)\nraise SystemExit")
    reported = []
    with pytest.raises(InputError, match="cannot be imported"):
        Loader(Path.cwd(), on_libraries=reported.extend).load("own.py:mean", Role.METHOD)
    assert reported == ["scipy.stats", "scipy", "scipy.special"]


def test_a_scripts_function_reports_the_libraries_that_it_uses_and_not_those_that_it_mentions():
    from scipy.special import gammaln

    study = resolve(toy(estimators={"own": lambda data: {"statsmodels.api": gammaln(np.abs(data)).sum()}}))
    assert {name.partition(".")[0] for name in study.loader.libraries} & {"scipy", "statsmodels"} == {"scipy"}


@pytest.mark.parametrize(("method", "starts_numba"), [("ecf_cv", True), ("mle", False)])
def test_only_a_method_with_kernels_asks_for_numba_in_advance(method, starts_numba):
    study = resolve(toy(scenarios=[{"model": "ar1", "grid": {"n": 50, "phi": 0}}], estimators=[method]))
    assert any(name.endswith("preloaded") for name in study.loader.libraries) == starts_numba


@pytest.mark.parametrize(("size", "message"), [(21_000_000, "larger than"), (3_000_000, "is missing")])
def test_a_spec_with_one_very_long_word_is_refused_like_any_other(size, message):
    write("long.yaml", "seed: 1\n#" + "x" * size)  # a search that backtracks over this would take hours
    done = subprocess.run([*COMMAND, "run", "long.yaml"], capture_output=True, text=True, timeout=120)
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr


def test_a_file_loads_while_another_module_is_being_imported(monkeypatch):
    def importing(module):
        monkeypatch.setitem(sys.modules, f"new_{len(sys.modules)}", sys)
        return False

    toy()
    write("os.txt", "named like a module that is already imported")
    monkeypatch.setattr("simsweep.code.python.files.is_local_module", importing)
    assert Loader(Path.cwd()).load("own.py:mean", Role.METHOD).name == "mean"
