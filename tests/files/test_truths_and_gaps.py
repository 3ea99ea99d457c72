"""A file's truths, levels and gaps are read as meant, or a caution says what stood in."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import simsweep
from simsweep import InputError, read_results
from simsweep.files.series import time_order
from simsweep.files.sheets.sheet import read_sheet
from tests.files.test_importing import EVERYTHING, LONG, NAN, cautions

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

WIDE = pd.DataFrame(np.random.default_rng(1).normal([1, 2, 3], 0.5, (30, 3)), columns=["b0", "b1", "b2"])
WIDE = WIDE.assign(s0=0.2, s1=0.4, t0=1, t1=2)


def figures(results, measure="bias"):
    return simsweep.summarize(results, measure)["value"].values.ravel()


def truths(source, estimate, truth, **options):
    """The truth that each column was compared with."""
    results = read_results(source, estimate=estimate, truth=truth, **options)
    return (figures(results, "mean") - figures(results)).round(9).tolist()


@pytest.mark.parametrize(
    "truth", ["1,2", "1, 2", "1.0,2", "t0,t1", "t0,2", [1, 2], ("t0", 2.0), np.array([1, 2])]
)
def test_a_list_gives_each_column_its_own_truth(truth):
    both = read_results(WIDE, estimate="b0,b1", std_error="s0,s1", truth=truth)
    measures = "mean,bias,relative_bias,sd,rmse,coverage,model_se_error"
    together = simsweep.summarize(both, measures)
    for k in range(2):
        alone = simsweep.summarize(
            read_results(WIDE, estimate=f"b{k}", std_error=f"s{k}", truth=k + 1), measures
        )
        for name in ("value", "mcse"):
            assert_allclose(together[name].values[0, k], alone[name].values[0, 0])
    assert "for b1" in cautions(both)["truth_by_estimator"]


def test_an_empty_truth_in_a_list_stays_missing():
    assert_array_equal(truths(WIDE, "b0,b1", "1,"), [1, NAN])


def test_a_comma_is_a_decimal_mark_only_where_it_cannot_make_a_list():
    WIDE.to_csv("commas.csv", sep=";", decimal=",")
    assert truths(WIDE, "b0", "1,2") == [1.2]
    assert truths(WIDE, "b0,b1", "0,05") == [0.05, 0.05]
    assert truths("commas.csv", "b0,b1,b2", "1,250") == [1.25] * 3
    assert truths("commas.csv", "b0,b1", "0,5") == [0, 5]
    assert (
        "write 0.5"
        in cautions(read_results("commas.csv", estimate="b0,b1", truth="0,5"))["truth_by_estimator"]
    )
    assert read_results(WIDE, estimate="b0", std_error="s0", df="7,5")["degrees_of_freedom"].max() == 7.5


@pytest.mark.parametrize(
    "source, options, message",
    [
        (WIDE, {"estimate": "b0,b1,b2", "truth": "1,2"}, "2 values, and the results are in 3 columns"),
        (WIDE, {"estimate": "b0,b1", "truth": "1,1,0.5"}, "3 values"),
        (WIDE, {"estimate": "b0", "truth": "1,250"}, "Write 1.25 or 1250"),
        (WIDE, {"estimate": "b0,b1", "truth": "t1,t0"}, "in the same order"),
        (WIDE, {"estimate": "b0,b1", "truth": {"b0": 1}}, "a list with one for each"),
        (LONG, EVERYTHING | {"truth": "1,2"}, "differs by parameter or scenario needs a column"),
    ],
)
def test_a_truth_that_cannot_be_placed_is_refused(source, options, message):
    with pytest.raises(InputError, match=message):
        read_results(source, **options)


def test_a_number_is_not_taken_for_a_column_that_only_resembles_it():
    frame = pd.DataFrame({"0": [1.0, 2.0], "1": [3.0, 5.0], "05": [7.0, 7.0]})
    assert truths(frame, "0,1", "0") == [0, 0]
    assert truths(frame, "0", "0.5") == [0.5] and truths(frame, "0", "-1") == [-1]
    assert "write +1.0" in cautions(read_results(frame, estimate="0", truth="1"))["truth_column"]
    assert truths(frame, "0", "+1.0") == [1]


def test_a_blank_truth_is_filled_only_from_rows_that_agree_and_is_counted():
    frame = pd.DataFrame(
        {"m": list("abc") * 2, "r": [1] * 3 + [2] * 3, "b": 0.0, "t": [1, 2, NAN, 3, NAN, NAN]}
    )
    results = read_results(frame, estimate="b", estimator="m", replication="r", truth="t")
    assert_array_equal(results["replication_truth"].values[0, :, :, 0], [[1, 3], [2, 3], [NAN, 3]])
    assert "blank for 2 results" in cautions(results)["blank_truth"]


@pytest.mark.parametrize("form", ["frame", "csv", "stata"])
def test_levels_and_truths_in_single_precision_join_those_in_double(form):
    levels = np.r_[np.float32([0.1, 0.3]).astype(float), 0.1, 0.1 + 0.2, 0.1 + 0.2 - 0.3, 0]
    source = pd.DataFrame({"x": levels, "b": np.arange(6.0)})
    if form != "frame":
        source.to_csv("fits.csv", float_format="%.8g" if form == "stata" else None)
        source = "fits.csv"
    results = read_results(source, estimate="b", by="x", truth="x")
    assert (results["x"].values.tolist(), results.sizes["replication"]) == ([0.1, 0.3, 0], 2)
    assert_allclose(figures(results), [0.9, 1.7, 4.5], rtol=1e-7)
    assert cautions(results) == {}


def test_rows_whose_levels_then_agree_are_not_overwritten():
    frame = pd.DataFrame({"x": [0.3, float(np.float32(0.3))], "r": 1, "b": [1, 2]})
    with pytest.raises(InputError, match="rows 0 and 1 have the same estimator and replication"):
        read_results(frame, estimate="b", by="x", replication="r")


@pytest.mark.parametrize("seed", [4 * 10**15, 2**63])
def test_long_seeds_stay_apart(seed):
    Path("fits.csv").write_text(f"seed,b\n{seed},1\n{seed + 1},2\n")
    assert read_results("fits.csv", estimate="b", replication="seed").sizes["replication"] == 2
    results = read_results("fits.csv", estimate="b", by="seed")
    assert simsweep.summarize(results, "mean", where={"seed": str(seed + 1)})["value"].item() == 2


@pytest.mark.parametrize(
    "frame, kind, words",
    [
        (LONG[(LONG.method == "ols") | (LONG.rep > 1)], "absent_rows", "others have: 2 for iv."),
        (LONG[LONG.rep != 3], "skipped_replications", "skips 2 numbers, first 3"),
        (
            LONG.assign(n=LONG.n.where(LONG.n == 20)),
            "blank_levels",
            "n is missing in 20 rows (first on row 20)",
        ),
        (LONG.assign(hi=LONG.hi.mask(LONG.index == 3)), "half_intervals", "1 interval (first on row 3)"),
        (LONG.assign(converged=["TRUE"] * 37 + ["FALSE", "", "maybe"]), "unconverged", "not true in 3 rows"),
    ],
)
def test_a_gap_gets_a_caution(frame, kind, words):
    found = cautions(read_results(frame, **EVERYTHING))
    assert list(found) == [kind] and words in found[kind]


@pytest.mark.parametrize(
    "frame",
    [
        LONG[(LONG.method == "ols") | (LONG.n == 20)],
        LONG.assign(rep=LONG.rep * 1009),
        LONG.assign(rep=2 * LONG.rep + (LONG.n == 20)),
        LONG.assign(converged=True),
    ],
)
def test_an_ordinary_file_gets_none(frame):
    assert cautions(read_results(frame, **EVERYTHING)) == {}


def test_a_row_of_totals_gets_a_caution():
    Path("fits.csv").write_text("r,b\n1,0.5\n2,0.7\n3,0.6\nMean,0.6\n")
    assert "line 5 has 'Mean'" in cautions(read_results("fits.csv", estimate="b"))["totals"]


def test_half_an_interval_is_no_result():
    frame = pd.DataFrame({"lo": [0, 0, NAN], "hi": [1, NAN, 1]})
    assert figures(read_results(frame, interval="lo,hi", truth=0.5), "failure_rate") == 2 / 3


@pytest.mark.parametrize(
    "text",
    [
        "estimator,bias\nmean,0.25",
        "bias\n0.25",
        "Table 1\nBias only\n\nestimator,bias\nmean,0.25",
        "Table 1\nestimator;bias\nmean;0,25",
        "n bias\n20 0.25",
    ],
)
def test_a_file_may_have_one_row(text):
    Path("published.csv").write_text(text)
    results = read_results(pd.DataFrame({"m": "mean", "b": [0.2, 0.3]}), estimate="b", estimator="m", truth=0)
    assert ",0.25," in simsweep.table(results, "csv", against="published.csv").splitlines()[1][20:]


def test_cells_do_not_move_to_other_columns_in_silence():
    Path("ends.csv").write_text("r,b\n1,0.5,\n2,0.7,\n3,0.9,\n")
    assert read_sheet(Path("ends.csv")).names == ["r", "b"]
    Path("short.txt").write_text("r b se\n1 0.5 0.1\n2 0.1\n3 0.7 0.1\n4 0.7 0.1\n")
    assert "1 line with too few fields (first line 3)" in read_sheet(Path("short.txt")).doubts[0]
    Path("bare.csv").write_text("0.5,,0.1\n0.7,,0.1\n")
    with pytest.raises(InputError, match="no column '2'"):
        read_results("bare.csv", estimate="2")


@pytest.mark.parametrize(
    "dates, order, line",
    [
        (pd.date_range("2020-01", periods=9, freq="MS").delete(4), None, 6),
        (pd.date_range("2020-01", periods=9, freq="MS").delete(4)[::-1], "time", 5),
        (pd.bdate_range("2020-01", periods=20), None, None),
    ],
)
def test_a_gap_in_a_series_dates_gets_a_warning(dates, order, line):
    pd.DataFrame({"date": dates, "y": 0.5}).to_csv("series.csv", index=False)
    warnings = time_order(read_sheet(Path("series.csv")), 1, order)[1]
    assert [f"line {line}," in text for text in warnings] == [True] * bool(line)


def test_published_figures_match_despite_rounding_and_say_what_stood_in():
    frame = pd.DataFrame({"x": [1 / 3] * 4, "n": [5, 5, 9, 9], "m": "mean", "b": [0.2, 0.3, 0.1, 0.4]})
    results = read_results(frame, estimate="b", estimator="m", by="x,n", truth=0)
    Path("published.csv").write_text(
        "x,estimator,bias,replications\n0.3333333432674408,mean,9,\n0.5,Maen,1,50\n"
    )
    text = " ".join(simsweep.table(results, measures="bias", against="published.csv").split())
    assert text.count("published 9") == text.count(")!") == 2
    assert "has no column n, so" in text and "for Maen in" in text
    assert "no Monte Carlo error for 2 figures, so this study's stands in for it, at 500" in text
