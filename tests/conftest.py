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
    """Restore NumPy's error settings, which lifelines changes and a later test's run would take on."""
    before = np.geterr()
    yield
    np.seterr(**before)


@pytest.fixture
def cli(capsys):
    """A function that runs a command in this process, and returns (exit status, stdout, stderr)."""
    from simsweep.cli import main

    def call(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return (ended.value.code or 0, *capsys.readouterr())

    return call


@pytest.fixture
def no_routine_checks(monkeypatch):
    """Keep runs from computing any fit twice unless code was edited, so that a test can count calls."""
    from simsweep.workflows.checks import reproducibility
    from simsweep.workflows.running import computing, planning

    monkeypatch.setattr(computing, "find_session_cautions", lambda *arguments: [])
    recheck = planning.recheck_stored_fits
    monkeypatch.setattr(reproducibility.ReproducibilityCheck, "find_cautions", lambda *arguments: [])
    monkeypatch.setattr(planning, "_MAX_ROUTINE_TRUTH_SECONDS", 0)
    monkeypatch.setattr(
        planning, "recheck_stored_fits", lambda plan, *rest: recheck(plan, *rest) if plan.changes else plan
    )
