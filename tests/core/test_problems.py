from typing import Literal

import pytest

from simsweep.core.errors import InputError
from simsweep.core.problems import Problems, Schema


class Keys(Schema):
    count: int = 1
    share: float = 0.5
    kind: Literal["normal", "poisson"] = "normal"
    grid: dict = {}  # noqa: RUF012


class Named(Schema):
    name: str


def report(problems):
    with pytest.raises(InputError) as raised:
        problems.raise_any()
    return str(raised.value).splitlines()


def test_sound_values_are_returned_and_raise_nothing():
    problems = Problems("The study")
    assert problems.check(Keys, {"count": 3}, ()) == Keys(count=3)
    problems.raise_any()


@pytest.mark.parametrize(
    ("schema", "values", "expected"),
    [
        (Keys, {"count": True}, "top.count: true is not allowed: it must be a whole number."),
        (Keys, {"count": "3"}, "top.count: '3' is not allowed: it must be a whole number."),
        (Keys, {"share": float("nan")}, "top.share: nan is not allowed: it must be a finite number."),
        (Keys, {"cuont": 3}, "top.cuont: unknown key 'cuont'. Did you mean 'count'?"),
        (Keys, {"kind": "poison"}, "top.kind: unknown value 'poison'. Did you mean 'poisson'?"),
        (Keys, {"grid": 3}, "top.grid: expected keys with values, as in {key: value}, but found 3."),
        (Named, {}, "top: 'name' is missing. Add it."),
    ],
)
def test_a_faulty_value_is_explained_at_its_place(schema, values, expected):
    problems = Problems("The study")
    assert problems.check(schema, values, ("top",)) is None
    assert report(problems) == ["The study has 1 problem:", f"  {expected}"]


def test_a_key_can_have_a_place_of_its_own():
    problems = Problems("The study")
    problems.check(Keys, {"count": None}, ("top",), {"count": ("grid", "count")})
    assert report(problems)[1].startswith("  grid.count: ")


def test_salvaging_keeps_the_sound_keys_and_notes_the_others():
    problems = Problems("The study")
    assert problems.salvage(Keys, {"count": "x", "share": 0.1}, ()) == Keys(share=0.1)
    assert len(problems) == 1


def test_the_report_is_in_the_order_of_lines_without_repeats_or_hidden_steps():
    lines = {("hidden", "b", 0, "c"): 9, ("hidden", "a"): 2}
    problems = Problems("s.yaml", lines.get, hide=1)
    for place in [*lines, *lines, ("hidden",)]:
        problems.add(place, "wrong")
    assert report(problems) == [
        "s.yaml has 3 problems:",
        "  wrong",
        "  line 2, a: wrong",
        "  line 9, b[0].c: wrong",
    ]


def test_a_long_report_counts_what_it_leaves_out():
    problems = Problems("The study")
    for number in range(45):
        problems.add((number,), "wrong")
    assert report(problems)[-2:] == ["  [39]: wrong", "  and 5 more."]
