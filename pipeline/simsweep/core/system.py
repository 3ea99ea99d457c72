"""Everything that differs between Linux, macOS and Windows, each with a form that works on all three.

With SIMSWEEP_PORTABLE=1 in the environment, the portable forms are used everywhere, so that Linux can test
them.
"""

import errno
import math
import os
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

POSIX = os.name == "posix" and not os.environ.get("SIMSWEEP_PORTABLE")
LINUX = POSIX and sys.platform == "linux"


def usable_cores() -> int:
    """Return the number of cores that this process may use, within its affinity and its container's quota."""
    if not LINUX:
        return os.cpu_count() or 1
    cores = len(os.sched_getaffinity(0))
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # "max" and -1 mean that there is no quota
            quota, period = " ".join(Path("/sys/fs/cgroup", file).read_text() for file in files).split()
            if int(quota) > 0:
                return min(cores, math.ceil(int(quota) / int(period)))
    return cores


def lock_file(descriptor: int, *, shared: bool = False, wait: bool = False) -> bool:
    """Lock an open file until it is closed or its process dies.

    Returns False where the system or the file system has no such locks. Without ``wait``, raises
    BlockingIOError if another process holds the lock.
    """
    if not POSIX:
        return False
    import fcntl

    try:
        fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | (0 if wait else fcntl.LOCK_NB))
    except OSError as error:
        if error.errno in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
            return False
        raise
    return True


def user_id() -> int | None:
    """Return the number of this process's user, or None where files have no numeric owner."""
    return os.getuid() if POSIX else None


def sync_to_disk(path: str | os.PathLike[str]) -> None:
    """Make a file's content, or a folder's list of files, survive a power cut."""
    is_folder = os.path.isdir(path)
    if is_folder and not POSIX:  # Windows cannot open a folder, and journals its renames
        return
    descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network file systems cannot
            raise
    finally:
        os.close(descriptor)


def raise_open_file_limit(wanted: int) -> int:
    """Allow this process ``wanted`` open files, or as many as it may have. Returns that number."""
    if not POSIX:
        return wanted
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= wanted:
        return wanted
    allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
    except (OSError, ValueError):
        return soft
    return allowed


def signals_named(*names: str) -> list[signal.Signals]:
    """Return the named signals that this system has. Windows has only SIGINT and SIGTERM."""
    return [signal.Signals[name] for name in names if POSIX or name in ("SIGINT", "SIGTERM")]


def describe_exit(code: int) -> str:
    """Say how a process with this exit code ended, in words that follow "the process"."""
    if code >= 0:
        return f"exited with status {code}"
    name = next((known.name for known in signal.Signals if known == -code), f"signal {-code}")
    return f"was killed by {name}" + (", as happens when memory runs out" if name == "SIGKILL" else "")


def detached_process_options() -> dict[str, Any]:
    """Return the arguments of `Popen` for a process that Ctrl-C does not reach."""
    return {"creationflags": 0x200} if os.name == "nt" else {"start_new_session": True}  # a new process group


def kill_with_children(pid: int) -> None:
    """Kill a process that was started with `detached_process_options`, and any programs that it started."""
    if POSIX:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)
        return
    import psutil

    with suppress(psutil.Error):
        process = psutil.Process(pid)
        for member in [*process.children(recursive=True), process]:
            with suppress(psutil.Error):
                member.kill()


def die_with_parent(parent: int) -> None:
    """Have this process killed soon after its parent, the process of this id, has ended."""

    def parent_is_alive() -> bool:
        if POSIX:
            return os.getppid() == parent
        import psutil

        with suppress(psutil.NoSuchProcess):
            return psutil.Process(parent).status() != psutil.STATUS_ZOMBIE
        return False

    def watch() -> None:
        time.sleep(0.5)
        while parent_is_alive():
            time.sleep(0.5)
        kill_with_children(os.getpid())

    threading.Thread(target=watch, daemon=True).start()
    signal_on_parents_death()  # this also ends a fit that never lets the watcher run


def signal_on_parents_death() -> None:
    """Have the kernel kill this process when the thread that started it ends, where it can."""
    if LINUX:
        import ctypes

        ctypes.CDLL(None).prctl(1, signal.SIGKILL)  # PR_SET_PDEATHSIG


@contextmanager
def shared_temporary_file(size: int) -> Iterator[tuple[IO[bytes], str]]:
    """Yield an open file of ``size`` zero bytes, and the path by which a child can open it meanwhile."""
    if LINUX and hasattr(os, "memfd_create") and os.path.isdir("/proc/self/fd"):
        with open(os.memfd_create("simsweep"), "r+b") as file:  # in memory, since the disk may be full
            file.truncate(size)
            yield file, f"/proc/{os.readlink('/proc/self')}/fd/{file.fileno()}"
        return
    descriptor, path = tempfile.mkstemp(prefix="simsweep-")
    try:
        with open(descriptor, "r+b") as file:
            file.truncate(size)
            yield file, path
    finally:
        with suppress(OSError):
            os.unlink(path)
