"""Tell whether a place holds a store that this release can read, or say clearly why not."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager

from simsweep.core.errors import InputError, SimsweepError, describe_error
from simsweep.core.values import JsonValue
from simsweep.store.layout import NEWEST_FORMAT
from simsweep.store.location import Location
from simsweep.store.lock import LEASE, LOCK

ROOT = "zarr.json"


def is_leftover(key: str) -> bool:
    """A temporary file of a write that was cut off."""
    return bool(re.search(r"\.[0-9a-f]{32}\.partial$", key))


def read_root(location: Location) -> dict[str, JsonValue] | None:
    """The root's metadata. None where there is nothing yet, and an error where there is something else."""
    try:
        content = location.read(ROOT)
        if content is None and all(key in (LOCK, LEASE) or is_leftover(key) for key in location.files()):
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
    if (version := root["attributes"].get("format_version")) not in range(1, NEWEST_FORMAT + 1):
        raise InputError(
            f"{location.name} has store format {version}, which is newer than this simsweep's format"
            f" {NEWEST_FORMAT}. Upgrade simsweep to use it."
        )
    return root


def has_arrays(root: dict[str, JsonValue] | None) -> bool:
    """False while a store is being created: until then, its root only claims the folder."""
    return root is not None and "spec" in root["attributes"]


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Around reads of arrays: zarr's codecs raise many kinds of error on a damaged file."""
    try:
        yield
    except SimsweepError:
        raise
    except (OSError, RuntimeError, ValueError, KeyError) as error:
        raise InputError(
            f"{name} is damaged or unreachable ({describe_error(error)}). Restore it from a copy,"
            " or run the study into a new store."
        ) from error
