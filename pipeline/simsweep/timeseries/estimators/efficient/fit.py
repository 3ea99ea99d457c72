"""ecf_efficient: an estimate, its intervals and a test of fit, from a simulator and bounds alone."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from simsweep.core.arrays import Array
from simsweep.core.errors import listing
from simsweep.core.result import BuiltInResult, Result
from simsweep.timeseries.estimators.efficient import inference
from simsweep.timeseries.estimators.efficient.intervals import adjusted_intervals, normal_intervals
from simsweep.timeseries.estimators.efficient.options import EfficientOptions
from simsweep.timeseries.estimators.efficient.scoring import StageSolution
from simsweep.timeseries.estimators.efficient.search import MultistageSearch
from simsweep.timeseries.estimators.series_checks import checked_series
from simsweep.timeseries.models.family import Family
from simsweep.timeseries.numerics.box import Box, Theta

#: The p-value below which a model counts as not fitting.
_MISFIT_P_VALUE = 0.01


@dataclass(frozen=True)
class FitDiagnostics:
    """The outcome of the test of fit and of the check that the data identify the parameters."""

    p_value: float
    #: The data's distance at the estimate, divided by the median distance of the model's own series.
    excess: float
    #: The names of the parameters that the data do not identify.
    unidentified: list[str]
    #: The group of the feature that the model misses most.
    worst: str

    @property
    def misfit(self) -> bool:
        return self.p_value < _MISFIT_P_VALUE

    @property
    def widening(self) -> float:
        """The factor on the standard errors: √excess if the model does not fit, and else 1."""
        return self.excess**0.5 if self.misfit else 1.0


def fit(data: ArrayLike, rng: np.random.Generator, family: Family, options: EfficientOptions) -> Result:
    """Solve D'W (s - m(θ)) = 0 for θ.

    s holds the data's features. m is their mean over series simulated at θ, D its slopes, and W the inverse
    of their covariance matrix.
    """
    x = checked_series(data, family, options)
    search = MultistageSearch(
        x, family, _parameter_box(x, family, options.fixed), options.simulated_series, rng
    )
    # A built-in model's start is a formula of the model, so only a user's own guess is taken.
    solution = search.run([family.start(x)] if family.start and family.kind == "other" else [])
    box, findings = search.box, _diagnose(search, solution, family)
    names = [family.parameters[i] for i in box.free]
    point = np.clip(solution.point, box.lower, box.upper)

    errors, limits = {}, {}
    if options.std_errors:
        covariance = findings.widening**2 * inference.covariance(solution, box.upper - box.lower)
        errors = dict(zip(names, np.sqrt(np.diag(covariance)).tolist(), strict=True))
        if findings.misfit:  # the model's own series then say little about how the errors change
            ends = normal_intervals(point, covariance, box, options.level)
        else:
            ends = adjusted_intervals(solution, covariance, search.small_sample, box, options.level)
        limits = {name: (lower, upper) for name, (lower, upper) in zip(names, ends.tolist(), strict=True)}
    near_bound = np.minimum(point - box.lower, box.upper - point) <= 1e-3 * solution.slopes.widths
    return BuiltInResult(
        dict(zip(names, point.tolist(), strict=True)),
        errors,
        interval=limits,
        level=options.level if limits else None,
        p_value={"fit": findings.p_value},
        converged=solution.converged,
        on_bound=[name for name, held in zip(names, near_bound | solution.at_edge, strict=True) if held],
        message=_message(solution, findings, options),
        fitted=findings,
    )


def diagnose_fit(
    x: Array, family: Family, theta: Theta, fixed: dict[str, float], rng: np.random.Generator
) -> FitDiagnostics:
    """Test a model that another method has fitted at ``theta``. The search starts there."""
    search = MultistageSearch(
        x, family, _parameter_box(x, family, fixed), EfficientOptions().simulated_series, rng
    )
    return _diagnose(search, search.run([theta], trust_guesses=True), family)


def _parameter_box(x: Array, family: Family, fixed: dict[str, float]) -> Box:
    axes = zip(family.parameters, family.axes(x), strict=True)
    return Box([axis.fixed_at(fixed[name]) if name in fixed else axis for name, axis in axes])


def _diagnose(search: MultistageSearch, solution: StageSolution, family: Family) -> FitDiagnostics:
    box, simulated = search.box, inference.simulated_distances(solution)
    unidentified = inference.unidentified(solution, box.upper - box.lower)
    gaps = inference.standardised_differences(search.target.observed, solution.simulated, search.target.n)
    return FitDiagnostics(
        p_value=inference.p_value(solution.distance, simulated),
        excess=solution.distance / max(float(np.median(simulated)), 1.0),
        unidentified=[family.parameters[i] for i, weak in zip(box.free, unidentified, strict=True) if weak],
        worst=search.features.table[int(np.abs(gaps).argmax())].group,
    )


def _message(solution: StageSolution, findings: FitDiagnostics, options: EfficientOptions) -> str:
    notes = []
    if not solution.converged:
        notes.append("the search did not settle")
    if findings.misfit:
        notes.append("the model does not fit, or the search missed the parameters at which it does")
        if options.std_errors:
            notes.append("the standard errors were widened for that")
    if findings.unidentified:
        notes.append(f"the data do not identify {listing(findings.unidentified)}")
    return "; ".join(notes)
