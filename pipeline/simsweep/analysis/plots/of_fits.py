"""Plots of the estimates, intervals and p-values themselves: a panel for each scenario and parameter."""

import math

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from simsweep.analysis.measures.sample import Sample
from simsweep.analysis.plots.fit_panels import FitPanel, Fits, grid_of, known, thinned
from simsweep.analysis.plots.style import COLOURS, Look, ShownFigure, finish, wrapped
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError

_TRUTH: Look = {"color": "0.3", "linewidth": 0.8}
_NOMINAL: Look = {"color": "black", "linewidth": 0.8, "linestyle": "--"}
_COVERS, _MISSES = COLOURS[5], COLOURS[1]
#: The 95% point of Kolmogorov's distribution.
_KOLMOGOROV = 1.358


def _panels_of_estimates(fits: Fits, what: str) -> tuple[list[FitPanel], str]:
    found, title = fits.panels(what, lambda sample: sample.estimate)
    if not found:
        raise InputError(
            "No fit in this selection has an estimate, so there is nothing to plot. For p-values, use"
            " --kind p_values. If fits failed, `simsweep status` says why."
        )
    return found, title


def _grid(found: list[FitPanel]) -> tuple[ShownFigure, list[Axes]]:
    return grid_of(len(found), len({panel.parameter for panel in found}))


def _truth_moves(panel: FitPanel) -> bool:
    return any(sample.has_drawn_truth.any() for sample in panel.samples.values())


def _quantity(panel: FitPanel) -> str:
    """Where each replication has its own truth, the errors stand in for the estimates."""
    return f"{'error' if _truth_moves(panel) else 'estimate'} of {panel.parameter}"


def _centre(panel: FitPanel) -> float:
    return 0.0 if _truth_moves(panel) else next(iter(panel.samples.values())).scenario_truth.item()


def density(fits: Fits) -> ShownFigure:
    found, title = _panels_of_estimates(fits, "densities of the estimates")
    figure, grid = _grid(found)
    looks = fits.looks(found, marker="")
    truth = {}
    for axes, panel in zip(grid, found, strict=True):
        for name, sample in panel.samples.items():
            _draw_density(axes, known(sample.scatter), looks[name])
        if math.isfinite(_centre(panel)):
            axes.axvline(_centre(panel), **_TRUTH)
            truth = {"true value": _TRUTH}
        axes.set(title=wrapped(panel.scenario), xlabel=_quantity(panel), ylabel="density", ylim=(0, None))
    return finish(figure, title, looks | truth)


def _draw_density(axes: Axes, x: Array, style: Look) -> None:
    """With a normal kernel, and Silverman's bandwidth 0.9 min(sd, IQR / 1.34) R^(−1/5)."""
    if not x.size:
        return
    low, high = np.quantile(x, [0.25, 0.75])
    width = 0.9 * (min(x.std(), (high - low) / 1.34) or x.std()) * x.size**-0.2
    if x.size < 3 or width <= 1e-12 * np.abs(x).max():
        for value in np.unique(x):
            axes.axvline(value, ymax=0.5, **style)
        return
    reach = 4 * (high - low) + 3 * width  # an outlier must not flatten the plot
    at = np.linspace(max(x.min(), low - reach), min(x.max(), high + reach), 200)
    some = x[:: math.ceil(x.size / 20_000)]
    kernels = np.exp(-0.5 * ((at[:, None] - some) / width) ** 2) / (width * math.sqrt(2 * math.pi))
    axes.plot(at, kernels.mean(axis=1), linewidth=1.3, **style)


def qq(fits: Fits) -> ShownFigure:
    found, title = _panels_of_estimates(fits, "normal QQ plots of the estimates")
    figure, grid = _grid(found)
    looks = fits.looks(found, linestyle="")
    for axes, panel in zip(grid, found, strict=True):
        for name, sample in panel.samples.items():
            if (x := np.sort(known(sample.scatter))).size:
                ranks = thinned(x.size)
                normal, style = special.ndtri((ranks + 0.5) / x.size), looks[name]
                axes.plot(normal, x[ranks], markersize=2.5, markeredgewidth=0, alpha=0.7, **style)
                ends = normal[[0, -1]]
                axes.plot(ends, x.mean() + x.std() * ends, color=style["color"], linewidth=0.7)
        axes.set(title=wrapped(panel.scenario), xlabel="normal quantile", ylabel=_quantity(panel))
    return finish(figure, title, looks)


def zip_plot(fits: Fits) -> ShownFigure:
    """Intervals, ranked by how far they are from the truth (Morris, White and Crowther, 2019)."""

    def with_truth(sample: Sample) -> Array:
        return np.where(np.isfinite(sample.truth), sample.interval[0], np.nan)

    what = "intervals, ranked by their distance from the truth"
    found, title = fits.panels(what, with_truth, per_estimator=True)
    if not found:
        raise InputError(
            "A zip plot needs a truth, and standard errors or intervals."
            " Built-in methods take `std_errors: true`."
        )
    cells = [(panel, name) for panel in found for name in panel.samples]
    figure, grid = grid_of(len(cells), len({name for _, name in cells}))
    first_of: dict[int, Axes] = {}
    legend: dict[str, Look] = {}
    for axes, (panel, name) in zip(grid, cells, strict=True):
        if (first := first_of.setdefault(id(panel), axes)) is not axes:
            axes.sharex(first)
        sample = panel.samples[name]
        used = ~np.isnan(with_truth(sample))
        lower, upper = ((end - sample.moving_truth)[used] for end in sample.interval)
        covers = _draw_intervals(axes, lower, upper, _centre(panel))
        if covers.any():
            legend["covers"] = {"color": _COVERS}
        if not covers.all():
            legend["misses"] = {"color": _MISSES}
        stated = known(np.where(sample.uses_own_interval, sample.stated_level, np.nan))
        level = stated[0] if stated.size else sample.level
        axes.axhline(100 * level, **_NOMINAL)
        lines = [panel.scenario, f"{name}: {covers.mean():.1%} of {100 * level:g}% intervals cover"]
        axes.set(
            title="\n".join(map(wrapped, filter(None, lines))),
            xlabel=f"{panel.parameter}, less its true value" if _truth_moves(panel) else panel.parameter,
            ylabel="centile",
            ylim=(0, 100),
        )
        axes.locator_params("x", nbins=4)
    return finish(figure, title, legend | {"true value": _TRUTH, "nominal level": _NOMINAL})


def _draw_intervals(axes: Axes, lower: Array, upper: Array, truth: float) -> Array:
    """Returns whether each covers."""
    covers = (lower <= truth) & (truth <= upper)
    ends = np.concatenate([lower, upper, [truth]])
    low, high = np.quantile(ends[np.isfinite(ends)], [0.002, 0.998])
    margin = 0.2 * (high - low)
    lower, upper = (np.clip(end, low - margin, high + margin) for end in (lower, upper))
    distance = np.abs(lower + upper - 2 * truth) / np.maximum(upper - lower, 1e-300)
    ranks = thinned(lower.size)
    shown = np.lexsort([distance, ~covers])[ranks]
    colours = np.where(covers[shown], _COVERS, _MISSES).tolist()
    axes.hlines(100 * (ranks + 0.5) / lower.size, lower[shown], upper[shown], colors=colours, linewidth=0.7)
    axes.axvline(truth, **_TRUTH)
    return covers


def p_values(fits: Fits) -> ShownFigure:
    """The share of p-values at or below each level, which is that level itself for an exact test.

    The band is ± 1.358 / √R. The curve of R uniform p-values stays wholly inside it 95% of the time.
    """
    found, title = fits.panels("p-values against the uniform", lambda sample: sample.p_value)
    if not found:
        raise InputError("No fit in this selection has a p-value. Return Result(p_value={...}).")
    figure, grid = _grid(found)
    looks, levels = fits.looks(found, marker=""), np.linspace(0, 1, 101)
    for axes, panel in zip(grid, found, strict=True):
        ordered = {name: np.sort(known(sample.p_value)) for name, sample in panel.samples.items()}
        half = _KOLMOGOROV / math.sqrt(min(p.size for p in ordered.values()))
        band = np.clip([levels - half, levels + half], 0, 1)
        axes.fill_between(levels, *band, color="0.9", linewidth=0)
        for name, p in ordered.items():
            ranks = thinned(p.size)
            shares = np.r_[0, (ranks + 1) / p.size, 1]
            axes.step(np.r_[0, p[ranks], 1], shares, where="post", linewidth=1.3, **looks[name])
        axes.plot([0, 1], [0, 1], **_TRUTH)
        axes.set(
            title=wrapped(panel.scenario),
            xlabel=f"p-value of {panel.parameter}",
            ylabel="share at or below",
            xlim=(-0.02, 1.02),
            ylim=(-0.02, 1.02),
        )
    band_look = {"color": "0.9", "linewidth": 7}
    return finish(figure, title, looks | {"uniform": _TRUTH, "its 95% band": band_look})
