"""`simsweep.open` matches vectors by label where labels vary, and otherwise gives the store as it is."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import simsweep
from simsweep.analysis.reading import element_matching
from simsweep.store.zarr_store import reader
from tests.analysis.made import csv_rows, prose, stored, values

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TRUE = {"a": 1.0, "b": 10.0, "c": 20.0}
FLOAT32_TENTH = float(np.float32(0.1))


def series(labels):
    return pd.Series({label: TRUE[label] for label in labels})


@pytest.fixture
def opened(monkeypatch):
    """Open made-up results as if they were a store."""

    def open_results(results, **options):
        monkeypatch.setattr(
            reader, "open", lambda store, keep: results.assign(message=results["status"].astype(str))
        )
        return simsweep.open("made.zarr", **options)

    return open_results


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Groups come in any order, and one is often absent. Every number of a group is near its truth."""

    def groups(rng, n, shift):
        labels = rng.permutation(list(TRUE))[: rng.integers(2, 4)]
        return pd.Series({label: TRUE[label] + shift + rng.uniform(-1, 1) / n for label in labels})

    def fit(data):
        interval = {"v": (data - 1, data + 1)}
        return simsweep.Result(
            {"v": data}, std_error={"v": data / 10}, p_value={"v": data / 100}, interval=interval
        )

    truth = {"v": series("cab")}
    blocks = [
        {"model": groups, "grid": {"n": [20, 10], "shift": [0, 0.1]}, "truth": truth},
        {"model": groups, "grid": {"n": 40, "shift": FLOAT32_TENTH}, "truth": truth},
    ]
    estimators = {"given": fit, "backwards": lambda data: fit(data[::-1])}
    path = tmp_path_factory.mktemp("open") / "groups.zarr"
    study = simsweep.Study(name="groups", seed=1, replications=12, scenarios=blocks, estimators=estimators)
    simsweep.run(study, path, workers=1, progress=False)
    return path


def test_every_field_and_the_truth_are_matched_by_label(store):
    results = simsweep.open(store)
    assert results["parameter"].values.tolist() == ["v[a]", "v[b]", "v[c]"]
    assert (results["truth"] == list(TRUE.values())).all()
    estimate = results["estimate"]
    assert abs(estimate - results["truth"]).max() < 0.25 and 0 < estimate.isnull().mean() < 1 / 3
    expected = {"std_error": estimate / 10, "p_value": estimate / 100, "interval_upper": estimate + 1}
    for name, field in expected.items():
        xr.testing.assert_allclose(results[name], field)
    assert "element_labels" not in results, "it would be used to match the elements a second time"
    xr.testing.assert_identical(pickle.loads(pickle.dumps(results)), results)
    results["estimate"][0, 0, 0, 0] = -1
    assert results["estimate"].values[0, 0, 0, 0] == -1


@pytest.mark.parametrize("by_factor", [False, True])
def test_tables_of_the_dataset_equal_those_of_the_store(store, by_factor):
    results = simsweep.open(store, by_factor=by_factor)
    for format in ("text", "csv"):
        assert simsweep.table(results, format) == simsweep.table(store, format)
    part = results.sel(parameter=["v[a]", "v[c]"], estimator=["backwards"])
    part = part.sel(shift=0.1) if by_factor else part.isel(scenario=part["shift"].values == 0.1)
    where = {"parameter": ["v[a]", "v[c]"], "estimator": "backwards", "shift": 0.1}
    assert simsweep.table(part) == simsweep.table(store, where=where)
    assert {row["n"] for row in csv_rows(part)} == {"10", "20", "40"}


def test_one_cell_by_factor_makes_a_table(store):
    cell = simsweep.open(store, by_factor=True).sel(n=10, shift=0)
    assert csv_rows(cell) == csv_rows(store, where={"n": 10, "shift": 0})


def test_by_factor_refuses_to_put_two_scenarios_in_one_cell(opened):
    results = stored([[[series("ab")]]] * 2, factors={"x": [0.1, FLOAT32_TENTH]})
    with pytest.raises(simsweep.InputError, match=r"s0 and s1 both have model=m, x=0\.1, so by factor"):
        opened(results, by_factor=True)


def test_steady_labels_leave_the_store_as_it_is_and_read_no_fits(opened, monkeypatch):
    results = stored([[[series("cab")] * 2] * 2] * 2, series("cab"), factors={"x": [FLOAT32_TENTH, 0.2]})
    monkeypatch.setattr(element_matching, "chunk_slices", None)
    xr.testing.assert_identical(opened(results).drop_vars("message"), results)


def test_other_names_for_the_same_places_leave_the_store_as_it_is(opened):
    results = stored([[[pd.Series([1, 2], [first, "x"])] for first in ("const", "Intercept")]], [1, 2])
    xr.testing.assert_identical(opened(results).drop_vars("message"), results)


def test_estimators_that_order_labels_differently_are_lined_up(opened):
    results = opened(stored([[[series(labels)] for labels in ("abc", "cba", "bc")]], series("bca")))
    assert results["label"].values.tolist() == ["a", "b", "c"]
    np.testing.assert_array_equal(results["estimate"][0, :, 0], [[1, 10, 20], [1, 10, 20], [np.nan, 10, 20]])
    np.testing.assert_array_equal(results["truth"], [[1, 10, 20]])


def test_a_truth_in_another_order_is_lined_up(opened):
    results = opened(stored([[[series("ca")] * 2]], series("abc")))
    np.testing.assert_array_equal(results["truth"], [[20, 1]])
    assert set(values(results, "bias").values()) == {0}


@pytest.mark.parametrize("second", ["cba", "bc", "ac"])
def test_labels_that_differ_between_scenarios_name_the_elements(opened, second):
    made = stored([[[series("abc")] * 2], [[series(second)] * 2]], series("abc"))
    results = opened(made)
    assert results["parameter"].values.tolist() == ["v[a]", "v[b]", "v[c]"]
    expected = [TRUE[label] if label in second else np.nan for label in "abc"]
    np.testing.assert_array_equal(results["estimate"][1, 0, 0], expected)
    assert csv_rows(results) == csv_rows(made) and "differ between scenarios" in prose(made)


def test_a_curve_on_different_grids_has_its_coordinate(opened):
    results = opened(stored([[[pd.Series(at, at)]] for at in ([0.5, 1.0], [0.0, 0.5])]))
    np.testing.assert_array_equal(results["x"], [[0.5, 1], [0, 0.5]])


def test_labels_that_cannot_be_matched_come_with_a_warning(opened):
    with pytest.warns(UserWarning, match="matched by position"):
        opened(stored([[[pd.Series([1, 2], [2 * r + 5, 2 * r + 6]) for r in range(20)]]]))


def test_by_factor_a_scenario_that_lacks_a_factor_takes_no_other_level(opened):
    factors = {"x": np.array([1, 2, np.nan, 1]), "n": np.array([5, 5, 5, 9])}
    made = stored([[[pd.Series([k], ["a"])] * 2] for k in range(4)], factors=factors)
    results = opened(made, by_factor=True)
    np.testing.assert_array_equal(results["x"], [1, 2, np.nan])
    np.testing.assert_array_equal(results["estimate"][:, :, 0, 0, 0], [[0, 3], [1, np.nan], [2, np.nan]])
    assert csv_rows(results) == csv_rows(made)
