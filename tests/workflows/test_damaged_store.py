"""Whichever file of a store is damaged, each command gives the right figures or says so."""

import itertools
import os
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import pytest
import xarray as xr

import simsweep
from simsweep.store.layout import ChunkShape
from simsweep.store.zarr_store import reader, writer
from simsweep.store.zarr_store.checksums import RECORD_KEY
from store_damage import damages, files_of, save
from support import ROOT, calls, run, spec_file, write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FUNCTIONS = """
import os
import pandas as pd
from simsweep import Draw, Result

def log(name):
    with open(os.environ["CALLS"], "a") as file:
        file.write(name + "\\n")

def draw(rng, n):
    mu = rng.normal()
    return Draw(mu + rng.normal(size=n), truth={"mu": mu})

def everything(data, shift=0):
    log("everything")
    if data[0] > 1.5:
        raise ValueError("too large")
    return Result(
        {"mu": data.mean() + shift, "ends": pd.Series([data.min(), data.max()], ["low", "high"])},
        {"mu": data.std()},
        interval={"mu": (data.min(), data.max())},
        level=0.9,
        p_value={"mu": min(abs(data[0]) / 3, 1)},
        df={"mu": 3},
        on_bound=["mu"] * bool(data[1] > 0),
    )

def first(data):
    log("first")
    return Result({"mu": data[0]}, {"mu": 1.0})

def loss(estimate, truth):
    return abs(estimate["mu"] - truth["mu"])
"""
MEASURES = "rmse,coverage,rejection_rate,bound_rate,failure_rate,loss"


def spec(replications=12, shift=1):
    return {
        "name": "toy",
        "seed": 3,
        "replications": replications,
        "scenarios": [{"model": "own.py:draw", "grid": {"n": [4, 8]}}],
        "estimators": {
            "everything": {"method": "own.py:everything", "shift": shift},
            "first": "own.py:first",
        },
        "scores": {"loss": "own.py:loss"},
    }


class Study(NamedTuple):
    #: The files before an extension, and before a recompute.
    earlier: list
    files: dict
    table: str


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A store of four tiles: two estimators, each with eight and four replications of two scenarios."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("damage"))
        patch.setenv("CALLS", os.path.abspath("calls.log"))
        patch.setattr(writer, "choose_chunks", lambda *sizes: ChunkShape(2, 8, 4))
        write("own.py", FUNCTIONS)
        states = []
        for version in (spec(5, 0), spec(12, 0), spec(12, 1)):
            run(spec_file(version), on_change="recompute")
            states.append(files_of("store.zarr"))
        return Study(states[:2], states[2], figures())


@pytest.fixture
def study(finished):
    write("own.py", FUNCTIONS)
    spec_file(spec())
    return finished


def figures(store="store.zarr"):
    return simsweep.table(store, "csv", measures=MEASURES)


def without(study, *keys, store="store.zarr"):
    return save(study.files | dict.fromkeys(keys), store)


READING_COMMANDS = [
    f"table store.zarr --measures {MEASURES}",
    "status store.zarr",
    "importance store.zarr --measure rmse",
    "verify store.zarr --workers 1",
    "plan study.yaml --out store.zarr",
    "plot store.zarr --out plot.png",
    "report store.zarr --out report.html",
    "submit study.yaml --out store.zarr --cluster slurm.yaml --dry-run",
]


def test_every_command_that_reads_names_the_file_the_loss_and_the_remedy(study, cli):
    write("slurm.yaml", "kind: slurm\narray_limit: 100")
    without(study, "replication_truth/c/0/1/0/0")
    message = (
        "store.zarr is damaged: replication_truth/c/0/1/0/0 is missing. Lost: 16 fits of first."
        " `simsweep run` computes what is lost. If you have a good copy, `simsweep merge store.zarr COPY`"
        " restores it from that."
    )
    for command in READING_COMMANDS:
        assert cli(*command.split()) == (2, "", f"Error: {message}\n"), command
    for function in (simsweep.open, simsweep.summarize):
        with pytest.raises(simsweep.InputError, match="is damaged"):
            function("store.zarr")
    assert simsweep.replay("store.zarr", 0, 3, "first") == simsweep.replay("study.yaml", 0, 3, "first")


@pytest.mark.slow
def test_whichever_file_is_damaged_a_command_says_so_or_gives_the_right_figures(study, cli):
    write("slurm.yaml", "kind: slurm\narray_limit: 100")
    commands, expected = itertools.cycle(READING_COMMANDS), xr.open_zarr(save(study.files)).load()
    for number, (key, how, files) in enumerate(damages(study.files, study.earlier)):
        if key.endswith("/zarr.json") and how != "deleted":  # readers use only the root's metadata
            continue
        save(files)
        try:
            xr.testing.assert_equal(reader.open("store.zarr"), expected)
        except simsweep.InputError as error:
            assert f"is damaged: {key} is" in str(error), how
            assert cli(*next(commands).split()) == (2, "", f"Error: {error}\n")
            if number % 20 == 0:
                simsweep.merge("store.zarr", save(study.files, "good.zarr"), progress=False)
                xr.testing.assert_equal(reader.open("store.zarr"), expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("key", "loss", "computed"),
    [
        ("std_error/c/0/1/1/0", "Lost: 8 fits of first", {"first": 8}),
        ("score_value/c/0/0/0/0", "Lost: the scores of 16 fits of everything", {}),
        ("zarr.json", "No fit is lost", {}),
        (RECORD_KEY, "No fit seems to be lost", {}),
    ],
)
def test_a_run_says_what_is_lost_and_computes_just_that(
    study, key, loss, computed, capsys, no_routine_checks
):
    run("study.yaml", without(study, key))
    assert f"Warning: store.zarr is damaged: {key} is missing. {loss}." in capsys.readouterr().err
    assert (calls(), figures()) == (computed, study.table)


def test_a_refused_run_leaves_a_damaged_store_for_its_file_to_be_put_back(study):
    key = "estimate/c/0/0/0/0"
    with pytest.raises(simsweep.InputError, match="seed"):
        run(spec() | {"seed": 4}, without(study, key))
    Path("store.zarr", key).write_bytes(study.files[key])
    assert figures() == study.table


@pytest.mark.parametrize("key", ["estimate/c/0/0/0/0", "zarr.json"])
def test_a_merge_restores_from_a_good_copy_in_either_direction(study, key, cli):
    for target, source in itertools.permutations(["store.zarr", "good.zarr"]):
        without(study, key)
        save(study.files, "good.zarr")
        status, _, err = cli("merge", target, source)
        assert (status, figures(target)) == (0, study.table)
        assert f"Warning: store.zarr is damaged: {key} is missing" in err


@pytest.mark.slow
def test_a_merge_copies_no_holes_and_two_damaged_copies_make_a_whole(study, cli):
    err = cli("merge", "new.zarr", without(study, "std_error/c/0/1/0/0"))[2]
    assert "Lost: 16 fits of first" in err and "new.zarr has 32 of 48 fits" in err
    assert (simsweep.open("new.zarr")["status"].sel(estimator="first")[:, :8] == 0).all()
    cli("merge", "new.zarr", without(study, "p_value/c/0/0/1/0", store="other.zarr"))
    assert figures("new.zarr") == study.table


def test_a_part_computes_the_lost_fits_of_the_store_that_it_skips(study, cli, no_routine_checks):
    before = files_of(without(study, "seconds/c/0/1/1"))
    status, _, err = cli("run", "study.yaml", "--part", "1/1", "--out", "1.part", "--skip", "store.zarr")
    assert (status, calls(), files_of("store.zarr")) == (0, {"first": 8}, before)
    assert "Warning: store.zarr is damaged: seconds/c/0/1/1 is missing" in err
    cli("merge", "store.zarr", "1.part")
    assert figures() == study.table


def test_a_part_that_is_cut_short_anywhere_is_refused():
    content = min((ROOT / "tests/store/part1").glob("*.part")).read_bytes()
    for size in [0, 5, 50, len(content) // 2, len(content) - 1]:
        Path("1.part").write_bytes(content[:size])
        with pytest.raises(simsweep.InputError, match=r"1\.part is damaged: .*Copy it again"):
            simsweep.merge("new.zarr", "1.part")
    assert not Path("new.zarr").exists()


def test_a_copy_that_xarray_has_saved_is_not_damaged(study):
    xr.open_zarr(save(study.files)).drop_encoding().to_zarr("copy.zarr", consolidated=True)
    assert figures("copy.zarr") == study.table


# Results keep their values


def test_results_keep_their_values_when_the_store_is_recomputed_or_deleted(study):
    with TemporaryDirectory() as folder:
        store = save(study.files, f"{folder}/store.zarr")
        opened = simsweep.open(store)
        recomputed = simsweep.run(spec(14, shift=5), store, on_change="recompute", workers=1, progress=False)
        assert figures(opened) == study.table != (new_table := figures(store))
    assert (figures(opened), figures(recomputed)) == (study.table, new_table)


def test_results_too_large_to_hold_survive_an_extension_and_say_when_they_are_gone(study, monkeypatch):
    monkeypatch.setattr(reader, "_MAX_HELD_BYTES_TO_KEEP", 0)
    monkeypatch.setattr(reader, "_MAX_HELD_BYTES", 0)
    opened = simsweep.open(save(study.earlier[0]))
    before = figures(opened)
    save(study.earlier[1])
    assert figures(opened) == before
    for change in (lambda: save(study.files), lambda: shutil.rmtree("store.zarr")):
        change()
        with pytest.raises(simsweep.InputError, match=r"The store store\.zarr has changed since"):
            figures(opened)


def test_results_that_a_user_holds_are_kept_up_to_a_larger_size_than_a_command_reads(study, monkeypatch):
    monkeypatch.setattr(reader, "_MAX_HELD_BYTES", 0)
    opened = simsweep.open(save(study.files))
    shutil.rmtree("store.zarr")
    assert figures(opened) == study.table
