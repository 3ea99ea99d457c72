"""Let zarr read a store's files through our own code, which checks each of them."""

import asyncio
from collections.abc import Iterator, MutableMapping
from typing import Any

from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.buffer import cpu
from zarr.storage import MemoryStore

from simsweep.store.zarr_store.location import ReadableFiles


class ZarrView(MemoryStore):
    """A read-only zarr store of some files. The root's consolidated metadata spares zarr any listing."""

    def __init__(self, files: ReadableFiles) -> None:
        self._files = files
        super().__init__(_ZarrBuffers(files), read_only=True)

    async def get(
        self, key: str, prototype: BufferPrototype | None = None, byte_range: Any = None
    ) -> Buffer | None:
        if byte_range is not None:  # only shards are read in parts, and simsweep writes none
            return await super().get(key, prototype, byte_range)
        content = await asyncio.to_thread(self._files.read, key)  # so that chunks are fetched side by side
        return None if content is None else cpu.Buffer.from_bytes(content)


class _ZarrBuffers(MutableMapping[str, Buffer]):
    """The files, as the mapping that zarr's `MemoryStore` takes."""

    def __init__(self, files: ReadableFiles) -> None:
        self._files = files

    def __getitem__(self, key: str) -> Buffer:
        if (content := self._files.read(key)) is None:
            raise KeyError(key)
        return cpu.Buffer.from_bytes(content)

    def __setitem__(self, key: str, value: Buffer) -> None:
        raise NotImplementedError

    def __delitem__(self, key: str) -> None:
        raise NotImplementedError

    def __iter__(self) -> Iterator[str]:
        return iter(())

    def __len__(self) -> int:
        return 0
