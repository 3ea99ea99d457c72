"""Plot the empirical characteristic function (chf) of a series against that of the fitted model."""

import numpy as np
from matplotlib.figure import Figure

from simsweep.analysis.plots import style
from simsweep.core.arrays import Array
from simsweep.timeseries.estimators.ecf.chf import empirical_chf
from simsweep.timeseries.estimators.ecf.problem import overlapping_blocks
from simsweep.timeseries.models.family import Family
from simsweep.timeseries.numerics.box import Theta

_DIRECTIONS = {
    "one value: t = (s, 0, 0)": (1, 0, 0),
    "a sum: t = (s, s, s)": (1, 1, 1),
    "a difference: t = (s, -s, 0)": (1, -1, 0),
}
_SIMULATED_BLOCKS = 20_000  # for a model whose chf is not known


def chf_plot(x: Array, family: Family, theta: Theta, title: str) -> Figure:
    """Draw both chfs of blocks of three values, along three lines of frequencies t through the origin."""
    blocks = overlapping_blocks(x, 3).T
    if family.chf is None:
        noise = np.random.default_rng(0).standard_normal(
            (family.sources, family.burn_in + 3, _SIMULATED_BLOCKS)
        )
        simulated = family.simulator(noise)(theta).T
    looks: dict[str, style.LineStyle] = {
        "data": style.series_style(0) | {"linestyle": "", "markersize": 3},
        "fitted model": style.series_style(1) | {"marker": "", "linestyle": "-"},
    }
    with style.styled():
        figure, grid = style.new_panel_grid(6, 3)
        for i, (name, direction) in enumerate(_DIRECTIONS.items()):
            s = np.linspace(0, 4 / (blocks @ direction).std(), 60)
            frequencies = np.outer(s, direction)
            fitted = family.chf(theta, frequencies) if family.chf else empirical_chf(simulated, frequencies)
            # Without centring, a large mean would make both curves oscillate too fast to compare.
            centring = np.exp(-1j * x.mean() * frequencies.sum(axis=1))
            for values, look in zip(
                (empirical_chf(blocks, frequencies), fitted), looks.values(), strict=True
            ):
                grid[i].plot(s, (values * centring).real, **look)
                grid[3 + i].plot(s, (values * centring).imag, **look)
            grid[i].set(title=name, ylabel="real part")
            y_limit = max(0.3, *np.abs(grid[3 + i].get_ylim()))
            grid[3 + i].set(xlabel="s", ylabel="imaginary part", ylim=(-y_limit, y_limit))
        style.add_title_and_legend(figure, f"{title}, about the sample mean", looks)
    return figure
