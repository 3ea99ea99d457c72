"""Read a store's root file. Raise a clear error if the store is too new, damaged, or not a store at all."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager

from simsweep.core.errors import InputError, SimsweepError, describe_error
from simsweep.core.values import JsonValue
from simsweep.store.zarr_store.location import Location
from simsweep.store.zarr_store.lock import LEASE_KEY, LOCK_KEY

#: The file with the store's attributes and the metadata of all its arrays.
ROOT_KEY = "zarr.json"
_NEWEST_FORMAT = 2


def is_leftover_temporary_file(key: str) -> bool:
    """Whether a key names the temporary file of a write that was cut off."""
    return bool(re.search(r"\.[0-9a-f]{32}\.partial$", key))


def read_root(location: Location) -> dict[str, JsonValue] | None:
    """Return the parsed root file, or None if the location is still empty.

    Raises InputError if the location holds anything but a store that this release can read.
    """
    try:
        content = location.read(ROOT_KEY)
        if content is None and all(
            key in (LOCK_KEY, LEASE_KEY) or is_leftover_temporary_file(key) for key in location.files()
        ):
            return None
        root = json.loads(content or b"{}")
        ours = root["attributes"]["format"] == "simsweep"
    except OSError as error:
        raise InputError(f"{location.name} cannot be read: {error.strerror or error}.") from None
    except (ValueError, KeyError, TypeError):
        ours = False
    if not ours:
        raise InputError(
            f"{location.name} exists and is not a simsweep store, so it is left alone. Choose another path."
        )
    if (version := root["attributes"].get("format_version")) not in range(1, _NEWEST_FORMAT + 1):
        raise InputError(
            f"{location.name} has store format {version}, which is newer than this simsweep's format"
            f" {_NEWEST_FORMAT}. Upgrade simsweep to use it."
        )
    return root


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
