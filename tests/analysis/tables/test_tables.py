import csv
import io
import re
import subprocess

import numpy as np
import pytest

import simsweep
from simsweep.analysis.tables.structure import value_cell
from support import STUDIES, dataset, run, write

NAMES = ["a_b%c&d<e|f>", "=1+1", "[$x^2$ #{~}\\ β --*"]


def made(**options):
    estimates = np.random.default_rng(0).normal(size=(4, 3, 400)) * [[0.1], [0.2], [0.3]]
    return dataset(estimates, **{"n": [20, 20, 10, 10], "phi": [-0.5, 0.5, -0.5, 0.5]} | options)


def test_csv_is_long_and_at_full_precision():
    rows = list(csv.DictReader(io.StringIO(simsweep.table(made(), "csv"))))
    assert list(rows[0]) == [
        "model",
        "n",
        "phi",
        "estimator",
        "parameter",
        "measure",
        "value",
        "mcse",
        "replications",
    ]
    assert [row["measure"] for row in rows] == ["bias", "sd", "rmse"] * 12
    assert [rows[0][key] for key in ("n", "phi", "replications")] == ["20", "-0.5", "400"]
    assert float(rows[0]["value"]) == (made()["estimate"].values[0, 0, :, 0] - 0.5).mean()


def test_the_user_picks_rows_columns_measures_a_subset_and_the_best(cli):
    text = simsweep.table(
        made(),
        measures="sd",
        rows="estimator",
        columns="n,measure",
        where={"phi": 0.5, "estimator": ["a", "c"]},
        best="sd",
        errors="none",
    )
    assert re.search(
        r"made: m, phi = 0.5.*\n\n +n = 10 +n = 20\n.*\nestimator +sd +sd\n-+\na +0\.\d+\*"
        r" +0\.\d+\*\nc +0\.\d+ +0\.\d+\n",
        text,
    ), text
    with pytest.raises(simsweep.InputError, match="Did you mean 'phi'"):
        simsweep.table(made(), rows="phy")
    with pytest.raises(simsweep.InputError, match="Choose from: 20, 10"):
        simsweep.table(made(), where={"n": 30})


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.123456, 0.0021, ("0.123", "0.002")),
        (-0.0001, 0.03, ("0.00", "0.03")),
        (12345.6, 210, ("12300", "200")),
        (1.234e-11, 2e-13, ("1.23e-11", "2e-13")),
        (0.05, 3e-17, ("0.05", "0.00")),
        (0.25, np.nan, ("0.25", "")),
        (np.nan, np.nan, ("n/a", "")),
    ],
)
def test_digits_follow_the_monte_carlo_error(value, error, text):
    cell = value_cell(value, error)
    assert (cell.value, cell.error) == text


def test_names_stay_text_in_every_format_and_negative_numbers_stay_numbers():
    results = made(estimators=NAMES)
    assert all(name in simsweep.table(results) for name in NAMES)
    rows = list(csv.DictReader(io.StringIO(simsweep.table(results, "csv"))))
    assert {row["estimator"] for row in rows} == {NAMES[0], "'=1+1", NAMES[2]}
    assert float(rows[0]["value"]) < 0
    markdown = [line for line in simsweep.table(results, "markdown").splitlines() if line.startswith("|")]
    assert {len(re.findall(r"(?<!\\)\|", line)) for line in markdown} == {9}
    assert r"a\_b%c&amp;d&lt;e\|f&gt;" in markdown[2]
    latex = simsweep.table(results, "latex")
    assert r"a\_b\%c\&d\textless{}e\textbar{}f\textgreater{}" in latex
    assert re.search(r"\$-0\.\d+\$", latex)


def test_published_figures_stand_beside_ours_and_only_unexplained_differences_are_marked():
    results = made(truth=0)  # a's bias has the error 0.005 here and 0.0045 there, so 0.0206 is explained
    ours = results["estimate"].values[:, 0, :, 0].mean(axis=1)
    file = write(
        "published.csv",
        f"table,N,phi,estimator,bias\n1,20.0,-0.50,a,{ours[0] + 0.017:.3f}\n"
        f"1,20,0.5,a,{ours[1] + 0.025:.3f}\n1,99,0.5,a,0.1\n",
    )
    rows = [
        row
        for row in csv.DictReader(io.StringIO(simsweep.table(results, "csv", against=file)))
        if row["published"]
    ]
    assert [(row["phi"], row["differs"]) for row in rows] == [("-0.5", "false"), ("0.5", "true")]
    assert re.search(rf"\)!.*\n +published +{ours[1] + 0.025:.3f}\n", simsweep.table(results, against=file))
    with pytest.raises(simsweep.InputError, match="No row of"):
        simsweep.table(results, against=write("other.csv", "estimator,bias\nz,0.1\ny,0.2"))


def papers_tables(format):
    for name in ("arfima_laplace", "poisson_ar"):
        yield simsweep.table(run(STUDIES / f"{name}.yaml", f"{name}.zarr", replications=2), format)


@pytest.mark.slow
def test_one_command_gives_each_of_the_papers_tables_in_its_layout():
    arfima, poisson = papers_tables("text")
    assert (
        len(
            re.findall(
                r"d = [\d.]+ +d = [\d.]+ +d = [\d.]+\n.*\nestimator( +bias +sd +RMSE){3}\n-+\nsim"
                r" .*\n.*\noracle .*\n.*\nmle ",
                arfima,
            )
        )
        == 3
    )
    assert (
        len(
            re.findall(
                r"estimator( +beta +phi +sigma){3}\n-+\nsim +bias .*\n.*\n +RMSE .*\n.*\ncv +bias ", poisson
            )
        )
        == 6
    )
    assert poisson.count("*") == 54 + 1


@pytest.mark.services
@pytest.mark.parametrize("graphicx", [False, True])
def test_the_latex_compiles_fits_the_page_and_shows_the_names(graphicx):
    tables = [
        simsweep.table(made(estimators=NAMES), "latex", best="rmse", rows=rows)
        for rows in (None, "estimator,measure")
    ]
    labels = {"phi": r"$\phi_{1, 2}$", "a": r"$\hat\theta$ & 5%"}
    tables.append(simsweep.table(made(), "latex", columns="phi", measures="bias", labels=labels))
    estimates = np.random.default_rng(0).normal(size=(300, 2, 5))
    scale = 1e-12 if graphicx else 1  # figures with exponents are too wide for the page, unless they shrink
    tables += [simsweep.table(dataset(scale * estimates, k=np.arange(300)), "latex"), *papers_tables("latex")]
    write(
        "all.tex",
        r"\documentclass{article}\usepackage[margin=2cm]{geometry}\usepackage{booktabs}"
        + r"\usepackage{graphicx}" * graphicx
        + "\\begin{document}\n"
        + r"\clearpage".join(tables)
        + r"\end{document}",
    )
    log = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "all.tex"],
        capture_output=True,
        text=True,
        errors="replace",
    )
    assert log.returncode == 0, log.stdout[-2000:]
    assert not re.search("Overfull|too large", log.stdout)
    text = subprocess.run(
        ["pdftotext", "-layout", "all.pdf", "-"], capture_output=True, text=True, check=True
    ).stdout
    assert all(part in text for part in ("b%c&d<e|f>", "=1+1", "299", "& 5%"))
