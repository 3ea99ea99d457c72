"""Choose the scenarios and parameters that a plot of the fits themselves shows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from simsweep.analysis.measures.sample import FitSample
from simsweep.analysis.plots.style import LineStyle, ShownFigure, new_panel_grid, series_style
from simsweep.analysis.reading.elements import vector_of
from simsweep.analysis.reading.selection import SELECTED_POINTS, curve_names, curve_values, factor_labels
from simsweep.analysis.reading.slabs import FitSlab, SlabLayout
from simsweep.analysis.text.display import DisplayNames
from simsweep.analysis.text.estimator_titles import estimator_titles
from simsweep.core.arrays import Array
from simsweep.core.values import show

_DEFAULT_MAX_PANELS = 24
_MAX_SPREAD_POINTS = 1000


class FitPanel(NamedTuple):
    """The fits of one scenario and parameter, both given by their display names."""

    scenario: str
    parameter: str
    #: The fits of each estimator that has something to draw, by its display name.
    samples: dict[str, FitSample]


@dataclass(frozen=True)
class FitsToPlot:
    """The fits that a plot draws from, and the settings that choose and label its panels."""

    data: xr.Dataset
    names: DisplayNames
    #: The level of intervals made from standard errors, if the user chose one.
    level: float | None
    #: Whether fits that did not converge are used.
    unconverged: bool
    max_panels: int = _DEFAULT_MAX_PANELS

    def styles(self, panels: list[FitPanel], **overrides: str) -> dict[str, LineStyle]:
        """Return the line style, with ``overrides`` applied, of each estimator that the panels draw."""
        drawn = {name for panel in panels for name in panel.samples}
        return {
            name: series_style(i) | overrides
            for i, name in enumerate(self._estimator_titles())
            if name in drawn
        }

    def _estimator_titles(self) -> list[str]:
        return list(estimator_titles(self.data, self.names).values())

    def choose_panels(
        self, subject: str, values: Callable[[FitSample], Array], per_estimator: bool = False
    ) -> tuple[list[FitPanel], str]:
        """Return the panels in which some fit has ``values``, and the plot's title, which names ``subject``.

        If there are more than `max_panels`, an even spread of them is shown, and the title says so. With
        ``per_estimator``, each estimator counts as a panel.
        """
        present = self._has_values(values)
        scenarios = np.flatnonzero(present.any(axis=(1, 2)))
        parameters = np.flatnonzero(present.any(axis=(0, 1)))
        if not scenarios.size:
            return [], ""
        axes_per_panel = int(present.sum(axis=1).max()) if per_estimator else 1
        some_parameters = _even_spread(parameters, self.max_panels // axes_per_panel)
        per_scenario = int(present[:, :, some_parameters].any(axis=1).sum(axis=1).max())
        some_scenarios = _even_spread(scenarios, self.max_panels // (axes_per_panel * per_scenario))
        levels = factor_labels(self.data)
        differing = [name for name, texts in levels.items() if len(set(texts)) > 1]
        is_repeated = pd.DataFrame(levels).duplicated(keep=False).to_numpy()
        found = [
            FitPanel(self._describe_scenario(levels, differing, s, is_repeated[s]), parameter, samples)
            for s in some_scenarios
            for parameter, samples in self._samples_by_parameter(s, some_parameters, present[s])
        ]
        remarks = [self._describe_scenario(levels, [name for name in levels if name not in differing], 0)]
        for shown, whole, noun in (
            (some_scenarios, scenarios, "scenarios"),
            (some_parameters, parameters, "parameters"),
        ):
            if len(shown) < len(whole):
                remarks.append(f"{len(shown)} of {len(whole):,} {noun}")
        title = ": ".join(filter(None, [self.data.attrs.get("name"), subject]))
        return found, f"{title} ({'; '.join(filter(None, remarks))})" if any(remarks) else title

    def _has_values(self, values: Callable[[FitSample], Array]) -> Array:
        """Return whether any fit has a value, as an array (scenario, estimator, parameter)."""
        blocking, sizes = SlabLayout(self.data), self.data.sizes
        present = np.zeros((sizes["scenario"], sizes["estimator"], sizes["parameter"]), dtype=bool)
        for scenarios, estimators in product(blocking.scenarios(), blocking.estimators()):
            block = FitSlab(self.data, scenarios, estimators)
            for parameters in blocking.parameters():
                in_block = present[scenarios, estimators, parameters]
                found = values(block.sample(parameters, self.level, self.unconverged))
                in_block[...] = ~np.isnan(found).all(axis=-1).reshape(in_block.shape)
        if SELECTED_POINTS in self.data:
            present &= self.data[SELECTED_POINTS].transpose("scenario", "parameter").values[:, np.newaxis]
        return present

    def _samples_by_parameter(
        self, scenario: int, parameters: list[int], present: Array
    ) -> Iterator[tuple[str, dict[str, FitSample]]]:
        for p in parameters:
            samples = {
                name: FitSlab(self.data, slice(scenario, scenario + 1), slice(e, e + 1)).sample(
                    slice(p, p + 1), self.level, self.unconverged
                )
                for e, name in enumerate(self._estimator_titles())
                if present[e, p]
            }
            if samples:
                yield self._describe_parameter(scenario, p), samples

    def _describe_parameter(self, scenario: int, p: int) -> str:
        """Return a parameter's name, with its point if it is on a curve whose grid differs by scenario."""
        parameter = self.data["parameter"].values[p]
        for name in curve_names(self.data):
            if self.data[name].ndim == 2 and not np.isnan(at := curve_values(self.data, name)[scenario, p]):
                return f"{vector_of(parameter)}[{name}={show(at)}]"
        return self.names.value("parameter", parameter)

    def _describe_scenario(
        self, levels: dict[str, Array], factors: list[str], scenario: int, with_id: bool = False
    ) -> str:
        def text(name: str) -> str:
            value = self.data[name].values[scenario] if levels[name][scenario] != "null" else "null"
            return self.names.with_column_name(name, self.names.value(name, value))

        own_id = f"scenario {self.data['scenario'].values[scenario]}" if with_id else ""
        return ", ".join(filter(None, [*map(text, factors), own_id]))


def _even_spread(indices: Array, max_count: int) -> list[int]:
    chosen = np.linspace(0, indices.size - 1, min(max(max_count, 1), indices.size)).round().astype(int)
    return list(indices[chosen].tolist())


def grid_by_kind(count: int, kinds: int) -> tuple[ShownFigure, list[Axes]]:
    """Return a figure and ``count`` panels, with each of a few ``kinds``, such as parameters, in a column."""
    return new_panel_grid(count, kinds * max(4 // kinds, 1) if 1 < kinds <= 6 else None)


def without_nan(values: Array) -> Array:
    return values[~np.isnan(values)]


def ranks_to_draw(size: int) -> Array:
    """Return the ranks to draw of ``size`` sorted values: an even spread, and the 50 in each tail."""
    tail = np.arange(min(size, 50))
    spread = np.linspace(0, size - 1, min(size, _MAX_SPREAD_POINTS)).astype(int)
    return np.unique(np.concatenate([tail, size - 1 - tail, spread]))
