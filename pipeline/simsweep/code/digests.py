"""Short checksums of code and of files. A store keeps them, to notice edits."""

import hashlib
import os

_MAX_HASHED_BYTES = 256 << 20  # a larger file is known by its size and time


def digest(text: str | bytes) -> str:
    return hashlib.sha256(text.encode(errors="replace") if isinstance(text, str) else text).hexdigest()[:16]


def file_digest(path: str) -> str:
    try:
        if (status := os.stat(path)).st_size > _MAX_HASHED_BYTES:
            return f"{status.st_size} bytes at {status.st_mtime:.0f}"
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError:
        return "missing"
