"""The ECF objective Q for the Gaussian weight as a sum of squares, in time linear in the number of blocks.

By Mehler's formula, for any 0 < ρ < 1, with s² = (1 - ρ²) / ρ and the Hermite polynomials He_m,

    exp(-(x - y)² / 2) = Σ_m f_m(x) f_m(y),   f_m(x) = (1 - ρ²)^¼ ρ^(m/2) He_m(s x) exp(-(1 - ρ) x² / 2) / √m!

The weight's Fourier transform is a product of such kernels along any orthogonal axes a. So the double sum of
the paper's Lemma 5.2 is

    Q = Σ_m (mean of F_m over the data - mean of F_m over the simulated blocks)²,   F_m(y) = Π_a f_{m_a}(y_a),

where a "term" m has one degree m_a for each axis, and y is a block on those axes. Along the principal axes of
the data, with ρ_a matched to each variance, term m has a size near Π_a ρ_a^m_a. A few hundred terms are then
enough for blocks of length 3.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from simsweep.core.arrays import Array
from simsweep.timeseries.estimators.ecf.hermite_kernels import SPARE_ROWS, TILE_BLOCKS, hermite_means
from simsweep.timeseries.numerics.memory import aligned_zeros
from simsweep.timeseries.numerics.vectors import register_lanes

_MIN_TERM_SIZE = 1e-3  # dropping smaller terms moves the ARFIMA estimate of d by less than 0.0001
_MAX_TERMS = 20_000


class ExpansionPlan(NamedTuple):
    """The axes y = rotation (x - centre) of an expansion, and which terms it has."""

    rotation: Array
    #: ρ for each axis.
    ratios: list[float]
    #: -log ρ for each axis: what one more degree on it costs.
    costs: list[float]
    #: The expansion has the terms m with Σ_a m_a costs_a <= budget.
    budget: float


class HermiteTerms(NamedTuple):
    """The terms m of an expansion, in the layout that the kernels read."""

    #: A row has the degrees on all axes but the last, and then how many degrees of the last go with them.
    #: The rows come in pairs, in which the first has at least as many terms as the second.
    rows: Array
    #: The number of terms.
    size: int
    #: How many degrees each axis has.
    degrees: list[int]


class HermiteExpansion:
    """Computes the means of the functions F_m over blocks, for a given set of terms m."""

    def __init__(
        self, centre: float, plan: ExpansionPlan, terms: HermiteTerms, dtype: DTypeLike = float
    ) -> None:
        self.size, self.terms, self.rotation = terms.size, terms, plan.rotation
        starts, ratios = [0, *accumulate(terms.degrees)], np.array(plan.ratios, dtype)
        table = aligned_zeros((starts[-1] + SPARE_ROWS, TILE_BLOCKS), dtype)
        table[-1] = 1.0
        work = table, aligned_zeros((self.size * register_lanes(table),), dtype)
        #: The coefficients (b, c) of `_recurrence`.
        self.recurrence = _recurrence(plan.ratios, max(terms.degrees))
        functions = ratios, self.recurrence.astype(dtype), terms.rows, np.array(starts), centre
        compiled: Callable[..., None] = hermite_means.compiled(table.dtype)
        self._fill = partial(compiled, *work, *functions)

    def means(self, blocks: Array, rotation: Array | None = None) -> Array:
        """Return the mean of each F_m over the blocks, which must have the expansion's dtype.

        ``rotation`` replaces that of the plan for this call.
        """
        means = np.empty(self.size)
        self._fill(self.rotation if rotation is None else rotation, blocks, means)
        return means


def _recurrence(ratios: list[float], degrees: int) -> Array:
    """Return (b, c) by axis and degree, such that f_{m+1}(y) = b y f_m(y) - c f_{m-1}(y).

    From Hermite's recurrence, b = √((1 - ρ²) / (m + 1)) and c = ρ √(m / (m + 1)).
    """
    by_axis = np.array([[math.sqrt(1 - rho * rho) for rho in ratios], ratios])
    return by_axis[:, :, None] * _recurrence_roots(degrees)


@cache
def _recurrence_roots(degrees: int) -> Array:
    m = np.arange(float(degrees))
    return np.sqrt([1 / (m + 1), m / (m + 1)])[:, None]


def plan_expansion(covariance: Array, scale: float, min_term_size: float = _MIN_TERM_SIZE) -> ExpansionPlan:
    """Return the plan for blocks with this covariance matrix, under the weight of this scale."""
    variances, axes = np.linalg.eigh(covariance)
    # The floor keeps the low degrees, which carry the signal, when the data are narrower than the weight.
    ratios = [max(_mercer_ratio(variance / scale**2), 0.2) for variance in variances.tolist()]
    costs = [-math.log(ratio) for ratio in ratios]
    return ExpansionPlan(axes.T.copy() / scale, ratios, costs, -math.log(min_term_size))


def build_expansion(centre: float, plan: ExpansionPlan) -> HermiteExpansion | None:
    """Return the plan's expansion, or None if it would need too many terms."""
    degrees, budget_left = leading_degrees(plan.costs, plan.budget)
    terms = build_terms(degrees, count_last_degrees(budget_left, plan.costs))
    return HermiteExpansion(centre, plan, terms) if terms else None


def _mercer_ratio(variance: float) -> float:
    """Return ρ = 2v / (1 + 2v + √(1 + 4v)), the ratio of the kernel's eigenvalues under the law N(0, v)."""
    return 2 * variance / (1 + 2 * variance + math.sqrt(max(1 + 4 * variance, 0.0)))


def leading_degrees(costs: list[float], budget: float) -> tuple[Array, Array]:
    """Return each choice of degrees for all axes but the last that the budget allows, and the budget left.

    Each choice is a row, and the cheapest come first. There are no rows if there would be too many terms.
    """
    degrees, budget_left = np.zeros((1, len(costs)), np.int64), np.array([budget])
    if not all(cost * _MAX_TERMS > budget for cost in costs):
        return degrees[:0], budget_left[:0]
    for axis, cost in enumerate(costs[:-1]):
        after = budget_left[:, None] - cost * np.arange(int(budget / cost) + 1.0)
        rows, degree = (after >= 0).nonzero()
        if 4 * rows.size > _MAX_TERMS:
            return degrees[:0], budget_left[:0]
        degrees, budget_left = degrees.take(rows, axis=0), after[rows, degree]
        degrees[:, axis] = degree
    order = budget_left.argsort()[::-1]
    return degrees.take(order, axis=0), budget_left[order]


def count_last_degrees(budget_left: Array, costs: list[float]) -> Array:
    """Return how many degrees of the last axis each budget allows, in fours, as the kernel takes them."""
    return np.maximum(budget_left // (4 * costs[-1]) * 4 + 4, 0).astype(np.int64)


def build_terms(degrees: Array, counts: Array) -> HermiteTerms | None:
    """Give each row of ``degrees`` its count of degrees on the last axis. None if the terms are too many."""
    if not 0 < (size := sum(counts.tolist())) <= _MAX_TERMS:
        return None
    rows = np.zeros((counts.size + counts.size % 2, degrees.shape[1]), np.int64)
    rows[: counts.size] = degrees
    rows[: counts.size, -1] = counts
    *highest, last_count = rows.max(axis=0).tolist()
    return HermiteTerms(rows, size, [*(degree + 1 for degree in highest), last_count])
