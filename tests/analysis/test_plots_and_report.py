import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import simsweep
from simsweep.analysis.plots.plot import OF_ESTIMATES, OF_MEASURES
from support import dataset, run, toy

KINDS = [*OF_MEASURES, *OF_ESTIMATES]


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


@pytest.mark.filterwarnings("error")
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
        figure = simsweep.plot(results, kind, measure="bias", out="plot.png")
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
@pytest.mark.parametrize("kind", KINDS)
def test_two_hundred_scenarios_keep_their_labels_apart(kind):
    a, b = (values.ravel() for values in np.meshgrid(np.arange(20) / 20, np.arange(10) * 100))
    figure = simsweep.plot(dataset(normal(200, 2, 10), 1.0, a=a, b=b), kind)
    figure.draw_without_rendering()
    for axes in figure.axes:
        boxes = [text.get_window_extent() for text in axes.get_yticklabels() if text.get_text()]
        assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_plots_are_saved_in_three_formats_and_a_swept_option_can_be_an_axis(cli):
    run(
        toy(
            estimators={
                "mean": "own.py:mean",
                "jitter": {"method": "own.py:jitter", "grid": {"size": [0.1, 1]}},
            }
        )
    )
    for name, start in (("a.png", b"\x89PNG"), ("a.pdf", b"%PDF"), ("a.svg", b"<?xml")):
        assert cli("plot", "store.zarr", "--x", "size", "--where", "n=5", "--out", name)[0] == 0
        assert Path(name).read_bytes().startswith(start)
    assert "size = 0.1" in cli("table", "store.zarr", "--columns", "size", "--measures", "sd")[1]
    assert cli("plot", "store.zarr", "--out", "a.bmp")[0] == 2


HOSTILE = "<script>document.title='run'</script>"


def write_report(cli):
    def flaky(data):
        if data[0] > 1:
            raise ValueError(HOSTILE)
        return simsweep.Result({"mu": data.mean()}, {"mu": 0.4})

    run(toy(estimators={HOSTILE: flaky, "mean": "own.py:mean"}))
    assert cli("report", "store.zarr")[:2] == (0, "toy.html\n")
    return Path("toy.html")


def test_the_report_is_one_file_with_every_section_and_no_live_text(cli):
    page = write_report(cli).read_text()
    assert re.findall(r'<h2 id="(\w+)"', page) == [
        "design",
        "tables",
        "plots",
        "failures",
        "timings",
        "provenance",
    ]
    assert "<script" not in page
    assert "ValueError: &lt;script&gt;" in page
    assert set(re.findall(r'(?:src|href)="(#|data:|[^"]*)', page)) == {"#", "data:"}


@pytest.mark.services
def test_the_report_shows_in_chromium(cli, tmp_path):
    # The page forbids scripts, so a frame around it does the looking.
    Path("frame.html").write_text(
        f'<iframe src="{write_report(cli)}" onload="const d = this.contentDocument; document.body.innerText ='
        " `${d.title}|${[...d.images].filter(i => i.naturalWidth >"
        ' 300).length}|${d.images.length}|${d.body.innerText}`"></iframe>'
    )
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
        " --disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    )
    command = [
        shutil.which("chromium") or "chromium-browser",
        *flags.split(),
        *["--no-sandbox"] * (os.geteuid() == 0),
        f"--user-data-dir={tmp_path}/profile",
    ]
    shown = subprocess.run(
        [*command, (tmp_path / "frame.html").as_uri()], capture_output=True, text=True, timeout=90, check=True
    ).stdout
    assert "toy|6|6|" in shown
    assert "ValueError: &lt;script&gt;" in shown
