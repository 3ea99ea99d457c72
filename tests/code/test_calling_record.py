"""A store tells how an estimator was called, with the digests that release 1.1.0 wrote."""

import pytest

from simsweep.code.calling_record import (
    CALLING_LABEL,
    CallingForm,
    calling_record,
    describe_calling_change,
    recorded_form,
)
from simsweep.code.digests import digest

SWEEP = ["e[k=1]", "e[k=2]"]


@pytest.mark.parametrize(
    ("keys", "form"),
    [
        ({"threads": 1024}, CallingForm.SINGLE),
        ({"vectorized": True}, CallingForm.VECTORIZED),
        ({"vectorized": True, "threads": 2}, CallingForm.VECTORIZED),
        ({"together": SWEEP}, CallingForm.TOGETHER),
        ({"together": SWEEP, "vectorized": True, "threads": 3}, CallingForm.TOGETHER),
    ],
)
def test_the_record_is_the_released_digest_and_gives_back_the_form(keys, form):
    record = calling_record(**{"together": (), "vectorized": False, "threads": 1} | keys)
    assert record == {CALLING_LABEL: digest(str(keys))}
    assert recorded_form({"f": "0"} | record) is form


def test_plain_calls_have_no_record():
    assert calling_record((), False, 1) == {}
    assert recorded_form({"f": "0"}) is recorded_form(None) is CallingForm.SINGLE


def test_a_change_of_calling_is_named():
    sweep, stacked = calling_record(SWEEP, False, 1), calling_record((), True, 1)
    assert describe_calling_change(sweep | {"f": "0"}, sweep | {"f": "1"}) == ""
    assert "another order" in describe_calling_change(sweep, calling_record(SWEEP[::-1], False, 1))
    assert describe_calling_change(stacked, {}) == "its calls were vectorized, and are now one at a time"
    assert "threads" in describe_calling_change({}, calling_record((), False, 2))
