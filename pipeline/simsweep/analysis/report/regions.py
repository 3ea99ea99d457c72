"""Say in a few words which scenarios a finding holds in."""

import numpy as np
import pandas as pd

from simsweep.analysis.summary.design import coded, free_factors
from simsweep.analysis.summary.frame import SCENARIO, Frame
from simsweep.core.arrays import Array

_MOST_BOXES = 3
#: For each factor that a box restricts, whether each level is inside.
Box = dict[str, Array]


class Regions:
    """Describes subsets of the scenarios to which a claim could apply."""

    def __init__(self, frame: Frame, eligible: Array, noun: str = "scenario") -> None:
        self._frame, self._noun = frame, noun
        rows = frame.rows[eligible[frame.rows[SCENARIO]]].drop_duplicates(SCENARIO)
        self._scenarios = rows[SCENARIO].to_numpy()
        self._design: pd.DataFrame = rows[free_factors(rows, frame.factors)]
        self._coded = {name: coded(self._design[name]) for name in self._design}

    def describe(self, holds: Array) -> str:
        """As in "where n ≥ 100 and tails = heavy (4 of 12 scenarios)". ``holds`` is by scenario."""
        holds = holds[self._scenarios]
        if holds.all():
            if holds.size > 1:
                return f"in {'both' if holds.size == 2 else f'all {holds.size:,}'} {self._noun}s"
            return f"in the one {self._noun}"
        tally = f"{holds.sum():,} of {holds.size:,} {self._noun}s"
        boxes: list[Box] = []
        left = holds.copy()
        while left.any() and len(boxes) < _MOST_BOXES:
            seeds = np.flatnonzero(left)[[0, -1]]
            grown = [self._grow(seed, holds) for seed in seeds]
            boxes.append(max(grown, key=lambda box: (self._inside(box) & left).sum()))
            left &= ~self._inside(boxes[-1])
        if left.any():
            return f"in {tally}, such as where {self._words(max(boxes, key=lambda b: self._inside(b).sum()))}"
        return f"where {', and where '.join(map(self._words, boxes))} ({tally})"

    def _inside(self, box: Box) -> Array:
        inside = np.ones(self._scenarios.size, dtype=bool)
        for name, levels in box.items():
            inside &= levels[self._coded[name][0]]
        return inside

    def _grow(self, seed: int, holds: Array) -> Box:
        """From one scenario, drop whole factors and then add levels, as long as the finding holds inside."""
        box = {name: np.arange(len(levels)) == codes[seed] for name, (codes, levels) in self._coded.items()}
        for name in reversed(list(box)):
            wider = {other: levels for other, levels in box.items() if other != name}
            if holds[self._inside(wider)].all():
                box = wider
        for name in box:
            codes, levels = self._coded[name]
            beside = self._inside({other: kept for other, kept in box.items() if other != name})
            found, against = (np.bincount(codes[beside & h], minlength=len(levels)) for h in (holds, ~holds))
            box[name] = (found > 0) & (against == 0)
        return box

    def _words(self, box: Box) -> str:
        return " and ".join(self._condition(name, kept) for name, kept in box.items())

    def _condition(self, name: str, kept: Array) -> str:
        names, levels = self._frame.names, self._coded[name][1]
        texts, places = [names.value(name, level) or "none" for level in levels], np.flatnonzero(kept)
        title, first, last = names.name(name), texts[places[0]], texts[places[-1]]
        column = self._design[name]
        is_range = places.size > 2 and (np.diff(places) == 1).all()
        if is_range and column.dtype.kind in "if" and column.notna().all():
            if places[-1] == len(levels) - 1:
                return f"{title} ≥ {first}"
            return f"{title} ≤ {last}" if places[0] == 0 else f"{first} ≤ {title} ≤ {last}"
        return f"{title} = {in_words([texts[place] for place in places], 'or', most=8)}"


def in_words(items: list[str], conjunction: str = "and", most: int = 5) -> str:
    """As in "a, b and c"."""
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1:,} others"]
    return f"{', '.join(items[:-1])} {conjunction} {items[-1]}" if len(items) > 1 else items[0]
