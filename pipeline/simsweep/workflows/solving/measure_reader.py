"""Compute the target measure of `solve`, such as power, at the values of the factor that its searches try."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from simsweep.analysis.measures.formulas import measure_named
from simsweep.analysis.measures.settings import MeasureSettings
from simsweep.analysis.reading.given_values import with_given_values
from simsweep.analysis.reading.selection import fits_of
from simsweep.analysis.summary.dataset import summary_of
from simsweep.analysis.tables.warning_notes import warnings_of_summary
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, listing, require_known, suggest
from simsweep.core.measure_options import MeasureOptions
from simsweep.core.result import Status
from simsweep.core.values import show
from simsweep.study.levels import Level
from simsweep.study.scenarios import Scenario
from simsweep.workflows.solving.free_factor import FreeFactor
from simsweep.workflows.solving.question import FactorSearch
from simsweep.workflows.solving.rounds import FitsNeeded
from simsweep.workflows.solving.search.goal import CurvePoint, make_point


class PointRequest(NamedTuple):
    """A search's request for its measure at one value of the factor, from this many replications."""

    search: FactorSearch
    factor_value: float
    replications: int


class MeasureReader:
    """Lists the fits that the measure needs at a value of the factor, and computes the measure from them."""

    def __init__(
        self, free: FreeFactor, measure: str, parameter: str | None, options: MeasureOptions
    ) -> None:
        self._free, self.measure, self._parameter = free, measure, parameter
        self.kind = measure_named(measure, [score.name for score in free.study.scores]).kind
        table = free.study.record.get("table") or {}
        self.settings = settings = MeasureSettings.of(options, table)
        if settings.alpha and len(settings.alpha) > 1 and self.kind.source == "p_value":
            raise InputError(
                f"`solve` takes one alpha, not {listing(settings.alpha)}. Choose it with --alpha."
            )
        names = [estimator.name for estimator in free.study.estimators]
        require_known(reference := settings.reference or names[0], names, "reference estimator")
        #: The index of the estimator that the measure compares others with, or None if it compares none.
        self._reference = names.index(reference) if self.kind.paired else None
        self._options: MeasureOptions = {**options, "reference": reference}
        self._null_levels = self._read_null_levels() if measure == "size_adjusted_power" else {}

    def _read_null_levels(self) -> dict[str, Level]:
        """Return the factors' levels that make a scenario the null scenario of size-adjusted power."""
        if not self.settings.null_scenario:
            raise InputError(
                "size_adjusted_power needs its null scenario. Name it, as in --null-scenario d=0."
            )
        levels = {}
        for name, wanted in self.settings.null_scenario.items():
            # The user may give a level by its value, or by the name under which tables show it.
            known = {
                show(text): Level(scenario.factors[name], scenario.names.get(name))
                for scenario in self._free.study.scenarios
                if name in scenario.factors
                for text in (scenario.factors[name], scenario.shown[name])
            }
            if not known:
                factors = sorted({key for scenario in self._free.study.scenarios for key in scenario.factors})
                raise InputError(
                    f"The null scenario names '{name}', which is no factor. {suggest(name, factors)}"
                )
            levels[name] = known.get(show(wanted), Level(wanted))
        return levels

    @property
    def has_shared_error(self) -> bool:
        """Whether the Monte Carlo errors at different values of the free factor have a common source.

        They do for size-adjusted power if the null scenario fixes that factor: all share one critical value.
        """
        return self._free.name in self._null_levels

    def is_trivial(self, search: FactorSearch) -> bool:
        """Whether the search would compare an estimator or a scenario with itself."""
        scenario = search.combination.scenario
        is_null = (
            self._null_levels
            and not self.has_shared_error
            and self._null_scenario_of(scenario).id == scenario.id
        )
        return bool(is_null) or search.estimator == self._reference

    def _null_scenario_of(self, scenario: Scenario) -> Scenario:
        return self._free.with_levels(scenario, self._null_levels)

    def fits_needed(self, request: PointRequest) -> Iterator[FitsNeeded]:
        """Yield the fits that a request needs: first its own, then any reference or null scenario."""
        scenario = self._free.scenario_at(request.search.combination.scenario, request.factor_value)
        yield FitsNeeded(scenario, request.search.estimator, request.replications)
        if self._reference is not None:
            yield FitsNeeded(scenario, self._reference, request.replications)
        if self._null_levels:
            yield FitsNeeded(self._null_scenario_of(scenario), request.search.estimator, request.replications)

    def read(
        self, results: xr.Dataset, requests: Sequence[PointRequest], asked: Mapping[tuple[str, int], int]
    ) -> list[CurvePoint]:
        """Return the measure for each request, and set ``parameter`` on each search that has none yet.

        ``asked`` has the number of replications requested so far, by (scenario's id, estimator). Only that
        many are used. A store may hold more, and an answer must not depend on that.
        """
        needs = [need for request in requests for need in self.fits_needed(request)]
        ids = list(dict.fromkeys(need.scenario.id for need in needs))
        names = [estimator.name for estimator in self._free.study.estimators]
        fits = self._asked_fits(results, asked).sel(scenario=ids)
        fits = fits.isel(replication=slice(0, int(fits["planned"].max())))
        summary = summary_of(fits, [self.measure], None, **self._options).isel(measure=0)
        parameters = summary["parameter"].values.tolist()
        measure_values = np.stack(
            [summary[name].values for name in ("value", "mcse", "replications")], axis=-1
        )
        rows = {identity: row for row, identity in enumerate(summary["scenario"].values.tolist())}
        cells = [
            measure_values[rows[next(self.fits_needed(request)).scenario.id], request.search.estimator]
            for request in requests
        ]
        points = []
        for (search, at, replications), cell in zip(requests, cells, strict=True):
            if search.parameter is None:
                search.parameter = self._choose_parameter(parameters, cell, names[search.estimator])
            estimate, std_error, usable = np.nan, np.nan, 0
            if search.parameter in parameters:
                estimate, std_error, usable = cell[parameters.index(search.parameter)].tolist()
            points.append(make_point(at, estimate, std_error, int(usable), replications, search.goal.target))
        return points

    def _asked_fits(self, results: xr.Dataset, asked: Mapping[tuple[str, int], int]) -> xr.Dataset:
        """Return the fits of every scenario that has been asked for. Any others in them are made pending."""
        ids = list(dict.fromkeys(identity for identity, _ in asked))
        names = [estimator.name for estimator in self._free.study.estimators]
        counts = np.array([[asked.get((identity, e), 0) for e in range(len(names))] for identity in ids])
        fits = results.sel(scenario=ids, estimator=names).isel(replication=slice(0, counts.max()))
        is_asked = np.arange(counts.max()) < counts[:, :, None]
        status = fits["status"].copy(data=np.where(is_asked, fits["status"].values, Status.PENDING))
        fits = fits.assign(status=status, planned=fits["planned"].copy(data=counts))
        return with_given_values(fits_of(fits))

    def warnings(
        self, results: xr.Dataset, searches: Sequence[FactorSearch], asked: Mapping[tuple[str, int], int]
    ) -> list[str]:
        """Return the footnotes with which a table of the fits behind the answers would warn."""
        estimators = [self._free.study.estimators[e].name for e in sorted({e for _, e in asked})]
        fits = self._asked_fits(results, asked)
        summary = summary_of(fits, [self.measure], {"estimator": estimators}, **self._options)
        followed = summary.get_index("parameter").isin([search.parameter for search in searches])
        return warnings_of_summary(summary.isel(parameter=followed))

    def _choose_parameter(self, parameters: list[str], cell: Array, estimator: str) -> str | None:
        """Return the parameter whose measure a search follows, or None if no parameter has a value yet.

        ``cell`` has a row for each parameter: the measure, its Monte Carlo error and the usable replications.
        """
        if self._parameter is not None and self.kind.source != "score":
            if self._parameter not in parameters and any(
                name.startswith(f"{self._parameter}[") for name in parameters
            ):
                raise InputError(f"{self._parameter} is a vector. Name one of its elements, or add --pool.")
            require_known(self._parameter, parameters, "parameter")
            return self._parameter
        names = [
            name for name, estimate in zip(parameters, cell[:, 0], strict=True) if not np.isnan(estimate)
        ]
        if "" in names:  # "" stands for a measure of the whole fit, not of one parameter
            return ""
        # A library's test result is read as these two parameters. They are one test, so either will do.
        is_one_test = self.kind.source == "p_value" and set(names) == {"statistic", "estimate"}
        if len(names) > 1 and not is_one_test and self.measure != "seconds":
            raise InputError(
                f"{estimator} has a {self.measure} for each of {listing(names, 6)}. Choose one with"
                " --parameter, or average over a vector with --pool."
            )
        return names[0] if names else None
