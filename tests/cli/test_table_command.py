import shlex
import subprocess
import sys

import pytest

import simsweep
from simsweep.cli.options import parse_labels, parse_pairs
from support import ROOT, write


def test_the_command_passes_on_its_options(cli):
    file = write(
        "fits.csv",
        "d,b1,b2,s1,s2,p1,p2\n"
        + "".join(f"{d},{d},3,1,1,0.{k + 1},0.0{k + 1}\n" for d in (0, 1) for k in range(5)),
    )
    columns = shlex.split(
        "--estimate b1,b2 --std-error s1,s2 --p-value p1,p2 --df 4 --by d --estimator one,two"
    )
    options = [
        "--level",
        "0.9",
        "--null",
        "3",
        "--alpha",
        "0.2,0.4",
        "--null-scenario",
        "d=0",
        "--where",
        "d=1",
        "--where",
        "estimator=one",
    ]
    measures = "interval_width,power,rejection_rate,size_adjusted_power"
    _, out, err = cli("table", file, *columns, *options, "--measures", measures, "--format", "csv")
    found = [float(line.split(",")[-3]) for line in out.splitlines()[1:]]
    assert found == pytest.approx([2 * 2.131847, 0, 0.4, 0.8, 0.2, 0.4]), err
    assert "First" in cli("table", file, *columns, "--label", "one=First", "--pool")[1]


def test_flags_are_split_at_the_right_signs():
    assert parse_pairs(["n=4,5, d = 0.1", "estimator=l[a=1,b=2],m"], "") == {
        "n": ["4", "5"],
        "d": ["0.1"],
        "estimator": ["l[a=1,b=2]", "m"],
    }
    assert parse_pairs(["size (n)=5,Cohen's d=1,b[0]=2"], "") == {
        "size (n)": ["5"],
        "Cohen's d": ["1"],
        "b[0]": ["2"],
    }
    assert parse_labels(["l[a=1]=$a=1$, tuned"]) == {"l[a=1]": "$a=1$, tuned"}
    with pytest.raises(simsweep.InputError, match="expected NAME=TEXT"):
        parse_labels(["mle"])


def test_the_table_command_imports_no_heavy_package():
    program = """
        import sys
        from simsweep.cli import main
        sys.argv = ["simsweep", "table", sys.argv[1]]
        try:
            main()
        finally:
            print({"dask", "scipy", "matplotlib", "numba"} & set(sys.modules))
    """
    store = ROOT / "tests" / "release" / "recorded" / "store.zarr"
    done = subprocess.run(
        [sys.executable, write("run.py", program), store], capture_output=True, text=True, check=True
    )
    assert "RMSE" in done.stdout
    assert done.stdout.endswith("set()\n")
