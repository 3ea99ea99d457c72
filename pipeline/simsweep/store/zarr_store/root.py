"""Read a store's root file. Raise a clear error if the store is too new, damaged, or not a store at all."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager

from simsweep.core.errors import InputError, SimsweepError, describe_error
from simsweep.core.fields import FIELDS
from simsweep.core.values import JsonValue
from simsweep.store.zarr_store.damage import CUT_SHORT, MISSING, OLDER, beyond_repair_error
from simsweep.store.zarr_store.location import Location
from simsweep.store.zarr_store.lock import LEASE_KEY, LOCK_KEY
from simsweep.store.zarr_store.spare import read_spare

#: The file with the store's attributes and the metadata of all its arrays.
ROOT_KEY = "zarr.json"
_NEWEST_FORMAT = 2


def is_leftover_temporary_file(key: str) -> bool:
    """Whether a key names the temporary file of a write that was cut off."""
    return bool(re.search(r"\.[0-9a-f]{32}\.partial$", key))


def read_root(location: Location) -> dict[str, JsonValue] | None:
    """Return the parsed root file, or None if the location is still empty.

    If the file is damaged, its spare copy is returned, and `inspect_store` reports the damage. Raises
    InputError if the location holds anything but a store that this release can read.
    """
    try:
        content = location.read(ROOT_KEY)
        root = parse_root(content)
        if not has_arrays(root):
            root = parse_root(read_spare(location).get(ROOT_KEY)) or root
        if not has_arrays(root):
            if _has_fits(location, root) and not has_arrays(root := parse_root(location.read(ROOT_KEY))):
                raise beyond_repair_error(location.name, ROOT_KEY, describe_root_fault(content))
            if content is None and all(
                key in (LOCK_KEY, LEASE_KEY) or is_leftover_temporary_file(key) for key in location.files()
            ):
                return None
    except OSError as error:
        raise InputError(f"{location.name} cannot be read: {error.strerror or error}.") from None
    if root is None:
        raise InputError(
            f"{location.name} exists and is not a simsweep store, so it is left alone. Choose another path."
        )
    if (version := root["attributes"].get("format_version")) not in range(1, _NEWEST_FORMAT + 1):
        raise InputError(
            f"{location.name} has store format {version}, which is newer than this simsweep's format"
            f" {_NEWEST_FORMAT}. Upgrade simsweep to use it."
        )
    return root


def parse_root(content: bytes | None) -> dict[str, JsonValue] | None:
    """Return a root file's JSON, or None if it is not that of a simsweep store."""
    try:
        root = json.loads(content or b"")
        return root if root["attributes"]["format"] == "simsweep" else None
    except (ValueError, KeyError, TypeError):
        return None


def with_consolidated_metadata(location: Location, content: bytes | None) -> bytes | None:
    """Return a root file's content, with the arrays' metadata added if another tool has saved it without."""
    root = parse_root(content)
    if root is None or not has_arrays(root) or root.get("consolidated_metadata"):
        return content
    keys = (key for key in location.files() if key.endswith(f"/{ROOT_KEY}"))
    metadata = {key.removesuffix(f"/{ROOT_KEY}"): json.loads(location.read(key) or b"") for key in keys}
    consolidated = {"kind": "inline", "must_understand": False, "metadata": metadata}
    return json.dumps(root | {"consolidated_metadata": consolidated}).encode()


def describe_root_fault(content: bytes | None) -> str:
    """Say what is wrong with a root file that does not describe its store."""
    return MISSING if content is None else OLDER if parse_root(content) else CUT_SHORT


def _has_fits(location: Location, root: dict[str, JsonValue] | None) -> bool:
    """Whether a location whose root describes no arrays has the files of a store all the same."""
    if root is not None:  # the root only claims the folder, and fits are written after it is replaced
        return any(True for _ in location.files("status/c/"))
    return FIELDS["status"].meaning.encode() in (location.read(f"status/{ROOT_KEY}") or b"")


def has_arrays(root: dict[str, JsonValue] | None) -> bool:
    """Whether the store has been created in full. Before that, its root only claims the folder."""
    return root is not None and "spec" in root["attributes"]


@contextmanager
def reporting_damage(name: str) -> Iterator[None]:
    """Report any failure to read the store's arrays as an InputError.

    zarr's codecs raise many kinds of error on a damaged file.
    """
    try:
        yield
    except SimsweepError:
        raise
    except (OSError, RuntimeError, ValueError, KeyError) as error:
        raise InputError(
            f"{name} is damaged or unreachable ({describe_error(error)}). Restore it from a copy,"
            " or run the study into a new store."
        ) from error
