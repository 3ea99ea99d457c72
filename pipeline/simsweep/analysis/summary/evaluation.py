"""Apply measures to fits, one block at a time."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from simsweep.analysis.measures.choice import Measures, choose, scores_of
from simsweep.analysis.measures.formulas import Measure, fit_failure_rate
from simsweep.analysis.measures.pooling import Pool, trapezoid_weights
from simsweep.analysis.measures.sample import Sample
from simsweep.analysis.measures.settings import Settings
from simsweep.analysis.measures.values import Figures
from simsweep.analysis.results.blocks import Block, Blocking
from simsweep.analysis.results.selection import (
    CHOSEN,
    Where,
    curve_values,
    estimator_groups,
    select,
    vectors_of,
)
from simsweep.analysis.summary.census import Census
from simsweep.analysis.summary.null_scenarios import null_scenarios
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, require_known
from simsweep.core.measure_kinds import difference_of

_NO_PARAMETERS = slice(0, 0)


class Piece(NamedTuple):
    """Figures by (scenario and estimator, parameter), and their place in the summary."""

    estimators: slice
    parameters: slice
    measure: int
    figures: Figures


class Evaluation:
    def __init__(
        self, everything: xr.Dataset, measures: Measures, where: Where | None, settings: Settings
    ) -> None:
        self.measures = choose(measures, everything, settings)
        names = {measure.name for measure in self.measures.values() if measure.kind.source != "score"}
        self.settings = replace(settings, pool=settings.pool or "integrated_mse" in names)
        data = select(everything, where)
        if not (data.sizes["scenario"] and data.sizes["estimator"]):
            raise InputError("There are no fits to show in this selection. Widen it, or run the study first.")
        elements = data["parameter"].values
        #: For each of the data's parameters, its place among the summary's.
        self.places, self.parameters = np.arange(elements.size), elements.tolist()
        if self.settings.pool:
            codes, vectors = pd.factorize(_pooled_names(elements))
            if (np.diff(codes) < 0).any():
                data = data.isel(parameter=np.argsort(codes, kind="stable"))
            self.places, self.parameters = np.sort(codes), vectors.tolist()
        self.data = data
        self.scores = [
            name
            for name in scores_of(data)
            if any(m.name in (name, difference_of(name)) for m in self._of("score"))
        ]
        #: Whether a last parameter, without a name, holds what belongs to the whole fit.
        self.has_fit_row = bool(self.scores or not self.parameters or (scores_of(data) and self._of("fit")))
        if self.has_fit_row:
            self.parameters.append("")
        with_intervals = any(measure.kind.of_intervals for measure in self.measures.values())
        beyond_estimates = with_intervals or self._of("p_value") or names & {"model_se", "model_se_error"}
        self.census = Census(data, with_intervals, with_remarks=bool(beyond_estimates))
        self.blocking = Blocking(data)
        self._null = _null_values(settings, everything, data)
        self.reference = settings.reference or _first_estimator(data)
        require_known(self.reference, everything["estimator"].values, "reference estimator")
        self.is_paired = any(measure.paired for measure in self.measures.values())
        if self.is_paired:
            self._reference_fits = _like(everything, data, "scenario", "parameter").sel(
                estimator=[self.reference]
            )
        self.null_scenarios: Array | None = None
        if settings.null_scenario and any(map(_needs_null, self.measures.values())):
            self.null_scenarios = null_scenarios(everything, data, settings.null_scenario)
            self._null_fits = _like(everything, data, "estimator", "parameter")

    def _of(self, source: str) -> list[Measure]:
        return [measure for measure in self.measures.values() if measure.source == source]

    def by_parameter(self, combine: np.ufunc, by_element: Array, blank: float) -> Array:
        """From the data's parameters to the summary's, along the last axis. The fit's row is ``blank``."""
        found = np.full((*by_element.shape[:-1], len(self.parameters)), blank, dtype=by_element.dtype)
        if self.settings.pool and self.places.size:
            by_element = combine.reduceat(
                by_element, np.flatnonzero(np.diff(self.places, prepend=-1)), axis=-1
            )
        found[..., : by_element.shape[-1]] = by_element
        return found

    def any_element(self, by_element: Array | np.bool_) -> Array:
        return self.by_parameter(np.logical_or, np.asarray(by_element), False)

    def pieces(self, scenarios: slice) -> Iterator[Piece]:
        """All the figures of one of the blocking's groups of scenarios."""
        for estimators in self.blocking.estimators():
            block = Block(self.data, scenarios, estimators)
            count = estimators.stop - estimators.start
            reference = null = None
            if self.is_paired:
                reference = Block(self._reference_fits, scenarios, np.zeros(count, dtype=int))
            if self.null_scenarios is not None:
                null = Block(self._null_fits, np.maximum(self.null_scenarios[scenarios], 0), estimators)
                null.status[block.by_row(self.null_scenarios[scenarios] < 0)] = 0
            for parameters, m, figures in self._of_whole_fits(block, reference):
                yield Piece(estimators, parameters, m, figures)
            for parameters, m, figures in self._of_parameters(block, reference, null):
                yield Piece(estimators, parameters, m, figures)

    def _sample(self, block: Block, parameters: slice) -> Sample:
        return block.sample(
            parameters, self.settings.level, self.settings.unconverged, self._null[parameters]
        )

    def _of_whole_fits(self, block: Block, reference: Block | None) -> Iterator[tuple[slice, int, Figures]]:
        def whole(block: Block) -> Sample:
            return replace(
                self._sample(block, _NO_PARAMETERS), scenario_truth=np.zeros((len(block.status), 1, 1))
            )

        sample = whole(block)
        self.census.add_fits(block, sample, self.scores)
        last = slice(len(self.parameters) - 1, len(self.parameters))
        for m, measure in enumerate(self.measures.values()):
            if self.has_fit_row and measure.source in ("score", "fit"):
                if measure.name == "failure_rate":
                    measure = replace(measure, formula=fit_failure_rate)
                others = [whole(reference)] if reference and measure.paired else []
                yield last, m, measure.figures(sample, *others)

    def _of_parameters(
        self, block: Block, reference: Block | None, null: Block | None
    ) -> Iterator[tuple[slice, int, Figures]]:
        measures = {
            m: measure for m, measure in enumerate(self.measures.values()) if measure.source != "score"
        }
        integrals = [m for m, measure in measures.items() if measure.name == "integrated_mse"]
        pools = {m: Pool(self.places, m not in integrals) for m in measures} if self.settings.pool else {}
        chosen = np.ones((len(block.status), self.places.size), dtype=bool)
        if CHOSEN in self.data:
            chosen = block.by_row(
                self.data[CHOSEN].transpose("scenario", "parameter").values[block.scenarios]
            )
        spacing = self._spacing(block, chosen) if integrals else chosen
        for parameters in self.blocking.parameters():
            sample = self._sample(block, parameters)
            self.census.add_values(block, parameters, sample)
            of_reference, of_null = (other and self._sample(other, parameters) for other in (reference, null))
            for m, measure in measures.items():
                other = of_reference if measure.paired else of_null if _needs_null(measure) else None
                figures = measure.figures(sample, other) if other else measure.figures(sample)
                if not pools:
                    yield parameters, m, figures
                    continue
                weights = (spacing if m in integrals else chosen)[:, parameters].astype(float)
                if measure.source == "fit":
                    weights *= self.census.expected(block, parameters)
                for vectors, pooled in pools[m].add(parameters, figures, weights):
                    yield vectors, m, pooled

    def _spacing(self, block: Block, chosen: Array) -> Array:
        """(row, parameter): the trapezoid rule's weights, over each curve's points that have an error."""
        errors = (self._sample(block, parameters).error for parameters in self.blocking.parameters())
        known = chosen & np.concatenate([~np.isnan(error).all(axis=2) for error in errors], axis=1)
        weights = np.zeros(chosen.shape)
        for vector, name in self.data.attrs["curves"].items():
            if vector in self.parameters:
                own = self.places == self.parameters.index(vector)
                at = block.by_row(curve_values(self.data, name)[block.scenarios][:, own])
                weights[:, own] = trapezoid_weights(np.where(known[:, own], at, np.nan))
        return weights


def _pooled_names(parameters: Array) -> Array:
    """Each parameter's vector: beta, or beta[*] beside a number called beta, such as a joint test."""
    vectors, names = vectors_of(parameters), set(parameters.tolist())
    for p, (name, vector) in enumerate(zip(parameters, vectors, strict=True)):
        if vector != name and vector in names:
            vectors[p] = f"{vector}[*]"
    return vectors


def _needs_null(measure: Measure) -> bool:
    return measure.name == "size_adjusted_power" and measure.alpha is not None


def _like(everything: xr.Dataset, data: xr.Dataset, *dimensions: str) -> xr.Dataset:
    """``everything``, with the selection of ``data`` along these dimensions."""
    differing = [name for name in dimensions if not everything.get_index(name).equals(data.get_index(name))]
    return everything.sel({name: data[name].values for name in differing})


def _first_estimator(data: xr.Dataset) -> str:
    """In the latest spec. The store keeps those that have left it, and its own order."""
    order = {name: place for place, name in enumerate(data.attrs.get("spec", {}).get("estimators", ()))}
    places = [order.get(group, len(order)) for group in estimator_groups(data)]
    return str(data["estimator"].values[np.argmin(places)])


def _null_values(settings: Settings, everything: xr.Dataset, data: xr.Dataset) -> Array:
    """(parameter, 1): the value that `power` tests. A vector's name stands for all its elements."""
    parameters, null = data["parameter"].values, settings.null
    if not isinstance(null, dict):
        return np.full((parameters.size, 1), null or 0.0)
    known = everything["parameter"].values
    for name in null:
        require_known(name, dict.fromkeys([*vectors_of(known), *known]), "parameter of the null value")
    pairs = zip(parameters, vectors_of(parameters), strict=True)
    return np.array([null.get(name, null.get(vector, 0.0)) for name, vector in pairs]).reshape(-1, 1)
