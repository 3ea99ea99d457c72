"""A table's footnotes: what a reader must know in order to trust its values."""

from collections.abc import Iterator

from simsweep.analysis.reading.elements import vector_of
from simsweep.analysis.summary import frame as variables
from simsweep.analysis.summary import published
from simsweep.analysis.summary.frame import VECTOR, SummaryFrame
from simsweep.analysis.tables.best import BEST
from simsweep.analysis.tables.level_notes import notes_on_levels
from simsweep.analysis.tables.note_scope import MAX_NAMES, NoteScope, percent
from simsweep.analysis.tables.warning_notes import warnings_in
from simsweep.core.errors import count, listing
from simsweep.core.values import show
from simsweep.files.result_truths import has_truth_by_estimator

_MIN_ELEMENTS_TO_SUGGEST_POOLING = 50
_MEASURES_OF_SPREAD = ("sd", "model_se_error", "precision_gain")


def footnotes_of(frame: SummaryFrame, with_errors: bool = True, judges_level: bool = False) -> list[str]:
    """Return the footnotes: how to read the values, and then the warnings. See `warnings_of`."""
    scope, judges_level = NoteScope.of_frame(frame), judges_level or _marks_best_coverage(frame)
    first = ["Monte Carlo standard errors are in parentheses."] if with_errors else []
    notes = [
        " ".join([*first, *_notes_on_settings(frame, scope)]),
        *_notes_on_meaning(frame, scope),
        *(note.text for note in notes_on_levels(scope, judges_level)),
        *_notes_on_published(frame),
        *_notes_on_empty_rows(frame),
        *warnings_in(scope, judges_level),
    ]
    return list(dict.fromkeys(filter(None, notes)))


def warnings_of(frame: SummaryFrame, judges_level: bool = False) -> list[str]:
    """Return the notes without which bare values, as in CSV, would mislead.

    ``judges_level`` says that coverage is drawn against its level, which some intervals may not state.
    """
    return warnings_in(NoteScope.of_frame(frame), judges_level or _marks_best_coverage(frame))


def _marks_best_coverage(frame: SummaryFrame) -> bool:
    marked = frame.rows.loc[frame.rows[BEST], "measure"].unique() if BEST in frame.rows else ()
    return any(frame.kind(name).ideal == "level" for name in marked)


def _notes_on_settings(frame: SummaryFrame, scope: NoteScope) -> Iterator[str]:
    summary, rows, measures = frame.summary, frame.rows, scope.measures
    if rows["replications"].nunique() == 1:
        yield f"Each figure rests on {count(int(rows['replications'].iloc[0]), 'fit')}."
    if scope.shows_paired_measure:
        yield f"Paired measures compare with {frame.names.value('estimator', summary.attrs['reference'])}."
    if scope.shows_intervals and (
        scope.facts(variables.MADE_INTERVALS).any() or not scope.facts(variables.OWN_INTERVALS).any()
    ):
        yield f"Intervals made from standard errors have the level {percent(summary.attrs['level'])}."
        if scope.facts(variables.T_INTERVALS).any():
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


def _notes_on_meaning(frame: SummaryFrame, scope: NoteScope) -> Iterator[str]:
    summary, rows, measures = frame.summary, frame.rows, scope.measures
    vectors = rows[VECTOR].unique().tolist()
    if "size_adjusted_power" in measures:
        levels = {name: show(value).strip("[]") for name, value in summary.attrs["null_scenario"].items()}
        null = ", ".join(f"{frame.names.name(name)} = {text}" for name, text in levels.items())
        yield (
            f"Size-adjusted power takes its critical value from the scenario with {null} and the same other"
            " factors. Its error includes that value's."
        )
    if pooled := [name for name in summary.attrs.get("pooled", []) if vector_of(name) in vectors]:
        if measures != ["integrated_mse"]:
            yield (
                f"Figures of {scope.list_names('parameter', pooled)} are averages over the elements,"
                " with errors that allow for their dependence."
            )
        if "integrated_mse" in measures:
            yield "The integrated MSE is the integral along the curve, by the trapezoid rule."
    random = rows.loc[rows["parameter"].isin(summary.attrs.get("random_truth", [])), VECTOR].unique()
    if random.size and not has_truth_by_estimator(summary):
        titles = [frame.title(name) for name in _MEASURES_OF_SPREAD if name in measures]
        of_errors = f" For {' and '.join(titles)}, the estimates' errors stand in for the estimates."
        note = f"Each replication has its own truth of {scope.list_names('parameter', random)}."
        yield note + of_errors if titles else note
    for name, vector in summary.attrs.get("labelled", {}).items():
        if vector["labels"] and name in vectors and name not in pooled:
            yield f"The elements of {frame.names.value('parameter', name)} are, from [0]: {vector['labels']}."
    if rows["parameter"].nunique() >= len(vectors) + _MIN_ELEMENTS_TO_SUGGEST_POOLING:
        yield "--pool gives one figure for all the elements of a vector."


def _notes_on_published(frame: SummaryFrame) -> Iterator[str]:
    if published.DIFFERS in frame.rows:
        yield (
            f"! marks a difference from the published figure of more than {published.MAX_STANDARD_ERRORS:g}"
            " Monte Carlo errors of both sides:"
            f" {frame.rows[published.DIFFERS].sum()} of {frame.rows[published.PUBLISHED].notna().sum()}."
        )


def _notes_on_empty_rows(frame: SummaryFrame) -> Iterator[str]:
    if len(frame.empty):
        cells = frame.empty[["estimator", VECTOR]].drop_duplicates().to_numpy().tolist()
        name = frame.names.value
        texts = (
            f"{name('parameter', vector) or 'scores'} of {name('estimator', estimator)}"
            for estimator, vector in cells
        )
        yield f"Rows with no figure in these measures are not shown: {listing(texts, MAX_NAMES)}."
