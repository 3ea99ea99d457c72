"""The footnotes on whose intervals are the estimator's own, and on the level that those have."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simsweep.analysis.measures.rounding import are_equal
from simsweep.analysis.summary import frame as variables
from simsweep.analysis.tables.note_scope import NoteScope, percent


class LevelNote(NamedTuple):
    text: str
    #: Whether the level is, or may be, other than the reader takes it to be.
    warns: bool


def notes_on_levels(scope: NoteScope, judges_level: bool) -> Iterator[LevelNote]:
    """Yield a note for each level. ``judges_level`` says that coverage is marked or drawn against it."""
    summary, own = scope.summary, scope.facts(variables.OWN_INTERVALS)
    if not (scope.shows_intervals and own.any()):
        return
    lowest, highest, partly_stated = variables.stated_levels(summary)
    by_ending = defaultdict(list)
    for e, name in enumerate(summary["estimator"].values):
        # NaN never equals itself, so 0 marks the intervals that state no level.
        cases = np.nan_to_num([part[:, e][own[:, e]] for part in (lowest, highest, partly_stated)])
        for low, high, partly in np.unique(cases, axis=1).T.tolist():
            if low:
                by_ending[_on_stated_levels(low, high, summary.attrs["level"])].append(name)
            if partly or not low:
                by_ending[_on_unstated_level(scope, bool(partly), judges_level)].append(name)
    for (ending, warns), names in by_ending.items():
        estimators = scope.list_names("estimator", dict.fromkeys(names))
        yield LevelNote(f"The intervals of {estimators} are the estimator's own, and {ending}", warns)


def _on_stated_levels(lowest: float, highest: float, level: float) -> LevelNote:
    if not are_equal(lowest, highest):
        return LevelNote(f"mix levels from {percent(lowest)} to {percent(highest)} in one figure.", True)
    if are_equal(lowest, level):
        return LevelNote(f"have the level {percent(level)}.", False)
    return LevelNote(f"have the level {percent(lowest)}, not {percent(level)}.", True)


def _on_unstated_level(scope: NoteScope, only_some: bool, judges_level: bool) -> LevelNote:
    level, text = percent(scope.summary.attrs["level"]), f"{'some ' if only_some else ''}state no level"
    if judges_level:
        return LevelNote(f"{text}. They are judged against {level}, which they may not have.", True)
    if scope.summary.attrs.get("level_was_chosen"):
        return LevelNote(f"{text}, and may not have {level}.", True)
    return LevelNote(f"{text}.", only_some)
