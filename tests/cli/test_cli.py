import subprocess
import sys

import pytest

from support import COMMAND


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
        "verify none.zarr",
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
