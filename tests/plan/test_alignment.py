from dataclasses import replace

import numpy as np
import pytest

from simsweep import InputError
from simsweep.plan.alignment import align
from simsweep.store.cautions import Caution, CautionKind
from simsweep.store.manifest import ChangeRecord, Manifest
from tests.plan.stores_in_memory import LARGEST, MEAN, block, stored, study


def aligned(new, old):
    return align(new, stored(old).manifest)


def test_a_first_run_plans_every_fit_and_has_nothing_to_say():
    first = study(scores={"size": "own.py:size"})
    result = align(first, Manifest("toy"))
    manifest = result.manifest
    assert manifest.planned.tolist() == [[6, 6], [6, 6]]
    assert (manifest.seed, manifest.spec, manifest.precision_met.tolist()) == (7, first.record, [False] * 2)
    assert [(r.model, r.factors, r.levels) for r in manifest.scenarios] == [
        ("normal", {"n": n}, None) for n in (5, 10)
    ]
    assert (list(manifest.models), list(manifest.scores)) == (["normal"], ["size"])
    assert result.changes == result.notices == ()


def test_stored_scenarios_and_estimators_keep_their_places_and_only_the_study_is_planned():
    estimators = {"trimmed": {"method": MEAN, "trim": 0.1}, "largest": LARGEST}
    result = aligned(study(scenarios=[block(n=[20, 5])], estimators=estimators, replications=9), study())
    assert [record.factors["n"] for record in result.manifest.scenarios] == [5, 10, 20]
    assert list(result.manifest.estimators) == ["mean", "largest", "trimmed"]
    assert (result.rows.tolist(), result.columns.tolist()) == ([2, 0], [2, 1])
    assert result.manifest.planned.tolist() == [[0, 9, 9], [0, 0, 0], [0, 9, 9]]
    assert result.changes == result.notices == ()


def test_a_block_plans_only_its_own_estimators():
    blocks = [block(n=5) | {"estimators": ["largest"]}, block("uniform", n=5)]
    assert align(study(scenarios=blocks), Manifest("toy")).manifest.planned.tolist() == [[0, 6], [6, 6]]


def test_a_named_level_is_recorded_by_its_name_and_its_value():
    (record,) = align(study(scenarios=[block(n={"small": 5})]), Manifest("toy")).manifest.scenarios
    assert (record.factors, record.levels) == ({"n": "small"}, {"n": 5})


def test_a_stored_truth_is_kept_and_a_met_target_is_decided_again():
    store = stored(study())
    records = tuple(record._replace(truth={"mu": 1.0}) for record in store.manifest.scenarios)
    before = store.with_manifest(scenarios=records, precision_met=np.ones(2, bool)).manifest
    after = align(study(), before).manifest
    assert after.scenarios == records and not after.precision_met.any()


def test_cautions_on_the_design_are_found_afresh_and_those_on_stored_fits_last():
    old = [Caution(kind, "old") for kind in (CautionKind.MERGED_CODE, CautionKind.REPEATED_DATA)]
    before = stored(study()).manifest.with_cautions(old)
    after = align(study(scenarios=[block(n=[5, "inf"])]), before).manifest
    assert [caution.kind for caution in after.cautions] == [CautionKind.TEXT_LEVEL, CautionKind.REPEATED_DATA]


def test_a_renamed_estimator_keeps_its_column_its_cautions_and_its_history():
    subjects = ["the estimator mean: the mean: edited", "the estimator largest: x", "the model mean: x"]
    before = stored(study()).with_manifest(
        cautions=(Caution(CautionKind.NOT_REPRODUCIBLE, "", ["mean", "largest"]),),
        changes=tuple(ChangeRecord("then", what, 1, "kept") for what in subjects),
    )
    result = align(study(estimators={"largest": LARGEST, "average": MEAN, "copy": MEAN}), before.manifest)
    assert list(result.manifest.estimators) == ["average", "largest", "copy"]
    assert result.notices == ("The estimator mean is now called average, and keeps its fits.",)
    assert result.manifest.cautions[0].estimators == ["average", "largest"]
    renamed = ["the estimator average: the mean: edited", *subjects[1:]]
    assert [change.what for change in result.manifest.changes] == renamed


@pytest.mark.parametrize("estimators", [{"mean": MEAN, "copy": MEAN}, {"mean": MEAN}])
def test_an_estimator_that_stays_neither_gives_up_its_fits_nor_takes_another_s(estimators):
    result = aligned(study(estimators=estimators), study(estimators={"mean": MEAN, "twin": MEAN}))
    assert next(iter(result.manifest.estimators)) == "mean"
    assert all("twin is now called copy" in notice for notice in result.notices)


def test_a_model_that_takes_the_place_of_one_other_may_be_a_rename():
    (notice,) = aligned(study(scenarios=[block("uniform", n=5)]), study()).notices
    assert notice == (
        "The model uniform is new, and gets its own data. If it is normal renamed, give its block"
        " `name: normal` to use the stored fits."
    )


def test_no_rename_is_suggested_where_it_is_unclear_or_impossible():
    normal, uniform = block(n=5), block("uniform", n=5)
    both, third = study(scenarios=[normal, uniform]), study(scenarios=[uniform | {"name": "third"}])
    built_in = study(scenarios=[{"model": "arfima", "grid": {"n": 50, "d": 0.1}}])
    for new, old in [
        (both, study()),
        (study(), both),
        (third, both),
        (built_in, study()),
        (study(), built_in),
    ]:
        assert aligned(new, old).notices == ()


def test_a_model_that_left_the_spec_earlier_is_not_suggested():
    normal, uniform = block(n=5), block("uniform", n=5)
    before = stored(study(scenarios=[normal, uniform])).with_manifest(planned=np.array([[0, 0], [0, 6]]))
    (notice,) = align(study(scenarios=[normal | {"name": "third"}]), before.manifest).notices
    assert "If it is uniform renamed" in notice


@pytest.mark.parametrize("written_first", [True, False])
def test_a_default_that_is_written_out_makes_new_scenarios_and_a_notice(written_first):
    short, long = study(), study(scenarios=[block(n=[5, 10, 20], sd=1.0)])
    result = aligned(short, long) if written_first else aligned(long, short)
    assert len(result.manifest.scenarios) == 5
    (notice,) = result.notices
    assert "Some new scenarios (2) differ from stored ones only in whether the default sd=1 is" in notice


def test_the_notice_names_the_default_of_the_first_such_scenario():
    (notice,) = aligned(study(scenarios=[block(n=5, sd=1.0), block(n=10, mu=0.0)]), study()).notices
    assert "the default sd=1 is" in notice


def test_a_value_other_than_the_default_needs_no_notice():
    assert aligned(study(scenarios=[block(n=[5, 10], sd=2.0)]), study()).notices == ()


def test_a_model_must_not_change_its_name_because_a_namesake_joins():
    namesake = {"model": "other.py:normal", "grid": {"n": 5}}
    with pytest.raises(InputError, match="The store knows own.py:normal as 'normal'.*`name: normal`"):
        aligned(study(scenarios=[block(n=5), namesake]), study())
    for name in ("normal", "afresh"):
        aligned(study(scenarios=[block(n=5) | {"name": name}, namesake | {"name": "second"}]), study())


def test_one_function_may_be_a_model_under_two_names():
    named = block(n=5) | {"name": "first"}
    both = study(scenarios=[named, block(n=7)])
    assert list(aligned(both, study(scenarios=[named])).manifest.models) == ["first", "normal"]
    assert aligned(study(), both).changes == ()


def test_a_model_that_has_left_the_spec_stays_in_the_manifest():
    assert list(aligned(study(scenarios=[block("uniform", n=5)]), study()).manifest.models) == [
        "normal",
        "uniform",
    ]


def test_a_built_in_model_may_lose_its_name_and_write_out_its_defaults_without_a_word():
    plain = {"model": "arfima", "grid": {"n": 50, "d": 0.1}}
    assert aligned(study(scenarios=[plain]), study(scenarios=[plain | {"name": "named"}])).notices == ()
    before = stored(study(scenarios=[plain])).manifest
    written = plain | {"grid": plain["grid"] | {k: [v] for k, v in before.models["arfima"].defaults.items()}}
    assert align(study(scenarios=[written]), before).notices == ()


def test_a_stored_model_need_not_have_recorded_its_defaults():
    before = stored(study())
    before = before.with_manifest(models={"normal": replace(before.manifest.models["normal"], defaults=None)})
    assert align(study(scenarios=[block(n=20)]), before.manifest).notices == ()
