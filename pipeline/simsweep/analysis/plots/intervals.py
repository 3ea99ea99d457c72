"""The 95% Monte Carlo intervals that bands and bars show."""

import numpy as np

from simsweep.core.arrays import Array

_Z = 1.96


def normal_interval(value: Array, error: Array) -> tuple[Array, Array]:
    """Return value ± z error."""
    with np.errstate(invalid="ignore"):
        return value - _Z * error, value + _Z * error


def wilson_interval(share: Array, error: Array, count: Array) -> tuple[Array, Array]:
    """Return Wilson's (1927) interval for a share p.

    It is (p + k/2 ± √(k p (1 − p) + k²/4)) / (1 + k), with k = z² / R and R = p (1 − p) / error².
    So R is the count for a binomial share, and the count with the same precision for a pooled or
    size-adjusted one.
    """
    binomial = share * (1 - share)
    with np.errstate(all="ignore"):
        k = _Z**2 / np.where((error > 0) & (binomial > 0), binomial / error**2, count)
        half = np.sqrt(k * binomial + k**2 / 4)
        low, high = (share + k / 2 - half) / (1 + k), (share + k / 2 + half) / (1 + k)
    return np.clip(low, 0, share), np.clip(high, share, 1)  # against rounding at 0 and 1
