"""A table's footnotes: what a reader must know in order to trust its values."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from simsweep.analysis.reading.cautions import cautions_of
from simsweep.analysis.reading.elements import vector_of
from simsweep.analysis.reading.remarks import REMARKS
from simsweep.analysis.summary import frame as variables
from simsweep.analysis.summary import published
from simsweep.analysis.summary.frame import TRUTH, VECTOR, SummaryFrame, unusable_statuses
from simsweep.core.errors import count, listing
from simsweep.core.result import Status
from simsweep.core.values import show

_MIN_ELEMENTS_TO_SUGGEST_POOLING = 50
#: With fewer rejections expected under the null, the error of size-adjusted power is unreliable.
_MIN_REJECTIONS = 20
_MEASURES_NEEDING_TRUTH = (
    "bias",
    "relative_bias",
    "mse",
    "rmse",
    "coverage",
    "median_bias",
    "median_absolute_error",
)
_MEASURES_OF_SPREAD = ("sd", "model_se_error", "precision_gain")


def footnotes_of(frame: SummaryFrame, with_errors: bool = True) -> list[str]:
    """Return the footnotes: how to read the values, then what they leave out, and then the warnings."""
    first = ["Monte Carlo standard errors are in parentheses."] if with_errors else []
    first = [" ".join([*first, *_notes_on_settings(frame)])]
    notes = [
        *first,
        *_notes_on_meaning(frame),
        *_notes_on_published(frame),
        *_notes_on_unused_fits(frame),
        *_notes_on_missing_values(frame),
    ]
    return list(dict.fromkeys(filter(None, [*notes, *_notes_on_own_intervals(frame), *warnings_of(frame)])))


def warnings_of(frame: SummaryFrame) -> list[str]:
    """Return the notes without which bare values, as in CSV, would mislead."""
    summary, shown = frame.summary, set(frame.rows[VECTOR])
    notes = list(_notes_on_own_intervals(frame, only_misleading=True))
    for variable, remark in REMARKS.items():
        if fits := _fits_by_estimator(frame, variable):
            notes.append(remark.note.format(fits))
    if any(frame.kind(name).source == "score" for name in _shown_measures(frame)) and (
        waiting := _fits_by_estimator(frame, variables.UNSCORED)
    ):
        notes.append(f"Scores are still to be computed for {waiting}. Run the study again.")
    for name, vector in summary.attrs.get("labelled", {}).items():
        if name in shown:
            notes += vector["notes"]
    if uneven := [name for name in summary.attrs.get("varying_length", []) if name in shown]:
        notes.append(
            f"The length of {listing(uneven, 5)} varies between replications, and the elements are matched by"
            " position. If any but the last can be absent, return a labelled Series, or NaN in their place."
        )
    notes += _notes_on_equal_scenarios(frame)
    reference = [summary.attrs["reference"]] if _shows_paired_measure(frame) else []
    return notes + cautions_of(summary, also=reference)


def _shown_measures(frame: SummaryFrame) -> list[str]:
    return list(frame.rows["measure"].unique())


def _shows_paired_measure(frame: SummaryFrame) -> bool:
    return "reference" in frame.summary.attrs and any(
        frame.kind(name).paired for name in _shown_measures(frame)
    )


def _shows_intervals(frame: SummaryFrame) -> bool:
    return any(frame.kind(name).of_intervals for name in _shown_measures(frame))


def _is_set_anywhere(summary: xr.Dataset, variable: str) -> bool:
    return variable in summary.data_vars and bool(summary[variable].values.any())


def _list_names(frame: SummaryFrame, dimension: str, values: Iterable[object], max_items: int = 5) -> str:
    return listing((frame.names.value(dimension, value) for value in values), max_items)


def _percent(level: float) -> str:
    return f"{100 * level:g}%"


def _notes_on_settings(frame: SummaryFrame) -> Iterator[str]:
    summary, rows, measures = frame.summary, frame.rows, _shown_measures(frame)
    if rows["replications"].nunique() == 1:
        yield f"Each figure rests on {count(int(rows['replications'].iloc[0]), 'fit')}."
    if _shows_paired_measure(frame):
        yield f"Paired measures compare with {frame.names.value('estimator', summary.attrs['reference'])}."
    if _shows_intervals(frame) and (
        _is_set_anywhere(summary, variables.MADE_INTERVALS)
        or not _is_set_anywhere(summary, variables.OWN_INTERVALS)
    ):
        yield f"Intervals made from standard errors have the level {_percent(summary.attrs['level'])}."
        if _is_set_anywhere(summary, variables.T_INTERVALS):
            yield "They are t intervals where a fit gives degrees of freedom."
    if "power" in measures:
        null = summary.attrs.get("null", 0)
        if isinstance(null, dict):
            values = [
                f"{show(value)} for {frame.names.value('parameter', name)}" for name, value in null.items()
            ]
            yield f"Power is the share of intervals that exclude {', '.join(values)}, and else 0."
        else:
            yield f"Power is the share of intervals that exclude {show(null)}."
    if frame.alpha and (levels := rows[frame.alpha].dropna().unique()).size == 1:
        yield (
            f"A test rejects at a p-value of {show(levels[0])} or less."
            if "rejection_rate" in measures
            else f"The tests have the size {show(levels[0])}."
        )


def _notes_on_meaning(frame: SummaryFrame) -> Iterator[str]:
    summary, rows, measures = frame.summary, frame.rows, _shown_measures(frame)
    vectors = rows[VECTOR].unique().tolist()
    if "size_adjusted_power" in measures:
        levels = {name: show(value).strip("[]") for name, value in summary.attrs["null_scenario"].items()}
        null = ", ".join(f"{frame.names.name(name)} = {text}" for name, text in levels.items())
        yield (
            f"Size-adjusted power takes its critical value from the scenario with {null} and the same other"
            " factors. Its error includes that value's."
        )
        adjusted = rows[(rows["measure"] == "size_adjusted_power") & rows["value"].notna()]
        if frame.alpha and (adjusted["replications"] * adjusted[frame.alpha] < _MIN_REJECTIONS).any():
            yield f"With fewer than {_MIN_REJECTIONS} / alpha replications, that error is only a rough guide."
        if _is_set_anywhere(summary, variables.NO_NULL):
            yield f"There is no such scenario for {count(int(summary[variables.NO_NULL].sum()), 'scenario')}."
    if pooled := [name for name in summary.attrs.get("pooled", []) if vector_of(name) in vectors]:
        if measures != ["integrated_mse"]:
            yield (
                f"Figures of {_list_names(frame, 'parameter', pooled)} are averages over the elements,"
                " with errors that allow for their dependence."
            )
        if "integrated_mse" in measures:
            yield "The integrated MSE is the integral along the curve, by the trapezoid rule."
    random = rows.loc[rows["parameter"].isin(summary.attrs.get("random_truth", [])), VECTOR].unique()
    if random.size:
        titles = [frame.title(name) for name in _MEASURES_OF_SPREAD if name in measures]
        of_errors = f" For {' and '.join(titles)}, the estimates' errors stand in for the estimates."
        note = f"Each replication has its own truth of {_list_names(frame, 'parameter', random)}."
        yield note + of_errors if titles else note
    for name, vector in summary.attrs.get("labelled", {}).items():
        if vector["labels"] and name in vectors and name not in pooled:
            yield f"The elements of {frame.names.value('parameter', name)} are, from [0]: {vector['labels']}."
    if rows["parameter"].nunique() >= len(vectors) + _MIN_ELEMENTS_TO_SUGGEST_POOLING:
        yield "--pool gives one figure for all the elements of a vector."


def _notes_on_own_intervals(frame: SummaryFrame, only_misleading: bool = False) -> Iterator[str]:
    """Yield notes on which estimators give their own intervals, and at what level.

    ``only_misleading`` keeps just the notes on a level that is, or may be, other than the table's.
    """
    summary = frame.summary
    if not (_shows_intervals(frame) and _is_set_anywhere(summary, variables.OWN_INTERVALS)):
        return
    own, level = summary[variables.OWN_INTERVALS].values, summary.attrs["level"]
    stated = (
        summary[variables.STATED_LEVEL].values
        if variables.STATED_LEVEL in summary
        else np.full(own.shape, np.nan)
    )
    by_text = defaultdict(list)
    for e, name in enumerate(summary["estimator"].values):
        for own_level in np.unique(stated[:, e][own[:, e]]).tolist():
            if own_level == level:
                text, misleads = f"have the level {_percent(level)}.", False
            elif np.isnan(own_level):
                misleads = summary.attrs.get("level_was_chosen", False)
                text = (
                    f"state no level, and may not have {_percent(level)}." if misleads else "state no level."
                )
            else:
                text, misleads = f"have the level {_percent(own_level)}, not {_percent(level)}.", True
            if misleads or not only_misleading:
                by_text[text].append(name)
    for text, names in by_text.items():
        estimators = _list_names(frame, "estimator", names)
        yield f"The intervals of {estimators} are the estimator's own, and {text}"


def _fits_by_estimator(frame: SummaryFrame, variable: str) -> str:
    """Return a count in the summary as text, such as "3 fits of mle, 1 fit of sim", or "" if it is 0."""
    if variable not in frame.summary.data_vars:
        return ""
    totals = zip(
        frame.summary["estimator"].values, frame.summary[variable].values.sum(axis=0).tolist(), strict=True
    )
    return listing(
        (f"{count(fits, 'fit')} of {frame.names.value('estimator', name)}" for name, fits in totals if fits),
        5,
    )


def _notes_on_published(frame: SummaryFrame) -> Iterator[str]:
    if published.DIFFERS in frame.rows:
        yield (
            f"! marks a difference from the published figure of more than {published.MAX_STANDARD_ERRORS:g}"
            " Monte Carlo errors of both sides:"
            f" {frame.rows[published.DIFFERS].sum()} of {frame.rows[published.PUBLISHED].notna().sum()}."
        )


def _notes_on_unused_fits(frame: SummaryFrame) -> Iterator[str]:
    summary = frame.summary
    totals = summary["fits"].values.sum(axis=(0, 1))
    if unusable := [f"{totals[s]:,} {s.label}" for s in unusable_statuses(summary) if totals[s]]:
        yield f"Left out of {count(int(totals[Status.OK :].sum()), 'fit')}: {', '.join(unusable)}."
    if totals[Status.PENDING]:
        yield f"The study is incomplete, with {count(int(totals[Status.PENDING]), 'fit')} pending."
    if outside := summary.attrs.get("outside_spec"):
        yield (
            f"This includes {count(outside, 'fit')} of scenarios or estimators that have left the spec."
            " Such a scenario keeps the truth that it last had."
        )


def _notes_on_missing_values(frame: SummaryFrame) -> Iterator[str]:
    rows = pd.concat([frame.rows, frame.empty]) if len(frame.empty) else frame.rows
    unknown = (
        rows[TRUTH].isna()
        & (rows["parameter"] != "")
        & rows["measure"].isin([*_MEASURES_NEEDING_TRUTH, "mean"])
    )
    if (names := rows.loc[unknown, "parameter"].unique()).size and _shown_measures(frame) != ["mean"]:
        yield f"No truth is given for {_list_names(frame, 'parameter', names)}."
    if len(frame.empty):
        cells = frame.empty[["estimator", VECTOR]].drop_duplicates().to_numpy().tolist()
        name = frame.names.value
        texts = (
            f"{name('parameter', vector) or 'scores'} of {name('estimator', estimator)}"
            for estimator, vector in cells
        )
        yield f"Rows with no figure in these measures are not shown: {listing(texts, 5)}."


def _notes_on_equal_scenarios(frame: SummaryFrame) -> Iterator[str]:
    summary = frame.summary
    if variables.SCENARIO_ID not in frame.factors or variables.SCENARIO_ID in summary.attrs.get(
        "factors", []
    ):
        return
    text = f"Some scenarios have the same factors, and {variables.SCENARIO_ID} tells them apart."
    if variables.LEFT_SPEC in summary:
        ids = summary[variables.SCENARIO_ID].values[summary[variables.LEFT_SPEC].values]
        if gone := list(filter(None, ids)):
            text += f" No longer in the spec: {listing(gone, 5)}."
    yield text
