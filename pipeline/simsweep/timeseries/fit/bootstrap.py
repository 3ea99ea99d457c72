"""The parametric bootstrap: a study with the fitted model as its one scenario."""

import sys
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.errors import IncompleteError, InputError
from simsweep.core.result import Status
from simsweep.execute.batches import BatchSupply, FitCosts
from simsweep.execute.clusters.config import ClusterConfig, choose_cluster
from simsweep.execute.engine import Engine
from simsweep.fitting.program import program_of
from simsweep.plan.pieces import pending_fits
from simsweep.plan.plan import make_plan
from simsweep.store.manifest import Manifest
from simsweep.store.statuses import Statuses
from simsweep.study.checked import CheckedStudy
from simsweep.study.spec import resolve
from simsweep.timeseries.fit.calling import SeriesMethod
from simsweep.timeseries.fit.outcome import Fit


def with_bootstrap(
    result: Fit,
    given_model: object,
    fit_method: SeriesMethod,
    values: dict[str, float],
    study: dict[str, int],
    workers: int | None,
    cluster: Any,
) -> Fit:
    """Return the fit with basic bootstrap intervals, whose reflected quantiles remove the estimate's bias.

    ``given_model`` is the model as given, and ``study`` has the seed and the number of replications.
    """
    spec = {
        **study,
        "name": "bootstrap",
        **_scenario_and_estimator(given_model, fit_method, {"n": result.n, **values}),
    }
    draws = _bootstrap_estimates(resolve(spec), choose_cluster(cluster or {}, workers))
    worked, tried = len(next(iter(draws.values()), [])), study["replications"]
    if worked < max(tried / 2, 2):
        raise IncompleteError(f"Only {worked} of {tried} bootstrap fits worked: too few to trust.")
    errors, intervals = {}, {}
    for name, value in result.estimate.items():
        high, low = np.nanquantile(draws[name], [(1 + result.level) / 2, (1 - result.level) / 2]).tolist()
        errors[name] = float(np.nanstd(draws[name], ddof=1))
        intervals[name] = 2 * value - high, 2 * value - low
    note = f"Standard errors and intervals are from a parametric bootstrap ({worked} of {tried} fits worked)."
    return replace(result, std_error=errors, interval=intervals, notes=[*result.notes, note])


def _scenario_and_estimator(
    given_model: object, fit_method: SeriesMethod, values: dict[str, float]
) -> dict[str, object]:
    """Return the part of the spec that has its one scenario and one estimator."""
    model, estimator = fit_method.model, {"method": fit_method.method, **fit_method.options}
    if model is None:
        raise InputError("A parametric bootstrap simulates from the fitted model. Name it with --model.")
    if fit_method.built_in_name:
        estimator["std_errors"] = False
    if fit_method.family and not isinstance(estimator.get("mean", ""), str):
        estimator["mean"] = 0  # the simulated series have mean zero
    factors = {k: v for k, v in values.items() if fit_method.family or model.signature.accepts(k)}
    return {"scenarios": [{"model": given_model, "cases": [factors]}], "estimators": {"fit": estimator}}


def _bootstrap_estimates(study: CheckedStudy, cluster: ClusterConfig) -> dict[str, Array]:
    """Run the study, and return each parameter's estimates from the fits that worked, in order."""
    plan, costs = make_plan(study, Manifest(study.name), Statuses.empty()), FitCosts(1)
    costs.fits_left = plan.pending_counts.fits.sum(axis=1)
    columns: dict[str, Array] = defaultdict(lambda: np.full(study.replications, np.nan))
    worked = np.zeros(study.replications, dtype=bool)
    engine = Engine(program_of(study), cluster, study.name, "", lambda text: print(text, file=sys.stderr))
    with engine:
        for outcome in filter(None, engine.outcomes(BatchSupply(pending_fits(plan), costs))):
            if outcome.malformed:
                raise InputError("\n".join(outcome.malformed.values()))
            for fits in outcome.fits:
                worked[fits.replication] = fits.values["status"] == Status.OK
                estimates = fits.values.get("estimate", np.empty(0))
                for name, values in zip(fits.parameters, estimates.T, strict=False):
                    columns[name][fits.replication] = values
    return {name: values[worked] for name, values in columns.items()}
