"""Which features of a series the fitted model misses."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simsweep.analysis.plots import style
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError
from simsweep.timeseries.estimators.efficient.features import features_for
from simsweep.timeseries.estimators.efficient.inference import misses
from simsweep.timeseries.fit.diagnostics import LONGEST_CHECKED
from simsweep.timeseries.models.family import Family
from simsweep.timeseries.numerics.box import Theta

_SERIES = 500
_BAND = [0.025, 0.975]
_LAGS = 40
_MODEL, _DATA, _MISSED = "0.82", style.COLOURS[0], style.COLOURS[1]


def feature_plot(x: Array, family: Family, theta: Theta, title: str) -> Figure:
    """Three familiar checks, and then the features that ecf_efficient matches, in their six groups."""
    x = x[-LONGEST_CHECKED:]
    noise = np.random.default_rng(0).standard_normal((family.sources, family.burn_in + x.size, _SERIES))
    simulated = family.simulator(noise)(theta)
    simulated = simulated[:, np.isfinite(simulated).all(axis=0)]
    if simulated.shape[1] < _SERIES / 2:
        raise InputError(
            f"{family.name} simulates NaN or infinity at the estimate, so there is nothing to draw."
        )
    both = np.column_stack([x, simulated])
    features = features_for(x)
    values = features(both)
    scores = misses(values, values[1:], x.size)
    groups = np.array([feature.group for feature in features.table])
    labels = np.array([feature.label for feature in features.table])

    with style.styled():
        figure, grid = style.panels(9, 3, (4.0, 2.7))
        shares = np.linspace(0.01, 0.99, 50)
        _curve(grid[0], shares, np.quantile(both, shares, axis=0))
        grid[0].set(title="quantiles", xlabel="probability")
        lags = np.arange(1, min(_LAGS, x.size // 4) + 1)
        deviations = np.abs(both - np.median(both, axis=0))
        for axes, series, name in ((grid[1], both, "values"), (grid[2], deviations, "spread")):
            _curve(axes, lags, _rank_autocorrelations(series)[lags])
            axes.set(title=f"rank autocorrelation of {name}", xlabel="lag")
        for axes, group in zip(grid[3:], dict.fromkeys(groups.tolist()), strict=True):
            _rows(axes, labels[groups == group], scores[:, groups == group])
            axes.set(title=group, xlabel="sds from the model's mean")
        legend: dict[str, style.Look] = {
            "95% of the model's series": {"color": _MODEL, "linewidth": 7},
            "data": {"color": _DATA, "marker": "o", "linestyle": ""},
            "data, outside the band": {"color": _MISSED, "marker": "D", "linestyle": ""},
        }
        return style.finish(figure, title, legend)


def _rank_autocorrelations(series: Array) -> Array:
    """(lags, series). Ranks keep a few huge values from deciding them."""
    from scipy.stats import rankdata

    ranks = rankdata(series, axis=0) - (len(series) + 1) / 2
    products = np.fft.irfft(np.abs(np.fft.rfft(ranks, 2 * len(ranks), axis=0)) ** 2, axis=0)
    return products / np.maximum(products[0], 1e-9)


def _curve(axes: Axes, positions: Array, values: Array) -> None:
    """The first column of ``values`` is the data's, and the rest are the model's."""
    low, high = np.quantile(values[:, 1:], _BAND, axis=1)
    axes.fill_between(positions, low, high, color=_MODEL)
    _points(axes, positions, values[:, 0], (values[:, 0] < low) | (values[:, 0] > high), 9)


def _rows(axes: Axes, labels: Array, scores: Array) -> None:
    """The first row of ``scores`` is the data's, and the rest are the model's."""
    low, high = np.quantile(scores[1:], _BAND, axis=0)
    rows = np.arange(labels.size)
    axes.barh(rows, high - low, left=low, height=0.6, color=_MODEL)
    _points(axes, scores[0], rows, (scores[0] < low) | (scores[0] > high), 22)
    reach = max(4.0, 1.1 * float(np.abs(scores[0]).max()))
    axes.set(xlim=(-reach, reach), ylim=(labels.size - 0.5, -0.5))
    axes.set_yticks(rows, labels.tolist())


def _points(axes: Axes, across: Array, up: Array, missed: Array, size: float) -> None:
    axes.scatter(across[~missed], up[~missed], size, color=_DATA, zorder=3)
    axes.scatter(across[missed], up[missed], size, color=_MISSED, marker="D", zorder=3)
