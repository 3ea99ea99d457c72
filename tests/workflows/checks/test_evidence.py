"""The inputs of a study, whether seen in use or named under `depends`, and what a change in one does."""

import os
import shutil
import subprocess
import time
from pathlib import Path

import pytest

import simsweep
from simsweep.workflows.checks import full_comparison, prompted_sample
from support import FUNCTIONS, edit, run, spec_file, toy, write

USES = """
import ctypes, glob, pathlib, subprocess, sys
def by_argument(data):
    return {"mu": data.mean() + float(subprocess.check_output([sys.executable, "-S", "tool.py"]))}
def by_shell(data):
    with os.popen(f'"{sys.executable}" -S tool.py') as pipe:
        return {"mu": data.mean() + float(pipe.read())}
def by_module(data):
    with os.popen(f'cd inputs && "{sys.executable}" -S -B -m inner') as pipe:
        return {"mu": data.mean() + float(pipe.read())}
def by_memmap(data): return {"mu": data.mean() + 0 * np.memmap("inputs/a.csv", "u1")[0]}
def with_cache(data):
    if not os.path.exists(name := f"cache-{data[0]}"):
        pathlib.Path("new").write_text(str(time.time()))
        os.replace("new", name)
    else:
        pathlib.Path(name).read_text()
    return mean(data)
def by_glob(data): return {"mu": data.mean() + 0 * len(glob.glob("inputs/*.csv"))}
def by_path(data): return {"mu": data.mean() + 0 * len(list(pathlib.Path("inputs").rglob("*.csv")))}
def by_listing(data): return {"mu": data.mean() + 0 * len(os.listdir("inputs"))}
def by_library(data): return {"mu": data.mean() + ctypes.CDLL("./own.so").shift()}
def by_file(data): return {"mu": data.mean() + 0 * np.loadtxt("inputs/a.csv")}
def with_output(data):
    subprocess.run([sys.executable, "-S", "-c", f"open('out.txt', 'w').write('{data.mean()}')", "out.txt"])
    pathlib.Path("own.txt").write_text(str(data[0]))
    return {"mu": float(pathlib.Path("out.txt").read_text()) + float(pathlib.Path("own.txt").read_text())}
def waits_for_an_edit(data):
    time.sleep(0.06)  # so that the file is reported before it changes
    if os.path.exists("first") and os.path.exists("inputs/new"):  # as an editor would, unseen by this process
        os.unlink("inputs/a.csv"), os.link("inputs/new", "inputs/a.csv"), os.unlink("inputs/new")
    os.makedirs("first", exist_ok=True)
    return by_file(data)
"""


@pytest.fixture(autouse=True)
def slow_fits(monkeypatch):
    """Leave every change that is noticed unconfirmed, so that the store says what it was."""
    monkeypatch.setattr(prompted_sample, "_MAX_FIRST_ROUND_SECONDS", 0)
    monkeypatch.setattr(full_comparison, "_MAX_STORED_SECONDS", 0)


def study_of(estimator, **changes):
    write("own.py", FUNCTIONS + USES)
    write("tool.py", "print(0)")
    write("inputs/a.csv", "1")
    write("inputs/inner.py", "print(0)")
    block = {"model": "own.py:normal", "grid": {"n": 5, "mu": 0}}
    return toy(scenarios=[block], replications=3, estimators=[f"own.py:{estimator}"], **changes)


def noticed(study, out="store.zarr"):
    return [what for record in run(study, out).attrs.get("earlier_code", []) for what in record["changed"]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "file", "expected"),
    [
        ("by_argument", "tool.py", "the file tool.py"),
        ("by_shell", "tool.py", "the file tool.py"),
        ("by_module", "inputs/inner.py", f"the file inputs{os.sep}inner.py"),
        ("by_memmap", "inputs/a.csv", f"the file inputs{os.sep}a.csv"),
        ("by_glob", "inputs/b.csv", f"the list of files inputs{os.sep}*.csv"),
        ("by_path", "inputs/deep/b.csv", f"the list of files {os.path.join('inputs', '**', '*.csv')}"),
        ("by_listing", "inputs/b.txt", f"the list of files inputs{os.sep}*"),
    ],
)
def test_a_script_of_another_program_and_a_new_file_in_a_folder_are_noticed(estimator, file, expected):
    run(study := study_of(estimator))
    write("notes.csv", "unrelated")
    write(file, "print(0.0)")
    assert noticed(study) == [expected]


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
@pytest.mark.slow
def test_a_rebuilt_library_is_noticed():
    def build(code):
        subprocess.run(["cc", "-shared", "-fPIC", "-o", "own.so", write("own.c", code)], check=True)

    build("int shift(void) { return 0; }")
    run(study := study_of("by_library"))
    build("int shift(void) { return 0; } int other(void) { return 1; }")
    assert noticed(study) == ["the file own.so"]


@pytest.mark.slow
def test_files_that_the_fits_or_their_programs_write_are_no_inputs():
    write("out.txt", "left from an earlier run")
    study = study_of("with_output")
    assert noticed(study) == noticed(study) == noticed(study | {"replications": 4}) == []


def test_a_cache_that_one_process_writes_and_another_reads_is_no_input():
    results = run(study_of("with_cache"))
    assert list(Path().glob("cache-*")) and not results.attrs["evidence"]["files"]


def test_a_file_that_joins_depends_counts_as_changed_if_it_is_newer_than_the_store(capsys):
    run(study := study_of("mean"))
    os.utime("tool.py", (0, 0))
    assert noticed(study | {"depends": {"files": "tool.py"}}) == []
    assert "now names the file tool.py, of which the store has no record" in capsys.readouterr().err
    os.utime(write("later.txt", "1"), (time.time() + 5,) * 2)
    assert noticed(study | {"depends": {"files": "later.txt"}}) == ["the file later.txt"]


def test_depends_on_the_whole_folder_leaves_out_stores_and_compiled_python(monkeypatch, cli):
    monkeypatch.delenv("CALLS")
    run(spec := spec_file(study_of("mean", depends={"files": "."})))
    write("inputs/__pycache__/inner.pyc", "")
    assert noticed(spec) == []
    write("tool.py", "2")
    assert "the file tool.py changed" in cli("plan", spec, "--out", "store.zarr")[1]


def test_a_part_names_the_skipped_store_as_out_of_date():
    run(study := study_of("by_argument"))
    write("tool.py", "print(1)")
    with pytest.raises(simsweep.InputError, match=r"(?s)since store.zarr was written.*`simsweep run`"):
        simsweep.run(study, "1.part", part="1/2", skip="store.zarr", workers=1)


def test_an_input_that_is_edited_during_the_run_is_noticed_at_its_end():
    study = study_of("waits_for_an_edit")
    write("inputs/new", "2")
    assert noticed(study) == [f"the file inputs{os.sep}a.csv (edited during a run)"]


@pytest.mark.parametrize("folder", ["work-packages", ".cache/study"])
@pytest.mark.slow
def test_edits_are_noticed_whatever_the_folder_is_called(folder, monkeypatch):
    os.makedirs(folder)
    monkeypatch.chdir(folder)
    run(study := study_of("by_file"))
    write("inputs/a.csv", "2")
    assert noticed(study) == [f"the file inputs{os.sep}a.csv"]
    edit("own.py", "data.mean() + 0 * np.load", "data.mean() + 100 * np.load")
    with pytest.raises(simsweep.InputError, match="by_file: its code changed"):
        run(study)


def test_a_librarys_cache_outside_the_study_is_no_input(monkeypatch):
    cache = write(".library/a.csv", "1").absolute()
    os.makedirs("study")
    monkeypatch.chdir("study")
    study = study_of("by_file")
    edit("own.py", '"inputs/a.csv")}', f"{str(cache)!r})}}")
    run(study)
    write(cache, "2")
    assert noticed(study) == []


@pytest.mark.slow
def test_a_run_from_another_folder_is_no_change_but_another_file_of_the_same_name_is(monkeypatch):
    study = study_of("by_file")
    edit("own.py", '"inputs/a.csv")}', 'pathlib.Path(__file__).parent / os.environ["DATA"])}')
    monkeypatch.setenv("DATA", "inputs/a.csv")
    run(spec := spec_file(study).absolute())
    monkeypatch.chdir("inputs")
    assert noticed(spec, "../store.zarr") == []
    monkeypatch.chdir("..")
    monkeypatch.setenv("DATA", str(write("other/a.csv", "5")))
    assert noticed(spec) == [f"the file other{os.sep}a.csv"]


@pytest.mark.slow
def test_depends_covers_files_patterns_folders_and_variables_and_stores_no_value(monkeypatch):
    write("deep/er/x.txt", "1")
    monkeypatch.setenv("TOKEN", "a secret")
    study = study_of(
        "mean", depends={"files": [Path("tool.py"), "inputs/*.csv", "deep"], "environment": "TOKEN"}
    )
    run(study)
    assert "a secret" not in Path("store.zarr/zarr.json").read_text()
    for file, expected in [
        ("tool.py", "the file tool.py"),
        ("inputs/a.csv", f"the file inputs{os.sep}a.csv"),
        ("inputs/b.csv", f"the list of files inputs{os.sep}*.csv"),
        ("deep/er/x.txt", f"the file {Path('deep/er/x.txt')}"),
    ]:
        write(file, "2")
        assert noticed(study)[0].startswith(expected)
    monkeypatch.delenv("TOKEN")
    assert noticed(study)[0] == "the environment variable TOKEN"


def test_depends_may_stand_beside_an_estimators_options():
    entry = {"method": "own.py:mean", "depends": {"files": "tool.py"}}
    run(study := study_of("mean") | {"estimators": {"mean": entry}})
    write("tool.py", "2")
    assert noticed(study) == ["the file tool.py"]


def test_parts_with_different_values_of_a_declared_variable_do_not_merge(monkeypatch):
    study = study_of("mean", depends={"environment": ["SHRINK"]})
    for k in (1, 2):
        monkeypatch.setenv("SHRINK", str(k))
        simsweep.run(study, f"parts/{k}.part", part=(k, 2), workers=1, progress=False)
    with pytest.raises(simsweep.InputError, match="the environment variable SHRINK differs"):
        simsweep.merge("store.zarr", "parts")


@pytest.mark.parametrize(
    ("depends", "message"),
    [
        (["tool.py"], r"depends: expected files and variables, as in \{files"),
        ({"files": ["tool.R"]}, r"depends.files\[0\]: no file matches 'tool.R'"),
        ({"file": ["tool.py"]}, "Did you mean 'files'"),
        ({"environment": ["$SHRINK"]}, "is not a variable's name"),
        ({"environment": {"SHRINK": 1}}, "it must be text"),
    ],
)
def test_a_faulty_depends_is_refused_with_its_place(depends, message):
    with pytest.raises(simsweep.InputError, match=message):
        run(study_of("mean", depends=depends))
