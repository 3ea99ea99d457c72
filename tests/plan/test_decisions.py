from dataclasses import replace

import numpy as np
import pytest

from simsweep import InputError
from simsweep.core.result import Status
from simsweep.plan.decisions import accept_checked_edits, decide_changes, fits_concerned_by
from simsweep.store.cautions import Caution, CautionKind
from tests.plan.stores_in_memory import FUNCTIONS, LARGEST, MEAN, block, plan_of, stored, study

TRIMMED = {"mean": {"method": MEAN, "trim": 0.1}, "largest": LARGEST}
CHANGE = "the estimator mean: the option trim changed from its default to 0.1"
MEAN_ONLY = [[True, False], [True, False]]
ONE_FAILS = np.array([Status.FAILED] + 5 * [Status.OK])


def changed(status=Status.OK, **changes):
    return plan_of(study(estimators=TRIMMED, **changes), stored(study(), status))


def decided(plan, on_change, why=""):
    return decide_changes(plan, plan.changes, on_change, "store.zarr", "now", why)


def test_without_changes_the_plan_is_returned_as_it_is():
    plan = changed()
    assert decide_changes(plan, [], "stop", "store.zarr", "now") is plan


@pytest.mark.parametrize("why", ["", "For example, this."])
def test_stop_names_each_change_and_the_choices(why):
    with pytest.raises(InputError) as raised:
        decided(changed(ONE_FAILS), "stop", why)
    *lines, advice = str(raised.value).splitlines()
    expected = ["The study has changed since store.zarr was written:", f"  {CHANGE}: 12 stored fits"]
    assert lines == expected + ([why] if why else [])
    assert advice.startswith("Add --on-change recompute")


def test_recompute_makes_just_the_affected_fits_pending():
    before = changed()
    plan = decided(before, "recompute")
    assert plan.pending_counts.fits.tolist() == [[6, 0], [6, 0]]
    assert (plan.changes, plan.notices) == ((), (f"Recomputing 12 stored fits: {CHANGE}.",))
    assert plan.manifest.changes == (("now", CHANGE, 12, "recomputed"),)
    assert not before.stale.any()


def test_keep_computes_nothing_and_records_the_decision():
    plan = decided(changed(), "keep")
    assert not plan.has_work
    assert (plan.changes, plan.notices) == ((), (f"Keeping 12 stored fits: {CHANGE}.",))
    assert plan.manifest.changes == (("now", CHANGE, 12, "kept"),)


@pytest.mark.parametrize("on_change", ["stop", "keep", "recompute"])
def test_fits_that_all_failed_are_recomputed_without_asking(on_change):
    plan = decided(changed(np.array([[Status.FAILED] * 6, [Status.OK] * 6])), on_change)
    assert plan.stale.tolist() == MEAN_ONLY
    assert plan.notices == (f"Recomputing 12 failed fits: {CHANGE}.",)


def test_one_usable_fit_is_enough_to_need_a_decision():
    status = np.full((2, 2, 6), Status.FAILED)
    status[1, 0, 3] = Status.NOT_CONVERGED
    with pytest.raises(InputError):
        decided(changed(status), "stop")
    assert not decided(changed(status), "keep").stale.any()


def test_decisions_add_up_and_leave_the_other_changes_open():
    plan = changed(seed=8)
    seed, option = plan.changes
    plan = decide_changes(plan, [option], "recompute", "store.zarr", "first")
    assert plan.changes == (seed,)
    plan = decided(plan, "keep")
    assert plan.stale.tolist() == MEAN_ONLY and len(plan.notices) == 2
    assert [(c.time, c.action) for c in plan.manifest.changes] == [("first", "recomputed"), ("now", "kept")]


PRECISION = {"mcse": {"bias": 0.1}, "min_replications": 10, "max_replications": 50}


@pytest.mark.parametrize(
    "changes, lost",
    [
        ({"replications": 18}, 4),
        ({"replications": 30, "scenarios": [block(n=5)]}, 20),
        ({"replications": None, "precision": PRECISION, "scenarios": [block(n=5)]}, 20),
    ],
)
def test_the_user_is_told_of_fits_that_recomputing_would_only_delete(changes, lost):
    plan = plan_of(study(estimators=TRIMMED, **changes), stored(study(replications=20)))
    note = f"(recomputing deletes {lost} of them, which have left the spec)"
    assert decided(plan, "recompute").notices == (f"Recomputing 40 stored fits: {CHANGE} {note}.",)
    with pytest.raises(InputError) as raised:
        decided(plan, "stop")
    assert f"40 stored fits {note}" in str(raised.value)


def test_a_caution_goes_with_the_last_of_its_fits():
    plan = changed()
    cautions = [
        Caution(CautionKind.NOT_REPRODUCIBLE, "goes", ["mean"]),
        Caution(CautionKind.NOT_REPRODUCIBLE, "stays", ["mean", "largest"]),
        Caution(CautionKind.HIDDEN_FACTOR, "is about the design", ["mean"]),
    ]
    plan = replace(plan, manifest=plan.manifest.with_cautions(cautions))
    assert decided(plan, "recompute").manifest.cautions == tuple(cautions[1:])
    assert decided(plan, "keep").manifest.cautions == tuple(cautions)


@pytest.mark.parametrize(
    "estimators, model, expected",
    [([], None, [[1, 1], [1, 1]]), ([], "uniform", [[0, 0], [1, 1]]), (["mean"], "normal", [[1, 0], [0, 0]])],
)
def test_a_caution_concerns_its_model_and_estimators_or_else_all(estimators, model, expected):
    plan = plan_of(study(scenarios=[block(n=5), block("uniform", n=5)]))
    assert (
        fits_concerned_by(plan, Caution(CautionKind.REPEATED_DATA, "", estimators, model)).tolist()
        == expected
    )


def test_an_edit_that_a_sample_has_cleared_retries_only_its_failed_fits():
    edited = study(FUNCTIONS.replace("data.mean()", "data.mean() + 0").replace("max()", "max() + 0"))
    before = plan_of(edited, stored(study(), ONE_FAILS))
    plan = accept_checked_edits(before, before.changes[:1], "now")
    assert plan.pending_counts.fits.tolist() == [[1, 0], [1, 0]]
    assert plan.manifest.changes == (("now", before.changes[0].what, 12, "checked"),)
    assert plan.changes == before.changes[1:] and not before.retry.any()
    plan = accept_checked_edits(plan, plan.changes, "later")
    assert plan.retry.all() and len(plan.manifest.changes) == 2


def test_the_fits_of_every_change_are_recomputed():
    assert decided(changed(seed=8), "recompute").stale.all()
