import os
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import simsweep
from simsweep import IncompleteError, InputError
from simsweep.core.system import POSIX
from simsweep.store.parts.file import part_progress
from simsweep.store.zarr_store.location import Folder
from support import FUNCTIONS, ROOT, calls, finish, run, spec_file, start, toy, wait_for, write

RICH = """
import os, warnings
import numpy as np, pandas as pd, simsweep

def groups(rng, n, k):
    means = rng.normal(size=k)
    return simsweep.Draw(means + rng.normal(size=(n, k)), truth={"mean": means})

def single(rng, n):
    return rng.normal(size=(n, 1))

def moody(data):
    if data[0, 0] > 1:
        raise ValueError(f"too large: {data[0, 0]:.2f} é")
    if data[0, 0] < -1:
        warnings.warn("rather small")
    return simsweep.Result({"first": data[0, 0]}, std_error={"first": 1}, p_value={"z": 0.5}, df={"first": 3})

def means(data, n=0):
    return {"mean": pd.Series(data.mean(axis=0), index=list("cab")[: data.shape[1]])}

def size(estimate):
    return float(sum(np.abs(value).sum() for value in estimate.values()))

def noisy(data):
    return {"mu": data.mean() + float(os.environ.get("SHIFT", 0))}

def from_file(data):
    with open("shift.txt") as file:
        return {"mu": data.mean() + float(file.read())}

def fragile(data):
    if os.environ.get("BREAK"):
        raise MemoryError
    return {"mu": data.mean()}

def stuck(rng, n):
    return np.random.default_rng(1).normal(size=n)
"""
PRECISION = {"mcse": {"bias": 0.03}, "min_replications": 20, "max_replications": 60}


def rich():
    write("rich.py", RICH)
    return {
        "name": "rich",
        "seed": 3,
        "replications": 12,
        "scenarios": [
            {"model": "rich.py:groups", "grid": {"n": [4, 8], "k": [2, 3]}},
            {"model": "rich.py:single", "grid": {"n": 5}},
        ],
        "estimators": {"moody": "rich.py:moody", "means": "rich.py:means"},
        "scores": {"size": "rich.py:size"},
    }


def with_estimator(name):
    write("rich.py", RICH)
    return toy(estimators={name: f"rich.py:{name}"})


def part(spec, k, n, out=None, **options):
    return simsweep.run(spec, out or f"parts/{k}.part", part=(k, n), workers=1, progress=False, **options)


def merge(store, *sources):
    return simsweep.merge(store, *sources, progress=False).load()


def assert_same(one, other):
    """Everything but the times, in the same order."""
    one, other = (data.drop_vars("seconds").assign_attrs(runs=None, changes=None) for data in (one, other))
    if "label_set" in other.coords:  # a run has them as they arrive
        other = other.sortby("label_set")
    xr.testing.assert_identical(one, other)
    assert one["estimate"].values.tobytes() == other["estimate"].values.tobytes()


def files(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def assert_refused(reason, *sources):
    before = files("store.zarr")
    with pytest.raises(InputError, match=reason):
        merge("store.zarr", *sources)
    assert before and files("store.zarr") == before


def test_merged_parts_equal_a_single_run_in_any_order_and_any_number_of_times():
    spec = spec_file(rich())
    single = run(spec)
    assert {"score_value", "element_labels", "replication_truth", "p_value"} < set(single.data_vars)
    assert single.attrs["cautions"] and len(set(single["message"].values.flat)) > 3
    assert [part(spec, k, 3) for k in (1, 2, 3)] == [(k, 3, 40, 40, True) for k in (1, 2, 3)]
    merged = merge("a.zarr", "parts/3.part", ["parts/1.part", "parts/2.part"], "parts")
    assert_same(merged, single)
    [ours], [theirs] = merged.attrs["runs"], single.attrs["runs"]
    assert ours | {"started": 0} == theirs | {"started": 0, "parts": 3}

    for k in (2, 2, 3, 1):
        one_by_one = merge("b.zarr", f"parts/{k}.part")
    assert_same(one_by_one, single)
    assert_same(merge("c.zarr", "parts", "store.zarr", "b.zarr"), single)
    xr.testing.assert_identical(merge("a.zarr", "parts"), merged)


def test_after_a_partial_merge_a_run_computes_only_what_is_missing(cli):
    spec = spec_file(toy(replications=60))
    write("cluster.yaml", "kind: nonsense")
    assert cli("run", spec, "--part", "2/3", "--out", "any name", "--workers", 1)[:2] == (0, "")
    status, _, err = cli("merge", "store.zarr", "any name")
    assert status == 0 and "has 160 of 480 fits" in err and "not given: 1, 3." in err
    calls()
    completed = run(spec)
    assert 160 <= calls()["mean"] < 160 + 20  # a run repeats a few fits, as a check
    assert_same(completed, run(spec, "single.zarr"))


@pytest.mark.slow
def test_a_precision_target_is_met_as_in_a_single_run():
    blocks = [{"model": "own.py:normal", "grid": {"n": [2, 30, 1000], "mu": 0}}]
    spec = toy(scenarios=blocks, estimators={"mean": "own.py:mean"}, replications=None, precision=PRECISION)
    single = run(spec)
    assert len(set(single["planned"].values.flat)) == 3
    assert sum(part(spec, k, 2).done for k in (1, 2)) == single["planned"].sum()
    assert_same(merge("a.zarr", "parts"), single)
    merge("b.zarr", "parts/2.part")
    assert part(spec, 2, 2, "again.part", skip="b.zarr").done == 0
    assert_same(merge("b.zarr", "parts/1.part", "again.part"), single)


def test_an_empty_share_is_a_complete_part():
    assert part(toy(replications=1), 9, 9) == (9, 9, 0, 0, True)
    assert not merge("store.zarr", "parts")["status"].any()


@pytest.mark.parametrize(
    "name",
    [
        "SIGUSR1" if POSIX else "SIGTERM",  # the portable forms know no SIGUSR1
        *(pytest.param(k, marks=pytest.mark.slow) for k in ("SIGTERM", "SIGKILL")),
    ],
)
def test_a_part_that_is_stopped_keeps_its_fits_and_resumes(name):
    spec = spec_file(toy(replications=200, estimators={"mean": "own.py:mean"}))
    process = start(
        "run", spec, "--part", "1/2", "--out", "p", "--workers", 1, env=os.environ | {"PAUSE": "0.2"}
    )
    wait_for(lambda: Path("p").exists() and part_progress("p").done)
    process.send_signal(signal.Signals[name])
    status, _, err = finish(process)
    assert status == -9 if name == "SIGKILL" else status == 1 and f"stopped by {name}" in err
    stopped = part_progress("p", thorough=True)
    assert 0 < stopped.done < stopped.total == 400 and not stopped.complete
    assert merge("store.zarr", "p")["estimate"].count() == stopped.done
    assert part(spec, 1, 2, "p") == (1, 2, 400, 400, True)
    assert merge("store.zarr", "p")["estimate"].count() == 400


@pytest.mark.parametrize("from_slurm", [False, True])
def test_a_part_stops_before_its_walltime(from_slurm, monkeypatch):
    monkeypatch.setenv("PAUSE", "1")
    if from_slurm:
        monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time()) + 3))
    with pytest.raises(IncompleteError, match="before its walltime"):
        part(toy(), 1, 2, walltime=None if from_slurm else "2s")


@pytest.mark.slow
def test_a_finished_part_computes_only_a_sample_and_a_changed_one_asks():
    part(toy(), 1, 2)
    calls()
    assert part(toy(), 1, 2).complete and calls() == {"normal": 8, "mean": 8, "jitter": 8}
    before = files("parts")
    with pytest.raises(InputError, match="seed changed"):
        part(toy(seed=8), 1, 2)
    with pytest.raises(InputError, match="is part 1/2 of 'toy', not part 2/2"):
        part(toy(), 2, 2, "parts/1.part")
    assert files("parts") == before
    assert part(toy(seed=8), 1, 2, on_change="recompute") == (1, 2, 24, 24, True)
    run(toy(seed=8))
    merge("store.zarr", "parts")  # it would refuse any fit of the old seed


@pytest.mark.slow
def test_parts_that_skip_a_store_bring_it_up_to_an_edited_spec():
    write("rich.py", RICH)
    run(toy(estimators={"mean": "own.py:mean", "old": "own.py:jitter"}, scores={"size": "rich.py:size"}))
    write(
        "own.py", FUNCTIONS.replace('return {"mu": data.mean()}', 'mu = data.mean()\n    return {"mu": mu}')
    )
    write("rich.py", RICH.replace("return float(sum", "return 2 * float(sum"))
    edited = toy(replications=10, scores={"size": "rich.py:size"})
    assert sum(part(edited, k, 2, skip="store.zarr").done for k in (1, 2)) == 4 * 2 * (10 - 6)
    assert part(edited, 1, 2, skip="store.zarr").complete
    merge("store.zarr", "parts/2.part")
    assert_same(merge("store.zarr", "parts"), run(edited, "single.zarr"))


@pytest.mark.slow
def test_colleagues_pool_stores_with_other_grids_and_estimators():
    blocks = [{"model": "own.py:normal", "grid": {"n": [20, 10], "mu": 0}}]
    one, other = (
        run(toy(), "a.zarr"),
        run(toy(scenarios=blocks, estimators=["own.py:mean"], replications=9), "b.zarr"),
    )
    pooled = merge("ab.zarr", "a.zarr", "b.zarr")
    xr.testing.assert_identical(pooled, merge("ba.zarr", "b.zarr", "a.zarr"))
    assert pooled["planned"].values.tolist() == [[6, 6], [6, 6], [9, 6], [6, 6], [9, 0]]
    assert pooled["estimate"].count() == pooled["planned"].sum()
    for own in (one, other):
        xr.testing.assert_equal(pooled["estimate"].reindex_like(own["estimate"]), own["estimate"])


@pytest.mark.slow
def test_a_store_of_release_1_is_a_source_or_takes_parts():
    shutil.copytree(ROOT / "tests/store/format1", ".", dirs_exist_ok=True)
    released = simsweep.open("store.zarr").load()
    xr.testing.assert_equal(merge("copy.zarr", "store.zarr"), released)
    part("study.yaml", 1, 1, replications=8)
    merged = merge("store.zarr", "parts")
    assert (merged["status"] > 0).all() and merged.sizes["replication"] == 8
    xr.testing.assert_equal(merged["estimate"][:, :, :6], released["estimate"])


def test_another_seed_other_code_and_a_damaged_part_are_refused_with_nothing_changed():
    part(toy(), 1, 2, "first")
    merge("store.zarr", "first")
    part(toy(), 2, 2, "sound")
    part(toy(seed=8), 2, 2, "seed")
    assert_refused("seed does not belong(.|\n)*the seed 8, not 7", "sound", "seed")
    write("own.py", FUNCTIONS.replace("data.mean()", "data.mean() + 1"))
    part(toy(), 2, 2, "code")
    assert_refused("the estimator mean differs: its code changed", "sound", "code")
    content = Path("sound").read_bytes()
    Path("damaged").write_bytes(content[:-20] + bytes([content[-20] ^ 1]) + content[-19:])
    assert_refused("damaged is damaged", "sound", "damaged")
    assert_refused("not a simsweep part", "sound", "own.py")
    with pytest.raises(InputError, match="seed"):
        merge("new/store.zarr", "sound", "seed")
    assert not Path("new").exists()


def test_two_values_for_one_fit_are_refused_however_close(monkeypatch):
    spec = with_estimator("noisy")
    part(spec, 1, 2, "one")
    merge("store.zarr", "one")
    monkeypatch.setenv("SHIFT", "1e-15")
    part(spec, 1, 1, "other")
    assert_refused("for noisy at n.*the estimate of mu is .* in store.zarr and .* in other.*CPU", "other")
    with pytest.raises(InputError, match="in other and .* in one"):
        merge("new.zarr", "one", "other")


@pytest.mark.slow
def test_another_data_file_is_refused():
    spec = with_estimator("from_file")
    for k in (1, 2):
        write("shift.txt", str(k))
        part(spec, k, 2)
    merge("store.zarr", "parts/1.part")
    assert_refused("the data file shift.txt differs", "parts")


@pytest.mark.slow
def test_a_result_replaces_a_failure_in_either_order(monkeypatch):
    spec = with_estimator("fragile")
    part(spec, 1, 1, "worked")
    monkeypatch.setenv("BREAK", "1")
    part(spec, 1, 1, "failed")
    assert (merge("a.zarr", "failed")["status"] == 3).all()
    expected = merge("b.zarr", "worked")
    assert_same(merge("a.zarr", "worked"), expected)
    assert_same(merge("b.zarr", "failed"), expected)
    monkeypatch.delenv("BREAK")
    assert part(spec, 1, 1, "failed", retry_failed=True).done == 24
    assert_same(merge("c.zarr", "failed"), expected)


@pytest.mark.slow
def test_a_model_that_seeds_itself_is_noticed_though_no_part_has_two_of_its_data_sets():
    write("rich.py", RICH)
    spec = toy(scenarios=[{"model": "rich.py:stuck", "grid": {"n": 20}}], replications=2)
    for k in (1, 2):
        part(spec, k, 2)
    assert "cautions" not in merge("half.zarr", "parts/1.part").attrs
    assert [caution["kind"] for caution in merge("store.zarr", "parts").attrs["cautions"]] == [
        "repeated data"
    ]


@pytest.mark.slow
def test_an_edit_outside_the_functions_is_merged_with_a_footnote():
    part(toy(), 1, 2)
    write("own.py", FUNCTIONS + "\ndef unused():\n    pass\n")
    part(toy(), 2, 2)
    assert "different versions of own.py" in str(simsweep.table(merge("store.zarr", "parts")))


def test_a_part_in_its_first_format_merges_with_the_store_of_its_study():
    """The part has all of a store that release 1.0 wrote, and two more replications. Never write it again."""
    merged = merge("new.zarr", ROOT / "tests/store/part1/1-of-1.part")
    released = simsweep.open(ROOT / "tests/store/format1/store.zarr")
    assert (merged["status"] > 0).all() and merged.sizes["replication"] == 8
    for name in ("estimate", "std_error", "interval_lower", "status", "truth"):
        xr.testing.assert_allclose(merged[name].reindex_like(released[name]), released[name])


class Killed(BaseException):
    pass


@pytest.mark.parametrize("into_a_store", [True, False])
@pytest.mark.slow
def test_a_merge_survives_a_kill_at_any_write(into_a_store, monkeypatch):
    monkeypatch.setattr("simsweep.store.zarr_store.location.sync_to_disk", lambda path: None)
    part(toy(estimators=["own.py:mean"]), 1, 1, "all")
    part(toy(estimators=["own.py:mean"], replications=2), 1, 1, "few")
    expected, write_file = merge("whole.zarr", "all"), Folder.write
    merge("begun.zarr", "few")
    for allowed in range(1000):
        store, left = f"{allowed}.zarr", iter(range(allowed))
        if into_a_store:
            shutil.copytree("begun.zarr", store)

        def write_until_killed(folder, key, *arguments, left=left, **options):
            if not key.endswith(".lease") and next(left, None) is None:
                raise Killed
            write_file(folder, key, *arguments, **options)

        with monkeypatch.context() as patch:
            patch.setattr(Folder, "write", write_until_killed)
            try:
                merge(store, "all")
                break
            except Killed:
                pass
        if into_a_store:
            held = simsweep.open(store)
            done = held["status"].values > 0
            same = held["estimate"].values == expected["estimate"].values[:, :, : done.shape[2]]
            assert done[:, :, :2].all() and same[done].all()
        np.testing.assert_array_equal(merge(store, "all")["estimate"], expected["estimate"])
    assert allowed > 10


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["--part", "0/2"], "add 1"),
        (["--part", "1/2", "--walltime", "90"], "not a clear length"),
        (["--part", "1/2", "--out", "."], "one file"),
        (["--part", "1/2", "--out", "own.py"], "not a simsweep part"),
        (["--part", "1/2", "--cluster", "c.yaml"], "Leave out the cluster"),
        (["--walltime", "1h"], "for a part"),
    ],
)
def test_bad_options_are_refused(cli, arguments, reason):
    status, _, err = cli("run", spec_file(toy()), *arguments)
    assert (status, reason in err, Path("own.py").read_text()) == (2, True, FUNCTIONS)


@pytest.mark.slow
def test_run_prints_a_table_only_if_it_is_short(cli):
    write("long.py", "def long(data):\n    return {'beta': data.repeat(40)}")
    spec = toy(estimators=["long.py:long"], replications=2)
    _, out, err = cli("run", spec_file(spec), "--workers", 1)
    assert out == "" and "The table is long" in err
    assert "beta" in cli("run", spec_file(spec | {"table": {"pool": True}}), "--workers", 1)[1]
