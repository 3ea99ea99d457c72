"""Choose the scenarios and parameters that a plot of the fits themselves shows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from simsweep.analysis.measures.sample import Sample
from simsweep.analysis.plots.style import Look, ShownFigure, look, panels
from simsweep.analysis.results.blocks import Block, Blocking
from simsweep.analysis.results.selection import factor_labels
from simsweep.analysis.text.display import Names
from simsweep.analysis.text.estimator_titles import estimator_titles
from simsweep.core.arrays import Array

#: The panels of one plot, where a study has more scenarios or parameters than that.
USUAL_PANELS = 24
_MOST_POINTS = 1000


class FitPanel(NamedTuple):
    scenario: str
    parameter: str
    #: By display name, the estimators that have something to draw: their fits, for this parameter alone.
    samples: dict[str, Sample]


@dataclass(frozen=True)
class Fits:
    data: xr.Dataset
    names: Names
    level: float | None
    unconverged: bool
    most_panels: int = USUAL_PANELS

    def looks(self, found: list[FitPanel], **changes: str) -> dict[str, Look]:
        """For each estimator that these panels draw."""
        drawn = {name for panel in found for name in panel.samples}
        return {name: look(i) | changes for i, name in enumerate(self._estimators()) if name in drawn}

    def _estimators(self) -> list[str]:
        return list(estimator_titles(self.data, self.names).values())

    def panels(
        self, what: str, values: Callable[[Sample], Array], per_estimator: bool = False
    ) -> tuple[list[FitPanel], str]:
        """The panels in which some fit has ``values``, and the plot's title.

        Where there are too many to read, an even spread of them is shown, and the title says so.
        """
        present = self._presence(values)
        scenarios, parameters = (
            np.flatnonzero(present.any(axis=(1, 2))),
            np.flatnonzero(present.any(axis=(0, 1))),
        )
        if not scenarios.size:
            return [], ""
        each = int(present.sum(axis=1).max()) if per_estimator else 1
        some_parameters = _spread(parameters, self.most_panels // each)
        per_scenario = int(present[:, :, some_parameters].any(axis=1).sum(axis=1).max())
        some_scenarios = _spread(scenarios, self.most_panels // (each * per_scenario))
        levels = factor_labels(self.data)
        differing = [name for name, texts in levels.items() if len(set(texts)) > 1]
        found = [
            FitPanel(self._describe(levels, differing, s), parameter, samples)
            for s in some_scenarios
            for parameter, samples in self._samples(s, some_parameters, present[s])
        ]
        remarks = [self._describe(levels, [name for name in levels if name not in differing], 0)]
        for shown, whole, noun in (
            (some_scenarios, scenarios, "scenarios"),
            (some_parameters, parameters, "parameters"),
        ):
            if len(shown) < len(whole):
                remarks.append(f"{len(shown)} of {len(whole):,} {noun}")
        title = ": ".join(filter(None, [self.data.attrs.get("name"), what]))
        return found, f"{title} ({'; '.join(filter(None, remarks))})" if any(remarks) else title

    def _presence(self, values: Callable[[Sample], Array]) -> Array:
        """(scenario, estimator, parameter): whether any fit has a value."""
        blocking, sizes = Blocking(self.data), self.data.sizes
        present = np.zeros((sizes["scenario"], sizes["estimator"], sizes["parameter"]), dtype=bool)
        for scenarios, estimators in product(blocking.scenarios(), blocking.estimators()):
            block = Block(self.data, scenarios, estimators)
            for parameters in blocking.parameters():
                part = present[scenarios, estimators, parameters]
                found = values(block.sample(parameters, self.level, self.unconverged))
                part[...] = ~np.isnan(found).all(axis=-1).reshape(part.shape)
        return present

    def _samples(
        self, scenario: int, parameters: list[int], present: Array
    ) -> Iterator[tuple[str, dict[str, Sample]]]:
        for p in parameters:
            samples = {
                name: Block(self.data, slice(scenario, scenario + 1), slice(e, e + 1)).sample(
                    slice(p, p + 1), self.level, self.unconverged
                )
                for e, name in enumerate(self._estimators())
                if present[e, p]
            }
            if samples:
                yield self.names.value("parameter", self.data["parameter"].values[p]), samples

    def _describe(self, levels: dict[str, Array], factors: list[str], scenario: int) -> str:
        def text(name: str) -> str:
            value = self.data[name].values[scenario] if levels[name][scenario] != "null" else "null"
            return self.names.named(name, self.names.value(name, value))

        return ", ".join(filter(None, map(text, factors)))


def _spread(places: Array, most: int) -> list[int]:
    chosen = np.linspace(0, places.size - 1, min(max(most, 1), places.size)).round().astype(int)
    return list(places[chosen].tolist())


def grid_of(count: int, kinds: int) -> tuple[ShownFigure, list[Axes]]:
    """With one column for each of a few ``kinds``, such as parameters."""
    return panels(count, kinds * max(4 // kinds, 1) if 1 < kinds <= 6 else None)


def known(values: Array) -> Array:
    return values[~np.isnan(values)]


def thinned(size: int) -> Array:
    """Ranks to draw: an even spread, and all of both tails."""
    tail = np.arange(min(size, 50))
    spread = np.linspace(0, size - 1, min(size, _MOST_POINTS)).astype(int)
    return np.unique(np.concatenate([tail, size - 1 - tail, spread]))
