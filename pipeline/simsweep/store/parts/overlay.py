"""A store in memory, which may be laid over a store on disk or on S3."""

from collections.abc import Iterator

from simsweep.store.zarr_store.location import ReadableFiles


class Overlay:
    """A `Location` whose writes stay in memory. Other files come from ``beneath``, and are not listed."""

    def __init__(self, name: str, beneath: ReadableFiles | None) -> None:
        self.name, self._beneath = name, beneath
        #: By key, the files in memory. None marks a deleted file, and hides the one beneath.
        self._files: dict[str, bytes | None] = {}

    def read(self, key: str) -> bytes | None:
        if key in self._files or self._beneath is None:
            return self._files.get(key)
        return self._beneath.read(key)

    def write(self, key: str, content: bytes, *, new: bool = False) -> None:
        if new and self.read(key) is not None:
            raise FileExistsError(key)
        self._files[key] = content

    def delete(self, key: str) -> None:
        self._files[key] = None

    def sync(self) -> None:
        """Do nothing, since nothing here outlasts the process."""

    def files(self, prefix: str = "") -> Iterator[str]:
        return (key for key in self.sizes() if key.startswith(prefix))

    def sizes(self) -> dict[str, int]:
        return {key: len(content) for key, content in dict(self._files).items() if content is not None}
