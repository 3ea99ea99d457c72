"""Means, shares, standard deviations and medians of replications, each with its Monte Carlo error.

They work along the last axis, where NaN is a fit that cannot be used.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from simsweep.core.arrays import Array


class Figures(NamedTuple):
    value: Array
    #: The Monte Carlo standard error.
    error: Array
    #: The number of fits behind the value.
    fits: Array
    #: Gives each replication's part in the value's error, to first order: the covariance of two figures is
    #: the sum of the products of their parts. It is a function because most tables do not need it.
    influence: Callable[[], Array]


def moments(x: Array) -> tuple[Array, Array, Array]:
    """Mean, sd and count."""
    present = ~np.isnan(x)
    if not present.any():
        nothing = np.full(x.shape[:-1], np.nan)
        return nothing, nothing, np.zeros(x.shape[:-1], dtype=int)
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
    """(x − mean) / √(R (R − 1)), whose squares add up to the squared error of the mean."""
    present = ~np.isnan(x)
    count = present.sum(axis=-1, keepdims=True)
    centre = np.where(present, x, 0).sum(axis=-1, keepdims=True) / count
    return np.where(present & (count > 1), (x - centre) / np.sqrt(count * (count - 1)), 0)


def mean_of(x: Array) -> Figures:
    """The mean, with the error sd / √R."""
    centre, spread, count = moments(x)
    return Figures(centre, spread / np.sqrt(count), count, lambda: influence_on_mean(x))


def share_of(event: Array, known: Array) -> Figures:
    """The share p of the ``known`` fits with the event, with the error √(p (1 − p) / R)."""
    count = known.sum(axis=-1)
    share = (event & known).sum(axis=-1) / count
    error = np.sqrt(share * (1 - share) / count)
    return Figures(share, error, count, lambda: influence_on_mean(np.where(known, event, np.nan)))


def root_of(square: Figures) -> Figures:
    """The square root of a figure, with the error by the delta method."""
    root = np.sqrt(square.value)
    error = np.where(square.value > 0, square.error / (2 * root), 0)
    return Figures(root, error, square.fits, lambda: scaled(square.influence(), 1 / (2 * root)))


def sd_of(x: Array) -> Figures:
    """The standard deviation S, with the error S / √(2 (R − 1)), which is that of normal values."""
    centre, spread, count = moments(x)

    def influence() -> Array:
        return scaled(influence_on_mean((x - centre[..., None]) ** 2), count / (count - 1) / (2 * spread))

    return Figures(spread, spread / np.sqrt(2 * (count - 1)), count, influence)


def median_of(x: Array) -> Figures:
    """The error is the distribution-free 95% interval's width over 2 × 1.96 (McKean and Schrader)."""
    ordered, count = np.sort(x, axis=-1), (~np.isnan(x)).sum(axis=-1)

    def quantile(share: Array | float) -> Array:
        place = share * np.maximum(count - 1, 0)
        below, above = ranked(ordered, np.floor(place)), ranked(ordered, np.ceil(place))
        return below + (place % 1) * (above - below)

    median = quantile(0.5)
    reach = np.minimum(0.98 / np.sqrt(count), 0.5)
    error = (quantile(0.5 + reach) - quantile(0.5 - reach)) / (4 * reach * np.sqrt(count))

    def influence() -> Array:
        return scaled(influence_on_mean(np.sign(x - median[..., None])), error * np.sqrt(count))

    return Figures(median, error, count, influence)


def ranked(ordered: Array, place: Array) -> Array:
    """For each sorted sample, the value at its own place, counted from 0."""
    return np.take_along_axis(ordered, place.astype(int)[..., None], axis=-1)[..., 0]


def scaled(influence: Array, slope: Array) -> Array:
    """The delta method. The slope is infinite only for a figure that does not vary."""
    return influence * np.where(np.isfinite(slope), slope, 0)[..., None]


def paired(x: Array, y: Array) -> tuple[Array, Array]:
    """Both, in the replications that have both."""
    missing = np.isnan(x) | np.isnan(y)
    return np.where(missing, np.nan, x), np.where(missing, np.nan, y)
