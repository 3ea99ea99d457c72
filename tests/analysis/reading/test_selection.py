"""A call chooses part of the results by their levels."""

import json
import re

import numpy as np
import pytest

import simsweep
from simsweep.cli.options import parse_pairs
from tests.analysis.made import fits, prose, values

TWO = np.array([[[0.4, 0.6], [0.3, 0.9]]])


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
    assert list(values(results, "mean", "law", where=parse_pairs([text], "--where"))) == chosen
