"""A store's location: a folder, or a prefix on S3."""

import contextlib
import importlib.util
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

from simsweep.core.errors import InputError, missing_extra
from simsweep.core.system import sync_to_disk


class ReadableFiles(Protocol):
    """The files of a store, each under a key such as "status/c/0/0/0"."""

    #: The address, as messages show it.
    name: str

    def read(self, key: str) -> bytes | None:
        """Return a file's content, or None if there is no such file."""


class Location(ReadableFiles, Protocol):
    """The place where a store's files are kept."""

    def write(self, key: str, content: bytes, *, new: bool = False) -> None:
        """Write a file whole or not at all. With ``new``, raise FileExistsError rather than replace one."""

    def delete(self, key: str) -> None: ...

    def sync(self) -> None:
        """Make the writes so far survive a power cut, before any later one does."""

    def files(self, prefix: str = "") -> Iterator[str]:
        """Yield the key of every file under a prefix."""

    def sizes(self) -> dict[str, int]:
        """Return the length in bytes of every file, by key."""


class Folder:
    """A `Location` on a local or mounted disk."""

    def __init__(self, path: str) -> None:
        self.name, self.path = path, Path(os.path.abspath(os.path.expanduser(path)))
        self._unsynced_folders: set[Path] = set()

    def read(self, key: str) -> bytes | None:
        try:
            return (self.path / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, key: str, content: bytes, *, new: bool = False) -> None:
        target = self.path / key
        for folder in target.parents:  # every folder that gains an entry must be synced
            self._unsynced_folders.add(folder)
            if folder.exists():
                break
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary = target.with_name(f"{target.name}.{uuid.uuid4().hex}.partial")
        try:
            temporary.write_bytes(content)
            sync_to_disk(temporary)
            (os.link if new else os.replace)(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)

    def delete(self, key: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            (self.path / key).unlink()
            self._unsynced_folders.add((self.path / key).parent)

    def sync(self) -> None:
        while self._unsynced_folders:
            with contextlib.suppress(PermissionError):  # a folder above the store need not be readable
                sync_to_disk(self._unsynced_folders.pop())

    def files(self, prefix: str = "") -> Iterator[str]:
        if self.path.is_file():
            yield self.path.name
        for folder, _, files in os.walk(self.path / prefix):
            yield from ((Path(folder) / file).relative_to(self.path).as_posix() for file in files)

    def sizes(self) -> dict[str, int]:
        sizes = {}
        for folder, _, files in os.walk(self.path):
            prefix = "".join(f"{part}/" for part in Path(folder).relative_to(self.path).parts)
            for file in files:
                with contextlib.suppress(FileNotFoundError):  # a writer's temporary file
                    sizes[prefix + file] = os.path.getsize(os.path.join(folder, file))
        return sizes

    def is_empty_folder(self, key: str) -> bool:
        try:
            return not os.listdir(self.path / key)
        except OSError:
            return False


class Bucket:
    """A `Location` on S3.

    Credentials and the endpoint come from the usual AWS variables and files, never from the address.
    """

    def __init__(self, address: str) -> None:
        if importlib.util.find_spec("s3fs") is None:
            raise missing_extra("s3", "A store on S3")
        if "@" in address.split("/")[2]:
            raise InputError(
                "Keep credentials out of a store's address. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
            )
        import s3fs

        self.name = address.rstrip("/")
        self._s3 = s3fs.S3FileSystem(use_listings_cache=False, skip_instance_cache=True)

    def read(self, key: str) -> bytes | None:
        with _as_os_error(), contextlib.suppress(FileNotFoundError):
            return self._s3.cat_file(f"{self.name}/{key}")
        return None

    def write(self, key: str, content: bytes, *, new: bool = False) -> None:
        with _as_os_error():
            self._s3.pipe_file(f"{self.name}/{key}", content, mode="create" if new else "overwrite")

    def delete(self, key: str) -> None:
        with _as_os_error(), contextlib.suppress(FileNotFoundError):
            self._s3.rm_file(f"{self.name}/{key}")

    def sync(self) -> None:
        """Do nothing: S3 has made a write durable by the time that it answers."""

    def files(self, prefix: str = "") -> Iterator[str]:
        root = self.name.removeprefix("s3://")
        with _as_os_error():
            found = self._s3.find(f"{root}/{prefix}".rstrip("/"))
        return (path.removeprefix(root + "/") for path in found)

    def sizes(self) -> dict[str, int]:
        root = self.name.removeprefix("s3://")
        with _as_os_error():
            found = self._s3.find(root, detail=True)
        return {path.removeprefix(root + "/"): about["size"] for path, about in found.items()}


def locate(address: str | os.PathLike[str]) -> Location:
    text = os.fspath(address)
    if text.startswith("s3://"):
        return Bucket(text)
    if "://" in text:
        raise InputError(
            f"A store cannot be at {text.partition('://')[0]}://. Give a folder or s3://bucket/name.zarr."
        )
    return Folder(text)


@contextlib.contextmanager
def _as_os_error() -> Iterator[None]:
    from botocore.exceptions import BotoCoreError

    try:
        yield
    except BotoCoreError as error:
        raise OSError(f"{error}. Check the AWS credentials and AWS_ENDPOINT_URL") from None
