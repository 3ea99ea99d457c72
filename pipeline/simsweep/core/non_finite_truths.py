"""Keep the true values that are NaN or infinite, which no measure uses but a score must get.

A scenario's record is JSON, which has no such numbers, and released readers refuse a record with a new key.
So they are kept as text among the labels of the truth, under a name that no vector has.
"""

import math
from collections.abc import Mapping

from simsweep.core.elements import Label

_KEY = ":not finite"

TruthLabels = dict[str, list[Label]]


def without_non_finite_values(
    numbers: Mapping[str, float], labels: TruthLabels
) -> tuple[dict[str, float], TruthLabels]:
    """Return the finite numbers, and labels that hold the others.

    >>> without_non_finite_values({"S[0]": 0.5, "S[1]": math.nan}, {})
    ({'S[0]': 0.5}, {':not finite': ['S[1]=nan']})
    """
    others: list[Label] = [f"{name}={x}" for name, x in numbers.items() if not math.isfinite(x)]
    finite = {name: x for name, x in numbers.items() if math.isfinite(x)}
    return finite, labels | {_KEY: others} if others else labels


def with_non_finite_values(
    numbers: Mapping[str, float], labels: TruthLabels
) -> tuple[dict[str, float], TruthLabels]:
    """Undo `without_non_finite_values`."""
    others = (str(entry).rpartition("=") for entry in labels.get(_KEY, ()))
    return (
        {**numbers, **{name: float(x) for name, _, x in others}},
        {name: items for name, items in labels.items() if name != _KEY},
    )
