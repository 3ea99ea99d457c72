"""The entry points of `submit`'s jobs: a task computes its part, and the merge job merges the parts."""

import argparse
import sys
from pathlib import Path

from simsweep.core.errors import IncompleteError, InputError, SimsweepError
from simsweep.execute.clusters.arrays.record import PartsFolder
from simsweep.store.parts.file import part_progress
from simsweep.store.zarr_store.location import locate
from simsweep.workflows.merge import merge_into
from simsweep.workflows.parts.frozen_study import read_frozen_study
from simsweep.workflows.parts.part import run_part
from simsweep.workflows.running.progress import Progress


def merge_parts(store: str, folder: PartsFolder, parts: int) -> None:
    """Merge the parts that the tasks have saved. A damaged one is set aside, so that the rest get in."""
    intact, complete_parts = [], 0
    for number in range(1, parts + 1):
        if (path := folder.part(number)).exists():
            try:
                complete_parts += part_progress(path, thorough=True).complete
                intact.append(path)
            except InputError as error:
                print(f"Set aside: {error}", file=sys.stderr)
                folder.set_aside(number)
    if not intact:
        raise IncompleteError("No task has saved a part, so there is nothing to merge.")
    merge_into(locate(store), intact, Progress(True))
    if complete_parts == parts:
        folder.finished.touch()


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--store", required=True)
    parser.add_argument("--folder", type=Path, required=True)
    parser.add_argument("--parts", type=int, required=True)
    role = parser.add_mutually_exclusive_group(required=True)
    role.add_argument("--merge", action="store_true")
    role.add_argument("--part", type=int)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--walltime", type=float, help="The seconds that the job has left.")
    given = parser.parse_args(arguments)
    folder = PartsFolder(given.folder)
    try:
        if given.merge:
            merge_parts(given.store, folder, given.parts)
        else:
            run_part(
                read_frozen_study(folder.study),
                (given.part, given.parts),
                folder.part(given.part),
                workers=given.workers,
                walltime=given.walltime,
                skip=given.store,
            )
    except (SimsweepError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
