"""The check of `vectorized` finds a result that depends on the other replications, and names the cause."""

import dataclasses
import os

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simsweep import Result
from simsweep.core.result import Status
from simsweep.fitting.calling.stack_check import StackCheck
from support import run, toy

DEPENDS = "a replication's result depends on the others in its vectorized call"


def vectorized(method):
    return {"method": method, "vectorized": True}


@pytest.mark.parametrize("spare_time", [False, True])
def test_a_tie_in_a_later_stack_is_found_and_not_put_down_to_a_generator(compute, spare_time):
    def rounded(rng, n):
        return rng.normal(0, 1, n).round(3), rng.normal(1, 1, n).round(3)

    entry = vectorized(lambda data: Result(p_value={"t": stats.mannwhitneyu(*data, axis=-1).pvalue}))
    fault = compute(entry, rounded, n=6, replications=200, spare_time=spare_time).faults[-1]
    assert fault.spoils_fits and DEPENDS in fault.text and "generator" not in fault.text


def test_every_scenario_is_checked_without_spare_time(compute):
    entry = vectorized(lambda data: {"mu": data.mean(axis=1) - data.mean() * (data.shape[1] == 283)})
    [fault] = compute(entry, n=list(range(10, 300)), replications=3, spare_time=False).faults
    assert "n=283" in fault.text


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (lambda data: {"mu": np.minimum(data[:, 0], np.quantile(data[:, 0], 0.99))}, "axis="),
        (lambda data: {"mu": 1e6 + data[:, 0] - data[:, 0].mean() * 1e3}, "axis="),
        (lambda data: {"mu": data[:, 0] + np.random.normal(size=len(data))}, "draws random numbers"),
        (lambda data, rng: {"mu": rng[0].normal(size=len(data))}, "draws random numbers"),
        (lambda data: {"mu": data.squeeze()[:, 0]}, "a stack of any size"),
        (
            lambda data: Result({"mu": data[:, 0]}, {"mu": abs(data[:, 1])} if len(data) == 1 else {}),
            "std error",
        ),
        (
            lambda data: Result({"mu": data[:, 0]}, converged=np.full(len(data), len(data) == 1)),
            "not converged",
        ),
        (
            lambda data: {"b": pd.DataFrame(data[:, :2], columns=["x", "y"][:: 1 if len(data) > 1 else -1])},
            "labels",
        ),
    ],
)
def test_each_kind_of_dependence_is_refused_with_its_cause(compute, method, words):
    fault = compute(vectorized(method)).faults[-1]
    assert fault.spoils_fits and DEPENDS in fault.text and words in fault.text


def test_a_solvers_error_gets_a_caution_and_rounding_gets_none(compute):
    [fault] = compute(vectorized(lambda data: {"mu": data[:, 0] + 1e-5 * (len(data) > 1)})).faults
    assert not fault.spoils_fits and "The difference is small" in fault.text
    assert not compute(vectorized(lambda data: {"mu": data[:, 0] * (1 + 1e-12 * len(data))})).faults


def test_the_check_does_not_overwrite_an_array_that_the_method_fills_again(compute):
    out = np.empty(2000)
    refilling = compute(vectorized(lambda data: {"mu": data.mean(axis=1, out=out[: len(data)])}))
    assert refilling.fits == compute(lambda data: {"mu": data.mean()}).fits and not refilling.faults


@dataclasses.dataclass
class Search:
    converged: bool


@pytest.mark.parametrize(
    "flags",
    [
        lambda bad: {"converged": not bad},
        lambda bad: {"fitted": Search(not bad)},
        lambda bad: {"on_bound": ["mu"] if bad else []},
    ],
)
def test_one_flag_for_a_whole_stack_goes_to_the_fits_that_caused_it(compute, flags):
    def method(data):
        return Result({"mu": data[..., 1]}, **flags((data[..., 0] > 1).any()))

    many = compute(vectorized(method), replications=40)
    assert many.fits == compute(method, replications=40).fits and not many.faults


@dataclasses.dataclass(frozen=True, slots=True)
class Sample:
    x: np.ndarray


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (
            lambda rng, n: rng.normal(size=n).astype("f4" if rng.random() < 0.5 else "f8"),
            lambda data: {"mu": data[..., 0] * 0 + data.dtype.itemsize},
        ),
        (
            lambda rng, n: np.ma.masked_less(x, 0) if (x := rng.normal(size=n))[0] > 0 else x,
            lambda data: {"mu": data.mean(axis=-1)},
        ),
        (lambda rng, n: Sample(rng.normal(size=n)), lambda data: {"mu": data.x[..., 0]}),
        (lambda rng, n: ["a", rng.normal()], lambda data: {"mu": np.asarray(data, object)[..., 1] + 1}),
    ],
)
def test_stacking_changes_no_data_sets_type(compute, model, method):
    many = compute(vectorized(method), model)
    assert many.fits == compute(method, model).fits and len(many.having(Status.OK)) == 20


def test_objects_in_the_data_are_each_calls_own(compute):
    def lists(rng, n):
        return pd.DataFrame({"visits": [[rng.normal()], [1.0, 2.0]]})

    def spoiling(data):
        return {"mu": np.array([cells[0].pop() for cells in data["visits"]])}

    many = compute(vectorized(spoiling), lists)
    assert many.fits == compute(lambda data: {"mu": data["visits"][0][0]}, lists).fits and not many.faults


def test_columns_of_one_name_are_refused(compute):
    twice = compute(
        vectorized(lambda data: {"mu": data["x"][:, 0]}),
        lambda rng, n: pd.DataFrame([[1, 2]], columns=["x", "x"]),
    )
    assert "several columns named 'x'" in twice.refusal
    frame = compute(vectorized(lambda data: pd.DataFrame(data[:, :2], columns=["a", "a"])))
    assert "the name 'a' twice" in frame.refusal


def test_a_score_gets_its_own_replications_part_of_the_fitted_object(compute):
    entry = vectorized(lambda data: Result({"mu": data[:, 0]}, fitted={"parts": (data, "ols")}))
    fits = compute(
        entry, scores={"gap": lambda estimate, fitted: fitted["parts"][0][0] - estimate["mu"]}
    ).fits
    assert [values["score_value"] for _, _, values in fits.values()] == [[0]] * 20


def test_the_check_at_the_end_tells_a_batch_from_a_generator(monkeypatch):
    monkeypatch.setattr(StackCheck, "is_due", StackCheck.is_due)  # a run calls `by_batch` in this process too

    def by_batch(data):
        StackCheck.is_due = lambda *arguments: False  # in the fit process, as if its sample had missed
        return {"mu": data[:, 0] + (len(data) > 1)}

    def erratic(data):
        return {"mu": data[:, 0] + int.from_bytes(os.urandom(4))}

    results = run(toy(estimators={"by_batch": vectorized(by_batch), "erratic": vectorized(erratic)}))
    texts = {caution["estimators"][0]: caution["text"] for caution in results.attrs["cautions"]}
    assert DEPENDS in texts["by_batch"] and "generator" not in texts["by_batch"]
    assert "generator" in texts["erratic"] and DEPENDS not in texts["erratic"]


def test_the_advice_for_a_score_that_does_not_repeat_works():
    scores = {
        "loose": lambda: int.from_bytes(os.urandom(4)),
        "advised": lambda: np.random.default_rng().random(),
    }
    [caution] = run(toy(estimators=["own.py:mean"], scores=scores)).attrs["cautions"]
    assert "The score loose" in caution["text"] and "np.random.default_rng()" in caution["text"]
