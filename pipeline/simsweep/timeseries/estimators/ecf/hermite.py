"""Q for the Gaussian weight as a short sum of squares, in time linear in the number of blocks.

By Mehler's formula, for any 0 < ρ < 1 and with s² = (1 - ρ²) / ρ,

    exp(-(x - y)² / 2) = Σ_m f_m(x) f_m(y),   f_m(x) = (1 - ρ²)^¼ ρ^(m/2) He_m(s x) exp(-(1 - ρ) x² / 2) / √m!

The weight's transform is a product of such kernels along any orthogonal axes. So Lemma 5.2 equals
Σ_m (mean of f_m over the data - mean of f_m over the simulated blocks)², over multi-indices m. Along the
principal axes of the data, with ρ matched to each variance, term m has a size near Π ρ_a^m_a. A few
hundred terms are then enough for blocks of length 3.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from simsweep.core.arrays import Array
from simsweep.timeseries.estimators.ecf.hermite_kernels import SPARE_ROWS, TILE, hermite_means
from simsweep.timeseries.numerics.memory import aligned_zeros
from simsweep.timeseries.numerics.vectors import register_lanes

_SMALLEST_TERM = 1e-3  # moves the ARFIMA estimate of d by less than 0.0001
_MOST_TERMS = 20_000


class Plan(NamedTuple):
    """The axes y = rotation (x - centre) of an expansion, and which terms it has."""

    rotation: Array
    #: ρ and -log ρ for each axis.
    ratios: list[float]
    costs: list[float]
    #: The expansion has the multi-indices m with <m, costs> <= budget.
    budget: float


class Terms(NamedTuple):
    """A set of multi-indices m."""

    #: Each has the degrees on all axes but the last, and then how many degrees of the last go with them.
    #: The rows come in pairs, of which the first has at least as many.
    rows: Array
    size: int
    #: How many degrees each axis has.
    degrees: list[int]


class Expansion:
    """The functions Π_a f_{m_a}(y_a) for some terms m."""

    def __init__(self, centre: float, plan: Plan, terms: Terms, dtype: DTypeLike = float) -> None:
        self.size, self.terms, self.rotation = terms.size, terms, plan.rotation
        starts, ratios = [0, *accumulate(terms.degrees)], np.array(plan.ratios, dtype)
        table = aligned_zeros((starts[-1] + SPARE_ROWS, TILE), dtype)
        table[-1] = 1.0
        work = table, aligned_zeros((self.size * register_lanes(table),), dtype)
        #: (b, c) by axis and degree.
        self.recurrence = _recurrence(plan.ratios, max(terms.degrees))
        functions = ratios, self.recurrence.astype(dtype), terms.rows, np.array(starts), centre
        compiled: Callable[..., None] = hermite_means.compiled(table.dtype)
        self._fill = partial(compiled, *work, *functions)

    def means(self, blocks: Array, rotation: Array | None = None) -> Array:
        """The mean of each function over the blocks, which have the expansion's dtype."""
        means = np.empty(self.size)
        self._fill(self.rotation if rotation is None else rotation, blocks, means)
        return means


def _recurrence(ratios: list[float], degrees: int) -> Array:
    """(b, c) by axis and degree, for f_{m+1}(y) = b y f_m(y) - c f_{m-1}(y).

    From Hermite's recurrence, b = √((1 - ρ²) / (m + 1)) and c = ρ √(m / (m + 1)).
    """
    return np.array([[math.sqrt(1 - rho * rho) for rho in ratios], ratios])[:, :, None] * _roots(degrees)


@cache
def _roots(degrees: int) -> Array:
    m = np.arange(float(degrees))
    return np.sqrt([1 / (m + 1), m / (m + 1)])[:, None]


def plan_for(covariance: Array, scale: float, smallest: float = _SMALLEST_TERM) -> Plan:
    """For data with this covariance, under the weight of this scale."""
    variances, axes = np.linalg.eigh(covariance)
    # The floor keeps the low degrees, which carry the signal, when the data are narrower than the weight.
    ratios = [max(_mercer_ratio(variance / scale**2), 0.2) for variance in variances.tolist()]
    return Plan(axes.T.copy() / scale, ratios, [-math.log(ratio) for ratio in ratios], -math.log(smallest))


def expansion(centre: float, plan: Plan) -> Expansion | None:
    """None if it would need too many terms."""
    degrees, left = beginnings(plan.costs, plan.budget)
    terms = terms_of(degrees, last_degrees(left, plan.costs))
    return Expansion(centre, plan, terms) if terms else None


def _mercer_ratio(variance: float) -> float:
    """ρ = 2v / (1 + 2v + √(1 + 4v)), by which the kernel's eigenvalues fall under the law N(0, v)."""
    return 2 * variance / (1 + 2 * variance + math.sqrt(max(1 + 4 * variance, 0.0)))


def beginnings(costs: list[float], budget: float) -> tuple[Array, Array]:
    """The degrees on all axes but the last that the budget allows, one row each, and the budget left.

    The cheapest come first. There are none if there would be too many terms.
    """
    degrees, left = np.zeros((1, len(costs)), np.int64), np.array([budget])
    if not all(cost * _MOST_TERMS > budget for cost in costs):
        return degrees[:0], left[:0]
    for axis, cost in enumerate(costs[:-1]):
        after = left[:, None] - cost * np.arange(int(budget / cost) + 1.0)
        rows, degree = (after >= 0).nonzero()
        if 4 * rows.size > _MOST_TERMS:
            return degrees[:0], left[:0]
        degrees, left = degrees.take(rows, axis=0), after[rows, degree]
        degrees[:, axis] = degree
    order = left.argsort()[::-1]
    return degrees.take(order, axis=0), left[order]


def last_degrees(left: Array, costs: list[float]) -> Array:
    """How many degrees of the last axis each budget allows. The kernel takes them four at a time."""
    return np.maximum(left // (4 * costs[-1]) * 4 + 4, 0).astype(np.int64)


def terms_of(degrees: Array, counts: Array) -> Terms | None:
    """Each beginning with so many degrees of the last axis, or None if those are too many terms."""
    if not 0 < (size := sum(counts.tolist())) <= _MOST_TERMS:
        return None
    rows = np.zeros((counts.size + counts.size % 2, degrees.shape[1]), np.int64)
    rows[: counts.size] = degrees
    rows[: counts.size, -1] = counts
    *highest, most = rows.max(axis=0).tolist()
    return Terms(rows, size, [*(degree + 1 for degree in highest), most])
