"""A `together` sweep gives the fits of single calls, and one member's trouble stays with that member."""

import os
import time
import warnings

import numpy as np
import pytest

import simsweep
from simsweep.core.result import Status
from support import run, toy

HOWS = ["first", "fragile", "last"]


class ConvergenceWarning(UserWarning):
    pass


def sweep(method, together=True, **more):
    return {"method": method, "grid": {"how": HOWS}, "together": together, **more}


def troubled(trouble):
    """One method, of which the member `fragile` is in trouble where a data set starts above 0.5."""

    def one(data, how):
        result = {"mu": data.mean(axis=-1) + HOWS.index(how)}
        if how != "fragile" or not (data[..., 0] > 0.5).any():
            return result
        if trouble == "raises":
            raise RuntimeError("singular")
        if trouble in ("warns", "does not converge"):
            warnings.warn("slow", UserWarning if trouble == "warns" else ConvergenceWarning, stacklevel=1)
            return result
        return {"gives nothing": None, "gives text": "failed"}[trouble]

    return one


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("trouble", ["raises", "warns", "does not converge", "gives nothing"])
def test_a_members_trouble_gives_exactly_the_fits_of_single_calls(compute, trouble, vectorized):
    one = troubled(trouble)
    shared = compute(sweep(lambda data, how: [one(data, each) for each in how], vectorized=vectorized))
    assert shared.fits == compute(sweep(one, together=False)).fits
    marked = {fit for fit, (_, message, _) in shared.fits.items() if message}
    assert {estimator for estimator, _, _ in marked} == {1} and 1 < len(marked) < 20
    assert shared.having(Status.NOT_CONVERGED) == (marked if trouble == "does not converge" else set())
    assert not shared.faults


@pytest.mark.parametrize("slip", ["skips it", "stops there", "gives up", "blanks all", "gives text"])
def test_a_missing_or_malformed_entry_costs_only_its_member(compute, slip):
    one = troubled("gives text" if slip == "gives text" else "gives nothing")

    def method(data, how):
        results = [one(data, each) for each in how]
        if None not in results:
            return results
        return {
            "skips it": [result for result in results if result],
            "stops there": results[: results.index(None)],
            "gives up": None,
            "blanks all": [None] * len(how),
        }[slip]

    shared, single = compute(sweep(method)), compute(sweep(one, together=False))
    assert shared.having(Status.FAILED) == single.having(Status.FAILED) != set()
    assert all(shared.fits[fit] == single.fits[fit] for fit in single.having(Status.OK))
    assert not shared.faults


@pytest.mark.parametrize(
    ("method", "found"),
    [
        (lambda data, how: {each: {"mu": 1.0} for each in how}, "a dict"),
        (lambda data, how: {"mu": 1.0}, "a dict"),
        (lambda data, how: [{"mu": 1.0}], "1 results"),
        (lambda data, how: [{"mu": len(a + b)} for a in how for b in how], "9 results"),
    ],
)
def test_a_method_that_misreads_its_lists_is_named_as_a_whole(compute, method, found):
    computed = compute(sweep(method), replications=2)
    assert len(computed.having(Status.FAILED)) == 6
    assert f"returned {found}. With together: true, it must return a list of 3" in computed.malformed[0]


def test_a_method_that_needs_the_whole_list_keeps_its_own_error(compute):
    def method(data, how):
        _, _, _ = how
        raise RuntimeError("singular")

    assert all("singular" in message for _, message, _ in compute(sweep(method)).fits.values())


def test_a_warning_that_only_the_shared_call_gives_goes_to_the_members_that_differ_alone(compute):
    def method(data, how):
        if len(how) > 1:
            warnings.warn("the warm start went astray", ConvergenceWarning, stacklevel=1)
        return [{"mu": data.mean() + 1e-4 * (k == 2)} for k in range(len(how))]

    assert compute(sweep(method), replications=2).having(Status.NOT_CONVERGED) == {(2, 0, 0), (2, 0, 1)}


@pytest.mark.parametrize("vectorized", [False, True])
def test_no_fit_depends_on_the_checks_or_on_which_members_are_computed(compute, vectorized):
    """The method fills the same arrays in each call, spoils its data, and is in trouble now and then."""
    outputs, one = np.empty((3, 200, 2)), troubled("warns")

    def method(data, how):
        results = []
        for each, out in zip(how, outputs, strict=False):
            out = out[: len(data)] if vectorized else out[0]
            out[...] = np.expand_dims(one(data, each)["mu"], -1)
            results.append(simsweep.Result({"b": out}, fitted=out))
        if "fragile" in how and (data[..., 1] > 1).any():
            raise RuntimeError("singular")
        data[...] = np.nan
        return results

    entry, scores = (
        sweep(method, vectorized=vectorized),
        {"same": lambda estimate, fitted: fitted[0] - estimate["b"][0]},
    )
    checked = compute(entry, replications=60, scores=scores)
    assert checked.fits == compute(entry, replications=60, scores=scores, spare_time=False).fits
    assert compute(entry, replications=60, scores=scores, only=(2,)).fits.items() <= checked.fits.items()
    assert not checked.faults
    plain = compute(sweep(one, together=False), replications=60).fits
    for fit in checked.having(Status.OK):
        assert checked.fits[fit][2]["estimate"] == pytest.approx(plain[fit][2]["estimate"] * 2)
        assert checked.fits[fit][2]["score_value"] == [0]


def test_a_replay_raises_only_for_the_member_at_fault():
    one = troubled("raises")
    study = toy(estimators={"e": sweep(lambda data, how: [one(data, each) for each in how])})
    bad = next(r for r in range(50) if simsweep.generate(study, 0, r)[0] > 0.5)
    assert simsweep.replay(study, 0, bad, "e[how=last]") == {
        "mu": simsweep.generate(study, 0, bad).mean() + 2
    }
    with pytest.raises(RuntimeError, match="singular"):
        simsweep.replay(study, 0, bad, "e[how=fragile]")


@pytest.mark.slow
@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(("fault", "status"), [("sleep", Status.TIMED_OUT), ("abort", Status.CRASHED)])
def test_a_crash_or_a_time_out_costs_only_its_member(fault, status, vectorized):
    study = toy(
        replications=12, timeout=1 if fault == "sleep" else None, scores={"twice": lambda estimate: 2}
    )
    bad = simsweep.generate(study, 1, 9)[0]

    def method(data, how):
        if "fragile" in how and (data[..., 0] == bad).any():
            time.sleep(60) if fault == "sleep" else os.abort()
        return [{"mu": data.mean(axis=-1) + HOWS.index(each)} for each in how]

    results = run(study | {"estimators": {"e": sweep(method, vectorized=vectorized)}})
    assert np.argwhere(results["status"].values != Status.OK).tolist() == [[1, 1, 9]]
    assert results["status"][1, 1, 9] == status
    np.testing.assert_allclose(results["estimate"][:, 2] - results["estimate"][:, 0], 2)
    assert (results["score_value"][:, [0, 2]] == 2).all()


@pytest.mark.slow
def test_a_crash_in_a_check_or_one_that_does_not_recur_costs_nothing():
    def method(data, how):
        if len(how) == 1 or not os.path.exists("crashed"):
            open("crashed", "w").close()
            os.abort()
        return [{"mu": data.mean() + HOWS.index(each)} for each in how]

    block = {"model": "own.py:normal", "grid": {"n": 5, "mu": 0}}
    results = run(toy(scenarios=block, replications=2, estimators={"e": sweep(method)}))
    assert (results["status"] == Status.OK).all()
