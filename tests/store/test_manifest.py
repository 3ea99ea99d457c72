import json
from dataclasses import replace

import numpy as np
import pytest

from simsweep import InputError
from simsweep.core import limits
from simsweep.core.fits import Fits
from simsweep.store.cautions import Caution, CautionKind
from simsweep.store.evidence import MergedVersions, unite_versions
from simsweep.store.manifest import Definition, Manifest, ScenarioRecord, label_set_id

#: The kinds that release 1.1.0 writes, and whether each run rechecks them.
RELEASED_KINDS = {
    "hidden factor": True,
    "random truth": True,
    "text level": True,
    "drifted": True,
    "merged code": True,
    "repeated data": False,
    "not reproducible": False,
    "score width": False,
    "not reproducible score width": False,
}
LATER_KINDS = ["earlier code", "score", "scores differ", "not reproducible stage x", "score two words", ""]


def caution_json(kind):
    return {"kind": kind, "text": "Beware.", "estimators": ["mean"], "model": None}


#: In the order of keys that release 1.1.0 writes.
ATTRIBUTES = {
    "format": "simsweep",
    "format_version": 1,
    "name": "toy",
    "seed": 7,
    "spec": {"replications": 6},
    "factors": [],
    "models": {"arma": {"source": "arma", "version": 1, "defaults": {"sd": 1}}},
    "estimators": {"mean": {"source": "own.py:mean", "code": {"mean": "ab"}, "options": {}}},
    "scores": {"width": {"source": "own.py:width", "code": {"width": "cd"}, "better": "lower"}},
    "runs": [{"started": "then"}],
    "changes": [{"time": "then", "what": "the seed changed from 6 to 7", "fits": 12, "action": "kept"}],
    "cautions": [caution_json(kind) for kind in [*RELEASED_KINDS, *LATER_KINDS]],
    "earlier_code": [{"model": "m", "estimator": "a", "fits": 12, "confirmed": 2, "changed": ["the file x"]}],
    "evidence": {
        "code": {"own.py": "ab or cd", "other.py": "ef"},
        "files": {"this or that.csv": "01"},
        "packages": {"numpy": "2.1 or 1.26 or 2.0", "scipy": "1.14"},
    },
    "more_evidence": {
        "fit_rules": "1 or 2",
        "inputs": {"listing": {"inputs/*.csv": "23"}, "variable": {"SHRINK": "45"}},
        "imports": ["numpy"],
        "wide_code": {"67": "89"},
        "settings": {"sklearn transform_output": "'pandas'"},
        "starts_programs": True,
    },
}


def test_the_attributes_are_written_back_byte_for_byte():
    assert json.dumps(Manifest.from_attributes(ATTRIBUTES).attributes()) == json.dumps(ATTRIBUTES)


def test_what_a_store_does_not_have_is_left_out():
    attributes = Manifest("toy").attributes()
    assert not {"scores", "runs", "changes", "cautions", "evidence"} & set(attributes)
    assert Manifest.from_attributes(attributes).same_as(Manifest("toy"))


@pytest.mark.parametrize(
    "kind, rechecked", [*RELEASED_KINDS.items(), *((kind, False) for kind in LATER_KINDS)]
)
def test_only_released_kinds_about_the_design_or_the_session_are_rechecked(kind, rechecked):
    caution = Caution.from_json(caution_json(kind))
    assert caution.is_rechecked_each_run == rechecked and type(caution.as_json()["kind"]) is str


@pytest.mark.parametrize(
    "spelling, kind, score",
    [
        ("score width", CautionKind.SCORE_FAILED, "width"),
        ("score score", CautionKind.SCORE_FAILED, "score"),
        ("not reproducible score width", CautionKind.SCORE_NOT_REPRODUCIBLE, "width"),
        ("not reproducible", CautionKind.NOT_REPRODUCIBLE, None),
    ],
)
def test_a_score_s_name_is_a_field_in_memory_and_part_of_the_kind_in_a_store(spelling, kind, score):
    caution = Caution(kind, "Beware.", ["mean"], score=score)
    assert Caution.from_json(caution_json(spelling)) == caution and caution.score == score
    assert caution.as_json() == caution_json(spelling)


def test_a_caution_replaces_only_one_with_the_same_subject():
    first = Caution(CautionKind.SCORE_FAILED, "old", ["a"], score="s")
    others = [
        Caution(CautionKind.SCORE_NOT_REPRODUCIBLE, "", ["a"], score="s"),
        Caution(CautionKind.SCORE_FAILED, "", ["a"], score="t"),
        Caution(CautionKind.SCORE_FAILED, "", ["b"], score="s"),
        Caution(CautionKind.SCORE_FAILED, "", ["a"], "model", score="s"),
    ]
    newer = replace(first, text="new")
    assert Manifest("toy", cautions=(first, *others)).with_cautions([newer]).cautions == (newer, *others)


def test_versions_that_a_merge_joined_are_read_as_alternatives():
    evidence = Manifest.from_attributes(ATTRIBUTES).evidence
    assert evidence.code == {"own.py": MergedVersions(("ab", "cd")), "other.py": "ef"}
    assert str(unite_versions(evidence.packages["numpy"], "2.0")) == "1.26 or 2.0 or 2.1"
    assert unite_versions("2.0", "2.0") == "2.0"


def fits(estimator, parameters, fields=(), **more):
    return Fits(estimator, parameters, np.zeros(0, int), np.zeros(0, int), dict.fromkeys(fields), **more)


def test_new_names_are_appended_in_the_order_of_the_estimators():
    groups = [fits(1, ("c", "a"), ["p_value"], scores=("s",)), fits(0, ("b",), labels='{"b": ["x"]}')]
    grown = Manifest("toy", parameters=("a",)).extended_for(groups)
    assert (grown.parameters, grown.score_names) == (("a", "b", "c"), ("s",))
    assert grown.fields - Manifest("toy").fields == {"p_value", "element_labels"}
    assert grown.label_sets == {label_set_id('{"b": ["x"]}'): '{"b": ["x"]}'} and label_set_id("") == 0
    assert grown.attributes()["format_version"] == 2
    assert grown.extended_for(groups) is grown


def test_too_many_parameters_are_refused():
    full = Manifest("toy").extended_for([fits(0, tuple(map(str, range(limits.PARAMETERS))))])
    with pytest.raises(InputError, match="such as 'one more'"):
        full.extended_for([fits(0, ("one more",))])


def test_manifests_differ_by_their_arrays_and_by_the_order_of_their_estimators():
    one = Manifest("toy", estimators={name: Definition(name) for name in "ab"}, planned=np.ones((1, 2)))
    assert one.same_as(replace(one, planned=np.ones((1, 2))))
    assert not one.same_as(replace(one, planned=np.zeros((1, 2))))
    assert not one.same_as(replace(one, estimators=dict(reversed(one.estimators.items()))))


def test_the_truth_is_the_block_s_or_else_a_level_a_factor_or_a_default():
    manifest = Manifest(
        "toy",
        models={"m": Definition("m", defaults={"a": 1, "b": 1})},
        scenarios=(
            ScenarioRecord("1", "m", {"b": 2, "c": "named", "d": 2}, levels={"c": 3}, truth={"d": 4}),
            ScenarioRecord("2", "m", {"c": "text", "d": ["1"], "v": [5, 6]}),
        ),
        parameters=("a", "b", "c", "d", "v[1]"),
    )
    np.testing.assert_array_equal(manifest.truth_table(), [[1, 2, 3, 4, np.nan], [1, 1, np.nan, np.nan, 6]])
    assert manifest.factor_columns()["b"].tolist() == [2, 1]
