"""The compiled loops of the built-in models. Each docstring gives the plain formula."""

import math

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.numerics.elementary import exp, half_cos_sin, vector_exp
from simsweep.timeseries.numerics.jit import kernel
from simsweep.timeseries.numerics.matrix_kernels import cholesky
from simsweep.timeseries.numerics.vectors import load, load_padded, store, where

LANES = 8


@kernel("void(f8[:, ::1], f8, f8, f8, f8[:, ::1])", allocates=False)
def fill_autoregression(noise: Array, mean: float, phi: float, sigma: float, x: Array) -> None:
    """Fill x with the paths of `autoregression`."""
    sd = sigma / math.sqrt(1 - phi * phi)
    for j in range(noise[0].size):
        x[0, j] = mean + sd * noise[0, j]
    for t in range(1, len(noise)):
        now, before, shocks = x[t], x[t - 1], noise[t]
        for j in range(now.size):
            now[j] = mean + phi * (before[j] - mean) + sigma * shocks[j]


def autoregression(noise: Array, mean: float, phi: float, sigma: float) -> Array:
    """One stationary path per column: x_t - mean = phi (x_{t-1} - mean) + sigma noise_t."""
    x = np.empty(noise.shape)
    fill_autoregression(noise, mean, phi, sigma, x)
    return x


@kernel("void(f8[:, ::1], f8, f8[:, ::1], f8[:, ::1])", allocates=False)
def _fill_normal_blocks(covariance: Array, sigma: float, noise: Array, x: Array) -> None:
    """Fill x with the blocks of `normal_blocks`."""
    cholesky(covariance, sigma * sigma, 0.0, covariance)
    for a in range(len(x)):
        diagonal = covariance[a, a]
        for j in range(x.shape[1]):
            x[a, j] = diagonal * noise[a, j]
        for b in range(a):
            share = covariance[a, b]
            for j in range(x.shape[1]):
                x[a, j] += share * noise[b, j]


def normal_blocks(covariance: Array, sigma: float, noise: Array) -> Array:
    """One block per column: sigma L noise, where L L' is ``covariance``, which is overwritten."""
    x = np.empty(noise.shape)
    _fill_normal_blocks(covariance, sigma, noise, x)
    return x


@kernel("UniTuple(f8, 2)(f8[::1], f8, f8, f8[:, ::1])", allocates=False)
def whiten_arfima(x: Array, d: float, variance: float, work: Array) -> tuple[float, float]:
    """x'Γ⁻¹x and log det Γ for ARFIMA(0, d, 0) of the given variance, in the notation of arfima.py.

    x'Γ⁻¹x = Σ_t ((1 - B)^d (a x))_t² / (a_t² v_t) and log det Γ = Σ_t log v_t, where v_t is the variance
    of the one-step error. ``work`` is zeros of shape (3, n + 8).
    """
    n = x.size
    weights, weighted, precisions = work[0], work[1], work[2]  # of (1 - B)^d, last lag first; a x; 1 / a² v
    weight, a, log_determinant, product = 1.0, 1.0, 0.0, 1.0
    for t in range(n):
        weights[n + 3 - t], weighted[t], precisions[t] = weight, a * x[t], 1 / (a * a * variance)
        product *= variance
        if t % 16 == 15 or t == n - 1:
            log_determinant, product = log_determinant + math.log(product), 1.0
        shrink, partial = 1 - d / (t + 1), d / (t + 1 - d)
        weight *= (t - d) / (t + 1)
        a *= shrink
        variance *= 1 - partial * partial
    square = 0.0
    for t in range(0, n, 4):  # four errors at a time share what they load
        window = weights[n - t :]
        e0 = e1 = e2 = e3 = 0.0
        for j in range(t + 4):
            e0 += window[j + 3] * weighted[j]
            e1 += window[j + 2] * weighted[j]
            e2 += window[j + 1] * weighted[j]
            e3 += window[j] * weighted[j]
        square += e0 * e0 * precisions[t] + e1 * e1 * precisions[t + 1]
        square += e2 * e2 * precisions[t + 2] + e3 * e3 * precisions[t + 3]
    return square, log_determinant


@kernel("void(f8[:, ::1], f8[::1], f8[::1])", allocates=False)
def multiply_by_poisson_chf(state: Array, frequencies: Array, rates: Array) -> None:
    """state[k, j] *= exp(rates_j (e^{i t_k} - 1)). Rows of ``state`` are real and imaginary parts in turn.

    The number of rates is a multiple of LANES.
    """
    for k in range(frequencies.size):
        decay, turn = math.cos(frequencies[k]) - 1, math.sin(frequencies[k]) / (2 * math.pi)
        real, imaginary = state[2 * k], state[2 * k + 1]
        for j in range(0, rates.size, LANES):
            rate = load(rates, j, LANES)
            size = where(decay * rate < -40, 0, vector_exp(decay * rate))
            c, s = half_cos_sin(turn * rate)
            cosine, sine = size * (1 - 2 * s * s), size * (2 * s * c)
            a, b = load(real, j, LANES), load(imaginary, j, LANES)
            store(real, j, a * cosine - b * sine)
            store(imaginary, j, a * sine + b * cosine)


@kernel("void(f8[::1], f8, f8[::1])", allocates=False)
def _fill_transitions(z: Array, phi: float, rows: Array) -> None:
    """Fill ``rows`` with those of `transition_matrix`, one after another. LANES spare numbers follow them."""
    factor = -0.5 / (1 - phi * phi)
    for i in range(z.size):
        first, row_sum = i * z.size, 0.0
        for j in range(0, z.size, LANES):
            gap = load_padded(z, j, LANES) - phi * z[i]
            exponent = factor * gap * gap  # with a floor, so that products stay clear of subnormals
            store(rows, first + j, vector_exp(where(exponent < -300, -300, exponent)))
        row = rows[first : first + z.size]
        for j in range(row.size):
            row_sum += row[j]
        for j in range(row.size):
            row[j] *= 1 / row_sum


def transition_matrix(z: Array, phi: float) -> Array:
    """Row i is the N(phi z_i, 1 - phi²) density at z, scaled to sum to one."""
    rows = np.empty(z.size**2 + LANES)
    _fill_transitions(z, phi, rows)
    return rows[:-LANES].reshape(z.size, z.size)


@kernel("f8(f8[::1], f8[::1], f8[::1], f8[::1], f8[::1], f8[::1], f8[:, ::1])")
def forward_filter(
    linear: Array, curved: Array, constant: Array, eta: Array, bend: Array, first: Array, transition: Array
) -> float:
    """log(first' D_1 P D_2 ... P D_n 1), with D_t = diag exp(linear_t eta + curved_t bend + constant_t)."""
    predicted, filtered = first.copy(), np.empty(eta.size)
    log_likelihood = 0.0
    for t in range(linear.size):
        a, b, c, total = linear[t], curved[t], constant[t], 0.0
        for j in range(eta.size):
            filtered[j] = predicted[j] * exp(max(a * eta[j] + b * bend[j] + c, -300.0))
            total += filtered[j]
        log_likelihood += math.log(total)
        predicted[:] = 0.0
        for i in range(eta.size):
            share = filtered[i] / total
            if share > 1e-20:
                row = transition[i]
                for j in range(eta.size):
                    predicted[j] += share * row[j]
    return log_likelihood
