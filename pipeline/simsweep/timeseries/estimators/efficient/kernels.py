"""The features of many series, side by side in vectors. features.py gives the formulas.

The work is in single precision, whose rounding is far below the sampling error of any feature.
"""

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.numerics import vectors
from simsweep.timeseries.numerics.jit import inline, kernel
from simsweep.timeseries.numerics.vectors import Vector

# These are compiled in, so they stand in this file, whose changes renew the cache.
ANGLE_WIDTH = 3.0  # in u = atan(v / 3)
SQUARE_WIDTH = 5.0  # in q = e² / (1 + e² / 5²)
VOLATILITY_RATE = 0.88  # in m_t = 0.88 m_{t-1} + 0.12 q_{t-1}
VOLATILITY_SHARE = 0.75  # in h_t = 1 + 0.75 m_t / q̄
# Without this clip, one huge value could tune the predictor so closely to the data that the features of
# simulated series would understate the error.
PREDICTOR_CLIP = 4.0
MAX_STANDARDISED = 1e9  # standardised values are clipped here, so that their squares stay finite

# The index of each signal. VALUE and RESIDUAL each start eight: sin u, cos u, sin 2u, cos 2u, up to cos 8u.
# ONE is the constant 1, and CLIPPED is the clipped v that the predictor uses.
ONE, VALUE, RESIDUAL, SQUARE, RELATIVE_SIZE, CLIPPED, SIGNAL_COUNT = 0, 1, 9, 17, 18, 19, 20

LANES = 16  # series at a time
_STEPS_PER_FLUSH = 256  # then the sums move into double precision


@inline
def _clip(values: Vector, limit: float) -> Vector:
    below = vectors.where(values < limit, values, limit)
    return vectors.where(below > -limit, below, -limit)


@inline
def _store_harmonics(w: Vector, now: Array, first: int, centres: Array) -> None:
    """Store sin ku and cos ku, less their centres, in ``now`` as the signals from ``first`` on.

    u = atan(w / 3), and k = 1, 2, 4, 8.
    """
    tangent = w * (1 / ANGLE_WIDTH)
    cosine = 1.0 / vectors.sqrt(1.0 + tangent * tangent)
    sine = tangent * cosine
    for signal in range(first, first + 8, 2):
        vectors.store(now, signal * LANES, sine - centres[signal])
        vectors.store(now, (signal + 1) * LANES, cosine - centres[signal + 1])
        sine, cosine = 2.0 * sine * cosine, 1.0 - 2.0 * sine * sine


@inline
def _store_residual_signals(e: Vector, smoothed: Vector, now: Array, centres: Array) -> Vector:
    """Store the signals of the prediction error e_t in ``now``.

    ``smoothed`` is m_t of the volatility, and the result is m_{t+1}.
    """
    square = e * e / (1.0 + e * e * (1 / (SQUARE_WIDTH * SQUARE_WIDTH))) - centres[SQUARE]
    mean_square = 1e-12 if centres[SQUARE] < 1e-12 else centres[SQUARE]
    precision = 1.0 / (1.0 + smoothed * (VOLATILITY_SHARE / mean_square))
    _store_harmonics(e * vectors.sqrt(precision), now, int(RESIDUAL), centres)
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
    """Add Σ_t a_t b_{t-lag} / n to ``means``, for each column of x and each row (a, b, lag) of ``products``.

    a and b are signals, and n is the number of steps. Signal SIGNAL_COUNT + k is the moving sum m_t = rates_k
    m_{t-1} + (signal sources_k)_t. Before the start every signal is zero. A series with NaN or infinity gets
    NaN.

    The working space has LANES numbers for each item. ``history`` is a ring buffer of every signal at each
    step up to the longest lag, ``sums`` has each product and is zero before and after, and ``invalid`` has
    one item.
    """
    steps, count = x.shape
    step_size, ring_size = (SIGNAL_COUNT + sources.size) * LANES, history.size
    for first in range(0, count, LANES):
        for k in range(0, ring_size, LANES):
            vectors.store(history, k, vectors.zeros(history, LANES))
        smoothed, nan_marks, here = vectors.zeros(sums, LANES), vectors.zeros(invalid, LANES), 0
        for t in range(steps):
            values = vectors.load_padded(x[t], first, LANES)
            nan_marks = nan_marks + values * 0.0  # NaN once a value is NaN or infinite, and else zero
            v = vectors.convert(_clip((values - location) * (1 / scale), MAX_STANDARDISED), np.float32)
            now, error = history[here:], v - intercept
            for k in range(lags.size):
                before = _earlier(here, lags[k] * step_size, ring_size)
                error = error - slopes[k] * vectors.load(history, before + CLIPPED * LANES, LANES)
            vectors.store(now, ONE * LANES, vectors.zeros(sums, LANES) + 1.0)
            vectors.store(now, CLIPPED * LANES, _clip(v, PREDICTOR_CLIP))
            _store_harmonics(v, now, int(VALUE), centres)
            smoothed = _store_residual_signals(error * (1 / residual_scale), smoothed, now, centres)

            before = _earlier(here, step_size, ring_size)
            for k in range(sources.size):
                place = (SIGNAL_COUNT + k) * LANES
                kept = rates[k] * vectors.load(history, before + place, LANES)
                vectors.store(now, place, kept + vectors.load(now, sources[k] * LANES, LANES))
            for k in range(len(products)):
                before = _earlier(here, products[k, 2] * step_size, ring_size)
                present = vectors.load(now, products[k, 0] * LANES, LANES)
                past = vectors.load(history, before + products[k, 1] * LANES, LANES)
                vectors.store(sums, k * LANES, vectors.load(sums, k * LANES, LANES) + present * past)

            here = here + step_size if here + step_size < ring_size else 0
            if t % _STEPS_PER_FLUSH == _STEPS_PER_FLUSH - 1 or t == steps - 1:
                vectors.store(invalid, 0, nan_marks)
                for k in range(len(products)):
                    for j in range(LANES if first + LANES < count else count - first):
                        means[first + j, k] += sums[k * LANES + j] / steps + invalid[j]
                    vectors.store(sums, k * LANES, vectors.zeros(sums, LANES))


@inline
def _earlier(here: int, by: int, ring_size: int) -> int:
    """Return the position ``by`` numbers before ``here`` in a ring buffer."""
    return here - by if here >= by else here - by + ring_size
