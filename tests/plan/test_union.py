from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simsweep import InputError
from simsweep.core.fits import Fits
from simsweep.core.inputs import Input, InputKind
from simsweep.plan.union import unite_manifests, with_merged_code_caution, with_study_of_part
from simsweep.store.cautions import Caution, CautionKind
from simsweep.store.evidence import Evidence, MergedVersions
from simsweep.store.layout import ChunkShape
from simsweep.store.manifest import ChangeRecord, Definition, Manifest, ScenarioRecord


def own(digest="1", **fields):
    return Definition("own.py:f", code={"f": digest}, **fields)


def made(sizes=(5, 10), estimators=("a", "b"), planned=6, met=False, truth=None, **changes):
    planned = np.broadcast_to(planned, (len(sizes), len(estimators))).astype(np.int64)
    manifest = Manifest(
        "toy",
        seed=7,
        spec={"n": list(sizes)},
        models={"m": own()},
        estimators={name: own(name) for name in estimators},
        scenarios=tuple(ScenarioRecord(f"id{n}", "m", {"n": n}, truth=truth) for n in sizes),
        replications=int(planned.max()),
        planned=planned,
        precision_met=np.broadcast_to(met, len(sizes)).astype(bool),
        chunks=ChunkShape(8, 64, 1),
        evidence=Evidence({}, {}, {}),
    )
    return replace(manifest, **changes)


def files(digests):
    return {Input(InputKind.FILE, name): digest for name, digest in digests.items()}


def united(*manifests):
    return reduce(lambda ours, theirs: unite_manifests(ours, theirs, "ours", "theirs").manifest, manifests)


@st.composite
def manifests(draw):
    """Compatible manifests of one study. The choices come from a seed, which is quicker than drawing each."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))

    def some(values, least=0):
        return [values[k] for k in rng.permutation(len(values))[: rng.integers(least, len(values) + 1)]]

    def versions(*names):
        return {name: str(rng.integers(3)) for name in some(names)}

    sizes, estimators = some([5, 10, 20], 1), some("abc", 1)
    return made(
        sizes,
        estimators,
        planned=rng.choice([0, 10, 20], (len(sizes), len(estimators))),
        met=rng.random(len(sizes)) < 0.5,
        scores={name: own(name) for name in some("st")},
        runs=tuple({"started": time} for time in sorted(some("123"))),
        changes=tuple(ChangeRecord(time, "the seed changed", 1, "kept") for time in sorted(some("123"))),
        cautions=tuple(Caution(CautionKind.NOT_REPRODUCIBLE, "", [name]) for name in some(estimators)),
        evidence=Evidence(versions("x.py", "y.py"), files(dict.fromkeys(some("fg"), "1")), versions("numpy")),
    )


def plan_by_label(manifest):
    return {
        (record.id, name): int(manifest.planned[row, column])
        for row, record in enumerate(manifest.scenarios)
        for column, name in enumerate(manifest.estimators)
    }


def met_by_label(manifest):
    return dict(zip((record.id for record in manifest.scenarios), manifest.precision_met, strict=True))


def content(manifest):
    """All but the order of labels, and the spec, for which ties go to ours."""
    names = ["seed", "models", "estimators", "scores", "replications", "runs", "changes", "evidence"]
    cautions = {caution.subject for caution in manifest.cautions}
    return plan_by_label(manifest), met_by_label(manifest), cautions, [getattr(manifest, k) for k in names]


@settings(max_examples=30)
@given(manifests(), manifests(), manifests())
def test_the_union_is_idempotent_commutative_and_associative(a, b, c):
    assert united(a, a).same_as(a) and united(Manifest("toy"), a).same_as(a)
    assert (
        content(united(a, b)) == content(united(b, a)) == content(united(a, b, b)) == content(united(a, b, a))
    )
    assert content(united(a, b, c)) == content(united(a, united(b, c)))


@settings(max_examples=30)
@given(manifests(), manifests())
def test_our_fits_stay_in_place_theirs_are_found_and_the_larger_count_is_planned(ours, theirs):
    manifest, rows, columns = unite_manifests(ours, theirs, "ours", "theirs")
    assert manifest.scenarios[: len(ours.scenarios)] == ours.scenarios
    assert list(manifest.estimators)[: len(ours.estimators)] == list(ours.estimators)
    assert tuple(manifest.scenarios[row] for row in rows) == theirs.scenarios
    assert [list(manifest.estimators)[column] for column in columns] == list(theirs.estimators)
    for cell, count in plan_by_label(manifest).items():
        assert count == max(plan_by_label(side).get(cell, 0) for side in (ours, theirs))
    assert manifest.replications == manifest.planned.max()


def test_their_fits_are_renumbered():
    union = unite_manifests(made(), made([20, 5], ["c", "a"]), "ours", "theirs")
    fits = union.renumbered(Fits(0, ("mu",), np.array([0, 1]), np.array([3, 4]), {}))
    assert (fits.estimator, fits.scenario.tolist(), fits.replication.tolist()) == (2, [2, 0], [3, 4])


def test_only_the_side_that_went_furthest_says_whether_a_target_was_met():
    ours = made([1, 2, 3, 4], planned=[[20, 20], [10, 10], [10, 10], [20, 10]], met=[1, 1, 0, 1])
    theirs = made([1, 2, 3, 4], planned=[[10, 10], [20, 20], [10, 10], [10, 20]], met=[0, 0, 1, 1])
    assert united(ours, theirs).precision_met.tolist() == [True, False, True, False]


def test_the_spec_that_plans_more_is_kept_and_ours_wins_other_ties():
    ours = made(spec={"by": "us"})
    theirs = made(
        spec={"by": "them"}, chunks=ChunkShape(16, 8, 1), models={"m": own(doc="Reworded."), "k": own()}
    )
    assert united(ours, made(planned=7, spec=theirs.spec)).spec == theirs.spec
    both = united(ours, theirs)
    assert (both.spec, both.chunks, both.models) == (ours.spec, ours.chunks, {"m": own(), "k": own()})
    assert united(Manifest("toy"), made(planned=0)).spec


@pytest.mark.parametrize(
    "changes, reason",
    [
        ({"name": "other", "seed": 8}, "it is of the study 'other', not 'toy'"),
        ({"seed": 8}, "it has the seed 8, not 7"),
        ({"models": {"m": own("2")}}, "the model m differs: its code changed (f)"),
        ({"estimators": {"a": own("2"), "b": own("b")}}, "the estimator a differs: its code changed (f)"),
        ({"scores": {"s": own("2")}}, "the score s differs: its code changed (f)"),
        (
            {"evidence": Evidence({}, files({"x.csv": "2", "new.csv": "3"}), {})},
            "the data file x.csv differs",
        ),
    ],
)
def test_results_that_do_not_belong_together_are_refused_with_the_reason(changes, reason):
    ours = made(scores={"s": own()}, evidence=Evidence({}, files({"x.csv": "1"}), {}))
    with pytest.raises(InputError) as raised:
        united(ours, replace(ours, **changes))
    assert str(raised.value).startswith(f"theirs does not belong with ours:\n  {reason}.\nLeave it out")


@pytest.mark.parametrize(
    "ours, theirs, shown",
    [
        ({"a": 1.0, "b": 2.0}, {"a": 1.0, "b": 2.1}, "a=1, b=2.1, and there it is a=1, b=2"),
        ({"a": 1.0}, {"b": 1.0}, "b=1, and there it is a=1"),
        ({"a": 1.0}, None, "not given, and there it is a=1"),
        (None, {"a": 1.0}, "a=1, and there it is not given"),
    ],
)
def test_another_truth_is_refused(ours, theirs, shown):
    with pytest.raises(InputError, match=f"the truth at n=5 is {shown}\\."):
        united(made(truth=ours), made(truth=theirs))


def test_a_truth_may_differ_by_rounding():
    ours = made(truth={"a": 1.0, "b": 2.0})
    assert united(ours, made(truth={"b": 2.0 + 1e-9, "a": 1.0})).scenarios == ours.scenarios


def test_the_parts_of_one_split_count_as_one_run():
    parts = [{"started": time, "parts": 3, "cpu": cpu} for time, cpu in ["2x", "1x", "3y"]]
    whole = [{"started": "4"}, {"started": "5"}, {}]
    runs = united(*(made(runs=(run,)) for run in parts + whole)).runs
    assert runs == ({}, parts[1], parts[2], whole[0], whole[1])


def test_an_edit_that_each_part_checked_is_recorded_once():
    ours = ChangeRecord("2", "an edit", 6, "checked"), ChangeRecord("3", "an edit", 6, "kept")
    again = tuple(change._replace(time="4") for change in ours)
    other = ChangeRecord("1", "other edit", 6, "checked")
    assert united(made(changes=ours), made(changes=(*again, other))).changes == (other, *ours, again[1])


def test_our_caution_stands_where_both_have_one_on_a_subject():
    ours = (Caution(CautionKind.SCORE_FAILED, "ours", ["a"], score="s"),)
    theirs = tuple(Caution(CautionKind.SCORE_FAILED, "theirs", ["a"], score=name) for name in "st")
    assert united(made(cautions=ours), made(cautions=theirs)).cautions == (*ours, theirs[1])


def test_versions_that_differ_become_alternatives_and_for_code_a_caution():
    sources = [made(evidence=Evidence({"x.py": k, "same.py": "0"}, {}, {"numpy": k})) for k in "3121"]
    manifest = united(*sources)
    alternatives = MergedVersions(("1", "2", "3"))
    assert manifest.evidence == Evidence({"x.py": alternatives, "same.py": "0"}, {}, {"numpy": alternatives})
    (caution,) = with_merged_code_caution(manifest).cautions
    assert caution.kind == CautionKind.MERGED_CODE and "different versions of x.py. The" in caution.text
    assert with_merged_code_caution(sources[0]) is sources[0]


def test_nothing_is_known_of_the_inputs_once_a_store_of_release_1_0_is_involved():
    old = made(evidence=None)
    assert united(old, made()).evidence is united(made(), old).evidence is None
    assert with_merged_code_caution(old) is old


def test_a_part_that_built_on_a_store_gives_the_study_and_the_store_keeps_its_arrays():
    arrays = {
        "parameters": ("mu",),
        "score_names": ("s",),
        "label_sets": {1: "[]"},
        "fields": frozenset({"status"}),
        "chunks": ChunkShape(16, 8, 1),
        "runs": ({"started": "1"},),
    }
    part = made([5, 10, 20], ["renamed", "b"])
    assert with_study_of_part(made(**arrays), part).same_as(replace(part, **arrays))


def test_long_lists_in_messages_are_cut_short():
    def version(digest):
        digests = dict.fromkeys("abcdefghijk", digest)
        return made(evidence=Evidence(digests, {}, {})), made(evidence=Evidence({}, files(digests), {}))

    code, data = zip(version("1"), version("2"), strict=True)
    assert "of a, b, c, d, e and 6 more." in with_merged_code_caution(united(*code)).cautions[0].text
    with pytest.raises(InputError, match="the data file h differs and 3 more"):
        united(*data)
