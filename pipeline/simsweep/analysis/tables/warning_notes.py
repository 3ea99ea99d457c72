"""The footnotes that warn: of fits and values that are left out, and of whatever stands in for them.

A table prints them. CSV, `summarize`, `solve`, `importance` and plots raise them as warnings.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np
import xarray as xr

from simsweep.analysis.reading.cautions import cautions_of
from simsweep.analysis.reading.messages import warning_pattern
from simsweep.analysis.reading.remarks import REMARKS
from simsweep.analysis.summary import frame as variables
from simsweep.analysis.summary.frame import gaps_of, measures_in, shown_figures, unusable_statuses
from simsweep.analysis.tables.level_notes import notes_on_levels
from simsweep.analysis.tables.note_scope import MAX_NAMES, NoteScope
from simsweep.core.errors import count, listing
from simsweep.core.result import Status

#: With fewer rejections expected under the null, the error of size-adjusted power is unreliable.
_MIN_REJECTIONS = 20
_MAX_WARNINGS_QUOTED = 3
_MEASURES_NEEDING_TRUTH = (
    "bias",
    "relative_bias",
    "mse",
    "rmse",
    "coverage",
    "median_bias",
    "median_absolute_error",
)
_MISSING_VALUES = {
    variables.NO_INTERVAL: "intervals",
    variables.NO_STD_ERROR: "standard errors",
    variables.NO_P_VALUE: "p-values",
    variables.NO_TRUTH: "drawn truths",
}


def warnings_of_summary(summary: xr.Dataset, with_reasons: bool = True) -> list[str]:
    """Return the warnings about all of a summary's figures, as plain text. See `warnings_in`."""
    scope = NoteScope.of_summary(summary)
    return list(map(scope.names.plain, warnings_in(scope, with_reasons=with_reasons)))


def warnings_in(scope: NoteScope, judges_level: bool = False, with_reasons: bool = True) -> list[str]:
    """Return the notes without which bare values would mislead.

    ``judges_level`` says that coverage is marked or drawn against its level. ``with_reasons`` adds the
    reasons why a measure has no figure, which matter only to someone who looks for that measure.
    """
    summary = scope.summary
    notes = [
        *_notes_on_unused_fits(summary),
        *(_reasons_for_no_figure(scope) if with_reasons else ()),
        *(note.text for note in notes_on_levels(scope, judges_level) if note.warns),
        *_notes_on_remarks(scope),
        *_notes_on_missing_values(scope),
        *_notes_on_scores(scope),
        *_notes_on_vectors(scope),
        *_notes_on_pooling(scope),
        *_notes_on_comparisons(scope),
        *notes_on_time(scope, with_reasons),
        *_notes_on_equal_scenarios(summary),
        *notes_on_fits_with_warnings(scope),
        *cautions_of(summary, also=[summary.attrs["reference"]] if scope.shows_paired_measure else []),
    ]
    return list(dict.fromkeys(notes))


def _notes_on_unused_fits(summary: xr.Dataset) -> Iterator[str]:
    totals = summary["fits"].values.sum(axis=(0, 1))
    if unusable := [f"{totals[s]:,} {s.label}" for s in unusable_statuses(summary) if totals[s]]:
        yield f"Left out of {count(int(totals[Status.OK :].sum()), 'fit')}: {', '.join(unusable)}."
    if summary.attrs.get("unconverged") and totals[Status.NOT_CONVERGED]:
        yield f"This includes {count(int(totals[Status.NOT_CONVERGED]), 'fit')} that did not converge."
    if totals[Status.PENDING]:
        yield f"The study is incomplete, with {count(int(totals[Status.PENDING]), 'fit')} pending."
    if outside := summary.attrs.get("outside_spec"):
        yield (
            f"This includes {count(outside, 'fit')} of scenarios or estimators that have left the spec."
            " Such a scenario keeps the truth that it last had."
        )


def _reasons_for_no_figure(scope: NoteScope) -> Iterator[str]:
    summary = scope.summary
    needing = [
        name in scope.measures and name in (*_MEASURES_NEEDING_TRUTH, "mean")
        for name, _ in measures_in(summary)
    ]
    if any(needing) and scope.measures != ["mean"]:
        unknown = shown_figures(summary)[..., needing].any(axis=(1, 3)) & np.isnan(summary["truth"].values)
        parameters = summary["parameter"].values
        if names := list(filter(None, parameters[unknown.any(axis=0) & scope.has_parameter])):
            yield f"No truth is given for {scope.list_names('parameter', names)}."
    if "bound_rate" in scope.measures and (silent := scope.facts(variables.SILENT_ON_BOUNDS)).any():
        estimators = scope.list_estimators(silent.sum(axis=0) > 0)
        yield (
            f"There is no rate on a bound for {estimators}, since no fit says whether an estimate lies on"
            " one. Return Result(on_bound=[...]), or [] if none does."
        )


def _notes_on_remarks(scope: NoteScope) -> Iterator[str]:
    for variable, remark in REMARKS.items():
        if fits := scope.fits_by_estimator(variable):
            yield remark.note.format(fits)


def _notes_on_missing_values(scope: NoteScope) -> Iterator[str]:
    def counted(variable: str) -> str:
        totals = scope.by_vector(scope.facts(variable).sum(axis=0))
        return listing((f"{number:,} for {subject}" for subject, number in totals), MAX_NAMES)

    gaps = {gap for name in scope.measures for gap in gaps_of(name, scope.kind(name))}
    for gap, values in _MISSING_VALUES.items():
        if gap in gaps and (counts := counted(gap)):
            yield f"Some {values} are missing: {counts}. The figures that need them leave out those fits."
    if scope.shows_intervals and (counts := counted(variables.NO_DF)):
        yield f"Normal intervals stand in for t intervals where no fit has degrees of freedom: {counts}."
    if variables.NO_TRUTH in gaps and (fixed := scope.facts(variables.FIXED_TRUTH)).any():
        names = scope.list_names("parameter", scope.summary["parameter"].values[fixed.any(axis=0)])
        scenarios = count(int(fixed.any(axis=1).sum()), "scenario")
        yield (
            f"The model draws a truth of {names} in some scenarios. In {scenarios} it draws none, and the"
            " scenario's own truth stands in."
        )


def _notes_on_scores(scope: NoteScope) -> Iterator[str]:
    if not any(scope.kind(name).source == "score" for name in scope.measures):
        return
    if waiting := scope.fits_by_estimator(variables.UNSCORED):
        yield f"Scores are still to be computed for {waiting}. Run the study again."
    if outside := scope.fits_by_estimator(variables.NEVER_SCORED):
        yield f"Scores are missing for {outside}, which the spec no longer asks for."
    if variables.NO_TRUTH in scope.summary and (lacking := scope.summary[variables.NO_TRUTH].values).any():
        fits = count(int(lacking.max(axis=2).sum()), "fit")
        yield f"In {fits} a drawn truth is missing. A score that takes `truth` got the scenario's there."
    for name in dict.fromkeys(
        score for measure in scope.measures for score in (measure, measure.removesuffix("_difference"))
    ):
        if fits := scope.fits_by_estimator(variables.nan_score_variable(name)):
            yield f"The score {scope.title(name)} is NaN, and is left out, in {fits}."


def _notes_on_vectors(scope: NoteScope) -> Iterator[str]:
    summary = scope.summary
    for name, vector in summary.attrs.get("labelled", {}).items():
        if name in scope.vectors:
            yield from vector["notes"]
    if uneven := [name for name in summary.attrs.get("varying_length", []) if name in scope.vectors]:
        yield (
            f"The length of {listing(uneven, MAX_NAMES)} varies between replications, and the elements are"
            " matched by position. If any but the last can be absent, return a labelled Series, or NaN in"
            " their place."
        )


def _notes_on_pooling(scope: NoteScope) -> Iterator[str]:
    summary = scope.summary
    is_shown = [name in scope.measures for name, _ in measures_in(summary)]
    if variables.UNPOOLED in summary:
        scenarios = scope.facts(variables.UNPOOLED)[..., is_shown].any(axis=3).sum(axis=0)
        if where := [f"{subject} in {count(n, 'scenario')}" for subject, n in scope.by_vector(scenarios)]:
            yield f"Pooled figures leave out the elements that have no figure: {listing(where, MAX_NAMES)}."
    if (is_pooled := summary.get_index("parameter").isin(summary.attrs.get("pooled", []))).any():
        value, error, fits = (summary[name].values for name in ("value", "mcse", "replications"))
        lacks_error = np.isfinite(value) & np.isnan(error) & (fits > 1)
        chosen = is_pooled & scope.has_parameter & lacks_error[..., is_shown].any(axis=(0, 1, 3))
        if names := scope.list_names("parameter", summary["parameter"].values[chosen]):
            yield f"Pooled figures of {names} have no Monte Carlo error where an element rests on one fit."


def _notes_on_comparisons(scope: NoteScope) -> Iterator[str]:
    """Yield the notes on the reference estimator and the null scenarios that measures compare with."""
    summary = scope.summary
    if scope.shows_paired_measure and (usual := summary.attrs.get("usual_reference")):
        reference, usual = (
            scope.names.value("estimator", name) for name in (summary.attrs["reference"], usual)
        )
        yield f"The reference is {reference}, since {usual} is not selected. --reference chooses it."
    if "size_adjusted_power" not in scope.measures:
        return
    for m, (name, alpha) in enumerate(measures_in(summary)):
        if name == "size_adjusted_power" and alpha:
            fits = summary["replications"].values[:, :, scope.has_parameter, m]
            if ((fits > 0) & (fits * alpha < _MIN_REJECTIONS)).any():
                yield (
                    f"With fewer than {_MIN_REJECTIONS} / alpha replications, the error of size-adjusted"
                    " power is only a rough guide."
                )
    if lacking := int(scope.facts(variables.NO_NULL).sum()):
        yield f"There is no null scenario for {count(lacking, 'scenario')}."


def notes_on_time(scope: NoteScope, with_reasons: bool = True) -> Iterator[str]:
    """Yield where the seconds of a fit are not its own, or not all of them."""
    summary = scope.summary
    if "seconds" not in scope.measures:
        return
    estimators = summary.get_index("estimator")
    if (together := estimators.isin(summary.attrs.get("called_together", []))).any():
        yield (
            f"The time of a call with `together` is split evenly among its estimators, so the seconds of"
            f" {scope.list_estimators(together)} do not show which of them is slower."
        )
    if with_reasons and (stacked := estimators.isin(summary.attrs.get("vectorized", []))).any():
        yield (
            f"The time of a vectorized call is split evenly among its replications, so the seconds of"
            f" {scope.list_estimators(stacked)} have too small an error."
        )
    if stopped := int(summary["fits"].values[:, :, Status.TIMED_OUT :].sum()):
        yield f"The seconds are too low, since {count(stopped, 'fit')} timed out or crashed before the end."


def _notes_on_equal_scenarios(summary: xr.Dataset) -> Iterator[str]:
    if variables.SCENARIO_ID not in summary.coords or variables.SCENARIO_ID in summary.attrs.get(
        "factors", []
    ):
        return
    text = f"Some scenarios have the same factors, and {variables.SCENARIO_ID} tells them apart."
    if variables.LEFT_SPEC in summary:
        ids = summary[variables.SCENARIO_ID].values[summary[variables.LEFT_SPEC].values]
        if gone := list(filter(None, ids)):
            text += f" No longer in the spec: {listing(gone, MAX_NAMES)}."
    yield text


def notes_on_fits_with_warnings(scope: NoteScope) -> Iterator[str]:
    """Yield how many of the usable fits gave warnings, and each estimator's commonest warning."""
    summary = scope.summary
    if not (warned := int(scope.facts(variables.WARNED).sum())):
        return
    used = int(summary["fits"].values[:, :, Status.OK : min(unusable_statuses(summary))].sum())
    by_estimator = scope.fits_by_estimator(variables.WARNED)
    text = f"Of the {count(used, 'fit')} used, {warned:,} gave warnings: {by_estimator}."
    examples: dict[str, str] = {}
    estimators, fits = defaultdict(list), Counter[str]()
    for name, cells in zip(summary["estimator"].values, summary[variables.WARNINGS].values.T, strict=True):
        for pattern, number in _count_warnings(cells.tolist(), examples).most_common(1):
            estimators[pattern].append(name)
            fits[pattern] += number
    for pattern, number in fits.most_common(_MAX_WARNINGS_QUOTED):
        whose = f" for {scope.list_names('estimator', estimators[pattern])}" if len(fits) > 1 else ""
        text += f' The commonest{whose}, in {count(number, "fit")}, is "{examples[pattern]}".'
    yield text + (" `simsweep status` lists the others." if len(fits) > _MAX_WARNINGS_QUOTED else "")


def _count_warnings(cells: list[str], examples: dict[str, str]) -> Counter[str]:
    """Return one estimator's fits by pattern of warning. New patterns are added to ``examples``."""
    by_text, by_pattern = Counter[str](), Counter[str]()
    for cell, scenarios in Counter(filter(None, cells)).items():
        for text, fits in json.loads(cell):
            by_text[text] += fits * scenarios
    for text, fits in by_text.items():
        examples.setdefault(pattern := warning_pattern(text), text)
        by_pattern[pattern] += fits
    return by_pattern
