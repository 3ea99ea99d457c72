import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from simsweep.core import system

posix_only = pytest.mark.skipif(not system.POSIX, reason="it tests the POSIX form")


@pytest.fixture(params=["native", "portable"])
def either_form(request, monkeypatch):
    if request.param == "portable":
        monkeypatch.setattr(system, "POSIX", False)
        monkeypatch.setattr(system, "LINUX", False)


def failing_with(number):
    def fail(*arguments):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.skipif(not system.LINUX, reason="only Linux has these quotas")
@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 8),
        ({"cpu.max": "max 100"}, 8),
        ({"cpu.max": "150 100"}, 2),
        ({"cpu.max": "1600 100"}, 8),
        ({"cpu/cpu.cfs_quota_us": "300", "cpu/cpu.cfs_period_us": "100"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, 8),
    ],
)
def test_a_containers_quota_limits_the_cores(tmp_path, monkeypatch, files, expected):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(system, "Path", lambda root, name: tmp_path / name)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(8))
    assert system.usable_cores() == expected


@posix_only
def test_shared_locks_keep_out_only_a_writer_until_their_files_are_closed():
    with open("lock", "a") as writer:
        with open("lock") as one, open("lock") as other:
            assert all(system.lock_file(file.fileno(), shared=True) for file in (one, other))
            with pytest.raises(BlockingIOError):
                system.lock_file(writer.fileno())
        assert system.lock_file(writer.fileno())


@posix_only
def test_a_file_system_without_locks_is_no_error(monkeypatch):
    monkeypatch.setattr("fcntl.flock", failing_with(errno.ENOLCK))
    assert system.lock_file(0) is False


def test_syncing_passes_over_a_file_system_that_cannot_but_not_over_a_failing_disk(either_form, monkeypatch):
    Path("file").touch()
    system.sync_to_disk(".")
    monkeypatch.setattr(os, "fsync", failing_with(errno.EINVAL))
    system.sync_to_disk("file")
    monkeypatch.setattr(os, "fsync", failing_with(errno.EIO))
    with pytest.raises(OSError):
        system.sync_to_disk("file")


@posix_only
@pytest.mark.parametrize(
    ("wanted", "allowed", "set_to"), [(50, 50, []), (150, 150, [150]), (900, 200, [200])]
)
def test_the_limit_on_open_files_rises_up_to_the_hard_one(monkeypatch, wanted, allowed, set_to):
    soft_limits = []
    with monkeypatch.context() as patch:
        patch.setattr("resource.getrlimit", lambda kind: (100, 200))
        patch.setattr("resource.setrlimit", lambda kind, limits: soft_limits.append(limits[0]))
        assert (system.raise_open_file_limit(wanted), soft_limits) == (allowed, set_to)


def test_the_portable_forms_claim_nothing_that_windows_lacks(monkeypatch):
    monkeypatch.setattr(system, "POSIX", False)
    assert system.signals_named("SIGHUP", "SIGTERM") == [signal.SIGTERM]
    assert (system.lock_file(0), system.user_id()) == (False, None)


@posix_only
def test_an_exit_is_described_by_its_status_or_its_signal():
    assert [system.describe_exit(code) for code in (0, -15, -9, -999)] == [
        "exited with status 0",
        "was killed by SIGTERM",
        "was killed by SIGKILL, as happens when memory runs out",
        "was killed by signal 999",
    ]


def test_killing_a_process_also_kills_its_child(either_form):
    child = "import time; print(flush=True); time.sleep(60)"
    parent = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {child!r}])"
    options = system.detached_process_options()
    process = subprocess.Popen([sys.executable, "-c", parent], stdout=subprocess.PIPE, **options)
    process.stdout.readline()
    system.kill_with_children(process.pid)
    process.communicate(timeout=30)  # the pipe ends only when both have gone


def test_a_shared_temporary_file_can_be_opened_by_its_path_until_the_block_ends(either_form):
    with system.shared_temporary_file(4) as (file, path):
        file.write(b"ab")
        file.flush()
        assert Path(path).read_bytes() == b"ab\0\0"
    assert not os.path.exists(path)
