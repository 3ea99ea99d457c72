import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simsweep.core.result import Status
from simsweep.plan.pieces import (
    pending_fits,
    pending_scores,
    pieces_across_the_grid,
    pieces_for_fits,
    pieces_of,
    trial_pieces,
)
from simsweep.store.layout import ChunkShape
from tests.plan.stores_in_memory import LARGEST, MEAN, block, cells, plan_of, stored, study

ALIKE = {"mean": MEAN, "largest": LARGEST, "trimmed": {"method": MEAN, "trim": 0.1}}
UNLIKE = ALIKE | {"largest": {"method": LARGEST, "vectorized": True}}
SIZE = {"size": "own.py:size"}


def spans(pieces):
    return [(piece.scenario, piece.estimators, piece.first, piece.stop) for piece in pieces]


@settings(max_examples=30)
@given(
    st.integers(0, 2**32),
    st.sampled_from([ALIKE, UNLIKE]),
    st.sampled_from([1, 16, 21, 140]),
    st.sampled_from([0.0, 0.1, 0.9]),
    st.booleans(),
)
def test_pieces_cover_each_pending_fit_and_each_missing_score_once(seed, estimators, count, missing, retry):
    rng = np.random.default_rng(seed)
    status = rng.integers(1, len(Status), (3, 3, 20)) * (rng.random((3, 3, 20)) >= missing)
    scored = rng.random(status.shape) < 0.5
    before = study(scenarios=[block(n=[5, 10, 20])], estimators=estimators, scores=SIZE)
    now = study(scenarios=[block(n=[20, 40, 5])], estimators=estimators, scores=SIZE, replications=count)
    plan = plan_of(now, stored(before, status, scored), retry_failed=retry)

    fits, scores = [], []
    for scenario, row in enumerate([2, None, 0]):
        for estimator, replication in np.ndindex(3, count):
            ended = 0 if row is None or replication >= 20 else status[row, estimator, replication]
            if ended == Status.PENDING or (retry and ended >= Status.FAILED):
                fits.append((scenario, estimator, replication))
            elif ended < Status.FAILED and not scored[row, estimator, replication]:
                scores.append((scenario, estimator, replication))
    pieces = list(pending_fits(plan))
    assert sorted(cells(pieces)) == fits and plan.pending_counts.fits.sum() == len(fits)
    assert sorted(cells(pending_scores(plan))) == scores and plan.pending_counts.scores.sum() == len(scores)
    assert all(piece.size for piece in pieces)
    if estimators is UNLIKE:
        assert all(piece.estimators == (1,) for piece in pieces if 1 in piece.estimators)


@pytest.mark.parametrize("count, ends", [(2, [2]), (16, [2, 16]), (200, [2, 16, 128, 200])])
def test_every_scenario_gets_its_first_replications_before_any_gets_more(count, ends):
    pieces = pending_fits(plan_of(study(replications=count)))
    assert [(piece.stop, piece.scenario) for piece in pieces] == [(end, s) for end in ends for s in (0, 1)]


@pytest.mark.parametrize("scenarios, ends", [(2000, {2, 6}), (2001, {6})])
def test_very_many_scenarios_are_each_computed_in_one_go(scenarios, ends):
    plan = plan_of(study(scenarios=[block(n=list(range(scenarios)))]))
    assert {piece.stop for piece in pending_fits(plan)} == ends


def test_pieces_cover_a_study_of_several_slabs():
    store = stored(study()).with_manifest(chunks=ChunkShape(2**20, 8, 1))  # so large that a slab is one chunk
    pieces = pending_fits(plan_of(study(replications=30), store))
    assert [(p.first, p.stop) for p in pieces if p.scenario == 1] == [(6, 8), (8, 16), (16, 24), (24, 30)]


def test_a_piece_ends_only_where_the_chosen_estimators_change():
    chosen = np.array([[[1, 1, 1, 1, 0], [0, 0, 1, 1, 0]]], bool)
    pieces = pieces_of(plan_of(study()), chosen, slice(1, 2), slice(10, 15))
    assert spans(pieces) == [(1, (0,), 10, 12), (1, (0, 1), 12, 14)]


def test_single_fits_of_one_data_set_share_a_piece_if_they_are_called_alike():
    pieces = pieces_for_fits(plan_of(study(estimators=UNLIKE)), [(1, 3, 2), (0, 3, 0), (1, 3, 1), (1, 3, 0)])
    assert spans(pieces) == [(1, (0, 2), 3, 4), (0, (0,), 3, 4), (1, (1,), 3, 4)]


def test_the_trial_has_the_first_pending_fit_of_each_model_and_estimator():
    two_models = study(scenarios=[block(n=[5, 10]), block("uniform", n=[5, 10])])
    status = np.ones((4, 2, 6), int)
    status[1, 0, 5] = status[2:, 1, 3:] = status[3, 0, 1:] = 0
    assert spans(trial_pieces(plan_of(two_models, stored(two_models, status)))) == [
        (1, (0,), 5, 6),
        (3, (0,), 1, 2),
        (2, (1,), 3, 4),
    ]


@pytest.mark.parametrize("done, stop", [(0, 5), (1, 6), (2, 3)])
def test_a_vectorized_estimator_is_tried_on_five_data_sets_if_as_many_are_pending(done, stop):
    status = np.zeros((2, 3, 6), int)
    status[1, :, :done] = status[0] = 1
    later = study(estimators=UNLIKE, scenarios=[block(n=10)])
    pieces = trial_pieces(plan_of(later, stored(study(estimators=UNLIKE), status)))
    assert spans(pieces) == [(0, (0, 2), done, done + 1), (0, (1,), done, stop)]


def test_an_estimator_is_tried_across_the_scenarios_in_which_it_is_pending():
    grid = study(scenarios=[block(n=[1, 2, 3, 4, 5, 6])])
    status = np.zeros((6, 2, 6), int)
    status[0, 1] = status[3, 1, :2] = 1
    pieces = pieces_across_the_grid(plan_of(grid, stored(grid, status)), [1], 3)
    assert spans(pieces) == [(1, (1,), 0, 1), (3, (1,), 2, 3), (5, (1,), 0, 1)]


def test_a_piece_lists_its_estimators_in_the_study_s_order():
    plan = plan_of(study(estimators={"mean": {"method": MEAN, "grid": {"trim": list(range(9))}}}))
    assert pieces_for_fits(plan, [(0, 0, 8), (0, 0, 0)])[0].estimators == (0, 8)
