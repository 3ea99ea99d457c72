"""Merging, on stores that are written directly. test_parts.py merges the results of real runs."""

from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import simsweep
from simsweep import InputError
from simsweep.core.fits import Fits
from simsweep.core.result import Status
from simsweep.store.evidence import Evidence
from simsweep.store.manifest import Definition, Manifest, ScenarioRecord
from simsweep.store.zarr_store.location import locate
from simsweep.store.zarr_store.writer import StoreWriter
from simsweep.workflows import merge as merging


def write_fit(address, replication, estimate, seed=7, version="1"):
    """Add one fit to a store of one scenario, one estimator and three replications, as a run would."""
    manifest = Manifest(
        "toy",
        seed=seed,
        spec={"replications": 3},
        models={"m": Definition("m")},
        estimators={"mean": Definition("mean")},
        scenarios=(ScenarioRecord("0" * 16, "m", {"n": 5}),),
        parameters=("mu",),
        planned=np.array([[3]]),
        precision_met=np.array([False]),
        runs=({"started": "then", "versions": {"numpy": version}},),
        evidence=Evidence({"own.py": version}, {}, {"numpy": version, "unused": version}),
    )
    values = {"estimate": np.array([[estimate]]), "status": np.array([Status.OK], np.int8)}
    with closing(StoreWriter(locate(address), "toy", print)) as writer:
        writer.commit(manifest)
        writer.write([Fits(0, ("mu",), np.array([0]), np.array([replication]), values)])


def estimates(results):
    return results["estimate"].fillna(0).values.ravel().tolist()


def contents(store):
    return {path: path.read_bytes() for path in Path(store).rglob("zarr.json")}


@pytest.mark.parametrize("existed, seed", [(True, 7), (True, 8), (False, 8)])
def test_a_store_that_changes_while_the_sources_are_read_is_left_as_the_other_writer_left_it(
    existed, seed, monkeypatch
):
    if existed:
        write_fit("store.zarr", 0, 10.0)
    write_fit("source.zarr", 1, 11.0)
    left = {}

    def lock_after_another_writer(*arguments):
        write_fit("store.zarr", 2, 12.0, seed)
        left.update(contents("store.zarr"))
        return StoreWriter(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(merging, "StoreWriter", lock_after_another_writer)
        with pytest.raises(InputError, match="store.zarr changed while the sources were being read"):
            simsweep.merge("store.zarr", "source.zarr", progress=False)
    assert contents("store.zarr") == left
    assert estimates(simsweep.open("store.zarr")) == [10 * existed, 0, 12]
    if seed == 7:
        assert estimates(simsweep.merge("store.zarr", "source.zarr", progress=False)) == [10, 11, 12]


def test_versions_that_differ_are_stored_as_text_warned_of_and_extended_by_the_next_merge(capsys):
    for replication, version in enumerate("312"):
        write_fit(f"{version}.zarr", replication, 1.0, version=version)
    simsweep.merge("store.zarr", "3.zarr", "1.zarr", progress=False)
    attributes = simsweep.merge("store.zarr", "2.zarr", progress=False).attrs
    assert attributes["evidence"]["code"] == {"own.py": "1 or 2 or 3"}
    assert [caution["kind"] for caution in attributes["cautions"]] == ["merged code"]
    warnings = " ".join(capsys.readouterr().err.split())
    assert "versions of numpy (1 or 3). `" in warnings and "versions of numpy (1 or 2 or 3). `" in warnings
