"""The check of `together` refuses results under the wrong member, and leaves honest methods alone."""

import copy
import os

import numpy as np
import pytest

import simsweep
from simsweep.core.result import Status
from support import STUDIES, calls, run, toy

LEVELS = [1, 2, 4]


def sweep(method, levels=LEVELS, **more):
    return {"method": method, "grid": {"k": levels}, "together": True, **more}


def shifted(data, k):
    return [{"mu": data.mean(axis=-1) + each} for each in k]


def descending(data, k):
    return shifted(data, sorted(k, reverse=True))


def only_fault(computed):
    [fault] = computed.faults
    assert len(fault.estimators) > 1
    return fault


MIXED_UP = {
    "sorted": descending,
    "reversed": lambda data, k: shifted(data, k)[::-1],
    "rotated": lambda data, k: shifted(data, k[1:] + k[:1]),
    "barely apart": lambda data, k: [{"mu": 1000 + data[0] + each / 100} for each in k[::-1]],
    "only in the interval": lambda data, k: [
        simsweep.Result({"mu": data[0]}, interval={"mu": (-each, each)}) for each in k[::-1]
    ],
    "selections": lambda data, k: [{"b": {f"x{i}": 1.0 for i in range(each)}} for each in k[::-1]],
    "after one draw": lambda data, rng, k: descending(rng.choice(data, 5), k),
    "with a draw for each": lambda data, rng, k: [{"mu": each + rng.normal(0, 0.01)} for each in k[::-1]],
    "with warm starts": lambda data, k: [{"mu": each + 1e-4 * i} for i, each in enumerate(k[::-1])],
}


@pytest.mark.parametrize("spare_time", [False, True])
@pytest.mark.parametrize("name", MIXED_UP)
def test_results_in_another_order_are_refused_on_the_first_data_set(compute, name, spare_time):
    fault = only_fault(compute(sweep(MIXED_UP[name]), replications=1, spare_time=spare_time))
    assert fault.spoils_fits and "in another order than its grid" in fault.text


def test_so_are_those_of_a_vectorized_sweep(compute):
    faults = compute(sweep(descending, vectorized=True), replications=5, spare_time=False).faults
    assert [fault.spoils_fits for fault in faults] == [True]


def test_two_values_out_of_place_in_a_long_list_are_found_without_spare_time(compute):
    levels = [*range(40, 20, -1), 19, 20, *range(18, 0, -1)]
    assert only_fault(compute(sweep(descending, levels), replications=1, spare_time=False)).spoils_fits


@pytest.mark.parametrize(("limits", "swapped"), [([2, 3, 3], [2, 1, 0]), ([0, 2, 3], [0, 2, 1])])
def test_an_exchange_that_few_data_sets_show_is_found_on_the_first_that_does(compute, limits, swapped):
    def clipped(data, k):
        results = [{"mu": np.minimum(data[0], limits[LEVELS.index(each)])} for each in k]
        return [results[i] for i in swapped] if len(k) == 3 else results

    computed = compute(sweep(clipped), replications=300)
    first = min(r for (_, _, r), (_, _, values) in computed.fits.items() if values["estimate"][0] > 2)
    assert first > 8 and f"replication {first}," in only_fault(computed).text


def test_every_scenario_and_later_replications_are_checked_without_spare_time(compute):
    in_one_scenario = sweep(lambda data, k: (descending if len(data) == 37 else shifted)(data, k))
    computed = compute(in_one_scenario, n=list(range(5, 60)), replications=1, spare_time=False)
    assert "n=37" in only_fault(computed).text

    def later(data, k):
        return (descending if os.path.exists(seen := "seen") and os.path.getsize(seen) > 50 else shifted)(
            data, k
        )

    def counting(rng, n):
        with open("seen", "a") as file:
            file.write(".")
        return rng.normal(size=n)

    assert only_fault(compute(sweep(later), counting, replications=250, spare_time=False)).spoils_fits


def own_generators(data, rng, k):
    return [{"mu": each * copy.deepcopy(rng).normal()} for each in k]


HONEST = {
    "plain": shifted,
    "sorted as given": lambda data, k: shifted(data, sorted(k)),
    "all alike": lambda data, k: [{"mu": data.mean()}] * len(k),
    "one draw for all": lambda data, rng, k: shifted(rng.choice(data, 5), k),
    "own generators": own_generators,
    "warm starts": lambda data, k: [{"mu": data.mean() * each + 1e-4 * i} for i, each in enumerate(k)],
    "a bare single result": lambda data, k: shifted(data, k) if len(k) > 1 else shifted(data, k)[0],
    "a rare failure alone": lambda data, k: shifted(data, k) if len(k) > 1 or data[0] < 1 else 1 / 0,
}


@pytest.mark.parametrize("name", HONEST)
def test_an_honest_method_passes(compute, name):
    computed = compute(sweep(HONEST[name]), replications=150)
    assert not computed.faults and len(computed.having(Status.OK)) == 450


def test_the_lassos_warm_starts_pass(compute):
    pytest.importorskip("sklearn")
    entry = {"method": f"{STUDIES}/lasso.py:path", "grid": {"penalty": [0.8, 0.2, 0.05]}, "together": True}
    block = {"model": f"{STUDIES}/lasso.py:sparse", "grid": {"n": 50, "p": 100, "signals": 5}}
    assert not compute(entry, replications=60, scenarios=block).faults


def centring(data, k):
    results = []
    for each in k:
        results.append({"mu": data.mean() + each})
        data -= 1
    return results


def refilling(data, k):
    out = {}
    return [out.update(mu=data[0] + each) or out for each in k]


@pytest.mark.parametrize("spare_time", [False, True])
@pytest.mark.parametrize("levels", [[1, 2], LEVELS, [1 + i / 200 for i in range(30)]])
@pytest.mark.parametrize("renews", [False, True])
def test_a_vector_that_a_later_member_overwrites_is_refused(compute, levels, renews, spare_time):
    """With `renews`, each fit writes into the array of the one before, as scikit-learn's warm start does."""

    def method(data, k):
        results, out = [], np.empty(3)
        for each in k:
            np.multiply(data[:3], each, out=out)
            out = out.copy() if renews else out
            results.append({"b": out})
        return results

    fault = only_fault(compute(sweep(method, levels), replications=1, spare_time=spare_time))
    assert fault.spoils_fits and "got the result of" in fault.text


def test_members_that_are_always_alike_are_checked_again_without_spare_time(compute):
    def filling(data, k):
        """The first member changes the data for all, which shows only if there is something to change."""
        if k[0] == 1 and data[0] != first:
            data += 10
        return [{"mu": data[0]} for _ in k]

    first = compute(lambda data: {"mu": data[0]}, replications=1).fits[0, 0, 0][2]["estimate"][0]
    assert "in place" in only_fault(compute(sweep(filling), replications=30, spare_time=False)).text


DEPENDENT = {
    "in place": (centring, "changes its data in place"),
    "one array": (refilling, "fills one array"),
    "in turn": (lambda data, rng, k: [{"mu": rng.normal()} for _ in k], "in turn from one generator"),
    "coins": (lambda data, rng, k: [{"mu": x} for x in rng.integers(2, size=len(k))], "one generator"),
    "bonferroni": (lambda data, k: [{"mu": each / min(len(k), 2)} for each in k], "use the whole list"),
    "hochberg": (lambda data, k: [{"mu": data[0] + max(k[i:])} for i in range(len(k))], "the same result"),
    "a little": (lambda data, k: [{"mu": each + 0.04 * i} for i, each in enumerate(k)], "use the whole list"),
    "fixed list": (lambda data, k: shifted(data, LEVELS), "cannot be checked against single calls"),
    "unpacked": (lambda data, k: shifted(data, [k[0], k[1], k[2]]), "cannot be checked against single calls"),
}


@pytest.mark.parametrize("name", DEPENDENT)
def test_members_that_depend_on_each_other_get_a_caution_with_the_cause(compute, name):
    method, cause = DEPENDENT[name]
    computed = compute(sweep(method), replications=60)
    fault = only_fault(computed)
    assert cause in fault.text and not fault.spoils_fits
    assert computed.fits == compute(sweep(method), replications=60, spare_time=False).fits


def test_a_method_that_never_repeats_is_left_to_the_check_at_the_end(compute):
    assert not compute(sweep(lambda data, k: [{"mu": int.from_bytes(os.urandom(4))} for _ in k])).faults


def test_draws_from_a_stream_that_is_not_being_seeded_show_no_fault(compute):
    def tossing(data, k):
        coin = np.random.randint(2)
        return [{"mu": coin + each} for each in k]

    assert not compute(sweep(tossing), replications=300, seeds_globals=False).faults


@pytest.mark.parametrize(("spare_time", "most"), [(False, 0.025), (True, 0.15)])
def test_single_calls_are_a_small_share(compute, spare_time, most):
    def logged(data, k):
        with open(os.environ["CALLS"], "a") as file:
            file.write("shared\n" if len(k) > 1 else "single\n")
        return shifted(data, k)

    compute(sweep(logged), replications=640, spare_time=spare_time)
    made = calls()
    assert made["shared"] == 640 and 10 <= made["single"] <= most * 640


def test_a_run_stops_before_any_store_if_the_first_data_set_shows_a_mix_up():
    with pytest.raises(simsweep.InputError, match=r"another order than its grid.*e\[k=1\]"):
        run(toy(estimators={"e": sweep(descending)}))
    assert not os.path.exists("store.zarr")


@pytest.mark.slow
def test_fits_that_were_stored_before_a_refusal_carry_a_warning_until_they_are_replaced():
    entry = sweep(lambda data, k: (descending if len(data) == 10 else shifted)(data, k))
    with pytest.raises(simsweep.InputError, match="another order"):
        run(toy(estimators={"e": entry}))
    assert "Do not trust these fits" in simsweep.table(simsweep.open("store.zarr"))
    with pytest.raises(simsweep.InputError, match="--on-change recompute"):
        run(toy(estimators={"e": sweep(shifted)}))
    assert "cautions" not in run(toy(estimators={"e": sweep(shifted)}), on_change="recompute").attrs


def test_a_shared_generator_is_named_in_the_table_and_when_the_list_changes():
    method = DEPENDENT["in turn"][0]
    table = simsweep.table(run(toy(estimators={"e": sweep(method)})))
    assert "in turn from one generator" in " ".join(table.split())
    with pytest.raises(simsweep.InputError, match="its sweep has another order") as raised:
        run(toy(estimators={"e": sweep(method, LEVELS[::-1])}))
    assert "code" not in str(raised.value)


@pytest.mark.slow
def test_another_order_or_a_new_member_changes_no_honest_fit(capsys):
    before = run(toy(estimators={"e": sweep(own_generators)}))["estimate"]
    after = run(toy(estimators={"e": sweep(own_generators, [8, 4, 2, 1])}), progress=True)["estimate"]
    assert after.sel(estimator=before["estimator"]).equals(before)
    assert "code of" not in capsys.readouterr().err
