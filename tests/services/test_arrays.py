"""`submit` from start to table on real schedulers. Each allows three tasks per array here."""

import re
import subprocess
from pathlib import Path

import pytest

import simsweep
from simsweep.execute.clusters.queues import QUEUES
from simsweep.store.parts.file import part_progress
from support import FUNCTIONS, assert_same_fits, calls, run, spec_file, toy, wait_for, write

pytestmark = pytest.mark.services
STORE = "results/toy.zarr"
PATIENCE = 240

# While the file `gate` exists, a fit process dawdles for a few fits and then waits. So a task cannot end
# before the test has killed it, however slow or fast the machine is.
GATED = """
    import itertools, os, time
    from own import log

    counter = itertools.count()

    def gated(data):
        log("gated")
        if os.path.exists("gate"):
            time.sleep(0.1)
            while next(counter) > 150 and os.path.exists("gate"):
                time.sleep(0.1)
        return {"mu": data.mean()}
"""


@pytest.fixture(params=["slurm", "sge"])
def kind(request, tmp_path, monkeypatch):
    request.getfixturevalue(request.param)
    (tmp_path / "my $study's folder").mkdir()
    monkeypatch.chdir(tmp_path / "my $study's folder")
    return request.param


def cluster_file(kind, **keys):
    setup = [f"export CALLS={Path.cwd().parent / 'calls.log'}", "cd /"]
    keys = {"kind": kind, "memory": "3GB", "walltime": "10m", "setup": setup, "logs": "job logs"} | keys
    spec_file(keys, "cluster.yaml")


def wait_until_the_queue_is_empty(kind):
    wait_for(lambda: not QUEUES[kind].entries(), PATIENCE)


def saved_fits(part):
    path = Path(f"{STORE}.jobs/parts-1/{part}.part")
    return part_progress(path).done if path.exists() else 0


def test_a_study_comes_through_a_killed_task_and_an_edit(kind, cli, monkeypatch):
    monkeypatch.setenv("SQUEUE_PARTITION", "another")
    monkeypatch.setenv("SBATCH_EXPORT", "NONE")
    write("gated.py", GATED)
    spec_file(toy(replications=200, estimators={"gated": "gated.py:gated", "jitter": "own.py:jitter"}))
    cluster_file(kind, tasks=4, max_jobs=2)
    gate = write("gate", "")
    status, _, err = cli("submit", "study.yaml")
    assert status == 0, err
    monkeypatch.delenv("SQUEUE_PARTITION")
    queued = QUEUES[kind].entries()
    assert (len(queued), len({entry.job for entry in queued})) == (5, 3)  # arrays of 3 and 1, and the merge
    assert cli("submit", "study.yaml")[0] == 0
    assert {entry.job for entry in QUEUES[kind].entries()} == {entry.job for entry in queued}

    write("own.py", "raise RuntimeError('half edited')")
    wait_for(lambda: saved_fits(1) and saved_fits(2), PATIENCE)
    assert "2 queued, 2 running, 0 done, 0 lost" in cli("status", STORE)[1]
    array = next(entry.job for entry in queued if entry.task)
    kill = (
        ["scancel", "--full", "--signal=KILL", f"{array}_1"]
        if kind == "slurm"
        else ["qdel", array, "-t", "1"]
    )
    subprocess.run(kill, check=True)
    wait_for(lambda: "1 lost" in cli("status", STORE)[1], PATIENCE)
    gate.unlink()
    wait_until_the_queue_is_empty(kind)
    report = cli("status", STORE)[1]
    assert "0 queued, 0 running, 3 done, 1 lost" in report
    assert "Lost: part 1." in report
    missing = int((simsweep.open(STORE)["status"].sel(estimator="gated") == 0).sum())
    assert 0 < missing < 200  # the merge job took what the killed task had saved

    write("own.py", FUNCTIONS)
    calls()
    assert cli("submit", "study.yaml")[0] == 0
    wait_until_the_queue_is_empty(kind)
    assert missing <= calls()["gated"] < missing + 200  # a few fits are checked, but no other part is redone
    assert "all done and merged" in cli("status", STORE)[1]
    assert_same_fits(run("study.yaml", "local.zarr"), simsweep.open(STORE).load())
    assert cli("table", STORE)[1] == cli("table", "local.zarr")[1]
    assert "is complete" in cli("submit", "study.yaml")[2]
    assert not QUEUES[kind].entries()


def test_a_refusal_keeps_its_reason_and_held_jobs_can_be_cancelled(kind, cli):
    spec_file(toy())
    cluster_file(kind, queue="nowhere")
    status, _, err = cli("submit", "study.yaml")
    assert status == 1
    assert re.search('invalid partition specified: nowhere|unknown queue "nowhere"\\.', err)
    cluster_file(kind, directives="--hold" if kind == "slurm" else "-h")
    assert cli("submit", "study.yaml", "--tasks", 2)[0] == 0
    assert re.search("(?s)2 queued.*(JobHeldUser|hqw)", cli("status", "study.yaml")[1])
    assert "Cancelled 2 tasks" in cli("cancel", "study.yaml")[2]
    wait_until_the_queue_is_empty(kind)
