"""The compiled loops that invert the Poisson distribution. poisson_inversion.py explains the steps."""

import math

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.models.kernels import fill_autoregression
from simsweep.timeseries.numerics.elementary import vector_exp
from simsweep.timeseries.numerics.jit import inline, kernel
from simsweep.timeseries.numerics.vectors import (
    Vector,
    convert,
    lane_bits,
    load,
    lowest_bit,
    rint,
    store,
    where,
    zeros,
)

PAGE = 8  # steps in each of the table's two pages. Most counts need only the first.
REACH = 4.0  # the largest |z| that has steps in the table
DEGREE = 11  # of the polynomials in z that give the steps, to a quarter of a unit
UNITS, ORIGIN = 4096.0, -4.0  # the table holds (log rate - ORIGIN) × UNITS, as 16-bit whole numbers
LANES = 16  # counts at a time. A page has a row for each group of them: one step of each, then the next.
BATCH = 8  # exact inversions at a time
_MODERATE = 30.0  # a rate below which they sum the probabilities from zero
_ALL_LANES = (1 << LANES) - 1
_LARGEST = 32_760.0
_RECIPROCALS = 1 / np.arange(1.0, 200)


@kernel("void(f8[::1], f4[:, ::1], i2[:, :, ::1])", allocates=False)
def tabulate_steps(normal: Array, polynomials: Array, steps: Array) -> None:
    """Step k of each z is polynomial k at z. Beyond the reach, every step is below every rate."""
    for group in range(len(steps[0])):
        z = convert(load(normal, group * LANES, LANES), np.float32)
        for k in range(2 * PAGE):
            step = z * polynomials[k, 0] + polynomials[k, 1]
            for power in range(2, DEGREE + 1):
                step = step * z + polynomials[k, power]
            store(
                steps[k // PAGE, group], k % PAGE * LANES, where(z * z < REACH * REACH, rint(step), -32_768)
            )


@inline
def _exact_quantile_near(k: float, rate: float, z: float) -> float:
    """The Poisson quantile at Φ(z): sum the shorter tail at the guess k, then walk from there."""
    mass = math.exp(k * math.log(rate) - rate - math.lgamma(k + 1))
    tail, term, j = 0.0, mass, k
    if z < 0:
        while term > 1e-17 * tail and j >= 0:
            tail, term, j = tail + term, term * j / rate, j - 1
        surplus = tail - 0.5 * math.erfc(-z / math.sqrt(2))  # P(X <= k) - u
    else:
        while term > 1e-17 * tail:
            term, j = term * rate / (j + 1), j + 1
            tail += term
        surplus = 0.5 * math.erfc(z / math.sqrt(2)) - tail
    while surplus < 0 and mass > 0:
        k += 1
        mass *= rate / k
        surplus += mass
    while k > 0 and surplus >= mass > 0:
        surplus -= mass
        mass *= k / rate
        k -= 1
    return k


@inline
def _large_quantile(rate: float, z: float) -> float:
    """The least k with P(X <= k) >= Φ(z), for X Poisson with a large rate."""
    # The normal expansion and its error bound for |z| < 3 are from Giles (2016), ACM TOMS 42(1).
    root, square = math.sqrt(rate), z * z
    x = rate + root * z + (2 + square) / 6 - z * (2 + square) / (72 * root)
    error = (4 + 2 * square + square * square) / (160 * rate)
    guess = 0.0 if x + error < 0 else np.floor(x + error)
    if rate > 1e8 or (square < 9 and guess <= x - error):
        return guess
    return _exact_quantile_near(guess, rate, z)


@inline
def _invert(values: Array, normal: Array, uniform: Array, places: Array, work: Array) -> None:
    """Replace the log rates at up to BATCH places by their exact quantiles.

    Where the rate is moderate, P(X <= k) is summed term by term, for all places side by side.
    """
    store(work[0], 0, zeros(values, BATCH))
    store(work[1], 0, zeros(values, BATCH))
    for lane in range(places.size):
        j = places[lane]
        if uniform[j] == 0:
            uniform[j] = 0.5 * math.erfc(-normal[j] / math.sqrt(2))
        work[0, lane], work[1, lane] = values[j], uniform[j]
    rate = vector_exp(load(work[0], 0, BATCH))
    wanted = where(rate < _MODERATE, load(work[1], 0, BATCH), 0)
    mass = below = where(rate < _MODERATE, vector_exp(0 - rate), 0)
    count, k = zeros(values, BATCH), 0
    while lane_bits(below < wanted) and k < _RECIPROCALS.size:
        count = where(below < wanted, count + 1, count)
        mass *= rate * _RECIPROCALS[k]
        below += mass
        k += 1
    store(work[0], 0, rate)
    store(work[1], 0, where((rate < _MODERATE) & (count < _RECIPROCALS.size), count, -1))
    for lane in range(places.size):
        j, own_rate = places[lane], 1e15 if work[0, lane] > 1e15 else work[0, lane]
        values[j] = work[1, lane] if work[1, lane] >= 0 else _large_quantile(own_rate, normal[j])


@inline
def _steps_below(row: Array, level: Vector) -> Vector:
    count = zeros(row, LANES)
    for k in range(PAGE):
        count = where(load(row, k * LANES, LANES) < level, count + 1, count)
    return count


@kernel(
    "void(f8[:, ::1], f8[::1], i2[:, :, ::1], f8[::1], i2[::1], u4[::1], f8[:, ::1], f8[:, ::1], f8[::1],"
    " f8, f8, f8)",
    allocates=False,
)
def fill_counts(
    shocks: Array,
    normal: Array,
    steps: Array,
    uniform: Array,
    levels: Array,
    indices: Array,
    work: Array,
    counts: Array,
    values: Array,
    beta: float,
    phi: float,
    sigma: float,
) -> None:
    """Fill ``counts`` with Poisson quantiles at Φ(normal), whose log rates are AR(1) paths around beta.

    A quantile is the number of steps below the log rate. The first page settles most groups, and the second
    most of the rest. A close call or a large count is computed exactly, and its Φ(normal) is then kept in
    ``uniform``, which starts as zeros. ``levels``, ``indices`` and ``work`` are working space.
    ``values`` is ``counts`` as one row.
    """
    fill_autoregression(shocks, beta, phi, sigma, counts)  # each log rate gives way to its count
    groups, found = len(steps[0]), np.uint64(0)
    pending, places = indices[: groups + 1], indices[groups + 1 :]
    for group in range(groups):
        level = convert(load(values, group * LANES, LANES), np.float32) * UNITS - ORIGIN * UNITS
        level = where(level < _LARGEST, level, _LARGEST)
        store(levels, group * LANES, rint(where(level > -_LARGEST, level, -_LARGEST)))
    # The level and a step may each be out by less than one unit. So a count is sure if these two agree.
    for group in range(groups):
        whole = load(levels, group * LANES, LANES)
        count = _steps_below(steps[0, group], whole - 1)
        sure = (count == _steps_below(steps[0, group], whole + 2)) & (count < PAGE)
        settled = lane_bits(sure) == _ALL_LANES
        # A branch here would often be mispredicted, so an unsettled group's counts go to the working space.
        store(values if settled else work[0], group * LANES if settled else 0, count)
        pending[found] = group
        found += np.uint64(not settled)
    left = 0  # how many places are left to the exact inversion
    for k in range(found):
        group = int(np.int64(pending[k]))
        whole, first, second = load(levels, group * LANES, LANES), steps[0, group], steps[1, group]
        count = _steps_below(first, whole - 1) + _steps_below(second, whole - 1)
        sure = (count == _steps_below(first, whole + 2) + _steps_below(second, whole + 2)) & (
            count < 2 * PAGE
        )
        log_rate = load(values, group * LANES, LANES)
        store(values, group * LANES, where(sure, convert(count, np.float64), log_rate))
        unsure = _ALL_LANES - lane_bits(sure)
        while unsure:
            places[left], left = group * LANES + lowest_bit(unsure), left + 1
            unsure &= unsure - 1
    for j in range(groups * LANES, values.size):  # the last few, which fill no group
        places[left], left = j, left + 1
    for k in range(0, left, BATCH):
        _invert(values, normal, uniform, places[k : k + BATCH if k + BATCH < left else left], work)
