from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simsweep import InputError
from simsweep.analysis.measures import sample
from simsweep.core.result import Status
from simsweep.plan.stopping import advance_checkpoints, check_parameter_names
from support import run
from tests.plan.stores_in_memory import LARGEST, MEAN, block, plan_of, stored, study

CHECKPOINTS = [10, 20, 30, 40]
#: With a mean of 0, the Monte Carlo error of the bias is 1 / sqrt(count - 1): 0.33, 0.23, 0.19 and 0.16.
SIGNS = np.resize([1.0, -1.0], 40)
ONE_ESTIMATOR = {"mean": MEAN}


def targeted(mcse, judged=None, **changes):
    precision = {"mcse": mcse, "min_replications": 10, "max_replications": 40} | (judged or {})
    changes = {"scenarios": [block(n=[5, 10], mu=0)]} | changes
    return study(replications=None, precision=precision, **changes)


def with_results(of, status=Status.OK, count=40, parameters=("mu",), scored=True, **fields):
    """A plan and a reader. A field broadcasts to (scenario, estimator, parameter or score, replication)."""
    shape = (len(of.scenarios), len(of.estimators))
    values = {"status": np.broadcast_to(status, (*shape, 40))}
    for name, field in ({"estimate": SIGNS} | fields).items():
        width = 1 if name == "score_value" else len(parameters)
        values[name] = np.moveaxis(np.broadcast_to(field, (*shape, width, 40)), 2, 3)
    store = stored(of, values["status"][:, :, :count], scored)
    score_names = tuple(store.manifest.scores) if "score_value" in fields else ()
    store = store.with_manifest(fields=frozenset(values), parameters=parameters, score_names=score_names)
    return plan_of(of, store), lambda name, *place: values[name][:, :, :count][place]


def outcome(plan):
    """By scenario, the planned count. It is negative if the targets are not met."""
    return (plan.manifest.planned.max(axis=1) * np.where(plan.manifest.precision_met, 1, -1)).tolist()


def stops_at(of, **results):
    return outcome(advance_checkpoints(*with_results(of, **results)))


def by_scenario(*values):
    return np.array(values).reshape(len(values), 1, 1, -1)


def by_estimator(*values):
    return np.array(values).reshape(len(values), 1, -1)


def test_a_fixed_count_and_an_empty_store_are_left_alone():
    for plan in (plan_of(study(), stored(study())), plan_of(targeted({"bias": 1}))):
        assert advance_checkpoints(plan, None) is plan


@pytest.mark.parametrize("target, count", [(0.34, 10), (0.33, 20), (0.19, 30), (0.17, 40), (0.16, -40)])
def test_a_scenario_stops_at_the_first_checkpoint_that_meets_the_target_or_at_the_last(target, count):
    assert stops_at(targeted({"bias": target}), estimate=by_scenario(SIGNS, SIGNS / 9)) == [count, 10]


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.lists(st.integers(1, 40), max_size=3))
def test_interruptions_do_not_change_where_a_scenario_stops(seed, interruptions):
    estimate = np.random.default_rng(seed).normal(size=(2, 2, 1, 40))
    of = targeted({"bias": 0.22})
    errors = np.array([estimate[..., :n].std(axis=3, ddof=1).max(axis=(1, 2)) / n**0.5 for n in CHECKPOINTS])
    expected = [CHECKPOINTS[met.argmax()] if met.any() else -40 for met in (errors <= 0.22).T]
    earlier = plan_of(of).manifest
    for count in [*sorted(interruptions), 40]:
        plan, read = with_results(of, count=count, estimate=estimate)
        manifest = replace(plan.manifest, planned=earlier.planned, precision_met=earlier.precision_met)
        plan = advance_checkpoints(replace(plan, manifest=manifest), read)
        earlier = plan.manifest
    assert outcome(plan) == expected


def test_a_checkpoint_waits_for_all_its_fits():
    status = np.ones((2, 2, 40), int)
    status[0, 1, 19] = Status.PENDING
    assert stops_at(targeted({"bias": 0.19}), status=status) == [-20, 30]
    status[1, 0, 0] = Status.PENDING
    assert stops_at(targeted({"bias": 0.19}), status=status) == [-20, -10]
    assert stops_at(targeted({"bias": 0.19}), count=29) == [-30, -30]


def test_a_checkpoint_waits_for_all_its_scores():
    of = targeted({"bias": 0.19}, scores={"size": "own.py:size"})
    assert stops_at(of, scored=np.arange(40) != 19) == [-20, -20]


def test_a_decided_checkpoint_is_read_again_only_when_asked():
    of = targeted({"bias": 0.19})
    decided = advance_checkpoints(*with_results(of, estimate=by_scenario(SIGNS, SIGNS / 9)))
    _, read = with_results(of, estimate=by_scenario(SIGNS / 9, SIGNS))
    assert outcome(advance_checkpoints(decided, None)) == [30, 10]
    assert outcome(advance_checkpoints(decided, read, restart=True)) == [10, 30]
    assert outcome(decided) == [30, 10]


def test_every_target_must_be_met():
    assert (
        stops_at(targeted({"bias": 0.19, "rmse": 1}))
        == stops_at(targeted({"rmse": 1, "bias": 0.19}))
        == [30] * 2
    )


@pytest.mark.parametrize(
    "judged, count", [(None, 30), (["mean"], 10), (["largest"], 30), (["mean", "largest"], 30)]
)
def test_only_the_chosen_estimators_are_judged_and_a_sweep_is_chosen_by_its_key(judged, count):
    estimators = {"largest": LARGEST, "mean": {"method": MEAN, "grid": {"trim": [0.1]}}}
    of = targeted({"bias": 0.19}, judged and {"estimators": judged}, estimators=estimators)
    assert stops_at(of, estimate=by_estimator(SIGNS, SIGNS / 9)) == [count] * 2


def test_an_estimator_is_neither_awaited_nor_judged_where_it_does_not_run():
    of = targeted({"bias": 0.19}, scenarios=[block(n=5, mu=0) | {"estimators": ["mean"]}, block(n=10, mu=0)])
    status = np.array([[[1], [0]], [[1], [1]]])
    plan = advance_checkpoints(*with_results(of, status, estimate=by_estimator(SIGNS / 9, SIGNS)))
    assert plan.manifest.planned.tolist() == [[10, 0], [30, 30]] and plan.manifest.precision_met.all()


def test_a_scenario_that_has_left_the_spec_is_not_planned_and_a_new_one_starts_at_the_first_checkpoint():
    old, read = with_results(targeted({"bias": 0.19}))
    new = targeted({"bias": 0.19}, scenarios=[block(n=[20, 10], mu=0)])
    assert outcome(advance_checkpoints(plan_of(new, (old.manifest, old.statuses)), read)) == [0, 30, -10]


def test_an_estimator_without_a_usable_fit_meets_no_target():
    status = np.ones((2, 2, 40), int)
    status[0, 1] = status[1, 1, 0] = Status.FAILED
    assert stops_at(targeted({"bias": 1}), status=status) == [-40, 10]


def test_a_target_applies_only_where_its_measure_exists_and_one_must_apply():
    assert stops_at(targeted({"coverage": 0.5})) == [-40, -40]
    assert stops_at(targeted({"coverage": 1e-9, "bias": 1})) == [10, 10]
    assert stops_at(targeted({"bias": 1, "coverage": 1e-9})) == [10, 10]
    only_one_has_errors = by_estimator(np.ones(40), np.full(40, np.nan))
    assert stops_at(targeted({"coverage": 0.5}), std_error=only_one_has_errors) == [10, 10]


@pytest.mark.parametrize("chosen, count", [(None, 30), (["b[1]"], 10), (["b"], 20), (["mu"], 30)])
def test_only_the_chosen_parameters_are_judged_and_a_vector_is_chosen_by_its_name(chosen, count):
    of = targeted({"mean": 0.19}, chosen and {"parameters": chosen})
    estimate = np.outer([1, 0.7, 0.1], SIGNS)
    assert stops_at(of, parameters=("mu", "b[0]", "b[1]"), estimate=estimate) == [count] * 2


def test_a_relative_target_is_a_share_of_the_measure_or_for_a_bias_of_the_sd():
    assert stops_at(targeted({"mean": "5%"}), estimate=by_scenario(SIGNS - 4, SIGNS + 40)) == [30, 10]
    assert stops_at(targeted({"bias": "19%"}), estimate=by_scenario(SIGNS * 50, SIGNS + 40)) == [30, 30]


@pytest.mark.parametrize("successes", [0, 5, 10])
@pytest.mark.parametrize("measure", ["rejection_rate", "size"])
def test_the_error_of_a_share_has_two_successes_and_two_failures_added(measure, successes):
    events, share = np.arange(40) < successes, (successes + 2) / 14
    error = (share * (1 - share) / 14) ** 0.5
    for target, stops in [(error * 1.001, True), (error * 0.999, False)]:
        of = targeted({measure: target}, scores={"size": "own.py:size"}, estimators=ONE_ESTIMATOR)
        assert (stops_at(of, count=10, p_value=1.0 - events, score_value=1.0 * events) == [10, 10]) == stops


def test_a_score_that_is_no_share_has_the_error_of_a_mean_whatever_parameters_are_chosen():
    of = targeted({"size": 0.19}, {"parameters": ["other"]}, scores={"size": "own.py:size"})
    assert stops_at(of, score_value=by_scenario(SIGNS, np.full(40, 2.0))) == [30, 10]
    small = targeted({"size": 0.01}, scores={"size": "own.py:size"})
    assert stops_at(small, score_value=np.resize([0, 0.001], 40)) == [10, 10]


def test_a_target_on_a_score_is_skipped_until_some_fit_has_been_scored():
    assert stops_at(targeted({"size": 1e-9, "bias": 0.19}, scores={"size": "own.py:size"})) == [30, 30]


@pytest.mark.parametrize(
    "measure, table, count",
    [
        ("rejection_rate", {}, 20),
        ("rejection_rate", {"alpha": 0.01}, 10),
        ("rejection_rate", {"alpha": [0.2, 0.05]}, 10),
        ("coverage", {}, 20),
        ("coverage", {"level": 0.999}, 10),
        ("power", {}, 20),
        ("power", {"null": 1.5}, 10),
        ("power", {"null": {"mu": 1.5}}, 10),
        ("power", {"null": {"other": 1.5}}, 20),
    ],
)
def test_the_table_s_settings_define_the_measures(measure, table, count):
    """Half of the fits count by default, which needs 20 replications. With the setting, all or none do."""
    results = {"estimate": np.resize([0.1, 2.5], 40), "std_error": 1.0}
    if measure == "rejection_rate":
        results["p_value"] = np.resize([0.04, 0.06], 40)
    assert stops_at(targeted({measure: 0.11}, table=table), **results) == [count] * 2


@pytest.mark.parametrize("null", [{"b": 1.5}, {"b": 0, "b[0]": 1.5}])
def test_a_null_value_may_be_given_for_a_vector_or_for_one_element(null):
    of = targeted({"power": 0.11}, table={"null": null})
    assert stops_at(of, parameters=("b[0]",), estimate=np.resize([0.1, 2.5], 40), std_error=1.0) == [10, 10]


def test_a_chosen_parameter_must_be_one_that_is_reported():
    precision = targeted({"bias": 1}, {"parameters": ["beta", "beta[1]", "mu"]}).precision
    check_parameter_names(precision, ("mu", "beta[0]", "beta[1]"))
    check_parameter_names(precision, ())
    check_parameter_names(targeted({"bias": 1}).precision, ("mu",))
    with pytest.raises(InputError, match="no estimator reports 'mu'"):
        check_parameter_names(precision, ("beta[1]",))


def test_each_scenario_resumes_at_its_own_checkpoint():
    of = targeted({"bias": 0.19}, scenarios=[block(n=5, mu=0) | {"estimators": ["mean"]}, block(n=10, mu=0)])
    plan, read = with_results(of, estimate=SIGNS / 9)
    plan = replace(plan, manifest=replace(plan.manifest, planned=np.array([[30, 0], [10, 10]])))
    assert outcome(advance_checkpoints(plan, read)) == [30, 10]
    assert outcome(plan) == [-30, -10]
    slower = with_results(of, estimate=by_scenario(SIGNS, SIGNS / 9))[1]
    assert outcome(advance_checkpoints(plan, slower)) == [30, 10]


def test_scenarios_that_are_read_in_several_groups_are_all_decided(monkeypatch):
    monkeypatch.setattr(sample, "scenario_slices", lambda count, *_: [slice(k, k + 1) for k in range(count)])
    assert stops_at(targeted({"bias": 0.19}), estimate=by_scenario(SIGNS / 9, SIGNS)) == [10, 30]


def test_a_new_estimator_holds_back_only_the_scenarios_that_it_runs_on():
    old, read = with_results(targeted({"bias": 0.19}, estimators=ONE_ESTIMATOR))
    new = targeted({"bias": 0.19}, scenarios=[block(n=5, mu=0) | {"estimators": ["mean"]}, block(n=10, mu=0)])
    assert outcome(advance_checkpoints(plan_of(new, (old.manifest, old.statuses)), read)) == [30, -10]


def test_stored_fits_of_an_estimator_that_has_left_a_block_meet_no_target_there():
    blocks = [block(n=5, mu=0) | {"estimators": ["mean"]}, block(n=10, mu=0)]
    assert stops_at(targeted({"bias": 1}, {"estimators": ["largest"]}, scenarios=blocks)) == [-40, 10]


@pytest.mark.parametrize("measure, field", [("mean", "estimate"), ("size", "score_value")])
def test_a_measure_with_no_value_is_skipped_and_one_with_a_single_value_is_not_met(measure, field):
    of = targeted({measure: 1}, scores={"size": "own.py:size"})
    nothing = np.full(40, np.nan)
    assert stops_at(of, **{field: by_estimator(SIGNS, nothing)}) == [10, 10]
    assert stops_at(of, **{field: by_estimator(SIGNS, [0.5, *nothing[1:]])}) == [-40, -40]


def test_an_error_that_equals_the_target_meets_it():
    twelve_of_twenty = np.resize([0, 1, 0, 1, 0, 1, *[np.nan] * 4], 40)  # sqrt(1/2 * 1/2 / 16) = 0.125
    assert stops_at(targeted({"rejection_rate": 0.125}), p_value=twelve_of_twenty) == [20, 20]


def test_a_target_for_coverage_counts_only_the_fits_that_have_their_own_interval():
    lower = np.resize([-9, np.nan], 40)
    of = targeted({"coverage": 0.1})
    assert stops_at(of, std_error=9) == [10, 10]
    assert stops_at(of, std_error=9, interval_lower=lower, interval_upper=-lower) == [20, 20]


def test_no_target_is_met_by_a_rate_on_a_bound_that_no_fit_reports():
    assert stops_at(targeted({"bound_rate": 0.2}), on_bound=False) == [-40, -40]
    assert stops_at(targeted({"bound_rate": 0.2}), on_bound=np.arange(40) == 3) == [10, 10]


def test_a_target_is_judged_on_elements_matched_by_label():
    def shuffled(data, rng):
        return {"v": pd.Series({"low": data[0] / 100, "high": 50 + data[1] / 100}).iloc[rng.permutation(2)]}

    block = {"model": lambda rng: rng.normal(size=2)}
    precision = {"mcse": {"mean": 0.1}, "min_replications": 10, "max_replications": 20}
    spec = {
        "name": "a",
        "seed": 1,
        "precision": precision,
        "scenarios": [block],
        "estimators": {"e": shuffled},
    }
    results = run(spec)
    assert (results["planned"].item(), results["precision_met"].item()) == (10, True)
