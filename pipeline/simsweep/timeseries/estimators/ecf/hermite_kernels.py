"""The compiled loops of the Hermite expansion, in the notation of hermite.py.

f_m is the Hermite function of degree m, y_a is a block's coordinate on axis a, and F_m = Π_a f_{m_a}(y_a).
"""

import math

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.numerics.elementary import vector_exp
from simsweep.timeseries.numerics.jit import inline, kernel
from simsweep.timeseries.numerics.matrix_kernels import cholesky
from simsweep.timeseries.numerics.vectors import load, load_padded, register_lanes, store, total, where, zeros

TILE_BLOCKS = 128  # blocks are taken in tiles, so that their table of Hermite functions stays in the cache
SPARE_ROWS = 3  # the table ends with two rows for products, and a row of ones
_TERM_LANES = 4  # degrees of the last axis at a time
_BLOCK_LANES = 16  # blocks at a time in the recurrence: many, because each step waits for the one before
_LANE_NUMBERS = np.arange(float(_BLOCK_LANES))


@inline
def _tabulate_functions(
    blocks: Array,
    first: int,
    centre: float,
    rotation: Array,
    ratios: Array,
    recurrence: Array,
    starts: Array,
    table: Array,
) -> None:
    """Fill row starts[a] + m of the table with f_m(y_a), for the tile of blocks from ``first`` on.

    The constant factor of f_m is left out. The exponential factors of all axes go with the last axis.
    """
    length, count = blocks.shape
    min_exponent = -80.0 if table.itemsize == 4 else -200.0
    for j in range(0, TILE_BLOCKS, _BLOCK_LANES):
        exponent = zeros(ratios, _BLOCK_LANES)
        if first + j < count:
            for a in range(length):
                y = zeros(ratios, _BLOCK_LANES)
                for b in range(length):
                    y += rotation[a, b] * (load_padded(blocks[b], first + j, _BLOCK_LANES) - centre)
                store(table[starts[a]], j, y)
                exponent -= 0.5 * (1 - ratios[a]) * y * y
        # A block too far out to matter is zeroed, before its powers overflow.
        exponent = where(load(_LANE_NUMBERS, 0, _BLOCK_LANES) < count - first - j, exponent, -math.inf)
        envelope = where(exponent < min_exponent, 0, vector_exp(exponent))
        for a in range(length):
            row, before = starts[a], zeros(ratios, _BLOCK_LANES)
            y = where(exponent < min_exponent, 0, load(table[row], j, _BLOCK_LANES))
            now = envelope if a == length - 1 else before + 1
            f = table[row:]
            for m in range(starts[a + 1] - row):
                store(f[m], j, now)
                now, before = recurrence[0, a, m] * y * now - recurrence[1, a, m] * before, now


@inline
def _two_factors(table: Array, starts: Array, degrees: Array, spare: Array) -> tuple[Array, Array]:
    """Return two rows whose product is Π_a f_{m_a}(y_a) over all axes but the last, for these degrees m."""
    last = degrees.size - 1
    one = table[degrees[0]] if last > 0 else table[-1]
    two = table[starts[1] + degrees[1]] if last > 1 else table[-1]
    for a in range(2, last):
        if degrees[a]:
            for j in range(0, TILE_BLOCKS, _BLOCK_LANES):
                store(
                    spare,
                    j,
                    load(two, j, _BLOCK_LANES) * load(table[starts[a] + degrees[a]], j, _BLOCK_LANES),
                )
            two = spare
    return one, two


@inline
def _add_to_sums(sums: Array, term: int, *vectors: Array) -> None:
    """Add the vectors to the running sums of consecutive terms, from ``term`` on."""
    lanes = register_lanes(sums)
    for k in range(len(vectors)):
        store(sums, (term + k) * lanes, load(sums, (term + k) * lanes, lanes) + vectors[k])


_MEANS_SIGNATURE = (
    "void({0}[:, ::1], {0}[::1], {0}[::1], {0}[:, :, ::1], i8[:, ::1], i8[::1], f8, f8[:, ::1], {0}[:, ::1],"
    " f8[::1])"
)


@kernel(_MEANS_SIGNATURE.format("f4"), _MEANS_SIGNATURE.format("f8"), allocates=False)
def hermite_means(
    table: Array,
    sums: Array,
    ratios: Array,
    recurrence: Array,
    terms: Array,
    starts: Array,
    centre: float,
    rotation: Array,
    blocks: Array,
    means: Array,
) -> None:
    """Fill ``means`` with the mean of each F_m(y) over the blocks x, where y = rotation (x - centre).

    ``terms`` is `HermiteTerms.rows`, and starts[a] is the table's first row for axis a. ``table`` and
    ``sums`` are working space: the first ends with a row of ones, and the second is zero before and after.
    """
    length, count = blocks.shape
    last, lanes = length - 1, register_lanes(sums)
    for first in range(0, count, TILE_BLOCKS):
        _tabulate_functions(blocks, first, centre, rotation, ratios, recurrence, starts, table)
        term = 0
        for row in range(0, len(terms), 2):  # two rows by four degrees at a time share what they load
            p_one, p_two = _two_factors(table, starts, terms[row], table[-3])
            q_one, q_two = _two_factors(table, starts, terms[row + 1], table[-2])
            longer, shorter = terms[row, last], terms[row + 1, last]
            for m in range(0, longer, _TERM_LANES):
                f = table[starts[last] + m]  # the next three degrees follow it in memory
                p0 = p1 = p2 = p3 = q0 = q1 = q2 = q3 = zeros(sums, lanes)
                for j in range(0, TILE_BLOCKS, lanes):
                    p = load(p_one, j, lanes) * load(p_two, j, lanes)
                    q = load(q_one, j, lanes) * load(q_two, j, lanes)
                    f0, f1 = load(f, j, lanes), load(f, TILE_BLOCKS + j, lanes)
                    f2, f3 = load(f, 2 * TILE_BLOCKS + j, lanes), load(f, 3 * TILE_BLOCKS + j, lanes)
                    p0, p1, p2, p3 = p0 + p * f0, p1 + p * f1, p2 + p * f2, p3 + p * f3
                    q0, q1, q2, q3 = q0 + q * f0, q1 + q * f1, q2 + q * f2, q3 + q * f3
                _add_to_sums(sums, term + m, p0, p1, p2, p3)
                if m < shorter:
                    _add_to_sums(sums, term + longer + m, q0, q1, q2, q3)
            term += longer + shorter
    constant = 1 / count
    for a in range(length):
        constant *= math.sqrt(math.sqrt(1 - ratios[a] * ratios[a]))
    for term in range(means.size):
        means[term] = constant * total(load(sums, term * lanes, lanes))
        store(sums, term * lanes, zeros(sums, lanes))


@inline
def _place_in_cube(degrees: Array, strides: Array) -> int:
    place = 2 * strides[0]
    for a in range(strides.size - 1):
        place += degrees[a] * strides[a]
    return place


@inline
def _ladder_coefficients(ladder: Array, degree: int, rising: bool) -> Array:
    """Return the coefficients of four consecutive terms, whose degrees rise only along the last axis."""
    return (
        load(ladder, degree + 1, _TERM_LANES) if rising else zeros(ladder, _TERM_LANES) + ladder[degree + 1]
    )


@kernel("void(i8[:, ::1], i8[::1], i8[::1], f8[:, :, :, ::1], f8[::1], f8[:, ::1], f8[::1])", allocates=False)
def hermite_slopes(
    terms: Array, kept: Array, strides: Array, ladders: Array, cube: Array, slopes: Array, means: Array
) -> None:
    """Fill a column of ``slopes`` for each kept term: the mean of y_b ∂F_m/∂y_a for each (a, b), and of F_m.

    ``kept`` has the number of kept terms in each row of ``terms``. The results follow from the ``means`` of
    all terms, by the coefficients ``ladders`` from hermite_slopes.py. ``cube`` is working space, which holds
    the mean of F_m at 2 strides[0] + <m, strides>.
    """
    length, term = strides.size, 0
    for row in range(len(terms)):
        first = _place_in_cube(terms[row], strides)
        for m in range(terms[row, length - 1]):
            cube[first + m], term = means[term], term + 1
    column = 0
    for row in range(kept.size):
        first = _place_in_cube(terms[row], strides)
        for m in range(0, kept[row], _TERM_LANES):
            for a in range(length):
                for b in range(length):
                    slope = zeros(cube, _TERM_LANES)
                    for up in range(2):  # the derivative moves the degree of axis a down and up
                        at, move = first + m + (2 * up - 1) * strides[a], 2 * up - 1 if a == b else 0
                        degree = (m if b == length - 1 else terms[row, b]) + move
                        below = _ladder_coefficients(ladders[0, 0, b], degree, b == length - 1)
                        above = _ladder_coefficients(ladders[0, 1, b], degree, b == length - 1)
                        product = below * load(cube, at - strides[b], _TERM_LANES)
                        product += above * load(cube, at + strides[b], _TERM_LANES)
                        degree = m if a == length - 1 else terms[row, a]
                        slope += _ladder_coefficients(ladders[1, up, a], degree, a == length - 1) * product
                    store(slopes[a * length + b], column, slope)
            store(slopes[length * length], column, load(cube, first + m, _TERM_LANES))
            column += _TERM_LANES


@kernel("void(f8[:, ::1], f8[:, :, ::1], f8[:, :, ::1])", allocates=False)
def linear_maps(rotation: Array, covariances: Array, maps: Array) -> None:
    """Fill ``maps`` with B_0, and then with B_k B_0⁻¹ - I, where B_k = rotation L_k.

    L_k is the Cholesky factor of covariance k, and overwrites it. The rotation may have a constant factor.
    """
    length, first, square = len(rotation), covariances[0], 0.0
    for a in range(length):
        square += rotation[0, a] * rotation[0, a]
    for k in range(len(maps)):
        factor = covariances[k]
        cholesky(factor, 1.0, 0.0, factor)
        for a in range(length):  # rotation L_0, or else rotation (L_k - L_0) L_0⁻¹ by back substitution
            for b in range(length - 1, -1, -1):
                value = 0.0
                for c in range(b, length):
                    value += rotation[a, c] * (factor[c, b] - first[c, b] if k else factor[c, b])
                    value -= maps[k, a, c] * first[c, b] if k and c > b else 0.0
                maps[k, a, b] = value / first[b, b] if k else value
        for a in range(length if k else 0):  # times the inverse of the rotation
            for b in range(length):
                value = 0.0
                for c in range(length):
                    value += maps[k, a, c] * rotation[b, c]
                factor[0, b] = value / square
            for b in range(length):
                maps[k, a, b] = factor[0, b]
