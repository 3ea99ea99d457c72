"""A store in memory, which may be laid over a store on disk or on S3."""

from collections.abc import Iterator, MutableMapping
from typing import TYPE_CHECKING

from simsweep.core.fields import FIELDS
from simsweep.store.zarr_store.location import Location
from simsweep.store.zarr_store.lock import LEASE_KEY, LOCK_KEY

if TYPE_CHECKING:
    from zarr.abc.buffer import Buffer
    from zarr.abc.store import Store


class Overlay:
    """A `Location` whose writes stay in memory. Other files come from ``beneath``, which is only read."""

    def __init__(self, name: str, beneath: Location | None) -> None:
        self.name, self._beneath = name, beneath
        #: By key, the files in memory. None marks a deleted file, and hides the one beneath.
        self._files: dict[str, bytes | None] = {LOCK_KEY: None, LEASE_KEY: None}

    def zarr_store(self) -> "Store":
        from zarr.storage import MemoryStore

        return MemoryStore(_ZarrBuffers(self), read_only=True)

    def read(self, key: str) -> bytes | None:
        if key in self._files or self._beneath is None:
            return self._files.get(key)
        content = self._beneath.read(key)
        # Keep metadata and labels as first read: the store beneath may grow, and this one must not follow.
        if key.partition("/c/")[0] not in FIELDS:
            self._files[key] = content
        return content

    def write(self, key: str, content: bytes, *, new: bool = False) -> None:
        if new and self.read(key) is not None:
            raise FileExistsError(key)
        self._files[key] = content

    def delete(self, key: str) -> None:
        self._files[key] = None

    def sync(self) -> None:
        """Do nothing, since nothing here outlasts the process."""

    def files(self, prefix: str = "") -> Iterator[str]:
        ours = dict(self._files)
        yield from (key for key, content in ours.items() if content is not None and key.startswith(prefix))
        if self._beneath:
            yield from (key for key in self._beneath.files(prefix) if key not in ours)


class _ZarrBuffers(MutableMapping[str, "Buffer"]):
    """The files of a location, as the mapping that zarr's `MemoryStore` takes."""

    def __init__(self, location: Location) -> None:
        self._location = location

    def __getitem__(self, key: str) -> "Buffer":
        from zarr.buffer import cpu

        if (content := self._location.read(key)) is None:
            raise KeyError(key)
        return cpu.Buffer.from_bytes(content)

    def __setitem__(self, key: str, value: "Buffer") -> None:
        self._location.write(key, value.to_bytes())

    def __delitem__(self, key: str) -> None:
        self._location.delete(key)

    def __iter__(self) -> Iterator[str]:
        return self._location.files()

    def __len__(self) -> int:
        return sum(1 for _ in self)
