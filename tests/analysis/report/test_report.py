"""The report as a reader without JavaScript sees it. tests/services/test_report.py tests its script."""

import html
import json
import re
import shlex
import sys
import warnings
from pathlib import Path

import kinds_of_study as kinds
import numpy as np
import pandas as pd
import pytest

import simsweep
from simsweep.analysis.plots import style
from simsweep.analysis.report import explorer
from simsweep.analysis.summary.design import crossed_groups
from support import ROOT, dataset, run, spec_file, toy, write


@pytest.fixture
def no_pictures(monkeypatch):
    """They take most of a small report's time."""
    monkeypatch.setattr(sys.modules["simsweep.analysis.report"], "static_plots_of", lambda *_: [])


@pytest.fixture
def no_pixels(monkeypatch):
    """Plots are chosen and built, but not rendered."""
    monkeypatch.setattr(style, "image_bytes", lambda *_: b"")


def page_of(results, **options):
    return simsweep.report(results, "report.html", **options).read_text(encoding="utf-8")


def text_of(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def section(page, name):
    return text_of(re.search(rf'<(h\d) id="{name}">.*?(?=<h2|<\1|</main)', page, re.DOTALL)[0])


def tables(page):
    """By title, each table of figures as text."""
    found = {}
    for part in re.findall(r"<section data-view.*?</table>", page, re.DOTALL):
        headings, *rows = (
            [text_of(c) for c in re.split(r"<t[hd]\b[^>]*>", r)[1:]] for r in part.split("<tr>")[1:]
        )
        found[re.search(r"<h3>Table \d+\. (.*?)( \(m\))?</h3>", part)[1]] = pd.DataFrame(
            rows, columns=headings
        )
    return found


def captions(page):
    return [text_of(text) for text in re.findall(r"</b>(.*?)</figcaption>", page)]


def test_a_study_of_cases_shows_its_real_design_its_truths_and_nothing_empty(no_pictures):
    page = page_of(kinds.survival())
    design = section(page, "mechanisms")
    assert "2 levels of n × 3 cases of censoring and follow_up (of 9 combinations)" in design
    assert "censoring follow_up 0.1 9 0.3 5 0.6 2" in design
    assert re.search("log_hr 0.5 .* shape none is given", section(page, "estimands"))
    ratio, shape = tables(page).values()
    assert set(ratio["true value"]) == {"0.5"}
    assert (set(shape["estimator"]), "bias" in shape) == ({"weibull"}, False)
    assert not any(table.isin(["n/a", "-", ""]).any(axis=None) for table in (ratio, shape))


def test_a_table_has_the_figures_of_the_summary(no_pictures):
    results = kinds.estimation()
    table = tables(page_of(results))["mu"].set_index(["n", "tails", "estimator"])
    summary = simsweep.summarize(results, "rmse").to_dataframe(
        ["scenario", "estimator", "parameter", "measure", "fit_status"]
    )
    for (_, estimator, *_), row in summary.iterrows():
        value, error = map(
            float, re.findall(r"[\d.]+", table.loc[(str(row["n"]), row["tails"], estimator), "RMSE"])
        )
        assert (value, error) == pytest.approx((row["value"], row["mcse"]), abs=0.6 * row["mcse"])


def test_a_long_vector_is_pooled_and_scores_come_first(no_pixels):
    page = page_of(kinds.selection(10))
    assert {title: len(rows) for title, rows in tables(page).items()} == {
        "Scores": 6,
        "beta, over all its elements": 6,
    }
    assert captions(page) == ["The false_positives.", "The true_positives.", "The MSE of beta."]
    assert "a vector of 200 elements, drawn anew in each replication" in section(page, "estimands")
    assert "Wrongly chosen." in section(page, "measures")


def test_a_curve_is_drawn_and_integrated(no_pixels):
    page = page_of(kinds.curves(10))
    assert captions(page) == [f"The {name} of f." for name in ("integrated MSE", "mean", "bias", "RMSE")]
    assert "integrated MSE" in tables(page)["f, over the whole curve"]


def test_a_study_of_tests_has_rejection_rates_and_p_values():
    page = page_of(kinds.testing(50), alpha=[0.01, 0.05])
    assert list(tables(page)["difference"])[-2:] == ["rejection rate at 0.01", "rejection rate at 0.05"]
    assert [text[:25] for text in captions(page)] == [
        "The rejection rate of dif",
        "Where the null hypothesis",
    ]


def test_too_few_replications_for_size_adjusted_power_leave_out_its_plot(no_pixels):
    results = kinds.testing(30).rename(effect="alpha").isel(scenario=[0, 2])
    page = page_of(results, alpha=[0.01, 0.1], null_scenario={"alpha": 0})
    assert list(tables(page)["difference (m, variances = equal)"])[-1] == "size-adjusted power at 0.1"
    assert not any("size-adjusted" in text for text in captions(page))


def test_users_texts_stay_text(no_pictures):
    results = kinds.estimation(20, names=[kinds.HOSTILE, "b", "c"], tails=[kinds.HOSTILE, "=1+1"])
    results.attrs |= {
        "name": kinds.HOSTILE,
        "spec": {"description": kinds.HOSTILE, "table": {"rows": ["tails"]}},
    }
    page = page_of(results.rename(tails="<b>"), labels={"n": kinds.HOSTILE})
    figures = re.search(r'id="figures">(.*?)</script>', page)[1]
    assert kinds.HOSTILE in json.loads(figures)["estimators"]
    assert "<" not in figures
    assert not re.search(r"<img src=x|<!--|<b>[^F]", page[: page.index(figures)])
    assert kinds.HOSTILE in section(page, "aims")


@pytest.mark.slow
def test_the_commands_in_the_report_give_the_same_report(cli, no_pictures):
    write(
        "fails.py",
        '''
        def sometimes(data):
            """The first value, if it is small.

            Parameters
            ----------
            data
            """
            if data[0] > 1:
                raise ValueError("too large")
            return {"mu": data[0]}
        ''',
    )
    spec = spec_file(toy(estimators={"mean": "own.py:mean", "first": "fails.py:sometimes"}))
    run(spec, replications=9)
    assert cli("report", "store.zarr", "--where", "n=5", "--level", 0.9)[:2] == (0, "toy.html\n")
    page = Path("toy.html").read_text(encoding="utf-8")
    assert "ValueError: too large" in section(page, "failures")
    assert re.search(f"The seed is 7.*numpy {np.__version__}", section(page, "provenance"))
    assert "the factor mu: 0, 0.5" in section(page, "estimands")
    assert set(re.findall(r'(?:src|href)="(#|data:|[^"]*)', page[: page.index("</main>")])) == {"#", "data:"}
    rerun, report = (
        shlex.split(line)[1:] for line in html.unescape(re.search("<pre>([^<]*)", page)[1]).split("\n")
    )
    assert (cli(*rerun, "--workers", 1)[0], cli(*report, "--out", "again.html")[0]) == (0, 0)
    again = Path("again.html").read_text(encoding="utf-8")
    assert section(again, "tables") == section(page, "tables")


def test_a_released_store_and_another_tools_results_have_reports(no_pictures):
    assert len(tables(page_of(ROOT / "tests/release/recorded/store.zarr"))) == 8
    fits = pd.DataFrame({"b": [0.4, 0.6, 0.8]})
    page = page_of(simsweep.read_results(fits, estimate="b", truth=0.5))
    assert tables(page)["b"]["bias"].item() == "0.10 (0.12)"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("status", "words"), [(3, "12 gave no usable result"), (0, "12 fits pending")])
def test_a_study_without_results_has_a_report_that_says_so(status, words):
    page = page_of(dataset(np.full((2, 2, 3), np.nan), status=np.full((2, 2, 3), status), n=[1, 2]))
    assert words in page
    assert "<script" not in page


def test_a_study_too_large_for_one_page_says_what_is_left_out(no_pictures, monkeypatch):
    monkeypatch.setattr(explorer, "_MAX_CELLS", 9)
    page = page_of(kinds.estimation())
    assert len(tables(page)["mu"]) == 9
    assert "an even spread of 3 of the 6 scenarios" in page
    assert "(4 of 6 scenarios)" in section(page, "findings")


def test_factors_that_are_crossed_two_by_two_may_still_be_tied():
    square = pd.DataFrame(kinds.grid(a=range(3), n=[1, 2], b=range(3)))
    assert crossed_groups(square.assign(c=(square["a"] + square["b"]) % 3), list("anbc")) == [
        list("abc"),
        ["n"],
    ]


def test_the_report_tells_of_warnings_cautions_and_an_unmet_precision(no_pictures):
    def noisy(data):
        warnings.warn(f"<b>odd</b> at {data[0]}", stacklevel=1)
        return {"mu": data.mean()}

    spec = toy(
        estimators={"noisy": noisy},
        precision={"mcse": {"bias": 1e-6}, "min_replications": 10, "max_replications": 10},
    )
    del spec["replications"]
    results = run(spec).assign_attrs(cautions=[{"kind": "k", "text": "Mind this.", "estimators": []}])
    header = (page := page_of(results)).partition("<nav>")[0]
    assert "Of the 40 fits used, 40 gave warnings" in header and "Mind this." in header
    assert "&lt;b&gt;odd" in header and "<b>odd" not in page
    assert "It is not met in 4 of the 4." in page
