"""The compiled sums over blocks. Each docstring gives the plain formula.

A block is held as a point x_j with a mass m_j. Points are the columns of an array, and LANES of them are
taken at a time. Only the first ``size`` count. Points of zero mass follow those, up to a multiple of LANES.
`points.PointMasses` keeps these arrays. "chf" is short for characteristic function.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.numerics.elementary import half_cos_sin, vector_exp
from simsweep.timeseries.numerics.jit import inline, kernel
from simsweep.timeseries.numerics.matrix_kernels import cholesky
from simsweep.timeseries.numerics.vectors import (
    Vector,
    convert,
    is_single,
    lane_bits,
    load,
    load_padded,
    rint,
    sqrt,
    store,
    total,
    where,
    zeros,
)

LANES = 16
_LANE_NUMBERS = np.arange(float(LANES))
_USUAL_BLOCK_LENGTH = 3  # loops are compiled once more for this length, and then unroll
# A tally of `merge_equal_blocks` counts ``blocks`` in its low half, and ``others`` in its high half.
_HALF_BITS = 32
_HIGH_ONE = 1 << _HALF_BITS

#: Maps squared distances and the weight's scale to 1 - w~, where w~ is the weight's Fourier transform.
WeightTransform: TypeAlias = Callable[[Vector, float], Vector]


@kernel("i8(f4[:, ::1], f4[::1], i8[::1], u4[:, ::1], i8, f8, f8[:, ::1], f8[:, ::1])", allocates=False)
def merge_equal_blocks(
    points: Array,
    masses: Array,
    tallies: Array,
    indices: Array,
    side: int,
    centre: float,
    others: Array,
    blocks: Array,
) -> int:
    """Fill ``points`` with the distinct columns of ``blocks`` and ``others``, and return how many there are.

    ``centre`` is subtracted from each. A point's mass is its share of ``blocks`` less its share of
    ``others``. Equal points are tallied in a cube of whole numbers with this ``side``, around the centre.
    Points outside the cube seldom repeat, and are not merged. ``tallies`` has a cell for each place in the
    cube and for each point, and is zero before and after. ``indices`` is two rows of working space.
    """
    length, count = blocks.shape
    both = count + others[0].size
    smallest = blocks[0, 0]
    for j in range(count if count < 64 else 64):
        smallest = blocks[0, j] if blocks[0, j] < smallest else smallest
    lowest = np.rint(centre) - side // 2
    lowest = np.floor(smallest) if np.floor(smallest) > lowest else lowest

    cells, firsts, found = indices[0], indices[1], np.uint64(0)
    for part, start, one in ((blocks, 0, 1), (others, count, _HIGH_ONE)):
        for j in range(0, part[0].size, LANES):
            cell = zeros(part[0], LANES)
            for a in range(length):
                digit = load_padded(part[a], j, LANES) - lowest
                nearest = where(digit > 0, digit, 0)
                nearest = rint(where(nearest < side - 1, nearest, side - 1))
                cell = where(digit == nearest, cell * side + digit, -1e30)
            spare = load(_LANE_NUMBERS, 0, LANES) + (tallies.size - both + start + j)
            store(cells, start + j, where(cell < 0, spare, cell))
        for at in range(np.uint64(start), np.uint64(start + part[0].size)):
            cell_number = cells[at]
            tally = tallies[cell_number]
            firsts[found] = at  # without a branch, which would be mispredicted at every new point
            found += np.uint64(tally == 0)
            tallies[cell_number] = tally + one

    size = int(np.int64(found))
    share, other_share = 1 / count, 1 / (both - count) if both > count else 0.0
    for a in range(length):
        for k in range(size):
            first = firsts[k]
            points[a, k] = (blocks[a, first] if first < count else others[a, first - count]) - centre
        store(points[a], size, zeros(masses, LANES))
    store(masses, size, zeros(masses, LANES))
    for k in range(size):
        own = cells[firsts[k]]
        masses[k] = (tallies[own] & (_HIGH_ONE - 1)) * share - (tallies[own] >> _HALF_BITS) * other_share
        tallies[own] = 0
    return size


@inline
def _double_sum(transform: WeightTransform, points: Array, masses: Array, scale: float, size: int) -> float:
    """Return Σ_i Σ_j m_i m_j transform(|x_i - x_j|², scale)."""
    if len(points) == _USUAL_BLOCK_LENGTH:
        return _sum_over_pairs(transform, points, int(_USUAL_BLOCK_LENGTH), masses, scale, size)
    return _sum_over_pairs(transform, points, len(points), masses, scale, size)


@inline
def _sum_over_pairs(
    transform: WeightTransform, points: Array, length: int, masses: Array, scale: float, size: int
) -> float:
    result = 0.0
    for first in range(0, size, LANES):
        rows = convert(zeros(masses, LANES), np.float64)
        for second in range(0, first + 1, LANES):
            sums = zeros(masses, LANES)  # only short sums are left to single precision
            for j in range(np.uint64(second), np.uint64(second + LANES)):
                square = zeros(masses, LANES)
                for a in range(length):
                    gap = load(points[a], first, LANES) - points[a, j]
                    square += gap * gap
                sums += masses[j] * transform(square, scale)
            rows += convert(sums, np.float64) * (2 if second < first else 1)  # the pair in either order
        result += total(rows * convert(load(masses, first, LANES), np.float64))
    return result


# The next three functions give 1 - w~(x / scale) from |x|². The masses of the paper's Lemma 5.2 sum to zero,
# so the 1 adds nothing to a double sum. It makes close pairs small, which keeps single precision accurate.


@inline
def _gaussian(square: Vector, scale: float) -> Vector:
    return 1 - vector_exp(square * (-0.5 / (scale * scale)))


@inline
def _laplace(square: Vector, scale: float) -> Vector:
    return square / (square + 2 * math.pi * math.pi * scale * scale)


@inline
def _cauchy(square: Vector, scale: float) -> Vector:
    return 1 - vector_exp(sqrt(square) * (-1 / scale))


_DOUBLE_SUM_SIGNATURE = "f8(f8[:, ::1], f8[::1], f8, i8)"


@kernel(_DOUBLE_SUM_SIGNATURE, allocates=False)
def gaussian_double_sum(points: Array, masses: Array, scale: float, size: int) -> float:
    """Σ_i Σ_j m_i m_j exp(-|x_i - x_j|² / 2 scale²), for masses that sum to zero."""
    return -_double_sum(_gaussian, points, masses, scale, size)


@kernel(_DOUBLE_SUM_SIGNATURE, "f8(f4[:, ::1], f4[::1], f8, i8)", allocates=False)
def laplace_double_sum(points: Array, masses: Array, scale: float, size: int) -> float:
    """Σ_i Σ_j m_i m_j / (1 + |x_i - x_j|² / 2π² scale²), for masses that sum to zero."""
    return -_double_sum(_laplace, points, masses, scale, size)


@kernel(_DOUBLE_SUM_SIGNATURE, allocates=False)
def cauchy_double_sum(points: Array, masses: Array, scale: float, size: int) -> float:
    """Σ_i Σ_j m_i m_j exp(-|x_i - x_j| / scale), for masses that sum to zero."""
    return -_double_sum(_cauchy, points, masses, scale, size)


@kernel("f8(f4[:, ::1], f4[::1], f4[::1], f8, i8)", allocates=False)
def laplace_double_sum_of_counts(
    points: Array, masses: Array, norms: Array, scale: float, size: int
) -> float:
    """Return `laplace_double_sum` for blocks of length 3, or NaN where this quicker form would lose accuracy.

    With c = 2π² scale², a term is m_i m_j c / (c + |x_i|² + |x_j|² - 2 <x_i, x_j>), which takes the fewest
    operations. Compared with √c, the points must be neither far out nor all close together. ``norms`` is
    working space.
    """
    width, spread, far = 2 * math.pi * math.pi * scale * scale, zeros(masses, LANES), 0
    for j in range(0, size, LANES):
        x, y, z = load(points[0], j, LANES), load(points[1], j, LANES), load(points[2], j, LANES)
        norm = x * x + y * y + z * z
        store(norms, j, norm)
        spread += load(masses, j, LANES) * load(masses, j, LANES) * (norm - 30 * width)
        far |= lane_bits(norm > 30_000 * width)
    if far or total(spread) > 0 or scale > 2:
        return math.nan
    result = 0.0
    for first in range(0, size, LANES):
        x, y, z = load(points[0], first, LANES), load(points[1], first, LANES), load(points[2], first, LANES)
        x, y, z, own = -2 * x, -2 * y, -2 * z, load(norms, first, LANES) + width
        for start, stop, times in ((0, first, 2), (first, first + LANES, 1)):  # pairs in either order
            sums = zeros(masses, LANES)
            for k in range(np.uint64(start), np.uint64(stop)):
                sums += masses[k] / (own + norms[k] + x * points[0, k] + y * points[1, k] + z * points[2, k])
            result += times * total(sums * load(masses, first, LANES))
    return width * result


@inline
def _control_slopes(
    m1: float, m2: float, m3: float, m4: float, mean: float, variance: float, tolerance: float
) -> tuple[float, float]:
    """Return g = Cov(h)⁻¹ mean(h) for the controls h = (u - E u, u² - E u²).

    m1 to m4 are the sample means of u to u⁴, and ``mean`` and ``variance`` are u's exact moments. A control
    is left out if it is constant, or collinear with the first, to the relative ``tolerance``.
    """
    gap1, gap2 = m1 - mean, m2 - (variance + mean * mean)
    v11, v12, v22 = m2 - m1 * m1, m3 - m1 * m2, m4 - m2 * m2
    determinant = v11 * v22 - v12 * v12
    if not v11 > tolerance * m2:
        return 0.0, 0.0
    if v22 > tolerance * m4 and determinant > tolerance * v11 * v22:
        return (v22 * gap1 - v12 * gap2) / determinant, (v11 * gap2 - v12 * gap1) / determinant
    return gap1 / v11, 0.0


@inline
def _project(points: Array, length: int, t: Array, first: int) -> Vector:
    """Return <t, x_j> for LANES points, from ``first`` on."""
    u = zeros(t, LANES)
    for a in range(length):
        u += t[a] * load(points[a], first, LANES)
    return u


@inline
def _plain_chf(points: Array, length: int, masses: Array, size: int, t: Array) -> tuple[float, float]:
    """Return the real and the imaginary part of Σ_j m_j exp(2πi <t, x_j>)."""
    sine_sine = sine_cosine = zeros(masses, LANES)
    for j in range(0, size, LANES):
        c, s = half_cos_sin(_project(points, length, t, j))
        weighted = load(masses, j, LANES) * s
        sine_sine, sine_cosine = sine_sine + weighted * s, sine_cosine + weighted * c
    return 1 - 2 * total(sine_sine), 2 * total(sine_cosine)


@inline
def _corrected_chf(
    points: Array,
    length: int,
    masses: Array,
    size: int,
    t: Array,
    mean: float,
    variance: float,
    angles: Array,
) -> tuple[float, float]:
    """Return the real and the imaginary part of `chf.control_variates_chf` at the frequency 2πt.

    That is the sum of `_plain_chf` with the masses m_j (1 - <g, h_j - mean(h)>), for the controls h and the g
    of `_control_slopes`. ``mean`` and ``variance`` are the exact moments of u = <t, x>.
    """
    s1 = s2 = s3 = s4 = zeros(masses, LANES)  # Σ_j m_j u_j^r
    for j in range(0, size, LANES):
        u = _project(points, length, t, j)
        store(angles, j, u)
        once, square = load(masses, j, LANES) * u, u * u
        twice = once * u
        s1, s2, s3, s4 = s1 + once, s2 + twice, s3 + once * square, s4 + twice * square
    m1, m2, tolerance = total(s1), total(s2), 1e-4 if is_single(s1) else 1e-10
    g1, g2 = _control_slopes(m1, m2, total(s3), total(s4), mean, variance, tolerance)
    constant = 1 + g1 * m1 + g2 * m2
    sine_sine = sine_cosine = zeros(masses, LANES)
    for j in range(0, size, LANES):
        u = load(angles, j, LANES)
        c, s = half_cos_sin(u)
        weighted = load(masses, j, LANES) * (constant - u * (g1 + g2 * u)) * s
        sine_sine, sine_cosine = sine_sine + weighted * s, sine_cosine + weighted * c
    return 1 - 2 * total(sine_sine), 2 * total(sine_cosine)


_CHF_SIGNATURE = (
    "f8({0}[:, ::1], {0}[::1], {0}[::1], {0}[:, ::1], f8[::1], b1[::1], f8, f8[::1], f8[::1], i8, f8[::1],"
    " f8[:, ::1])"
)


@kernel(_CHF_SIGNATURE.format("f4"), _CHF_SIGNATURE.format("f8"), allocates=False)
def chf(
    points: Array,
    masses: Array,
    angles: Array,
    turns: Array,
    factors: Array,
    corrected: Array,
    centre: float,
    target: Array,
    values: Array,
    size: int,
    mean: Array,
    covariance: Array,
) -> float:
    """Fill ``values`` with factor × Σ_j m_j exp(i <t, x_j>) at each frequency t. Return |values - target|².

    Real and imaginary parts alternate. Each row of ``turns`` is t / 2π, the masses sum to one, and ``angles``
    is working space. At the ``corrected`` frequencies, control variates apply: ``mean`` and ``covariance``
    are the exact moments of x + ``centre``.
    """
    length, usual, distance = len(points), int(_USUAL_BLOCK_LENGTH), 0.0
    for k in range(len(turns)):
        t = turns[k]
        if corrected[k]:
            expected = variance = 0.0
            for a in range(length):
                expected += t[a] * (mean[a] - centre)
                for b in range(length):
                    variance += t[a] * covariance[a, b] * t[b]
            if length == usual:
                real, imaginary = _corrected_chf(points, usual, masses, size, t, expected, variance, angles)
            else:
                real, imaginary = _corrected_chf(points, length, masses, size, t, expected, variance, angles)
        elif length == usual:
            real, imaginary = _plain_chf(points, usual, masses, size, t)
        else:
            real, imaginary = _plain_chf(points, length, masses, size, t)
        values[2 * k], values[2 * k + 1] = factors[k] * real, factors[k] * imaginary
        real, imaginary = values[2 * k] - target[2 * k], values[2 * k + 1] - target[2 * k + 1]
        distance += real * real + imaginary * imaginary
    return distance


@kernel("f8(f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1])", allocates=False)
def normal_distance(blocks: Array, covariance: Array, factor: Array, work: Array) -> float:
    """Return det(I + 2Γ)^-½ - 2 det(I + Γ)^-½ mean_j exp(-x_j'(I + Γ)⁻¹ x_j / 2).

    Γ is ``covariance``, and x_j are the blocks. ``factor`` is working space of the shape of Γ, and ``work``
    has LANES numbers for each row of ``blocks``.
    """
    length, count = blocks.shape
    first_term = 1 / cholesky(covariance, 2.0, 1.0, factor)
    determinant = cholesky(covariance, 1.0, 1.0, factor)
    sums = zeros(factor[0], LANES)
    for j in range(0, count, LANES):
        square = zeros(factor[0], LANES)
        for a in range(length):
            solved = load_padded(blocks[a], j, LANES)
            for b in range(a):
                solved -= factor[a, b] * load(work[b], 0, LANES)
            solved *= 1 / factor[a, a]
            store(work[a], 0, solved)
            square += solved * solved
        sums += where(load(_LANE_NUMBERS, 0, LANES) < count - j, vector_exp(square * -0.5), 0)
    return first_term - 2 * total(sums) / (count * determinant)
