"""The commands of the batch systems: what they are given, and how their answers are read."""

import os
import subprocess

import pytest
from mock_queues import MockQueue

from simsweep.execute.clusters.queues import QUEUES
from simsweep.execute.clusters.queues.queue import (
    JobRequest,
    QueueEntry,
    QueueError,
    QueueErrorKind,
    log_tail,
)
from support import write

BUSY, FULL, REFUSED = QueueErrorKind.BUSY, QueueErrorKind.FULL, QueueErrorKind.REFUSED
pytestmark = pytest.mark.skipif(os.name != "posix", reason="the stand-ins are shell scripts")


@pytest.fixture
def answer(monkeypatch):
    """Set what every command answers. Returns the list of the calls."""

    def set_answer(out="", err="", status=0):
        calls = []

        def run(command, **options):
            calls.append((command, options["env"]))
            return subprocess.CompletedProcess(command, status, out, err)

        monkeypatch.setattr(subprocess, "run", run)
        return calls

    return set_answer


def script(kind, name, **keys):
    request = JobRequest(name, None, None, 1, 100, 60, "logs", [], **keys)
    return "\n".join(["#!/bin/bash", *QUEUES[kind].header(request), "true"])


@pytest.mark.parametrize(
    ("kind", "out", "job"),
    [
        ("slurm", "Submitted batch job 12\n", "12"),
        ("slurm", "You have used 80 of 100 hours.\nSubmitted batch job 12\n", "12"),
        ("slurm", "Submitted batch job 12 on cluster serial\n", "12;serial"),
        ("slurm", "12\n", "12"),
        ("sge", 'Your job 12 ("a1") has been submitted\n', "12"),
        ("sge", 'Your job-array 12.1-3:1 ("a1") has been submitted\n', "12"),
        ("sge", "12.1-3:1\n", "12"),
        ("pbs", "12[].head-1.example\n", "12[].head-1.example"),
        ("lsf", "Memory is 2048 MB\nJob <12> is submitted to queue <q1>.\n", "12"),
    ],
)
def test_the_id_is_read_from_the_answer(kind, out, job, answer):
    answer(out)
    assert QUEUES[kind].submit("") == job


@pytest.mark.parametrize(
    ("kind", "err", "error_kind"),
    [
        ("slurm", "sbatch: error: Batch job submission failed: Invalid partition name specified", REFUSED),
        (
            "slurm",
            "sbatch: error: Requested time limit is invalid (missing or exceeds some limit)",
            REFUSED,
        ),
        ("slurm", "sbatch: error: Batch job submission failed: Socket timed out on send/recv", BUSY),
        ("slurm", "sbatch: error: Unable to contact slurm controller (connect failure)", BUSY),
        ("slurm", "sbatch: error: QOSMaxSubmitJobPerUserLimit", FULL),
        ("sge", "error: commlib error: got select error (Connection refused)", BUSY),
        ("pbs", "qsub: would exceed complex's per-user limit of jobs in 'Q' state", FULL),
        ("lsf", "LSF daemon (LIM) not responding ... still trying", BUSY),
        ("lsf", "long: No such queue. Job not submitted", REFUSED),
    ],
)
def test_a_refusal_is_told_from_a_busy_controller_and_keeps_its_reason(kind, err, error_kind, answer):
    answer(err=err + "\n", status=1)
    with pytest.raises(QueueError) as raised:
        QUEUES[kind].submit("")
    assert (raised.value.kind, str(raised.value)) == (error_kind, err)


def test_sges_reason_is_one_clean_line(answer):
    reason = 'Unable to run job: Job was rejected because job requests unknown queue "no"'
    answer(err=f"{reason}\nExiting.\n", status=1)
    with pytest.raises(QueueError) as raised:
        QUEUES["sge"].submit("")
    assert str(raised.value) == reason


def test_the_users_variables_cannot_override_a_script_or_hide_a_job(answer, monkeypatch):
    names = (
        "SQUEUE_PARTITION SCANCEL_STATE SBATCH_EXPORT SBATCH_WAIT SBATCH_PARTITION SBATCH_ACCOUNT SBATCH_GRES"
    )
    for name in names.split():
        monkeypatch.setenv(name, "other")
    calls = answer("Submitted batch job 1")
    slurm = QUEUES["slurm"]
    slurm.submit("#SBATCH -p long\n#SBATCH --gres=none")
    slurm.entries()
    slurm.cancel(["1"])
    kept = [set(names.split()) & set(environment) for _, environment in calls]
    assert kept[0] == {"SBATCH_ACCOUNT"}
    assert not {"SQUEUE_PARTITION", "SCANCEL_STATE"} & (kept[1] | kept[2])


def test_a_slurm_job_on_another_cluster_is_looked_for_there(answer):
    calls = answer("CLUSTER: serial\n12|2|PENDING|Priority|a|b\n")
    assert QUEUES["slurm"].entries(["12;serial"]) == [
        QueueEntry("12;serial", 2, "a|b", False, "PENDING (Priority)")
    ]
    QUEUES["slurm"].cancel(["12;serial"])
    assert "--clusters=serial" in calls[0][0]
    assert calls[1][0] == ["scancel", "--clusters=serial", "12"]


@pytest.mark.parametrize("kind", QUEUES)
def test_a_queue_that_does_not_answer_is_not_taken_for_an_empty_one(kind, answer):
    answer(err="Connection refused", status=1)
    with pytest.raises(QueueError):
        QUEUES[kind].entries()


@pytest.mark.parametrize(
    ("kind", "reason"),
    [
        ("pbs", "Q (Not Running: Insufficient amount of resource: ncpus)"),
        ("lsf", "PEND (Job slot limit reached: 2 hosts)"),
    ],
)
def test_jobs_are_submitted_listed_and_cancelled(kind, reason, tmp_path, monkeypatch):
    mock, queue = MockQueue(kind, tmp_path / "bin", monkeypatch, array_limit=7), QUEUES[kind]
    monkeypatch.setenv("BSUB_QUIET", "1")
    assert (queue.entries(), queue.array_limit()) == ([], 7)
    array = queue.submit(script(kind, "many", tasks=3, at_once=2))
    single = queue.submit(script(kind, "one", after=[array]))
    assert [(job["at_once"], job["after"]) for job in mock.jobs] == [(2, []), (1, [1])]
    mock.set_state(mock.jobs[0], 1, "ended")
    mock.set_state(mock.jobs[0], 2, "running")
    entries = queue.entries([array, single])
    assert [entry[:4] for entry in entries] == [
        (array, 2, "many", True),
        (array, 3, "many", False),
        (single, None, "one", False),
    ]
    assert queue.describe_state(entries[1]) == reason
    mock.fail(queue.cancel_command, "Unauthorized Request")
    with pytest.raises(QueueError, match="Unauthorized"):
        queue.cancel([single])
    queue.cancel([single])
    queue.cancel([single, array])  # one of them has ended already
    assert not mock.live()


@pytest.mark.parametrize("name", ["12_3.log", "simsweep-a.o12.3", "12[3].server.OU"])
def test_a_tasks_log_is_found_among_the_others(name):
    write(f"logs/{name}", "first\nlast\n")
    for other in (name.replace("3", "31"), name.replace("12", "112"), "3_12.log"):
        write(f"logs/{other}", "another's")
    assert log_tail("logs", "12[].server", 3, lines=1) == "  last"
