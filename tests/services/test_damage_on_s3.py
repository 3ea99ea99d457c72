import pytest

import simsweep
from simsweep.store.zarr_store.location import locate
from support import assert_same_fits, run, toy

pytestmark = pytest.mark.services


def test_a_store_on_s3_is_checked_and_repaired_and_its_results_are_kept(s3):
    store = f"{s3}/study.zarr"
    expected, files = run(toy(), store), locate(store)
    opened = simsweep.open(store)
    for key in ("estimate/c/0/1/0/0", "zarr.json", "status/checksums.json"):
        files.delete(key)
        with pytest.raises(simsweep.InputError, match=f"is damaged: {key} is missing"):
            simsweep.table(store)
        assert_same_fits(expected, run(toy(), store))
    run(toy(seed=8), store, on_change="recompute")
    assert_same_fits(expected, opened)
