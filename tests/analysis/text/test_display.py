import re

import numpy as np
import pytest

import simsweep
from simsweep.analysis.text.mathematics import as_unicode
from tests.analysis.made import fits, prose

TWO = np.array([[[0.4, 0.6], [0.3, 0.9]]])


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
