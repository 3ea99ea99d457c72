"""The record of a store's chunks: which files there should be, and the checksum of each.

zarr reads a missing chunk as empty, and an old one as current. Only this record can tell the difference.

The writer saves the record *before* it changes any chunk, with each chunk's present and coming checksum. So
the record is true at every moment of a write, for a reader as well as after a kill.
"""

import json
import zlib
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from simsweep.store.zarr_store.location import Location

# The file lies inside an array's folder, where zarr does not mistake it for a member of the group.
RECORD_KEY = "status/checksums.json"
#: The root's attribute with its revision, and with the checksums of the labels that it describes.
ROOT_ATTRIBUTE = "checksums"


class Checksum(NamedTuple):
    """A file's length in bytes, and the CRC-32 of its content."""

    size: int
    crc: int


#: The checksum of each of some files, by key. None stands for no file.
Checksums: TypeAlias = dict[str, Checksum | None]


def checksum_of(content: bytes | None) -> Checksum | None:
    return None if content is None else Checksum(len(content), zlib.crc32(content))


@dataclass
class ChecksumRecord:
    """The content of the record's file."""

    #: The revision of the root to which the record belongs. Each commit raises it by one.
    revision: int = 0
    #: The chunks of every field of a fit.
    chunks: dict[str, Checksum] = field(default_factory=dict)
    #: By the key of a chunk of `status`, the number of its finished fits.
    fit_counts: dict[str, int] = field(default_factory=dict)
    #: The write that may be under way, as the chunks' coming checksums. Its steps are made in order.
    steps: list[Checksums] = field(default_factory=list)
    #: Whether the root may be about to be replaced by the next revision.
    is_committing: bool = False
    #: The number of runs in the root, and the CRC of the last root that an earlier release wrote. Such a root
    #: has no revision, and these tell whether it is older than the record or newer.
    runs: int = 0
    released_root: int | None = None
    #: Whether an earlier release has had the store since, so that the chunks may have changed unrecorded.
    is_superseded: bool = False

    def encode(self) -> bytes:
        return json.dumps(vars(self), sort_keys=True, separators=(",", ":")).encode()

    def finish_steps(self) -> None:
        """Take the steps as done."""
        for step in self.steps:
            for key, checksum in step.items():
                if checksum is None:
                    self.chunks.pop(key, None)
                else:
                    self.chunks[key] = checksum
        self.steps = []

    def unexplained(self, found: Checksums) -> list[str]:
        """Return the keys of those found files that are in no state that the writer can have left them in."""
        coming = {
            key: (number, checksum)
            for number, step in enumerate(self.steps)
            for key, checksum in step.items()
            if key in found
        }
        steps_begun = [number for key, (number, checksum) in coming.items() if found[key] == checksum]
        latest_step = max(steps_begun, default=0)

        def is_explained(key: str) -> bool:
            if key in coming and (coming[key][1] == found[key] or coming[key][0] < latest_step):
                return coming[key][1] == found[key]
            return self.chunks.get(key) == found[key]

        return [key for key in found if not is_explained(key)]


def decode_record(content: bytes | None) -> ChecksumRecord | None:
    """Return the record in a file's content, or None if the file is missing or damaged."""
    try:
        keys = json.loads(content or b"")
        record = ChecksumRecord(**{name: keys[name] for name in vars(ChecksumRecord())})
        record.chunks = {key: Checksum(*numbers) for key, numbers in keys["chunks"].items()}
        record.steps = [
            {key: numbers and Checksum(*numbers) for key, numbers in step.items()} for step in keys["steps"]
        ]
    except (ValueError, KeyError, TypeError, AttributeError):
        return None
    return record


def save_record(location: Location, record: ChecksumRecord) -> None:
    location.write(RECORD_KEY, record.encode())
    location.sync()
