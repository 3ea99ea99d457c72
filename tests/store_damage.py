"""Stores as dictionaries of files, and every way to damage one file of them."""

import shutil
from pathlib import Path

from simsweep.store.parts.overlay import Overlay
from simsweep.store.zarr_store.location import Folder


def files_of(store):
    folder = Folder(str(store))
    return {key: folder.read(key) for key in folder.files()}


def save(files, store="store.zarr"):
    """Write the files as a folder. One whose content is None has been deleted, and leaves its folder."""
    shutil.rmtree(store, ignore_errors=True)
    for key, content in files.items():
        (path := Path(store, key)).parent.mkdir(parents=True, exist_ok=True)
        if content is not None:
            path.write_bytes(content)
    return store


def in_memory(files):
    location = Overlay("store.zarr", None)
    for key, content in files.items():
        if content is not None:
            location.write(key, content)
    return location


def damages(files, earlier_states=()):
    """Yield (key, how, files) for each file deleted, emptied, cut in half, and put back from earlier."""
    for key in sorted(set(files).union(*earlier_states)):
        content = files.get(key)
        forms = {None: "deleted", b"": "emptied", content[: len(content) // 2]: "halved"} if content else {}
        for state in earlier_states:
            if key in state:
                forms.setdefault(state[key], "older")
        yield from ((key, how, files | {key: form}) for form, how in forms.items() if form != content)
