"""Worker jobs through the troubles of a real site, on a made-up queue and a made-up clock."""

import subprocess
import sys
from pathlib import Path

import pytest

from simsweep import IncompleteError
from simsweep.core import system
from simsweep.execute.clusters import job_records, job_scaler
from simsweep.execute.clusters.job_scaler import JobScaler
from simsweep.execute.clusters.queues import QUEUES
from simsweep.execute.clusters.queues.queue import QueueEntry, QueueError, QueueErrorKind
from simsweep.execute.clusters.queues.slurm import Slurm

BUSY, REFUSED = QueueError("Socket timed out", QueueErrorKind.BUSY), QueueError("Invalid account")


class Site(Slurm):
    def __init__(self):
        self.jobs, self.attempts, self.told, self.now = {}, [], [], 0.0
        self.failures = {"submit": [], "accepted": [], "entries": [], "cancel": []}

    def _maybe_fail(self, step):
        if self.failures[step] and (error := self.failures[step].pop(0)):
            raise error

    def take(self, name):
        self.attempts.append(self.now)
        self._maybe_fail("submit")
        self.jobs[name] = str(len(self.attempts))
        self._maybe_fail("accepted")
        return self.jobs[name]

    def entries(self, known=()):
        self._maybe_fail("entries")
        return [QueueEntry(job, None, name, False, "PENDING") for name, job in self.jobs.items()]

    def cancel(self, jobs):
        self._maybe_fail("cancel")
        self.jobs = {name: job for name, job in self.jobs.items() if job not in jobs}

    def scaler(self):
        return JobScaler("slurm", "toy", "store.zarr", "logs", self.take, self.told.append)

    def tick(self, scaler, wanted, seconds=1, busy=None):
        for _ in range(seconds):
            scaler.adjust(wanted, busy or {})
            self.now += 1


@pytest.fixture
def site(monkeypatch):
    site = Site()
    monkeypatch.setitem(QUEUES, "slurm", site)
    monkeypatch.setattr(job_scaler, "monotonic", lambda: site.now)
    monkeypatch.setattr(job_scaler, "sleep", lambda seconds: None)
    return site


@pytest.mark.parametrize("failures", [[BUSY] * 5, [REFUSED], [None, *[REFUSED] * 5]])
def test_a_passing_failure_neither_ends_nor_shrinks_the_run(site, failures):
    site.failures["submit"] = list(failures)
    site.tick(site.scaler(), 3, seconds=40)
    assert len(site.jobs) == 3


def test_the_pauses_between_attempts_double_and_patience_has_an_end(site):
    site.failures["submit"] = [BUSY] * 100
    with pytest.raises(IncompleteError, match="Slurm is not answering: Socket timed out"):
        site.tick(site.scaler(), 3, seconds=2000)
    assert site.attempts[:5] == [0, 1, 3, 7, 15]
    assert site.now >= 900


def test_a_lasting_refusal_ends_the_run_soon_with_its_reason(site):
    site.failures["submit"] = [REFUSED] * 100
    with pytest.raises(IncompleteError, match="Slurm refused the job: Invalid account"):
        site.tick(site.scaler(), 3, seconds=5)


def test_a_job_that_was_taken_although_its_submission_failed_is_not_left_over(site):
    site.failures["accepted"] = [BUSY]
    site.tick(site.scaler(), 1, seconds=10)
    assert list(site.jobs.values()) == ["2"]


def test_a_worker_that_comes_just_as_its_job_is_cancelled_is_replaced(site):
    scaler = site.scaler()
    site.tick(scaler, 3)
    first, *others = site.jobs
    site.tick(scaler, 1, seconds=5)
    assert list(site.jobs) == [first]
    site.tick(scaler, 1, busy={first: True} | dict.fromkeys(others, False))
    site.tick(scaler, 2, seconds=5, busy={first: True})
    assert len(site.jobs) == 2
    assert not set(others) & set(site.jobs)


def test_only_idle_workers_are_spare(site):
    scaler = site.scaler()
    site.tick(scaler, 3)
    busy = dict(zip(site.jobs, [True, False, True], strict=True))
    site.tick(scaler, 1, seconds=5, busy=busy)
    assert list(site.jobs) == [name for name in busy if busy[name]]


def test_a_queue_that_cannot_be_asked_kills_no_job_but_three_deaths_end_the_run(site):
    scaler = site.scaler()
    site.failures["entries"] = [BUSY] * 5
    site.tick(scaler, 3, seconds=30)
    assert len(site.attempts) == 3
    site.jobs.clear()
    with pytest.raises(IncompleteError, match="3 jobs in a row have died"):
        site.tick(scaler, 3, seconds=30)


def test_a_failed_cancellation_is_tried_again(site):
    scaler = site.scaler()
    site.tick(scaler, 3)
    site.failures["cancel"] = [BUSY]
    site.tick(scaler, 1, seconds=10)
    assert len(site.jobs) == 1
    site.failures["cancel"] = [BUSY]
    scaler.close()
    assert (site.jobs, site.told) == ({}, [])
    assert not Path("store.zarr.jobs").exists()


@pytest.mark.parametrize("killed", [True, False])
def test_jobs_that_a_run_leaves_behind_are_listed_and_cancelled_later(site, killed):
    scaler = site.scaler()
    site.tick(scaler, 2)
    if not killed:
        site.failures["cancel"] = [BUSY] * 3
        scaler.close()
        assert "2 jobs could not be cancelled" in site.told[0]
    site.jobs["simsweep-another"] = "9"
    assert "left 2 jobs (1, 2) in the queue" in job_records.describe_left_behind("store.zarr")[0]
    assert job_records.cancel_left_behind("store.zarr", print) == 2
    assert list(site.jobs) == ["simsweep-another"]
    assert not Path("store.zarr.jobs").exists()


@pytest.mark.skipif(not system.POSIX, reason="the portable forms have no limit on open files")
def test_many_jobs_raise_the_limit_on_open_files_and_stay_within_it():
    program = """if True:
        import resource
        from simsweep.execute.clusters.worker_jobs import _max_jobs_within_file_limit
        from simsweep.execute.clusters.config import read_cluster
        resource.setrlimit(resource.RLIMIT_NOFILE, (256, 1000))
        config = read_cluster({"kind": "slurm", "max_jobs": 600})
        print(_max_jobs_within_file_limit(config, print), resource.getrlimit(resource.RLIMIT_NOFILE)[0])
    """
    out = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert "enough for 200 jobs" in out
    assert out.split()[-2:] == ["200", "1000"]
