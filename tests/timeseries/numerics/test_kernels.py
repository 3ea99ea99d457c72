import os
import platform
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest

from simsweep.core.system import POSIX
from simsweep.timeseries.estimators.ecf.points import PointMasses
from simsweep.timeseries.numerics.elementary import exp, half_cos_sin, vector_exp
from simsweep.timeseries.numerics.jit import compiler
from simsweep.timeseries.numerics.vectors import (
    convert,
    is_single,
    lane_bits,
    load,
    load_padded,
    lowest_bit,
    power_of_two,
    register_lanes,
    rint,
    sqrt,
    store,
    total,
    where,
    zeros,
)
from support import ROOT


def test_exp_matches_numpys():
    x = np.linspace(-700, 700, 5001)
    np.testing.assert_allclose([exp(value) for value in x], np.exp(x), rtol=2e-13)
    assert np.isnan(exp(np.nan))


@pytest.mark.parametrize(("real", "tolerance"), [(np.float64, 2e-14), (np.float32, 6e-7)])
def test_the_vector_forms_match_numpys(real, tolerance):
    @compiler()
    def waves(turns, out):
        for j in range(0, turns.size, 8):
            c, s = half_cos_sin(load(turns, j, 8))
            store(out[0], j, 1 - 2 * s * s)
            store(out[1], j, 2 * s * c)
            store(out[2], j, vector_exp(convert(load(turns, j, 8), np.float64) * 200))

    turns, out = np.linspace(-3, 3, 2000).astype(real), np.empty((3, 2000))
    waves(turns, out)
    exact = turns.astype(float)
    np.testing.assert_allclose(
        out[:2], [np.cos(2 * np.pi * exact), np.sin(2 * np.pi * exact)], atol=tolerance
    )
    np.testing.assert_allclose(out[2], np.exp(200 * exact), rtol=2e-13)


def test_exp_in_single_precision_matches_numpys():
    @compiler()
    def fill(x, out):
        for j in range(0, x.size, register_lanes(x)):
            store(out, j, vector_exp(load(x, j, register_lanes(x))))

    x, out = np.linspace(-100, 100, 2000, dtype=np.float32), np.empty(2000, np.float32)
    fill(x, out)
    np.testing.assert_allclose(out, np.exp(x.clip(-87, 87).astype(float)), rtol=1e-5)


@pytest.mark.parametrize("real", [np.float32, np.float64])
def test_compiled_vectors_do_what_their_plain_forms_say(real):
    def every_operation(x, out, whole):
        v, tail = load(x, 1, 4), load_padded(x, 3, 4)
        mixed = (2 - v) * tail / (v + 9) + zeros(x, 4)
        store(out[0], 0, where((v > 0) & (v < 3), sqrt(v * v), mixed))
        store(out[1], 0, power_of_two(convert(rint(v), np.float64)))
        small = convert(rint(v), np.int16) * 3 - 1
        store(whole, 0, where(small == 5, 0, small))
        return total(mixed), lane_bits(v < 2), lowest_bit(lane_bits(v > 2)), is_single(v), register_lanes(x)

    x = np.array([9, -1.25, 0.5, 2.25, 7], real)
    results = []
    for function in (every_operation, compiler()(every_operation)):
        out, whole = np.zeros((2, 4)), np.zeros(4, np.int16)
        results.append([*function(x, out, whole), *out.ravel(), *whole])
    np.testing.assert_allclose(*results, rtol=1e-6)


@pytest.mark.parametrize("length", [1, 2, 3, 6, 32])
@pytest.mark.parametrize("level", [-3, 0, 500])
def test_merging_keeps_the_mass_of_every_point(length, level):
    rng = np.random.default_rng(length)
    blocks, data = (level + np.floor(rng.lognormal(0, 1.5, (length, size))) for size in (128, 256))
    blocks[-1, 5] += 0.5
    merged = PointMasses(blocks.shape, level + 2.0, counts=True, others=data)
    merged.place(blocks[::-1] + 1)  # nothing of an earlier call may stay
    size = merged.place(blocks)
    points, masses = merged.points[:, :size], merged.masses[:size]
    left = Counter()
    for columns, shares in ((blocks, 1 / 128), (data, -1 / 256), (points[:length] + level + 2, -masses)):
        for point, share in zip(columns.T.tolist(), np.broadcast_to(shares, columns.shape[1]), strict=True):
            left[tuple(point)] += share
    assert not any(left.values())
    assert length > 2 or np.count_nonzero(masses) < 150


CALL = """
import contextlib, sys, numpy as np
from simsweep.core.pauses import CLOCKS
from simsweep.timeseries.models.kernels import autoregression

@contextlib.contextmanager
def stopped():
    before = "numba" in sys.modules
    yield
    print(before, "numba" in sys.modules)

CLOCKS.append(stopped)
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
    python(
        "import pytest, sys; sys.exit(pytest.main(['-q', 'tests/estimators/test_objectives.py',"
        " 'tests/models']))",
        **haswell,
    )
