"""One writer per store, whichever hosts have file locks, and whichever release the other run is."""

import errno
import json
import os
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress

import pytest

from simsweep import InputError
from simsweep.core import system
from simsweep.store.zarr_store import lock
from simsweep.store.zarr_store.location import Folder
from support import wait_for

with_file_locks = pytest.mark.skipif(not system.POSIX, reason="the portable forms have no file locks")

# What release 1.0.0 does on a host with file locks. It never looks at the lease.
RELEASE = """
import fcntl, json, os, sys
os.makedirs("store.zarr/status", exist_ok=True)
descriptor = os.open("store.zarr/status/run.lock", os.O_RDWR | os.O_CREAT)
fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
owner = {"host": sys.argv[1], "pid": os.getpid(), "token": "t"}
os.pwrite(descriptor, json.dumps(owner).encode().ljust(400), 0)
print(flush=True)
sys.stdin.read()
"""


@pytest.fixture
def store(monkeypatch):
    for name, seconds in {"_RENEWAL_SECONDS": 0.02, "_EXPIRY_SECONDS": 30, "_POLL_SECONDS": 0.02}.items():
        monkeypatch.setattr(lock, name, seconds)
    return Folder("store.zarr")


def take(store, host=None, file_locks=True, tell=print):
    """`file_locks` may be "local": they seem to work, but no other host sees them."""
    with pytest.MonkeyPatch.context() as patch:
        if host:
            patch.setattr(socket, "gethostname", lambda: host)
        if file_locks is not True:
            patch.setattr(lock, "lock_file", lambda descriptor: file_locks == "local")
        return lock.StoreLock(store, tell)


@contextmanager
def release_run(host):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", RELEASE, host], **pipes) as process:
        assert process.stdout.readline()
        yield


def lease(**keys):
    return json.dumps({"host": "elsewhere", "pid": 1, "token": "x", "time": 0} | keys).encode()


@pytest.mark.parametrize("first", [True, False, "local"])
@pytest.mark.parametrize("second", [True, False, "local"])
def test_hosts_that_differ_in_file_locks_keep_each_other_out(store, first, second):
    held = take(store, "one", first)
    with pytest.raises(InputError, match=rf"in use by another run \(process {os.getpid()} on one\)"):
        take(store, "two", second)
    held.check()
    assert lock.is_running(store)
    held.release()
    assert not lock.is_running(store)
    take(store, "two", second, tell=pytest.fail).release()  # at once
    assert list(store.files()) == [lock.LOCK_KEY]


@pytest.mark.parametrize("left", [lease(), b""])
def test_a_lease_that_is_not_renewed_lapses_and_its_holder_finds_out(store, left, monkeypatch):
    monkeypatch.setattr(lock, "_EXPIRY_SECONDS", 0.1)
    monkeypatch.setattr(lock, "_RENEWAL_SECONDS", 60)
    store.write(lock.LEASE_KEY, left)
    told = []
    held = take(store, tell=told.append)
    assert "is alive" in told[0]
    held.check()
    store.write(lock.LEASE_KEY, lease())
    with pytest.raises(OSError, match="taken the store over"):
        held.check()
    held.release()
    assert store.read(lock.LEASE_KEY) == lease()


@pytest.mark.parametrize("file_locks", [True, False])
def test_a_run_that_was_killed_on_this_host_costs_no_wait(store, file_locks):
    with subprocess.Popen([sys.executable, "-c", ""]) as process:
        process.wait()
    store.write(lock.LEASE_KEY, lease(host=socket.gethostname(), pid=process.pid, time=1e12))
    assert not lock.is_running(store)
    take(store, file_locks=file_locks, tell=pytest.fail).release()
    assert store.read(lock.LEASE_KEY) is None


def test_of_several_runs_that_find_one_lapsed_lease_only_one_may_write(store, monkeypatch):
    monkeypatch.setattr(lock, "_EXPIRY_SECONDS", 0.1)
    monkeypatch.setattr(lock, "lock_file", lambda descriptor: False)
    store.write(lock.LEASE_KEY, lease())
    held, together = [], threading.Barrier(4)

    def contend():
        with suppress(InputError):
            held.append(lock.StoreLock(store, lambda text: together.wait(30)))

    threads = [threading.Thread(target=contend) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    writers = 0
    for one in held:
        with suppress(OSError):
            one.check()
            writers += 1
    for one in held:
        one.release()
    assert writers == 1


def test_a_drive_without_hard_links_can_be_locked(store, monkeypatch):
    def refuse(*paths):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
    held = take(store)
    assert lock.is_running(store)
    held.release()


def test_the_lease_is_one_that_the_release_can_read_and_sees_renewed(store):
    held = take(store)
    first = json.loads(store.read(lock.LEASE_KEY))
    assert (first["host"], first["pid"]) == (socket.gethostname(), os.getpid())
    wait_for(lambda: json.loads(store.read(lock.LEASE_KEY))["time"] > first["time"], 30)
    held.release()


@with_file_locks
@pytest.mark.parametrize("file_locks", [True, False])
def test_the_release_with_its_file_lock_keeps_out_a_run_on_this_host(store, file_locks):
    with release_run(socket.gethostname()), pytest.raises(InputError, match="in use"):
        take(store, file_locks=file_locks)
    take(store, file_locks=file_locks, tell=pytest.fail).release()


@with_file_locks
def test_a_host_without_file_locks_sees_the_release_write_elsewhere(store, monkeypatch):
    with release_run("elsewhere"), pytest.raises(InputError, match="on elsewhere"):
        take(store, file_locks=False, tell=lambda text: store.write("status/c/0/0/0", b"fits"))
    assert store.read(lock.LEASE_KEY) is None
    monkeypatch.setattr(lock, "_EXPIRY_SECONDS", 0.1)
    take(store, file_locks=False).release()
    take(store, file_locks=False, tell=pytest.fail).release()  # the wait is needed only once


@with_file_locks
def test_a_run_without_file_locks_stops_writing_when_the_release_barges_in(store):
    held = take(store, file_locks=False)
    with release_run("elsewhere"), pytest.raises(OSError, match="taken the store over"):
        held.check()
    held.release()
