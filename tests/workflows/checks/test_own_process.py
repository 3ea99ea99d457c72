"""A fit that differs in the user's own process gets a warning, and that process is left as it was."""

import logging
import os
import random
import statistics
import sys
import time
import warnings

import numpy as np
import pytest

import simsweep
from simsweep.core import system
from simsweep.fitting.isolation.untouched_session import time_limit
from simsweep.workflows.checks import own_process
from support import run, spec_file, toy, write

CENTRE = "import statistics\ndef centre(data): return {'mu': statistics.fmean(data)}\n"


def cautions(results):
    return [c for c in results.attrs.get("cautions", []) if c["kind"] == "other in session"]


@pytest.fixture
def imported(monkeypatch):
    """Write a module and import it, as a script would."""

    def write_and_import(text):
        write("mine.py", text)
        monkeypatch.syspath_prepend(os.getcwd())
        return __import__("mine")

    yield write_and_import
    sys.modules.pop("mine", None)


@pytest.mark.slow
def test_a_change_that_workers_do_not_get_is_reported_until_the_fits_are_redone(monkeypatch, capsys):
    write("centre.py", CENTRE)
    study = toy(estimators=["own.py:mean", "centre.py:centre"])
    original = statistics.fmean
    monkeypatch.setattr(statistics, "fmean", max)
    results = run(study)
    data = simsweep.generate(study, 0, 0)
    expected = f"has the estimate of mu {data.mean():.8g} in a worker, and had {data.max():.8g} there"
    assert expected in capsys.readouterr().err
    assert [c["estimators"] for c in cautions(results)] == [["centre"]]
    assert expected in " ".join(simsweep.table(results).split())
    assert cautions(run(study, redo=["centre"]))
    monkeypatch.setattr(statistics, "fmean", original)
    assert cautions(run(study, redo=["mean"]))
    assert not cautions(run(study, redo=["centre"]))


def test_a_change_to_an_object_in_the_users_module_is_reported(imported):
    mine = imported(
        "import types\nOPTIONS = types.SimpleNamespace(shift=0)\n"
        "def shifted(data): return {'mu': data.mean() + OPTIONS.shift}"
    )
    mine.OPTIONS.shift = 1
    assert cautions(run(toy(estimators=[mine.shifted])))


def test_what_chance_the_process_or_the_threads_decide_raises_no_alarm(monkeypatch):
    monkeypatch.setattr(own_process, "usable_cores", lambda: 2)
    monkeypatch.setattr(own_process, "_REPEATS_SECONDS", 60)
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    write("loose.py", """
        import os, time
        def clock(data): return {"mu": time.time() % 1}
        def coin(data): return {"mu": os.urandom(1)[0] % 2}
        def process(data): return {"mu": os.getpid()}
        def threads(data): return {"mu": 1 + 1e-4 * int(os.environ["OMP_NUM_THREADS"])}
        def unordered(data): return {"mu": {name: ord(name) for name in set("abcdefgh")}}
        """)  # fmt: skip
    names = "clock", "coin", "process", "threads", "unordered"
    assert not cautions(run(toy(estimators=[f"loose.py:{name}" for name in names], replications=2)))


def test_the_session_is_left_as_it_was(imported, capfd):
    import mpmath

    mine = imported(f"""
        import logging, os, random, sys, warnings
        import mpmath, numpy as np
        RNG, SEEN = np.random.default_rng(1), []

        def careless(data):
            if os.getpid() == {os.getpid()}:
                open({os.path.abspath("was here")!r}, "w").close()
                print("noise"); os.write(2, b"noise"); warnings.warn("noise"); logging.error("noise")
                os.chdir(os.sep)
            SEEN.append(1); sys.path.append("more"); warnings.simplefilter("ignore"); np.seterr(all="raise")
            os.environ["CARELESS"], mpmath.mp.dps = "1", 40
            return {{"mu": RNG.random() + np.random.rand() + random.random()}}
        """)

    def state():
        streams = mine.RNG.bit_generator.state, np.random.get_state()[1].tolist(), random.getstate()
        settings = np.geterr(), mpmath.mp.dps, list(warnings.filters), logging.root.manager.disable
        return streams, settings, list(mine.SEEN), os.getcwd(), list(sys.path), "CARELESS" in os.environ

    run(toy(), "imports.zarr", replications=1)  # a library's first import may add a warning filter
    before = state()
    assert not cautions(run(toy(estimators=[mine.careless])))
    assert os.path.exists("was here")
    assert state() == before
    assert sys.modules["mine"] is mine
    assert "noise" not in "".join(capfd.readouterr())


def test_no_fit_runs_here_that_failed_or_is_slow_or_comes_from_the_command_line(monkeypatch, cli):
    computed = []
    monkeypatch.setattr(own_process, "_compute_here", lambda study, pieces: computed.extend(pieces) or {})
    write("risky.py", """
        import os, time
        def fails(data): raise ValueError
        def crashes(data): os._exit(1)
        def slow(data): time.sleep(0.6); return {"mu": 1.0}
        """)  # fmt: skip
    assert cli("run", spec_file(toy()), "--workers", 1)[0] == 0
    assert not computed
    monkeypatch.setattr(own_process, "_BUDGET_SECONDS", 0.55)
    estimators = [f"risky.py:{name}" for name in ("fails", "crashes", "slow")]
    run(toy(scenarios=[{"model": lambda rng: 1.0}], estimators=estimators, replications=1))
    assert not computed


@pytest.mark.skipif(not system.POSIX, reason="it needs an alarm")
def test_a_fit_that_hangs_only_here_is_given_up():
    def stubborn():
        for _ in range(2):
            try:
                time.sleep(600)
            except TimeoutError:
                continue

    with pytest.raises(TimeoutError), time_limit(0.01):
        stubborn()
