"""Cautions and remarks in the results reach every table."""

import numpy as np
import pytest

import simsweep
from simsweep.analysis.status import status_text
from tests.analysis.made import fits, prose

FORMATS = ["text", "markdown", "latex"]

TWO = np.array([[[0.4, 0.6], [0.3, 0.9]]])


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
