"""A plot leaves nothing out, and joins nothing that differs, without a word."""

import numpy as np
import pandas as pd
import pytest

import simsweep
from tests.analysis.made import fits, stored, values

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TENTH = float(np.float32(0.1))
NORMAL = np.random.default_rng(0).normal(size=(4, 2, 30))


def titles(figure):
    return [axes.get_title() for axes in figure.panels]


@pytest.mark.parametrize("kind, option", [("line", "y"), ("lollipop", "x"), ("qq", "x")])
def test_an_axis_that_a_kind_has_no_use_for_gets_a_warning(kind, option):
    with pytest.warns(UserWarning, match=f"A {kind} plot does not use --{option} k"):
        simsweep.plot(fits(estimate=NORMAL[:2], truth=0), kind, **{option: "k"})


def test_a_plot_of_the_fits_does_not_pass_for_one_of_a_score():
    with pytest.raises(simsweep.InputError, match="cannot show rank"):
        simsweep.plot(fits(estimate=NORMAL, scores={"rank": NORMAL}), "density", measure="rank")


@pytest.mark.parametrize("kind", ["line", "density"])
def test_failed_fits_and_cautions_are_warned_of(kind):
    cautions = [{"kind": "file", "text": "Something is amiss.", "estimators": []}]
    results = fits(estimate=NORMAL[:1], truth=0, attrs={"cautions": cautions})
    results["status"][0, 0, :3] = 3
    with pytest.warns(UserWarning) as caught:
        simsweep.plot(results, kind)
    assert {"Something is amiss.", "Left out of 60 fits: 3 failed."} <= {str(one.message) for one in caught}


def test_infinite_figures_and_outliers_are_counted():
    scores = np.where(np.arange(4)[:, None, None] == 0, np.inf, NORMAL)
    with pytest.warns(UserWarning, match="leaves out 2 infinite figures, of a, b"):
        simsweep.plot(fits(scores={"loss": scores}), measure="loss")
    figure = simsweep.plot(fits(estimate=[[[*NORMAL[0, 0], 1e6]]]), "density")
    assert [text.get_text() for text in figure.panels[0].texts] == ["1 outlier not drawn"]


def test_levels_that_differ_by_rounding_share_a_panel():
    factors = {"x": np.array([0.1, TENTH, 0, 0.1 + 0.2 - 0.3]), "n": np.array([5, 9, 5, 9])}
    assert titles(simsweep.plot(fits(estimate=NORMAL, truth=0, factors=factors), x="n")) == [
        "mu: x = 0",
        "mu: x = 0.1",
    ]


def test_scenarios_that_look_alike_are_both_drawn():
    results = fits(estimate=NORMAL[:2], truth=0, factors={"x": np.array([0.1, TENTH])})
    assert titles(simsweep.plot(results, "qq")) == ["scenario s0", "scenario s1"]
    cells = [
        axes.images[0].get_array() for axes in simsweep.plot(results, "heatmap", x="x", measure="bias").panels
    ]
    np.testing.assert_allclose(np.sort(np.ravel(cells)), np.sort(NORMAL[:2].mean(axis=2).ravel()))


@pytest.mark.parametrize("levels", [[None, 1, 2], [0.1, TENTH, 2]])
def test_every_member_of_a_sweep_has_its_point(levels):
    records = {f"m[j=1,k={k}]": {"group": "m", "swept": {"j": 1, "k": k}} for k in levels}
    results = fits(estimate=np.arange(6.0).reshape(1, 3, 2), truth=0, attrs={"estimators": records})
    figure = simsweep.plot(results.assign_coords(estimator=list(records)), x="k", measure="bias")
    points = figure.panels[0].lines[0].get_xydata()
    assert np.isfinite(points).all() and len(set(points[:, 0])) == 3


def test_points_of_a_curve_are_joined_by_their_coordinate_and_not_their_position():
    grids = [[0.0, 0.5], [0.5, 1.0], [0.5, 2.0]]
    results = stored([[[pd.Series(np.array(at) + shift, at) for shift in (-1, 1)]] for at in grids])
    figure = simsweep.plot(results, measure="mean", x="k")
    assert figure.panels[titles(figure).index("v[x=0.5]")].lines[0].get_ydata().tolist() == [0.5] * 3
    labels = [axes.get_ylabel() for axes in simsweep.plot(results, "qq", where={"x": 0.5}).panels]
    assert labels == ["estimate of v[x=0.5]"] * 3
    assert simsweep.importance(results, "mean")[["parameter", "term"]].values.tolist() == [["v[x=0.5]", ""]]


def test_a_zip_plot_has_the_coverage_of_the_table_and_claims_no_level_that_is_not_stated():
    upper = np.array([[[0.3 - 5e-17, 1, 0.2, np.nan]]])
    results = fits(
        estimate=0 * upper[..., [0] * 4],
        std_error=1,
        interval_lower=upper - 1,
        interval_upper=upper,
        truth=0.3,
    )
    assert values(results, "coverage") == {"mu": round(2 / 3, 9)}
    assert titles(simsweep.plot(results, "zip")) == ["a: 66.7% of intervals cover"]


def test_no_true_line_is_drawn_for_estimators_with_different_truths():
    frame = pd.DataFrame({"n": [1, 1, 2, 2], "a": 1.0, "b": 2.0})
    figure = simsweep.plot(simsweep.read_results(frame, estimate="a,b", by="n", truth="1,2"), measure="mean")
    assert {y for line in figure.panels[0].lines for y in line.get_ydata()} == {1, 2}
