"""Split a study into shares of about equal cost. Only the spec and the number of parts decide the split."""

import math
import operator
import re
from typing import NamedTuple

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, brief
from simsweep.plan.plan import Share
from simsweep.study.checked import CheckedStudy

_MAX_PARTS = 1_000_000_000
#: Each part gets this many stretches of a scenario's replications, so that the later replications, which are
#: all that an extended study has left to compute, are spread over the parts too.
_DEALING_ROUNDS = 8
#: With fewer consecutive replications than this, a vectorized estimator gains little.
_MIN_VECTORIZED_REPLICATIONS = 64


class PartNumber(NamedTuple):
    """Part ``k`` of ``n``, counted from 1."""

    k: int
    n: int

    def __str__(self) -> str:
        return f"{self.k}/{self.n}"


def part_number(part: str | tuple[int, int]) -> PartNumber:
    """Read a part given as "3/10" or (3, 10). Raise InputError if there can be no such part."""
    try:
        if isinstance(part, str):
            written = re.fullmatch(r"\s*(\d+)\s*/\s*(\d+)\s*", part)
            k, n = map(int, written.groups() if written else ())
        else:
            k, n = map(operator.index, part)
    except (TypeError, ValueError):
        raise InputError(
            f"The part is {brief(part)}. Expected K/N, as in 3/10 for the third of ten."
        ) from None
    if not 1 <= k <= n <= _MAX_PARTS:
        hint = " If the array's index starts at 0, add 1 to it." if k == 0 else ""
        raise InputError(f"There is no part {k}/{n}. K runs from 1 to N.{hint}")
    return PartNumber(k, n)


def share_of(study: CheckedStudy, part: PartNumber) -> Share:
    """Return a part's share. All the fits of one data set are in one share, so it is drawn once."""
    ranks = _cost_ranks(study)
    if study.precision:  # when to stop is decided from all of a scenario's replications
        is_ours = _deal_scenarios(ranks, part.n) == part.k - 1
        return lambda scenarios, replications: is_ours[scenarios, None, None]

    count = int(np.max(study.replications))
    min_stretch = _MIN_VECTORIZED_REPLICATIONS if any(e.calling.vectorized for e in study.estimators) else 1
    # Each scenario's dealing starts where the one before it left off.
    first_owners = ranks * (count % part.n)

    def share(scenarios: Array, replications: slice) -> Array:
        dealt = _deal_replications(
            np.arange(replications.start, replications.stop), count, part.n, min_stretch
        )
        return (dealt == ((part.k - 1 - first_owners[scenarios]) % part.n)[:, None])[:, None, :]

    return share


def has_every_scenario(study: CheckedStudy, part: PartNumber) -> bool:
    """Whether each part of this split gets some replications of every scenario."""
    return part.n == 1 or (study.precision is None and int(np.min(study.replications)) >= part.n)


def _deal_replications(replications: Array, count: int, parts: int, min_stretch: int) -> Array:
    """Return the part, counted from 0, that gets each of these replications, out of ``count`` in all.

    The parts take turns: first with stretches of equal length, then once with a shorter stretch, and then
    with single replications. So no two shares differ by more than 1.
    """
    stretch = max(count // (parts * _DEALING_ROUNDS), min_stretch)
    end_of_full, end_of_shorter = count - count % (stretch * parts), count - count % parts
    shorter = max((end_of_shorter - end_of_full) // parts, 1)
    places = np.select(
        [replications < end_of_full, replications < end_of_shorter],
        [replications // stretch, (replications - end_of_full) // shorter],
        replications - end_of_shorter,
    )
    return places % parts


def _cost_ranks(study: CheckedStudy) -> Array:
    """Return each scenario's rank when they are sorted by block, and then by guessed cost, highest first.

    Every part must reach the same order, so nothing may be timed. The guess is that cost grows with the
    factors that are whole numbers, such as a sample size. Ties go by the id, which is a hash, so that no
    pattern of the grid falls to one share.
    """

    def key(index: int) -> tuple[int, int, str]:
        scenario = study.scenarios[index]
        size = math.prod(value for value in scenario.factors.values() if type(value) is int and value > 1)
        return scenario.block, -size, scenario.id

    return np.argsort(sorted(range(len(study.scenarios)), key=key))


def _deal_scenarios(ranks: Array, parts: int) -> Array:
    """Return the part that gets each scenario, in snake order: 0, 1, 2, 2, 1, 0, 0, ... for three parts.

    The part that got the costliest scenario of one round gets the cheapest of the next.
    """
    rounds, places = np.divmod(ranks, parts)
    return np.where(rounds % 2, parts - 1 - places, places)
