"""The union of several sources' fits in one tile: which fit wins, what is a conflict, and what is new."""

from dataclasses import replace
from itertools import permutations, product
from math import nan

import numpy as np
import pytest
from numpy.testing import assert_array_equal, assert_equal

from simsweep.core.fields import FIELDS
from simsweep.core.fits import Fits
from simsweep.core.result import Status
from simsweep.store.layout import ChunkShape
from simsweep.store.manifest import Manifest
from simsweep.store.merging.tile_union import ConflictError, TileUnion, with_source_number
from simsweep.store.zarr_store.tiles import Tile

pytestmark = pytest.mark.filterwarnings("error")

MANIFEST = Manifest("toy", parameters=("a", "b"), score_names=("loss", "gain"), chunks=ChunkShape(3, 5, 2))
#: Scenarios 12 to 14 and replications 35 to 39 of estimator 2.
TILE = Tile(scenario=4, estimator=2, replication=7)
#: Fits, as (scenario, replication).
ONE, TWO, THREE = (12, 38), (13, 36), (14, 39)
STORE = 0
RESULTS = [Status.OK, Status.NOT_CONVERGED]
FAILURES = [Status.FAILED, Status.TIMED_OUT, Status.CRASHED]


def fits(source, at=(ONE,), parameters=("a", "b"), scores=("loss", "gain"), status=Status.OK, **fields):
    """Each field has a row per fit. With `status=None`, the group has only scores."""
    if status is not None:
        fields["status"] = np.broadcast_to(status, len(at))
    values = {
        name: np.array(rows, object if name == "message" else FIELDS[name].dtype)
        for name, rows in fields.items()
    }
    scenario, replication = np.array(at).T
    return with_source_number(
        Fits(TILE.estimator, parameters, scenario, replication, values, scores=scores), source
    )


def scores(source, values, **options):
    """NaN stands for a score that has not been computed."""
    return fits(source, score_value=values, scored=~np.isnan(values), **options)


def unite(*groups):
    union = TileUnion(MANIFEST, TILE)
    for group in groups:
        union.add(group)
    return union.new_fits()


def conflict(*groups):
    with pytest.raises(ConflictError) as raised:
        unite(*groups)
    return raised.value


def positions(group):
    return list(zip(group.scenario.tolist(), group.replication.tolist(), strict=True))


def test_every_fit_of_a_tile_keeps_its_position_and_its_values():
    everywhere = list(product(range(12, 15), range(35, 40)))
    odd, even = everywhere[::-2], everywhere[1::2]
    united = unite(fits(1, odd, estimate=odd), fits(2, even, estimate=even))
    assert positions(united) == everywhere
    assert_array_equal(united.values["estimate"], everywhere)
    assert (united.estimator, united.parameters, united.scores) == (2, ("a", "b"), ("loss", "gain"))
    assert united.values.keys() == {"status", "estimate"}


@pytest.mark.parametrize(("tile", "at"), [(Tile(0, 2, 0), (0, 0)), (Tile(1, 2, 1), (4, 9))])
def test_positions_are_right_in_other_tiles(tile, at):
    union = TileUnion(MANIFEST, tile)
    union.add(fits(1, [at]))
    assert positions(union.new_fits()) == [at]


def test_the_union_has_no_field_that_no_source_gave():
    """A field of scores would raise the store's format, and so shut release 1.0 out."""
    assert unite(fits(1), fits(2)).values.keys() == {"status"}


def test_a_fit_that_no_source_has_stays_pending():
    assert len(unite()) == 0
    assert positions(unite(fits(1, [TWO]))) == [TWO]


def test_parameters_and_scores_are_matched_by_name():
    united = unite(
        scores(1, [[5]], at=[ONE], scores=("gain",), parameters=("b", "a"), estimate=[[2, 1]]),
        scores(2, [[6, 7]], at=[TWO], scores=("gain", "loss"), parameters=("b",), estimate=[[3]]),
    )
    assert_array_equal(united.values["estimate"], [[1, 2], [nan, 3]])
    assert_array_equal(united.values["score_value"], [[nan, 5], [7, 6]])
    assert_array_equal(united.values["scored"], [[False, True], [True, True]])


@pytest.mark.parametrize("status", RESULTS + FAILURES)
def test_sources_that_agree_give_the_fit_once_and_add_nothing_to_a_store_that_has_it(status):
    same = {"status": status, "estimate": [[1, nan]], "p_value": [[nan, 0.5]], "on_bound": [[True, False]]}
    assert positions(unite(fits(1, **same), fits(2, **same))) == [ONE]
    assert len(unite(fits(STORE, **same), fits(1, **same))) == 0


def test_only_the_fits_that_the_store_lacks_are_new():
    assert positions(unite(fits(STORE, [ONE, THREE]), fits(1, [ONE, TWO]))) == [TWO]


@pytest.mark.parametrize("status", RESULTS + FAILURES)
def test_times_and_messages_may_differ_and_the_first_source_gives_them(status):
    first = fits(1, status=status, seconds=[1], message=["here"])
    united = unite(first, fits(2, status=status, seconds=[2], message=["there"]))
    assert (united.values["seconds"].tolist(), united.values["message"].tolist()) == ([1], ["here"])


@pytest.mark.parametrize("other", [np.nextafter(2, 3), np.nextafter(2, 1), nan])
def test_results_that_differ_at_all_are_a_conflict_that_names_the_fit_and_both_sources(other):
    found = conflict(
        fits(1, [ONE], estimate=[[0, 0]]),
        fits(3, [TWO, THREE], estimate=[[0, 0], [1, 2]]),
        fits(4, [THREE, TWO, ONE], estimate=[[1, other], [0, 0], [0, 0]]),
    )
    assert (found.cell, found.field, found.label, found.sources) == ((14, 2, 39), "estimate", "b", (3, 4))
    assert_equal(found.values, (2, other))


def test_the_first_of_several_conflicts_is_reported():
    at = [ONE, TWO, THREE]
    theirs = fits(2, at, estimate=[[0, 0], [1, 2], [3, 4]])
    theirs = replace(theirs, values=theirs.values | {"source": np.array([2, 3, 4])})  # as a spill joins them
    found = conflict(fits(STORE, at, estimate=np.zeros((3, 2))), theirs)
    assert (found.cell, found.label, found.sources, found.values) == ((13, 2, 36), "a", (0, 3), (0, 1))


@pytest.mark.parametrize(
    ("field", "one", "other"),
    [
        ("std_error", [[1, 1]], [[1, 2]]),
        ("interval_upper", [[1, 1]], [[1, nan]]),
        ("on_bound", [[True, True]], [[True, False]]),
        ("p_value", [[0.1, 0.1]], [[0.1, 0.2]]),
        ("interval_level", [0.9], [0.95]),
        ("element_labels", [7], [8]),
    ],
)
def test_every_field_of_a_result_is_compared(field, one, other):
    for first, second in permutations([one, other]):
        assert conflict(fits(1, **{field: first}), fits(2, **{field: second})).field == field


def test_a_field_that_every_store_has_cannot_be_absent_from_only_one_result():
    for groups in permutations([fits(1, std_error=[[1, 1]]), fits(2)]):
        assert conflict(*groups).field == "std_error"


def test_a_fit_that_converged_in_only_one_source_is_a_conflict():
    for one, other in permutations(RESULTS):
        groups = (scores(k, [[1, 1]], status=status, seconds=[k]) for k, status in ((1, one), (2, other)))
        found = conflict(*groups)
        assert (found.field, found.label, found.values) == ("status", "", (one, other))


def test_a_source_that_has_one_fit_several_times_must_agree_with_itself():
    at = [TWO, ONE, TWO, TWO]
    assert positions(unite(fits(1, at, estimate=[[1, 1], [0, 0], [1, 1], [1, 1]]))) == [ONE, TWO]
    assert conflict(fits(1, at, estimate=[[1, 1], [0, 0], [1, 1], [1, 2]])).sources == (1, 1)


def test_a_field_that_release_1_0_did_not_keep_is_filled_in():
    held = fits(STORE, [ONE, TWO, THREE], p_value=[[0.1, nan], [0.3, 0.4], [nan, nan]])
    new = fits(1, [ONE, TWO, THREE], p_value=[[nan, 0.2], [0.3, nan], [nan, nan]], element_labels=[0, 0, 7])
    united = unite(held, new)
    assert positions(united) == [ONE, THREE]
    assert_array_equal(united.values["p_value"], [[0.1, 0.2], [nan, nan]])
    assert_array_equal(united.values["element_labels"], [0, 7])


def test_results_without_any_parameter_can_be_united():
    union = TileUnion(replace(MANIFEST, parameters=()), TILE)
    for source in (STORE, 1):
        union.add(fits(source, parameters=(), p_value=[[]]))
    assert len(union.new_fits()) == 0


@pytest.mark.parametrize(
    ("better", "worse"),
    [(better, worse) for better in RESULTS + FAILURES for worse in FAILURES if better < worse],
)
def test_a_result_beats_an_error_which_beats_a_time_out_which_beats_a_crash(better, worse):
    winner = {"status": better, "estimate": [[1, 2]]}
    loser = {"status": worse, "estimate": [[8, 9]], "std_error": [[8, 9]], "message": ["lost"]}
    for groups in [
        *permutations([fits(1, **winner), fits(2, **loser)]),
        (fits(0, **loser), fits(1, **winner)),
    ]:
        values = unite(*groups).values
        assert (values["status"].tolist(), values["estimate"].tolist()) == ([better], [[1, 2]])
        assert np.isnan(values["std_error"]).all() and values["message"].tolist() == [""]
    assert len(unite(fits(STORE, **winner), fits(1, **loser))) == 0


def test_failures_are_not_compared():
    one, other = (fits(k, status=Status.FAILED, replication_truth=[[k, k]]) for k in (1, 2))
    assert_array_equal(unite(one, other).values["replication_truth"], [[1, 1]])


@pytest.mark.parametrize("status", [Status.OK, None])
def test_a_stored_fit_gains_the_scores_that_it_lacks_and_keeps_its_own(status):
    held = scores(STORE, [[1, nan], [3, 4], [nan, nan]], at=[ONE, TWO, THREE])
    united = unite(held, scores(1, [[nan, 2], [3, nan], [nan, nan]], at=[ONE, TWO, THREE], status=status))
    assert positions(united) == [ONE]
    assert_array_equal(united.values["score_value"], [[1, 2]])
    assert_array_equal(united.values["scored"], [[True, True]])


@pytest.mark.parametrize("status", [Status.OK, None])
def test_scores_that_differ_are_a_conflict(status):
    found = conflict(scores(1, [[1, 2]]), scores(2, [[1, 3]], status=status))
    assert (found.field, found.label, found.sources, found.values) == ("score_value", "gain", (1, 2), (2, 3))


def test_a_score_that_came_out_as_nan_counts_as_computed():
    computed = fits(1, score_value=[[nan, nan]], scored=[[True, False]])
    assert_array_equal(unite(fits(STORE), computed).values["scored"], [[True, False]])
    assert conflict(computed, scores(2, [[1, nan]])).label == "loss"


def test_a_value_that_is_not_marked_as_scored_is_ignored():
    left_by_a_kill = fits(1, score_value=[[8, 9]], scored=[[False, False]])
    for groups in permutations([left_by_a_kill, scores(2, [[1, 2]])]):
        assert_array_equal(unite(*groups).values["score_value"], [[1, 2]])
    assert len(unite(fits(STORE), left_by_a_kill)) == 0


@pytest.mark.parametrize("status", RESULTS)
def test_scores_may_come_before_their_fit(status):
    united = unite(
        scores(1, [[1, nan]], status=None), scores(2, [[nan, 2]], status=None), fits(3, status=status)
    )
    assert_array_equal(united.values["score_value"], [[1, 2]])


@pytest.mark.parametrize("status", FAILURES)
def test_scores_of_a_failed_or_absent_fit_are_dropped(status):
    only_scores = scores(1, [[1, 2], [3, 4]], at=[ONE, TWO], status=None)
    assert len(unite(fits(STORE, [ONE], status=status), only_scores)) == 0


def test_the_order_of_sources_does_not_matter():
    sources = [
        fits(1, [ONE, TWO], status=[Status.CRASHED, Status.OK], estimate=[[nan, nan], [3, 4]]),
        fits(2, [THREE, ONE], status=[Status.TIMED_OUT, Status.NOT_CONVERGED], estimate=[[nan, nan], [1, 2]]),
        fits(3, [THREE], status=Status.FAILED, message=["error"]),
        scores(4, [[5, nan]], at=[TWO], estimate=[[3, 4]], p_value=[[0.1, 0.2]]),
        scores(5, [[nan, 6], [nan, 7]], at=[ONE, TWO], status=None),
    ]
    expected = {
        "status": [Status.NOT_CONVERGED, Status.OK, Status.FAILED],
        "estimate": [[1, 2], [3, 4], [nan, nan]],
        "p_value": [[nan, nan], [0.1, 0.2], [nan, nan]],
        "score_value": [[nan, 6], [5, 7], [nan, nan]],
        "scored": [[False, True], [True, True], [False, False]],
        "message": ["", "", "error"],
    }
    for order in permutations(sources):
        assert_equal({name: values.tolist() for name, values in unite(*order).values.items()}, expected)
