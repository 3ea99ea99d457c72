"""Apply measures to fits, one slab at a time."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from simsweep.analysis.measures.choice import Measures, choose_measures, scores_of
from simsweep.analysis.measures.formulas import Measure, fit_failure_rate
from simsweep.analysis.measures.pooling import VectorPooler, trapezoid_weights
from simsweep.analysis.measures.sample import FitSample
from simsweep.analysis.measures.settings import MeasureSettings
from simsweep.analysis.measures.values import MeasureValues
from simsweep.analysis.reading.given_values import with_given_values
from simsweep.analysis.reading.selection import (
    SELECTED_POINTS,
    Where,
    curve_values,
    estimator_groups,
    estimator_named,
    select,
    vectors_of,
)
from simsweep.analysis.reading.slabs import FitSlab, SlabLayout
from simsweep.analysis.summary.census import FitCensus
from simsweep.analysis.summary.null_scenarios import null_scenarios
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, require_known
from simsweep.core.measure_kinds import difference_of
from simsweep.core.result import Status

_NO_PARAMETERS = slice(0, 0)


class PlacedValues(NamedTuple):
    """One measure's values, as (scenario × estimator, parameter), with their position in the summary."""

    estimators: slice
    parameters: slice
    measure: int
    values: MeasureValues


class Evaluation:
    """The work behind one summary: the selected fits, the measures, and the fits that they compare with.

    ``everything`` is the results before ``where`` selects from them. The reference estimator and the null
    scenarios come from there, so they need not be selected.
    """

    def __init__(
        self, everything: xr.Dataset, measures: Measures, where: Where | None, settings: MeasureSettings
    ) -> None:
        everything = with_given_values(everything)
        self.measures = choose_measures(measures, everything, settings)
        names = {measure.name for measure in self.measures.values() if measure.kind.source != "score"}
        self.settings = replace(settings, pool=settings.pool or "integrated_mse" in names)
        data = select(everything, where)
        if not (data.sizes["scenario"] and data.sizes["estimator"]):
            raise InputError("There are no fits to show in this selection. Widen it, or run the study first.")
        elements = data["parameter"].values
        #: The position of each of the data's parameters among the summary's, and the summary's parameters.
        #: The two lists of parameters differ where vectors are pooled.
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
            if any(m.name in (name, difference_of(name)) for m in self._measures_from("score"))
        ]
        #: Whether a last parameter, without a name, holds the measures of whole fits, such as scores.
        self.has_fit_row = bool(
            self.scores or not self.parameters or (scores_of(data) and self._measures_from("fit"))
        )
        if self.has_fit_row:
            self.parameters.append("")
        self.census = FitCensus(data, self.measures.values(), self.scores)
        shape = data.sizes["scenario"], data.sizes["estimator"], len(self.parameters), len(self.measures)
        #: Whether each pooled figure leaves out elements that the vector has, since they have no figure.
        self.leaves_out_elements = np.zeros(shape if self.settings.pool else (0,) * 4, dtype=bool)
        self.slab_layout = SlabLayout(data)
        self._null = _null_values(settings, everything, data)
        reference = settings.reference or _first_estimator(data)
        self.reference = estimator_named(reference, everything, "reference estimator")
        #: The estimator that would be the reference if the selection had not left it out.
        self.usual_reference = self.reference if settings.reference else _first_estimator(everything)
        self.is_paired = any(measure.paired for measure in self.measures.values())
        if self.is_paired:
            self._reference_fits = _with_selection_of(everything, data, "scenario", "parameter").sel(
                estimator=[self.reference]
            )
        self.null_scenarios: Array | None = None
        if settings.null_scenario and any(map(_needs_null_scenario, self.measures.values())):
            self.null_scenarios = null_scenarios(everything, data, settings.null_scenario)
            self._null_fits = _with_selection_of(everything, data, "estimator", "parameter")

    def _measures_from(self, source: str) -> list[Measure]:
        return [measure for measure in self.measures.values() if measure.source == source]

    def by_parameter(self, combine: np.ufunc, by_element: Array, blank: float) -> Array:
        """Reduce the last axis from the data's parameters to the summary's, with ``combine``.

        The unnamed parameter of whole fits gets ``blank``.
        """
        found = np.full((*by_element.shape[:-1], len(self.parameters)), blank, dtype=by_element.dtype)
        if self.settings.pool and self.places.size:
            by_element = combine.reduceat(
                by_element, np.flatnonzero(np.diff(self.places, prepend=-1)), axis=-1
            )
        found[..., : by_element.shape[-1]] = by_element
        return found

    def any_element(self, by_element: Array | np.bool_) -> Array:
        """Return, for each of the summary's parameters, whether the flag holds for any of its elements."""
        return self.by_parameter(np.logical_or, np.asarray(by_element), False)

    def compute(self, scenarios: slice) -> Iterator[PlacedValues]:
        """Yield the values for one slice of ``slab_layout.scenarios()``, and add its fits to the census."""
        for estimators in self.slab_layout.estimators():
            slab = FitSlab(self.data, scenarios, estimators)
            count = estimators.stop - estimators.start
            reference = null = None
            if self.is_paired:
                reference = FitSlab(self._reference_fits, scenarios, np.zeros(count, dtype=int))
            if self.null_scenarios is not None:
                null = FitSlab(self._null_fits, np.maximum(self.null_scenarios[scenarios], 0), estimators)
                null.status[slab.by_row(self.null_scenarios[scenarios] < 0)] = Status.PENDING
            for parameters, m, values in self._whole_fit_values(slab, reference):
                yield PlacedValues(estimators, parameters, m, values)
            for parameters, m, values in self._parameter_values(slab, reference, null):
                yield PlacedValues(estimators, parameters, m, values)

    def _sample(self, slab: FitSlab, parameters: slice) -> FitSample:
        return slab.sample(parameters, self.settings.level, self.settings.unconverged, self._null[parameters])

    def _whole_fit_values(
        self, slab: FitSlab, reference: FitSlab | None
    ) -> Iterator[tuple[slice, int, MeasureValues]]:
        def whole_fits(slab: FitSlab) -> FitSample:
            return replace(
                self._sample(slab, _NO_PARAMETERS), scenario_truth=np.zeros((len(slab.status), 1, 1))
            )

        sample = whole_fits(slab)
        self.census.add_fits(slab, sample)
        last = slice(len(self.parameters) - 1, len(self.parameters))
        for m, measure in enumerate(self.measures.values()):
            if self.has_fit_row and measure.source in ("score", "fit"):
                if measure.name == "failure_rate":
                    measure = replace(measure, formula=fit_failure_rate)
                others = [whole_fits(reference)] if reference and measure.paired else []
                yield last, m, measure.compute(sample, *others)

    def _parameter_values(
        self, slab: FitSlab, reference: FitSlab | None, null: FitSlab | None
    ) -> Iterator[tuple[slice, int, MeasureValues]]:
        measures = {
            m: measure for m, measure in enumerate(self.measures.values()) if measure.source != "score"
        }
        integrals = [m for m, measure in measures.items() if measure.name == "integrated_mse"]
        pools = (
            {m: VectorPooler(self.places, m not in integrals) for m in measures} if self.settings.pool else {}
        )
        selected = np.ones((len(slab.status), self.places.size), dtype=bool)
        if SELECTED_POINTS in self.data:
            selected = slab.by_row(
                self.data[SELECTED_POINTS].transpose("scenario", "parameter").values[slab.scenarios]
            )
        spacing = self._trapezoid_weights(slab, selected) if integrals else selected
        for parameters in self.slab_layout.parameters():
            sample = self._sample(slab, parameters)
            self.census.add_values(slab, parameters, sample)
            of_reference, of_null = (other and self._sample(other, parameters) for other in (reference, null))
            for m, measure in measures.items():
                other = of_reference if measure.paired else of_null if _needs_null_scenario(measure) else None
                values = measure.compute(sample, other) if other else measure.compute(sample)
                if not pools:
                    yield parameters, m, values
                    continue
                weights = (spacing if m in integrals else selected)[:, parameters].astype(float)
                if measure.source == "fit":
                    weights *= self.census.expected(slab, parameters)
                left_out = self._elements_left_out(slab, parameters, measure, sample, values)
                s, e, p = np.nonzero(slab.by_scenario_and_estimator(left_out & selected[:, parameters]))
                self.leaves_out_elements[slab.scenarios, slab.estimators][
                    s, e, self.places[parameters][p], m
                ] = True
                for vectors, pooled in pools[m].add(parameters, values, weights):
                    yield vectors, m, pooled

    def _elements_left_out(
        self, slab: FitSlab, parameters: slice, measure: Measure, sample: FitSample, values: MeasureValues
    ) -> Array:
        """(row, parameter): whether pooling passes over an element that has a truth, or was returned."""
        if measure.name == "failure_rate":
            never_given = ~self.census.expected(slab, parameters) & ~np.isnan(sample.truth).all(axis=2)
            return np.asarray(never_given | self.census.may_be_unnamed_nan(slab, parameters))
        lacking = np.isnan(values.value)
        if lacking.any():
            lacking &= self.census.expected(slab, parameters) | ~np.isnan(sample.truth).all(axis=2)
        return np.asarray(lacking)

    def _trapezoid_weights(self, slab: FitSlab, selected: Array) -> Array:
        """(row, parameter): the trapezoid rule's weights, over the points that have estimate and truth."""
        errors = (self._sample(slab, parameters).error for parameters in self.slab_layout.parameters())
        known = selected & np.concatenate([~np.isnan(error).all(axis=2) for error in errors], axis=1)
        weights = np.zeros(selected.shape)
        for vector, name in self.data.attrs["curves"].items():
            if vector in self.parameters:
                own = self.places == self.parameters.index(vector)
                at = slab.by_row(curve_values(self.data, name)[slab.scenarios][:, own])
                weights[:, own] = trapezoid_weights(np.where(known[:, own], at, np.nan))
        return weights


def _pooled_names(parameters: Array) -> Array:
    """Return each parameter's vector: beta, or beta[*] if a scalar, such as a joint test, is called beta."""
    vectors, names = vectors_of(parameters), set(parameters.tolist())
    for p, (name, vector) in enumerate(zip(parameters, vectors, strict=True)):
        if vector != name and vector in names:
            vectors[p] = f"{vector}[*]"
    return vectors


def _needs_null_scenario(measure: Measure) -> bool:
    return measure.name == "size_adjusted_power" and measure.alpha is not None


def _with_selection_of(everything: xr.Dataset, data: xr.Dataset, *dimensions: str) -> xr.Dataset:
    """Return ``everything``, cut down to the entries of ``data`` along these dimensions."""
    differing = [name for name in dimensions if not everything.get_index(name).equals(data.get_index(name))]
    return everything.sel({name: data[name].values for name in differing})


def _first_estimator(data: xr.Dataset) -> str:
    """Return the estimator that comes first in the latest spec.

    The store has its own order, and keeps the estimators that have left the spec.
    """
    order = {name: place for place, name in enumerate(data.attrs.get("spec", {}).get("estimators", ()))}
    places = [order.get(group, len(order)) for group in estimator_groups(data)]
    return str(data["estimator"].values[np.argmin(places)])


def _null_values(settings: MeasureSettings, everything: xr.Dataset, data: xr.Dataset) -> Array:
    """(parameter, 1): the value that `power` tests. A vector's name stands for all its elements."""
    parameters, null = data["parameter"].values, settings.null
    if not isinstance(null, dict):
        return np.full((parameters.size, 1), null or 0.0)
    known = everything["parameter"].values
    for name in null:
        require_known(name, dict.fromkeys([*vectors_of(known), *known]), "parameter of the null value")
    pairs = zip(parameters, vectors_of(parameters), strict=True)
    return np.array([null.get(name, null.get(vector, 0.0)) for name, vector in pairs]).reshape(-1, 1)
