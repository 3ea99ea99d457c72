"""Say in a few words which scenarios a finding holds in."""

import numpy as np
import pandas as pd

from simsweep.analysis.summary.design import free_factors, level_codes
from simsweep.analysis.summary.frame import SCENARIO, SummaryFrame
from simsweep.core.arrays import Array

_MAX_BOXES = 3
#: A box is a set of scenarios such as "n ≥ 100 and tails = heavy". For each factor that it restricts, this
#: says whether each level is inside.
_LevelBox = dict[str, Array]


class ScenarioRegions:
    """Describes subsets of the ``eligible`` scenarios by the levels of their factors."""

    def __init__(self, frame: SummaryFrame, eligible: Array, noun: str = "scenario") -> None:
        self._frame, self._noun = frame, noun
        rows = frame.rows[eligible[frame.rows[SCENARIO]]].drop_duplicates(SCENARIO)
        self._scenarios = rows[SCENARIO].to_numpy()
        self._design: pd.DataFrame = rows[free_factors(rows, frame.factors)]
        self._coded = {name: level_codes(self._design[name]) for name in self._design}

    def describe(self, holds: Array) -> str:
        """Return words such as "where n ≥ 100 and tails = heavy (4 of 12 scenarios)".

        ``holds`` says for each of the study's scenarios whether the finding holds there.
        """
        holds = holds[self._scenarios]
        if holds.all():
            if holds.size > 1:
                return f"in {'both' if holds.size == 2 else f'all {holds.size:,}'} {self._noun}s"
            return f"in the one {self._noun}"
        tally = f"{holds.sum():,} of {holds.size:,} {self._noun}s"
        boxes: list[_LevelBox] = []
        uncovered = holds.copy()
        while uncovered.any() and len(boxes) < _MAX_BOXES:
            starts = np.flatnonzero(uncovered)[[0, -1]]
            grown = [self._grow_box(start, holds) for start in starts]
            boxes.append(max(grown, key=lambda box: (self._is_inside(box) & uncovered).sum()))
            uncovered &= ~self._is_inside(boxes[-1])
        if uncovered.any():
            largest = max(boxes, key=lambda box: self._is_inside(box).sum())
            return f"in {tally}, such as where {self._describe_box(largest)}"
        return f"where {', and where '.join(map(self._describe_box, boxes))} ({tally})"

    def _is_inside(self, box: _LevelBox) -> Array:
        inside = np.ones(self._scenarios.size, dtype=bool)
        for name, levels in box.items():
            inside &= levels[self._coded[name][0]]
        return inside

    def _grow_box(self, start: int, holds: Array) -> _LevelBox:
        """Return a large box around the scenario ``start`` in all of which the finding holds.

        Whole factors are freed first, and then further levels of the others are added.
        """
        box = {name: np.arange(len(levels)) == codes[start] for name, (codes, levels) in self._coded.items()}
        for name in reversed(list(box)):
            wider = {other: levels for other, levels in box.items() if other != name}
            if holds[self._is_inside(wider)].all():
                box = wider
        for name in box:
            codes, levels = self._coded[name]
            beside = self._is_inside({other: kept for other, kept in box.items() if other != name})
            holding = np.bincount(codes[beside & holds], minlength=len(levels))
            failing = np.bincount(codes[beside & ~holds], minlength=len(levels))
            box[name] = (holding > 0) & (failing == 0)
        return box

    def _describe_box(self, box: _LevelBox) -> str:
        return " and ".join(self._describe_levels(name, kept) for name, kept in box.items())

    def _describe_levels(self, name: str, kept: Array) -> str:
        names, levels = self._frame.names, self._coded[name][1]
        texts, indices = [names.value(name, level) or "none" for level in levels], np.flatnonzero(kept)
        title, first, last = names.name(name), texts[indices[0]], texts[indices[-1]]
        column = self._design[name]
        is_range = indices.size > 2 and (np.diff(indices) == 1).all()
        if is_range and column.dtype.kind in "if" and column.notna().all():
            if indices[-1] == len(levels) - 1:
                return f"{title} ≥ {first}"
            return f"{title} ≤ {last}" if indices[0] == 0 else f"{first} ≤ {title} ≤ {last}"
        return f"{title} = {in_words([texts[index] for index in indices], 'or', max_items=8)}"


def in_words(items: list[str], conjunction: str = "and", max_items: int = 5) -> str:
    """Join items as in "a, b and c". A list of more than ``max_items`` ends in "and 3 others"."""
    if len(items) > max_items:
        items = [*items[: max_items - 1], f"{len(items) - max_items + 1:,} others"]
    return f"{', '.join(items[:-1])} {conjunction} {items[-1]}" if len(items) > 1 else items[0]
