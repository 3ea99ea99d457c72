"""ARFIMA(0, d, 0): (1 - B)^d X_t = sigma Z_t, with Z of variance 1.

The best linear predictor is known in closed form (Hosking, 1981). With a_t = Γ(t + 1 - d) / t!, the
one-step errors e satisfy a e = (1 - B)^d (a x), where the filter starts at t = 0. So one convolution
whitens a series exactly, and one simulates it exactly, in n log n operations.
"""

import math
from functools import lru_cache
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from simsweep.core import limits
from simsweep.core.arrays import Array
from simsweep.core.problems import Schema
from simsweep.timeseries.models.family import Length, Model, Positive, Simulator
from simsweep.timeseries.models.gaussian import gaussian_family, toeplitz
from simsweep.timeseries.models.kernels import normal_blocks, whiten_arfima
from simsweep.timeseries.numerics.box import Theta
from simsweep.timeseries.numerics.imports import scipy_module

_KEPT_UP_TO = 100_000  # the length up to which the filter of a value of d is kept in memory
_DIRECT_UP_TO = 1500  # the length at which the FFT overtakes the compiled double loop


class Factors(Schema):
    n: Length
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
    """With exact covariances, or by the MA(∞) weights from a start ``burn_in`` steps before the sample."""
    size = n if simulation == "exact" else n + burn_in
    if noise == "laplace":
        innovations = rng.laplace(scale=math.sqrt(0.5), size=size)
    elif noise == "student_t":
        innovations = rng.standard_t(df, size) * math.sqrt((df - 2) / df)
    else:
        innovations = rng.standard_normal(size)
    return sigma * (_colour(innovations, d) if simulation == "exact" else _integrate(innovations, d)[-n:])


def autocovariance(d: float, length: int) -> list[float]:
    """At sigma = 1: γ(0) = Γ(1 - 2d) / Γ(1 - d)², and γ(h) = γ(h - 1) (h - 1 + d) / (h - d)."""
    values = [math.gamma(1 - 2 * d) / math.gamma(1 - d) ** 2]
    for lag in range(1, length):
        values.append(values[-1] * (lag - 1 + d) / (lag - d))
    return values


def _integrate(x: Array, d: float) -> Array:
    """(1 - B)^-d x along the last axis, with zeros before the start."""
    fft, n = scipy_module("fft"), x.shape[-1]
    size = fft.next_fast_len(2 * n - 1, real=True)
    spectrum = fft.rfft(x, size)
    spectrum *= (_kept_spectrum if n <= _KEPT_UP_TO else _filter_spectrum)(d, n, size)
    return fft.irfft(spectrum, size, overwrite_x=True)[..., :n]


def _filter_spectrum(d: float, n: int, size: int) -> Array:
    """The transform of the first n MA(∞) weights: ψ_0 = 1, and ψ_j = ψ_{j-1} (j - 1 + d) / j."""
    steps = np.arange(1.0, n)
    return scipy_module("fft").rfft(np.cumprod(np.concatenate([[1.0], (steps - 1 + d) / steps])), size)


def _prediction(d: float, n: int) -> tuple[Array, Array]:
    """a_t up to a constant, and the standard deviation of each one-step error."""
    steps = np.arange(1.0, n)
    variances = np.cumprod(np.concatenate([autocovariance(d, 1), 1 - (d / (steps - d)) ** 2]))
    return np.cumprod(np.concatenate([[1.0], 1 - d / steps])), np.sqrt(variances)


# A scenario's replications all need the same ones.
_kept_spectrum, _kept_prediction = lru_cache(4)(_filter_spectrum), lru_cache(4)(_prediction)


def _colour(noise: Array, d: float) -> Array:
    """The Cholesky factor of the covariance matrix, times the noise."""
    n = noise.shape[-1]
    a, sd = (_kept_prediction if n <= _KEPT_UP_TO else _prediction)(d, n)
    return _integrate(a * sd * noise, d) / a


def _whiten(x: Array, d: float) -> tuple[float, float]:
    """x'Γ⁻¹x and log det Γ at sigma = 1, from the one-step errors and their variances."""
    if x.size <= _DIRECT_UP_TO:
        return whiten_arfima(x, d, autocovariance(d, 1)[0], np.zeros((3, x.size + 8)))
    a, sd = _prediction(d, x.size)
    errors = _integrate(a * x, -d) / (a * sd)
    return float(errors @ errors), 2 * float(np.log(sd).sum())


def _simulator(noise: Array) -> Simulator:
    shocks, length = np.ascontiguousarray(noise[0]), noise.shape[1]

    def blocks(theta: Theta) -> Array:
        return normal_blocks(toeplitz(autocovariance(theta[0], length)), theta[1], shocks)

    def paths(theta: Theta) -> Array:
        return theta[1] * _colour(shocks.T, theta[0]).T

    return blocks if length <= limits.BLOCK_LENGTH else paths


MODEL = Model(
    "ARFIMA(0, d, 0) with Gaussian, Laplace or Student-t noise",
    Factors,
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
