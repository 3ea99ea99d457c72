from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simsweep.core.fits import Fits, concatenate_fits

FITS = Fits(0, ("mu",), np.arange(6) // 3, np.arange(6) % 3, {"estimate": np.arange(6.0)[:, None]})


def rows(fits):
    return list(zip(fits.scenario, fits.replication, fits.values["estimate"][:, 0], strict=True))


def test_taking_rows_keeps_each_value_with_its_fit():
    assert rows(FITS.take(np.array([4, 0]))) == [(1, 1, 4.0), (0, 0, 0.0)]
    assert (len(FITS), FITS.bytes) == (6, 48)


@given(st.lists(st.integers(0, 6), max_size=4))
def test_concatenating_undoes_any_split(cuts):
    (joined,) = concatenate_fits(FITS.take(part) for part in np.split(np.arange(6), sorted(cuts)))
    assert rows(joined) == rows(FITS)


@pytest.mark.parametrize(
    "difference",
    [
        {"estimator": 1},
        {"parameters": ("sigma",)},
        {"labels": "{}"},
        {"scores": ("loss",)},
        {"values": FITS.values | {"status": np.ones(6)}},
    ],
)
def test_groups_that_differ_in_more_than_their_rows_stay_apart(difference):
    assert list(map(len, concatenate_fits([FITS, replace(FITS, **difference), FITS]))) == [12, 6]
