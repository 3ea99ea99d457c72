import re
import shlex
from pathlib import Path

import kinds_of_study as kinds
import numpy as np
import pytest
from scipy import stats

import simsweep
from simsweep.analysis.plots.plot import FIT_PLOTS, MEASURE_PLOTS
from support import ROOT, dataset

KINDS = [kind for kind in [*MEASURE_PLOTS, *FIT_PLOTS] if kind not in ("power", "p_values")]
STORE = ROOT / "tests/release/recorded/store.zarr"


def normal(*shape):
    return np.random.default_rng(0).normal(size=shape)


def all_failed_in_one_cell():
    estimates = normal(2, 2, 20)
    estimates[0, 1] = np.nan
    return dataset(estimates, 1.0, n=[1, 2])


AWKWARD = {
    "a truth of 0": lambda: dataset(normal(2, 2, 20), 1.0, truth=0, n=[1, 2]),
    "one replication": lambda: dataset(normal(2, 2, 1), 1.0, n=[1, 2]),
    "a cell where all failed": all_failed_in_one_cell,
    "a ragged grid": lambda: dataset(normal(3, 2, 20), 1.0, n=[1, 2, np.nan], kind=["", "a", "b"]),
    "a truth that is a factor": lambda: dataset(normal(2, 2, 20), 1.0, truth=[0, 1], mu=[0, 1]),
    "one scenario, odd names": lambda: dataset(np.ones((1, 2, 5)), 0.0, estimators=["_hidden", r"$\oops{$"]),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("error", "ignore::simsweep.analysis.text.warning.ResultsWarning")
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_results_give_a_table_and_every_plot(case):
    results = AWKWARD[case]()
    for format in ("text", "csv", "markdown", "latex"):
        table = simsweep.table(
            results,
            format,
            measures=list(
                simsweep.summarize(results, reference=results["estimator"].values[0])["measure"].values
            ),
        )
        assert not re.search(r"\b(nan|inf)\b", table), table
    for kind in KINDS:
        figure = simsweep.plot(results, kind, measure="bias")
        figure.set_layout_engine("none")  # most of the time of a drawing
        figure.draw_without_rendering()
        assert figure.axes[0].has_data()
        assert figure.axes[0].get_xlabel() or figure.axes[0].get_ylabel()
    assert [text.get_text() for text in figure.legends[0].get_texts()] == list(results["estimator"].values)


def test_a_line_plot_shows_the_measure_with_its_band(cli):
    results = dataset(normal(3, 2, 50), n=[30, 10, 20])
    summary = simsweep.summarize(results, "rmse").isel(estimator=0, parameter=0, measure=0).sortby("n")
    axes = simsweep.plot(results).axes[0]
    np.testing.assert_allclose(axes.lines[0].get_xydata(), np.c_[[10, 20, 30], summary["value"]])
    assert axes.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(
        (summary["value"] + 1.96 * summary["mcse"]).max()
    )


def test_a_heat_map_has_each_value_in_its_place():
    results = dataset(
        np.arange(6.0)[:, None, None] * np.ones((1, 1, 2)), truth=0, a=[1, 1, 1, 2, 2, 2], b=[30, 20, 10] * 2
    )
    image = simsweep.plot(results, "heatmap", measure="bias", x="b", y="a").axes[0].images[0]
    np.testing.assert_array_equal(image.get_array(), [[2, 1, 0], [5, 4, 3]])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["lollipop", "heatmap", "nested_loop"])
def test_two_hundred_scenarios_keep_their_labels_apart(kind):
    a, b = (values.ravel() for values in np.meshgrid(np.arange(20) / 20, np.arange(10) * 100))
    figure = simsweep.plot(dataset(normal(200, 2, 10), 1.0, a=a, b=b), kind)
    figure.draw_without_rendering()
    for axes in figure.axes:
        boxes = [text.get_window_extent() for text in axes.get_yticklabels() if text.get_text()]
        assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_plots_are_saved_in_three_formats_and_a_swept_option_can_be_an_axis(cli):
    for name, start in (("a.png", b"\x89PNG"), ("a.pdf", b"%PDF"), ("a.svg", b"<?xml")):
        where = "model=legacy,parameter=mu"
        assert cli("plot", STORE, "--x", "size", "--where", where, "--out", name)[0] == 0
        assert Path(name).read_bytes().startswith(start)
    assert cli("plot", STORE, "--out", "a.bmp")[0] == 2


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def heights_of_guides(axes):
    return [line.get_ydata()[0] for line in axes.lines if line.get_transform() is not axes.transData]


@pytest.mark.parametrize("kind", ["line", "lollipop", "nested_loop", "density", "qq"])
def test_a_legend_lists_only_what_is_drawn(kind):
    where = {"parameter": "shape", "n": 100}
    assert legend(simsweep.plot(kinds.survival(20), kind, measure="sd", where=where)) == ["weibull"]


def test_methods_with_one_display_name_stay_apart():
    figure = simsweep.plot(kinds.estimation(5), labels={"plain": "mean", "noisy": "mean"})
    assert legend(figure) == ["mean [plain]", "shrunk", "mean [noisy]"]


def test_a_parameter_without_a_figure_gets_no_panel():
    figure = simsweep.plot(kinds.survival(20), measure="bias", x="censoring", where={"n": 400})
    assert [axes.get_title() for axes in figure.axes] == ["log_hr"]


def test_titles_name_the_factors_of_cases_and_of_a_selection():
    results = kinds.survival(20).sel(parameter=["log_hr"])
    assert [axes.get_title() for axes in simsweep.plot(results, x="n").axes] == [
        f"log_hr: censoring = {censoring}, follow_up = {years}"
        for censoring, years in ((0.1, 9), (0.3, 5), (0.6, 2))
    ]
    assert simsweep.plot(results, x="censoring").axes[0].get_xlabel() == "censoring (with follow_up)"
    for kind in KINDS:
        figure = simsweep.plot(results, kind, where={"censoring": 0.3})
        assert "censoring = 0.3, follow_up = 5" in figure.get_suptitle().replace("\n", " "), kind


def test_the_band_of_a_share_is_wilsons():
    estimates = np.full((2, 1, 20), 0.5)
    estimates[0, 0, 0] = 9
    band = simsweep.plot(dataset(estimates, 1.0, n=[1, 2]), measure="coverage").axes[0].collections[0]
    corners = band.get_paths()[0].vertices
    for n, covered in ((1, 19), (2, 20)):
        ends = corners[corners[:, 0] == n, 1]
        wilson = stats.binomtest(covered, 20).proportion_ci(method="wilson")
        assert (ends.min(), ends.max()) == pytest.approx(tuple(wilson), abs=1e-4)


def test_power_curves_have_a_line_at_each_panels_alpha():
    results = kinds.testing(50)
    figure = simsweep.plot(results, "power", alpha=[0.01, 0.1], where={"variances": "equal"})
    assert [axes.get_title() for axes in figure.axes] == [f"difference: alpha = {a}" for a in (0.01, 0.1)]
    assert [heights_of_guides(axes) for axes in figure.axes] == [[0.01], [0.1]]
    rejected = (results["p_value"][::2, 0, :, 0] <= 0.1).mean("replication")
    np.testing.assert_allclose(figure.axes[1].lines[0].get_ydata(), rejected)


def test_a_power_curve_runs_along_the_factor_that_sets_the_truth():
    factors = kinds.grid(n=[10, 20, 30], effect=[0, 1])
    results = kinds.results(["a"], ["mu"], factors, factors["effect"][:, None], p_value=np.ones((6, 1, 2, 1)))
    assert simsweep.plot(results, "power").axes[0].get_xlabel() == "effect"


def test_p_values_are_drawn_as_their_distribution_function():
    results = kinds.testing(50)
    axes = simsweep.plot(results, "p-values", where={"effect": 0, "variances": "equal"}).axes[0]
    levels, shares = axes.lines[0].get_data()
    np.testing.assert_allclose(shares, stats.ecdf(results["p_value"].values[0, 0, :, 0]).cdf.evaluate(levels))
    with pytest.raises(simsweep.InputError, match="has a p-value"):
        simsweep.plot(kinds.estimation(5), "p_values")


def test_a_curve_is_drawn_against_its_coordinate():
    results = kinds.curves(10)
    axes = simsweep.plot(results, measure="bias").axes[1]
    bias = (results["estimate"].mean("replication") - results["truth"]).sel(scenario=1, estimator="wide")
    assert (axes.get_title(), axes.get_xlabel()) == ("f: n = 1000", "x")
    np.testing.assert_allclose(axes.lines[0].get_xydata(), np.c_[np.linspace(0, 1, 41), bias], atol=1e-12)
    assert legend(simsweep.plot(results, measure="mean", x="x"))[-1] == "true value"


def test_scores_and_pooled_vectors_are_measures():
    results = kinds.selection(10)
    line = simsweep.plot(results, measure="false_positives").axes[0].lines[0]
    np.testing.assert_allclose(line.get_ydata(), results["score_value"][0, :, :, 0].mean("replication"))
    squares = (results["estimate"] - results["replication_truth"]) ** 2
    line = simsweep.plot(results, measure="mse", pool=True).axes[0].lines[0]
    np.testing.assert_allclose(line.get_ydata(), squares[0].mean(["replication", "parameter"]))
    with pytest.raises(simsweep.InputError, match="400 panels.*--pool"):
        simsweep.plot(results, measure="mse")


def test_each_interval_of_a_zip_plot_is_held_against_its_own_truth():
    truth = 100 * normal(1, 1, 40, 1)
    estimate = truth + np.where(np.arange(40) < 10, 5, 0)[:, None]
    results = kinds.results(
        ["a"], ["mu"], {}, np.nan, estimate=estimate, std_error=1, replication_truth=truth
    )
    assert "75.0% of 95% intervals cover" in simsweep.plot(results, "zip").axes[0].get_title()


def test_an_infinite_level_has_its_place_on_the_axis():
    axes = simsweep.plot(dataset(normal(3, 1, 5), df=[3, np.inf, 10])).axes[0]
    assert [text.get_text() for text in axes.get_xticklabels()] == ["3", "10", "inf"]
    assert np.isfinite(axes.lines[0].get_xydata()).all()


@pytest.mark.parametrize("kind", ["line", "lollipop", "heatmap"])
def test_too_large_a_plot_says_how_to_narrow_it(kind):
    results = dataset(
        normal(1024, 2, 2), **kinds.grid(a=range(8), b=range(4), c=range(4), d=range(4), e=[0, 1])
    )
    with pytest.raises(simsweep.InputError, match="Narrow it") as refused:
        simsweep.plot(results, kind)
    advice = shlex.split(re.search(r"as with (.*?)\. ", str(refused.value))[1])
    figure = simsweep.plot(results, kind, where=dict(pair.split("=") for pair in advice[1::2]))
    assert figure.get_figheight() < 21


def test_display_names_take_mathematics_and_other_dollars_stay_dollars():
    results = kinds.estimation(5, names=["a$b$c", "b", "c"])
    labels = {"n": "$N$", "tails.heavy": "$t_3$", "b": r"$\hat\mu$ at $5"}
    figure = simsweep.plot(results, x="tails", labels=labels, title=r"On $\mu$", hline="0.1,0.2", out="a.png")
    texts = [
        *figure.texts,
        *figure.legends[0].get_texts(),
        figure.axes[0].title,
        *figure.axes[0].get_xticklabels(),
    ]
    assert [text.get_text() for text in texts if text.get_parse_math()] == [
        r"On $\mu$",
        r"$\hat\mu$ at \$5",
        "mu: $N$ = 10",
        "light",
        "$t_3$",
    ]
    assert heights_of_guides(figure.axes[2]) == [0.1, 0.2]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--label", "sgima=s"], "Did you mean 'sigma'"),
        (["--xlabel", r"$\oops$"], r"cannot typeset $\oops$"),
        (["--hline", "high"], "--hline takes numbers"),
        (["--measure", "rejection_rate"], "needs p-values"),
    ],
)
def test_a_misused_flag_is_refused(cli, flags, message):
    status, _, err = cli("plot", STORE, "--where", "model=legacy", *flags)
    assert (status, message in err) == (2, True), err
