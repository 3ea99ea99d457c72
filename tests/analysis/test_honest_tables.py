"""What a table says of the figures that it shows, and of those that it does not."""

import json
import pickle
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest

import simsweep
from simsweep.analysis.measures import sample
from simsweep.analysis.status import status_text, tally
from simsweep.analysis.text.mathematics import as_unicode
from simsweep.cli.options import pairs, parse_labels
from support import ROOT, write
from tests.analysis.made import csv_rows, fits, prose, values

FORMATS = ["text", "markdown", "latex"]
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


def test_the_command_passes_on_its_options(cli):
    file = write(
        "fits.csv",
        "d,b1,b2,s1,s2,p1,p2\n"
        + "".join(f"{d},{d},3,1,1,0.{k + 1},0.0{k + 1}\n" for d in (0, 1) for k in range(5)),
    )
    columns = shlex.split(
        "--estimate b1,b2 --std-error s1,s2 --p-value p1,p2 --df 4 --by d --estimator one,two"
    )
    options = [
        "--level",
        "0.9",
        "--null",
        "3",
        "--alpha",
        "0.2,0.4",
        "--null-scenario",
        "d=0",
        "--where",
        "d=1",
        "--where",
        "estimator=one",
    ]
    measures = "interval_width,power,rejection_rate,size_adjusted_power"
    _, out, err = cli("table", file, *columns, *options, "--measures", measures, "--format", "csv")
    found = [float(line.split(",")[-3]) for line in out.splitlines()[1:]]
    assert found == pytest.approx([2 * 2.131847, 0, 0.4, 0.8, 0.2, 0.4]), err
    assert "First" in cli("table", file, *columns, "--label", "one=First", "--pool")[1]


def test_an_own_measure_keeps_its_defaults_and_gets_the_truth_where_it_asks():
    measures = {f"below {a}": (lambda estimates, a=a: np.mean(estimates < a)) for a in (0.1, 0.5)}
    measures |= {
        "any names": lambda x, t: t,
        "by keyword": lambda x, scale=2, *, truth: scale * truth,
        "with a default": lambda x, truth=0: truth,
        "errors": lambda x, std_errors: std_errors.mean(),
        "median": np.median,
    }
    found = values(fits(truth=7, estimate=TWO[:, :1], std_error=3), measures, "measure")
    assert list(found.values()) == [0, 0.5, 7, 14, 7, 3, 0.5]
    assert list(values(fits(estimate=TWO[:, :1]), [lambda x: 1, lambda x: 2], "measure").values()) == [1, 2]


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


def test_null_is_a_level_and_not_the_lack_of_one():
    results = fits(
        truth=0, factors={"c": [np.inf, np.nan, np.nan]}, estimate=np.arange(3)[:, None, None] + TWO[:, :1]
    )
    records = [{"c": np.inf}, {"c": None}, {}]
    results["scenario_record"] = "scenario", [json.dumps({"factors": record}) for record in records]
    assert values(results, "bias", "c") == {"inf": 0.5, "null": 1.5, "": 2.5}
    for level, found in [
        (None, {"null": 1.5}),
        ("null", {"null": 1.5}),
        (".inf", {"inf": 0.5}),
        ("-", {"": 2.5}),
    ]:
        assert values(results, "bias", "c", where={"c": level}) == found
        assert values(simsweep.summarize(results), "bias", "c", where={"c": level}) == found
    assert re.search(r"inf mu a 0\.50 .* - mu a 2\.50 .* null mu a 1\.50", prose(results, measures="bias"))


@pytest.mark.parametrize(
    ("text", "chosen"),
    [
        ("law=N(0, 1)", ["N(0, 1)"]),
        ("law=t(df=3,scale=2),a", ["t(df=3,scale=2)", "a"]),
        ("law=low, flat", ["low, flat"]),
        ("law=a,b", ["a", "b"]),
        ('law="a,b",N(0, 1)', ["N(0, 1)", "a,b"]),
        ("law=[1,2]", ["[1, 2]"]),
    ],
)
def test_where_can_choose_a_level_that_holds_a_comma(text, chosen):
    levels = ["N(0, 1)", "t(df=3,scale=2)", "low, flat", "a", "b", "a,b", "[1, 2]"]
    results = fits(factors={"law": levels}, estimate=TWO[:, :1].repeat(len(levels), axis=0))
    assert list(values(results, "mean", "law", where=pairs([text], "--where"))) == chosen


def test_flags_are_split_at_the_right_signs():
    assert pairs(["n=4,5, d = 0.1", "estimator=l[a=1,b=2],m"], "") == {
        "n": ["4", "5"],
        "d": ["0.1"],
        "estimator": ["l[a=1,b=2]", "m"],
    }
    assert pairs(["size (n)=5,Cohen's d=1,b[0]=2"], "") == {
        "size (n)": ["5"],
        "Cohen's d": ["1"],
        "b[0]": ["2"],
    }
    assert parse_labels(["l[a=1]=$a=1$, tuned"]) == {"l[a=1]": "$a=1$, tuned"}
    with pytest.raises(simsweep.InputError, match="expected NAME=TEXT"):
        parse_labels(["mle"])


@pytest.mark.parametrize(
    ("message", "note"),
    [
        (
            "the interval of mu has its upper end first, and was dropped",
            "upper end first were dropped, in 1 fit of b.",
        ),
        ("the p-value of mu is outside [0, 1], and was dropped", "were dropped, in 1 fit of b."),
    ],
)
def test_a_dropped_value_has_a_footnote(message, note):
    results = fits(truth=0, estimate=TWO, message=[[["", ""], ["", message]]])
    assert note in prose(results)
    assert "dropped" not in prose(results, where={"estimator": "a"})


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


def test_cautions_reach_every_format_and_the_status_if_they_touch_what_is_shown(capsys):
    cautions = [
        {"kind": "k", "text": "Only b differs.", "estimators": ["b"]},
        {"kind": "k", "text": "All do.", "estimators": []},
    ]
    results = fits(truth=0, estimate=TWO, attrs={"cautions": cautions})
    for format in FORMATS:
        assert "Only b differs. All do." in prose(simsweep.summarize(results), format)
    assert "Only b" not in prose(results, where={"estimator": "a"})
    assert "Only b" in prose(results, where={"estimator": "a"}, reference="b")
    assert "differs" not in simsweep.table(results, "csv")
    assert capsys.readouterr().err == "Warning: Only b differs.\nWarning: All do.\n"
    assert status_text(results, running=False).endswith("\nOnly b differs.\nAll do.\n")


@pytest.mark.parametrize("numbers", [1, 1 << 20])
def test_the_status_groups_messages_by_estimator_and_status(monkeypatch, numbers):
    monkeypatch.setattr(sample, "NUMBERS_AT_ONCE", numbers)
    messages = [[["", "x is 1.5", "x is 2"], ["x is 3", "", "x is 4"]]]
    found = tally(fits(estimate=np.ones((1, 2, 3)), status=[[[1, 3, 3], [1, 0, 3]]], message=messages))
    assert [(k.estimator, k.status, k.text, k.replication, k.fits) for k in found.kinds] == [
        ("a", 3, "x is 1.5", 1, 2),
        ("b", 3, "x is 4", 2, 1),
        ("b", 1, "x is 3", 0, 1),
    ]
    assert found.counts[0, :, :4].tolist() == [[0, 1, 0, 2], [1, 1, 0, 1]]


def named():
    labels = {
        "phi": r"$\phi_1$",
        "a": "$5 to $10",
        "mu": r"$\hat\mu$",
        "law.t": "Student's $t$",
        "rmse": "root MSE",
    }
    factors = {"phi": [0.1, 0.2], "law": ["t", "$z$"]}
    return fits(truth=0, factors=factors, estimate=TWO.repeat(2, axis=0), attrs={"spec": {"labels": labels}})


def test_display_names_are_typeset_by_each_format_and_other_dollars_stay_text():
    expected = {
        "text": ["φ₁ law", "μ̂", "Student's t", "$z$", "$5 to $10", "root MSE", "Bayes"],
        "latex": [r"$\phi_1$ & law", r"$\hat\mu$", "Student's $t$", r"\$z\$", r"\$5 to \$10"],
        "markdown": [r"| $\phi_1$ |", "Student's $t$", r"\$z\$", r"\$5 to \$10"],
    }
    for format, parts in expected.items():
        text = prose(named(), format, labels={"b": "Bayes"})
        assert [part for part in parts if part not in text] == []
    assert simsweep.table(named(), "csv", labels={"b": "Bayes"}) == simsweep.table(
        named().drop_attrs(), "csv"
    )
    assert "φ₁ = low φ₁ = 0.2" in prose(
        simsweep.summarize(named(), "bias"), columns="phi", labels={"phi.0.1": "low"}
    )
    with pytest.raises(simsweep.InputError, match="Did you mean 'phi'"):
        simsweep.table(named(), labels={"phy": "x"})


def test_an_estimator_called_mean_does_not_rename_the_measure():
    results = fits(estimate=TWO).assign_coords(estimator=["mean", "median"])
    assert re.search("estimator mean sd .* mu Average ", prose(results, labels={"mean": "Average"}))


@pytest.mark.parametrize(
    ("formula", "text"),
    [
        (r"\sigma^2_{\varepsilon}", "σ²_ε"),
        (r"\sqrt{n}\,\Lambda", "√n Λ"),
        (r"\frac{p}{n+1}", "p/(n+1)"),
        ("x^{", "x"),
        (r"\log \mathrm{HR}", "log HR"),
    ],
)
def test_mathematics_becomes_unicode(formula, text):
    assert as_unicode(formula) == text


def test_a_table_and_a_summary_show_as_tables_in_a_notebook():
    from IPython.core.formatters import DisplayFormatter

    shown = DisplayFormatter().format
    results = fits(truth=0, estimate=TWO).assign_coords(estimator=["<script>", "b"])
    table, summary = simsweep.table(results), simsweep.summarize(results)
    assert isinstance(table, str)
    assert shown(table)[0]["text/plain"] == table == pickle.loads(pickle.dumps(table))
    for html in (shown(table)[0]["text/html"], shown(summary)[0]["text/html"]):
        assert re.search(r"(?s)<table>.*&lt;script&gt;</td>.*>0\.50? <span", html)
        assert "<script>" not in html
    assert "simsweep-table" not in shown(summary.mean("scenario"))[0]["text/html"]


def test_the_table_command_imports_no_heavy_package():
    program = """
        import sys
        from simsweep.cli import main
        sys.argv = ["simsweep", "table", sys.argv[1]]
        try:
            main()
        finally:
            print({"dask", "scipy", "matplotlib", "numba"} & set(sys.modules))
    """
    store = ROOT / "tests" / "release" / "recorded" / "store.zarr"
    done = subprocess.run(
        [sys.executable, write("run.py", program), store], capture_output=True, text=True, check=True
    )
    assert "RMSE" in done.stdout
    assert done.stdout.endswith("set()\n")
