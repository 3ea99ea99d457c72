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


def test_cautions_reach_every_format_and_the_status_if_they_touch_what_is_shown():
    cautions = [
        {"kind": "k", "text": "Only b differs.", "estimators": ["b"]},
        {"kind": "k", "text": "All do.", "estimators": []},
    ]
    results = fits(truth=0, estimate=TWO, attrs={"cautions": cautions})
    with pytest.warns(UserWarning) as caught:
        summary = simsweep.summarize(results)
    assert [str(warning.message) for warning in caught] == ["Only b differs.", "All do."]
    assert summary.attrs["warnings"][-2:] == ["Only b differs.", "All do."]
    for format in FORMATS:
        assert "Only b differs. All do." in prose(summary, format)
    assert "Only b" not in prose(results, where={"estimator": "a"})
    assert "Only b" in prose(results, where={"estimator": "a"}, reference="b")
    with pytest.warns(UserWarning) as caught:
        assert "differs" not in simsweep.table(results, "csv")
    assert [str(warning.message) for warning in caught] == ["Only b differs.", "All do."]
    assert status_text(results, running=False).endswith("\nOnly b differs.\nAll do.\n")
