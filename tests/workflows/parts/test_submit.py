"""`submit`, `status` and `cancel`, on stand-ins for PBS and LSF. tests/services has real Slurm and SGE."""

import importlib.util
import os
import re
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest
from mock_queues import MockQueue

import simsweep
from simsweep.core.batch import BatchOutcome
from simsweep.execute.batches import FitCosts
from simsweep.execute.clusters.arrays import sending
from simsweep.execute.clusters.arrays.record import StudySplit
from simsweep.workflows import array_job
from simsweep.workflows.parts import splitting
from simsweep.workflows.running.preview import Pilot
from support import assert_same_fits, calls, run, spec_file, toy, write

pytestmark = pytest.mark.skipif(os.name != "posix", reason="batch systems run shell scripts")
STORE = "results/toy.zarr"


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Sets up a batch system, and a study whose pilot finds so many seconds per fit."""

    def make(kind="pbs", limit=1000, seconds=0.001, **keys):
        def pilot(plan):
            costs = FitCosts(len(plan.study.scenarios))
            costs.record(BatchOutcome(1, [], [(0, 1, seconds)]))
            costs.fits_left = plan.pending_counts.fits.sum(axis=1)
            return Pilot(costs, BatchOutcome())

        if seconds:
            monkeypatch.setattr(splitting, "run_pilot", pilot)
        monkeypatch.setattr(sending, "sleep", lambda seconds: None)
        spec_file(toy())
        spec_file({"kind": kind, **keys}, "cluster.yaml")
        return MockQueue(kind, tmp_path / "bin", monkeypatch, limit) if kind in ("pbs", "lsf") else None

    return make


def parts_of(job):
    """As the job's own script works them out."""
    script = re.sub(r"(?m)^exec .* --part=", "echo ", job["script"])
    found = []
    for index in job["tasks"]:
        variables = dict.fromkeys(("PBS_ARRAY_INDEX", "LSB_JOBINDEX"), index)
        found.append(int(subprocess.check_output(["bash", "-c", script], env=os.environ | variables)))
    return found


@pytest.mark.parametrize("kind", ["pbs", pytest.param("lsf", marks=pytest.mark.slow)])
def test_tasks_compute_the_study_as_it_was_submitted(kind, site, cli):
    queue = site(kind, seconds=None, tasks=2, setup="cd /")
    expected = run("study.yaml", "local.zarr")
    assert cli("submit", "study.yaml")[0] == 0
    write("own.py", "raise RuntimeError('half edited')")
    write("random.py", "raise RuntimeError('not the library')")
    write("study.yaml", "name: toy\nseed: 8")
    assert "2 queued, 0 running, 0 done, 0 lost" in cli("status", "study.yaml")[1]
    assert queue.run_all() == [0, 0, 0]
    assert_same_fits(expected, simsweep.open(STORE).load())
    assert "all done and merged" in cli("status", STORE)[1]


@pytest.mark.parametrize("kind", ["pbs", "lsf"])
def test_arrays_keep_within_the_sites_limit_and_the_cap(kind, site):
    queue = site(kind, limit=3, max_jobs=2)
    assert len(simsweep.submit("study.yaml", tasks=7)) == 4
    *arrays, merge = queue.jobs
    assert [parts_of(job) for job in arrays] == [[1, 2, 3], [4, 5, 6], [7]]
    assert [(job["at_once"], job["after"]) for job in arrays] == [(2, []), (2, [1]), (1, [1, 2])]
    assert (merge["after"], "--merge" in merge["script"]) == ([1, 2, 3], True)


@pytest.mark.parametrize("kind", ["pbs", "lsf"])
def test_a_second_submit_sends_only_what_is_lost(kind, site, cli):
    queue = site(kind, tasks=6)
    simsweep.submit("study.yaml")
    assert simsweep.submit("study.yaml") == []
    for index, state in {1: "ended", 2: "running", 4: "ended", 5: "ended"}.items():
        queue.set_state(queue.jobs[0], index, state)
    StudySplit.read(STORE).folder.part(4).write_text("cut off")
    write("simsweep-logs/1_1.log", "Out of memory")
    report = cli("status", STORE)[1]
    assert re.search(r"(?s)2 queued, 1 running, 0 done, 3 lost.*parts 1, 4-5.*Damaged.*Out of memory", report)
    simsweep.submit("study.yaml")
    again, merge = queue.jobs[2:]
    assert (parts_of(again), again["after"], sorted(merge["after"])) == ([1, 4, 5], [], [1, 2, 3])
    assert not StudySplit.read(STORE).folder.part(4).exists()
    assert "5 queued, 1 running, 0 done, 0 lost" in cli("status", STORE)[1]
    assert (simsweep.cancel("study.yaml"), queue.live()) == (8, [])
    assert simsweep.cancel(STORE) == 0


def test_nothing_is_sent_while_the_queue_is_silent_or_holds_another_version(site, cli):
    queue = site(tasks=2)
    simsweep.submit("study.yaml")
    queue.fail("qselect", "cannot connect to server", times=2)
    assert cli("submit", "study.yaml")[0] == 1
    assert "cannot be asked" in cli("status", STORE)[1]
    spec_file(toy(description="Only words."))
    assert cli("submit", "study.yaml")[0] == 0
    write("own.py", Path("own.py").read_text().replace("data.mean()", "data.max()"))
    status, _, err = cli("submit", "study.yaml")
    assert (status, "another version" in err, len(queue.jobs)) == (2, True, 2)
    first = StudySplit.read(STORE).folder
    simsweep.cancel(STORE)
    simsweep.submit("study.yaml")
    assert StudySplit.read(STORE).folder != first


@pytest.mark.parametrize("was_taken", [True, False])
def test_a_submission_without_an_answer_ends_up_in_the_queue_once(site, was_taken):
    queue = site(tasks=2)
    queue.fail("qsub", "qsub: cannot connect to server", times=2, after_acting=was_taken)
    simsweep.submit("study.yaml")
    assert [(len(job["tasks"]), job["after"]) for job in queue.jobs] == [(2, []), (1, [1])]


def test_after_a_refusal_half_way_the_next_submit_sends_the_rest(site, cli):
    queue = site("lsf", limit=2, tasks=4)
    queue.fail("bsub", "User <me>: Pending job threshold reached", skip=1)
    status, _, err = cli("submit", "study.yaml")
    assert (status, "threshold reached" in err, "It took 2 tasks" in err) == (1, True, True)
    simsweep.submit("study.yaml")
    assert [parts_of(job) for job in queue.jobs[:-1]] == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("seconds", "replications", "tasks"),
    [(0.001, 6, 1), (1, 100, 10), (100, 100, 45), (10_000, 2, 8)],  # 45 is 80,000 s at 1,800 s per task
)
def test_the_number_of_tasks_follows_the_cost(site, seconds, replications, tasks, cli):
    site("pbs", seconds=seconds)
    assert f"--parts={tasks} " in cli("submit", "study.yaml", "--replications", replications, "--dry-run")[1]


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("slurm", ["--array=1-5%2", "--mem=8192M", "-t 01:30:00", "--dependency=afterany:JOB_OF_PART_1"]),
        ("sge", ["-t 1-5", "-tc 2", "-pe smp 4", "-l h_vmem=2048M", "-hold_jid JOB_OF_PART_1"]),
        ("pbs", ["-J 1-5", "-W max_run_subjobs=2", "-l select=1:ncpus=4:mem=8192MB", "-l walltime=01:30:00"]),
        ("lsf", ["-n 4", "-M 8192MB", "-W 01:30", '-w "ended(JOB_OF_PART_1)"']),
    ],
)
def test_a_dry_run_needs_no_extra_writes_nothing_and_keeps_text_as_text(kind, lines, site, cli, monkeypatch):
    site(kind, cores=4, memory="8GiB", walltime="90m", max_jobs=2, array_limit=5, python="/my env/py$thon")
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name, *a: None if "jobq" in name else find(name, *a)
    )
    spec_file(toy(name="a; rm `x` $(y)'"))
    before = set(Path().rglob("*"))
    status, out, _ = cli("submit", "study.yaml", "--tasks", 5, "--dry-run")
    assert (status, set(Path().rglob("*"))) == (0, before)
    assert set(lines) <= {line.partition(" ")[2] for line in out.splitlines() if line.startswith("#")}
    words = shlex.split(out.strip().splitlines()[-1])
    assert {"/my env/py$thon", "--store=results/a; rm `x` $(y)'.zarr"} <= set(words)
    subprocess.run(["bash", "-n"], input=out, text=True, check=True)


@pytest.mark.parametrize(
    ("cluster", "more", "message"),
    [
        ("kind: local", [], "needs a batch system"),
        ("kind: sge", ["--tasks", 0], "tasks: 0 is not allowed"),
        ("kind: lsf", [], "there is no `bsub` here"),
        ("kind: pbs", ["--out", "own.py"], "not a simsweep store"),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing(cluster, more, message, site, cli):
    queue = site()
    write("cluster.yaml", cluster)
    status, _, err = cli("submit", "study.yaml", *more)
    assert (status, message in err, queue.jobs, list(Path().rglob("*.jobs"))) == (2, True, [], [])


def test_a_merge_job_whose_tasks_all_failed_says_so(capsys):
    assert array_job.main(["--store=s.zarr", "--folder=parts", "--parts=3", "--merge"]) == 1
    assert "nothing to merge" in capsys.readouterr().err


@pytest.mark.slow
def test_a_damaged_part_and_a_failed_merge_cost_only_themselves(site, cli):
    queue = site(tasks=2)
    simsweep.submit("study.yaml")
    array, merge = queue.jobs
    assert [queue.run(array, index) for index in (1, 2)] == [0, 0]
    queue.set_state(merge, 0, "ended")
    assert "No merge job is in the queue" in cli("status", STORE)[1]
    path = StudySplit.read(STORE).folder.part(2)
    content = path.read_bytes()
    path.write_bytes(content[:-20] + bytes(255 - byte for byte in content[-20:]))
    assert len(simsweep.submit("study.yaml")) == 1
    assert queue.run_all() == [0]
    assert int((simsweep.open(STORE)["status"] > 0).sum()) == 24
    simsweep.submit("study.yaml")
    assert parts_of(queue.live()[0]) == [2]
    assert queue.run_all() == [0, 0]
    assert_same_fits(run("study.yaml", "local.zarr"), simsweep.open(STORE).load())


@pytest.mark.slow
def test_the_lost_fits_of_a_damaged_store_are_submitted_again(site):
    queue, expected = site(tasks=1), run("study.yaml", STORE)
    os.remove(f"{STORE}/estimate/c/0/1/0/0")
    simsweep.submit("study.yaml")
    assert int((simsweep.open(STORE)["status"] > 0).sum()) == 24
    assert queue.run_all() == [0, 0]
    assert_same_fits(expected, simsweep.open(STORE))


@pytest.mark.slow
def test_a_store_is_extended_by_what_it_lacks_and_a_change_is_settled_before_submitting(site, cli):
    queue = site(tasks=2)
    run("study.yaml", STORE, replications=200)
    assert simsweep.submit("study.yaml", replications=200) == []
    write("own.py", Path("own.py").read_text().replace("data.mean()", "np.mean(data)"))  # harmless
    simsweep.submit("study.yaml", replications=250)
    calls()
    assert queue.run_all() == [0, 0, 0]
    assert 200 <= calls()["mean"] < 500  # a few are repeated as checks
    assert_same_fits(run("study.yaml", "local.zarr", replications=250), simsweep.open(STORE).load())

    write("own.py", Path("own.py").read_text().replace("np.mean(data)", "data.max()"))
    assert (cli("submit", "study.yaml")[0], queue.live()) == (2, [])
    assert cli("submit", "study.yaml", "--on-change", "recompute")[0] == 0
    assert queue.run_all() == [0, 0, 0]
    assert_same_fits(run("study.yaml", "other.zarr"), simsweep.open(STORE).load())


@pytest.mark.slow
def test_a_study_from_a_script_is_submitted_with_its_target_precision(site):
    queue = site(tasks=2)
    shift = np.array([0.25])
    study = simsweep.Study(
        name="toy",
        seed=3,
        precision={"mcse": {"bias": 0.03}, "min_replications": 50, "max_replications": 2000},
        scenarios=[{"model": lambda rng, n, mu: rng.normal(mu, 1, n), "grid": {"n": [3, 30], "mu": 0}}],
        estimators={"shifted": lambda data: {"mu": data.mean() + shift[0]}},
    )
    simsweep.submit(study)
    assert queue.run_all() == [0, 0, 0]
    local, merged = run(study, "local.zarr"), simsweep.open(STORE)
    assert local["planned"].values.tolist() == merged["planned"].values.tolist()
    assert str(simsweep.table(local)) == str(simsweep.table(merged))
