"""A run shows how far it is, and says where its time went."""

import os
import pty
import re
import subprocess
import sys

import pytest

from support import COMMAND, spec_file, toy, write


@pytest.mark.slow
def test_a_terminal_gets_a_bar_with_the_time_left_and_results_stay_on_standard_output():
    ours, theirs = pty.openpty()
    command = [*COMMAND, "run", spec_file(toy(replications=25)), "--workers", "1"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=theirs, env=os.environ | {"PAUSE": "0.02", "TERM": "xterm"}
    ) as process:
        os.close(theirs)
        shown = b""
        while b"Finished" not in shown:
            shown += os.read(ours, 4096)
        out = process.stdout.read()
    os.close(ours)
    assert ("━".encode() in shown, b" left" in shown, b"RMSE" in out, b"\x1b" in out) == (
        True,
        True,
        True,
        False,
    )


def test_compiling_is_named_in_the_time_line_and_is_not_charged_to_a_model_or_to_simsweep(cli, monkeypatch):
    monkeypatch.setattr("simsweep.workflows.running.updating._SLOW_RUN_SECONDS", 0)
    write("compiled.py", """
        import functools, time
        from simsweep.core.pauses import off_the_clock

        @functools.cache
        def load():
            with off_the_clock(), off_the_clock():
                time.sleep(1)
        def model(rng, n):
            load()
            return rng.normal(size=n)
        """)  # fmt: skip
    spec = toy(scenarios=[{"model": "compiled.py:model", "grid": {"n": 5}}])
    line = cli("run", spec_file(spec), "--workers", 1)[2].splitlines()[-1]
    assert re.search(r"for loading and compiling (\d\d|100)%, .*simsweep itself \d+%", line)


def test_a_local_run_imports_only_what_it_uses_and_a_slow_one_says_where_its_time_went():
    program = (
        "import sys, simsweep.cli, simsweep.workflows.running.updating as run; run._SLOW_RUN_SECONDS = 0\n"
        "try: simsweep.cli.main()\n"
        "finally: print({'dask', 'distributed', 'numba', 'scipy', 'matplotlib'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", program, "run", spec_file(toy())]
    done = subprocess.run(
        command, capture_output=True, text=True, check=True, env=os.environ | {"PAUSE": "0.03"}
    )
    assert done.stdout.endswith("set()\n")
    shares = r"Time: start-up .*, then .* for mean \d+%, .*simsweep itself \d+%"
    assert re.search(shares, done.stderr)
    assert all(name in done.stderr.splitlines()[-1] for name in ("jitter", "the models"))
