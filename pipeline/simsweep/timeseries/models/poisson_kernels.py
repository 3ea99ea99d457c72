"""The compiled loops that find Poisson quantiles at Φ(z), for fixed standard normal numbers z.

"Step k" of a z is the log rate at which its quantile rises from k to k + 1 (see poisson_inversion.py). So a
quantile is the number of steps below the log rate. The table of steps has two pages, and most counts need
only the first. Counts are found in groups of LANES. A page has one row for each group, which holds the first
step of each member, then the second step of each, and so on.
"""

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

STEPS_PER_PAGE = 8
MAX_Z = 4.0  # a larger |z| has no steps in the table
POLYNOMIAL_DEGREE = 11  # the polynomials in z then give the steps to a quarter of the table's unit
# The table holds each log rate as a "level", the 16-bit whole number (log rate - ORIGIN) × UNITS.
UNITS, ORIGIN = 4096.0, -4.0
_MAX_LEVEL = 32_760.0
LANES = 16  # counts in a group
_ALL_LANES = (1 << LANES) - 1
EXACT_LANES = 8  # exact inversions that run side by side
_MAX_SUMMED_RATE = 30.0  # below this rate, an exact inversion sums the probabilities from zero
_RECIPROCALS = 1 / np.arange(1.0, 200)


@kernel("void(f8[::1], f4[:, ::1], i2[:, :, ::1])", allocates=False)
def tabulate_steps(normal: Array, polynomials: Array, steps: Array) -> None:
    """Fill the table ``steps``, in which step k of each z of ``normal`` is polynomial k at z.

    For |z| >= MAX_Z every step is set below every level, which leaves that count to the exact inversion.
    """
    for group in range(len(steps[0])):
        z = convert(load(normal, group * LANES, LANES), np.float32)
        for k in range(2 * STEPS_PER_PAGE):
            step = z * polynomials[k, 0] + polynomials[k, 1]
            for power in range(2, POLYNOMIAL_DEGREE + 1):
                step = step * z + polynomials[k, power]
            store(
                steps[k // STEPS_PER_PAGE, group],
                k % STEPS_PER_PAGE * LANES,
                where(z * z < MAX_Z * MAX_Z, rint(step), -32_768),
            )


@inline
def _exact_quantile_near(k: float, rate: float, z: float) -> float:
    """Return the Poisson quantile at Φ(z): sum the shorter tail at the guess k, then walk from there."""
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
def _quantile_at_large_rate(rate: float, z: float) -> float:
    """Return the least k with P(X <= k) >= Φ(z), for X Poisson with a large rate."""
    # The normal expansion and its error bound for |z| < 3 are from Giles (2016), ACM TOMS 42(1).
    root, square = math.sqrt(rate), z * z
    x = rate + root * z + (2 + square) / 6 - z * (2 + square) / (72 * root)
    error = (4 + 2 * square + square * square) / (160 * rate)
    guess = 0.0 if x + error < 0 else np.floor(x + error)
    if rate > 1e8 or (square < 9 and guess <= x - error):
        return guess
    return _exact_quantile_near(guess, rate, z)


@inline
def _invert_exactly(values: Array, normal: Array, uniform: Array, places: Array, work: Array) -> None:
    """Replace the log rates at up to EXACT_LANES ``places`` of ``values`` by their exact quantiles.

    Below _MAX_SUMMED_RATE, P(X <= k) is summed term by term, for all places side by side.
    """
    store(work[0], 0, zeros(values, EXACT_LANES))
    store(work[1], 0, zeros(values, EXACT_LANES))
    for lane in range(places.size):
        j = places[lane]
        if uniform[j] == 0:
            uniform[j] = 0.5 * math.erfc(-normal[j] / math.sqrt(2))
        work[0, lane], work[1, lane] = values[j], uniform[j]
    rate = vector_exp(load(work[0], 0, EXACT_LANES))
    wanted = where(rate < _MAX_SUMMED_RATE, load(work[1], 0, EXACT_LANES), 0)
    mass = cumulative = where(rate < _MAX_SUMMED_RATE, vector_exp(0 - rate), 0)
    count, k = zeros(values, EXACT_LANES), 0
    while lane_bits(cumulative < wanted) and k < _RECIPROCALS.size:
        count = where(cumulative < wanted, count + 1, count)
        mass *= rate * _RECIPROCALS[k]
        cumulative += mass
        k += 1
    store(work[0], 0, rate)
    store(work[1], 0, where((rate < _MAX_SUMMED_RATE) & (count < _RECIPROCALS.size), count, -1))
    for lane in range(places.size):
        j, own_rate = places[lane], 1e15 if work[0, lane] > 1e15 else work[0, lane]
        values[j] = work[1, lane] if work[1, lane] >= 0 else _quantile_at_large_rate(own_rate, normal[j])


@inline
def _steps_below(row: Array, level: Vector) -> Vector:
    """Return, for each member of a group, how many steps in its row of a page lie below its level."""
    count = zeros(row, LANES)
    for k in range(STEPS_PER_PAGE):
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

    ``shocks`` drive the paths, ``steps`` is the table, and ``values`` is a flat view of ``counts``. The first
    page settles most groups, and the second most of the rest. A count that is large, or whose level is very
    near a step, is computed exactly. Its Φ(normal) is then kept in ``uniform``, which starts as zeros.
    ``levels``, ``indices`` and ``work`` are working space.
    """
    fill_autoregression(shocks, beta, phi, sigma, counts)  # log rates, which the counts will replace
    groups, pending_groups = len(steps[0]), np.uint64(0)
    pending, places = indices[: groups + 1], indices[groups + 1 :]
    for group in range(groups):
        level = convert(load(values, group * LANES, LANES), np.float32) * UNITS - ORIGIN * UNITS
        level = where(level < _MAX_LEVEL, level, _MAX_LEVEL)
        store(levels, group * LANES, rint(where(level > -_MAX_LEVEL, level, -_MAX_LEVEL)))
    # A level and a step may each be out by less than one unit. So a count is sure if it is the same at a
    # slightly lower and a slightly higher level.
    for group in range(groups):
        rounded = load(levels, group * LANES, LANES)
        count = _steps_below(steps[0, group], rounded - 1)
        sure = (count == _steps_below(steps[0, group], rounded + 2)) & (count < STEPS_PER_PAGE)
        converged = lane_bits(sure) == _ALL_LANES
        # A branch here would often be mispredicted, so an unsettled group's counts go to the working space.
        store(values if converged else work[0], group * LANES if converged else 0, count)
        pending[pending_groups] = group
        pending_groups += np.uint64(not converged)
    exact_count = 0  # how many places are left to the exact inversion
    for k in range(pending_groups):
        group = int(np.int64(pending[k]))
        rounded, first, second = load(levels, group * LANES, LANES), steps[0, group], steps[1, group]
        count = _steps_below(first, rounded - 1) + _steps_below(second, rounded - 1)
        sure = (count == _steps_below(first, rounded + 2) + _steps_below(second, rounded + 2)) & (
            count < 2 * STEPS_PER_PAGE
        )
        log_rate = load(values, group * LANES, LANES)
        store(values, group * LANES, where(sure, convert(count, np.float64), log_rate))
        unsure = _ALL_LANES - lane_bits(sure)
        while unsure:
            places[exact_count], exact_count = group * LANES + lowest_bit(unsure), exact_count + 1
            unsure &= unsure - 1
    for j in range(groups * LANES, values.size):  # the last few, which fill no group
        places[exact_count], exact_count = j, exact_count + 1
    for k in range(0, exact_count, EXACT_LANES):
        _invert_exactly(
            values,
            normal,
            uniform,
            places[k : k + EXACT_LANES if k + EXACT_LANES < exact_count else exact_count],
            work,
        )
