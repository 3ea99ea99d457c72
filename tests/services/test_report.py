"""The report in a real Chromium, with no network."""

import io
import shutil
import sys

import kinds_of_study as kinds
import numpy as np
import pandas as pd
import pytest

import simsweep
from support import dataset

pytestmark = pytest.mark.services


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        yield chromium
        chromium.close()


@pytest.fixture
def open_report(browser, monkeypatch):
    """Fails the test on any error or warning of the page, and on any request that it makes."""
    problems, contexts = [], []

    def note_request(request):
        if not request.url.startswith(("data:", "blob:")) and not request.is_navigation_request():
            problems.append(request.url)

    def open_(results, pictures=False, **settings):
        if not pictures:  # they take most of the time
            monkeypatch.setattr(sys.modules[simsweep.report.__module__], "static_plots_of", lambda *_: [])
        address = simsweep.report(results, "report.html").resolve().as_uri()
        contexts.append(browser.new_context(offline=True, **settings))
        page = contexts[-1].new_page()
        page.on("request", note_request)
        page.on("pageerror", problems.append)
        page.on(
            "console", lambda message: message.type in ("error", "warning") and problems.append(message.text)
        )
        page.goto(address)
        return page

    yield open_
    for context in contexts:
        context.close()
    assert problems == []


def drawn(page):
    """For each panel, the data of each series that Bokeh has drawn."""
    page.wait_for_selector('#panels[aria-busy="false"]', state="attached")
    return page.evaluate(
        """Bokeh.index.roots.filter(({ frame }) => frame).map(({ model }) => model.renderers
            .filter(({ glyph }) => glyph.type === "Scatter").map(({ data_source }) => data_source.data))"""
    )


def downloaded(page, button):
    with page.expect_download() as download:
        page.click(button)
    return pd.read_csv(download.value.path())


def tabled(results, measures, **options):
    return pd.read_csv(io.StringIO(simsweep.table(results, "csv", measures=measures, **options)))


def assert_same_rows(one, other):
    keys = [name for name in other if name not in ("value", "mcse", "replications")]
    pd.testing.assert_frame_equal(*(rows.sort_values(keys, ignore_index=True) for rows in (one, other)))


def column(page, heading):
    place = [text.strip() for text in page.locator("[data-view] thead th").all_text_contents()].index(heading)
    return page.locator(f"[data-view] tbody tr > :nth-child({place + 1})").all_text_contents()


def switch_off(page, factor, level):
    page.get_by_role("group", name=factor).get_by_label(level, exact=True).uncheck()


def test_filters_and_menus_give_the_figures_of_table(open_report):
    results = kinds.estimation()
    page = open_report(results)
    assert [len(panel) for panel in drawn(page)] == [3, 3]
    switch_off(page, "tails", "light")
    switch_off(page, "estimator", "shrunk")
    page.select_option("#choose-measure", "bias")
    where = {"tails": "heavy", "estimator": ["plain", "noisy"]}
    expected = tabled(results, "bias", where=where)
    (panel,) = drawn(page)
    for series, (_, rows) in zip(panel, expected.groupby("estimator", sort=False), strict=True):
        np.testing.assert_allclose([series["x"], series["y"]], rows[["n", "value"]].T)
        np.testing.assert_allclose(series["high"], rows["value"] + 1.96 * rows["mcse"])
    assert page.locator("#legend li").all_text_contents() == ["● plain", "▲ noisy"]
    assert "tails = heavy" in page.text_content("#plot-status")
    assert_same_rows(downloaded(page, "#download-plot"), expected)
    shown = [float(text.split()[0]) for text in column(page, "bias")]
    assert (abs(shown - expected["value"]) < 0.6 * expected["mcse"]).all()
    measures = "bias,sd,rmse,model_se,coverage,interval_width"
    assert_same_rows(downloaded(page, ".download"), tabled(results, measures, where=where))

    page.select_option("#choose-x", "estimator")
    page.select_option("#choose-colour", "n")
    assert [series["y"] for series in drawn(page)[0]] == [
        pytest.approx(list(rows["value"])) for _, rows in expected.groupby("n")
    ]
    switch_off(page, "tails", "heavy")
    assert (drawn(page), column(page, "bias")) == ([], [])


def test_a_table_sorts_and_a_point_shows_its_value(open_report):
    results = kinds.estimation()
    page = open_report(results)
    for sign in (1, -1):
        page.get_by_role("button", name="bias").click()
        values = sign * np.array([float(text.split()[0]) for text in column(page, "bias")])
        assert (np.diff(values) > -0.01).all()
    page.select_option("#choose-measure", "coverage")
    series = drawn(page)[0][1]
    band = simsweep.plot(results, measure="coverage").axes[0].collections[1].get_paths()[0].vertices
    np.testing.assert_allclose([series["low"][0], series["high"][0]], np.unique(band[band[:, 0] == 10, 1]))
    page.locator("#panels").scroll_into_view_if_needed()
    x, y = page.evaluate(
        """([x, y]) => {
            const plot = Bokeh.index.roots.find(({ frame }) => frame);
            const box = plot.canvas_view.el.getBoundingClientRect();
            return [box.left + plot.frame.x_scale.compute(x), box.top + plot.frame.y_scale.compute(y)];
        }""",
        [series["x"][0], series["y"][0]],
    )
    page.mouse.move(x, y, steps=3)
    tip = page.get_by_text("Monte Carlo error 0.").inner_text()
    row = tabled(results, "coverage", where={"n": 10, "tails": "light", "estimator": "shrunk"}).iloc[0]
    assert tip == f"coverage: {row['value']:.3f} (Monte Carlo error {row['mcse']:.3f})"


@pytest.mark.parametrize(
    ("study", "view", "measure", "options"),
    [
        (kinds.testing, 0, "rejection_rate", {}),
        (kinds.selection, 0, "false_positives", {}),
        (kinds.selection, 1, "mse", {"pool": True}),
        (kinds.curves, 1, "bias", {}),
    ],
)
def test_each_kind_of_study_plots_all_its_measures_on_a_phone(open_report, study, view, measure, options):
    results = study()
    page = open_report(results, study is kinds.testing, viewport={"width": 375, "height": 700})
    if view:
        page.select_option("#choose-view", index=view)
    assert_same_rows(downloaded(page, "#download-plot"), tabled(results, measure, **options))
    for menu in ("#choose-measure", "#choose-x", "#choose-colour"):
        for index in range(1, page.locator(f"{menu} option").count()):
            page.select_option(menu, index=index)
            assert drawn(page)[0][0]["y"]
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_users_texts_stay_text(open_report):
    results = kinds.estimation(20, names=[kinds.HOSTILE, "b", "c"], tails=[kinds.HOSTILE, "=1+1"])
    results = results.rename(n="$$n$$").assign_attrs(name=kinds.HOSTILE)
    page = open_report(results)
    for axis in ("tails", "estimator", "$$n$$"):
        page.select_option("#choose-x", axis)
        assert drawn(page)
    assert (page.title(), page.locator("img[src=x]").count()) == (kinds.HOSTILE, 0)
    assert kinds.HOSTILE in page.text_content("#legend")
    assert_same_rows(downloaded(page, "#download-plot"), tabled(results, "rmse"))


def test_an_infinite_figure_is_in_the_table_and_its_download(open_report):
    results = kinds.selection(10, 10)
    results["score_value"][0, 0, 0, 0] = np.inf
    page = open_report(results)
    drawn(page)
    assert "Not drawn: 1 infinite figure" in page.text_content("#plot-status")
    assert_same_rows(downloaded(page, ".download"), tabled(results, "false_positives,true_positives"))


def thousand_scenarios():
    factors = kinds.grid(a=range(10), b=range(10), c=range(10))
    return dataset(np.random.default_rng(0).normal(size=(1000, 3, 10)), 1.0, **factors)


def test_a_thousand_scenarios_come_in_one_panel_and_a_page_of_rows(open_report):
    page = open_report(thousand_scenarios())
    assert [[len(series["y"]) for series in panel] for panel in drawn(page)] == [[1000] * 3]
    assert len(column(page, "bias")) == 120
    page.select_option("#choose-x", "a")
    page.click("#later")
    assert len(drawn(page)) == 9
    assert page.text_content("#pager span") == "Panels 10 to 18 of 100"
    page.click(".more")
    assert len(column(page, "bias")) == 3000


def test_the_tables_read_without_javascript(open_report):
    page = open_report(thousand_scenarios().isel(scenario=slice(50)), java_script_enabled=False)
    assert page.locator("[data-view] tbody tr:visible").count() == 150
    assert page.locator("button:visible, select:visible").count() == 0


def test_print_has_the_tables_and_plots_but_no_controls(open_report):
    page = open_report(kinds.testing(), pictures=True, viewport={"width": 680, "height": 900})
    drawn(page)
    page.emulate_media(media="print")
    assert page.locator("p button:visible, select:visible, nav:visible").count() == 0
    assert page.locator("[data-view] tbody tr:visible").count() == 24
    assert page.evaluate("document.documentElement.scrollWidth") <= 680
