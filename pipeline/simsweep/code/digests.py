"""Short checksums of code and of a study's other inputs. A store keeps them, to notice edits."""

import glob
import hashlib
import os
from functools import cache, lru_cache
from time import time

from simsweep.core.inputs import MISSING, Input, InputKind

_MAX_HASHED_BYTES = 256 << 20  # a larger file is known by its size and time
#: A store has the second of these from its first moment, while a run is writing it.
_FILES_OF_A_STORE = ("zarr.json", "run.lease")
_LARGE_FILE_SEPARATOR = " bytes at "
#: Some file systems round times to two seconds, so two edits within that span can leave the same time.
_TIME_RESOLUTION_SECONDS = 3.0


def digest(text: str | bytes) -> str:
    return hashlib.sha256(text.encode(errors="replace") if isinstance(text, str) else text).hexdigest()[:16]


def input_digest(used: Input) -> str:
    """Return the digest that an input has now, in this process."""
    if used.kind is InputKind.VARIABLE:  # its value may be a secret, so a store never holds it
        return digest(repr(os.environ.get(used.name)))
    if used.kind is InputKind.LISTING:
        return _listing_digest(used.name)
    try:
        status = os.stat(used.name)
        if status.st_size > _MAX_HASHED_BYTES:
            return f"{status.st_size}{_LARGE_FILE_SEPARATOR}{status.st_mtime:.0f}"
        is_settled = time() - status.st_ctime > _TIME_RESOLUTION_SECONDS
        read = _hash_of_file if is_settled else _hash_of_file.__wrapped__
        return read(os.path.abspath(used.name), (status.st_ino, status.st_mtime_ns, status.st_ctime_ns))
    except OSError:
        return MISSING


def are_copies(one: str, other: str) -> bool:
    """Whether two digests may be of copies of one file. Copies of a large file need only share their size."""
    return one.partition(_LARGE_FILE_SEPARATOR)[0] == other.partition(_LARGE_FILE_SEPARATOR)[0]


@lru_cache(maxsize=1000)
def _hash_of_file(path: str, version: tuple[int, ...]) -> str:
    """Hash a file. ``version`` changes when the file does, and so keeps the cache from going stale."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def matching_paths(pattern: str) -> list[str]:
    """Return the paths that match a pattern, but for what Python and simsweep themselves write there."""
    results = os.path.abspath("results") + os.sep
    takes_results = os.path.abspath(pattern).startswith(results)

    @cache
    def is_generated(path: str) -> bool:
        if path == os.path.dirname(path):
            return False
        is_store = any(os.path.exists(os.path.join(path, "status", name)) for name in _FILES_OF_A_STORE)
        is_own = os.path.basename(path) == "__pycache__" or (path + os.sep == results and not takes_results)
        return is_store or is_own or is_generated(os.path.dirname(path))

    return [path for path in glob.glob(pattern, recursive=True) if not is_generated(os.path.abspath(path))]


def _listing_digest(pattern: str) -> str:
    names = sorted(map(os.path.basename, matching_paths(pattern)))
    return digest(str(names)) if names else MISSING
