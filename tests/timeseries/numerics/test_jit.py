import os
import platform
import subprocess
import sys

import pytest

from simsweep.core.system import POSIX
from support import ROOT

CALL = """
import contextlib, sys, numpy as np
from simsweep.core.pauses import CLOCK_STOPPERS
from simsweep.timeseries.models.kernels import autoregression

@contextlib.contextmanager
def stopped():
    before = "numba" in sys.modules
    yield
    print(before, "numba" in sys.modules)

CLOCK_STOPPERS.append(stopped)
for _ in range(2):
    print(autoregression(np.ones((2, 1)), 0.0, 0.0, 3.0)[1, 0])
"""
CALLED = ["False", "True", "3.0", "3.0"]


def start(code, **environment):
    words, pipe = [sys.executable, "-c", code], subprocess.PIPE
    return subprocess.Popen(
        words, env=os.environ | environment, stdout=pipe, stderr=pipe, text=True, cwd=ROOT
    )


def finish(process):
    out, err = process.communicate()
    assert process.returncode == 0, err + out
    return out, err


def python(code, **environment):
    return finish(start(code, **environment))[0]


@pytest.mark.slow
def test_only_the_kernel_in_use_compiles_off_the_clock_and_once_for_all_processes(tmp_path):
    processes = [start(CALL, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_DEBUG_CACHE="1") for _ in range(2)]
    outs, errs = zip(*map(finish, processes), strict=True)
    assert [out.split()[-4:] for out in outs] == [CALLED, CALLED]
    if POSIX:  # without file locks, each process may compile
        assert sorted("data saved" in out for out in outs) == [False, True]
        assert "".join(errs).count("Compiling") == 1
    assert [path.name.split("-")[0] for path in tmp_path.rglob("*.nbc")] == ["kernels.fill_autoregression"]


@pytest.mark.slow
def test_kernels_run_without_a_cache_where_none_can_be_written():
    nowhere = "import tempfile; tempfile.tempdir = '/dev/null/none'"
    out = python(nowhere + CALL, XDG_CACHE_HOME="/dev/null/none", NUMBA_CACHE_DIR="/dev/null/none")
    assert out.split() == CALLED


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="it reads x86 instructions")
def test_kernels_are_vectorised_and_right_on_a_cpu_without_avx512(tmp_path):
    haswell = {
        "NUMBA_CPU_NAME": "haswell",
        "NUMBA_CPU_FEATURES": "+avx2,+fma",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    lines = python("from benchmarks.vectorised import instructions; instructions()", **haswell).splitlines()
    assert len(lines) >= 9
    assert all("256-bit" in line for line in lines), lines
    tests = ["tests/timeseries/estimators/ecf/test_objectives.py", "tests/timeseries/models"]
    python(f"import pytest, sys; sys.exit(pytest.main({['-q', *tests]}))", **haswell)
