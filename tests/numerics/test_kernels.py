import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from simsweep.numerics.elementary import cos_sin, exp
from support import ROOT


def test_exp_matches_numpys():
    x = np.linspace(-700, 700, 5001)
    np.testing.assert_allclose([exp(value) for value in x], np.exp(x), rtol=2e-13)
    assert np.isnan(exp(np.nan))


@pytest.mark.parametrize(("real", "tolerance"), [(np.float64, 1e-13), (np.float32, 1e-5)])
def test_cos_and_sin_match_numpys(real, tolerance):
    compiled = numba.njit(lambda angle: cos_sin(angle))
    x = np.linspace(-50, 50, 2001).astype(real)
    np.testing.assert_allclose([compiled(v) for v in x], np.c_[np.cos(x), np.sin(x)], atol=tolerance)


LOAD = "from simsweep.models.kernels import autoregression as k; print(sum(k.stats.cache_hits.values()))"


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True, cwd=ROOT
    )
    assert done.returncode == 0, done.stderr + done.stdout
    return done.stdout.strip()


def test_kernels_compile_once():
    python(LOAD)
    assert python(LOAD) == "1"


@pytest.mark.slow
def test_kernels_run_without_a_cache_where_none_can_be_written():
    nowhere = "import tempfile; tempfile.tempdir = '/dev/null/none'; "
    assert python(nowhere + LOAD, XDG_CACHE_HOME="/dev/null/none", NUMBA_CACHE_DIR="/dev/null/none") == "0"


@pytest.mark.slow
@pytest.mark.skipif(os.uname().machine != "x86_64", reason="it reads x86 instructions")
def test_kernels_are_vectorised_and_right_on_a_cpu_without_avx512(tmp_path):
    haswell = {
        "NUMBA_CPU_NAME": "haswell",
        "NUMBA_CPU_FEATURES": "+avx2,+fma",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    lines = python("from benchmarks.vectorised import main; main()", **haswell).splitlines()
    assert len(lines) >= 9
    assert all("256-bit" in line for line in lines), lines
    python(
        "import pytest, sys; sys.exit(pytest.main(['-q', 'tests/estimators/test_objectives.py',"
        " 'tests/models']))",
        **haswell,
    )
