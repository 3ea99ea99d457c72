"""The facts that a summary keeps for its footnotes, beside the values of the measures."""

import numpy as np
import xarray as xr

from simsweep.analysis.measures.rounding import are_equal
from simsweep.analysis.measures.sample import REPORTS_BOUNDS
from simsweep.analysis.reading.given_values import DRAWN_ELSEWHERE
from simsweep.analysis.reading.selection import SELECTED_POINTS, null_levels, null_variable
from simsweep.analysis.summary import frame
from simsweep.analysis.summary.evaluation import Evaluation
from simsweep.code.calling_record import CallingForm, recorded_form
from simsweep.core.arrays import Array


def footnote_variables(evaluation: Evaluation, has_equal_scenarios: bool) -> dict[str, xr.Variable]:
    """Return the facts that footnotes need. They are variables so that a selection applies to them too."""
    census, data = evaluation.census, evaluation.data
    arrays = {
        frame.OWN_INTERVALS: evaluation.any_element(census.own_intervals),
        frame.MADE_INTERVALS: evaluation.any_element(census.made_intervals),
        frame.T_INTERVALS: evaluation.any_element(census.t_intervals),
        frame.UNPOOLED: evaluation.leaves_out_elements,
        **census.fit_counts,
        **{gap: evaluation.by_parameter(np.add, counts, 0) for gap, counts in census.gap_counts.items()},
        **{null_variable(name): is_null for name, is_null in null_levels(data).items()},
    }
    if evaluation.null_scenarios is not None:
        arrays[frame.NO_NULL] = evaluation.null_scenarios < 0
    if has_equal_scenarios and "spec" in data.attrs:
        arrays[frame.LEFT_SPEC] = census.planned.sum(axis=1) == 0
    if any(measure.name == "bound_rate" for measure in evaluation.measures.values()):
        arrays[frame.SILENT_ON_BOUNDS] = census.estimates.any(axis=2) & ~data[REPORTS_BOUNDS].values
    arrays = {name: array for name, array in arrays.items() if array.any()} | _level_arrays(evaluation)
    if evaluation.scores:  # even if it is 0, since programs for release 1.1.0 may read it
        arrays[frame.UNSCORED] = census.fit_counts[frame.UNSCORED]
    if frame.WARNED in arrays:
        arrays[frame.WARNINGS] = census.warnings
    found = {name: xr.Variable(frame.DIMENSIONS[: array.ndim], array) for name, array in arrays.items()}
    by_scenario = "scenario", "parameter"
    if SELECTED_POINTS in data:
        chosen = data[SELECTED_POINTS].transpose(*by_scenario).values
        found[SELECTED_POINTS] = xr.Variable(
            by_scenario, evaluation.by_parameter(np.logical_or, chosen, True)
        )
    if DRAWN_ELSEWHERE in data and frame.NO_TRUTH in census.gaps:
        has_truth = ~np.isnan(data["truth"].transpose(*by_scenario).values)
        if (stands_in := has_truth & data[DRAWN_ELSEWHERE].values).any():
            found[frame.FIXED_TRUTH] = xr.Variable(by_scenario, evaluation.any_element(stands_in))
    return found


def _level_arrays(evaluation: Evaluation) -> dict[str, Array]:
    """Return the levels that own intervals state. Those of mixed levels are left out where none are mixed."""
    census = evaluation.census
    if np.isnan(census.lowest_level).all():
        return {}
    lowest = evaluation.by_parameter(np.fmin, census.lowest_level, np.nan)
    highest = evaluation.by_parameter(np.fmax, census.highest_level, np.nan)
    found, is_stated = {frame.STATED_LEVEL: lowest}, ~np.isnan(lowest)
    if (is_stated & ~are_equal(lowest, highest)).any():
        found[frame.HIGHEST_LEVEL] = highest
    if (partly := is_stated & evaluation.any_element(census.lacks_level)).any():
        found[frame.PARTLY_STATED] = partly
    return found


def estimators_called(data: xr.Dataset, form: CallingForm) -> list[str]:
    """Return the estimators whose method is called in this way."""
    definitions, names = data.attrs.get("estimators", {}), data["estimator"].values.tolist()
    return [name for name in names if recorded_form(definitions.get(name, {}).get("code")) is form]
