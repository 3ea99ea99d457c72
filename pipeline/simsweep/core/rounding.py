"""Find the levels of a factor that differ only by rounding or by single precision.

A scenario's id and data follow from its exact levels, so nothing here changes those. It decides only which
levels count as one when scenarios are selected, filtered, grouped and shown.

Whole numbers and short decimals are taken as meant. So 1e-9 and 2e-9 stay apart, and so do two seeds.
"""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache

import numpy as np

from simsweep.core.values import is_number, show

_DOUBLE_EPSILON, _SINGLE_EPSILON = 2.0**-52, 2.0**-23
#: A number with at most this many digits was typed, and is no result of rounding.
_MAX_TYPED_DIGITS = 12
#: Programs print a single precision number with at least this many digits, unless fewer are exact.
_MIN_PRINTED_SINGLE_DIGITS = 8
#: Two doubles are one level within this share of their size. A range with `log` keeps only 12 digits.
_DOUBLE_TOLERANCE = 5e-12
#: Large numbers that differ by more than this, such as times in seconds, are distinct.
_MAX_DOUBLE_ERROR = 1e-6
#: A number that is a whole text, an item of a list as in "[0.1, 2]", or an option as in "lasso[penalty=0.1]".
_NUMBER_IN_TEXT = re.compile(r"(?:^|(?<=[\[=,])|(?<=, ))(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)(?=$|[\],])")


def intended_numbers(levels: Iterable[object], printed: bool = False) -> dict[float, float]:
    """Return the number that each of one factor's levels stands for, where that is not the level itself.

    ``printed`` says that the levels were read from text, in which a single precision number has lost digits.

    >>> intended_numbers([0.1 + 0.2 - 0.3, 1.1 - 1, float(np.float32(0.2))])
    {5.551115123125783e-17: 0.0, 0.10000000000000009: 0.1, 0.20000000298023224: 0.2}
    >>> intended_numbers([0, 1e-12, 1e-6, 1])
    {}
    """
    numbers = {level for level in levels if is_number(level) and abs(level) < 1e300}  # type: ignore[arg-type]
    return dict(_intended_numbers(tuple(sorted(numbers)), printed))  # type: ignore[type-var]


@lru_cache(64)
def _intended_numbers(numbers: tuple[float, ...], printed: bool) -> dict[float, float]:
    if all(number % 1 == 0 for number in numbers):
        return {}
    scale = max(map(abs, numbers))
    singles = {number for number in numbers if _is_rounded_to_single(number, printed)}
    zeros = _residues_of_zero(numbers, singles)
    nearest = {x: 0.0 if x in zeros else _nearest_decimal(x, scale, x in singles) for x in numbers}
    chosen = _representatives(sorted(set(nearest.values())), singles)
    return {x: float(chosen[nearest[x]]) for x in numbers if chosen[nearest[x]] != x}


def same_number(one: float, other: float, printed: bool = False) -> bool:
    """Whether two numbers differ only by rounding, judged without the other levels of their factor."""
    if one == other or not abs(one - other) <= 1e-5 * abs(one) < 1e295:
        return one == other
    intended = intended_numbers([one, other], printed)
    return intended.get(one, one) == intended.get(other, other)


def intended_texts(texts: Sequence[str]) -> list[str]:
    """Return levels or estimators' names as text, with each number in them replaced by the intended one.

    >>> intended_texts(["auto", "0.10000000000000009", "lasso[penalty=0.20000000298023224]"])
    ['auto', '0.1', 'lasso[penalty=0.2]']
    """
    pieces = {text: _NUMBER_IN_TEXT.split(text) for text in set(texts)}
    # Numbers are levels of one factor if they have the same place in texts that are otherwise equal.
    by_place: dict[tuple[tuple[str, ...], int], list[list[str]]] = defaultdict(list)
    for parts in pieces.values():
        for place in range(1, len(parts), 2):
            by_place[tuple(parts[::2]), place].append(parts)
    for (_, place), group in by_place.items():
        intended = intended_numbers(float(parts[place]) for parts in group)
        for parts in group:
            if float(parts[place]) in intended:
                parts[place] = show(intended[float(parts[place])])
    return ["".join(pieces[text]) for text in texts]


def equal_texts(wanted: Collection[str], known: Collection[str]) -> list[str]:
    """Return the known texts that are among the wanted ones, or else those that are but for rounding."""
    if found := [text for text in wanted if text in known]:
        return found
    intended = intended_texts([*known, *wanted])
    matches = set(intended[len(known) :])
    return [text for text, own in zip(known, intended, strict=False) if own in matches]


def _digits(number: float) -> int:
    """Count the significant digits of the shortest decimal that gives the number."""
    return len(repr(abs(float(number))).partition("e")[0].replace(".", "").strip("0"))


def _is_typed(number: float) -> bool:
    return number % 1 == 0 or _digits(number) <= _MAX_TYPED_DIGITS


def _is_rounded_to_single(number: float, printed: bool) -> bool:
    """Whether a number seems to have been rounded to single precision, as 0.30000001192092896 does."""
    if number % 1 == 0 or abs(number) < 1e-37:
        return False
    single = float(np.float32(number))
    if single == number:
        return not _is_typed(number)
    digits = _digits(number)
    is_long = digits >= _MIN_PRINTED_SINGLE_DIGITS and abs(number) < 1e4  # unlike an amount with its cents
    return printed and is_long and float(f"{single:.{digits}g}") == number


def _residues_of_zero(numbers: Sequence[float], singles: set[float]) -> set[float]:
    """Return the tiny levels that are left where a sum should be 0, as in the middle of arange(-1, 1, 0.1).

    Such a level lies far below all the others, whereas those of a logarithmic grid have neighbours.
    """
    sizes = sorted({abs(number) for number in numbers} - {0})
    for k in reversed(range(1, len(sizes))):
        size, gap, share = sizes[k - 1], sizes[k] / sizes[k - 1], sizes[k - 1] / sizes[-1]
        if gap < 1e3 or sizes[0] < 1e-4 * _DOUBLE_EPSILON * sizes[k]:
            continue
        is_residue = gap > 1e12 and share <= _DOUBLE_EPSILON
        if all(map(_has_few_bits, sizes[:k])):
            is_residue |= gap > 1e8 and share < 1e-12
            is_residue |= share <= 8 * _SINGLE_EPSILON and not all(map(_is_dyadic, singles))
        if is_residue:
            return {number for number in numbers if 0 < abs(number) <= size}
    return set()


def _has_few_bits(number: float) -> bool:
    """Whether a number is a small multiple of a power of 2, as the difference of two close numbers is."""
    multiple = math.frexp(number)[0] * 2**14  # which is nearly whole even if digits were lost in print
    return (_is_dyadic(number) or abs(multiple - round(multiple)) < 1e-3) and _digits(number) > 5


def _is_dyadic(number: float) -> bool:
    """Whether a number is exactly a small multiple of a power of 2, and so was not rounded to its digits."""
    return (math.frexp(number)[0] * 2**18).is_integer()


def _nearest_decimal(number: float, scale: float, is_single: bool) -> float:
    """Return the short decimal that a number is within rounding error of, or else the number.

    The steps of a grid add up errors in proportion to ``scale``, the size of its largest level.
    """
    if is_single:
        short = float(f"{number:.3g}")
        if abs(short - number) <= min(8 * _SINGLE_EPSILON * scale, 1e-5 * abs(number)):
            return short
        short = float(f"{number:.6g}")
        is_power_of_two = abs(math.frexp(number)[0]) == 0.5
        return short if np.float32(short) == np.float32(number) and not is_power_of_two else number
    short = float(f"{number:.6g}")
    is_near = abs(short - number) <= min(1e-12 * scale, 1e-10 * abs(number), _MAX_DOUBLE_ERROR)
    return short if is_near and not _is_typed(number) else number


def _representatives(ordered: Sequence[float], singles: set[float]) -> dict[float, float]:
    """Return, for each number, the most exact one among its equals: a double before a single."""

    def inexactness(number: float) -> tuple[bool, int]:
        return number in singles, _digits(number)

    def are_equal(low: float, high: float) -> bool:
        size = max(abs(low), abs(high))
        if low in singles or high in singles:
            return high - low <= 2 * _SINGLE_EPSILON * size
        is_near = high - low <= min(_DOUBLE_TOLERANCE * size, _MAX_DOUBLE_ERROR)
        return is_near and not (_is_typed(low) and _is_typed(high))

    groups: list[list[float]] = []
    for number in ordered:
        if groups and all(are_equal(earlier, number) for earlier in groups[-1]):
            groups[-1].append(number)
        else:
            groups.append([number])
    return {x: min(group, key=inexactness) if len(group) > 1 else x for group in groups for x in group}
