"""Two-sided tests for the report's findings. Each returns p-values, or NaN where nothing can be tested.

The p-values are compared with very small levels, so they must be accurate far out in the tails.
"""

import numpy as np
from scipy import special

from simsweep.core.arrays import Array


def skew_corrected_t_test(value: Array, influence: Array, count: Array) -> Array:
    """Test that a measure is 0, by the larger p-value of t and of Hall's (1992) t + g t²/3 + g² t³/27 + g/6.

    With ψ each replication's influence, along the last axis, t = value / √Σψ², and g = Σψ³ / (Σψ²)^1.5 is
    the value's skewness. Skewness makes the plain t reject far too often in one tail. No p-value is below
    2^(1 − R), the chance that R replications share a sign, which matters where they are all nearly equal.
    """
    squares = influence**2
    variance = squares.sum(axis=-1)
    with np.errstate(all="ignore"):
        t = value / np.sqrt(variance)
        g = (squares * influence).sum(axis=-1) / variance**1.5
        corrected = t + g * t**2 / 3 + g**2 * t**3 / 27 + g / 6
        p_value = 2 * special.stdtr(count - 1, -np.fmin(np.abs(t), np.abs(corrected)))
    p_value = np.where(value == 0, 1, np.maximum(p_value, 2.0 ** (1 - count)))
    return np.where((count > 1) & np.isfinite(value), p_value, np.nan)


def mcnemar_test(difference: Array, influence: Array, count: Array) -> Array:
    """Test that two paired shares are equal, by z = d / √(Σψ² + d²/R).

    d is their difference, ψ each replication's influence on it, and R the count of replications. The variance
    is the one that equal shares would give.
    """
    with np.errstate(all="ignore"):
        z = difference / np.sqrt((influence**2).sum(axis=-1) + difference**2 / count)
    return np.where(count > 1, np.where(difference == 0, 1, 2 * special.ndtr(-np.abs(z))), np.nan)


def binomial_test(share: Array, count: Array, nominal: Array | float) -> Array:
    """Test exactly that a share of ``count`` trials is ``nominal``. The p-value is twice the smaller tail."""
    known = ~np.isnan(share) & (count > 0)
    events = np.rint(np.where(known, share * count, 0)).astype(int)
    tail = np.minimum(special.bdtr(events, count, nominal), special.bdtrc(events - 1, count, nominal))
    return np.where(known, np.minimum(2 * tail, 1), np.nan)


def rank_sum_test(one: Array, other: Array) -> float:
    """Test that two samples have one distribution (Wilcoxon). Each needs at least 5 values."""
    from scipy import stats

    if min(one.size, other.size) < 5 or np.ptp(np.concatenate([one, other])) == 0:
        return np.nan
    return float(stats.mannwhitneyu(one, other, method="asymptotic").pvalue)
