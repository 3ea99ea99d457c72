"""Name a fit's missing values in its message. analysis/reading/remarks.py reads the names back."""

from collections.abc import Mapping

import numpy as np

from simsweep.core.elements import Vector, element_names

_MAX_NAMED_ELEMENTS = 5
#: Tables rely on the names of missing intervals, so a message lists more of those.
_MAX_NAMED_RUNS = 30


def name_non_finite(vectors: Mapping[str, Vector]) -> str:
    """Name the first few elements that are NaN or infinite, or a long vector as a whole if all are."""
    missing: list[str] = []
    for name, vector in vectors.items():
        finite = np.isfinite(vector.numbers).ravel()
        if finite.size > _MAX_NAMED_ELEMENTS and not finite.any():
            missing.append(name)
        elif not finite.all():
            elements = element_names(name, vector.numbers.shape)
            missing += [elements[position] for position in (~finite).nonzero()[0][:_MAX_NAMED_ELEMENTS]]
    return ", ".join(missing[:_MAX_NAMED_ELEMENTS])


def name_nan(vectors: Mapping[str, Vector]) -> str:
    """Name the values that are NaN: whole vectors, runs of elements, and single elements.

    >>> name_nan({"a": Vector(np.full(3, np.nan)), "b": Vector(np.array([np.nan, 0, np.nan, np.nan]))})
    'a, b[0], b[2] to b[3]'
    """
    missing: list[str] = []
    for name, vector in vectors.items():
        if not (is_nan := np.isnan(vector.numbers)).any():
            continue
        elements, positions = element_names(name, is_nan.shape), np.flatnonzero(is_nan)
        if is_nan.all():
            missing.append(name)
        elif is_nan.ndim > 1:
            missing += [elements[position] for position in positions[:_MAX_NAMED_RUNS]]
        else:
            runs = np.split(positions, np.flatnonzero(np.diff(positions) > 1)[:_MAX_NAMED_RUNS] + 1)
            missing += [" to ".join(dict.fromkeys([elements[run[0]], elements[run[-1]]])) for run in runs]
    return ", ".join(missing[:_MAX_NAMED_RUNS])
