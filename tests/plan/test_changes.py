import pytest

from simsweep.plan.changes import Change, changes_between, compare_definitions, kept_after_a_change
from simsweep.store.manifest import ChangeRecord, Definition, Manifest
from tests.plan.stores_in_memory import FUNCTIONS, LARGEST, MEAN, block, stored, study


def own(source="own.py:f", code=None, **options):
    return Definition(source, code=code or {"f": "1", "helper": "2"}, options=options or None)


def two_models():
    return stored(study(scenarios=[block(n=5), block("uniform", n=5)]))


@pytest.mark.parametrize(
    "old, new",
    [
        (None, own()),
        (own(), own("moved.py:g", {"g": "1", "renamed": "2"})),
        (own(), own(code={"helper": "2", "f": "1"})),
        (own(code={"helper": "2", "f": "1"}), own()),
        (own(a=1, b=2), own(b=2, a=1)),
        (Definition("arma", 1), Definition("arma", 1, options={}, doc="Reworded.", defaults={"n": 5})),
    ],
)
def test_a_new_moved_or_reworded_function_is_no_change(old, new):
    assert compare_definitions(old, new).detail == ""


@pytest.mark.parametrize(
    "old, new, detail",
    [
        (Definition("a", 1), Definition("b", 1), "it changed from a to b"),
        (Definition("a", 1), own(), "it changed from a to own.py:f"),
        (own(), Definition("a", 1), "it changed from own.py:f to a"),
        (Definition("a", 1), Definition("a", 2), "simsweep's numerics for it changed from version 1 to 2"),
        (own(), own(trim=0.1), "the option trim changed from its default to 0.1"),
        (own(trim=None), own(), "the option trim changed from None to its default"),
        (own(k="1"), own(k=1), "the option k changed from 1 to 1"),
        (own(**{"simsweep.k": 1}), own(**{"simsweep.k": 2}), "the option k changed from 1 to 2"),
        (own(k=1), own(code={"f": "3"}, k=2), "the option k changed from 1 to 2; its code changed (f)"),
    ],
)
def test_another_method_version_or_option_is_a_certain_change(old, new, detail):
    assert compare_definitions(old, new) == (detail, False)


@pytest.mark.parametrize(
    "code, named", [({"f": "1", "helper": "3"}, "helper"), ({"f": "1"}, "helper"), ({"f": "3"}, "f")]
)
def test_an_edit_names_the_edited_code_or_else_the_removed_code(code, named):
    assert compare_definitions(own(), own(code=code)) == (f"its code changed ({named})", True)


def test_the_changes_of_the_seed_models_and_estimators_are_listed():
    edited = FUNCTIONS.replace("mu, sd, n", "mu, 2 * sd, n")
    new = study(edited, seed=8, estimators={"mean": {"method": MEAN, "trim": 0.1}, "largest": LARGEST})
    assert [(c.what, c.only_code) for c in changes_between(stored(study()).manifest, new)] == [
        ("the seed changed from 7 to 8", False),
        ("the model normal: its code changed (own.py:normal)", True),
        ("the estimator mean: the option trim changed from its default to 0.1", False),
    ]
    assert changes_between(stored(new).manifest, new) == changes_between(Manifest("toy"), new) == ()


@pytest.mark.parametrize(
    "subject, name, affected",
    [
        ("seed", "", [[1, 1], [1, 1]]),
        ("model", "uniform", [[0, 0], [1, 1]]),
        ("estimator", "mean", [[1, 0], [1, 0]]),
        ("estimator", "uniform", [[0, 0], [0, 0]]),
    ],
)
def test_a_change_affects_its_own_fits_and_so_does_its_record(subject, name, affected):
    change, store = Change(subject, name, "changed: somehow"), two_models()
    assert change.affected_fits(store.manifest).tolist() == affected
    kept = store.with_manifest(changes=(ChangeRecord("then", change.what, 1, "kept"),))
    assert kept_after_a_change(kept.manifest).tolist() == affected


def test_kept_fits_count_until_they_are_recomputed_and_a_check_does_not_clear_them():
    history = [("seed x", "kept"), ("model normal: x", "recomputed"), ("estimator mean: x", "checked")]
    changes = tuple(ChangeRecord("then", f"the {what}", 1, action) for what, action in history)
    assert kept_after_a_change(two_models().with_manifest(changes=changes).manifest).tolist() == [
        [0, 0],
        [1, 1],
    ]


def test_a_long_list_of_edited_code_is_cut_short():
    detail = compare_definitions(own(), own(code={name: name for name in "abcdefgh"})).detail
    assert detail == "its code changed (a, b, c, d, e and 3 more)"
