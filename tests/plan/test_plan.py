from dataclasses import replace

import numpy as np
import pytest

from simsweep.core.fits import Fits
from simsweep.core.result import Status
from simsweep.store.layout import ChunkShape
from tests.plan.stores_in_memory import FUNCTIONS, LARGEST, MEAN, Stored, block, plan_of, stored, study

EACH_STATUS = np.array(list(Status))  # pending, ok, not converged, failed, timed out, crashed
SIZE = {"size": "own.py:size"}


def reordered():
    """The study's scenarios are rows 2 and 0, and its estimators are columns 1 and 0."""
    new = study(scenarios=[block(n=[20, 5])], estimators={"largest": LARGEST, "mean": MEAN})
    return new, stored(study(), np.array([[1, 1, 1, 1, 0, 0], [1, 0, 0, 1, 1, 0]]))


def test_a_first_run_has_every_fit_pending_and_a_finished_one_has_none():
    first = plan_of(study())
    assert first.has_work and first.pending_counts.fits.tolist() == [[6, 6], [6, 6]]
    assert not plan_of(study(), stored(study())).has_work


def test_an_extension_adds_only_the_new_replications_and_a_smaller_count_adds_none():
    fits, first, scores = plan_of(study(replications=10), stored(study())).pending_counts
    assert (fits == 4).all() and (first == 6).all() and not scores.any()
    assert not plan_of(study(replications=3), stored(study())).has_work


def test_failed_fits_are_finished_unless_they_are_to_be_retried():
    store = stored(study(), EACH_STATUS)
    assert (plan_of(study(), store).usable == 2).all()
    for retry, expected in [(False, [1, 0, 0, 0, 0, 0]), (True, [1, 0, 0, 1, 1, 1])]:
        assert (
            plan_of(study(), store, retry_failed=retry).pending(slice(0, 2), slice(0, 6)).fits == expected
        ).all()
    assert (plan_of(study(), store).pending_counts.fits == 1).all()


def test_counts_are_in_the_study_s_order_whatever_the_store_s():
    plan = plan_of(*reordered())
    assert plan.pending_counts.fits.tolist() == [[6, 6], [3, 2]]
    assert plan.pending_counts.first.tolist() == [[0, 0], [1, 4]]
    assert plan.scenario_at.tolist() == [1, -1, 0]
    fits = plan.renumbered_for_store(Fits(0, ("mu",), np.array([0, 1]), np.array([3, 4]), {}))
    assert (fits.estimator, fits.scenario.tolist(), fits.replication.tolist()) == (1, [2, 0], [3, 4])


def test_counts_add_up_over_slabs():
    status = np.ones(80, int)
    status[[70, 75]] = 0
    count = 2**19 + 10
    store = stored(study(scores=SIZE), status, scored=False).with_manifest(chunks=ChunkShape(2, 2**18, 1))
    plan = plan_of(study(scores=SIZE, replications=count), store)
    assert len(list(plan.slabs(count))) == 3
    assert [values[0, 0] for values in plan.pending_counts] == [count - 78, 70, 78]
    late = plan_of(study(replications=count), store, share=lambda _, r: np.arange(r.start, r.stop) > 2**19)
    assert (late.pending_counts.first == 2**19 + 1).all()


def test_a_share_is_asked_about_the_study_s_scenarios():
    plan = plan_of(*reordered(), share=lambda scenarios, _: np.array([False, True])[scenarios, None, None])
    assert plan.pending_counts.fits.tolist() == [[0, 0], [3, 2]]


def test_a_change_counts_only_if_it_affects_stored_fits():
    new = study(estimators={"mean": {"method": MEAN, "trim": 0.1}, "largest": LARGEST})
    status = np.array([[[0], [1]], [[0], [1]]])
    assert plan_of(new, stored(study(), status)).changes == ()
    status[1, 0] = Status.FAILED
    assert [change.name for change in plan_of(new, stored(study(), status)).changes] == ["mean"]


@pytest.mark.parametrize(
    "before", [lambda: study(), lambda: study(FUNCTIONS.replace("abs(", "2 * abs("), scores=SIZE)]
)
def test_a_new_or_edited_score_is_computed_from_the_stored_estimates_of_usable_fits(before):
    plan = plan_of(study(scores=SIZE), stored(before(), EACH_STATUS))
    fits, scores = plan.pending(slice(0, 2), slice(0, 6))
    assert plan.stale_scores == {"size"}
    assert (fits == [1, 0, 0, 0, 0, 0]).all() and (scores == [0, 1, 1, 0, 0, 0]).all()


def test_an_unchanged_score_is_computed_only_where_it_is_missing_and_planned():
    store = stored(study(scores=SIZE), scored=np.array([1, 0, 1, 1, 1, 0], bool))
    plan = plan_of(study(scores=SIZE, replications=5), store)
    assert plan.has_work and not plan.stale_scores and not plan.pending_counts.fits.any()
    assert (plan.pending(slice(0, 2), slice(0, 6)).scores == [0, 1, 0, 0, 0, 0]).all()


def test_a_score_of_the_fitted_object_needs_the_fits_of_its_estimators_again():
    scores = SIZE | {"steps": {"method": "own.py:iterations", "estimators": ["largest"]}}
    pending = plan_of(study(scores=scores), stored(study())).pending_counts
    assert (pending.fits.tolist(), pending.scores.tolist()) == ([[0, 6], [0, 6]], [[6, 0], [6, 0]])


def test_estimators_share_a_piece_only_if_they_are_called_alike():
    called = {
        "a": {"threads": 2},
        "b": {},
        "c": {"vectorized": True},
        "d": {},
        "e": {"threads": 4},
        "f": {"threads": 3},
    }
    plan = plan_of(study(estimators={name: {"method": MEAN} | keys for name, keys in called.items()}))
    assert [group.tolist() for group in plan.calling_groups] == [[1, 3], [2], [0], [5], [4]]
    piece = plan.piece(1, (0,), 2, 4)
    assert (piece.scenario, piece.factors, piece.first, piece.stop, piece.threads) == (1, {"n": 10}, 2, 4, 2)


def test_a_piece_carries_the_truth_only_for_a_score_that_names_it():
    blocks, store = [block(n=5, mu=3)], stored(study())
    assert plan_of(study(scenarios=blocks, scores=SIZE), store).piece(0, (0,), 0, 1).truth is None
    plan = plan_of(study(scenarios=blocks, scores=SIZE | {"off": "own.py:error"}), store)
    assert plan.piece(0, (0,), 0, 1).truth.values["mu"] == 3


def test_decisions_are_not_carried_out_twice():
    renamed = study(scores=SIZE, estimators={"average": MEAN, "largest": LARGEST})
    plan = plan_of(renamed, stored(study()), retry_failed=True)
    plan = replace(plan, stale=~plan.stale)
    assert plan.notices and (plan.pending_counts.fits == 6).all()
    written = stored(renamed, EACH_STATUS.clip(1))
    after = plan.after_writing(*written)
    assert after.manifest is written.manifest and not after.has_work and not after.notices


@pytest.mark.parametrize("lacks", ["status", "scored"])
def test_one_missing_fit_or_score_is_work(lacks):
    all_but_one = np.arange(24).reshape(2, 2, 6) > 0
    assert plan_of(study(scores=SIZE), stored(study(scores=SIZE), **{lacks: all_but_one})).has_work


def test_a_share_adds_nothing_that_is_not_planned():
    of = study(scenarios=[block(n=5) | {"estimators": ["mean"]}, block(n=10)])
    assert plan_of(of, share=lambda *_: np.array(True)).pending_counts.fits.tolist() == [[6, 0], [6, 6]]


def test_a_score_that_the_store_records_but_no_fit_has_yet_is_pending():
    store = Stored(stored(study(scores=SIZE)).manifest, stored(study()).statuses)
    assert (plan_of(study(scores=SIZE), store).pending_counts.scores == 6).all()


def test_the_needs_of_several_scores_add_up():
    scores = SIZE | {
        "off": {"method": "own.py:error", "estimators": ["largest"]},
        "steps": {"method": "own.py:iterations", "estimators": ["largest"]},
    }
    pending = plan_of(study(scores=scores), stored(study(), EACH_STATUS)).pending_counts
    assert (pending.fits[0].tolist(), pending.scores[0].tolist()) == ([1, 3], [2, 0])
