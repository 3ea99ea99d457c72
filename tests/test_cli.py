import os
import pty
import subprocess
import sys

import pytest

import simsweep
from support import COMMAND, spec_file, toy


def test_help_imports_no_dask_numba_or_xarray():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"dask", "distributed", "numba", "xarray", "numpy", "pandas", "zarr"}


@pytest.mark.parametrize(
    "command",
    [
        "run none.yaml",
        "plan none.yaml",
        "table none.zarr",
        "status none.zarr",
        "plot none.zarr",
        "report none.zarr",
        "replay none.yaml",
        "fit none.csv --model ar1",
        "new nothing",
        "table . --by x",
    ],
)
def test_bad_input_exits_with_2_and_one_message(command, cli):
    status, out, err = cli(*command.split())
    assert (status, out, err.startswith("Error: "), len(err.splitlines())) == (2, "", True, 1)


def test_list_names_what_is_built_in(cli):
    out = cli("list")[1]
    assert all(
        word in out
        for word in ("stochastic_volatility", "ecf_cv", "threshold=1", "precision_gain", "poisson_ar")
    )


def test_every_public_name_exists_and_is_documented():
    assert all(getattr(simsweep, name).__doc__ for name in simsweep.__all__)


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
