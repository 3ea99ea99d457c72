import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads: tests run side by side

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CALLS", str(tmp_path / "calls.log"))


@pytest.fixture(autouse=True)
def own_numpy_errors():
    """lifelines calls `np.seterr` for good, and a later test's run would take that setting on."""
    before = np.geterr()
    yield
    np.seterr(**before)


@pytest.fixture
def cli(capsys):
    """Run a command in this process: (exit status, standard output, standard error)."""
    from simsweep.cli import main

    def call(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return (ended.value.code or 0, *capsys.readouterr())

    return call


@pytest.fixture
def no_routine_checks(monkeypatch):
    """A run then computes no fit a second time unless code was edited, so a test can count its calls."""
    from simsweep.workflows.checks import reproducibility
    from simsweep.workflows.running import planning

    recheck = planning.recheck
    monkeypatch.setattr(reproducibility.Witnesses, "cautions", lambda *arguments: [])
    monkeypatch.setattr(
        planning, "recheck", lambda plan, *rest: recheck(plan, *rest) if plan.changes else plan
    )
