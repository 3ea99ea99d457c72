"""The features that a fit matches: about fifty bounded means, tuned to the data and then held fixed.

The score of most time series models is a sum over t of (a function of the surprise at t) × (a summary of the
past). The features are such products, so some combination of them is close to the score. They are
made from these signals:

    v_t = (x_t - location) / scale                       the standardised value
    e_t = (v_t - a - Σ_k b_k v_{t-k}) / residual scale   the error of a linear prediction from v clipped at ±4
    q_t = e_t² / (1 + e_t² / 5²)                         its bounded square, less its mean q̄ in the data
    h_t = 1 + 0.75 m_t / q̄                               the volatility: m_t = 0.88 m_{t-1} + 0.12 q_{t-1}
    z_t = e_t / √h_t                                     the standardised residual

v and z are each wrapped onto a half circle, u = atan(v / 3), and the signals are sin(k u) and cos(k u) for
k = 1, 2, 4 and 8, less their means in the data. So their means are values of a characteristic function.
The relative size is cos u of z, over h. It is near the score of a change in the log variance.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.estimators.efficient.kernels import (
    FAR,
    LANES,
    ONE,
    PREDICTOR_REACH,
    RELATIVE_SIZE,
    RESIDUAL,
    SIGNALS,
    SQUARE,
    VALUE,
    add_product_means,
)
from simsweep.timeseries.numerics.memory import aligned_zeros

_REWEIGHTINGS = 5
_LONGEST_ORDER = 8
_LONGEST_SEASON = 366
_SEASON_THRESHOLD = 4.5  # standard errors of an autocorrelation, which chance passes at one lag in 150,000


class Feature(NamedTuple):
    """The mean over t of present_t m_t, where m_t = rate m_{t-1} + past_{t-lag}."""

    group: str
    label: str
    present: int
    past: int = ONE
    lag: int = 0
    rate: float = 0.0


class Predictor(NamedTuple):
    """v_t is predicted by intercept + Σ_k slopes_k v_{t - lags_k}, with errors of about ``scale``."""

    lags: Array
    slopes: Array
    intercept: float
    scale: float


@dataclass(frozen=True)
class Features:
    """A fixed function from series to their features."""

    location: float
    scale: float
    predictor: Predictor
    #: By signal, its mean in the data.
    centres: Array
    table: tuple[Feature, ...]

    def __call__(self, series: Array) -> Array:
        """(series, features) from (steps, series)."""
        lags, slopes, intercept, scale = self.predictor
        means = np.zeros((series.shape[1], len(self.table)))
        add_product_means(
            np.ascontiguousarray(series, dtype=float),
            self.location,
            self.scale,
            lags,
            slopes,
            np.float32(intercept),
            np.float32(scale),
            self.centres,
            *self._layout,
            aligned_zeros((self._remembered * LANES,), np.float32),
            aligned_zeros((len(self.table) * LANES,), np.float32),
            np.empty(LANES),
            means,
        )
        return means

    @cached_property
    def _remembered(self) -> int:
        """How many signals the kernel holds, over all the steps that it looks back."""
        longest = max(1, *self.predictor.lags.tolist(), *(feature.lag for feature in self.table))
        return (longest + 1) * (SIGNALS + self._layout[0].size)

    @cached_property
    def _layout(self) -> tuple[Array, Array, Array]:
        """The table as the kernel takes it: the signal and the rate of each smoother, and the products."""
        smoothers = sorted({(feature.past, feature.rate) for feature in self.table if feature.rate})
        rows = {smoother: SIGNALS + k for k, smoother in enumerate(smoothers)}
        products = [(f.present, rows.get((f.past, f.rate), f.past), f.lag) for f in self.table]
        return (
            np.array([signal for signal, _ in smoothers], np.int64),
            np.array([rate for _, rate in smoothers], np.float32),
            np.array(products, np.int64),
        )


def sine(signal: int, multiple: int = 1) -> int:
    """The place of sin(multiple × u), for VALUE or RESIDUAL."""
    return signal + 2 * (multiple.bit_length() - 1)


def cosine(signal: int, multiple: int = 1) -> int:
    return sine(signal, multiple) + 1


def features_for(x: Array) -> Features:
    """The features for these data. They depend on no model."""
    location = float(np.median(x))
    scale = _robust_scale(x - location)
    v = np.clip((x - location) / scale, -FAR, FAR)
    lags = list(range(1, _order(np.clip(v, -PREDICTOR_REACH, PREDICTOR_REACH)) + 1))
    season = _season(_predict(v, lags)[1])
    if season:
        lags = sorted({*lags, season, season + 1})
    means = tuple(Feature("", "", signal) for signal in range(SQUARE + 1))
    probe = Features(location, scale, _predict(v, lags)[0], np.zeros(SIGNALS, np.float32), means)
    # The residual's signals need the mean square, so that comes first.
    probe.centres[SQUARE] = probe(x[:, None])[0, SQUARE]
    probe.centres[VALUE:SQUARE] = probe(x[:, None])[0, VALUE:SQUARE]
    return replace(probe, table=_table(season or 3))


def _table(far_lag: int) -> tuple[Feature, ...]:
    surprise, size, level = sine(RESIDUAL), cosine(RESIDUAL), sine(VALUE)

    def shape(group: str, signal: int) -> list[Feature]:
        return [
            Feature(group, _wave(name, k), row(signal, k))
            for name, row in (("sin", sine), ("cos", cosine))
            for k in (1, 2, 4, 8)
        ]

    def memory(group: str, name: str, present: int, past: int, *rates: float) -> list[Feature]:
        return [Feature(group, f"{name}, {_span(rate)}", present, past, 1, rate) for rate in rates]

    linear, spread, mixed, curved = (
        "dependence of the level",
        "dependence of the spread",
        "link of level and spread",
        "nonlinear dependence",
    )
    return (
        *shape("distribution of the values", VALUE),
        *shape("size and shape of prediction errors", RESIDUAL),
        *memory(linear, "residuals", surprise, surprise, -0.9, -0.5, 0, 0.5),
        *memory(linear, "values", surprise, level, 0, 0.5, 0.8, 0.92, 0.98),
        Feature(linear, f"values, lag {far_lag}", surprise, level, far_lag),
        *memory(spread, "squares", RELATIVE_SIZE, SQUARE, -0.8, 0, 0.5, 0.8, 0.92, 0.98),
        *memory(spread, "cos 4u on squares", cosine(RESIDUAL, 4), SQUARE, 0, 0.92),
        *memory(mixed, "spread on values", size, level, 0, 0.8, 0.92),
        *memory(mixed, "level on squares", surprise, SQUARE, 0, 0.92),
        *(
            Feature(curved, f"on {_wave(name, k)}, lag 1", surprise, row(VALUE, k), 1)
            for name, row, multiples in (("sin", sine, (2, 4, 8)), ("cos", cosine, (1, 4, 8)))
            for k in multiples
        ),
        Feature(curved, "on cos 2u, lag 2", surprise, cosine(VALUE, 2), 2),
        Feature(curved, "sin 4u on residuals, lag 1", sine(RESIDUAL, 4), surprise, 1),
        Feature(curved, "sin 4u on values, lag 1", sine(RESIDUAL, 4), level, 1),
    )


def _wave(name: str, multiple: int) -> str:
    return f"{name} u" if multiple == 1 else f"{name} {multiple}u"


def _span(rate: float) -> str:
    if rate == 0:
        return "lag 1"
    return f"last {1 / (1 - abs(rate)):.0f}" + (" alternating" if rate < 0 else "")


def _robust_scale(deviations: Array) -> float:
    """Near the sd of normal data, steady under heavy tails, and positive for counts that are mostly zero."""
    sizes = np.abs(deviations)
    if not sizes.any():
        return 1.0
    return 1.3 * float(np.minimum(sizes, np.quantile(sizes[sizes > 0], 0.95)).mean())


def _lagged(v: Array, lags: list[int]) -> Array:
    """The regressors: a column of ones, and the clipped v at each lag, with zeros before the start."""
    design = np.zeros((v.size, 1 + len(lags)))
    design[:, 0] = 1
    for column, lag in enumerate(lags, 1):
        design[lag:, column] = np.clip(v[:-lag], -PREDICTOR_REACH, PREDICTOR_REACH)
    return design


def _predict(v: Array, lags: list[int]) -> tuple[Predictor, Array]:
    """The predictor, and its residuals. Reweighted least squares keeps large errors from steering it."""
    start = max(lags, default=0)
    design, values = _lagged(v, lags)[start:], v[start:]
    weights = np.ones(values.size)
    for _ in range(_REWEIGHTINGS if lags else 1):
        coefficients = np.linalg.lstsq(design * weights[:, None], values * weights, rcond=1e-9)[0]
        errors = values - design @ coefficients
        weights = 1 / np.hypot(1, errors / (2 * _robust_scale(errors) + 1e-9))
    slopes = coefficients[1:]
    errors = values - design[:, 1:] @ slopes
    intercept = float(np.median(errors))
    residuals = errors - intercept
    scale = max(_robust_scale(residuals), 1e-4)  # single precision resolves no finer
    return Predictor(np.array(lags, np.int64), slopes.astype(np.float32), intercept, scale), residuals


def _order(v: Array) -> int:
    """The order p of autoregression with the least BIC, n log(residual sum of squares) + p log n."""
    longest = min(_LONGEST_ORDER, v.size // 10)
    columns = np.column_stack([_lagged(v, list(range(1, longest + 1))), v])[longest:]
    explained = np.asarray(np.linalg.qr(columns, mode="r"))[:, -1] ** 2
    unexplained = np.cumsum(explained[::-1])[::-1][1:] + 1e-9 * len(columns)
    return int(np.argmin(len(columns) * np.log(unexplained) + np.arange(longest + 1) * math.log(v.size)))


def _season(residuals: Array) -> int | None:
    """The lag, from 3 on, at which the residuals have an autocorrelation that is far beyond chance."""
    n = residuals.size
    bounded = np.tanh(residuals / _robust_scale(residuals))
    bounded -= bounded.mean()
    products = np.fft.irfft(np.abs(np.fft.rfft(bounded, 2 * n)) ** 2)
    sizes = np.abs(products[3 : min(n // 4, _LONGEST_SEASON) + 1])
    if sizes.size and sizes.max() * math.sqrt(n) > _SEASON_THRESHOLD * products[0]:
        return 3 + int(sizes.argmax())
    return None
