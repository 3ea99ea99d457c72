"""A store as a dictionary of its files' contents, and ways to stop a run between two of its writes."""

import os
import shutil
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

KILLED_RUN = """
import os, signal, sys
import simsweep

def kill_at_a_write(event, arguments, writes=[]):
    if event == "os.rename" and STORE in os.fspath(arguments[1]):
        writes.append(arguments[1])
        if len(writes) == WRITE:
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

sys.addaudithook(kill_at_a_write)
simsweep.run(SPEC, STORE, workers=1, progress=False, keep_going=True, on_change="recompute")
"""


def read_files(store):
    """The files of a store, without the lease of its writer."""
    files = {}
    for path in sorted(Path(store).rglob("*")):
        name = path.relative_to(store).as_posix()
        if path.is_file() and "lock" not in name and "lease" not in name:
            files[name] = path.read_bytes()
    return files


def write_files(store, files):
    shutil.rmtree(store, ignore_errors=True)
    for name, content in files.items():
        Path(store, name).parent.mkdir(parents=True, exist_ok=True)
        Path(store, name).write_bytes(content)


@contextmanager
def states_between_writes(store):
    """Collect each state in which a kill could leave the store. A write ends by renaming a file."""
    states, one_at_a_time, replace = [], threading.Lock(), os.replace

    def replace_and_record(source, target, **options):
        with one_at_a_time:
            replace(source, target, **options)
            if store in os.fspath(target):
                states.append(read_files(store))

    with mock.patch("os.replace", replace_and_record):
        yield states


def run_and_kill(spec, store, write):
    """Run in another process, which is killed just before it completes that write. Say whether it was."""
    script = f"SPEC, STORE, WRITE = {spec!r}, {store!r}, {write}\n{KILLED_RUN}"
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=300)
    assert "Traceback" not in ended.stderr, ended.stderr
    return ended.returncode != 0
