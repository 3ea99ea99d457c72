"""The spare copy of a store's root and labels, as one zip file.

A lost fit can be computed again. But without the root or a label, no fit of the store could be used.
"""

import io
import zlib
from collections.abc import Mapping

from simsweep.store.zarr_store.location import Location

SPARE_KEY = "status/spare.zip"


def encode_spare(files: Mapping[str, bytes]) -> bytes:
    import zipfile

    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for key in sorted(files):  # a ZipInfo has a fixed date, so equal stores have equal files
            archive.writestr(zipfile.ZipInfo(key), files[key], zipfile.ZIP_DEFLATED, compresslevel=1)
    return content.getvalue()


def read_spare(location: Location) -> dict[str, bytes]:
    """Return the files in the spare copy by key, or no files if it is missing or damaged itself."""
    if not (content := location.read(SPARE_KEY)):
        return {}
    import zipfile

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return {key: archive.read(key) for key in archive.namelist()}
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError):
        return {}
