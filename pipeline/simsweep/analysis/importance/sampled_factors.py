"""Find the factors that a design samples from a range, and build the curves that model their effects.

A grid repeats each level beside all the other factors' levels. A space-filling design does not, so a mean for
each level would credit a factor with the effects of all the others.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from simsweep.core.arrays import Array

#: A factor with fewer levels is too coarse for a curve.
_MIN_LEVELS = 6


def has_level(column: pd.Series) -> Array:
    """Return which rows have an ordinary level: the factor is not absent, null or infinite there."""
    if column.dtype.kind in "if":
        return np.asarray(np.isfinite(column))
    return np.asarray(column.notna() & ~column.isin(["", "null"]))


def sampled_factors(rows: pd.DataFrame, names: Sequence[str]) -> list[str]:
    """Return the numeric factors whose many levels each meet only a few levels of some other factor."""
    design = rows[list(names)].drop_duplicates()
    return [
        name
        for name in names
        if design[name].dtype.kind in "if"
        and any(_is_sparse_pair(design, name, other) for other in names if other != name)
    ]


def _is_sparse_pair(design: pd.DataFrame, name: str, other: str) -> bool:
    pairs = design.loc[has_level(design[name]) & has_level(design[other]), [name, other]].drop_duplicates()
    levels, other_levels = pairs.nunique()
    if levels < _MIN_LEVELS or other_levels < 2:
        return False
    if len(pairs) == levels:
        return True
    # Varying one factor at a time is sparse too, but all the other factor's levels then meet one base level.
    has_base_level = pairs[name].value_counts().max() == other_levels >= _MIN_LEVELS
    return bool(len(pairs) < levels * other_levels / 2 and not has_base_level)


def spline_columns(values: Array, count: int) -> Array:
    """Return up to ``count`` columns that span the natural cubic splines with knots at quantiles.

    The scale is logarithmic if the values are spread more evenly on that. The basis is (5.4) and (5.5) of
    Hastie, Tibshirani and Friedman (2009), without the constant.
    """
    distinct = np.unique(values)
    if distinct[0] > 0 and _unevenness(np.log(distinct)) < _unevenness(distinct) / 2:
        values, distinct = np.log(values), np.log(distinct)
    x, distinct = ((array - distinct[0]) / np.ptp(distinct) for array in (values, distinct))
    knots = np.quantile(distinct, np.linspace(0, 1, min(count + 1, distinct.size)))[:-1]
    cubics = np.maximum(x[:, np.newaxis] - knots, 0) ** 3 / (1 - knots)
    return np.column_stack([x, cubics[:, :-1] - cubics[:, -1:]])


def _unevenness(ordered: Array) -> float:
    """Return the greatest distance of sorted values from an even spacing, as a share of their range."""
    return float(np.abs((ordered - ordered[0]) / np.ptp(ordered) - np.linspace(0, 1, ordered.size)).max())
