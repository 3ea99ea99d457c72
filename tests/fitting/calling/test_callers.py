"""Every form of calling gives the attempts that single calls would, to runs and to replays alike."""

import warnings
from contextlib import contextmanager

import numpy as np
import pytest

import simsweep
from simsweep.core.batch import DRAWING_DATA
from simsweep.core.result import Status
from simsweep.fitting.calling.caller import DataSet, StackAttempt
from simsweep.fitting.calling.choosing import make_callers
from simsweep.fitting.calling.incidents import Incidents
from simsweep.fitting.calling.loaded_program import load_program
from simsweep.fitting.calling.loaded_scenario import LoadedScenario
from simsweep.fitting.calling.stacks import split_by_shape
from simsweep.fitting.program import program_of
from simsweep.fitting.returns.forms import MalformedError
from simsweep.fitting.returns.row import FitRow
from simsweep.study.spec import resolve
from support import calls, toy, write

METHODS = """
import warnings
import numpy as np
from own import log

def shifted(data, rng, plus):
    log("single" if np.size(plus) == 1 and np.size(data) == 3 else "shared")
    if (data[..., 0] == 3).any():
        raise ValueError("three")
    if (data[..., 0] == 5).any():
        warnings.warn("five")
    noise = np.array([each.random() for each in rng]) if isinstance(rng, list) else rng.random()
    results = [{"mu": data.mean(axis=-1) + noise + x} for x in np.atleast_1d(plus)]
    data[...] = np.nan
    return results if isinstance(plus, list) else results[0]

def too_few(data, plus):
    return [{"mu": data.mean(axis=-1)}]
"""
FORMS = {
    "one at a time": {},
    "together": {"together": True},
    "vectorized": {"vectorized": True},
    "both": {"together": True, "vectorized": True},
}


def study_with(form, method="shifted"):
    write("methods.py", METHODS)
    estimator = {"method": f"methods.py:{method}", "grid": {"plus": [0, 10]}, **FORMS[form]}
    return toy(estimators={"e": estimator})


@contextmanager
def callers_and_data(form, first_values):
    """Each data set starts with its replication's number, by which the method fails or warns."""
    study, incidents = resolve(study_with(form)), Incidents()
    with load_program(program_of(study)) as loaded:
        warnings.showwarning = incidents.keep_warning
        first = study.scenarios[0]
        scenario = LoadedScenario(loaded, first.id, first.block, first.factors)
        data_sets = [DataSet(scenario, r, np.array([r, 1.0, 2.0])) for r in first_values]
        yield make_callers(loaded, incidents, []), data_sets, incidents


def each_fit(caller, data_sets):
    attempts = [attempt for alike in split_by_shape(data_sets) for attempt in caller.call(alike)]
    return [one for each in attempts for one in (each.split() if isinstance(each, StackAttempt) else [each])]


def estimate_of(attempt):
    return float(getattr(attempt.returned, "estimate", attempt.returned)["mu"])


def described(form):
    with callers_and_data(form, range(12)) as (callers, data_sets, _):
        return [
            [
                attempt.failure.message if attempt.failure else (estimate_of(attempt), list(attempt.warnings))
                for attempt in each_fit(caller, data_sets)
            ]
            for caller in callers
        ]


@pytest.mark.parametrize("form", FORMS)
def test_a_failure_or_a_warning_belongs_to_its_own_fit_in_every_form(form):
    found = described(form)
    assert found == described("one at a time")
    for attempts in found:
        assert attempts.pop(3).startswith("ValueError: three (methods.py, line")
        assert [texts for _, texts in attempts] == [[]] * 4 + [["UserWarning: five"]] + [[]] * 6
    np.testing.assert_allclose([b[0] - a[0] for a, b in zip(*found, strict=True)], 10)


@pytest.mark.parametrize(("form", "count"), [("together", 5), ("vectorized", 2)])
def test_a_shared_call_is_made_once(form, count):
    with callers_and_data(form, range(6, 11)) as (callers, data_sets, _):
        for caller in callers:
            assert len(each_fit(caller, data_sets)) == 5
    assert calls()["shared"] == count


@pytest.mark.parametrize("form", FORMS)
def test_no_call_is_made_where_the_model_failed_or_an_earlier_process_crashed(form):
    failed, crashed = FitRow(Status.FAILED, "in the model"), FitRow(Status.CRASHED, "killed")
    with callers_and_data(form, [0, 1]) as (callers, data_sets, incidents):
        data_sets[0].failure = failed
        shared_call = DRAWING_DATA - 1
        incidents.earlier_failures = {(0, 1, 0): crashed, (0, 1, shared_call): crashed}
        assert [attempt.failure for attempt in each_fit(callers[0], data_sets)] == [failed, crashed]
        assert each_fit(callers[1], data_sets)[1].failure is None
        assert calls() == {"single": 1}


@pytest.mark.parametrize("form", FORMS)
def test_a_replay_gives_the_same_estimate_in_every_form(form):
    found = simsweep.replay(study_with(form), 0, 4, "e[plus=10]")
    expected = simsweep.replay(study_with("one at a time"), 0, 4, "e[plus=10]")
    assert getattr(found, "estimate", found) == expected


@pytest.mark.parametrize("form", ["together", "both"])
def test_a_replay_refuses_a_list_of_the_wrong_length(form):
    with pytest.raises(MalformedError, match="returned 1 results"):
        simsweep.replay(study_with(form, "too_few"), 0, 0, "e[plus=0]")
