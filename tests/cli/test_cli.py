import ast
import doctest
import inspect
import os
import pty
import re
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


@pytest.mark.parametrize("name", sorted(set(simsweep.__all__) - {"__version__"}))
def test_a_public_name_has_a_written_docstring_that_explains_each_argument_and_whose_example_runs(name):
    value = getattr(simsweep, name)
    # From the source, since a dataclass or a subclass has a docstring whether or not anyone wrote one.
    text = ast.get_docstring(ast.parse(inspect.getsource(value)).body[0])
    assert text
    if inspect.isfunction(value):
        described = text.partition("Parameters")[2].partition("Examples")[0]
        assert [
            key for key in inspect.signature(value).parameters if not re.search(rf"\b{key}\b", described)
        ] == []
        assert ">>>" in text
    scope = dict(vars(inspect.getmodule(inspect.unwrap(value))))
    examples = doctest.DocTestParser().get_doctest(text, scope, name, None, 0)
    assert (
        doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
        .run(examples)
        .failed
        == 0
    )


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
