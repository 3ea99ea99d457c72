"""Fits that are set aside for a merge come back whole, tile by tile, in the order of their sources."""

import errno
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from simsweep import IncompleteError
from simsweep.core.fits import Fits
from simsweep.store.layout import ChunkShape
from simsweep.store.manifest import Manifest
from simsweep.store.merging.spill import open_spill_file
from simsweep.store.zarr_store.location import Folder
from simsweep.store.zarr_store.tiles import Tile

MANIFEST = Manifest("toy", chunks=ChunkShape(2, 3, 1))


def fits(estimator, at, seconds):
    scenario, replication = np.array(at).T
    return Fits(estimator, (), scenario, replication, {"seconds": np.full(len(at), seconds)})


def listed(groups):
    return [
        (group.estimator, *row)
        for group in groups
        for row in zip(group.scenario, group.replication, group.values["seconds"], strict=True)
    ]


@pytest.mark.parametrize("bytes_at_a_time", [0, 1 << 20])
def test_each_tile_gives_back_exactly_its_own_fits(monkeypatch, bytes_at_a_time):
    monkeypatch.setattr("simsweep.store.fit_groups._BYTES_AT_A_TIME", bytes_at_a_time)
    everywhere = list(product(range(3), range(7)))[::-1]
    groups = [fits(1, everywhere, 1), fits(0, everywhere[::2], 2), fits(1, everywhere[::3], 3)]
    with open_spill_file(Folder("store.zarr")) as spill:
        spill.add(iter(groups), MANIFEST)
        assert spill.tiles() == [Tile(*tile) for tile in product(range(2), range(2), range(3))]
        for tile in spill.tiles() * 2:  # a merge reads them once to check, and once to write
            own = [(e, s, r, value) for e, s, r, value in listed(groups) if (s // 2, e, r // 3) == tile]
            assert listed(spill.fits(tile)) == own


def test_the_file_is_on_the_stores_disk_and_leaves_nothing_behind(monkeypatch):
    folders, create = [], tempfile.TemporaryFile
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda dir: folders.append(dir) or create(dir=dir))
    with open_spill_file(Folder("not/yet/store.zarr")) as spill:
        spill.add([fits(0, [(0, 0)], 1)], MANIFEST)
    assert folders == [Path.cwd()]
    assert list(Path().iterdir()) == []


def test_a_full_disk_stops_the_merge_with_its_cause():
    with (
        pytest.raises(IncompleteError, match="merge into store.zarr stopped: No space"),
        open_spill_file(Folder("store.zarr")),
    ):
        raise OSError(errno.ENOSPC, "No space")
