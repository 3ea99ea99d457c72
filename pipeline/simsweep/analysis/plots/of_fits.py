"""Plots of the estimates, intervals and p-values themselves: a panel for each scenario and parameter."""

import math

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from simsweep.analysis.measures.sample import FitSample
from simsweep.analysis.plots.fit_panels import FitPanel, FitsToPlot, grid_by_kind, ranks_to_draw, without_nan
from simsweep.analysis.plots.style import COLOURS, LineStyle, ShownFigure, add_title_and_legend, wrap_text
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, count

_TRUTH_STYLE: LineStyle = {"color": "0.3", "linewidth": 0.8}
_NOMINAL_STYLE: LineStyle = {"color": "black", "linewidth": 0.8, "linestyle": "--"}
_COVERS_COLOUR = COLOURS[5]
_MISSES_COLOUR = COLOURS[1]
#: The 95% point of Kolmogorov's distribution.
_KOLMOGOROV_95 = 1.358


def _panels_of_estimates(fits: FitsToPlot, subject: str) -> tuple[list[FitPanel], str]:
    panels, title = fits.choose_panels(subject, lambda sample: sample.estimate)
    if not panels:
        raise InputError(
            "No fit in this selection has an estimate, so there is nothing to plot. For p-values, use"
            " --kind p_values. If fits failed, `simsweep status` says why."
        )
    return panels, title


def _grid_by_parameter(panels: list[FitPanel]) -> tuple[ShownFigure, list[Axes]]:
    return grid_by_kind(len(panels), len({panel.parameter for panel in panels}))


def _has_random_truth(panel: FitPanel) -> bool:
    return any(sample.has_drawn_truth.any() for sample in panel.samples.values())


def _estimate_label(panel: FitPanel) -> str:
    """Return the axis label. If each replication has its own truth, errors are drawn, not estimates."""
    return f"{'error' if _has_random_truth(panel) else 'estimate'} of {panel.parameter}"


def _true_value(panel: FitPanel) -> float:
    """Return where the line of the truth goes: at 0 if errors are drawn, and NaN if there is no truth."""
    return 0.0 if _has_random_truth(panel) else next(iter(panel.samples.values())).scenario_truth.item()


def density(fits: FitsToPlot) -> ShownFigure:
    panels, title = _panels_of_estimates(fits, "densities of the estimates")
    figure, grid = _grid_by_parameter(panels)
    styles = fits.styles(panels, marker="")
    truth = {}
    for axes, panel in zip(grid, panels, strict=True):
        outliers = sum(
            _draw_density(axes, without_nan(sample.scatter), styles[name])
            for name, sample in panel.samples.items()
        )
        if outliers:
            note = f"{count(outliers, 'outlier')} not drawn"
            axes.text(
                0.98, 0.98, note, transform=axes.transAxes, ha="right", va="top", fontsize=7, color="0.4"
            )
        if math.isfinite(_true_value(panel)):
            axes.axvline(_true_value(panel), **_TRUTH_STYLE)
            truth = {"true value": _TRUTH_STYLE}
        axes.set(
            title=wrap_text(panel.scenario), xlabel=_estimate_label(panel), ylabel="density", ylim=(0, None)
        )
    return add_title_and_legend(figure, title, styles | truth)


def _draw_density(axes: Axes, x: Array, style: LineStyle) -> int:
    """Draw a density with a normal kernel, and Silverman's bandwidth 0.9 min(sd, IQR / 1.34) R^(−1/5).

    Values that are too few or all equal are drawn as vertical lines. Returns the number of values that lie
    beyond the curve's ends.
    """
    if not x.size:
        return 0
    low, high = np.quantile(x, [0.25, 0.75])
    bandwidth = 0.9 * (min(x.std(), (high - low) / 1.34) or x.std()) * x.size**-0.2
    if x.size < 3 or bandwidth <= 1e-12 * np.abs(x).max():
        for value in np.unique(x):
            axes.axvline(value, ymax=0.5, **style)
        return 0
    reach = 4 * (high - low) + 3 * bandwidth  # an outlier must not flatten the plot
    at = np.linspace(max(x.min(), low - reach), min(x.max(), high + reach), 200)
    subsample = x[:: math.ceil(x.size / 20_000)]
    kernels = np.exp(-0.5 * ((at[:, None] - subsample) / bandwidth) ** 2) / (
        bandwidth * math.sqrt(2 * math.pi)
    )
    axes.plot(at, kernels.mean(axis=1), linewidth=1.3, **style)
    return int(((x < at[0]) | (x > at[-1])).sum())


def qq(fits: FitsToPlot) -> ShownFigure:
    """Draw the estimates against normal quantiles, with the line of the normal with their mean and sd."""
    panels, title = _panels_of_estimates(fits, "normal QQ plots of the estimates")
    figure, grid = _grid_by_parameter(panels)
    styles = fits.styles(panels, linestyle="")
    for axes, panel in zip(grid, panels, strict=True):
        for name, sample in panel.samples.items():
            if (x := np.sort(without_nan(sample.scatter))).size:
                ranks = ranks_to_draw(x.size)
                normal, style = special.ndtri((ranks + 0.5) / x.size), styles[name]
                axes.plot(normal, x[ranks], markersize=2.5, markeredgewidth=0, alpha=0.7, **style)
                ends = normal[[0, -1]]
                axes.plot(ends, x.mean() + x.std() * ends, color=style["color"], linewidth=0.7)
        axes.set(title=wrap_text(panel.scenario), xlabel="normal quantile", ylabel=_estimate_label(panel))
    return add_title_and_legend(figure, title, styles)


def zip_plot(fits: FitsToPlot) -> ShownFigure:
    """Draw the intervals, ranked by their distance from the truth (Morris, White and Crowther, 2019)."""

    def lower_end_if_truth_is_known(sample: FitSample) -> Array:
        return np.where(np.isfinite(sample.truth), sample.interval[0], np.nan)

    subject = "intervals, ranked by their distance from the truth"
    panels, title = fits.choose_panels(subject, lower_end_if_truth_is_known, per_estimator=True)
    if not panels:
        raise InputError(
            "A zip plot needs a truth, and standard errors or intervals."
            " Built-in methods take `std_errors: true`."
        )
    cells = [(panel, name) for panel in panels for name in panel.samples]
    figure, grid = grid_by_kind(len(cells), len({name for _, name in cells}))
    first_axes_of_panel: dict[int, Axes] = {}
    legend: dict[str, LineStyle] = {}
    nominal: dict[str, LineStyle] = {}
    for axes, (panel, name) in zip(grid, cells, strict=True):
        if (first := first_axes_of_panel.setdefault(id(panel), axes)) is not axes:
            axes.sharex(first)
        sample = panel.samples[name]
        used = ~np.isnan(lower_end_if_truth_is_known(sample))
        lower, upper = ((end - sample.moving_truth)[used] for end in sample.interval)
        covers = sample.covers(sample.truth)[used] == 1
        _draw_intervals(axes, lower, upper, _true_value(panel), covers)
        if covers.any():
            legend["covers"] = {"color": _COVERS_COLOUR}
        if not covers.all():
            legend["misses"] = {"color": _MISSES_COLOUR}
        intervals = "intervals"
        if math.isfinite(level := sample.nominal_level.item()):
            axes.axhline(100 * level, **_NOMINAL_STYLE)
            intervals, nominal = f"{100 * level:g}% intervals", {"nominal level": _NOMINAL_STYLE}
        lines = [panel.scenario, f"{name}: {covers.mean():.1%} of {intervals} cover"]
        axes.set(
            title="\n".join(map(wrap_text, filter(None, lines))),
            xlabel=f"{panel.parameter}, less its true value" if _has_random_truth(panel) else panel.parameter,
            ylabel="centile",
            ylim=(0, 100),
        )
        axes.locator_params("x", nbins=4)
    return add_title_and_legend(figure, title, legend | {"true value": _TRUTH_STYLE} | nominal)


def _draw_intervals(axes: Axes, lower: Array, upper: Array, truth: float, covers: Array) -> None:
    """Draw the intervals, with those that miss the truth on top."""
    ends = np.concatenate([lower, upper, [truth]])
    low, high = np.quantile(ends[np.isfinite(ends)], [0.002, 0.998])
    margin = 0.2 * (high - low)
    lower, upper = (np.clip(end, low - margin, high + margin) for end in (lower, upper))
    distance = np.abs(lower + upper - 2 * truth) / np.maximum(upper - lower, 1e-300)
    ranks = ranks_to_draw(lower.size)
    shown = np.lexsort([distance, ~covers])[ranks]
    colours = np.where(covers[shown], _COVERS_COLOUR, _MISSES_COLOUR).tolist()
    axes.hlines(100 * (ranks + 0.5) / lower.size, lower[shown], upper[shown], colors=colours, linewidth=0.7)
    axes.axvline(truth, **_TRUTH_STYLE)


def p_values(fits: FitsToPlot) -> ShownFigure:
    """Draw the share of p-values at or below each level, which is that level itself for an exact test.

    The band is ± 1.358 / √R. The curve of R uniform p-values stays wholly inside it 95% of the time.
    """
    panels, title = fits.choose_panels("p-values against the uniform", lambda sample: sample.p_value)
    if not panels:
        raise InputError("No fit in this selection has a p-value. Return Result(p_value={...}).")
    figure, grid = _grid_by_parameter(panels)
    styles, levels = fits.styles(panels, marker=""), np.linspace(0, 1, 101)
    for axes, panel in zip(grid, panels, strict=True):
        ordered = {name: np.sort(without_nan(sample.p_value)) for name, sample in panel.samples.items()}
        half = _KOLMOGOROV_95 / math.sqrt(min(p.size for p in ordered.values()))
        band = np.clip([levels - half, levels + half], 0, 1)
        axes.fill_between(levels, *band, color="0.9", linewidth=0)
        for name, p in ordered.items():
            ranks = ranks_to_draw(p.size)
            shares = np.r_[0, (ranks + 1) / p.size, 1]
            axes.step(np.r_[0, p[ranks], 1], shares, where="post", linewidth=1.3, **styles[name])
        axes.plot([0, 1], [0, 1], **_TRUTH_STYLE)
        axes.set(
            title=wrap_text(panel.scenario),
            xlabel=f"p-value of {panel.parameter}",
            ylabel="share at or below",
            xlim=(-0.02, 1.02),
            ylim=(-0.02, 1.02),
        )
    band_style = {"color": "0.9", "linewidth": 7}
    return add_title_and_legend(figure, title, styles | {"uniform": _TRUTH_STYLE, "its 95% band": band_style})
