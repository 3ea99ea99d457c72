"""The compiled loops of the built-in models. Each docstring gives the plain formula."""

import math

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.numerics.elementary import exp, half_cos_sin, vector_exp
from simsweep.timeseries.numerics.jit import kernel
from simsweep.timeseries.numerics.matrix_kernels import cholesky
from simsweep.timeseries.numerics.vectors import load, load_padded, store, where

LANES = 8  # numbers in one vector of numerics/vectors.py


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
    """Return a stationary AR(1) path for each column z of the noise.

    x_t - mean = phi (x_{t-1} - mean) + sigma z_t, and x_0 - mean = sigma z_0 / √(1 - phi²).
    """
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
            loading = covariance[a, b]
            for j in range(x.shape[1]):
                x[a, j] += loading * noise[b, j]


def normal_blocks(covariance: Array, sigma: float, noise: Array) -> Array:
    """Return sigma L z for each column z of the noise, where L L' = ``covariance``, which is overwritten."""
    x = np.empty(noise.shape)
    _fill_normal_blocks(covariance, sigma, noise, x)
    return x


@kernel("UniTuple(f8, 2)(f8[::1], f8, f8, f8[:, ::1])", allocates=False)
def whiten_arfima(x: Array, d: float, variance: float, work: Array) -> tuple[float, float]:
    """Return x'Γ⁻¹x and log det Γ, for the covariance matrix Γ of ARFIMA(0, d, 0) with this variance.

    x'Γ⁻¹x = Σ_t ((1 - B)^d (a_t x_t))² / (a_t² v_t) and log det Γ = Σ_t log v_t. B is the lag operator, a_t =
    a_{t-1} (1 - d / t) from a_0 = 1, and v_t is the variance of the one-step error (see arfima.py). ``work``
    is zeros of shape (3, n + 8).
    """
    n = x.size
    # The coefficients of (1 - B)^d with the last lag first, a_t x_t, and 1 / (a_t² v_t).
    weights, weighted, precisions = work[0], work[1], work[2]
    weight, a, log_determinant, product = 1.0, 1.0, 0.0, 1.0
    for t in range(n):
        weights[n + 3 - t], weighted[t], precisions[t] = weight, a * x[t], 1 / (a * a * variance)
        product *= variance
        if t % 16 == 15 or t == n - 1:  # one logarithm serves 16 variances
            log_determinant, product = log_determinant + math.log(product), 1.0
        shrink, partial_correlation = 1 - d / (t + 1), d / (t + 1 - d)
        weight *= (t - d) / (t + 1)
        a *= shrink
        variance *= 1 - partial_correlation * partial_correlation
    quadratic_form = 0.0
    for t in range(0, n, 4):  # four errors at a time share what they load
        window = weights[n - t :]
        e0 = e1 = e2 = e3 = 0.0
        for j in range(t + 4):
            e0 += window[j + 3] * weighted[j]
            e1 += window[j + 2] * weighted[j]
            e2 += window[j + 1] * weighted[j]
            e3 += window[j] * weighted[j]
        quadratic_form += e0 * e0 * precisions[t] + e1 * e1 * precisions[t + 1]
        quadratic_form += e2 * e2 * precisions[t + 2] + e3 * e3 * precisions[t + 3]
    return quadratic_form, log_determinant


@kernel("void(f8[:, ::1], f8[::1], f8[::1])", allocates=False)
def multiply_by_poisson_chf(state: Array, frequencies: Array, rates: Array) -> None:
    """Multiply entry (k, j) of a complex matrix by the Poisson chf exp(rate_j (e^{i t_k} - 1)).

    t_k is frequency k. Rows 2k and 2k + 1 of ``state`` hold the real and the imaginary parts of row k. The
    number of rates must be a multiple of LANES.
    """
    for k in range(frequencies.size):
        decay, turn = math.cos(frequencies[k]) - 1, math.sin(frequencies[k]) / (2 * math.pi)
        real, imaginary = state[2 * k], state[2 * k + 1]
        for j in range(0, rates.size, LANES):
            rate = load(rates, j, LANES)
            modulus = where(decay * rate < -40, 0, vector_exp(decay * rate))
            c, s = half_cos_sin(turn * rate)
            cosine, sine = modulus * (1 - 2 * s * s), modulus * (2 * s * c)
            a, b = load(real, j, LANES), load(imaginary, j, LANES)
            store(real, j, a * cosine - b * sine)
            store(imaginary, j, a * sine + b * cosine)


@kernel("void(f8[::1], f8, f8[::1])", allocates=False)
def _fill_transitions(z: Array, phi: float, rows: Array) -> None:
    """Fill ``rows`` with the rows of `transition_matrix`, end to end. It needs LANES spare numbers."""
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
    """Return the transition probabilities of an AR(1) of variance 1 between the grid points z.

    Row i is the N(phi z_i, 1 - phi²) density at z, scaled to sum to one.
    """
    rows = np.empty(z.size**2 + LANES)
    _fill_transitions(z, phi, rows)
    return rows[:-LANES].reshape(z.size, z.size)


@kernel("f8(f8[::1], f8[::1], f8[::1], f8[::1], f8[::1], f8[::1], f8[:, ::1])")
def forward_filter(
    linear: Array,
    exponential: Array,
    constant: Array,
    eta: Array,
    exp_term: Array,
    initial: Array,
    transition: Array,
) -> float:
    """Return log(p' D_1 P D_2 ... P D_n 1), the log-likelihood of a hidden Markov chain on ``eta``.

    p holds the ``initial`` probabilities, and P is the ``transition`` matrix. The diagonal matrix D_t holds
    the density of observation t in each state, exp(linear_t eta + exponential_t exp_term + constant_t).
    ``exp_term`` is exp(eta) or exp(-eta), by the model.
    """
    predicted, filtered = initial.copy(), np.empty(eta.size)
    log_likelihood = 0.0
    for t in range(linear.size):
        a, b, c, total = linear[t], exponential[t], constant[t], 0.0
        for j in range(eta.size):
            filtered[j] = predicted[j] * exp(max(a * eta[j] + b * exp_term[j] + c, -300.0))
            total += filtered[j]
        log_likelihood += math.log(total)
        predicted[:] = 0.0
        for i in range(eta.size):
            probability = filtered[i] / total
            if probability > 1e-20:
                row = transition[i]
                for j in range(eta.size):
                    predicted[j] += probability * row[j]
    return log_likelihood
