"""The expansion of hermite.py on simulated normal blocks, with its slopes from the same pass over them.

As there, F_m(y) = Π_a f_{m_a}(y_a) is a product of Hermite functions over the axes a.

Normal blocks are x = L(θ) z, for fixed noise z and the Cholesky factor L of their covariance. So a small
change of θ moves every y = rotation x by one matrix A, to y + A y, and moves the mean of F_m by

    Σ_a Σ_b A_ab mean(y_b ∂F_m/∂y_a).

Both y f_m(y) and f_m'(y) are sums of multiples of f_{m-1}(y) and f_{m+1}(y). So those means follow from the
means of the terms up to two degrees further out. That needs no second pass for each parameter, and no
difference of nearly equal means, so single precision is enough.
"""

from functools import partial
from itertools import accumulate
from operator import mul

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.estimators.ecf import hermite
from simsweep.timeseries.estimators.ecf.hermite_kernels import hermite_slopes, linear_maps

MAX_NORMAL_BLOCK_LENGTH = 4  # for longer blocks, the further terms cost more than they save
_MAX_RATIO_IN_SINGLE = 0.8  # at a larger ρ, the functions leave the range of single precision


class NormalExpansion:
    """The means of the F_m over simulated normal blocks, and how they change with the covariance matrix.

    Call `means_at`, and then `changes` for covariance matrices near that one.
    """

    def __init__(
        self, plan: hermite.ExpansionPlan, terms: hermite.HermiteTerms, kept: Array, noise: Array
    ) -> None:
        """``terms`` includes the further terms. ``kept`` counts, by row, those of the expansion itself."""
        self._dtype = np.float32 if max(plan.ratios) <= _MAX_RATIO_IN_SINGLE else np.float64
        self._extended = hermite.HermiteExpansion(0.0, plan, terms, self._dtype)
        self._noise = noise.astype(self._dtype)
        *strides, cells = accumulate([1, *terms.degrees[::-1]], mul)
        slopes = np.empty((len(noise) ** 2 + 1, sum(kept.tolist())))
        self._slopes, self._means = slopes[:-1], slopes[-1]
        ladders, cube = _ladders(plan.ratios, self._extended.recurrence), np.zeros(cells + 4 * strides[-1])
        self._fill = partial(
            hermite_slopes.compiled(), terms.rows, kept, np.array(strides[::-1]), ladders, cube, slopes
        )

    def means(self, blocks: Array) -> Array:
        """Return the mean of each F_m over these blocks."""
        self._fill(self._extended.means(blocks.astype(self._dtype)))
        return self._means.copy()

    def means_at(self, covariance: Array) -> Array:
        """Return the mean of each F_m over the simulated blocks that have this covariance matrix."""
        self._covariance = covariance
        self._fill(self._extended.means(self._noise, self._maps([covariance])[0]))
        return self._means.copy()

    def changes(self, covariances: list[Array]) -> Array:
        """Return, to first order, how the last `means_at` would change: one row per covariance matrix."""
        return (
            self._maps([self._covariance, *covariances])[1:].reshape(len(covariances), -1).dot(self._slopes)
        )

    def _maps(self, covariances: list[Array]) -> Array:
        """Return rotation L for the first covariance matrix, and the matrix A for each of the others."""
        factors = np.array(covariances)
        maps = np.empty(factors.shape)
        linear_maps(self._extended.rotation, factors, maps)
        return maps


def build_normal_expansion(plan: hermite.ExpansionPlan, noise: Array) -> NormalExpansion | None:
    """Return the expansion with the terms of `hermite.build_expansion`, or None if it needs too many."""
    step = max(plan.costs[:-1], default=0.0)
    degrees, budget_left = hermite.leading_degrees(plan.costs, plan.budget + 2 * step)
    kept, one_off, two_off = hermite.count_last_degrees(budget_left - [[2 * step], [step], [0.0]], plan.costs)
    # A row needs two degrees more than it keeps, one more than a neighbour, and as many as one further off.
    terms = hermite.build_terms(degrees, np.maximum(one_off + 4, two_off))
    return NormalExpansion(plan, terms, kept, noise) if terms else None


def _ladders(ratios: list[float], recurrence: Array) -> Array:
    """Return the multiples of f_{m-1} and of f_{m+1} that make up y f_m, and those that make up f_m'.

    With (b, c) from the recurrence f_{m+1} = b y f_m - c f_{m-1},

        y f_m = (c f_{m-1} + f_{m+1}) / b,      f_m' = c f_{m-1} (1 - ρ²) / (ρ b) - (1 - ρ) y f_m

    So f_m' = (c f_{m-1} / ρ - f_{m+1}) (1 - ρ) / b. The result's indices are: y f_m or f_m', the lower or the
    higher neighbour, the axis, and m + 1.
    """
    b, c = recurrence
    ladders = np.zeros((2, 2, len(b), b.shape[1] + 1))
    ladders[0, 0, :, 1:], ladders[0, 1, :, 1:] = c / b, 1 / b
    factors = np.array([[(1 - rho) / rho for rho in ratios], [rho - 1 for rho in ratios]])
    ladders[1] = ladders[0] * factors[:, :, None]
    return ladders
