"""Plot features of a series against their range in series simulated from the fitted model."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simsweep.analysis.plots import style
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError
from simsweep.timeseries.estimators.efficient.features import tune_features
from simsweep.timeseries.estimators.efficient.inference import standardised_differences
from simsweep.timeseries.fit.diagnostics import MAX_TESTED_LENGTH
from simsweep.timeseries.models.family import Family
from simsweep.timeseries.numerics.box import Theta

_SIMULATED_SERIES = 500
_BAND_PROBABILITIES = [0.025, 0.975]
_MAX_LAG = 40
_MODEL_COLOUR = "0.82"
_DATA_COLOUR = style.COLOURS[0]
_OUTSIDE_COLOUR = style.COLOURS[1]


def feature_plot(x: Array, family: Family, theta: Theta, title: str) -> Figure:
    """Draw quantiles, two autocorrelation functions, and the six groups of ecf_efficient's features."""
    x = x[-MAX_TESTED_LENGTH:]
    noise = np.random.default_rng(0).standard_normal(
        (family.sources, family.burn_in + x.size, _SIMULATED_SERIES)
    )
    simulated = family.simulator(noise)(theta)
    simulated = simulated[:, np.isfinite(simulated).all(axis=0)]
    if simulated.shape[1] < _SIMULATED_SERIES / 2:
        raise InputError(
            f"{family.name} simulates NaN or infinity at the estimate, so there is nothing to draw."
        )
    both = np.column_stack([x, simulated])
    features = tune_features(x)
    values = features(both)
    scores = standardised_differences(values, values[1:], x.size)
    groups = np.array([feature.group for feature in features.table])
    labels = np.array([feature.label for feature in features.table])

    with style.styled():
        figure, grid = style.new_panel_grid(9, 3, (4.0, 2.7))
        probabilities = np.linspace(0.01, 0.99, 50)
        _draw_curve(grid[0], probabilities, np.quantile(both, probabilities, axis=0))
        grid[0].set(title="quantiles", xlabel="probability")
        lags = np.arange(1, min(_MAX_LAG, x.size // 4) + 1)
        deviations = np.abs(both - np.median(both, axis=0))
        for axes, series, name in ((grid[1], both, "values"), (grid[2], deviations, "spread")):
            _draw_curve(axes, lags, _rank_autocorrelations(series)[lags])
            axes.set(title=f"rank autocorrelation of {name}", xlabel="lag")
        for axes, group in zip(grid[3:], dict.fromkeys(groups.tolist()), strict=True):
            _draw_bars(axes, labels[groups == group], scores[:, groups == group])
            axes.set(title=group, xlabel="sds from the model's mean")
        legend: dict[str, style.LineStyle] = {
            "95% of the model's series": {"color": _MODEL_COLOUR, "linewidth": 7},
            "data": {"color": _DATA_COLOUR, "marker": "o", "linestyle": ""},
            "data, outside the band": {"color": _OUTSIDE_COLOUR, "marker": "D", "linestyle": ""},
        }
        return style.add_title_and_legend(figure, title, legend)


def _rank_autocorrelations(series: Array) -> Array:
    """Return the autocorrelations of each column's ranks, one row per lag.

    Ranks keep a few huge values from deciding the result.
    """
    from scipy.stats import rankdata

    ranks = rankdata(series, axis=0) - (len(series) + 1) / 2
    products = np.fft.irfft(np.abs(np.fft.rfft(ranks, 2 * len(ranks), axis=0)) ** 2, axis=0)
    return products / np.maximum(products[0], 1e-9)


def _draw_curve(axes: Axes, positions: Array, values: Array) -> None:
    """Draw the data's curve, in the first column of ``values``, over the band of the other columns."""
    low, high = np.quantile(values[:, 1:], _BAND_PROBABILITIES, axis=1)
    axes.fill_between(positions, low, high, color=_MODEL_COLOUR)
    _draw_points(axes, positions, values[:, 0], (values[:, 0] < low) | (values[:, 0] > high), 9)


def _draw_bars(axes: Axes, labels: Array, scores: Array) -> None:
    """Draw the data's features, in the first row of ``scores``, each over a bar for the other rows."""
    low, high = np.quantile(scores[1:], _BAND_PROBABILITIES, axis=0)
    rows = np.arange(labels.size)
    axes.barh(rows, high - low, left=low, height=0.6, color=_MODEL_COLOUR)
    _draw_points(axes, scores[0], rows, (scores[0] < low) | (scores[0] > high), 22)
    x_limit = max(4.0, 1.1 * float(np.abs(scores[0]).max()))
    axes.set(xlim=(-x_limit, x_limit), ylim=(labels.size - 0.5, -0.5))
    axes.set_yticks(rows, labels.tolist())


def _draw_points(axes: Axes, x: Array, y: Array, outside: Array, size: float) -> None:
    axes.scatter(x[~outside], y[~outside], size, color=_DATA_COLOUR, zorder=3)
    axes.scatter(x[outside], y[outside], size, color=_OUTSIDE_COLOUR, marker="D", zorder=3)
