"""The features of many series, side by side in vectors. features.py gives the formulas.

The work is in single precision, whose rounding is far below the sampling error of any feature.
"""

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.numerics import vectors
from simsweep.timeseries.numerics.jit import inline, kernel
from simsweep.timeseries.numerics.vectors import Vector

# These are compiled in, so they stand in this file, whose changes renew the cache.
WIDTH = 3.0
SQUARE_WIDTH = 5.0
VOLATILITY_RATE = 0.88
VOLATILITY_SHARE = 0.75
# Without this clip, one huge value could tune the predictor so closely to the data that the features of
# simulated series would understate the error.
PREDICTOR_REACH = 4.0
FAR = 1e9  # standardised values are clipped here, so that their squares stay finite

# The place of each signal. From VALUE and RESIDUAL on stand sin u, cos u, sin 2u, cos 2u, up to cos 8u.
ONE, VALUE, RESIDUAL, SQUARE, RELATIVE_SIZE, CLIPPED, SIGNALS = 0, 1, 9, 17, 18, 19, 20

LANES = 16
_FLUSH = 256  # steps after which the sums move into double precision


@inline
def _clip(values: Vector, reach: float) -> Vector:
    below = vectors.where(values < reach, values, reach)
    return vectors.where(below > -reach, below, -reach)


@inline
def _harmonics(w: Vector, now: Array, first: int, centres: Array) -> None:
    """Signals from ``first`` on: sin ku and cos ku less their centres, u = atan(w / 3), k = 1, 2, 4, 8."""
    tangent = w * (1 / WIDTH)
    cosine = 1.0 / vectors.sqrt(1.0 + tangent * tangent)
    sine = tangent * cosine
    for signal in range(first, first + 8, 2):
        vectors.store(now, signal * LANES, sine - centres[signal])
        vectors.store(now, (signal + 1) * LANES, cosine - centres[signal + 1])
        sine, cosine = 2.0 * sine * cosine, 1.0 - 2.0 * sine * sine


@inline
def _residual_signals(e: Vector, smoothed: Vector, now: Array, centres: Array) -> Vector:
    """The signals made from e_t. ``smoothed`` is m_t of the volatility, and the result is m_{t+1}."""
    square = e * e / (1.0 + e * e * (1 / (SQUARE_WIDTH * SQUARE_WIDTH))) - centres[SQUARE]
    mean_square = 1e-12 if centres[SQUARE] < 1e-12 else centres[SQUARE]
    precision = 1.0 / (1.0 + smoothed * (VOLATILITY_SHARE / mean_square))
    _harmonics(e * vectors.sqrt(precision), now, int(RESIDUAL), centres)
    vectors.store(now, SQUARE * LANES, square)
    vectors.store(now, RELATIVE_SIZE * LANES, precision * vectors.load(now, (RESIDUAL + 1) * LANES, LANES))
    return VOLATILITY_RATE * smoothed + (1 - VOLATILITY_RATE) * square


@kernel(
    "void(f8[:, ::1], f8, f8, i8[::1], f4[::1], f4, f4, f4[::1], i8[::1], f4[::1], i8[:, ::1],"
    " f4[::1], f4[::1], f8[::1], f8[:, ::1])",
    allocates=False,
)
def add_product_means(
    x: Array,
    location: float,
    scale: float,
    lags: Array,
    slopes: Array,
    intercept: np.float32,
    residual_scale: np.float32,
    centres: Array,
    sources: Array,
    rates: Array,
    products: Array,
    history: Array,
    sums: Array,
    invalid: Array,
    means: Array,
) -> None:
    """Add Σ_t a_t b_{t-lag} / n to ``means``, for each column of x and each (a, b, lag) of ``products``.

    Signal SIGNALS + k is m_t = rates_k m_{t-1} + (signal sources_k)_t. Before the start every signal is zero.
    A series with NaN or infinity gets NaN.

    The working space has LANES numbers for each item. ``history`` is a ring of every signal at each step up
    to the longest lag, ``sums`` has each product and is zero before and after, and ``invalid`` has one item.
    """
    steps, count = x.shape
    step_size, turn = (SIGNALS + sources.size) * LANES, history.size
    for first in range(0, count, LANES):
        for k in range(0, turn, LANES):
            vectors.store(history, k, vectors.zeros(history, LANES))
        smoothed, marks, here = vectors.zeros(sums, LANES), vectors.zeros(invalid, LANES), 0
        for t in range(steps):
            values = vectors.load_padded(x[t], first, LANES)
            marks = marks + values * 0.0
            v = vectors.convert(_clip((values - location) * (1 / scale), FAR), np.float32)
            now, error = history[here:], v - intercept
            for k in range(lags.size):
                before = _earlier(here, lags[k] * step_size, turn)
                error = error - slopes[k] * vectors.load(history, before + CLIPPED * LANES, LANES)
            vectors.store(now, ONE * LANES, vectors.zeros(sums, LANES) + 1.0)
            vectors.store(now, CLIPPED * LANES, _clip(v, PREDICTOR_REACH))
            _harmonics(v, now, int(VALUE), centres)
            smoothed = _residual_signals(error * (1 / residual_scale), smoothed, now, centres)

            before = _earlier(here, step_size, turn)
            for k in range(sources.size):
                place = (SIGNALS + k) * LANES
                kept = rates[k] * vectors.load(history, before + place, LANES)
                vectors.store(now, place, kept + vectors.load(now, sources[k] * LANES, LANES))
            for k in range(len(products)):
                before = _earlier(here, products[k, 2] * step_size, turn)
                present = vectors.load(now, products[k, 0] * LANES, LANES)
                past = vectors.load(history, before + products[k, 1] * LANES, LANES)
                vectors.store(sums, k * LANES, vectors.load(sums, k * LANES, LANES) + present * past)

            here = here + step_size if here + step_size < turn else 0
            if t % _FLUSH == _FLUSH - 1 or t == steps - 1:
                vectors.store(invalid, 0, marks)
                for k in range(len(products)):
                    for j in range(LANES if first + LANES < count else count - first):
                        means[first + j, k] += sums[k * LANES + j] / steps + invalid[j]
                    vectors.store(sums, k * LANES, vectors.zeros(sums, LANES))


@inline
def _earlier(here: int, by: int, turn: int) -> int:
    return here - by if here >= by else here - by + turn
