"""What a score is given, whether its fit was just computed or comes from the store."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from simsweep.core.arrays import Array
from simsweep.core.batch import ScenarioTruth
from simsweep.core.elements import as_numbers, flatten_vectors, read_labels, rebuild_vectors
from simsweep.core.errors import brief
from simsweep.core.result import ByParameter
from simsweep.fitting.returns.forms import MalformedError


def estimate_for_scores(
    parameters: Sequence[str], numbers: Sequence[float] | Array, labels: str
) -> dict[str, Any]:
    """With whole vectors. A store pads every fit with NaN to the longest, so such padding is left out."""
    values, labelled = (
        rebuild_vectors(parameters, np.array(numbers, dtype=float), labels),
        read_labels(labels),
    )
    for name, value in list(values.items()):
        if name in labelled:
            continue
        known = np.argwhere(~np.isnan(value))
        if not len(known):
            del values[name]
        elif np.ndim(value):
            values[name] = value[tuple(slice(last + 1) for last in known.max(axis=0))]
    return values


class Truths:
    """The truth as a score gets it: that of the scenario, and over it what the model drew."""

    def __init__(self, scenario: ScenarioTruth) -> None:
        self._names, self._labels = tuple(scenario.values), scenario.labels
        self._numbers = np.array(list(scenario.values.values()), dtype=float)

    def with_drawn(self, drawn: ByParameter) -> dict[str, Any]:
        values = rebuild_vectors(self._names, self._numbers.copy(), self._labels)
        for name, value in drawn.items():
            if isinstance(value, np.ndarray | float) and not np.ma.isMaskedArray(value):
                values[name] = np.array(value, dtype=float) if np.ndim(value) else float(value)
            else:
                numbers, labels = flatten_vectors({name: value})
                values.update(rebuild_vectors(tuple(numbers), list(numbers.values()), labels))
        return values


def as_score(returned: object) -> float:
    try:
        number = as_numbers(returned)
    except (TypeError, ValueError):
        number = np.empty(0)
    if number.size != 1:
        raise MalformedError(f"returned {brief(returned)}. Expected one number.")
    return float(number.item()) if returned is not None else math.nan
