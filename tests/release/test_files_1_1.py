"""Stores, parts and job arrays that release 1.1.0 wrote. recorded_1_1/record.py says how."""

import importlib
import io
import json
import os
import pickle
import pickletools
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from mock_queues import MockQueue

import simsweep
from support import COMMAND, run, write

RECORDED = Path(__file__).parent / "recorded_1_1"
#: The folder in which the release ran. Job scripts and study.pickle name it.
RECORDING_FOLDER = "/tmp/recorded-study"
ARRAY_STORE, ARRAY_PARTS = "array.zarr", Path("array.zarr.jobs/parts-1")


def opened(store):
    return simsweep.open(store).load()


@pytest.fixture
def stored(unpack):
    """The fits of study.yaml, from one local run of the release."""
    unpack("store")
    return opened("store.zarr")


def count_fits(results):
    return int((results["status"] > 0).sum())


def fit_values(results, name):
    """A variable's values for the computed fits, sorted by label, since stores may differ in order."""
    values = results[name].to_series()
    if "replication" in results[name].dims:
        values = values[
            (results["status"] > 0)
            .broadcast_like(results[name])
            .transpose(*results[name].dims)
            .values.ravel()
        ]
    return values.dropna().sort_index()


def assert_same_values(found, expected):
    """The same fits, with the same values up to rounding."""
    for name in set(expected.data_vars) - {
        "seconds",
        "scenario_record",
        "element_labels",
        "label_set_record",
    }:
        # Another CPU rounds differently, and a search carries that into the sixth digit.
        pd.testing.assert_series_equal(
            fit_values(found, name), fit_values(expected, name), rtol=1e-4, atol=1e-6, check_index_type=False
        )


def assert_holds_unchanged(results, earlier):
    """Each earlier fit is there bit for bit. So is its time, which shows that it was not replaced."""
    for name in ("status", "estimate", "std_error", "seconds", "message"):
        before = fit_values(earlier, name)
        assert fit_values(results, name).loc[before.index].tolist() == before.tolist(), name


def assert_same_definitions(found, expected):
    for name in ("models", "estimators", "scores"):
        for key, before in expected.attrs.get(name, {}).items():
            now = found.attrs[name][key]
            # A built-in's description may be reworded.
            assert {k: now.get(k) for k in before if k != "doc"} == {
                k: before[k] for k in before if k != "doc"
            }
    assert found.attrs["evidence"]["code"] == expected.attrs["evidence"]["code"]


def assert_extends(store, command, total):
    """``command`` raises the replications from 4 to 5. It must compute only what the store lacks."""
    before = opened(store)
    status, _, err = command()
    assert status == 0, err
    assert f"{total - count_fits(before)} of {total} fits to do" in err
    assert not re.search(r"(?i)the code |the file |differs|differently", err), (
        err
    )  # versions of packages may have changed
    after = opened(store)
    assert_holds_unchanged(after, before)
    assert (count_fits(after), after.attrs["format_version"]) == (total, 2)
    assert after.attrs.get("changes", []) == before.attrs.get("changes", [])


def assert_study_extends(store, cli):
    arguments = ["run", "study.yaml", "--out", store, "--replications", 5, "--workers", 1]
    assert_extends(store, lambda: cli(*arguments), total=160)


# Stores


def test_the_store_opens_as_plain_xarray_reads_it(stored):
    xr.testing.assert_equal(stored, xr.open_zarr("store.zarr").load())
    assert (count_fits(stored), set(np.unique(stored["status"]))) == (128, {0, 1, 2, 3})


def test_the_store_gives_the_same_csv(stored, unpack):
    unpack("tables")
    measures = json.loads((RECORDED / "surface.json").read_text())["choices"]["measure"]
    for name, text in importlib.import_module("examples").tables(measures).items():
        found, expected = pd.read_csv(io.StringIO(text)), pd.read_csv(name)
        # The release gave a rate on a bound of 0 to estimators that never say whether they are on one.
        unknown = (found["measure"] == "bound_rate") & (found["replications"] == 0)
        assert not expected.loc[unknown, "value"].any()
        expected.loc[unknown, ["value", "mcse", "replications"]] = np.nan, np.nan, 0
        # It also gave a pooled figure an error although one of its elements rests on a single fit.
        expected.loc[found["mcse"].isna() & (found["measure"] == "relative_bias"), "mcse"] = np.nan
        pd.testing.assert_frame_equal(found, expected, rtol=1e-10, atol=1e-9, obj=name)


@pytest.mark.slow
def test_a_fresh_run_gives_the_same_identities_definitions_and_values(stored):
    fresh = run("study.yaml", "fresh.zarr")
    for name in (
        "scenario",
        "estimator",
        "score_name",
        "scenario_record",
        "label_set_record",
        *stored.attrs["factors"],
    ):
        assert list(map(str, fresh[name].values)) == list(map(str, stored[name].values)), name
    np.testing.assert_array_equal(fresh["element_labels"], stored["element_labels"])
    assert_same_values(fresh, stored)
    assert_same_definitions(fresh, stored)
    assert fresh.attrs["spec"] == stored.attrs["spec"]
    assert cautions_of(fresh) == cautions_of(stored)


def cautions_of(results):
    return sorted((c["kind"], c["estimators"], c["model"]) for c in results.attrs["cautions"])


@pytest.mark.slow
def test_the_store_extends_with_nothing_replaced_and_no_complaint(stored, cli):
    assert_study_extends("store.zarr", cli)
    assert cautions_of(opened("store.zarr")) == cautions_of(stored)


@pytest.mark.slow
def test_the_newer_built_in_methods_give_the_same_estimates(unpack):
    unpack("methods")
    fresh, expected = run("methods.yaml", "fresh.zarr"), opened("methods.zarr")
    assert_same_definitions(fresh, expected)
    assert_same_values(fresh, expected)


@pytest.mark.parametrize(
    ("name", "kinds"),
    [
        ("store", {"hidden factor", "random truth", "text level", "repeated data", "score picky"}),
        ("troubled", {"not reproducible", "drifted"}),
        ("merged", {"merged code"}),
    ],
)
def test_stored_cautions_reach_a_table_and_survive_a_merge(name, kinds, unpack):
    unpack(name)
    results = opened(f"{name}.zarr")
    assert {caution["kind"] for caution in results.attrs["cautions"]} == kinds
    printed = " ".join(simsweep.table(f"{name}.zarr").split())
    assert [c["text"] for c in results.attrs["cautions"] if c["text"] not in printed] == []
    copy = simsweep.merge("copy.zarr", f"{name}.zarr", progress=False).load()
    assert cautions_of(copy) == cautions_of(results)
    assert_holds_unchanged(copy, results)


def test_a_run_settles_a_store_that_was_merged_from_two_versions_of_a_file(unpack):
    unpack("merged")
    before, after = opened("merged.zarr"), run("merged.yaml", "merged.zarr")
    assert_holds_unchanged(after, before)
    assert not after.attrs.get("cautions")


# Parts: of three, the first is complete, the second is half finished, and the third has not started.


@pytest.mark.slow
def test_parts_merge_are_carried_on_and_join_new_parts(stored, unpack):
    unpack("parts")
    first = simsweep.merge("first.zarr", "parts/1.part", progress=False).load()
    both = simsweep.merge("both.zarr", "parts", progress=False).load()
    assert_holds_unchanged(both, first)

    second, _ = [simsweep.run("study.yaml", f"parts/{k}.part", part=(k, 3), workers=1) for k in (2, 3)]
    assert second.complete and 0 < count_fits(both) - count_fits(first) < second.total
    merged = simsweep.merge("merged.zarr", "parts", progress=False).load()
    assert_holds_unchanged(merged, both)
    assert_same_values(merged, stored)


@pytest.mark.slow
def test_a_store_of_merged_parts_extends(unpack, cli):
    unpack("parts")
    simsweep.run("study.yaml", "parts/3.part", part=(3, 3), workers=1)
    simsweep.merge("merged.zarr", "parts", progress=False)
    assert_study_extends("merged.zarr", cli)


# Job arrays: tasks 1 and 2 have ended. Tasks 3 and 4 and the merge job are still queued.

RECORDED_PYTHON = pytest.mark.skipif(
    sys.version_info[:2] != (3, 11), reason="study.pickle is for Python 3.11, and may hold its bytecode"
)
BOTH_STUDIES = pytest.mark.parametrize(
    "array", ["spec", pytest.param("script", marks=[RECORDED_PYTHON, pytest.mark.slow])], indirect=True
)


class RecordedArray:
    """The queue as the release left it, for the study of study.yaml ("spec") or of script.py ("script")."""

    def __init__(self, study, queue):
        self.study, self.queue = study, queue
        self.tasks, self.merge_job = queue.jobs
        #: The fits of the two finished parts.
        self.finished = simsweep.merge("finished.zarr", ARRAY_PARTS, progress=False).load()

    def call(self, command, store, replications=4):
        """Run or submit the study as its user would: (exit status, standard output, standard error)."""
        words = [*COMMAND, command, "study.yaml", f"--out={store}", f"--replications={replications}"]
        if self.study == "script":
            words = [sys.executable, "script.py", command, store, str(replications)]
        elif command == "run":
            words.append("--workers=1")
        ended = subprocess.run(words, capture_output=True, text=True)
        return ended.returncode, ended.stdout, ended.stderr

    def submit(self):
        status, _, err = self.call("submit", ARRAY_STORE)
        assert status == 0, err

    def lose_queued_tasks(self):
        for index in (3, 4):
            self.queue.set_state(self.tasks, index, "ended")

    def run_queue(self):
        statuses = self.queue.run_all()
        assert set(statuses) == {0}, [log.read_text() for log in Path("simsweep-logs").iterdir()]

    def assert_store_is_complete(self):
        results = opened(ARRAY_STORE)
        assert_holds_unchanged(results, self.finished)
        if self.study == "script":
            assert self.call("run", "store.zarr")[0] == 0
        assert_same_values(results, opened("store.zarr"))

    def assert_finished_fits_were_not_computed_again(self):
        parts = set(Path("array.zarr.jobs").rglob("*.part")) - {
            ARRAY_PARTS / "1.part",
            ARRAY_PARTS / "2.part",
        }
        later = simsweep.merge("later.zarr", parts, progress=False).load()
        assert fit_values(later, "status").index.intersection(fit_values(self.finished, "status").index).empty


@pytest.fixture
def array(request, unpack, tmp_path, monkeypatch):
    if os.name != "posix":
        pytest.skip("batch systems run shell scripts")
    unpack(f"array_of_{request.param}")
    if request.param == "spec":
        unpack("store")
    queue = MockQueue("pbs", tmp_path / "bin", monkeypatch)
    write(os.environ["MOCK_QUEUE"], Path("queue.json").read_text().replace(RECORDING_FOLDER, str(tmp_path)))
    write("bin/python", f'#!/bin/sh\nexec "{sys.executable}" "$@"\n').chmod(0o755)
    Path("simsweep-logs").mkdir()
    frozen = ARRAY_PARTS / "study.pickle"
    frozen.write_bytes(with_folder_replaced(frozen.read_bytes(), str(tmp_path)))
    return RecordedArray(request.param, queue)


def with_folder_replaced(content, folder):
    """A study.pickle as if it had been written in ``folder``. Only strings that name it change."""
    file = io.BytesIO(content)
    pieces = [file.readline()]
    while file.tell() < len(content):
        for opcode, value, start in pickletools.genops(file):
            if opcode.name.endswith("UNICODE") and Path(RECORDING_FOLDER).name in value:
                # A Path is pickled as its parts, and an absolute part overrides those before it.
                text = (
                    folder
                    if value == Path(RECORDING_FOLDER).name
                    else value.replace(RECORDING_FOLDER, folder)
                )
                pieces += [pickle.BINUNICODE, len(text.encode()).to_bytes(4, "little"), text.encode()]
            elif opcode.name != "FRAME":  # frames are optional, and their lengths would now be wrong
                pieces.append(content[start : file.tell()])
    return b"".join(pieces)


@pytest.mark.parametrize("array", ["spec", pytest.param("script", marks=pytest.mark.slow)], indirect=True)
def test_status_cancel_and_merge_understand_a_queued_array(array, cli):
    report = cli("status", ARRAY_STORE)[1]
    assert "4 tasks: 2 queued, 0 running, 2 done, 0 lost" in report
    assert (
        f"hold {count_fits(array.finished)} fits" in report and "The merge job, 2.server, is queued" in report
    )
    assert (simsweep.cancel(ARRAY_STORE), array.queue.live()) == (3, [])
    assert "0 queued, 0 running, 2 done, 2 lost" in cli("status", ARRAY_STORE)[1]
    assert cli("merge", ARRAY_STORE, ARRAY_PARTS)[0] == 0
    assert_holds_unchanged(opened(ARRAY_STORE), array.finished)


@BOTH_STUDIES
def test_the_queued_merge_job_merges_the_finished_parts(array):
    array.lose_queued_tasks()
    array.run_queue()
    assert_holds_unchanged(opened(ARRAY_STORE), array.finished)


@pytest.mark.slow
@BOTH_STUDIES
def test_the_store_of_the_merge_job_extends(array):
    array.lose_queued_tasks()
    array.run_queue()
    total = {"spec": 160, "script": 60}[array.study]
    assert_extends(ARRAY_STORE, lambda: array.call("run", ARRAY_STORE, replications=5), total)


@pytest.mark.slow
@BOTH_STUDIES
def test_submit_after_the_merge_job_sends_only_what_the_store_lacks(array):
    array.lose_queued_tasks()
    array.run_queue()
    array.submit()
    array.run_queue()
    array.assert_store_is_complete()
    array.assert_finished_fits_were_not_computed_again()


@pytest.mark.slow
@RECORDED_PYTHON
@BOTH_STUDIES
def test_submit_after_cancel_carries_on_from_the_finished_parts(array):
    simsweep.cancel(ARRAY_STORE)
    array.submit()
    array.run_queue()
    array.assert_finished_fits_were_not_computed_again()
    array.assert_store_is_complete()


@RECORDED_PYTHON
@BOTH_STUDIES
def test_submit_sends_nothing_while_the_tasks_are_queued(array):
    array.submit()
    assert len(array.queue.jobs) == 2


@pytest.mark.slow
@RECORDED_PYTHON
@BOTH_STUDIES
def test_queued_tasks_give_the_fits_of_a_local_run(array, cli):
    array.run_queue()
    assert "all done and merged" in cli("status", ARRAY_STORE)[1]
    array.assert_store_is_complete()
