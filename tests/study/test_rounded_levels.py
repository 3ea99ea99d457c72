"""Levels that differ only by rounding count as one in filters and tables, and keep their own data."""

import numpy as np
import pytest

import simsweep
from simsweep.study.spec import resolve
from tests.analysis.made import csv_rows, fits, prose

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

STEPPED = np.arange(-1, 0.35, 0.1)
SINGLE = np.float32([0, 0.1, 0.3])


def scenarios(levels, condition=None, as_cases=False):
    design = {"cases": [{"x": x} for x in levels]} if as_cases else {"grid": {"x": levels}}
    block = {"model": lambda rng, x: x, "filter": condition, **design}
    spec = {
        "name": "s",
        "seed": 1,
        "replications": 2,
        "scenarios": [block],
        "estimators": {"e": lambda data: 0},
    }
    return resolve(spec).scenarios


@pytest.mark.parametrize("as_cases", [False, True])
@pytest.mark.parametrize("levels", [STEPPED, SINGLE])
@pytest.mark.parametrize(
    "condition, kept",
    [
        ("x == 0", [0]),
        ("0 <= x <= 0.1", [0, 0.1]),
        ("x > 0.1 and x != 0.2", [0.3]),
        ("x in [0.1, 0.3]", [0.1, 0.3]),
        ("x + 1 - 1 == 0.1", [0.1]),
        ("x + 1 - 1 - 0.1 == 0", [0.1]),
        ("x > 0.25 and x % 0.1 == 0 and x // 0.1 == 3", [0.3]),
        (lambda x: x == 0, [0]),
        (lambda x: not x, [0]),
        (lambda x: 0 <= x <= 0.1, [0, 0.1]),
        (lambda x: x in {0.1, 0.3}, [0.1, 0.3]),
        (lambda x: 0 < x <= STEPPED[11], [0.1]),
    ],
)
def test_a_filter_sees_through_rounding_and_changes_no_id(levels, as_cases, condition, kept):
    found = scenarios(levels, condition, as_cases)
    assert [round(scenario.factors["x"], 6) for scenario in found] == kept
    assert all(scenario in scenarios(levels) for scenario in found)


def test_a_filter_keeps_small_and_large_levels_apart():
    assert len(scenarios([0, 1e-12, 1e-9, 2e-9, 1], "0 < x <= 1e-9")) == 2
    assert len(scenarios([2**60, 2**60 + 1], f"x == {2**60}")) == 1


def made(**factors):
    size = len(next(iter(factors.values())))
    p_values = np.random.default_rng(1).uniform(size=(size, 1, 40))
    return fits(estimate=p_values, p_value=p_values, truth=np.c_[factors["x"]], factors=factors)


def test_blocks_with_differently_computed_grids_share_rows_and_null_scenarios():
    exact = made(x=np.array([0, 0.1, 0, 0.1]), n=np.array([5, 5, 9, 9]))
    rounded = made(x=np.r_[STEPPED[10:12], SINGLE[:2]], n=np.array([5, 5, 9, 9]))
    for options in (
        {"measures": "mean,relative_bias", "rows": "n", "columns": "x"},
        {"measures": "mean", "where": {"x": "0.1"}},
        {"measures": "mean", "where": {"x": [STEPPED[10], SINGLE[1]]}},
        {"measures": "size_adjusted_power", "null_scenario": {"x": 0}},
    ):
        assert simsweep.table(rounded, **options) == simsweep.table(exact, **options)
    assert simsweep.importance(rounded, "bias")["term"].equals(simsweep.importance(exact, "bias")["term"])


def test_scenarios_that_then_look_alike_are_both_shown():
    results = made(x=np.array([0.1, SINGLE[1], 0.3]))
    assert [row["scenario_id"] for row in csv_rows(results, measures="mean", where={"x": 0.1})] == [
        "s0",
        "s1",
    ]
    assert "Some scenarios have the same factors" in prose(results, measures="mean", columns="x")


def test_levels_among_text_and_swept_options_are_found_too():
    names = [f"m[k={float(k)}]" for k in SINGLE[1:]]
    levels = np.array(["auto", str(STEPPED[11])], dtype=object)
    results = fits(estimate=np.arange(8).reshape(2, 2, 2), truth=0, factors={"x": levels})
    records = {
        name: {"group": "m", "swept": {"k": float(k)}} for name, k in zip(names, SINGLE[1:], strict=True)
    }
    results = results.assign_coords(estimator=names).assign_attrs(estimators=records)
    for where in ({"x": 0.1, "k": 0.3}, {"x": "0.1", "estimator": "m[k=0.3]"}):
        assert [row["value"] for row in csv_rows(results, measures="mean", where=where)] == ["6.5"]
