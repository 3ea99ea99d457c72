import pickle
from dataclasses import fields

import pytest

from simsweep.core.result import Draw, Result, Status


def test_the_classes_keep_the_module_and_the_fields_that_users_pickles_name():
    assert Result.__module__ == Draw.__module__ == Status.__module__ == "simsweep.core.result"
    assert [field.name for field in fields(Draw)] == ["data", "truth", "hidden"]
    assert [field.name for field in fields(Result)] == [
        *("estimate", "std_error", "interval", "p_value", "df"),
        *("level", "converged", "on_bound", "message", "fitted"),
    ]
    result = Result({"mu": 1}, {"mu": 2}, df=3)
    assert pickle.loads(pickle.dumps(result)) == result


def test_only_the_first_arguments_may_be_given_by_position():
    with pytest.raises(TypeError):
        Result({}, {}, {})
    with pytest.raises(TypeError):
        Draw([], {})


def test_the_statuses_keep_their_stored_numbers():
    labels = ["pending", "ok", "not converged", "failed", "timed out", "crashed"]
    assert [(status, status.label) for status in Status] == list(enumerate(labels))
