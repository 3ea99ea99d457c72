"""Gather the measures' values into a summary dataset, or select them from a summary that exists."""

from collections.abc import Iterator
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from simsweep.analysis.measures.choice import Measures, named_measures
from simsweep.analysis.measures.formulas import DEFAULT_ALPHA
from simsweep.analysis.measures.sample import DEFAULT_LEVEL
from simsweep.analysis.measures.settings import MeasureSettings, spec_table
from simsweep.analysis.reading.selection import (
    Results,
    Where,
    curve_names,
    dataset_of,
    factor_labels,
    fits_of,
    select,
    spellings,
)
from simsweep.analysis.summary import frame
from simsweep.analysis.summary.evaluation import Evaluation
from simsweep.analysis.summary.footnote_facts import estimators_called, footnote_variables
from simsweep.analysis.summary.frame import DIMENSIONS, kind_of, measures_in
from simsweep.analysis.summary.reported import reported_figures
from simsweep.code.calling_record import CallingForm
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, require_known
from simsweep.core.measure_options import MeasureOptions
from simsweep.core.result import Status
from simsweep.core.values import show
from simsweep.store.zarr_store.reader import factor_names

_CELL_DIMENSIONS = DIMENSIONS[:3]
_INHERITED_ATTRIBUTES = (
    "name",
    "factors",
    "models",
    "estimators",
    "scores",
    "changes",
    "cautions",
    "earlier_code",
    "curves",
    "labelled",
)


def summary_of(
    results: Results, measures: Measures, where: Where | None, **options: Unpack[MeasureOptions]
) -> xr.Dataset:
    """Return a summary of the results. If they are a summary already, select from it."""
    data = dataset_of(results)
    if "measure" not in data.dims:
        return _build_summary(_evaluation(data, measures, where, options))
    settings = MeasureSettings.of(options, {})
    summary = select(data, where).isel(measure=_measure_positions(data, measures, settings.alpha))
    _require_same_settings(summary, settings)
    return summary


def influences(
    results: Results, measure: str, where: Where | None = None, **options: Unpack[MeasureOptions]
) -> Iterator[tuple[slice, Array]]:
    """Yield slices of scenarios, with the influence of each replication on each value of one measure.

    The array is (scenario, estimator, parameter, replication), with the parameters of the summary. The
    covariance of two estimators' values is the sum over the replications of the products of their influences.
    """
    evaluation = _evaluation(results, [measure], where, options)
    for scenarios in evaluation.slab_layout.scenarios():
        found = None
        shape = (
            scenarios.stop - scenarios.start,
            evaluation.data.sizes["estimator"],
            len(evaluation.parameters),
        )
        for estimators, parameters, _, values in evaluation.compute(scenarios):
            influence = np.nan_to_num(values.influence(), posinf=0, neginf=0)
            if found is None:
                found = np.zeros((*shape, influence.shape[-1]))
            found[:, estimators, parameters] = influence.reshape(shape[0], -1, *influence.shape[1:])
        yield scenarios, np.zeros((*shape, 0)) if found is None else found


def _evaluation(
    results: Results, measures: Measures, where: Where | None, options: MeasureOptions
) -> Evaluation:
    everything = fits_of(results)
    return Evaluation(everything, measures, where, MeasureSettings.of(options, spec_table(everything)))


def _build_summary(evaluation: Evaluation) -> xr.Dataset:
    data = evaluation.data
    shape = (
        data.sizes["scenario"],
        data.sizes["estimator"],
        len(evaluation.parameters),
        len(evaluation.measures),
    )
    value, mcse, counts = np.full(shape, np.nan), np.full(shape, np.nan), np.zeros(shape, dtype=int)
    for scenarios in evaluation.slab_layout.scenarios():
        for estimators, parameters, m, values in evaluation.compute(scenarios):
            for whole, part in zip((value, mcse, counts), values[:3], strict=True):
                whole[scenarios, estimators, parameters, m] = part.reshape(
                    scenarios.stop - scenarios.start, -1, part.shape[1]
                )
    truth = _mean_truth(evaluation)
    reported = reported_figures(evaluation, truth)
    for m, name in enumerate(measure.name for measure in evaluation.measures.values()):
        if name == "failure_rate":  # an estimator does not fail at a parameter that it never reports
            absent = ~reported[..., m]
            value[absent, m], mcse[absent, m], counts[absent, m] = np.nan, np.nan, 0
    if evaluation.settings.pool:  # a figure that does not exist leaves nothing out
        evaluation.leaves_out_elements &= ~np.isnan(value)
    variables = {
        "value": xr.Variable(DIMENSIONS, value),
        "mcse": xr.Variable(DIMENSIONS, mcse),
        "replications": xr.Variable(DIMENSIONS, counts),
        "fits": xr.Variable(("scenario", "estimator", "fit_status"), evaluation.census.fits),
        "truth": xr.Variable(("scenario", "parameter"), truth),
        "reported": xr.Variable(_CELL_DIMENSIONS, reported.any(axis=-1)),
        frame.REPORTED_FIGURES: xr.Variable(DIMENSIONS, reported),
    }
    coordinates = _coordinates(evaluation)
    return xr.Dataset(
        variables | footnote_variables(evaluation, frame.SCENARIO_ID in coordinates),
        coordinates,
        _attributes(evaluation),
    )


def _mean_truth(evaluation: Evaluation) -> Array:
    """Return the truth, averaged over replications that draw their own and over pooled elements."""
    census, truth = evaluation.census, evaluation.data["truth"].transpose("scenario", "parameter").values
    with np.errstate(invalid="ignore"):
        truth = np.where(census.draws_truth, census.drawn_sum / census.drawn_count, truth)
        known = ~np.isnan(truth)
        total = evaluation.by_parameter(np.add, np.where(known, truth, 0.0), 0)
        return np.asarray(total / evaluation.by_parameter(np.add, known.astype(int), 0))


def _coordinates(evaluation: Evaluation) -> dict[str, xr.Variable]:
    data = evaluation.data
    found = {name: data[name].variable for name in ["scenario", "estimator", "model", *factor_names(data)]}
    found["parameter"] = xr.Variable("parameter", np.array(evaluation.parameters, dtype=object))
    found["measure"] = xr.Variable("measure", list(evaluation.measures))
    found["fit_status"] = xr.Variable("fit_status", [status.name.lower() for status in Status])
    for name in () if evaluation.settings.pool else curve_names(data):
        along = data[name].variable.transpose(..., "parameter")
        found[name] = xr.Variable(along.dims, evaluation.by_parameter(np.fmax, along.values, np.nan))
    alike = pd.DataFrame(factor_labels(data)).duplicated(keep=False).to_numpy()
    if alike.any():
        ids = np.array([str(name) for name in data["scenario"].values.tolist()], dtype=object)
        found.setdefault(frame.SCENARIO_ID, xr.Variable("scenario", np.where(alike, ids, "")))
    return found


def _attributes(evaluation: Evaluation) -> dict[str, object]:
    data, settings, census = evaluation.data, evaluation.settings, evaluation.census
    elements = data["parameter"].values
    drawn = evaluation.any_element(census.draws_truth.any(axis=0))
    found = {key: data.attrs[key] for key in _INHERITED_ATTRIBUTES if key in data.attrs}
    found |= {
        "level": settings.level or DEFAULT_LEVEL,
        "level_was_chosen": settings.level is not None,
        "unconverged": settings.unconverged,
        "alpha": settings.alpha or [DEFAULT_ALPHA],
        "null": settings.null or 0.0,
        "null_scenario": settings.null_scenario or {},
        "pooled": sorted(set(evaluation.parameters) - {"", *elements}),
        "random_truth": [
            name for name, is_drawn in zip(evaluation.parameters, drawn, strict=True) if is_drawn
        ],
        "varying_length": [
            v for v in census.vectors_of_varying_length() if v not in data.attrs.get("labelled", ())
        ],
        "outside_spec": int(census.fits[census.planned == 0].sum()) if "spec" in data.attrs else 0,
        "called_together": estimators_called(data, CallingForm.TOGETHER),
        "vectorized": estimators_called(data, CallingForm.VECTORIZED),
        "table": spec_table(data),
        "labels": data.attrs.get("spec", {}).get("labels") or {},
        "measures": {},
    }
    for label, measure in evaluation.measures.items():
        name = label.removesuffix(f"[{show(measure.alpha)}]")
        kind = measure.kind if name == measure.name else measure.kind._replace(title=name)
        found["measures"][label] = {"name": name, "alpha": measure.alpha, "kind": kind._asdict()}
    if evaluation.is_paired:
        found["reference"] = evaluation.reference
        if evaluation.usual_reference != evaluation.reference:
            found["usual_reference"] = evaluation.usual_reference
    return found


def _measure_positions(summary: xr.Dataset, measures: Measures, alphas: list[float] | None) -> list[int]:
    """Return the positions of these measures, at these levels of alpha, in a summary."""
    labels, held = summary["measure"].values.tolist(), measures_in(summary)
    places = []
    for wanted in labels if measures is None else [name for name, _ in named_measures(measures)]:
        require_known(
            wanted, dict.fromkeys([*(name for name, _ in held), *labels]), "measure of this summary"
        )
        places += [m for m, (name, _) in enumerate(held) if wanted in (name, labels[m])]
    levels = {held[m][1] for m in places} - {None}
    if alphas and levels and not levels >= set(alphas):
        raise _other_option_error("alpha", summary.attrs["alpha"], alphas)
    return [m for m in dict.fromkeys(places) if not alphas or held[m][1] in (None, *alphas)]


def _require_same_settings(summary: xr.Dataset, asked: MeasureSettings) -> None:
    """Refuse an option that would change a summary's values, since those cannot be computed again."""
    names, made = [name for name, _ in measures_in(summary)], summary.attrs
    kinds = [kind_of(summary, name) for name in names]
    if asked.level not in (None, made["level"]) and any(kind.of_intervals for kind in kinds):
        raise _other_option_error("level", made["level"], asked.level)
    if asked.reference not in (None, made.get("reference")) and any(kind.paired for kind in kinds):
        raise _other_option_error("reference", made.get("reference"), asked.reference)
    if asked.null not in (None, made.get("null", 0)) and "power" in names:
        raise _other_option_error("null", made.get("null", 0), asked.null)
    if asked.null_scenario and "size_adjusted_power" in names:
        used = made["null_scenario"]
        same = used.keys() == asked.null_scenario.keys()
        if not (same and all(spellings(used[k]) & spellings(v) for k, v in asked.null_scenario.items())):
            raise _other_option_error("null_scenario", used, asked.null_scenario)
    if (
        asked.unconverged
        and not made["unconverged"]
        and summary["fits"].sel(fit_status="not_converged").any()
    ):
        raise _other_option_error("unconverged", False, True)
    if asked.pool and not made.get("pooled") and any("[" in name for name in summary["parameter"].values):
        raise _other_option_error("pool", False, True)


def _other_option_error(option: str, made: object, asked: object) -> InputError:
    return InputError(
        f"This summary was made with {option}={made!r}, so it has no figures for {option}={asked!r}."
        f" Give {option} to `summarize`, or pass the store in place of the summary."
    )
