"""Levels that differ only by rounding or by single precision are one, and distinct small levels are not."""

from decimal import Decimal

import numpy as np
import pytest

from simsweep.core.rounding import intended_numbers, intended_texts, same_number
from simsweep.core.values import canonical


def intended(levels, printed=False):
    levels = [float(level) for level in levels]
    found = intended_numbers(levels, printed)
    return [found.get(level, level) for level in levels]


@pytest.mark.parametrize(
    "start, step, count",
    [
        ("-1", "0.1", 21),
        ("-0.3", "0.1", 7),
        ("0", "0.05", 21),
        ("-0.6", "0.2", 7),
        ("-3e-6", "1e-6", 7),
        ("-10", "0.01", 2001),
        ("0.9", "-0.15", 10),
    ],
)
def test_a_grid_has_the_same_levels_however_it_is_computed(start, step, count):
    exact = [float(Decimal(start) + k * Decimal(step)) for k in range(count)]
    first, by = float(start), float(step)
    stop = first + (count - 0.5) * by
    grids = [
        np.arange(first, stop, by),
        np.linspace(first, exact[-1], count),
        np.cumsum([first, *[by] * (count - 1)]),
        np.float32(exact),
    ]
    if count < 100:
        grids += [
            np.arange(first, stop, by, dtype="float32"),
            np.float32(first) + np.float32(by) * np.arange(count, dtype="float32"),
        ]
    for grid in grids:
        assert intended(grid) == intended(map(canonical, grid)) == exact
    assert intended(np.concatenate(grids)) == exact * len(grids)
    assert intended([f"{x:.15g}" for x in grids[0]], printed=True) == exact  # as R writes it


@pytest.mark.parametrize("digits", [8, 9, 15, 17])
def test_single_precision_is_recognised_in_print(digits):
    texts = [f"{float(np.float32(x)):.{digits}g}" for x in (0.1, 0.3, 0.7, 0.025)]
    assert intended(texts, printed=True) == [0.1, 0.3, 0.7, 0.025]


def test_levels_without_a_short_decimal_take_the_most_exact_form():
    assert intended([1 / 3, np.float32(1 / 3), 1 - 2 / 3]) == [1 / 3] * 3
    assert len(set(intended([10**0.5, 3.16227766017]))) == 1
    assert intended([1e-17, 0.1, 0.2]) == [0, 0.1, 0.2]


@pytest.mark.parametrize(
    "levels",
    [
        [1e-9, 2e-9],
        [0, 1e-12],
        [0, 1e-12, 1],
        [0, 1e-15, 1],
        [0, 1e-300, 1],
        [0, 1e-20, 1e-16, 1e-12, 1e-8, 1],
        [0, *(2.0 ** -np.arange(60))],
        [0, 2.0**-24, 0.5, 1],
        [np.exp(-30), 1],
        [0.9999999, 0.99999999, 1 - 1e-12, 1, 1.0000001],
        [20240101, 20240102, 16777216, 16777217, 2**52, 2**52 + 1, 0.5],
        [1.7e9 + 0.001, 1.7e9 + 0.002],
        np.random.default_rng(1).uniform(size=500).tolist(),
    ],
)
def test_distinct_levels_stay_as_they_are(levels):
    assert intended_numbers(map(canonical, levels)) == {}


def test_a_logarithmic_grid_in_single_precision_keeps_its_small_levels():
    exact = [0, 1e-12, 1e-8, 1e-4, 0.1, 1]
    assert intended(np.float32(exact)) == exact
    assert intended(np.float32([0, 1e-12, 0.1])) == [0, 1e-12, 0.1]


def test_what_is_no_finite_number_is_passed_over():
    assert intended_numbers([None, "a", True, np.nan, np.inf, 10**400, 1.1 - 1]) == {1.1 - 1: 0.1}


def test_two_numbers_can_be_compared_alone():
    assert same_number(1.1 - 1, 0.1) and same_number(1 / 3, float(np.float32(1 / 3)))
    assert not any([same_number(1e-17, 0), same_number(2**60, 2**60 + 1), same_number(np.inf, 1)])


def test_only_numbers_that_stand_alone_in_a_text_are_replaced():
    texts = ["[0.10000000000000009, 2]", "v0.10000000000000009", "1.10", "f[a=1,b=0.30000001192092896]"]
    assert intended_texts(texts) == ["[0.1, 2]", texts[1], "1.10", "f[a=1,b=0.3]"]
