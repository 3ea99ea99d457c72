"""How the features' means change with the parameters.

Simulated counts, thresholds and regimes make the features step functions of the parameters. So each slope is
a secant, about a standard error wide on either side, and it comes with an estimate of its own noise.
"""

import math
from typing import NamedTuple

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.estimators.efficient.simulations import Sample, usable
from simsweep.timeseries.estimators.efficient.weight import Weight
from simsweep.timeseries.numerics.box import Box

_WIDEST = 0.15  # of a coordinate's range
_TRIES = 4


class Slopes(NamedTuple):
    #: (parameters, features): D'L, the whitened slopes.
    whitened: Array
    #: The part of D'WD that is expected from simulation noise alone.
    noise: Array
    #: The half-widths to use next.
    widths: Array


def slopes_at(
    point: Array, centre: Array, widths: Array, sample: Sample, weight: Weight, box: Box, reach: Array
) -> Slopes:
    """``centre`` holds the sample's features at the point. A half-width should move them by ``reach``."""
    widths, widest = widths.copy(), _WIDEST * (box.upper - box.lower)
    by_series = np.zeros((point.size, *centre.shape))
    pending = list(range(point.size))
    for _ in range(_TRIES):
        ends = [_moved(point, j, sign * widths[j], box) for j in pending for sign in (-1, 1)]
        values = sample.at([box.theta(end) for end in ends])
        for k, value in enumerate(values):
            if usable(value) is None:  # outside the model: the secant is one-sided
                ends[k], values[k] = point, centre
        again = []
        for j, low, high, below, above in zip(
            pending, ends[::2], ends[1::2], values[::2], values[1::2], strict=True
        ):
            span = high[j] - low[j]
            change = 0.1
            if span > 0:
                by_series[j] = np.nan_to_num(above - below, copy=False) @ weight.whitener / span
                change = min(max(reach[j] / (widths[j] * _size(by_series[j]) + 1e-12), 0.1), 4)
            change = min(change, widest[j] / widths[j])
            widths[j] *= change
            if not 1 / 3 < change < 3:
                again.append(j)
        if not (pending := again):
            break
    means, count = by_series.mean(axis=1), len(centre)
    spread = (by_series - means[:, None]).reshape(point.size, -1)
    return Slopes(means, spread @ spread.T / (count * (count - 1)), widths)


def smooth_in(point: Array, widths: Array, sample: Sample, weight: Weight, box: Box) -> Array:
    """Whether the features are smooth in each coordinate.

    A sixteenth of a move changes a smooth function by a sixteenth, and one of many small steps by a quarter.
    """
    moves = np.diag(np.where(point - box.lower > widths, -widths, widths))
    centre, *moved = sample.at([box.theta(at) for at in (point, *(point + moves), *(point + moves / 16))])
    sizes = np.array([np.linalg.norm(np.nan_to_num(values - centre) @ weight.whitener) for values in moved])
    large, small = sizes.reshape(2, -1)
    return (small > large / 32) & (small < large / 10)


def _moved(point: Array, j: int, by: float, box: Box) -> Array:
    moved = point.copy()
    moved[j] = min(max(point[j] + by, box.lower[j]), box.upper[j])
    return moved


def _size(rows: Array) -> float:
    """The length of the rows' expectation. Products of different rows leave out the noise's share."""
    total, count = rows.sum(axis=0), len(rows)
    return math.sqrt(max(total @ total - np.vdot(rows, rows), 0) / (count * (count - 1)))
