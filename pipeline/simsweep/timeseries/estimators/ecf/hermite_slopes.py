"""The expansion of hermite.py on simulated normal blocks, with its slopes from the same pass over them.

Normal blocks are x = L(θ) z, for fixed noise z and the Cholesky factor L of their covariance. So a small
change of θ moves every y = rotation x by one matrix, to y + A y, and moves the mean of a term F_m by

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

LONGEST_BLOCK = 4  # beyond it, the further terms cost more than they save
_WIDEST_IN_SINGLE = 0.8  # the largest ρ at which the functions stay in the range of single precision


class NormalExpansion:
    """Call `means_at`, and then `changes` for covariances near that one."""

    def __init__(self, plan: hermite.Plan, terms: hermite.Terms, kept: Array, noise: Array) -> None:
        """``kept`` says for each row of the terms how many belong to the expansion itself."""
        self._dtype = np.float32 if max(plan.ratios) <= _WIDEST_IN_SINGLE else np.float64
        self._wide, self._noise = hermite.Expansion(0.0, plan, terms, self._dtype), noise.astype(self._dtype)
        *strides, cells = accumulate([1, *terms.degrees[::-1]], mul)
        slopes = np.empty((len(noise) ** 2 + 1, sum(kept.tolist())))
        self._slopes, self._means = slopes[:-1], slopes[-1]
        ladders, cube = _ladders(plan.ratios, self._wide.recurrence), np.zeros(cells + 4 * strides[-1])
        self._fill = partial(
            hermite_slopes.compiled(), terms.rows, kept, np.array(strides[::-1]), ladders, cube, slopes
        )

    def means(self, blocks: Array) -> Array:
        """The mean of each term over these blocks."""
        self._fill(self._wide.means(blocks.astype(self._dtype)))
        return self._means.copy()

    def means_at(self, covariance: Array) -> Array:
        """The same over the simulated blocks with this covariance."""
        self._covariance = covariance
        self._fill(self._wide.means(self._noise, self._maps([covariance])[0]))
        return self._means.copy()

    def changes(self, covariances: list[Array]) -> Array:
        """How far the latest means move, to the first order. There is a row for each covariance."""
        return (
            self._maps([self._covariance, *covariances])[1:].reshape(len(covariances), -1).dot(self._slopes)
        )

    def _maps(self, covariances: list[Array]) -> Array:
        factors = np.array(covariances)
        maps = np.empty(factors.shape)
        linear_maps(self._wide.rotation, factors, maps)
        return maps


def normal_expansion(plan: hermite.Plan, noise: Array) -> NormalExpansion | None:
    """With the terms of `hermite.expansion`, or None if it would need too many."""
    step = max(plan.costs[:-1], default=0.0)
    degrees, left = hermite.beginnings(plan.costs, plan.budget + 2 * step)
    kept, one_off, two_off = hermite.last_degrees(left - [[2 * step], [step], [0.0]], plan.costs)
    # A row needs two degrees more than it keeps, one more than a neighbour, and as many as one further off.
    terms = hermite.terms_of(degrees, np.maximum(one_off + 4, two_off))
    return NormalExpansion(plan, terms, kept, noise) if terms else None


def _ladders(ratios: list[float], recurrence: Array) -> Array:
    """The multiples of f_{m-1} and of f_{m+1} that make up y f_m, and those that make up f_m'.

        y f_m = (c f_{m-1} + f_{m+1}) / b,      f_m' = c f_{m-1} (1 - ρ²) / (ρ b) - (1 - ρ) y f_m

    So f_m' = (c f_{m-1} / ρ - f_{m+1}) (1 - ρ) / b. The last two indices are the axis and m + 1.
    """
    b, c = recurrence
    ladders = np.zeros((2, 2, len(b), b.shape[1] + 1))
    ladders[0, 0, :, 1:], ladders[0, 1, :, 1:] = c / b, 1 / b
    factors = np.array([[(1 - rho) / rho for rho in ratios], [rho - 1 for rho in ratios]])
    ladders[1] = ladders[0] * factors[:, :, None]
    return ladders
