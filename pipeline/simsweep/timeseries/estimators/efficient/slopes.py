"""D, the slopes of the features' means in the parameters.

Simulated counts, thresholds and regimes make the features step functions of the parameters. So each slope is
a secant, about a standard error wide on either side, and it comes with an estimate of its own noise. W = L L'
is the weight, and to whiten features is to multiply them by L.
"""

import math
from typing import NamedTuple

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.estimators.efficient.simulations import SimulatedSample, finite_rows
from simsweep.timeseries.estimators.efficient.weight import WeightMatrix
from simsweep.timeseries.numerics.box import Box

_MAX_HALF_WIDTH = 0.15  # as a share of the coordinate's range
_MAX_WIDTH_TRIALS = 4


class FeatureSlopes(NamedTuple):
    #: D'L, of shape (parameters, features).
    whitened: Array
    #: The part of D'WD that is expected from simulation noise alone.
    noise: Array
    #: The half-widths for the next secants, in the point's coordinates.
    widths: Array


def slopes_at(
    point: Array,
    centre: Array,
    widths: Array,
    sample: SimulatedSample,
    weight: WeightMatrix,
    box: Box,
    wanted_change: Array,
) -> FeatureSlopes:
    """Return the slopes at the point, where the sample has the features ``centre``.

    The secants start with the half-widths ``widths``. Each is then rescaled so that it moves the whitened
    means by about ``wanted_change``, and is computed again if it was out by a factor of 3.
    """
    widths, max_widths = widths.copy(), _MAX_HALF_WIDTH * (box.upper - box.lower)
    by_series = np.zeros((point.size, *centre.shape))
    pending = list(range(point.size))
    for _ in range(_MAX_WIDTH_TRIALS):
        ends = [_shifted_in_box(point, j, sign * widths[j], box) for j in pending for sign in (-1, 1)]
        values = sample.at([box.theta(end) for end in ends])
        for k, value in enumerate(values):
            if finite_rows(value) is None:  # outside the model: the secant is one-sided
                ends[k], values[k] = point, centre
        again = []
        for j, low, high, below, above in zip(
            pending, ends[::2], ends[1::2], values[::2], values[1::2], strict=True
        ):
            span = high[j] - low[j]
            factor = 0.1
            if span > 0:
                by_series[j] = np.nan_to_num(above - below, copy=False) @ weight.whitener / span
                factor = min(
                    max(wanted_change[j] / (widths[j] * _norm_of_mean(by_series[j]) + 1e-12), 0.1), 4
                )
            factor = min(factor, max_widths[j] / widths[j])
            widths[j] *= factor
            if not 1 / 3 < factor < 3:
                again.append(j)
        if not (pending := again):
            break
    means, count = by_series.mean(axis=1), len(centre)
    spread = (by_series - means[:, None]).reshape(point.size, -1)
    return FeatureSlopes(means, spread @ spread.T / (count * (count - 1)), widths)


def is_smooth(point: Array, widths: Array, sample: SimulatedSample, weight: WeightMatrix, box: Box) -> Array:
    """Return, for each coordinate, whether the features are smooth in it.

    A sixteenth of a move changes a smooth function by a sixteenth as much. It changes a function that is made
    of many small steps by a quarter as much.
    """
    moves = np.diag(np.where(point - box.lower > widths, -widths, widths))
    centre, *moved = sample.at([box.theta(at) for at in (point, *(point + moves), *(point + moves / 16))])
    sizes = np.array([np.linalg.norm(np.nan_to_num(values - centre) @ weight.whitener) for values in moved])
    large, small = sizes.reshape(2, -1)
    return (small > large / 32) & (small < large / 10)


def _shifted_in_box(point: Array, j: int, by: float, box: Box) -> Array:
    moved = point.copy()
    moved[j] = min(max(point[j] + by, box.lower[j]), box.upper[j])
    return moved


def _norm_of_mean(rows: Array) -> float:
    """Estimate the length of the rows' expectation from products of different rows, which omit noise."""
    total, count = rows.sum(axis=0), len(rows)
    return math.sqrt(max(total @ total - np.vdot(rows, rows), 0) / (count * (count - 1)))
