"""Means, shares, standard deviations and medians over replications, each with its Monte Carlo error.

The functions work along the last axis, where NaN marks a fit that cannot be used. R counts the others.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from simsweep.core.arrays import Array


class MeasureValues(NamedTuple):
    """The values of one measure, with an entry for each set of replications."""

    value: Array
    #: The Monte Carlo standard error.
    error: Array
    #: The number of fits behind the value.
    fits: Array
    #: Returns each replication's first-order contribution to the error of the value. The covariance of two
    #: values is the sum of the products of their influences. This is a function because most tables skip it.
    influence: Callable[[], Array]


def mean_sd_count(x: Array) -> tuple[Array, Array, Array]:
    """Return the mean, the standard deviation and the number of the entries that are not NaN."""
    present = ~np.isnan(x)
    if not present.any():
        missing = np.full(x.shape[:-1], np.nan)
        return missing, missing, np.zeros(x.shape[:-1], dtype=int)
    if present.all():
        count = np.full(x.shape[:-1], x.shape[-1])
        centre = x.sum(axis=-1) / count
        deviations = x - centre[..., None]
    else:
        count = present.sum(axis=-1)
        centre = np.where(present, x, 0).sum(axis=-1) / count
        deviations = np.where(present, x - centre[..., None], 0)
    return centre, np.sqrt((deviations**2).sum(axis=-1) / (count - 1)), count


def influence_on_mean(x: Array) -> Array:
    """Return (x − mean) / √(R (R − 1)), whose squares add up to the squared error of the mean."""
    present = ~np.isnan(x)
    count = present.sum(axis=-1, keepdims=True)
    centre = np.where(present, x, 0).sum(axis=-1, keepdims=True) / count
    return np.where(present & (count > 1), (x - centre) / np.sqrt(count * (count - 1)), 0)


def mean_of(x: Array) -> MeasureValues:
    """The mean, with the error sd / √R."""
    centre, spread, count = mean_sd_count(x)
    return MeasureValues(centre, spread / np.sqrt(count), count, lambda: influence_on_mean(x))


def share_of(event: Array, known: Array) -> MeasureValues:
    """The share p of the ``known`` fits with the event, with the error √(p (1 − p) / R)."""
    count = known.sum(axis=-1)
    share = (event & known).sum(axis=-1) / count
    error = np.sqrt(share * (1 - share) / count)
    return MeasureValues(share, error, count, lambda: influence_on_mean(np.where(known, event, np.nan)))


def root_of(square: MeasureValues) -> MeasureValues:
    """The square root of a measure, with the error by the delta method."""
    root = np.sqrt(square.value)
    error = np.where(square.value > 0, square.error / (2 * root), 0)
    return MeasureValues(
        root, error, square.fits, lambda: scale_influence(square.influence(), 1 / (2 * root))
    )


def sd_of(x: Array) -> MeasureValues:
    """The standard deviation S, with the error S / √(2 (R − 1)), which is that of normal values."""
    centre, spread, count = mean_sd_count(x)

    def influence() -> Array:
        return scale_influence(
            influence_on_mean((x - centre[..., None]) ** 2), count / (count - 1) / (2 * spread)
        )

    return MeasureValues(spread, spread / np.sqrt(2 * (count - 1)), count, influence)


def median_of(x: Array) -> MeasureValues:
    """The median, with the error of McKean and Schrader.

    That is the width of the median's distribution-free 95% interval, divided by 2 × 1.96.
    """
    ordered, count = np.sort(x, axis=-1), (~np.isnan(x)).sum(axis=-1)

    def quantile(share: Array | float) -> Array:
        place = share * np.maximum(count - 1, 0)
        below, above = value_at_rank(ordered, np.floor(place)), value_at_rank(ordered, np.ceil(place))
        return below + (place % 1) * (above - below)

    median = quantile(0.5)
    half_range = np.minimum(0.98 / np.sqrt(count), 0.5)
    error = (quantile(0.5 + half_range) - quantile(0.5 - half_range)) / (4 * half_range * np.sqrt(count))

    def influence() -> Array:
        return scale_influence(influence_on_mean(np.sign(x - median[..., None])), error * np.sqrt(count))

    return MeasureValues(median, error, count, influence)


def value_at_rank(ordered: Array, place: Array) -> Array:
    """Return from each sorted sample the value at its own ``place``, counted from 0."""
    return np.take_along_axis(ordered, place.astype(int)[..., None], axis=-1)[..., 0]


def scale_influence(influence: Array, slope: Array) -> Array:
    """Multiply influences by a slope, as in the delta method.

    A slope that is not finite counts as 0, since it arises only for a value that does not vary.
    """
    return influence * np.where(np.isfinite(slope), slope, 0)[..., None]


def complete_pairs(x: Array, y: Array) -> tuple[Array, Array]:
    """Return x and y, each with NaN in the replications where either is missing."""
    missing = np.isnan(x) | np.isnan(y)
    return np.where(missing, np.nan, x), np.where(missing, np.nan, y)
