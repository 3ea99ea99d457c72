"""What a table says of the figures that it shows, and of those that it does not."""

import re
import shlex

import numpy as np
import pytest

import simsweep
from support import write
from tests.analysis.made import csv_rows, fits, prose, values

TWO = np.array([[[0.4, 0.6], [0.3, 0.9]]])


def test_a_missing_level_has_a_mark_and_rounding_is_no_error(cli):
    file = write(
        "fits.csv",
        "method,imputations,dataset,b\nmice,5,1,0.4\nmice,5,2,0.6\nmice,10,1,0.45\nmice,10,2,0.55\n"
        "complete,,1,0.7\ncomplete,,2,0.9\n",
    )
    flags = shlex.split("--estimate b --estimator method --replication dataset --truth 0.5 --by imputations")
    text = cli("table", file, *flags)[1]
    assert re.search(r"\n10 .* 0\.05 \(0\.00\) +2\n- +b +complete ", text), text
    assert " 0.30 (0.10) " in cli("table", file, *flags, "--where", "imputations=null")[1]


def test_a_file_of_intervals_alone_gives_coverage_and_width(cli):
    file = write("fits.csv", "dataset,lo,hi\n1,0.3,0.7\n2,0.4,0.8\n3,0.6,0.9\n4,0.2,0.6\n")
    flags = shlex.split("--interval lo,hi --replication dataset --truth 0.5 --format csv")
    out = cli("table", file, *flags)[1]
    rows = [line.split(",")[3:5] for line in out.splitlines()[1:]]
    assert {name: float(value) for name, value in rows} == pytest.approx(
        {"coverage": 0.75, "interval_width": 0.375}
    )


def test_scenarios_with_equal_factors_are_told_apart():
    results = fits(
        truth=0,
        factors={"sigma": [1, 1, 2]},
        estimate=np.arange(3)[:, None, None] + TWO[:, :1],
        attrs={"spec": {}},
    )
    results["planned"][0] = 0
    assert values(results, "bias", "scenario_id") == {"s0": 0.5, "s1": 1.5, "": 2.5}
    text = prose(results, measures="bias")
    assert re.search(
        r"1 s0 mu a 0\.50 .* s1 mu a 1\.50 .* 2 - mu a 2\.50 .*No longer in the spec: s0\.", text
    ), text
    assert values(results, "bias", "sigma", where={"scenario": "s1"}) == {"1": 1.5}


def test_a_parameter_that_is_always_nan_fails_and_one_that_is_not_reported_does_not():
    estimate = np.stack([TWO, np.nan * TWO], axis=-1)
    results = fits(
        ["mu", "tau"], 0, estimate=estimate, message=[[""], ["the estimate of tau is NaN or infinite"]]
    )
    rows = csv_rows(results, measures="failure_rate")
    assert [(row["estimator"], row["parameter"], row["value"]) for row in rows] == [
        ("a", "mu", "0.0"),
        ("b", "mu", "0.0"),
        ("b", "tau", "1.0"),
    ]
    assert np.isnan(simsweep.summarize(results, "failure_rate")["value"].sel(estimator="a", parameter="tau"))
    assert "not shown: tau of b." in prose(results)


def test_no_row_is_all_blank_unless_its_fits_failed():
    estimate = np.random.default_rng(0).normal(size=(1, 3, 5, 2))
    estimate[0, 0, :, 1] = estimate[0, 2] = np.nan
    results = fits(["beta", "shape"], [0, np.nan], estimate=estimate, status=[[1], [1], [3]])
    assert re.findall(r"(\w) n/a", prose(results, measures="bias").replace("n/a n/a", "n/a")) == ["c", "c"]
    assert list(values(results, "mean", "estimator", where={"parameter": "shape"})) == ["b", "c"]
    assert "No truth is given for shape." in prose(results, measures="bias")


def test_estimates_and_tests_of_different_parameters_have_no_empty_rows_in_csv():
    nothing = np.nan * TWO
    results = fits(
        ["mu", "fit"], 0, estimate=np.stack([TWO, nothing], -1), p_value=np.stack([nothing, TWO], -1)
    )
    assert {(row["parameter"], row["measure"]) for row in csv_rows(results)} == {
        ("mu", "bias"),
        ("mu", "sd"),
        ("mu", "rmse"),
        ("fit", "rejection_rate"),
    }
