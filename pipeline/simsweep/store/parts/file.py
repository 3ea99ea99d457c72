"""A part's file: a header, and then records that are only ever appended. Each has a checksum.

The header says how long the part is, and a save rewrites it last, within one sector. So what a kill leaves
half written lies beyond the end and is ignored, while a copy that was cut short is seen to be damaged.

No lock is needed, since a run never appends to a file that it found. It writes a new one, with its own token
in the header, and renames that into place. A run that still has the old one can harm nothing, and it stops
at its next save.
"""

import os
import struct
import time
import uuid
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from pathlib import Path
from typing import BinaryIO, NamedTuple, Self

from simsweep.core.errors import InputError
from simsweep.core.system import sync_to_disk

_MAGIC = b"simsweep part\r\n\0"
_FORMAT = 1
# The magic bytes, the format, the token, the five values of `PartProgress`, and three offsets.
_HEADER = struct.Struct("<16sI16sQQQQ?QQQ")
_RECORD_PREFIX = struct.Struct("<BQ")  # a record's kind and length
_CHECKSUM_BYTES = 4
_HEADER_BYTES = _HEADER.size + _CHECKSUM_BYTES
_MAX_HEADER_READS = 3  # a save may be rewriting the header just as it is read


class RecordKind(IntEnum):
    """The kinds of record. Every record of fits counts, but only the last one of each other kind."""

    SCENARIOS = 1
    MANIFEST = 2
    FITS = 3


class PartRecord(NamedTuple):
    kind: RecordKind
    content: bytes


class PartProgress(NamedTuple):
    """How far part ``k`` of ``n`` has come."""

    k: int
    n: int
    #: How many fits the part holds, and how many it will hold. With a target precision, the total may grow.
    done: int
    total: int
    complete: bool


class _PartHeader(NamedTuple):
    #: Random bytes that identify the run that wrote the file.
    token: bytes
    progress: PartProgress
    #: Offsets in the file: the end of the last whole save, and the latest record of each of two kinds.
    end: int = _HEADER_BYTES
    scenarios: int = 0
    manifest: int = 0

    def encode(self) -> bytes:
        offsets = self.end, self.scenarios, self.manifest
        return _with_checksum(_HEADER.pack(_MAGIC, _FORMAT, self.token, *self.progress, *offsets))


def part_progress(path: str | os.PathLike[str], *, thorough: bool = False) -> PartProgress:
    """Return how far a part has come, also while it is being written.

    Raises InputError if the file is missing, damaged or no part. Only the header is read, which is enough to
    notice a file that was cut short. ``thorough`` checks every byte.
    """
    with PartReader(path) as part:
        for _ in part.records() if thorough else ():
            pass
        return part.progress


class PartReader:
    """Reads the records that a part had when it was opened."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.name = os.fspath(path)
        with self._reporting_os_errors():
            self._file = open(path, "rb", buffering=0)  # noqa: SIM115
        try:
            self._header = self._read_header()
        except BaseException:
            self.close()
            raise
        self.progress = self._header.progress

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        self._file.close()

    def last(self, kind: RecordKind) -> bytes:
        """Return the content of the latest record of scenarios, or of the latest manifest."""
        header = self._header
        return self._record_at(header.scenarios if kind == RecordKind.SCENARIOS else header.manifest).content

    def records(self) -> Iterator[PartRecord]:
        offset = _HEADER_BYTES
        while offset < self._header.end:
            yield (record := self._record_at(offset))
            offset += _RECORD_PREFIX.size + len(record.content) + _CHECKSUM_BYTES

    def _read_header(self) -> _PartHeader:
        for _ in range(_MAX_HEADER_READS):
            content = self._read(0, _HEADER_BYTES)
            if len(content) < _HEADER_BYTES and _MAGIC.startswith(content[: len(_MAGIC)]):
                raise self._damage_error("it was cut short")
            if not content.startswith(_MAGIC):
                raise InputError(
                    f"{self.name} is not a simsweep part, or its start is damaged. It is left alone."
                )
            if _checksum_matches(content):
                break
            time.sleep(0.02)
        else:
            raise self._damage_error("its header is not as it was written")
        _, version, token, k, n, done, total, complete, *offsets = _HEADER.unpack_from(content)
        if version > _FORMAT:
            raise InputError(f"{self.name} was written by a newer simsweep. Upgrade simsweep to use it.")
        header = _PartHeader(token, PartProgress(k, n, done, total, complete), *offsets)
        if not self._read(header.end - 1, 1):
            raise self._damage_error(f"it was cut short, and should have {header.end:,} bytes")
        return header

    def _record_at(self, offset: int) -> PartRecord:
        kind, length = _RECORD_PREFIX.unpack(
            self._read(offset, _RECORD_PREFIX.size).ljust(_RECORD_PREFIX.size)
        )
        size = _RECORD_PREFIX.size + length + _CHECKSUM_BYTES
        if offset + size > self._header.end or not _checksum_matches(framed := self._read(offset, size)):
            raise self._damage_error(f"the record at byte {offset:,} is not as it was written")
        return PartRecord(RecordKind(kind), framed[_RECORD_PREFIX.size : -_CHECKSUM_BYTES])

    def _read(self, offset: int, size: int) -> bytes:
        content = b""
        with self._reporting_os_errors():
            self._file.seek(offset)
            while len(content) < size and (more := self._file.read(size - len(content))):
                content += more
        return content

    def _damage_error(self, how: str) -> InputError:
        return InputError(
            f"{self.name} is damaged: {how}. Copy it again, or delete it and run that part again."
        )

    @contextmanager
    def _reporting_os_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"{self.name} cannot be read: {error.strerror or error}.") from None


class PartAppender:
    """Writes the records of a part. Its methods raise OSError if they cannot."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._header: _PartHeader | None = None

    @property
    def has_begun(self) -> bool:
        return self._header is not None

    def begin(self, records: Iterable[PartRecord], progress: PartProgress) -> None:
        """Write a new file with these records, in the place of any that is there."""
        token = uuid.uuid4()
        temporary = self._path.with_name(f".{self._path.name}.{token.hex}.partial")
        try:
            with open(temporary, "xb") as file:
                header = _append(file, _PartHeader(token.bytes, progress), records)
            os.replace(temporary, self._path)
        finally:
            temporary.unlink(missing_ok=True)
        self._header = header
        sync_to_disk(self._path.parent)

    def append(self, records: Iterable[PartRecord], progress: PartProgress) -> None:
        assert self._header
        with open(self._path, "r+b") as file:
            if file.read(_HEADER_BYTES) != self._header.encode():
                raise OSError("another run has taken the part over")
            self._header = _append(file, self._header._replace(progress=progress), records)


def _append(file: BinaryIO, header: _PartHeader, records: Iterable[PartRecord]) -> _PartHeader:
    """Write and sync the records, and only then the header that includes them. Return that header."""
    file.seek(header.end)
    for kind, content in records:
        if kind == RecordKind.SCENARIOS:
            header = header._replace(scenarios=file.tell())
        elif kind == RecordKind.MANIFEST:
            header = header._replace(manifest=file.tell())
        file.write(_with_checksum(_RECORD_PREFIX.pack(kind, len(content)) + content))
    header = header._replace(end=file.tell())
    _sync(file)
    file.seek(0)
    file.write(header.encode())
    _sync(file)
    return header


def _sync(file: BinaryIO) -> None:
    file.flush()
    sync_to_disk(file.name)


def _with_checksum(content: bytes) -> bytes:
    return content + zlib.crc32(content).to_bytes(_CHECKSUM_BYTES, "little")


def _checksum_matches(content: bytes) -> bool:
    return _with_checksum(content[:-_CHECKSUM_BYTES]) == content
