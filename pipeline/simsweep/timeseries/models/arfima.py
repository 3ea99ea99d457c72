"""ARFIMA(0, d, 0): (1 - B)^d X_t = sigma Z_t, where B is the lag operator and the noise Z has variance 1.

The best linear predictor is known in closed form (Hosking, 1981). Let e_t be its one-step error, and a_t =
gamma(t + 1 - d) / t!. Then a_t e_t = (1 - B)^d (a_t x_t), where the filter starts at t = 0. So one
convolution turns a series into its errors exactly, and one simulates it exactly, in n log n operations.
"""

import math
from functools import lru_cache
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from simsweep.core import limits
from simsweep.core.arrays import Array
from simsweep.core.problems import Schema
from simsweep.timeseries.models.family import Model, Positive, SeriesLength, Simulator
from simsweep.timeseries.models.gaussian import gaussian_family, toeplitz
from simsweep.timeseries.models.kernels import normal_blocks, whiten_arfima
from simsweep.timeseries.numerics.box import Theta
from simsweep.timeseries.numerics.imports import scipy_module

_MAX_CACHED_LENGTH = 100_000  # the filters of longer series are not kept in memory
_MAX_DIRECT_LENGTH = 1500  # for longer series, the FFT is quicker than the compiled double loop


class ArfimaFactors(Schema):
    n: SeriesLength
    d: Annotated[float, Field(gt=-0.5, lt=0.5)]
    sigma: Positive = 1.0
    noise: Literal["gaussian", "laplace", "student_t"] = "gaussian"
    df: Annotated[float, Field(gt=2)] = 6.0
    simulation: Literal["exact", "truncated"] = "exact"
    burn_in: Annotated[int, Field(ge=0, le=limits.SERIES_LENGTH)] = 1000


def generate(
    rng: np.random.Generator,
    n: int,
    d: float,
    sigma: float = 1.0,
    noise: str = "gaussian",
    df: float = 6.0,
    simulation: str = "exact",
    burn_in: int = 1000,
) -> Array:
    """Return a series of n values.

    "exact" simulation gives the exact covariances. "truncated" simulation applies the MA(∞) weights to noise
    that starts ``burn_in`` steps before the sample.
    """
    size = n if simulation == "exact" else n + burn_in
    if noise == "laplace":
        innovations = rng.laplace(scale=math.sqrt(0.5), size=size)
    elif noise == "student_t":
        innovations = rng.standard_t(df, size) * math.sqrt((df - 2) / df)
    else:
        innovations = rng.standard_normal(size)
    if simulation == "exact":
        return sigma * _apply_cholesky_factor(innovations, d)
    return sigma * _integrate_fractionally(innovations, d)[-n:]


def autocovariance(d: float, length: int) -> list[float]:
    """Return γ(h) at the lags h = 0, ..., length - 1, for sigma = 1.

    γ(0) = gamma(1 - 2d) / gamma(1 - d)², and γ(h) = γ(h - 1) (h - 1 + d) / (h - d).
    """
    values = [math.gamma(1 - 2 * d) / math.gamma(1 - d) ** 2]
    for lag in range(1, length):
        values.append(values[-1] * (lag - 1 + d) / (lag - d))
    return values


def _integrate_fractionally(x: Array, d: float) -> Array:
    """Return (1 - B)^-d x along the last axis, taking x as zero before its start."""
    fft, n = scipy_module("fft"), x.shape[-1]
    size = fft.next_fast_len(2 * n - 1, real=True)
    spectrum = fft.rfft(x, size)
    spectrum *= (_cached_filter_spectrum if n <= _MAX_CACHED_LENGTH else _filter_spectrum)(d, n, size)
    return fft.irfft(spectrum, size, overwrite_x=True)[..., :n]


def _filter_spectrum(d: float, n: int, size: int) -> Array:
    """Return the FFT of the first n MA(∞) weights: ψ_0 = 1, and ψ_j = ψ_{j-1} (j - 1 + d) / j."""
    steps = np.arange(1.0, n)
    return scipy_module("fft").rfft(np.cumprod(np.concatenate([[1.0], (steps - 1 + d) / steps])), size)


def _prediction_terms(d: float, n: int) -> tuple[Array, Array]:
    """Return a_t / a_0 and the sd √v_t of the one-step error, for t = 0, ..., n - 1 and sigma = 1.

    a_t = a_{t-1} (1 - d / t), v_0 = γ(0), and v_t = v_{t-1} (1 - (d / (t - d))²).
    """
    steps = np.arange(1.0, n)
    variances = np.cumprod(np.concatenate([autocovariance(d, 1), 1 - (d / (steps - d)) ** 2]))
    return np.cumprod(np.concatenate([[1.0], 1 - d / steps])), np.sqrt(variances)


# All replications of a scenario have the same d and n, so they can share these arrays.
_cached_filter_spectrum, _cached_prediction_terms = (
    lru_cache(4)(_filter_spectrum),
    lru_cache(4)(_prediction_terms),
)


def _apply_cholesky_factor(noise: Array, d: float) -> Array:
    """Return L z for noise z along the last axis, where L L' is the covariance matrix at sigma = 1."""
    n = noise.shape[-1]
    a, sd = (_cached_prediction_terms if n <= _MAX_CACHED_LENGTH else _prediction_terms)(d, n)
    return _integrate_fractionally(a * sd * noise, d) / a


def _whiten(x: Array, d: float) -> tuple[float, float]:
    """Return x'Γ⁻¹x = Σ_t e_t² / v_t and log det Γ = Σ_t log v_t.

    Γ is the covariance matrix of the series x at sigma = 1, and v_t is the variance of the one-step error.
    """
    if x.size <= _MAX_DIRECT_LENGTH:
        return whiten_arfima(x, d, autocovariance(d, 1)[0], np.zeros((3, x.size + 8)))
    a, sd = _prediction_terms(d, x.size)
    errors = _integrate_fractionally(a * x, -d) / (a * sd)
    return float(errors @ errors), 2 * float(np.log(sd).sum())


def _simulator(noise: Array) -> Simulator:
    """Simulate L z: short blocks with the Cholesky factor L itself, and longer paths by the FFT."""
    shocks, length = np.ascontiguousarray(noise[0]), noise.shape[1]

    def blocks(theta: Theta) -> Array:
        return normal_blocks(toeplitz(autocovariance(theta[0], length)), theta[1], shocks)

    def paths(theta: Theta) -> Array:
        return theta[1] * _apply_cholesky_factor(shocks.T, theta[0]).T

    return blocks if length <= limits.BLOCK_LENGTH else paths


MODEL = Model(
    "ARFIMA(0, d, 0) with Gaussian, Laplace or Student-t noise",
    ArfimaFactors,
    generate,
    gaussian_family(
        "arfima",
        "d",
        0.5,
        autocovariance=autocovariance,
        from_correlation=lambda correlation: correlation / (1 + max(correlation, -0.9)),
        simulator=_simulator,
        whiten=_whiten,
        long_memory=lambda theta: theta[0] > 0,
    ),
)
