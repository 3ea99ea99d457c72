"""One writer per store. Two would silently lose each other's fits.

Hosts that share a store may differ in whether they have file locks, and one host may not see another's.
So every writer holds a lease: a small file that it renews every few seconds, and checks before each write.
Where it can, it also locks a file. A file lock ends with its process, so it shows at once whether a run is
alive, while a lease must be watched for some seconds.

Release 1.0 of simsweep took only one of the two: the file lock where it could, and otherwise the lease.
Holding both keeps such a run out either way. Where this host cannot see the file lock of a 1.0 run, it can
still read the host and process that the run wrote into the lock file.
"""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass, replace
from typing import BinaryIO

import psutil

from simsweep.core.errors import InputError
from simsweep.core.system import lock_file
from simsweep.store.zarr_store.location import Folder, Location

# Both files lie inside an array's folder, where zarr does not mistake them for members of the group.
LOCK_KEY, LEASE_KEY = "status/run.lock", "status/run.lease"
_RENEWAL_SECONDS = 3.0
_EXPIRY_SECONDS = 20.0  # a lease that is not renewed for this long has lapsed
_POLL_SECONDS = 0.25
_LOCK_FILE_BYTES = 400  # the lock file is overwritten in place, padded to this length as in release 1.0


@dataclass(frozen=True)
class _LockHolder:
    """The run that holds a store, as it describes itself in the lease and in the lock file."""

    host: str
    pid: int
    #: A random id of the run, by which it recognizes its own lease.
    token: str
    #: When the lease was last renewed, by the holder's clock.
    time: float = 0.0
    #: Whether the run holds the file lock beside the lease. None marks a run of release 1.0.
    has_file_lock: bool | None = None
    #: Whether the run keeps the record of checksums up to date. Releases 1.0 and 1.1 do not.
    keeps_checksums: bool = False

    def is_on_this_host(self) -> bool:
        return self.host == socket.gethostname()

    def is_dead(self) -> bool:
        """Whether the process is known to have ended. That cannot be known of one on another host."""
        if not self.is_on_this_host():
            return False
        try:
            return psutil.Process(self.pid).status() == psutil.STATUS_ZOMBIE
        except psutil.Error as error:
            return isinstance(error, psutil.NoSuchProcess)

    def encode(self) -> bytes:
        return json.dumps(asdict(self)).encode()


def _decode_holder(content: bytes | None) -> _LockHolder | None:
    try:
        keys = json.loads(content or b"")
        return _LockHolder(
            keys["host"],
            keys["pid"],
            keys["token"],
            keys.get("time", 0.0),
            keys.get("has_file_lock"),
            keys.get("keeps_checksums", False),
        )
    except (ValueError, KeyError, TypeError):
        return None


class StoreLock:
    """The right to write a store, held from construction until `release`.

    Raises InputError if another run has it. ``tell`` shows the user a message, before a wait for another run.
    """

    def __init__(self, location: Location, tell: Callable[[str], None]) -> None:
        self._location, self._tell = location, tell
        self._released = threading.Event()
        self._previous_holder: _LockHolder | None = None  # whom the lock file named before this run
        with ExitStack() as stack:
            file, locked = None, False
            if isinstance(location, Folder):
                file = stack.enter_context(_open_lock_file(location))
                locked = self._take_file_lock(file)
            self._me = _LockHolder(
                socket.gethostname(), os.getpid(), uuid.uuid4().hex, time.time(), locked, keeps_checksums=True
            )
            self._take_lease()
            stack.callback(self._give_up_lease)
            renewer = threading.Thread(target=self._keep_renewing_lease, daemon=True)
            renewer.start()
            stack.callback(renewer.join)
            stack.callback(self._released.set)
            if file:
                self._write_holder_to_lock_file(file)
            self._held = stack.pop_all()

    def check(self) -> None:
        """Raise OSError if another run has taken the store over. Call this before each write.

        A run that was suspended may have lost its lease, and a run of release 1.0 may have ignored it.
        """
        named = self._holder_in_lock_file()
        taken_by_release_1_0 = (
            named is not None and named.has_file_lock is None and named != self._previous_holder
        )
        if taken_by_release_1_0 or not self._has_lease():
            raise OSError("another run has taken the store over")

    def release(self) -> None:
        self._held.close()

    def _in_use_error(self, holder: _LockHolder | None) -> InputError:
        who = f" (process {holder.pid} on {holder.host})" if holder else ""
        return InputError(
            f"{self._location.name} is in use by another run{who}. Wait for it or stop it,"
            " or choose another --out."
        )

    def _take_file_lock(self, file: BinaryIO) -> bool:
        """Lock the file and return True, or return False where there are no file locks."""
        for _ in range(10):  # `is_running` takes the lock for an instant, so try again
            with suppress(BlockingIOError):
                return lock_file(file.fileno())
            time.sleep(0.05)
        raise self._in_use_error(self._holder_in_lock_file())

    def _holder_in_lock_file(self) -> _LockHolder | None:
        if isinstance(self._location, Folder):
            with suppress(PermissionError):  # on a Windows share, a locked file cannot be read
                return _decode_holder(self._location.read(LOCK_KEY))
        return None

    def _write_holder_to_lock_file(self, file: BinaryIO) -> None:
        """Write this run into the lock file as its holder. Raises InputError if a 1.0 run is still alive."""
        earlier = self._previous_holder = self._holder_in_lock_file()
        from_release_1_0 = earlier is not None and earlier.has_file_lock is None
        if earlier and from_release_1_0 and not self._me.has_file_lock:
            if not earlier.is_on_this_host():
                # Such a run renews no lease, but it writes fits as it goes.
                self._wait_for_run_to_end(earlier, self._last_status_write_time)
            elif _has_file_open(earlier.pid, file):
                raise self._in_use_error(earlier)
        with suppress(OSError):
            file.write(self._me.encode().ljust(_LOCK_FILE_BYTES))

    def _last_status_write_time(self) -> int:
        """Return when a fit was last stored: the newest time of any chunk of the array `status`, in ns."""
        assert isinstance(self._location, Folder)
        times = [0]
        for key in self._location.files("status/c"):
            with suppress(FileNotFoundError):
                times.append((self._location.path / key).stat().st_mtime_ns)
        return max(times)

    def _wait_for_run_to_end(self, holder: _LockHolder | None, sign_of_life: Callable[[], object]) -> None:
        """Watch ``sign_of_life`` until it is None, or has not changed for as long as a lease lasts.

        Raises InputError if it changes, since the other run is then alive.
        """
        where = f" on {holder.host}" if holder else ""
        first = sign_of_life()
        self._tell(f"Checking whether the run{where} is alive (up to {_EXPIRY_SECONDS:.0f} s).")
        deadline = time.monotonic() + _EXPIRY_SECONDS  # by our own clock: two machines' clocks may differ
        while time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
            if (now := sign_of_life()) is None:
                return
            if now != first:
                raise self._in_use_error(holder)

    def _take_lease(self) -> None:
        found = self._location.read(LEASE_KEY)
        if found is not None:
            if not self._has_ended(holder := _decode_holder(found)):
                self._wait_for_run_to_end(holder, lambda: self._location.read(LEASE_KEY))
            if self._location.read(LEASE_KEY) == found:
                self._location.delete(LEASE_KEY)
        try:
            self._create_lease()
        except FileExistsError:
            raise self._in_use_error(_decode_holder(self._location.read(LEASE_KEY))) from None
        if found is not None:
            time.sleep(_POLL_SECONDS)  # another run may have found the old lease too, and deleted ours for it
            if not self._has_lease():
                raise self._in_use_error(_decode_holder(self._location.read(LEASE_KEY)))

    def _has_ended(self, holder: _LockHolder | None) -> bool:
        """Whether the holder of a lease is known to have ended, so that there is no need to wait."""
        if holder is None:
            return False
        # A holder on this host that had the file lock must have ended, if this run has that lock now.
        had_our_file_lock = holder.is_on_this_host() and holder.has_file_lock and self._me.has_file_lock
        return had_our_file_lock or holder.is_dead()

    def _create_lease(self) -> None:
        """Create the lease, or raise FileExistsError if there already is one."""
        if not isinstance(self._location, Folder):
            self._location.write(LEASE_KEY, self._me.encode(), new=True)
            return
        # `Folder.write(new=True)` needs hard links, which some drives lack.
        with open(self._location.path / LEASE_KEY, "xb", buffering=0) as file:
            try:
                file.write(self._me.encode())
            except OSError:
                self._location.delete(LEASE_KEY)
                raise

    def _has_lease(self) -> bool:
        holder = _decode_holder(self._location.read(LEASE_KEY))
        return holder is not None and holder.token == self._me.token

    def _keep_renewing_lease(self) -> None:
        while not self._released.wait(_RENEWAL_SECONDS):
            with suppress(OSError):  # if the lease is lost, `check` stops the run
                if self._has_lease():
                    self._location.write(LEASE_KEY, replace(self._me, time=time.time()).encode())

    def _give_up_lease(self) -> None:
        with suppress(OSError):
            if self._has_lease():
                self._location.delete(LEASE_KEY)


def _open_lock_file(folder: Folder) -> BinaryIO:
    (folder.path / LOCK_KEY).parent.mkdir(parents=True, exist_ok=True)
    return open(os.open(folder.path / LOCK_KEY, os.O_RDWR | os.O_CREAT, 0o666), "r+b", buffering=0)


def _has_file_open(pid: int, file: BinaryIO) -> bool:
    """Whether another process on this host has the same file open."""
    with suppress(psutil.Error):
        for other in psutil.Process(pid).open_files() if pid != os.getpid() else ():
            with suppress(OSError):
                if os.path.samestat(os.stat(other.path), os.fstat(file.fileno())):
                    return True
    return False


def is_running(location: Location) -> bool:
    """Whether a run is writing the store."""
    holder = _decode_holder(location.read(LEASE_KEY))
    if holder and not holder.is_dead() and time.time() - holder.time < _EXPIRY_SECONDS:
        return True
    if isinstance(location, Folder):
        try:
            with open(location.path / LOCK_KEY, "rb") as file:
                lock_file(file.fileno(), shared=True)
        except OSError as error:
            return isinstance(error, BlockingIOError)
    return False


def last_writer_kept_checksums(location: Location) -> bool | None:
    """Whether the latest run to hold the store keeps the record of checksums. None means that nothing says.

    On S3 there is no lock file, so only a run that is alive or was killed leaves a trace.
    """
    for key in (LEASE_KEY, LOCK_KEY):
        with suppress(PermissionError):  # on a Windows share, a locked file cannot be read
            if holder := _decode_holder(location.read(key)):
                return holder.keeps_checksums
    return None
