"""The features that a fit matches: about fifty bounded means, tuned to the data and then held fixed.

The score of most time series models is a sum over t of (a function of the prediction error at t) × (a summary
of the past). The features are such products, so some combination of them is close to the score. Their factors
are called signals, and are made from these series:

    v_t = (x_t - location) / scale                       the standardised value
    e_t = (v_t - a - Σ_k b_k v_{t-k}) / residual scale   the error of a linear prediction from v clipped at ±4
    q_t = e_t² / (1 + e_t² / 5²)                         its bounded square, less its mean q̄ in the data
    h_t = 1 + 0.75 m_t / q̄                               the volatility: m_t = 0.88 m_{t-1} + 0.12 q_{t-1}
    z_t = e_t / √h_t                                     the standardised residual

v and z are each wrapped onto a half circle, as in u = atan(v / 3). Their signals are sin(k u) and cos(k u)
for k = 1, 2, 4 and 8, less their means in the data. So the signals' means are values of a characteristic
function. Two more signals are q, and the "relative size": z's signal cos u, divided by h. The relative size
is near the score of a change in the log variance.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simsweep.core.arrays import Array
from simsweep.timeseries.estimators.efficient.kernels import (
    LANES,
    MAX_STANDARDISED,
    ONE,
    PREDICTOR_CLIP,
    RELATIVE_SIZE,
    RESIDUAL,
    SIGNAL_COUNT,
    SQUARE,
    VALUE,
    add_product_means,
)
from simsweep.timeseries.numerics.memory import aligned_zeros

_REWEIGHTINGS = 5
_MAX_AR_ORDER = 8
_MAX_SEASONAL_LAG = 366
_SEASON_THRESHOLD = 4.5  # standard errors of an autocorrelation, which chance passes at one lag in 150,000


class Feature(NamedTuple):
    """One feature: the mean over t of present_t m_t, where m_t = rate m_{t-1} + past_{t-lag}.

    ``present`` and ``past`` are the indices of two signals. ``group`` and ``label`` name the feature for
    users.
    """

    group: str
    label: str
    present: int
    past: int = ONE
    lag: int = 0
    rate: float = 0.0


class LinearPredictor(NamedTuple):
    """v_t is predicted by intercept + Σ_k slopes_k v_{t - lags_k}, with errors of about ``scale``."""

    lags: Array
    slopes: Array
    intercept: float
    scale: float


@dataclass(frozen=True)
class FeatureMap:
    """The function from series to their features, with the constants that were tuned to the data."""

    location: float
    scale: float
    predictor: LinearPredictor
    #: The mean of each signal in the data, which is subtracted from it.
    centres: Array
    table: tuple[Feature, ...]

    def __call__(self, series: Array) -> Array:
        """Return the features, of shape (series, features), of series of shape (steps, series)."""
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
            aligned_zeros((self._history_size * LANES,), np.float32),
            aligned_zeros((len(self.table) * LANES,), np.float32),
            np.empty(LANES),
            means,
        )
        return means

    @cached_property
    def _history_size(self) -> int:
        """How many values of signals the kernel holds for a series, over all the steps that it looks back."""
        longest = max(1, *self.predictor.lags.tolist(), *(feature.lag for feature in self.table))
        return (longest + 1) * (SIGNAL_COUNT + self._layout[0].size)

    @cached_property
    def _layout(self) -> tuple[Array, Array, Array]:
        """The table as the kernel takes it: the signal and the rate of each m_t, and the products."""
        smoothers = sorted({(feature.past, feature.rate) for feature in self.table if feature.rate})
        rows = {smoother: SIGNAL_COUNT + k for k, smoother in enumerate(smoothers)}
        products = [(f.present, rows.get((f.past, f.rate), f.past), f.lag) for f in self.table]
        return (
            np.array([signal for signal, _ in smoothers], np.int64),
            np.array([rate for _, rate in smoothers], np.float32),
            np.array(products, np.int64),
        )


def sine_index(signal: int, multiple: int = 1) -> int:
    """Return the index of the signal sin(multiple × u), for u of VALUE or of RESIDUAL."""
    return signal + 2 * (multiple.bit_length() - 1)


def cosine_index(signal: int, multiple: int = 1) -> int:
    return sine_index(signal, multiple) + 1


def tune_features(x: Array) -> FeatureMap:
    """Tune the features to these data. They depend on no model."""
    location = float(np.median(x))
    scale = _robust_scale(x - location)
    v = np.clip((x - location) / scale, -MAX_STANDARDISED, MAX_STANDARDISED)
    lags = list(range(1, _choose_ar_order(np.clip(v, -PREDICTOR_CLIP, PREDICTOR_CLIP)) + 1))
    season = _find_seasonal_lag(_fit_predictor(v, lags)[1])
    if season:
        lags = sorted({*lags, season, season + 1})
    means = tuple(Feature("", "", signal) for signal in range(SQUARE + 1))
    probe = FeatureMap(location, scale, _fit_predictor(v, lags)[0], np.zeros(SIGNAL_COUNT, np.float32), means)
    # The residual's signals need the mean square, so that comes first.
    probe.centres[SQUARE] = probe(x[:, None])[0, SQUARE]
    probe.centres[VALUE:SQUARE] = probe(x[:, None])[0, VALUE:SQUARE]
    return replace(probe, table=_feature_table(season or 3))


def _feature_table(far_lag: int) -> tuple[Feature, ...]:
    """List the features. ``far_lag`` is the seasonal lag, or 3 if the data have no season."""
    residual, size, level = sine_index(RESIDUAL), cosine_index(RESIDUAL), sine_index(VALUE)

    def shape(group: str, signal: int) -> list[Feature]:
        return [
            Feature(group, _wave_label(name, k), row(signal, k))
            for name, row in (("sin", sine_index), ("cos", cosine_index))
            for k in (1, 2, 4, 8)
        ]

    def memory(group: str, name: str, present: int, past: int, *rates: float) -> list[Feature]:
        return [Feature(group, f"{name}, {_memory_label(rate)}", present, past, 1, rate) for rate in rates]

    linear, spread, mixed, curved = (
        "dependence of the level",
        "dependence of the spread",
        "link of level and spread",
        "nonlinear dependence",
    )
    return (
        *shape("distribution of the values", VALUE),
        *shape("size and shape of prediction errors", RESIDUAL),
        *memory(linear, "residuals", residual, residual, -0.9, -0.5, 0, 0.5),
        *memory(linear, "values", residual, level, 0, 0.5, 0.8, 0.92, 0.98),
        Feature(linear, f"values, lag {far_lag}", residual, level, far_lag),
        *memory(spread, "squares", RELATIVE_SIZE, SQUARE, -0.8, 0, 0.5, 0.8, 0.92, 0.98),
        *memory(spread, "cos 4u on squares", cosine_index(RESIDUAL, 4), SQUARE, 0, 0.92),
        *memory(mixed, "spread on values", size, level, 0, 0.8, 0.92),
        *memory(mixed, "level on squares", residual, SQUARE, 0, 0.92),
        *(
            Feature(curved, f"on {_wave_label(name, k)}, lag 1", residual, row(VALUE, k), 1)
            for name, row, multiples in (("sin", sine_index, (2, 4, 8)), ("cos", cosine_index, (1, 4, 8)))
            for k in multiples
        ),
        Feature(curved, "on cos 2u, lag 2", residual, cosine_index(VALUE, 2), 2),
        Feature(curved, "sin 4u on residuals, lag 1", sine_index(RESIDUAL, 4), residual, 1),
        Feature(curved, "sin 4u on values, lag 1", sine_index(RESIDUAL, 4), level, 1),
    )


def _wave_label(name: str, multiple: int) -> str:
    return f"{name} u" if multiple == 1 else f"{name} {multiple}u"


def _memory_label(rate: float) -> str:
    """Describe, for a label, how far back a moving sum with this rate remembers."""
    if rate == 0:
        return "lag 1"
    return f"last {1 / (1 - abs(rate)):.0f}" + (" alternating" if rate < 0 else "")


def _robust_scale(deviations: Array) -> float:
    """Return a scale: near the sd of normal data, steady under heavy tails, and positive for sparse counts.

    It is 1.3 times the mean of |deviation|, capped at the 95% quantile of the nonzero ones.
    """
    sizes = np.abs(deviations)
    if not sizes.any():
        return 1.0
    return 1.3 * float(np.minimum(sizes, np.quantile(sizes[sizes > 0], 0.95)).mean())


def _lagged_design(v: Array, lags: list[int]) -> Array:
    """Return the regressors: a column of ones, and the clipped v at each lag, with zeros before the start."""
    design = np.zeros((v.size, 1 + len(lags)))
    design[:, 0] = 1
    for column, lag in enumerate(lags, 1):
        design[lag:, column] = np.clip(v[:-lag], -PREDICTOR_CLIP, PREDICTOR_CLIP)
    return design


def _fit_predictor(v: Array, lags: list[int]) -> tuple[LinearPredictor, Array]:
    """Return the predictor of v and its residuals. Reweighting keeps large errors from steering the fit."""
    start = max(lags, default=0)
    design, values = _lagged_design(v, lags)[start:], v[start:]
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
    return LinearPredictor(np.array(lags, np.int64), slopes.astype(np.float32), intercept, scale), residuals


def _choose_ar_order(v: Array) -> int:
    """Return the order p of autoregression with the least BIC, n log(residual sum of squares) + p log n."""
    longest = min(_MAX_AR_ORDER, v.size // 10)
    columns = np.column_stack([_lagged_design(v, list(range(1, longest + 1))), v])[longest:]
    explained = np.asarray(np.linalg.qr(columns, mode="r"))[:, -1] ** 2
    unexplained = np.cumsum(explained[::-1])[::-1][1:] + 1e-9 * len(columns)
    return int(np.argmin(len(columns) * np.log(unexplained) + np.arange(longest + 1) * math.log(v.size)))


def _find_seasonal_lag(residuals: Array) -> int | None:
    """Return the lag, from 3 on, with the largest autocorrelation, or None if chance could explain that."""
    n = residuals.size
    bounded = np.tanh(residuals / _robust_scale(residuals))
    bounded -= bounded.mean()
    products = np.fft.irfft(np.abs(np.fft.rfft(bounded, 2 * n)) ** 2)
    sizes = np.abs(products[3 : min(n // 4, _MAX_SEASONAL_LAG) + 1])
    if sizes.size and sizes.max() * math.sqrt(n) > _SEASON_THRESHOLD * products[0]:
        return 3 + int(sizes.argmax())
    return None
