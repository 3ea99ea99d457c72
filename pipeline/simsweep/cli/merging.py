"""The command `merge`."""

from typing import Annotated

from typer import Argument


def merge(
    store: Annotated[str, Argument(metavar="STORE", help="The store to add to, or to create.")],
    sources: Annotated[
        list[str], Argument(metavar="SOURCE...", help="Parts, folders of *.part files, or other stores.")
    ],
) -> None:
    """Add the fits of parts or other stores to a store. They may be incomplete, and may overlap."""
    from simsweep.store.zarr_store.location import locate
    from simsweep.workflows.merge import merge_into
    from simsweep.workflows.running.progress import Progress

    merge_into(locate(store), sources, Progress(shown=True))


COMMANDS = [merge]
